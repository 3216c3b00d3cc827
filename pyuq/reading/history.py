"""A table, and what the program that wrote it means by its columns and rows."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyuq.reading.header import folded
from pyuq.reading.table import Table

# The computer's time and speed, in names as `folded` spells them. "T wall" is a temperature.
_WALL_CLOCK = re.compile(
    r"(wall|cpu|gpu) ?(clock|time)|\bclock ?time|\bwtime\b|^t ?cpu\b"
    r"|\b(exec(ution)?|elapsed|comput(e|ation|ing)|run|used|solver?|remaining) ?(clock|time)"
    r"|\btime ?(elapsed|wall|cpu|used|spent|taken|left|remaining)\b"
    r"|^(wall|cpu|elapsed)($| ?[\[(]?(m?s|sec(ond)?s?|min|h|hours?)[\])]?$)"
    r"|^(time|sec(ond)?s?|m?s) ?(per|/) ?(step|iter(ation)?|cycle)\b"
    r"|\b(ns ?/ ?day|(steps|iterations) ?(per|/) ?s(ec(ond)?)?)\b"
)


@dataclass(frozen=True)
class History:
    table: Table
    clocks: Sequence[int] = ()  # the columns that may serve as the time, best first
    bookkeeping: Sequence[int] = ()  # other columns that are no signals
    remark: str = ""  # on what was done with the rows
    notes: Mapping[int, str] = field(default_factory=dict)  # warnings for whoever uses a column
    refusal: str = ""  # why it is no time series, unless the user names a clock


def columns_where(table: Table, test: Callable[[str], object]) -> list[int]:
    """The test is given each name as `folded` spells it."""
    return [column for column, name in enumerate(table.names) if test(folded(name))]


def columns_called(table: Table, *names: str) -> list[int]:
    """In the order of the names."""
    return [column for name in names for column in columns_where(table, name.__eq__)]


def wall_clocks(table: Table) -> list[int]:
    return columns_where(table, _WALL_CLOCK.search)


def varying(table: Table, columns: Iterable[int]) -> list[int]:
    return [own for own in columns if (table.values[:, own] != table.values[0, own]).any()]


def _stretches(table: Table, clock: int) -> tuple[np.ndarray, np.ndarray]:
    """The last row of each stretch of rows with one time, and its length."""
    times = table.numbers(clock)
    ends = np.flatnonzero(np.append(times[1:] != times[:-1], True))
    return ends, np.diff(ends, prepend=-1)


def last_iterations(history: History, step: int) -> History:
    """Only a time step's last row is converged. `step` is the column that tells steps apart."""
    table = history.table
    ends, lengths = _stretches(table, step)
    if len(ends) == len(table.lines):
        return history
    if len(ends) > 1 and lengths[-1] < lengths[:-1].min():
        warnings.warn(
            f"{table.path}: the last time step, from {table.place(ends[-2] + 1)}, has fewer "
            "iterations than any other. It may be unfinished, and was left out",
            stacklevel=2,
        )
        ends = ends[:-1]
    return replace(history, table=table.take(ends), remark="the last row of each time step")


def probes(table: Table, clock: int, labels: Sequence[str], shared: Sequence[int]) -> History:
    """Rows that take turns among probes, as a column for each. `shared` columns are kept once."""
    count, (ends, lengths) = len(labels), _stretches(table, clock)
    # A restart may write the same time again, after a part of it or all.
    rows = (ends[lengths >= count, None] + np.arange(1 - count, 1)).ravel()
    ragged = np.flatnonzero(lengths % count)
    if len(ragged):
        first = ragged[0]
        what = (
            f"{table.place(ends[first] - lengths[first] + 1)}: its time has {lengths[first]} rows"
        )
        what += f" for {count} probes"
        if 10 * (len(ragged) - 1) > len(ends) or not len(rows):
            raise table.error(f"{what}, and so do others: every time needs a row for each probe")
        warnings.warn(f"{table.path}: {what}. Only whole sets of rows were kept", stacklevel=2)
    if 2 * len(rows) <= len(table.lines):
        raise table.error(f"most times have more rows than its {count} probes")
    members = [table.take(rows[probe::count]) for probe in range(count)]
    return side_by_side(members, labels, [clock, *shared], "probes")


def side_by_side(
    tables: Sequence[Table], labels: Sequence[str], shared: Sequence[int], what: str
) -> History:
    """Tables of the same times as one. The first of the `shared` columns is the clock."""
    first = tables[0]
    others = [column for column in range(len(first.names)) if column not in shared]
    places = [(0, column) for column in shared]
    places += [(member, column) for column in others for member in range(len(tables))]
    names = [first.label(column) for column in shared]
    for member, column in places[len(shared) :]:
        names.append(first.label(column) + f" ({labels[member]})" * (len(tables) > 1))
    moved = {place: index for index, place in enumerate(places)}
    texts = {
        (row, moved[member, column]): text
        for member, table in enumerate(tables)
        for (row, column), text in table.texts.items()
        if (member, column) in moved
    }
    merged = replace(
        first,
        names=names,
        values=np.array([tables[member].values[:, column] for member, column in places]).T,
        texts=texts,
        offsets=[int(tables[member].lines[0] - first.lines[0]) for member, _ in places],
    )
    remark = f"a column for each of {len(tables)} {what}" * (len(tables) > 1)
    return History(merged, [0], range(1, len(shared)), remark)


def end_to_end(tables: Sequence[Table]) -> Table:
    """Tables of the same columns as one."""
    if len(tables) == 1:
        return tables[0]
    starts = np.cumsum([0, *(len(table.lines) for table in tables)]).tolist()
    texts = {
        (start + row, column): text
        for start, table in zip(starts, tables, strict=False)
        for (row, column), text in table.texts.items()
    }
    values, lines = (
        np.concatenate(own) for own in zip(*((t.values, t.lines) for t in tables), strict=True)
    )
    return replace(tables[0], values=values, lines=lines, texts=texts)


def in_turn_or_abreast(
    tables: Sequence[Table], labels: Sequence[str], clock: int, what: str
) -> History:
    """Tables with the same times are different signals, and others are parts of one run."""
    first, times = tables[0], [table.numbers(clock) for table in tables]
    for table in tables:
        if table.names != first.names:
            raise table.error(
                f"from {table.place(0)} on it has other columns: split the file there"
            )
    if len(tables) > 1 and all(np.array_equal(own, times[0]) for own in times):
        return side_by_side(tables, labels, [clock], what)
    for table, own in zip(tables[1:], times[1:], strict=True):
        if own[0] <= times[0][0]:
            raise table.error(
                f"its {what} start over at {table.place(0)}, with other times than before: put "
                "each in a file of its own"
            )
    return History(
        end_to_end(tables), [clock], remark=f"{len(tables)} {what} in turn" * (len(tables) > 1)
    )


def last_stretch(
    tables: Sequence[Table], follows: Callable[[list[Table], Table], bool]
) -> list[Table]:
    """The last runs that continue each other, and are long enough to average."""
    stretches = [[tables[0]]]
    for table in tables[1:]:
        if table.names == stretches[-1][0].names and follows(stretches[-1], table):
            stretches[-1].append(table)
        else:
            stretches.append([table])
    long = [own for own in stretches if sum(len(table.lines) for table in own) >= 8]
    chosen = (long or stretches)[-1]
    if len(stretches) > 1:
        warnings.warn(
            f"{chosen[0].path}: only lines {chosen[0].lines[0]} to {chosen[-1].lines[-1]} were "
            "used, since the runs outside them have other columns or restart their step count",
            stacklevel=2,
        )
    return chosen
