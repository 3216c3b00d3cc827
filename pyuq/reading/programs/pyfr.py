"""The files of PyFR's sampler: t, a probe's place and its values, in a row for each in turn."""

import numpy as np

from pyuq.reading.history import History, columns_called, probes
from pyuq.reading.table import Table

_SAMPLED = 20_000  # rows


def wrote(table: Table) -> bool:
    """A path in space has columns of these names too, but never comes back to one place."""
    named = len(columns_called(table, "t", "x", "y")) == 3
    if not named or len(table.names) <= len(axes := _axes(table)) + 1:
        return False
    places = table.values[:_SAMPLED, axes]
    count = _count(table)
    return len(places) >= 2 * count and np.mean(places[count:] == places[:-count]) > 0.99


def read(table: Table) -> History:
    if len(columns_called(table, "t", "x", "y")) != 3:
        raise table.error("it lacks the columns t, x and y of PyFR's sampler")
    axes, count = _axes(table), _count(table)
    labels = [", ".join(f"{x:.6g}" for x in place) for place in table.values[:count, axes]]
    history = probes(table, columns_called(table, "t")[0], labels, axes)
    places = history.table.values[:, 1 : len(axes) + 1]
    for row in np.flatnonzero((places != places[0]).any(axis=1))[:1]:
        raise table.error(
            f"{history.table.place(row)}: the probes have moved: split the file there"
        )
    return history


def _axes(table: Table) -> list[int]:
    return columns_called(table, "x", "y", "z")


def _count(table: Table) -> int:
    """Of the rows of the first time."""
    times = table.values[:_SAMPLED, columns_called(table, "t")[0]]
    return int(np.argmax(times != times[0])) or len(times)
