"""What every reader of one of a program's outputs has: its file, its keys and `take`."""

import glob
import os
from collections.abc import Callable, Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pyuq.interface.arguments import did_you_mean, suggest, whole
from pyuq.interface.places import at, check_keys
from pyuq.meshes.mesh import Mesh
from pyuq.models.own import templates
from pyuq.models.protocol import as_json
from pyuq.reading.meshes import read_mesh
from pyuq.reading.printed import read_numbers

TAKES: dict[str, Callable[[np.ndarray], Any]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "mean": np.mean,
}
SYNONYMS = {"units": "unit", "regex": "pattern", "path": "file", "log": "file", "nodes": "times"}
SYNONYMS |= {"average": "mean", "final": "last", "extreme": "absmax", "all": "series"}
SYNONYMS |= {"history": "series", "from": "after", "start": "after", "reduce": "take"}


def taken(take: str | None, values: Any) -> float:
    """One of the `TAKES`. An extreme is NaN if any value is not finite, as a mean would be."""
    if take not in (None, "last", "first") and not np.isfinite(values).all():
        return np.nan
    return TAKES[take or "last"](np.asarray(values))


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
        self.unit: str = given.get("unit", "")
        self.take: Any = given.get("take")
        with at("take"):
            if self.take not in (None, *self.takes):
                hint = suggest(SYNONYMS.get(str(self.take), self.take), self.takes)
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
            close = did_you_mean(moved[0] if moved else name, others)
            raise ValueError(f"it wrote no {name}" + (f"; {close}" if close else ""))
        return found[0]

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        """A number, a field on `mesh`, or (times, values). A `ValueError` says what is wrong."""
        return read_numbers(self._path(solve), 1, last_line=False)[0]

    def remark(self, solve: Solve) -> str:
        """For `check`: what was guessed in reading this solve."""
        return ""

    def grid(self, solve: Solve) -> Any:
        """The `missing_grid`, from a solve's folder."""
        raise NotImplementedError
