"""PLUMED's COLVAR files: "#! FIELDS" names the columns, again after each restart."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyuq.reading.clock import plain
from pyuq.reading.history import History, columns_called, end_to_end, last_stretch
from pyuq.reading.numbers import is_number, parse_number
from pyuq.reading.sections import Event, Header, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Line

_FIELDS = re.compile(r"^\s*#!\s*FIELDS\s(.*)", re.MULTILINE | re.IGNORECASE)
_BOUND = re.compile(r"\s*#!\s*SET\s+(min|max)_(\S+)\s+(\S+)", re.IGNORECASE)
_PI = re.compile(r"([-+]?)([\d.]*)\*?pi", re.IGNORECASE)


def wrote(head: str) -> bool:
    return bool(_FIELDS.search(head))


def read(source: Source) -> History:
    bounds: dict[tuple[str, str], float | None] = {}

    def events() -> Iterator[Event]:
        started = False
        for event in lines_and_numbers(source):
            if isinstance(event, Line) and (fields := _FIELDS.match(event.text)):
                started = True
                yield Header(fields[1].split())
            elif isinstance(event, Line) and (bound := _BOUND.match(event.text)):
                bounds[bound[1].lower(), bound[2]] = _number(bound[3])
            elif started or not isinstance(event, Line) or is_number(event.text.split()[0]):
                yield event

    tables = [table for _, table in read_sections(source, events())]
    table = end_to_end(last_stretch(tables, lambda *_: True))
    notes: dict[int, str] = {}
    for column, name in enumerate(table.names):
        low, high = bounds.get(("min", name)), bounds.get(("max", name))
        if low is not None and high is not None and high > low:
            notes |= _unwrap(table, column, low, high)
    history = plain(table)
    walls = columns_called(table, "clock")  # when each of several walkers added its hill
    return replace(history, bookkeeping=[*history.bookkeeping, *walls], notes=notes)


def _number(text: str) -> float | None:
    if multiple := _PI.fullmatch(text):
        return (parse_number(multiple[1] + (multiple[2] or "1"), ".") or math.nan) * math.pi
    return parse_number(text, ".")


def _unwrap(table: Table, column: int, low: float, high: float) -> dict[int, str]:
    """An angle near ±π would average to 0, so its cut is moved opposite its mean direction."""
    values, period = table.values[:, column], high - low
    if not np.any(np.abs(np.diff(values)) > period / 2):
        return {}
    direction = np.angle(np.nanmean(np.exp(2j * np.pi * (values - low) / period)))
    start = low + period * (direction / (2 * np.pi) % 1) - period / 2
    values[:] = start + (values - start) % period
    return {
        column: f"{table.names[column]} is periodic and crosses the ends of its range, so it was "
        f"moved into {start:.4g} to {start + period:.4g}, around its mean direction. If it goes "
        "all the way round, its mean says little"
    }
