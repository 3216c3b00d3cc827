"""Reads a table of numbers. docs/own-data.md lists the forms that it takes, and its limits."""

import math
import re
import warnings
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyuq.reading.cells import (
    DELIMITERS,
    SPACES,
    filled,
    find_delimiter,
    is_blank,
    split,
    uncommented,
)
from pyuq.reading.header import find_names
from pyuq.reading.numbers import decimal_mark, is_number, parse_number
from pyuq.reading.table import Table
from pyuq.reading.text import read_text

MOST_BYTES = 2**28
MOST_LINES = 5_000_000
MOST_COLUMNS = 1000
LONGEST_LINE = 2**16
_SAMPLED = 200  # lines, from which the format is judged
_LONGEST_PREAMBLE = 2000  # lines that are not comments
_MOST_BREAKS = 3  # in one quoted cell
_MISSING = ("", "-", "na", "n/a", "#n/a", "null", "none")


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Format:
    """What the user says of a file. What is None is found from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.delimiter not in (None, *DELIMITERS):
            raise ValueError(f"--delimiter must be one of {' '.join(DELIMITERS)}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , and not {self.decimal!r}")


def read_table(path: Path, given: Format | None = None) -> Table:
    given = given or Format()
    try:
        return _parse(path, read_text(path, MOST_BYTES, given.encoding), given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None


def _parse(path: Path, text: str, given: Format) -> Table:
    lines = _lines(text)
    rows = [line for line in lines if uncommented(line.text) is None]
    sample = [line for line in rows[:: len(rows) // _SAMPLED + 1] if _looks_numeric(line.text)]
    if not sample:
        raise ValueError("it has no rows of numbers")
    declared = re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0].text)  # as Excel reads it
    stated = DELIMITERS[given.delimiter] if given.delimiter else declared and declared[1]
    delimiter = stated or find_delimiter([line.text for line in sample])
    if declared:
        lines, rows = lines[1:], rows[1:]
    if delimiter == "," and not stated:
        delimiter = _comma_or_decimal(lines, sample, given.decimal)

    cells = [filled(split(line.text, delimiter)) for line in sample]
    width = Counter(map(len, cells)).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise ValueError(f"it has {width:,} columns, and the most is {MOST_COLUMNS:,}")
    first = _first_row(rows, delimiter, [row for row in cells if len(row) == width])
    above = lines[: lines.index(rows[first])]
    names = _names(above, rows[first], delimiter, width)
    rows = _without_ending(path, rows[first:], delimiter, width, text.endswith("\n"))

    decimal = given.decimal or decimal_mark((cell for row in cells for cell in row), delimiter)
    if decimal is None:
        line, cell = next(
            (line, cell)
            for line, row in zip(sample, cells, strict=True)
            for cell in row
            if "," in cell and is_number(cell)
        )
        raise ValueError(
            f"line {line.number}: the comma of {cell!r} may mark decimals or thousands: say "
            "which mark is the decimal one, with --decimal , or --decimal ."
        )
    titles = {line.text.strip() for line in above}
    rows = [line for line in rows if line.text.strip() not in titles]  # A restart repeats them.
    return _fill(path, names, rows, delimiter, decimal, sure=given.decimal is not None)


def _lines(text: str) -> list[Line]:
    if text.count("\n") > MOST_LINES:
        raise ValueError(f"it has more than {MOST_LINES:,} lines")
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))", "'", text)  # between thousands
        text = re.sub("[\xa0\u202f\u2009\u3000]", " ", text).replace("\u200b", "")
    parts = text.split("\n")
    if '"' in text:
        _join_broken_cells(parts)
    lines = [Line(*pair) for pair in enumerate(parts, 1) if not is_blank(pair[1])]
    for number, line in lines:
        if len(line) > LONGEST_LINE:
            raise ValueError(f"line {number} has more than {LONGEST_LINE:,} characters")
    return lines


def _join_broken_cells(lines: list[str]) -> None:
    """A quoted name may hold line breaks. Blank lines take their place, so numbering holds."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            following = lines[start + 1 : start + 1 + _MOST_BREAKS]
            ends = [count for count, text in enumerate(following, 1) if '"' in text]
            for count in ends[:1]:
                joined = " ".join([line, *following[:count]])
                lines[start : start + count + 1] = [*[""] * count, joined]


def _looks_numeric(line: str) -> bool:
    return any(map(is_number, re.split(r'[\s,;|()"]+', line)[:50]))


def _comma_or_decimal(lines: Sequence[Line], sample: Sequence[Line], decimal: str | None) -> str:
    """Rows such as 1,5 are one number or two. A semicolon, which they lack, makes them one."""
    if not all(is_number(line.text.strip()) for line in sample):
        return ","
    if decimal:
        return ";" if decimal == "," else ","
    heads = [line.text for line in lines[:_SAMPLED] if not is_number(line.text.strip())]
    if heads:
        return "," if len(filled(split(heads[-1], ","))) == 2 else ";"
    raise ValueError(
        f"line {sample[0].number}: {sample[0].text.strip()!r} may be one number or two: give "
        "--decimal , or --delimiter ,"
    )


def _first_row(rows: Sequence[Line], delimiter: str, typical: Sequence[list[str]]) -> int:
    """The index of the first line that is a row of numbers, and no title or header."""
    width = len(typical[0])
    numeric = [
        column
        for column in range(width)
        if 2 * sum(is_number(row[column]) for row in typical[:50]) >= len(typical[:50])
    ]
    headed = False
    for index, line in enumerate(rows[:_LONGEST_PREAMBLE]):
        cells = filled(split(line.text, delimiter))
        present = [cells[column] for column in numeric if column < len(cells)]
        numbers = sum(map(is_number, present))
        words = len(present) - numbers - sum(cell.lower() in _MISSING for cell in present)
        # Under a header, a row with a word or a gap in it is a faulty row, and no second header.
        whole = len(cells) == width and (not words or is_number(cells[0]))
        if numbers and (headed or whole):
            return index
        headed = len(cells) == width > 1 and not numbers
    raise ValueError("it has no rows of numbers")


def _names(above: Sequence[Line], first: Line, delimiter: str, width: int) -> list[str]:
    vectors = delimiter == SPACES and "(" in first.text
    last = filled(split(above[-1].text, delimiter)) if above else []
    if last and uncommented(above[-1].text) is None and len(last) != width:
        if delimiter != SPACES and len(last) > width and not any(map(is_number, last)):
            width = min(len(last), MOST_COLUMNS)  # The last columns are mostly empty.
        elif all(map(is_number, last)) or (delimiter in ",;|" and len(last) > 1):
            raise _ragged(first, width, f"line {above[-1].number} has {len(last)}", delimiter)
    return find_names([line.text for line in above], delimiter, width, vectors)


def _ragged(line: Line, count: int, other: str, delimiter: str) -> ValueError:
    hint = ". Decimal commas need quotes, or semicolons between cells" if delimiter == "," else ""
    return ValueError(f"line {line.number} has {count} cells, but {other}{hint}")


def _without_ending(
    path: Path, rows: list[Line], delimiter: str, width: int, ended: bool
) -> list[Line]:
    """Drop notes under the table, and a last row that its writer did not finish."""
    end = len(rows)
    while end > 1 and width > 1 and _is_note(rows[end - 1].text, delimiter, width):
        end -= 1
    cause = "is no row of numbers"
    if end == len(rows) > 1 and not ended:
        *others, last = (filled(split(line.text, delimiter)) for line in rows[-12:])
        lengths = {len(row[-1].lstrip("+-")) for row in others if row}
        fixed = len(others) > 10 and len(lengths) == 1 and "e" in others[-1][-1].lower()
        if len(last) < width or (fixed and len(last[-1].lstrip("+-")) < lengths.pop()):
            end, cause = end - 1, "is cut short"
    if end < len(rows):
        message = f"{path}: line {rows[end].number} {cause}, so the table was ended before it"
        warnings.warn(message, stacklevel=2)
    return rows[:end]


def _is_note(line: str, delimiter: str, width: int) -> bool:
    cells = filled(split(line, delimiter))
    telling = cells[:1] if delimiter == SPACES else cells
    return len(cells) != width and not any(map(is_number, telling))


def _fill(
    path: Path, names: list[str], rows: Sequence[Line], delimiter: str, decimal: str, sure: bool
) -> Table:
    width, values, texts = len(names), array("d"), {}
    other = "," if decimal == "." else "."
    for row, line in enumerate(rows):
        cells = split(line.text, delimiter)
        if len(cells) != width:
            cells = filled(cells)
            if len(cells) > width or delimiter == SPACES:
                raise _ragged(line, len(cells), f"the table has {width} columns", delimiter)
            cells += [""] * (width - len(cells))
        try:  # Most rows need no more than this. Python alone reads 1_0 as ten.
            joined = "\n".join(cells)
            if "_" in joined or other in joined:
                raise ValueError
            numbers = list(map(float, joined.replace(",", ".").replace("D", "e").split("\n")))
            if not math.isfinite(sum(numbers)):
                raise ValueError
        except ValueError:
            numbers = []
            for column, cell in enumerate(cells):
                number = parse_number(cell, decimal, sure=sure)
                if number is None or not math.isfinite(number):
                    number = math.nan
                    if cell:
                        texts[row, column] = cell
                numbers.append(number)
        values.extend(numbers)
    lines = np.array([line.number for line in rows])
    return Table(path, names, np.frombuffer(values).reshape(-1, width), lines, texts)
