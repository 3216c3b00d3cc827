"""Reads each of a program's outputs from the files that a solve has left in its folder."""

import glob
import os
import re
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pyuq.interface.arguments import suggest, whole
from pyuq.interface.places import at, check_keys
from pyuq.meshes.blocks import GAP, blocks_of, padded
from pyuq.meshes.mesh import Mesh
from pyuq.models.own import templates
from pyuq.models.own.checks import USER_ERRORS, check_callable, explained
from pyuq.models.own.process import PRINTED
from pyuq.models.protocol import as_json
from pyuq.reading import scraping
from pyuq.reading.formats import read_history
from pyuq.reading.meshes import MeshFile, read_mesh
from pyuq.reading.numbers import is_number
from pyuq.reading.printed import read_numbers
from pyuq.reading.series import read_series
from pyuq.reading.table import Table

_TAKES: dict[str, Callable[[np.ndarray], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "mean": np.mean,
}
_SYNONYMS = {"units": "unit", "regex": "pattern", "path": "file", "log": "file", "nodes": "times"}
_SYNONYMS |= {"average": "mean", "final": "last", "extreme": "absmax", "all": "series"}
_SYNONYMS |= {"history": "series", "from": "after", "start": "after", "reduce": "take"}
_MOST_TIMES = 1001  # that a series takes from a solve; a longer one is thinned evenly
_SAME_PLACE = 1e-5  # of a mesh's extent, since files round coordinates to about six digits


def inside(name: str, path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ValueError(f"{name} must be a file's name, not {path!r}")
    if Path(path).is_absolute() or ".." in Path(path).parts:
        raise ValueError(
            f"{name} must be a path inside the sample's folder, so that each has its own"
        )
    return os.fspath(path)


def _times(given: Any) -> np.ndarray:
    if isinstance(given, Mapping):
        check_keys(given, ("from", "to", "count"), "times", {"start": "from", "stop": "to"})
        if len(given) < 3 or not all(isinstance(value, Real) for value in given.values()):
            raise ValueError("times needs three numbers, as in {from: 0, to: 2.5, count: 101}")
        given = np.linspace(given["from"], given["to"], whole("count", given["count"], 2, 10**6))
    times = np.asarray(given)
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not np.all(np.diff(times) > 0):
        raise ValueError(
            "times must list rising numbers, or be like {from: 0, to: 2.5, count: 101}"
        )
    if len(times) < 2:
        raise ValueError("times must list at least two")
    return times.astype(float)


class Solve:
    """A solve's folder and values. A mesh file that holds several outputs is read once."""

    def __init__(self, folder: Path, values: templates.Values) -> None:
        self.folder, self.values, self.mesh_file = folder, values, cache(read_mesh)


class Reader:
    """With no `file`, the output is among the numbers that the program prints last."""

    keys: ClassVar[tuple[str, ...]] = ("file", "unit")
    takes: ClassVar[tuple[str, ...]] = ()
    default_file: ClassVar[str | None] = None

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        for key in ("unit", "label", "pattern", "field", "take"):
            with at(key):
                if not isinstance(given.get(key, ""), str):
                    raise ValueError(f"{key} must be text, not {given[key]!r}: put it in quotes")
        with at("file"):
            self.file = inside("file", given["file"]) if "file" in given else self.default_file
        self.take: Any = given.get("take")
        with at("take"):
            if self.take not in (None, *self.takes):
                hint = suggest(_SYNONYMS.get(str(self.take), self.take), self.takes)
                raise ValueError(f"take cannot be {self.take!r} here; {hint}")
        with at("times"):
            self.times = _times(given["times"]) if "times" in given else None
        with at("on"):
            if given.get("on") not in (None, "nodes", "cells"):
                raise ValueError(f"on must be nodes or cells, not {given['on']!r}")

    @property
    def is_printed(self) -> bool:
        return self.given.keys() <= {"unit"}

    @property
    def missing_grid(self) -> str | None:
        """The kind of grid, "times" or "mesh", that only a solve can show."""
        return None

    @property
    def mesh_file(self) -> str | None:
        """The name of the user's file with each level's mesh, which may have placeholders."""
        given = self.given.get("mesh")
        return os.fspath(given) if isinstance(given, str | os.PathLike) else None

    def described(self) -> dict[str, Any]:
        """What a store or a checkpoint must share. They compare the grids by themselves."""
        return as_json({k: x for k, x in self.given.items() if k not in ("unit", "times", "mesh")})

    def files(self, solve: Solve) -> list[Path]:
        """Those that fit the name, in which * stands for any text."""
        if not self.file:
            return []
        folder, values = solve.folder, solve.values
        name = inside("file", templates.filled(self.file, values, "file"))
        pattern = "*".join(map(glob.escape, name.split("*")))
        found = (folder / own for own in sorted(glob.glob(pattern, root_dir=folder)))  # noqa: PTH207
        return list({path.resolve(): path for path in found if path.is_file()}.values())

    def _path(self, solve: Solve) -> Path:
        found, folder, values = self.files(solve), solve.folder, solve.values
        if len(found) > 1:
            names = ", ".join(str(path.relative_to(folder)) for path in found[:3])
            raise ValueError(f"{len(found)} files fit {self.file}, such as {names}: name one")
        if not found:
            name = templates.filled(self.file or "", values, "file")
            others = [str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()]
            moved = [other for other in others if Path(other).name == Path(name).name]
            hint = suggest(moved[0] if moved else name, others)
            raise ValueError(f"it wrote no {name}" + f"; {hint}" * hint.startswith("did"))
        return found[0]

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        """A number, a field on `mesh`, or (times, values). A `ValueError` says what is wrong."""
        return read_numbers(self._path(solve), 1, last_line=False)[0]

    def grid(self, solve: Solve) -> Any:
        """The `missing_grid`, from a solve's folder."""
        raise NotImplementedError


def _refuse_unfinished(path: Path, table: Table) -> None:
    """A table's reader only warns of a last row that was cut short, and leaves it out."""
    if table.unit == "line" and path.suffix not in (".gz", ".bz2", ".xz"):
        lines = scraping.read_log(path).split("\n")
        is_row = is_number(re.split(r"[\s,;|]", lines[-1].strip())[0])
        if is_row and len(lines) > table.lines[-1] + max(table.offsets or [0]):
            raise table.error(f"line {len(lines)}, its last, is cut short")


class _Column(Reader):
    keys = ("column", "file", "take", "time", "after", "times", "unit")
    takes = (*_TAKES, "series")
    default_file = PRINTED

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        for key in ("column", "time"):
            with at(key):
                if not isinstance(given.get(key, ""), str):
                    whole(f"{key}, if it is no name,", given[key], 1)
        with at("after"):
            if not isinstance(given.get("after", 0), Real):
                raise ValueError(f"after must be a time, not {given['after']!r}")
        with at("times"):
            if self.times is not None and self.take != "series":
                raise ValueError("times is for take: series")

    @property
    def missing_grid(self) -> str | None:
        return "times" if self.take == "series" and self.times is None else None

    def _series(self, path: Path) -> tuple[np.ndarray | None, np.ndarray]:
        time = self.given.get("time")
        time = None if time is None else str(time)
        history = read_history(path, time=time)[1]
        table = history.table
        _refuse_unfinished(path, table)
        column = table.find(str(self.given["column"]))
        values = table.numbers(column)  # A solver that has blown up has failed.
        clocks = [clock for clock in history.clocks if time or clock != column]
        if self.take not in ("mean", "series") and "after" not in self.given:
            return None, values
        if not clocks:
            if self.take == "mean" and "after" not in self.given and len(table.names) == 1:
                return None, values
            raise table.error("no column is known to be the time: name it with time")
        steps = np.diff(times := table.numbers(clocks[0]))
        if np.all(steps >= 0) and 2 * np.count_nonzero(steps) > len(steps):
            return times, values  # A time that is repeated now and then marks a jump.
        series = read_series([history], [str(self.given["column"])], time, None)
        return series.times, next(iter(series.signals.values()))

    def _window(self, path: Path) -> tuple[np.ndarray | None, np.ndarray]:
        times, values = self._series(path)
        if times is None or (start := self.given.get("after", times[0])) <= times[0]:
            return times, values
        if start >= times[-1]:
            raise ValueError(f"{path.name} ends at the time {times[-1]:g}, and after is {start:g}")
        later = times > start
        return np.r_[start, times[later]], np.r_[np.interp(start, times, values), values[later]]

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        times, signal = self._window(self._path(solve))
        if self.take == "series":
            return times, signal
        if self.take == "mean" and times is not None and np.ptp(times):
            return np.trapezoid(signal, times) / np.ptp(times)
        return _TAKES[self.take or "last"](signal)

    def grid(self, solve: Solve) -> np.ndarray:
        times = np.unique(self.read(solve, None)[0])
        return times if len(times) <= _MOST_TIMES else np.linspace(times[0], times[-1], _MOST_TIMES)


class _Label(Reader):
    keys = ("label", "file", "take", "unit")
    takes = tuple(_TAKES)
    default_file = PRINTED

    def _found(self, text: str) -> list[float]:
        return scraping.labelled_values(text, self.given["label"])

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        path = self._path(solve)
        try:
            return _TAKES[self.take or "last"](np.array(self._found(scraping.read_log(path))))
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None


class _Pattern(_Label):
    keys = ("pattern", "file", "take", "unit")

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        with at("pattern"):
            self._pattern = scraping.compiled(given["pattern"])

    def _found(self, text: str) -> list[float]:
        return scraping.matched_values(text, self._pattern)


def _von_mises(values: np.ndarray) -> np.ndarray:
    """Of nine components, or of six with the three normal ones first."""
    if values.shape[1] == 9:
        values = (values[:, [0, 4, 8, 1, 5, 2]] + values[:, [0, 4, 8, 3, 7, 6]]) / 2
    differences = values[:, :3] - values[:, [1, 2, 0]]
    return np.sqrt(np.sum(differences**2 / 2 + 3 * values[:, 3:] ** 2, axis=1))


class _Field(Reader):
    keys = ("field", "file", "component", "on", "mesh", "take", "unit")
    takes = ("max", "min", "absmax", "mean")

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        if not self.file:
            raise ValueError("a field needs the file that holds it, as in file: result.vtu")
        if self.take and "mesh" in given:
            raise ValueError("take makes one number of the field, so it needs no mesh")
        component = given.get("component", "x")
        with at("component"):
            if component not in (words := ("x", "y", "z", "magnitude", "mises")):
                if isinstance(component, str):
                    raise ValueError(f"no component is {component!r}; {suggest(component, words)}")
                whole("component, if it is no word,", component, 1)

    @property
    def missing_grid(self) -> str | None:
        return None if self.take or "mesh" in self.given else "mesh"

    def _on(self, found: MeshFile, wanted: str | None) -> Any:
        name, held = self.given["field"], {"nodes": found.on_nodes, "cells": found.on_cells}
        places = [on for on in held if name in held[on]]
        if not places:
            hint = suggest(name, [*found.on_nodes, *found.on_cells] or ["none"])
            raise ValueError(f"{self.file} has no field {name!r}; {hint}")
        if wanted not in (None, *places):
            raise ValueError(f"{self.file} has {name} on its {places[0]}: give on: {places[0]}")
        if not wanted and len(places) > 1:
            raise ValueError(f"{self.file} has {name} twice: give on: nodes or on: cells")
        return wanted or places[0]

    def _scalar(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, float).reshape(len(values), -1)
        component, count = self.given.get("component"), values.shape[1]
        if component == "magnitude" and count <= 3:
            return np.linalg.norm(values, axis=1)
        if component == "mises" and count in (6, 9):
            return _von_mises(values)
        column: Any = {None: int(count == 1), "x": 1, "y": 2, "z": 3}.get(component, component)
        if isinstance(column, str) or not 1 <= column <= count:
            words = {2: "x, y, magnitude or ", 3: "x, y, z, magnitude or "}
            choices = "mises or " if count in (6, 9) else words.get(count, "")
            raise ValueError(
                f"{self.given['field']} has {count} components, so component must be {choices}a "
                f"number from 1 to {count}"
            )
        return values.take(int(column) - 1, axis=1)

    def grid(self, solve: Solve) -> Mesh:
        found = solve.mesh_file(self._path(solve))
        return Mesh(found.points, found.cells, on=self._on(found, self.given.get("on")))

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        found = solve.mesh_file(self._path(solve))
        on = self._on(found, mesh.on if mesh else self.given.get("on"))
        field = self._scalar(
            (found.on_nodes if on == "nodes" else found.on_cells)[self.given["field"]]
        )
        cells, kept = _of_highest_dimension(found)
        if self.take in ("max", "min", "absmax"):
            return _TAKES[self.take](field[kept if on == "cells" else cells[cells != GAP]])
        # The nodes may have moved, as they do if the geometry is random.
        if not (
            mesh and len(found.points) == len(mesh.points) and np.array_equal(cells, mesh.cells)
        ):
            own = Mesh(found.points, found.cells, on=on)
            if mesh and not _has_places_of(own, mesh):
                raise ValueError(
                    f"{self.file} has a {own!r}, which is not the level's {mesh!r} or is numbered "
                    "otherwise. A level's solves must share their cells. For a mesh that changes, "
                    "use take, or a function that interpolates to a fixed mesh"
                )
            mesh = mesh or own
        if on == "cells":
            field = field[kept]
        if self.take == "mean":
            used = mesh._weights > 0
            return np.average(field[used], weights=mesh._integral_weights[used])
        return np.where((mesh._weights > 0) | np.isfinite(field), field, 0)


def _of_highest_dimension(found: MeshFile) -> tuple[np.ndarray, np.ndarray]:
    """Those cells, and whether each of the file's is among them."""
    blocks = blocks_of(found.points, found.cells)
    highest = max(block.dimension for block in blocks)
    kept = [np.full(len(block.nodes), block.dimension == highest) for block in blocks]
    return padded([x.nodes for x in blocks if x.dimension == highest]), np.concatenate(kept)


def _has_places_of(one: Mesh, other: Mesh) -> bool:
    here, there = (np.pad(x._places, [(0, 0), (0, 3 - x.points.shape[1])]) for x in (one, other))
    room = _SAME_PLACE * np.ptp(other.points, axis=0).max()
    return here.shape == there.shape and np.allclose(here, there, rtol=0, atol=room)


class _Function(Reader):
    keys = ("function", "file", "times", "mesh", "on", "unit")

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        with at("function"):
            check_callable(given["function"], "folder")
        if "times" in given and "mesh" in given:
            raise ValueError("give times for a series or mesh for a field, and not both")

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        if self.file:
            self._path(solve)
        try:
            return self.given["function"](solve.folder)
        except USER_ERRORS as error:
            raise ValueError(f"its function raised {explained(error)}") from error


_KINDS = {kind.keys[0]: kind for kind in (_Column, _Label, _Pattern, _Field, _Function)}


def reader_of(given: Any) -> Reader:
    """From a function of the folder, or from a mapping such as {"file": ..., "column": ...}."""
    given = {"function": given} if callable(given) else given
    every = dict.fromkeys(key for kind in (Reader, *_KINDS.values()) for key in kind.keys)
    check_keys(given, every, "an output", _SYNONYMS)
    named = [name for name in _KINDS if name in given]
    if len(named) > 1:
        raise ValueError(
            f"an output is read in one way, so give {named[0]} or {named[1]}, not both"
        )
    kind = _KINDS[named[0]] if named else Reader
    for key in (key for key in given if key not in kind.keys):
        fitting = " or ".join(name for name in _KINDS if key in _KINDS[name].keys)
        with at(key):
            raise ValueError(f"{key} is for an output that has a {fitting}")
    return kind(given)
