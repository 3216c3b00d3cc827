"""One run's signals, from the files of its parts, less the rows that a restart has replaced."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.reading.clock import plain
from pyuq.reading.header import bare
from pyuq.reading.history import History
from pyuq.reading.table import Table

_OVERFLOW = re.compile(r"[-+]?(1\.#)?(q?nan|inf|ind).{0,6}|\*+", re.IGNORECASE)
_SHARED_TIMES = (
    "If such rows are inner iterations, give --format inner; if they are probes in turn, "
    "--format probes"
)
Rows = np.ndarray | None  # None for all, which spares a copy


class Series(NamedTuple):
    clock: str  # where the times come from
    times: np.ndarray
    signals: dict[str, np.ndarray]


def read_series(
    parts: Sequence[History | Table], columns: Sequence[str], time: str | None, dt: float | None
) -> Series:
    """By default every column that is not a clock."""
    histories = [plain(part) if isinstance(part, Table) else part for part in parts]
    history, tables = histories[0], [own.table for own in histories]
    first = history.table
    for part in tables[1:]:
        if list(map(bare, part.names)) != list(map(bare, first.names)):
            raise part.error(f"its columns are not those of {first.path}, so they cannot be joined")
    clocks = [first.find(time)] if time else list(history.clocks)
    if not clocks and history.refusal:
        raise first.error(f"{history.refusal}. If it is a time after all, give --time 1")
    if not clocks and dt is None and len(first.names) > 1:
        raise first.error(
            "no column is called time, and the first does not increase: name the times with "
            "--time, or give their step with --dt if each row is the next time of one run"
        )
    chosen = _chosen(history, columns, clocks)

    rows: list[Rows] = [None] * len(tables)
    if clocks and dt is None:
        clock = clocks[0] if len(clocks) == 1 else _best_clock(tables, clocks)
        tables = sorted(tables, key=lambda part: part.values[0, clock])
        rows, name = _current_rows(tables, clock), first.label(clock)
        times = _gathered(tables, clock, rows)
    else:
        for table in tables if clocks else ():
            _warn_of_ignored_times(table, clocks[0])
        times = np.arange(sum(len(table.lines) for table in tables), dtype=float)
        times *= dt or 1.0
        name = "time" if dt else "row"
    rows[-1], lost = _before_overflow(tables[-1], chosen, rows[-1], times)
    signals = {first.label(column): _gathered(tables, column, rows) for column in chosen}
    return Series(name, times[: len(times) - lost], signals)


def _chosen(history: History, names: Sequence[str], clocks: Sequence[int]) -> list[int]:
    table, unwanted = history.table, {*clocks, *history.bookkeeping}
    find = table.find_all if table.offsets else lambda name: [table.find(name)]  # all its probes
    chosen = [column for name in names for column in find(name)]
    chosen = chosen or [column for column in table.numeric_columns() if column not in unwanted]
    if not chosen:
        raise table.error("it has no column of numbers to average: name one with --column")
    if not names:
        table.warn_of_unused()
    for column in (column for column in chosen if column in history.notes):
        warnings.warn(f"{table.path}: {history.notes[column]}", stacklevel=2)
    return chosen


def _gathered(parts: Sequence[Table], column: int, rows: Sequence[Rows]) -> np.ndarray:
    found = [part.numbers(column, own) for part, own in zip(parts, rows, strict=True)]
    return found[0] if len(found) == 1 else np.concatenate(found)


def unreplaced(times: np.ndarray) -> np.ndarray:
    """Whether no later row goes back to each row's time, or before it."""
    return np.append(times[:-1] < np.minimum.accumulate(times[:0:-1])[::-1], True)


def _best_clock(parts: Sequence[Table], clocks: Sequence[int]) -> int:
    """The first of those that keep most rows. A restart may reset the time and not the step."""

    def kept(clock: int) -> int:
        own = sorted((part.values[:, clock] for part in parts), key=lambda times: times[0])
        return int(unreplaced(np.concatenate(own)).sum())

    return max(clocks, key=kept)


def _current_rows(parts: Sequence[Table], clock: int) -> list[Rows]:
    times = _gathered(parts, clock, [None] * len(parts))
    if np.all(times[1:] > times[:-1]):
        return [None] * len(parts)
    if len(parts) == 1 and np.all(times[1:] < times[:-1]):
        return [np.arange(len(times))[::-1]]
    kept, ends = unreplaced(times), np.cumsum([len(part.lines) for part in parts])
    backs = np.flatnonzero(times[1:] <= times[:-1]) + 1
    part = int(np.searchsorted(ends, backs[0], "right"))
    what = f"{parts[part].place(backs[0] - ends[part])}: the time {times[backs[0]]:.10g}"
    dropped = f"{np.sum(~kept):,} of {len(kept):,} rows"
    repeats = np.count_nonzero(times[1:] == times[:-1])
    if 2 * kept.sum() <= len(kept) and 2 * repeats > len(backs):
        raise parts[part].error(
            f"{what} is written again, and most times have several rows. {_SHARED_TIMES}. If the "
            "times have only lost their last digits, write them with more"
        )
    what += f" follows {times[backs[0] - 1]:.10g}"
    if 2 * kept.sum() <= len(kept):
        raise parts[part].error(
            f"{what}, and as a restart that would replace {dropped}. Put separate runs in "
            "separate files, or sort the rows if they are those of one run"
        )
    others = f", as were {len(backs) - 1:,} later ones" if len(backs) > 1 else ""
    warnings.warn(
        f"{parts[part].path}: {what}. It was taken for a restart{others}, and later rows "
        f"replace {dropped}",
        stacklevel=2,
    )
    return [np.flatnonzero(own) for own in np.split(kept, ends[:-1])]


def _warn_of_ignored_times(table: Table, clock: int) -> None:
    times = table.values[:, clock]
    for row in np.flatnonzero(times[1:] <= times[:-1])[:1] + 1:
        warnings.warn(
            f"{table.path}: {table.place(row)}: {table.label(clock)} does not increase, but with "
            f"--dt every row counts as the next time. {_SHARED_TIMES}; after a restart, leave out "
            "--dt",
            stacklevel=2,
        )


def _before_overflow(
    table: Table, columns: Sequence[int], rows: Rows, times: np.ndarray
) -> tuple[Rows, int]:
    """The rows before a solver began to write NaN for good, and how many are left out."""
    last, lost, culprit = len(table.lines) - 1 if rows is None else rows[-1], 0, 0
    for column in columns:
        if _OVERFLOW.fullmatch(table.texts.get((last, column), "")):
            values = table.values[:, column] if rows is None else table.values[rows, column]
            lost, culprit = max((lost, culprit), (int(np.isfinite(values)[::-1].argmax()), column))
    if not lost:
        return rows, 0
    rows = np.arange(len(table.lines)) if rows is None else rows
    warnings.warn(
        f"{table.path}: {table.place(rows[-lost], culprit)}: {table.label(culprit)} is not finite "
        f"from time {times[-lost]:.10g} to the end, so the solver has blown up. Those rows were "
        "left out",
        stacklevel=2,
    )
    return rows[:-lost], lost
