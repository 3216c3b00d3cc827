"""Reads an output from a field on a mesh."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyuq.interface.arguments import suggest, whole
from pyuq.interface.places import at
from pyuq.meshes.blocks import GAP, blocks_of, of_highest_dimension, padded
from pyuq.meshes.mesh import Mesh
from pyuq.models.own.readers.base import TAKES, Reader, Solve
from pyuq.reading.meshes import MeshFile

# The component that x, y and z name, by the number of components. For a tensor it is the diagonal.
_AXES = {count: {"x": 1, "y": 2, "z": 3} for count in (1, 2, 3, 6)} | {9: {"x": 1, "y": 5, "z": 9}}
_SAME_PLACE = 1e-5  # of a mesh's extent, since files round coordinates to about six digits


def _von_mises(values: np.ndarray) -> np.ndarray:
    """Of nine components, or of six with the three normal ones first."""
    if values.shape[1] == 9:
        values = (values[:, [0, 4, 8, 1, 5, 2]] + values[:, [0, 4, 8, 3, 7, 6]]) / 2
    differences = values[:, :3] - values[:, [1, 2, 0]]
    return np.sqrt(np.sum(differences**2 / 2 + 3 * values[:, 3:] ** 2, axis=1))


class Field(Reader):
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
            where = " in its last step" * str(self.file).lower().endswith(".frd")
            raise ValueError(f"{self.file} has no field {name!r}{where}; {hint}")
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
        column: Any = (_AXES.get(count, {}) | {None: int(count == 1)}).get(component, component)
        if isinstance(column, str) or not 1 <= column <= count:
            words = {2: "x, y, magnitude or ", 3: "x, y, z, magnitude or "}
            choices = "x, y, z, mises or " if count in (6, 9) else words.get(count, "")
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
        blocks, kept = of_highest_dimension(blocks_of(found.points, found.cells))
        cells = padded([block.nodes for block in blocks])
        counted = field[kept if on == "cells" else np.unique(cells[cells != GAP])]
        if lacking := np.count_nonzero(~np.isfinite(counted)):
            raise ValueError(
                f"{self.given['field']} is missing or not finite on {lacking:,} of the "
                f"{len(counted):,} {on} in {self.file}. It must be written for the whole mesh"
            )
        if self.take in ("max", "min", "absmax"):
            return TAKES[self.take](counted)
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


def _has_places_of(one: Mesh, other: Mesh) -> bool:
    here, there = (np.pad(x._places, [(0, 0), (0, 3 - x.points.shape[1])]) for x in (one, other))
    room = _SAME_PLACE * np.ptp(other.points, axis=0).max()
    return here.shape == there.shape and np.allclose(here, there, rtol=0, atol=room)
