"""Tecplot's ASCII files: VARIABLES names the columns, and each ZONE starts a table."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pyuq.reading.clock import plain
from pyuq.reading.history import History, end_to_end, in_turn_or_abreast
from pyuq.reading.limits import MOST_BYTES
from pyuq.reading.numbers import is_number
from pyuq.reading.rows import Piece
from pyuq.reading.sections import Event, Header, first_lines, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.text import Line

_MARK = re.compile(r"^\s*VARIABLES\s*=", re.MULTILINE | re.IGNORECASE)
_RECORD = re.compile(
    r"(TITLE|FILETYPE|VARIABLES)\s*=|(ZONE|TEXT|GEOMETRY|CUSTOMLABELS|\w*AUXDATA)\b", re.IGNORECASE
)
_NAME = re.compile(r""""((?:\\"|[^"])*)"|'([^']*)'|([^\s,;\\]+)""")
_SETTING = re.compile(r'(\w+)\s*=\s*(?:"([^"]*)"|(\([^)]*\)|[^\s,]+))')
_REPEAT = re.compile(r"(\d{1,8})\*(.+)")


def wrote(head: str) -> bool:
    return bool(_MARK.search(head))


def read(source: Source) -> History:
    sections = read_sections(source, _events(source))
    labels, tables = [label for label, _ in sections], [table for _, table in sections]
    if len(set(labels)) < len(labels):
        labels = [f"zone {index + 1}" for index in range(len(labels))]
    first = plain(tables[0])
    if len(tables) == 1:
        return first
    if not first.clocks:
        if all(len(table.lines) == 1 and table.names == tables[0].names for table in tables):
            return plain(end_to_end(tables))
        raise ValueError("it has several zones, and no variable that is a time")
    history = in_turn_or_abreast(tables, labels, first.clocks[0], "zones")
    return replace(history, bookkeeping=plain(history.table).bookkeeping)


def _events(source: Source) -> Iterator[Event]:
    """A record runs on until the next one, or until the numbers."""
    records, last = {"VARIABLES": "", "ZONE": ""}, ""
    moments: set[str] = set()
    stream = lines_and_numbers(source)
    event = next(stream, None)
    while event is not None:
        text = event.text.strip() if isinstance(event, Line) else ""
        if start := _RECORD.match(text):
            last = (start[1] or start[2]).upper()
            records[last] = text[start.end() :]
        elif text.startswith("#") or not (sample := first_lines(event)):
            pass
        elif not _is_numeric(sample[0].text):
            records[last] = f"{records.get(last, '')} {text}"
        elif records["VARIABLES"] and last not in ("TEXT", "GEOMETRY"):
            names = ["".join(parts).strip() for parts in _NAME.findall(records["VARIABLES"])]
            zone = {key.upper(): a or b for key, a, b in _SETTING.findall(records["ZONE"])}
            _check(zone, moments)
            yield Header(names, zone.get("T", ""))
            rest: list[Line | Piece] = []
            yield from _rows(_until_record(event, stream, rest), sample[0], len(names), zone)
            event = rest[0] if rest else None
            continue
        event = next(stream, None)


def _is_numeric(text: str) -> bool:
    word = re.split(r"[\s,;*]+", text.strip())[0]
    return is_number(word)


def _check(zone: dict[str, str], moments: set[str]) -> None:
    """A history is a line of points."""
    moments |= {zone["SOLUTIONTIME"]} if "SOLUTIONTIME" in zone and zone.get("I") != "1" else set()
    grid = any(zone.get(axis, "1") != "1" for axis in "JK")
    elements = any(zone.get(key, "").upper().startswith("FE") for key in ("F", "ZONETYPE"))
    if grid or elements or len(moments) > 1:
        raise ValueError("its zones hold fields in space, and no time series")
    for key in ("VARSHARELIST", "PASSIVEVARLIST", "D"):
        if key in zone:
            raise ValueError(f"a zone leaves out variables by {key}: write it with all of them")


def _until_record(
    first: Line | Piece, stream: Iterator[Line | Piece], rest: list[Line | Piece]
) -> Iterator[Line | Piece]:
    yield first
    for event in stream:
        if isinstance(event, Line) and _RECORD.match(event.text.strip()):
            rest.append(event)
            return
        yield event


def _rows(
    events: Iterator[Line | Piece], first: Line, width: int, zone: dict[str, str]
) -> Iterator[Line | Piece]:
    """Line breaks mean nothing to Tecplot, so numbers are regrouped unless a line is a row."""
    packing = zone.get("DATAPACKING", zone.get("F", "")).upper()
    count = len(re.findall(r"[^\s,;]+", first.text))
    if packing != "BLOCK" and "*" not in first.text and (count == width or not packing):
        yield from events
        return
    cells: list[str] = []
    for event in events:
        for _, text in [event] if isinstance(event, Line) else event.block.lines():
            for word in re.findall(r"[^\s,]+", text.partition("#")[0]):
                repeat = _REPEAT.fullmatch(word)
                cells += [repeat[2]] * int(repeat[1]) if repeat else [word]
                if 64 * len(cells) > MOST_BYTES:
                    raise ValueError(f"the zone at line {first.number} is too large to regroup")
    points = len(cells) // width
    if len(cells) % width or (packing == "BLOCK" and zone.get("I", str(points)) != str(points)):
        raise ValueError(
            f"the zone at line {first.number} has {len(cells):,} numbers, which are not "
            f"{zone.get('I', 'whole')} points of {width} variables"
        )
    for point in range(points):
        own = (
            cells[point::points]
            if packing == "BLOCK"
            else cells[point * width : (point + 1) * width]
        )
        yield Line(first.number, " ".join(own))
