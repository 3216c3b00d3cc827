"""LAMMPS's logs: each run's thermodynamic output lies among echoed commands and timings."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyuq.reading.history import History, columns_called, end_to_end, last_stretch, varying
from pyuq.reading.numbers import is_number
from pyuq.reading.sections import Event, Header, first_lines, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Line

_MEMORY = r"Per MPI rank memory allocation|Memory usage per processor"
_MARK = re.compile(rf"^\s*(LAMMPS \(|Loop time of \S+ on \d+ procs|{_MEMORY})", re.MULTILINE)
_END = re.compile(r"Loop time of|ERROR|LAMMPS \(")
_MULTI = re.compile(r"-+ Step\s+(\d+) -+ CPU =")
_PAIR = re.compile(r"(\S+)\s*=\s*(\S+)")
_BOOKKEEPING = ("elapsed", "elaplong", "dt", "cpu", "t/cpu", "s/cpu", "%cpu", "cpuleft", "part")


def wrote(head: str) -> bool:
    return bool(_MARK.search(head))


def read(source: Source) -> History:
    minimisations: set[str] = set()
    sections = read_sections(source, _events(source, minimisations), lenient=True)
    runs = [_in_order(table) for label, table in sections if label not in minimisations]
    if not runs:
        raise ValueError("it has only minimisations, and no run in time")
    runs = last_stretch(
        runs,
        lambda before, run: _steps(run)[0] > _steps(before[0])[0] or len(_steps(before[-1])) == 1,
    )
    for index, (run, following) in enumerate(pairwise(runs)):
        if _steps(run)[-1] == _steps(following)[0]:  # A run starts by writing the last state again.
            runs[index] = run.take(np.arange(len(run.lines) - 1))
    table = end_to_end(runs)
    clocks = columns_called(table, "time", "step")
    others = [*clocks, *columns_called(table, *_BOOKKEEPING, "timeoutleft")]
    remark = f"{len(runs)} of its {len(sections)} runs" * (len(sections) > 1)
    return History(table, varying(table, clocks), others, remark)


def _steps(table: Table) -> np.ndarray:
    columns = columns_called(table, "step", "time")
    return table.values[:, columns[0]] if columns else table.lines


def _in_order(table: Table) -> Table:
    """Steps only rise within a run, so a row that falls behind is some fix's own output."""
    steps = _steps(table)
    rising = np.append(True, steps[1:] > np.maximum.accumulate(steps)[:-1])
    return table if rising.all() else table.take(np.flatnonzero(rising))


def _events(source: Source, minimisations: set[str]) -> Iterator[Event]:
    """The rows of the styles one, custom, multi and yaml. Runs are labelled by their count."""
    names: list[str] = []  # that a row would have to fit to start a run
    record: dict[str, str] = {}  # a step of the style multi
    count, running, announced, shaking, place = 0, False, False, False, 0
    for event in lines_and_numbers(source):
        text = event.text.strip() if isinstance(event, Line) else ""
        number, multi = event[0] if isinstance(event, Line) else 0, _MULTI.match(text)
        if record and (multi or _END.match(text)):
            if not running:
                count, running = count + 1, True
                yield Header(list(record), str(count))
            yield Line(place, " ".join(record.values()))
            record = {}
        if multi:
            record, place = {"Step": multi[1]}, number
        elif record:
            record |= _PAIR.findall(text) if _PAIR.match(text) else ()
        elif _END.match(text):
            running, names = False, []
        elif text.startswith("Minimization stats"):
            minimisations.add(str(count))
        elif text.startswith("keywords:"):
            names = [name.strip(" '\"") for name in text.partition("[")[2].rstrip("], ").split(",")]
        elif text.startswith("SHAKE stats"):
            shaking = True
        elif rows := first_lines(event):
            if text.startswith("- ["):
                event = Line(number, text[3:].rstrip("], ").replace(",", " "))
                rows = [event]
            cells = rows[0].text.split()
            if not is_number(cells[0]):
                if text not in ("data:", "---") and not text.startswith("WARNING"):
                    named = announced or "Step" in cells or "step" in map(str.lower, cells[:1])
                    names = cells if named and not any(map(is_number, cells)) else []
                    announced = bool(re.match(_MEMORY, text))
                continue
            if not running and len(names) == len(cells):
                count, running, width = count + 1, True, len(names)
                yield Header(names, str(count))
            if running and not (shaking and len(cells) != width and isinstance(event, Line)):
                yield event
