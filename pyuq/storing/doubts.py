"""Finds numbers in a file of results that may not be what the solver gave.

One wrong result goes into the mean unseen, so nothing here is guessed.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pyuq.reading.cells import find_delimiter, split
from pyuq.reading.numbers import parse_number
from pyuq.reading.table import Table

_NUMBER = re.compile(r"[-+]?(\d*)[.,]?(\d*)(?:([ed])[-+]?(\d*))?", re.IGNORECASE)
_FULL_DIGITS = 15  # A number with so many has lost nothing that matters, unless its exponent.
_FEWEST_COMPARED = 3  # numbers that show how a file writes them
_FEWEST_RANGED = 10  # numbers that show the range of the others
_THOUSANDS = 100  # A column with such values may hold thousands too.
_COMPARED_CHARACTERS = 2**14  # at the end of a file
_SAMPLED = 200  # lines that show the delimiter
_OTHER_MARK = {".": ",", ",": "."}
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")  # 1.200
_INTEGER = re.compile(r"[-+]?\d+")

# Of a text's last number. One that is "unsure" looks like the others, as 130 of 1300 does.
Ending = Literal["whole", "unsure", "cut"]


class _Form(NamedTuple):
    """How a number is written."""

    whole: str  # the digits before the decimal mark
    decimals: str
    exponent: str | None  # its digits

    @property
    def digits(self) -> int:
        return len((self.whole + self.decimals).lstrip("0"))

    @property
    def is_like_mantissa(self) -> bool:
        """Whether it could be what is left of a number such as 2.5e-07."""
        return len(self.whole) == 1 and self.whole != "0"

    @property
    def is_near_one(self) -> bool:
        """Whether its size is from 0.1 to 100."""
        return len(self.whole) <= 2 and bool((self.whole + self.decimals[:1]).strip("0"))


def _form(word: str) -> _Form | None:
    found = _NUMBER.fullmatch(word)
    return _Form(found[1], found[2], found[4]) if found and word else None


def _looks_whole(last: _Form, others: Sequence[_Form]) -> bool:
    """Whether `last` is written as the `others` are."""
    exponents = [len(one.exponent) for one in others if one.exponent]
    if last.exponent is not None:
        return len(last.exponent) >= max([2, *exponents])
    if len(others) < _FEWEST_COMPARED:
        return last.digits >= _FULL_DIGITS and not last.is_like_mantissa
    if len(exponents) == len(others):
        return False
    is_longest = last.digits >= min(max(one.digits for one in others), _FULL_DIGITS)
    decimals = {len(one.decimals) for one in others}
    if len(decimals) == 1 and not exponents:
        # The format fixes the decimals, unless it fixes the digits and the sizes are alike.
        fixes_decimals = decimals != {0} and len({one.digits for one in others}) > 1
        if fixes_decimals and last.digits < _FULL_DIGITS:
            return decimals == {len(last.decimals)}
    elif not last.decimals:
        return False
    if last.is_like_mantissa and exponents:
        return False
    # Most formats write an exponent only for a number that is far from 1.
    needs_no_exponent = all(one.is_like_mantissa for one in others) or (
        len(others) >= _FEWEST_RANGED and all(one.is_near_one for one in others)
    )
    return is_longest and (needs_no_exponent or not last.is_like_mantissa)


def _has_fixed_end(last: _Form, others: Sequence[_Form]) -> bool:
    """Whether the format leaves no room for more digits that matter."""
    if last.exponent is not None or last.digits >= _FULL_DIGITS:
        return True
    same_decimals = {len(one.decimals) for one in others} == {len(last.decimals)} != {0}
    return same_decimals and len({one.digits for one in others}) > 1


def ending_of(text: str, *, by_line: bool) -> Ending:
    """Whether the text may stop inside a number, as after a kill or on a full disk.

    Editors often leave out the last line's end, so the number is compared with those before it: the
    last of each line if `by_line`, and otherwise all.
    """
    tail = text[-_COMPARED_CHARACTERS:]
    has_decimal_commas = re.search(r"\d[;|\t ]+[-+]?\d+,\d*(\s|;|e|\Z)", tail, re.IGNORECASE)
    between = r"\s;|\"'" + "," * (not has_decimal_commas)
    end = re.search(f"[^{between}]*\\Z", tail)
    if not (end and (last := _form(end[0]))):
        return "whole"
    if by_line:
        words = re.findall(f"([^{between}]+)[ \\t]*\\n", tail)
    else:
        words = re.findall(f"[^{between}]+", tail[: end.start()])[len(text) > len(tail) :]
    others = [form for word in words if (form := _form(word))]
    if not _looks_whole(last, others):
        return "cut"
    return "whole" if _has_fixed_end(last, others) else "unsure"


class Thousands(NamedTuple):
    """The cells of a column whose point may separate thousands, as in the German 1.200."""

    cells: dict[int, str]  # by row
    is_likely: bool = False  # Integers stand beside them, which a fixed format would not write.


def points_for_thousands(table: Table, text: str, column: int, count: int) -> Thousands:
    """Among the first `count` rows. There are none if any cell shows a real decimal point."""
    rows = np.flatnonzero(np.isfinite(table.values[:count, column]))
    values = table.values[rows, column]
    if not (text and rows.size and table.decimal == ".") or (values.round(3) != values).any():
        return Thousands({})
    all_lines = text.split("\n")
    lines = [all_lines[number - 1] for number in table.lines[rows]]
    delimiter = find_delimiter(lines[:_SAMPLED])
    cells, integers = {}, []
    for row, line in zip(rows.tolist(), lines, strict=True):
        cell = "".join(split(line, delimiter)[column : column + 1])
        if _POINT_OR_THOUSANDS.fullmatch(cell):
            cells[row] = cell
        elif _INTEGER.fullmatch(cell):
            integers.append(abs(int(cell)))
        else:
            return Thousands({})
    if delimiter == ";":  # Spreadsheets use semicolons where a point separates thousands.
        return Thousands(cells, any(integers))
    # A format that writes 950 with no decimals would not end 1.200 with zeros.
    if any(integers) and any(cell.endswith("0") for cell in cells.values()):
        return Thousands(cells, True)
    return Thousands(cells if max(integers, default=0) >= _THOUSANDS else {})


def with_own_marks(table: Table) -> Table:
    """Read each column with the decimal mark that its own cells show.

    Results are often typed with decimal commas beside inputs with decimal points. A cell such as
    7,822 stays text unless the rest of its column shows which number it is.
    """
    values, texts, other = table.values.copy(), dict(table.texts), _OTHER_MARK[table.decimal]
    columns: dict[int, dict[int, str]] = {}
    for (row, column), text in table.texts.items():
        if other in text and parse_number(text, other) is not None:
            columns.setdefault(column, {})[row] = text
    for column, cells in columns.items():
        known = values[np.isfinite(values[:, column]), column]
        grouped = [parse_number(text, table.decimal, sure=True) for text in cells.values()]
        if not (known % 1).any() and None in grouped:
            numbers = [parse_number(text, other) for text in cells.values()]
        elif (known % 1).any() and np.abs(known).max() >= _THOUSANDS and None not in grouped:
            numbers = grouped
        else:
            continue
        values[list(cells), column] = numbers
        for row in cells:
            del texts[row, column]
    return replace(table, values=values, texts=texts)


def check_mark(table: Table, row: int, column: int) -> None:
    """Raise `ValueError` for a cell that `with_own_marks` had to leave as text."""
    text, other = table.texts.get((row, column), ""), _OTHER_MARK[table.decimal]
    if other not in text or (number := parse_number(text, other)) is None:
        return
    grouped = parse_number(text, table.decimal, sure=True)
    doubt = "but other rows have another decimal mark"
    if grouped is not None:
        doubt = f"which may be {number:.15g} or {grouped:.15g}"
    raise table.error(
        f"{table.place(row, column)}: {table.label(column)} holds {text!r}, {doubt}. Write every "
        "number with a decimal point, and with no mark between thousands"
    )
