"""Finds what separates a table's cells, and splits lines by it."""

import csv
import re
from collections.abc import Sequence

from pyuq.reading.numbers import is_number

SPACES = " "  # the delimiter that stands for any run of spaces and tabs
DELIMITERS = {",": ",", ";": ";", "|": "|", "tab": "\t", "space": SPACES}

_COMMENT = re.compile(r'\s*"?(#|%|!|//)+')
_ERROR_VALUE = re.compile(r"\s*#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's, such as #DIV/0!
_WORD = re.compile(r'"([^"]*)"|(\S+)')
ONE_IN_BRACKETS = re.compile(r"\(\s*[^()\s]*\s*\)")


def uncommented(line: str) -> str | None:
    """What follows a comment's sign, or None if the line is no comment."""
    sign = _COMMENT.match(line)
    if not sign or _ERROR_VALUE.match(line):
        return None
    return '"' * ('"' in sign.group()) + line[sign.end() :].strip(" ")


def split(line: str, delimiter: str) -> list[str]:
    """The cells, trimmed. Between spaces, a vector (x y z) gives three."""
    if delimiter == SPACES:
        # Brackets round one number stay, since accountants mean a minus sign by them.
        if "(" in line and not ONE_IN_BRACKETS.search(line):
            line = line.replace("),", " ").replace("(", " ").replace(")", " ")
        if '"' not in line:
            return line.split()
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def filled(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the largest share of numbers among the cells of these lines."""

    def parts(delimiter: str) -> bool:
        return 2 * sum(len(filled(split(line, delimiter))) > 1 for line in lines) >= len(lines)

    def share(delimiter: str) -> float:
        cells = [cell for line in lines for cell in split(line, delimiter)[:50] if cell]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    if parts(";") and share(";"):
        return ";"
    possible = [delimiter for delimiter in ("\t", "|", ",", SPACES) if parts(delimiter)]
    best = max(possible, key=share, default=SPACES)
    # Spaces also separate the words of a title, so one column is preferred if it fits as well.
    return best if best == "," or share(best) >= share(";") else ";"
