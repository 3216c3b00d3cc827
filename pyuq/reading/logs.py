"""Tells a program's log, which has numbers among its text, from a table with a faulty row."""

import re
from collections import Counter
from collections.abc import Sequence

from pyuq.reading.cells import SPACES, filled, split
from pyuq.reading.numbers import is_number
from pyuq.reading.text import Line

_LABEL = re.compile(r"(?<!\S)([^\W\d][^\s,;=:]*+) *[=:] *[-+]?\.?\d")  # as in "TEMP(K) = 306.12"
_WORD = re.compile(r"(?<![\w.])[^\W\d]{2,}")
_SEVERAL = 3  # lines
_SHOWN = 50  # characters of a line


class NotATable(ValueError):
    def __init__(self, line: Line) -> None:
        text = " ".join(line.text.split())
        shown = text[:_SHOWN] + "..." * (len(text) > _SHOWN)
        super().__init__(
            f"it is not a table, and may be a program's log: line {line.number} is {shown!r}. "
            "Copy the numbers that you need to a table, with the same columns in every row. Tables "
            "are read from text such as CSV, and from .xlsx, .npy, .npz and NetCDF files"
        )


def refuse_labelled_values(lines: Sequence[Line]) -> None:
    """Raise if most lines start with a labelled number, and lines with different labels take turns.

    Lines that all have the same labels are still a table.
    """
    texts = [line.text.strip() for line in lines]
    labels = [tuple(_LABEL.findall(text)) if _LABEL.match(text) else () for text in texts]
    counts = Counter(filter(None, labels))
    repeated = [own for own, count in counts.most_common() if count >= _SEVERAL]
    if len(repeated) > 1 and 2 * sum(map(counts.__getitem__, repeated)) > len(lines):
        raise NotATable(lines[labels.index(repeated[1])])


def refuse_messages(faulty: Line, body: Sequence[Line], delimiter: str, width: int) -> None:
    """Raise if a line of the wrong width is text, or if several others in the `body` are."""

    def is_message(line: Line) -> bool:
        cells = filled(split(line.text, delimiter))
        words = [word for word in _WORD.findall(line.text) if not is_number(word)]
        texts = [cell for cell in cells if not is_number(cell)]
        # One cell of text beside numbers may be the label of a row that is too short.
        return len(cells) != width and len(words) > 1 and (len(texts) > 1 or texts == cells)

    if delimiter == SPACES and is_message(faulty):
        raise NotATable(faulty) from None
    if len(messages := list(filter(is_message, body))) >= _SEVERAL:
        raise NotATable(messages[0]) from None
