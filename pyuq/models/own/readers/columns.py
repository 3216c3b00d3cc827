"""Reads an output from a column of a table."""

import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.interface.arguments import whole
from pyuq.interface.places import at
from pyuq.meshes.mesh import Mesh
from pyuq.models.own.process import PRINTED
from pyuq.models.own.readers.base import TAKES, Reader, Solve, taken
from pyuq.reading import scraping
from pyuq.reading.cells import DELIMITERS
from pyuq.reading.clock import is_called_time, is_capital_t, rises
from pyuq.reading.formats import FORMATS, read_history
from pyuq.reading.history import History
from pyuq.reading.numbers import is_number
from pyuq.reading.series import read_series, unreplaced
from pyuq.reading.source import Format
from pyuq.reading.table import Table
from pyuq.reading.units import contradicts

_ONLY_NUMBERS = re.compile(r"(?:[-+\d\s.,;|()*ed]|nan|inf(?:inity)?)+", re.IGNORECASE)
_TOUCHING = re.compile(r"\d(?:[-+]\d*\.\d|\*\*|-?nan)|\d\.\d+\.\d{3}(?!\d\b)", re.IGNORECASE)
_CHOICES = {"decimal": [".", ","], "delimiter": list(DELIMITERS), "format": FORMATS}
_MOST_TIMES = 1001  # that a series takes from a solve; a longer one is thinned evenly


def _refuse_lost_rows(path: Path, table: Table, is_plain: bool) -> None:
    """A table's reader takes a row that it cannot split for a title above it or a note below it."""
    if table.unit != "line" or path.suffix in (".gz", ".bz2", ".xz"):
        return
    lines, end = scraping.read_log(path).split("\n"), table.lines[-1] + max(table.offsets or [0])
    if len(lines) > end and is_number(re.split(r"[\s,;|]", lines[-1].strip())[0]):
        raise table.error(f"line {len(lines)}, its last, is cut short")
    for index in (*range(table.lines[0] - 1), *range(end, len(lines))) if is_plain else ():
        line = lines[index].strip()
        is_row = _ONLY_NUMBERS.fullmatch(line) and any(map(str.isdigit, line))
        if is_row and (index >= end or _TOUCHING.search(line)):
            raise table.error(
                f"line {index + 1}, {line[:60]!r}, cannot be split into the table's columns. Print "
                "a space between the numbers"
            )


def _in_own_words(error: ValueError) -> ValueError:
    """The tables' messages are for the command line, and for files that the user can edit."""
    text = re.sub(r": (correct|fill it in,) or delete the row", "", str(error))
    text = re.sub(r"--(decimal|delimiter) ([.,])", r'\1: "\2"', text)
    text = re.sub(r"--format (inner|probes)", r"format: \1", text)
    return ValueError(re.sub(r"--(decimal|delimiter|time|format)\b", r"the key \1", text))


class Column(Reader):
    keys = ("column", "file", "take", "time", "after", "times", "unit", *_CHOICES)
    takes = (*TAKES, "series")
    default_file = PRINTED

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        for key in ("column", "time"):
            with at(key):
                if not isinstance(given.get(key, ""), str):
                    whole(f"{key}, if it is no name,", given[key], 1)
        for key in given.keys() & _CHOICES.keys():
            with at(key):
                if given[key] not in _CHOICES[key]:
                    listed = ", ".join(f'"{choice}"' for choice in _CHOICES[key])
                    raise ValueError(f"{key} must be one of {listed}, not {given[key]!r}")
        with at("after"):
            if not isinstance(given.get("after", 0), Real):
                raise ValueError(f"after must be a time, not {given['after']!r}")
        with at("times"):
            if self.times is not None and self.take != "series":
                raise ValueError("times is for take: series")

    @property
    def missing_grid(self) -> str | None:
        return "times" if self.take == "series" and self.times is None else None

    @property
    def _needs_times(self) -> bool:
        return self.take in ("mean", "series") or "after" in self.given

    def _history(self, path: Path) -> tuple[History, int]:
        """The table, and the output's column in it."""
        given, time = self.given, self.given.get("time")
        form = Format(given.get("delimiter"), given.get("decimal"), warns_of_end=False)
        kind, history = read_history(path, form, given.get("format"), time and str(time))
        table = history.table
        _refuse_lost_rows(path, table, kind == "table")
        column = table.find(str(given["column"]))
        if contradicts(header := table.names[column], self.unit):
            raise table.error(f"the column {header!r} is not in the output's unit, {self.unit}")
        return history, column

    def _clock(self, history: History, column: int) -> int | None:
        """The column of times. A guess that could be wrong is refused."""
        table = history.table
        if "time" in self.given:
            return history.clocks[0]
        clock = next((own for own in history.clocks if own != column), None)
        if clock is None and column and history.clocks and rises(table, 0):
            return 0  # The output itself was taken for the time.
        if clock and is_capital_t(table, clock):
            raise table.error(
                f"its column {table.names[clock]} may be the time or a temperature: name the "
                f"column of times, as in time: {table.names[0] or 1}"
            )
        return clock

    def _series(self, path: Path) -> tuple[np.ndarray | None, np.ndarray]:
        history, column = self._history(path)
        table = history.table
        values = table.numbers(column)  # A solver that has blown up has failed.
        if not self._needs_times:
            return None, self._without_replaced_rows(history, column, values)
        if (clock := self._clock(history, column)) is None:
            if self.take == "mean" and "after" not in self.given and len(table.names) == 1:
                return None, values
            raise table.error("no column is known to be the time: name it with the key time")
        steps = np.diff(times := table.numbers(clock))
        if np.all(steps >= 0) and 2 * np.count_nonzero(steps) > len(steps):
            return times, values  # A time that is repeated now and then marks a jump.
        time = None if clock in history.clocks else table.names[clock] or str(clock + 1)
        series = read_series([history], [str(self.given["column"])], time, None)
        return series.times, next(iter(series.signals.values()))

    def _without_replaced_rows(self, history: History, column: int, values: np.ndarray) -> Any:
        """Where the time goes back, a restart has replaced some rows, or a new stage has begun."""
        table, clocks = history.table, [own for own in history.clocks if own != column]
        if self.take not in ("max", "min", "absmax") or not clocks:
            return values
        steps = np.diff(times := table.values[:, clocks[0]])
        if not (np.any(steps < 0) and np.any(steps > 0) and np.isfinite(times).all()):
            return values
        if "time" in self.given:
            return values[unreplaced(times)]
        is_restart = is_called_time(table, clocks[0]) and times[1:][steps < 0].min() > times[0]
        if is_restart and taken(self.take, values[unreplaced(times)]) != taken(self.take, values):
            name = table.names[clocks[0]]
            raise table.error(
                f"{name} goes back, and the {self.take} lies in rows that a "
                f"restart would have replaced. To leave such rows out, give time: {name}"
            )
        return values

    def _window(self, path: Path) -> tuple[np.ndarray | None, np.ndarray]:
        times, values = self._series(path)
        if times is None or (start := self.given.get("after", times[0])) <= times[0]:
            return times, values
        if start >= times[-1]:
            raise ValueError(f"{path.name} ends at the time {times[-1]:g}, and after is {start:g}")
        later = times > start
        return np.r_[start, times[later]], np.r_[np.interp(start, times, values), values[later]]

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        try:
            times, signal = self._window(self._path(solve))
        except ValueError as error:
            raise _in_own_words(error) from None
        if self.take == "series":
            return times, signal
        if self.take == "mean" and times is not None and np.ptp(times):
            return np.trapezoid(signal, times) / np.ptp(times)
        return taken(self.take, signal)

    def remark(self, solve: Solve) -> str:
        if not self._needs_times or "time" in self.given:
            return ""
        history, column = self._history(self._path(solve))
        clock = self._clock(history, column)
        return "" if clock is None else f"its time is the column {history.table.label(clock)!r}"

    def grid(self, solve: Solve) -> np.ndarray:
        times = np.unique(self.read(solve, None)[0])
        return times if len(times) <= _MOST_TIMES else np.linspace(times[0], times[-1], _MOST_TIMES)
