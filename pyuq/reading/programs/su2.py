"""SU2's history files, as CSV or for Tecplot. "Time(sec)" and "Time(min)" are its wall clock."""

import re

from pyuq.reading.history import History, columns_called, columns_where, last_iterations, varying
from pyuq.reading.table import Table

_COUNTERS = ("time iter", "outer iter", "inner iter")
_OLD_COUNTERS = ("iteration", "extiter")  # before version 7
_RESIDUAL = re.compile(r"(rms|bgs)\[(rho|p\]|u\])")


def wrote(table: Table) -> bool:
    seconds_last = len(table.names) - 1 in columns_called(table, "time(sec)")
    old = columns_called(table, *_OLD_COUNTERS) and (
        seconds_last or columns_called(table, "time(min)")
    )
    return bool(old or columns_called(table, *_COUNTERS) or columns_where(table, _RESIDUAL.match))


def read(table: Table) -> History:
    in_time = varying(table, columns_called(table, "cur time", "time iter", *_OLD_COUNTERS))
    counters = columns_called(table, "cur time", *_COUNTERS, *_OLD_COUNTERS)
    others = columns_where(table, re.compile(r"time ?\((sec|min)\)(\[\d+\])?|time step").fullmatch)
    clocks = in_time or varying(table, counters)[:1]
    history = History(table, clocks, [*counters, *others])
    return last_iterations(history, clocks[-1]) if clocks else history
