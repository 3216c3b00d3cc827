"""Reads a table of numbers. docs/own-data.md lists the forms that it takes, and its limits."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from pyuq.reading.cells import DELIMITERS, SPACES, filled, find_delimiter, split, uncommented
from pyuq.reading.header import find_names
from pyuq.reading.limits import MOST_COLUMNS, check_width
from pyuq.reading.logs import refuse_labelled_values, refuse_messages
from pyuq.reading.numbers import is_number
from pyuq.reading.rows import SAMPLED, Ragged, Rows, pieces
from pyuq.reading.source import Format, Source, opened
from pyuq.reading.table import Table
from pyuq.reading.text import Block, Line

__all__ = ["Format", "parse_table", "read_table"]

_LONGEST_PREAMBLE = 2000  # lines that are not comments
_LONGEST_HEAD = 10**6  # lines, with comments
_MISSING = ("", "-", "na", "n/a", "#n/a", "null", "none")


def read_table(path: Path, given: Format | None = None) -> Table:
    """From text, which may be compressed, or from a workbook, a NumPy file or a NetCDF file."""
    with opened(path, given or Format()) as source:
        return source if isinstance(source, Table) else parse_table(source)


def parse_table(source: Source) -> Table:
    """The form is judged from the first few thousand rows."""
    head, lines, rows = _head(source.blocks)
    given, step = source.given, len(rows) // SAMPLED + 1
    sample = [line for line in rows[::step] if _looks_numeric(line.text)]
    if not sample:
        raise ValueError("it has no rows of numbers")
    refuse_labelled_values([line for line in rows[-SAMPLED:] if _looks_numeric(line.text)])
    declared = re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0].text)  # as Excel reads it
    stated = DELIMITERS[given.delimiter] if given.delimiter else declared and declared[1]
    delimiter = stated or find_delimiter([line.text for line in sample])
    if declared:
        lines, rows = lines[1:], rows[1:]
    if delimiter == "," and not stated:
        delimiter = _comma_or_decimal(lines, sample, given.decimal)

    cells = [filled(split(line.text, delimiter)) for line in sample]
    width = Counter(map(len, cells)).most_common(1)[0][0]
    check_width(width)
    first = rows[_first_row(rows, delimiter, [row for row in cells if len(row) == width])]
    above = lines[: lines.index(first)]
    titles = {line.text.strip() for line in above}
    start = Block(first.number, head.split("\n", first.number - 1)[-1])
    try:
        body = Rows(source, _names(above, first, delimiter, width), delimiter)
        body.titles = titles
        body.find_decimal(sample)
        for piece in pieces(chain([start], source.blocks)):
            body.add(piece)
    except Ragged as error:
        below = [line for line in rows[rows.index(first) :] if line.text.strip() not in titles]
        refuse_messages(error.line, below, delimiter, width)
        raise
    return body.table()


def _head(blocks: Iterator[Block]) -> tuple[str, list[Line], list[Line]]:
    """The first blocks' text, their lines, and those of them that are not comments."""
    texts, lines, rows = [], [], []
    for block in blocks:
        texts.append(block.text)
        lines += (own := block.lines())
        rows += [line for line in own if uncommented(line.text) is None]
        if len(rows) > _LONGEST_PREAMBLE + SAMPLED or block.first > _LONGEST_HEAD:
            break
    return "".join(texts), lines, rows


def _looks_numeric(line: str) -> bool:
    return any(map(is_number, re.split(r'[\s,;|()"]+', line)[:50]))


def _comma_or_decimal(lines: Sequence[Line], sample: Sequence[Line], decimal: str | None) -> str:
    """Rows such as 1,5 are one number or two. A semicolon, which they lack, makes them one."""
    if not all(is_number(line.text.strip()) for line in sample):
        return ","
    if decimal:
        return ";" if decimal == "," else ","
    heads = [line.text for line in lines[:SAMPLED] if not is_number(line.text.strip())]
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
        if _is_dashes(line, delimiter):
            continue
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


def _is_dashes(line: Line, delimiter: str) -> bool:
    """A rule under the names, or a row of units for columns that have none."""
    return not line.text.strip(f'{delimiter} "-')


def _names(above: Sequence[Line], first: Line, delimiter: str, width: int) -> list[str]:
    vectors = delimiter == SPACES and "(" in first.text
    above = [line for line in above if not _is_dashes(line, delimiter)]
    last = filled(split(above[-1].text, delimiter)) if above else []
    if last and uncommented(above[-1].text) is None and len(last) != width:
        if delimiter != SPACES and len(last) > width and not any(map(is_number, last)):
            width = min(len(last), MOST_COLUMNS)  # The last columns are mostly empty.
        elif all(map(is_number, last)) or (delimiter in ",;|" and len(last) > 1):
            raise Ragged(first, width, f"line {above[-1].number} has {len(last)}", delimiter)
    return find_names([line.text for line in above], delimiter, width, vectors)
