"""Which column is the time, in a table that no program has marked as its own."""

import re
from collections import Counter

import numpy as np

from pyuq.reading.header import bare, name_and_unit
from pyuq.reading.history import History, last_iterations, probes, wall_clocks
from pyuq.reading.table import Table

_TIMES = ("time", "flow time", "physical time", "simulation time", "cur time", "time s", "t")
_COUNTERS = ("step", "time step", "timestep", "iteration", "iter", "time iter", "index")
_OTHER_COUNTERS = re.compile(  # such as "Step Nr.", "nstep", "MD step" and "cycle"
    r"(n|i|md|num|time)? ?(step|iter(ation)?|it|ts|cyc(le)?|frame|increment)s?"
    r"( ?(nr|no|num|number|count|id|#))?\.?"
)
_SAMPLED = 100_000  # rows
_USUAL = 0.8  # the share of rows that must follow a rule; restarts break it in the others


def plain(table: Table) -> History:
    """A row for each time."""
    counters = [column for column in range(len(table.names)) if _counts_rows(table, column)]
    walls = wall_clocks(table)
    clock = _find_clock(table, counters, walls)
    clocks = [] if clock is None else [clock]
    others = [own for own in table.numeric_columns() if own not in (*clocks, *counters, *walls)]
    # A counter of an unknown name gives itself away by its values, unless it is all there is.
    even = [column for column in others if _counts_evenly(table, column)]
    return History(table, clocks, [*counters, *walls, *(even if even != others else ())])


def with_inner_iterations(history: History) -> History:
    """Several rows for each time, of which the last counts."""
    return last_iterations(history, _needed(history))


def with_probes(history: History) -> History:
    """A row for each probe at each time, always in one order."""
    table, clock = history.table, _needed(history)
    times = table.numbers(clock)[:_SAMPLED]
    lengths = np.diff(np.flatnonzero(np.r_[True, times[1:] != times[:-1], True]))
    count = Counter(lengths.tolist()).most_common(1)[0][0]
    shared = [column for column in history.bookkeeping if column != clock]
    return probes(table, clock, [f"probe {index + 1}" for index in range(count)], shared)


def _needed(history: History) -> int:
    if not history.clocks:
        raise history.table.error("no column is called time: name the times with --time")
    return history.clocks[0]


def is_called_time(table: Table, column: int) -> bool:
    """Whether its name is that of a time, or of a counter of steps."""
    return bare(table.names[column]) in (*_TIMES, *_COUNTERS) and not is_capital_t(table, column)


def is_capital_t(table: Table, column: int) -> bool:
    """Such a column may be a time or a temperature, unless its unit is seconds."""
    name, unit = name_and_unit(table.names[column])
    return name == "T" and not re.fullmatch(r"[munp]?s(ec)?", unit)


def rises(table: Table, column: int) -> bool:
    """Whether a column increases, apart from restarts. It may stand still for a few rows."""
    steps = np.diff(table.values[:_SAMPLED, column])
    ups, others = int(np.sum(steps > 0)), int(np.sum(~(steps >= 0)))
    return bool(ups > _USUAL * len(steps) or ups > max(20 * others, 6))


def _counts_rows(table: Table, column: int) -> bool:
    name = bare(table.names[column])
    unnamed_index = column == 0 and not name and any(table.names)
    named = name in _COUNTERS or _OTHER_COUNTERS.fullmatch(name)
    return bool(named or unnamed_index) and rises(table, column)


def _counts_evenly(table: Table, column: int) -> bool:
    """Whether a column goes up by the same whole number in every row."""
    steps = np.diff(table.values[:_SAMPLED, column])
    return bool(len(steps) and steps[0] >= 1 and steps[0].is_integer() and all(steps == steps[0]))


def _find_clock(table: Table, counters: list[int], walls: list[int]) -> int | None:
    names = ["" if own in walls else bare(name) for own, name in enumerate(table.names)]
    if any(name_and_unit(name)[0] == "t" for name in table.names):  # Then T is no time.
        names = ["" if is_capital_t(table, own) else name for own, name in enumerate(names)]
    for name in (*_TIMES, *_COUNTERS):
        for column in (column for column, own in enumerate(names) if own == name):
            # T may be a temperature, and a time step may be its length.
            if name in _TIMES[:-1] or (name == "t" and column == 0) or rises(table, column):
                return column
    numeric = [column for column in table.numeric_columns() if column not in walls]
    named = [column for column in counters if names[column]]
    leading = [column for column in numeric[:2] if column in named or column not in counters]
    if len(numeric) > 1 and leading and rises(table, leading[0]):
        return leading[0]
    return named[0] if named else None
