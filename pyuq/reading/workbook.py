"""A sheet of an .xlsx workbook as text, so that titles and headers are found as in any table."""

import warnings
from pathlib import Path
from typing import Any

from pyuq.reading.limits import MOST_BYTES, MOST_COLUMNS
from pyuq.reading.text import check_size

_SEARCHED = 200  # rows of each sheet


def read_sheet(path: Path, file: Any) -> str:
    """The one that was open when it was saved, or else the first with a table. Tabs part cells."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and charts that it cannot keep
            book = load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs state them wrongly.
            ranked = sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
            tables = [sheet for sheet in ranked if _has_table(sheet)]
            lines, size = [], 0
            for row in (tables or ranked)[0].iter_rows(values_only=True):
                lines.append("\t".join(map(_text, row[: MOST_COLUMNS + 1])).rstrip("\t") + "\n")
                if (size := size + len(lines[-1])) > MOST_BYTES:
                    break
    except Exception as error:  # It raises many kinds, from zipfile and its XML parser too.
        raise ValueError(
            f"it is a zip archive, but cannot be read as an .xlsx workbook ({error}): unpack it, "
            "or save it as .xlsx or CSV"
        ) from None
    check_size(size, MOST_BYTES)
    if len(tables) > 1:
        others = ", ".join(repr(sheet.title) for sheet in tables[1:])
        warnings.warn(
            f"{path}: the sheet {tables[0].title!r} was read, and not {others}. For another, save "
            "the workbook with that sheet open",
            stacklevel=2,
        )
    return "".join(lines)


def _has_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_SEARCHED, values_only=True)
    return sum(any(type(cell) in (int, float) for cell in row) for row in rows) > 2


def _text(cell: Any) -> str:
    if type(cell) is float:  # With an exponent, 1.234 cannot be taken for thousands.
        return f"{cell:.16e}"
    text = "" if cell is None else " ".join(str(cell).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
