"""LAMMPS's logs: each run's thermodynamic output lies among echoed commands and timings."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from pyuq.reading.history import History, columns_called, end_to_end, last_stretch, varying
from pyuq.reading.numbers import is_number
from pyuq.reading.rows import Piece
from pyuq.reading.sections import Event, Header, first_lines, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Line

_MEMORY = r"Per MPI rank memory allocation|Memory usage per processor"
_MARK = re.compile(rf"^\s*(LAMMPS \(|Loop time of \S+ on \d+ procs|{_MEMORY})", re.MULTILINE)
_END = re.compile(r"Loop time of|ERROR|LAMMPS \(")
_MULTI = re.compile(r"-+ Step\s+(\d+) -+ CPU =")
_YAML = re.compile(r"(?:keywords:|-) \[(.*)\]")
_PAIR = re.compile(r"(\S+)\s*=\s*(\S+)")
_COUNTERS = ("elapsed", "elaplong", "dt", "part")
_WALL_CLOCKS = ("cpu", "t/cpu", "s/cpu", "%cpu", "cpuleft", "timeoutleft")


def wrote(head: str) -> bool:
    return bool(_MARK.search(head))


def read(source: Source) -> History:
    minimisations: set[str] = set()
    sections = read_sections(source, _events(source, minimisations), lenient=True)
    runs = [_in_order(table) for label, table in sections if label not in minimisations]
    if not runs:
        raise ValueError("it has only minimisations, and no run in time")
    runs = last_stretch(runs, _continues)
    for index, (run, following) in enumerate(pairwise(runs)):
        if _steps(run)[-1] == _steps(following)[0]:  # A run starts by writing the last state again.
            runs[index] = run.take(np.arange(len(run.lines) - 1))
    table = end_to_end([run for run in runs if len(run.lines)])
    clocks = columns_called(table, "time", "step")
    others = [*clocks, *columns_called(table, *_COUNTERS, *_WALL_CLOCKS)]
    count = "all" if len(runs) == len(sections) else f"{len(runs)} of"
    remark = f"{count} its {len(sections)} runs" * (len(sections) > 1)
    return History(table, varying(table, clocks), others, remark)


def _steps(table: Table) -> np.ndarray:
    columns = columns_called(table, "step", "time")
    return table.values[:, columns[0]] if columns else table.lines


def _continues(before: list[Table], run: Table) -> bool:
    """A restart may go back a little, but not to where the count began."""
    return _steps(run)[0] > _steps(before[0])[0] or _steps(run)[0] == _steps(before[-1])[-1]


def _in_order(table: Table) -> Table:
    """Steps only rise within a run, so a row that falls behind is some fix's own output."""
    steps = _steps(table)
    rising = np.append(True, steps[1:] > np.maximum.accumulate(steps)[:-1])
    return table if rising.all() else table.take(np.flatnonzero(rising))


def _events(source: Source, minimisations: set[str]) -> Iterator[Event]:
    """A run starts where a row fits the names above it. Runs are labelled by their count."""
    names: list[str] = []
    count, width, announced, shaking = 0, 0, False, False  # Between runs the width is 0.
    for event in _as_columns(lines_and_numbers(source)):
        text = event.text.strip() if isinstance(event, Line) else ""
        cells = next((line.text.split() for line in first_lines(event)), [])
        if cells and (is_number(cells[0]) or not text):
            if not width and len(names) == len(cells):
                count, width = count + 1, len(names)
                yield Header(names, str(count))
            if width and not (shaking and text and len(cells) != width):
                yield event
        elif cells and not text.startswith("WARNING"):
            named = announced or "Step" in cells
            names = cells if named and not any(map(is_number, cells)) else []
            announced = bool(re.match(_MEMORY, text))
            width *= not (announced or _END.match(text))
            shaking |= text.startswith("SHAKE stats")  # Old versions follow it with bare numbers.
            if text.startswith("Minimization stats"):
                minimisations.add(str(count))


def _as_columns(events: Iterator[Line | Piece]) -> Iterator[Line | Piece]:
    """The styles yaml and multi, as the style custom would have written them."""
    record: dict[str, str] = {}
    start = 0
    for event in chain(events, [Line(0, "ERROR")]):
        number, text = (event.number, event.text.strip()) if isinstance(event, Line) else (0, "")
        multi = _MULTI.match(text)
        if record and (multi or _END.match(text)):
            yield from (Line(start, " ".join(own)) for own in (record, record.values()))
            record = {}
        if multi:
            record, start = {"Step": multi[1]}, number
        elif record:
            record |= _PAIR.findall(text) if _PAIR.match(text) else ()
        elif yaml := _YAML.fullmatch(text):
            yield Line(number, re.sub("[,']", " ", yaml[1]))
        elif text not in ("---", "data:"):
            yield event
