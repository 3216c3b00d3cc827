"""LAMMPS's logs: each run's thermodynamic output lies among echoed commands and timings.

Commands such as `fix print` write their own lines of numbers between the thermo rows. Those are
recognised by their spacing, or else by their steps. If neither is enough, the log is refused.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from pyuq.reading.history import History, columns_called, end_to_end, last_stretch, varying
from pyuq.reading.numbers import is_number
from pyuq.reading.rows import Piece
from pyuq.reading.sections import Event, Header, first_lines, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Block, Line

_MEMORY = r"Per MPI rank memory allocation|Memory usage per processor"
_MARK = re.compile(rf"^\s*(LAMMPS \(|Loop time of \S+ on \d+ procs|{_MEMORY})", re.MULTILINE)
_END = re.compile(r"Loop time of|ERROR|LAMMPS \(")
_LENGTH = re.compile(r"Loop time of .* for (\d+) steps")
_INTERVAL = re.compile(r"thermo\s+(\S+)")
_MULTI = re.compile(r"-+ Step\s+(\d+) -+ CPU =")
_MULTI_ROW = re.compile(r"(?=[^=]{9})\S+ += ")  # Its names are padded to 8 characters.
_YAML = re.compile(r"(keywords:|-) \[(.*)\]")
_PAIR = re.compile(r"(\S+)\s*=\s*(\S+)")
_COUNTERS = ("elapsed", "elaplong", "dt", "part")
_WALL_CLOCKS = ("cpu", "t/cpu", "s/cpu", "%cpu", "cpuleft", "timeoutleft")


@dataclass
class _Run:
    """What the log says about one run, besides its rows."""

    misfit: re.Pattern[str]  # matches the lines that are not spaced like its thermo rows
    interval: int | None  # steps between thermo rows, if a `thermo` command was echoed
    length: int | None = None  # in steps, if it finished
    minimisation: bool = False
    shake: bool = False  # Old versions write SHAKE's statistics as bare numbers.
    printed: list[int] = field(default_factory=list)  # the lines that were left out


def wrote(head: str) -> bool:
    return bool(_MARK.search(head))


def read(source: Source) -> History:
    found: list[_Run] = []
    sections = read_sections(source, _events(source, found), lenient=True)
    run_at = {table.lines[0]: found[int(label)] for label, table in sections}
    tables = [table for _, table in sections if not run_at[table.lines[0]].minimisation]
    if not tables:
        raise ValueError("it has only minimisations, and no run in time")
    tables = last_stretch(tables, _continues)
    runs = [run_at[table.lines[0]] for table in tables]
    tables = list(map(_thermo_rows, tables, runs))
    if printed := [line for run in runs if not run.shake for line in run.printed]:
        more = f", as were {len(printed) - 1:,} more" * (len(printed) > 1)
        warnings.warn(
            f"{source.path}: line {min(printed)} is not a thermo row, but the output of a command "
            f"such as fix print. It was left out{more}",
            stacklevel=2,
        )
    for index, (table, following) in enumerate(pairwise(tables)):
        if _steps(table)[-1] == _steps(following)[0]:  # A run starts by repeating the last state.
            tables[index] = table.take(np.arange(len(table.lines) - 1))
    table = end_to_end([own for own in tables if len(own.lines)])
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


def _misfit(first_row: str) -> re.Pattern[str]:
    """Matches a line break and a line that cannot have the printf format of a run's first row."""
    indent = len(first_row) - len(first_row.lstrip(" "))
    end = indent + len(first_row.split()[0])
    # A padded first cell is aligned on the left or on the right. It can overflow, but never both
    # starts and ends further left.
    patterns = []
    if indent:
        short = "|".join(rf" {{{lead}}}\d\S{{0,{end - lead - 2}}}" for lead in range(indent))
        patterns.append(rf"(?:{short})(?!\S).*")
    if first_row.endswith(" "):  # Then a line with no padding at all is of another format.
        patterns.append(r"\S++(?: \S++)*+$")
    # The search is much faster for a line break than for "^".
    return re.compile(f"\n(?:{'|'.join(patterns) or '(?!)'})", re.MULTILINE)


def _fitting(event: Line | Piece, run: _Run) -> Iterator[Line | Piece]:
    """The event without the lines that are spaced differently from thermo rows."""
    block = Block(*event) if isinstance(event, Line) else event.block
    kept, dropped = run.misfit.subn("\n", "\n" + block.text)
    if not dropped:
        yield event
        return
    run.printed += [line.number for line in block.lines() if run.misfit.match("\n" + line.text)]
    if isinstance(event, Piece):
        yield Piece(Block(block.first, kept[1:]), event.plain)


def _thermo_rows(table: Table, run: _Run) -> Table:
    """The table without other commands' lines that are spaced just like thermo rows."""
    steps, has_steps = _steps(table), bool(columns_called(table, "step"))
    disorder = np.flatnonzero(~(np.diff(steps) > 0)) + 1
    if not has_steps and run.interval is not None and run.length is not None:
        most = 3 + (run.length // run.interval if run.interval else 0)
        disorder = np.append(disorder, np.arange(most, len(steps)))
    if not len(disorder):
        return table
    if has_steps and run.interval and (rows := _on_schedule(steps.tolist(), run.interval, run)):
        run.printed += np.delete(table.lines, rows).tolist()
        return table.take(np.array(rows))
    raise ValueError(
        f"the run from {table.place(0)} on has lines that look like thermo rows but are not, as "
        f"{table.place(disorder[0])} shows. If they come from fix print, delete them, or give that "
        "fix the option 'screen no'"
    )


def _on_schedule(steps: list[float], interval: int, run: _Run) -> list[int]:
    """The rows of the first step, of each multiple of `interval`, and of the last step.

    Fixes write before the thermo output, so of several rows with one step the last is taken. The
    list is empty if a row is missing or in doubt.
    """
    rows, last = [0], len(steps) - 1
    all_are_steps = steps == sorted(steps)  # Otherwise a printed value may equal a step by chance.
    for row, step in enumerate(steps[1:], 1):
        previous = steps[rows[-1]]
        due = (previous // interval + 1) * interval
        if step == previous and len(rows) > 1:
            if not all_are_steps:
                return []
            rows[-1] = row
        elif step == due or (row == last and run.length is not None and previous < step < due):
            rows.append(row)
    if run.length is not None:
        return rows if rows[-1] == last else []
    # The run was stopped, perhaps between a printed line and the thermo row of the same step.
    return rows[:-1] if len(rows) > 2 and last - rows[-1] <= max(np.diff(rows)) else []


def _events(source: Source, runs: list[_Run]) -> Iterator[Event]:
    """A run starts where a row fits the names above it. Its label is its index in `runs`."""
    names: list[str] = []
    interval: int | None = None
    width, announced, shake = 0, False, False  # Between runs the width is 0.
    for event in _as_columns(lines_and_numbers(source)):
        text = event.text.strip() if isinstance(event, Line) else ""
        line = next((line.text for line in first_lines(event)), "")
        cells = line.split()
        if cells and (is_number(cells[0]) or not text):
            if not width and len(names) == len(cells):
                width = len(names)
                yield Header(names, str(len(runs)))
                runs.append(_Run(_misfit(line), interval, shake=shake))
            if width and not (shake and text and len(cells) != width):
                yield from _fitting(event, runs[-1])
        elif cells and not text.startswith("WARNING"):
            named = announced or "Step" in cells
            names = cells if named and not any(map(is_number, cells)) else []
            announced = bool(re.match(_MEMORY, text))
            if thermo := _INTERVAL.match(text):
                interval = int(thermo[1]) if thermo[1].isdecimal() else None
            if width and (length := _LENGTH.match(text)):
                runs[-1].length = int(length[1])
            if width and text.startswith("SHAKE stats"):
                shake = runs[-1].shake = True
            if runs and text.startswith("Minimization stats"):
                runs[-1].minimisation = True
            width *= not (announced or _END.match(text))


def _as_columns(events: Iterator[Line | Piece]) -> Iterator[Line | Piece]:
    """The styles yaml and multi as plain rows, without the lines that lie between their records."""
    record: dict[str, str] = {}
    start, in_yaml = 0, False
    for event in chain(events, [Line(0, "ERROR")]):
        number, text = (event.number, event.text.strip()) if isinstance(event, Line) else (0, "")
        multi, ended = _MULTI.match(text), _END.match(text)
        if record and (multi or ended):
            yield from (Line(start, " ".join(own)) for own in (record, record.values()))
            record = {}
        in_yaml &= not ended
        if multi:
            record, start = {"Step": multi[1]}, number
        elif record:
            for name, value in _PAIR.findall(text) if _MULTI_ROW.match(text) else ():
                record.setdefault(name, value)
        elif yaml := _YAML.fullmatch(text):
            in_yaml |= yaml[1] == "keywords:"
            yield Line(number, " ".join(re.sub("[,']", " ", yaml[2]).split()))
        elif not in_yaml and text != "---":
            yield event
