"""Monitors that STAR-CCM+ has exported, with columns such as "Drag Monitor: Force (N)"."""

import re

from pyuq.reading.history import History, columns_where, last_iterations, varying, wall_clocks
from pyuq.reading.table import Table

_MARK = re.compile(r".+ monitor(: .+| \(.*\))|(physical time|iteration): \2.*")
_TIME = re.compile(r"physical time( monitor)?(:.*| \(.*\))?")
_COUNTER = re.compile(r"(iteration|time step)( monitor)?(:.*)?")


def wrote(table: Table) -> bool:
    return bool(columns_where(table, _MARK.fullmatch))


def read(table: Table) -> History:
    times, counters = (columns_where(table, name.fullmatch) for name in (_TIME, _COUNTER))
    clocks = varying(table, [*times, *counters])[:1]
    for kind in (times, [own for own in counters if table.names[own] == table.names[counters[0]]]):
        for column in kind[1:]:
            if (table.values[:, column] != table.values[:, kind[0]]).any():
                raise table.error(
                    f"its monitors have different times, in the columns {kind[0] + 1} and "
                    f"{column + 1}: export each to a file of its own"
                )
    history = History(table, clocks, [*times, *counters, *wall_clocks(table)])
    return last_iterations(history, clocks[0]) if clocks else history
