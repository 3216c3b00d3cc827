"""Builds the tables of a file whose headers a program's reader has picked out."""

import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pyuq.reading.cells import DELIMITERS, filled, find_delimiter, split, uncommented
from pyuq.reading.header import tidy
from pyuq.reading.limits import check_width
from pyuq.reading.rows import SAMPLED, Piece, Rows, pieces
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Block, Line


class Header(NamedTuple):
    """It starts a table. With `open`, the first row may have more columns than are named."""

    names: list[str]
    label: str = ""
    open: bool = False


Event = Header | Line | Piece


def lines_and_numbers(source: Source) -> Iterator[Line | Piece]:
    """Lines one by one, but long stretches of plain numbers as they are."""
    for piece in pieces(source.blocks):
        first, text = piece.block
        end = text.rfind("\n") + 1
        if piece.plain:
            yield piece
            continue
        yield from Block(first, text[:end]).lines()
        for line in Block(first + text.count("\n"), text[end:]).lines():
            # A last row stays a piece, so that it can be seen to have no end.
            is_row = line.text.lstrip()[0] in "0123456789+-."
            yield Piece(Block(*line), False) if is_row else line


def first_lines(event: Line | Piece) -> list[Line]:
    if isinstance(event, Line):
        return [event]
    first, text = event.block
    return Block(first, "\n".join(text[: 2**17].split("\n")[:SAMPLED])).lines()


def read_sections(
    source: Source, events: Iterable[Event], lenient: bool = False
) -> list[tuple[str, Table]]:
    """Each header's label and table, if it has rows."""
    found: list[tuple[str, Rows]] = []
    header, waiting = Header([], open=True), list[Line]()
    rows: Rows | None = None

    def flush() -> None:
        if rows and waiting:
            rows.find_decimal(waiting[:SAMPLED])
            rows.add_lines(waiting)
            waiting.clear()

    for event in events:
        if isinstance(event, Header):
            flush()
            header, rows = event, None
            continue
        if rows is None:
            if not (sample := [own for own in first_lines(event) if uncommented(own.text) is None]):
                continue
            rows = _rows(source, header, sample, lenient)
            found.append((header.label, rows))
        if isinstance(event, Line):
            waiting.append(event)
        if isinstance(event, Piece) or len(waiting) > 10_000:
            flush()
        if isinstance(event, Piece):
            rows.add(event)
    flush()
    if skipped := [line for _, own in found for line in own.skipped]:
        others = f", as were {len(skipped) - 1:,} more" * (len(skipped) > 1)
        message = f"line {skipped[0]} does not fit the columns, and was left out{others}"
        warnings.warn(f"{source.path}: {message}", stacklevel=2)
    tables = [(label, table) for label, own in found if len((table := own.table()).lines)]
    if not tables:
        raise ValueError("it has no rows of numbers")
    return tables


def _rows(source: Source, header: Header, sample: list[Line], lenient: bool) -> Rows:
    given = source.given.delimiter
    delimiter = DELIMITERS[given] if given else find_delimiter([line.text for line in sample])
    names = list(map(tidy, header.names))
    if header.open:
        width = len(filled(split(sample[0].text, delimiter)))
        names = (names + [""] * width)[:width]
    check_width(len(names))
    return Rows(source, names, delimiter, lenient)
