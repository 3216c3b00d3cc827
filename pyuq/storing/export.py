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
from pyuq.meshes.mesh import Mesh
from pyuq.models.layout import Layout
from pyuq.sampling.streams import Stream
from pyuq.storing.access import READ_ATTEMPTS, StoreChanged, reading
from pyuq.storing.database import Database, unpacked
from pyuq.storing.opening import OFFLINE_STORE
from pyuq.system.files import PathLike, inert

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_OWN = ("id", "level", "stream", "sample", "status", "seconds", "message")


def _label(stream: Stream) -> str:
    levels = " and ".join(map(str, stream.levels))
    kind = "joint " if stream.others else "" if stream.replicate is None else "Sobol "
    replicate = "" if stream.replicate is None else f", replicate {stream.replicate}"
    return f"{kind}level{'s' * (len(stream.levels) > 1)} {levels}{replicate}"


def _layout(description: dict[str, Any]) -> Layout:
    """Only its labels are right, because a store does not keep a grid's weights."""
    axes = {name: np.array(values) for name, values in description["axes"].items()}
    if "points" in description:
        parts = description["points"], description["cells"]
        return Layout.on(Mesh._saved(*parts, on="nodes" if "node" in axes else "cells"))
    return Layout(axes, np.ones([len(values) for values in axes.values()]))


class _Selection:
    """The solves on one level, or on all. A field's are always those of one level."""

    def __init__(self, database: Database, level: int | None) -> None:
        self.database, self.stored = database, database.levels
        if level is not None and whole("level", level, 0) not in self.stored:
            raise ValueError(f"the store has the levels {self.stored}, and none is {level}")
        levels = self.stored if level is None else [level]
        last = database.about(f"level {levels[-1]}") if levels else {"axes": {}}
        self.layout = _layout(last)
        self.levels = levels[-1:] if self.layout.is_field else levels
        self._inputs = {k: database.about(f"level {k}")["inputs"] for k in self.levels}
        self.inputs = list(dict.fromkeys(x for names in self._inputs.values() for x in names))
        names = self.layout.coordinates.get("output", np.array(["value"]))
        self.outputs: list[str] = names.tolist()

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
    file = Path(path).expanduser()
    with reading(file / OFFLINE_STORE if file.is_dir() else file) as database:
        yield _Selection(database, level)


def samples(path: PathLike, *, level: int | None = None) -> "pd.DataFrame | xr.Dataset":
    """The solves in a run's `store`, or in an `OfflineModel`'s folder.

    A pandas table has a row for each, indexed by `id`: its `level`, `stream` and `sample` number,
    its `status` and `seconds`, the `message` of a failure, each input, and `value` or each named
    output. The two solves of a correction share their stream and sample.

    For a field it is an xarray Dataset with the same names, of one `level`: by default the finest.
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
    axes = [*layout.coordinates, *(layout.places if layout.mesh else ())] if layout.is_field else []
    names = distinct([*axes, *_OWN], output=found.outputs, input=found.inputs)[len(axes) :]
    outputs = names[len(_OWN) :][: len(found.outputs)]
    table = pd.DataFrame([own for own, _ in rows], columns=[x for x in names if x not in outputs])
    table = table.set_index("id")
    values = np.array([values for _, values in rows], float).reshape(len(rows), layout.size)
    if not layout.is_field:
        table = pd.concat([table, pd.DataFrame(values, table.index, outputs)], axis=1)
        table.attrs = run
        return table
    dataset = table.to_xarray()
    shaped = values.reshape(len(rows), *layout.shape)
    dataset["value"] = layout.labelled(shaped, "value", id=table.index.to_numpy())
    return dataset.assign_attrs(model=run["model"], seed=run["seed"], levels=found.stored)


def csv_lines(path: PathLike, level: int | None) -> Iterator[str]:
    """The same, a line at a time. A field's values run along the row, last axis fastest."""
    writer = csv.writer(line := io.StringIO(), lineterminator="\n")

    def written(cells: list[Any]) -> str:
        line.seek(line.truncate(0))
        writer.writerow(inert(x) if isinstance(x, str) else x if x == x else "" for x in cells)
        return line.getvalue()

    with _selected(path, level) as found:
        outputs = found.outputs
        if found.layout.is_field:
            outputs = [f"value{index}" for index in range(found.layout.size)]
        names = distinct(_OWN, output=outputs, input=found.inputs)[len(_OWN) :]
        yield written([*_OWN, *names[len(outputs) :], *names[: len(outputs)]])
        for own, values in found.rows():
            yield written([*own, *map(float, values)])
