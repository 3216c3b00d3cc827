"""Gives the solves of a store as a table, a dataset or CSV."""

import csv
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyuq.interface.arguments import distinct, whole
from pyuq.models.layout import Layout
from pyuq.models.returned import has_fields
from pyuq.random.placed import Placement
from pyuq.sampling.streams import Stream
from pyuq.storing.access import READ_ATTEMPTS, StoreChanged, reading
from pyuq.storing.database import Database, unpacked
from pyuq.storing.opening import store_file
from pyuq.system.files import PathLike, csv_cell

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_OWN = ("id", "level", "stream", "sample", "status", "seconds", "message")
_ROWS = "each solve"  # No axis of a grid can have this name.


def _label(stream: Stream) -> str:
    if stream.points:
        number = Placement.from_text(stream.points).number
        return f"level {stream.level}, " + (f"density {number}" if number else "search")
    levels = " and ".join(map(str, stream.levels))
    kind = "joint " if stream.others else "" if stream.replicate is None else "Sobol "
    kind += "pick-freeze " * bool(stream.sets)
    replicate = "" if stream.replicate is None else f", replicate {stream.replicate}"
    return f"{kind}level{'s' * (len(stream.levels) > 1)} {levels}{replicate}"


class _Selection:
    """The solves on one level, or on all. A field's are those of one grid."""

    def __init__(self, database: Database, level: int | None) -> None:
        self.database, self.stored = database, database.levels
        if level is not None and whole("level", level, 0) not in self.stored:
            raise ValueError(f"the store has the levels {self.stored}, and none is {level}")
        levels = self.stored if level is None else [level]
        about = {k: database.about(f"level {k}") for k in levels}
        last = about[levels[-1]] if levels else {"axes": {}}
        self.layout = Layout.from_description(last)
        shared = self.layout.parts and all(one["parts"] == last["parts"] for one in about.values())
        self.levels = levels[-1:] if self.layout.is_field and not shared else levels
        self._inputs = {k: about[k]["inputs"] for k in self.levels}
        self.inputs = list(dict.fromkeys(x for names in self._inputs.values() for x in names))
        self.outputs = list(self.layout.outputs)

    def rows(self) -> Iterator[tuple[list[Any], Any]]:
        """For each solve, a list of the store's own columns and the inputs, and its outputs."""
        labels = {number: _label(stream) for number, stream in self.database.streams.items()}
        query = f"SELECT {', '.join(_OWN)}, inputs, outputs FROM solves ORDER BY id"
        unknown = [math.nan] * self.layout.size
        for *own, inputs, outputs in self.database.connection.execute(query):
            if (names := self._inputs.get(own[1])) is not None and own[2] in labels:
                own[2], own[5] = labels[own[2]], math.nan if own[5] is None else own[5]
                own[6], values = own[6] or "", dict(zip(names, unpacked(inputs), strict=True))
                own += [values.get(name, math.nan) for name in self.inputs]
                yield own, unknown if outputs is None else unpacked(outputs)


@contextmanager
def _selected(path: PathLike, level: int | None) -> Iterator[_Selection]:
    with reading(store_file(Path(path).expanduser())) as database:
        yield _Selection(database, level)


def samples(path: PathLike, *, level: int | None = None) -> "pd.DataFrame | xr.Dataset":
    """The solves in a run's `store`, or in an `OfflineModel`'s folder.

    A pandas table has a row for each, indexed by `id`: its `level`, `stream` and `sample` number,
    its `status` and `seconds`, the `message` of a failure, each input, and `value` or each named
    output. The two solves of a correction share their stream and sample.

    For a field it is an xarray Dataset with the same names, of one `level`: by default the finest.
    So it is for `Output`s of different shapes, which have a variable each. If their grids are the
    same on every level, it has all the levels. Where two outputs name different axes alike, those
    become "stress_x" and so on.
    """
    import pandas as pd

    for attempts_left in reversed(range(READ_ATTEMPTS)):
        try:
            with _selected(path, level) as found:
                layout, rows = found.layout, list(found.rows())
                run = found.database.about("run", {})
            break
        except StoreChanged:
            if not attempts_left:
                raise
    values = np.array([values for _, values in rows], float).reshape(len(rows), layout.size)
    fields = _fields(layout, values) if has_fields(layout) else {}
    axes = list(dict.fromkeys(str(axis) for field in fields.values() for axis in field.coords))
    names = distinct(distinct(_OWN, axis=axes), output=found.outputs, input=found.inputs)[
        len(_OWN) :
    ]
    renamed, names = dict(zip(axes, names, strict=False)), names[len(axes) :]
    outputs, inputs = names[: len(found.outputs)], names[len(found.outputs) :]
    table = pd.DataFrame([own for own, _ in rows], columns=[*_OWN, *inputs]).set_index("id")
    parts = dict(zip(outputs, layout.outputs.values(), strict=True))
    if not fields:
        table = pd.concat([table, pd.DataFrame(values, table.index, outputs)], axis=1)
        units = {name: part.unit for name, part in parts.items() if part.unit}
        table.attrs = run | ({"units": units} if units else {})
        return table
    dataset = table.to_xarray()
    for (name, part), field in zip(parts.items(), fields.values(), strict=True):
        own = field.rename({axis: renamed[str(axis)] for axis in field.coords} | {_ROWS: "id"})
        dataset[name] = own.assign_attrs({"units": part.unit} if part.unit else {})
    return dataset.assign_attrs(model=run["model"], seed=run["seed"], levels=found.stored)


def _fields(layout: Layout, values: np.ndarray) -> dict[str, "xr.DataArray"]:
    """Each output's values. Axes keep their names, unless two outputs' differ under one name."""
    rows = {_ROWS: np.arange(len(values))}
    fields = {
        name: part.labelled(layout.part(name, values), name, **rows).drop_vars(_ROWS)
        for name, part in layout.outputs.items()
    }

    def clashes(field: "xr.DataArray") -> bool:
        pairs = (
            (x, one.coords.get(axis, x))
            for axis, x in field.coords.items()
            for one in fields.values()
        )
        return not all(mine.variable.equals(theirs.variable) for mine, theirs in pairs)

    return {
        name: field.rename({x: f"{name}_{x}" for x in field.coords}) if clashes(field) else field
        for name, field in fields.items()
    }


def _columns(layout: Layout) -> Iterator[str]:
    """Of a CSV file: the entries of an `Output` are named as those of an input are."""
    if layout.is_field and not layout.parts:
        yield from (f"value{index}" for index in range(layout.size))
        return
    for name, part in layout.outputs.items():
        for index in np.ndindex(part.shape):
            yield f"{name}[{','.join(map(str, index))}]" if index else name


def csv_lines(path: PathLike, level: int | None) -> Iterator[str]:
    """The same, a line at a time. A field's values run along the row, last axis fastest."""
    writer = csv.writer(line := io.StringIO(), lineterminator="\n")

    def written(cells: list[Any]) -> str:
        line.seek(line.truncate(0))
        writer.writerow(map(csv_cell, cells))
        return line.getvalue()

    with _selected(path, level) as found:
        outputs = list(_columns(found.layout))
        names = distinct(_OWN, output=outputs, input=found.inputs)[len(_OWN) :]
        yield written([*_OWN, *names[len(outputs) :], *names[: len(outputs)]])
        for own, values in found.rows():
            yield written([*own, *map(float, values)])
