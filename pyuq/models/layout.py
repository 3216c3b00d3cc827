"""The shape of a model's output on one level, and the norm that goes with it."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Layout:
    """`coordinates` label each axis in order. The squared norm of v is Σ `weights` v².

    With `everywhere` it is the largest v² instead, so that a tolerance holds at every point. A
    layout with `parts` holds outputs of different shapes, flattened one after the other.
    """

    coordinates: Mapping[str, np.ndarray]
    weights: np.ndarray
    mesh: Mesh | None = None
    edges: tuple[np.ndarray, ...] = ()  # of a tensor grid's cells. A grid of nodes has none.
    unit: str = ""
    everywhere: bool = False
    parts: Mapping[str, "Layout"] = field(default_factory=dict)

    @classmethod
    def scalar(cls) -> "Layout":
        return cls({}, np.ones(()))

    @classmethod
    def vector(cls, names: Sequence[str]) -> "Layout":
        return cls({"output": np.array(names)}, np.ones(len(names)))

    @classmethod
    def cells(cls, **edges: np.ndarray) -> "Layout":
        """A field of averages over the cells of a tensor grid, given each axis's cell edges."""
        weights = np.ones(())
        for axis in edges.values():
            weights = np.multiply.outer(weights, np.diff(axis))
        centres = {name: (axis[1:] + axis[:-1]) / 2 for name, axis in edges.items()}
        return cls(centres, weights, edges=tuple(edges.values()))

    @classmethod
    def nodes(cls, **axes: np.ndarray) -> "Layout":
        """A field of values at the nodes of a tensor grid, with the trapezoidal rule's weights."""
        halves = {name: np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]] for name, x in axes.items()}
        return cls(axes, cls.cells(**halves).weights)

    @classmethod
    def mixed(cls, parts: Mapping[str, "Layout"]) -> "Layout":
        size = sum(part.size for part in parts.values())
        return cls({"entry": np.arange(size)}, np.ones(size), parts=dict(parts))

    @classmethod
    def on(cls, mesh: Mesh) -> "Layout":
        weights = mesh._weights
        return cls({mesh.on.removesuffix("s"): np.arange(len(weights))}, weights, mesh)

    @property
    def places(self) -> dict[str, np.ndarray]:
        """Each of a field's coordinates in space, in the field's shape."""
        if self.mesh:
            return dict(zip("xyz", self.mesh._places.T, strict=False))
        grids = np.meshgrid(*self.coordinates.values(), indexing="ij")
        return dict(zip(self.coordinates, grids, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape

    @property
    def size(self) -> int:
        return self.weights.size

    @property
    def names(self) -> list[str]:
        """Of the named outputs. A scalar and a field have none."""
        return self.coordinates["output"].tolist() if "output" in self.coordinates else []

    @property
    def is_field(self) -> bool:
        return bool(self.coordinates) and "output" not in self.coordinates

    @property
    def interpolates(self) -> bool:
        """Whether a finer grid mixes its values, and does not copy them."""
        if self.parts:
            return any(part.interpolates for part in self.parts.values())
        return self.mesh.on == "nodes" if self.mesh else self.is_field and not self.edges

    @cached_property
    def outputs(self) -> dict[str, "Layout"]:
        """Each output by its name. The only output of a model is called "value"."""
        if self.names:
            return dict.fromkeys(self.names, Layout.scalar())
        return dict(self.parts) or {"value": self}

    @cached_property
    def _ends(self) -> dict[str, int]:
        sizes = (part.size for part in self.outputs.values())
        return dict(zip(self.outputs, accumulate(sizes), strict=True))

    def part(self, name: str, values: np.ndarray) -> np.ndarray:
        """One output's share of `values`, which have a row for each sample, in its own shape."""
        own, end = self.outputs[name], self._ends[name]
        flat = values.reshape(len(values), self.size)
        return flat[:, end - own.size : end].reshape(len(flat), *own.shape)

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: self.part(name, values) for name in self.outputs}

    def norm(self, values: np.ndarray) -> float:
        if self.everywhere:
            return float(np.max(np.abs(values)))
        return math.sqrt(np.sum(self.weights * values**2))

    def labelled(self, values: ArrayLike, name: str, **leading: np.ndarray) -> Any:
        """A float, or a DataArray whose axes are `leading` and then the output's."""
        coordinates = {**leading, **self.coordinates}
        if not coordinates:
            return float(np.asarray(values))
        import xarray as xr

        axes = list(coordinates)
        places = {x: (axes[-1], at) for x, at in self.places.items()} if self.mesh else {}
        return xr.DataArray(np.array(values), coordinates | places, axes, name=name)

    def described(self) -> dict[str, Any]:
        """In JSON's types, for `from_description`."""
        if self.parts:
            return {"axes": {}, "parts": {k: part.described() for k, part in self.parts.items()}}
        found: dict[str, Any] = {"axes": {k: at.tolist() for k, at in self.coordinates.items()}}
        if self.mesh:
            found |= {"points": self.mesh.points.tolist(), "cells": self.mesh.cells.tolist()}
            found |= {"types": self.mesh._types} if self.mesh._types else {}
        edges = [axis.tolist() for axis in self.edges]
        others = {"edges": edges, "unit": self.unit, "everywhere": self.everywhere}
        return found | {name: value for name, value in others.items() if value}

    @classmethod
    def from_description(cls, given: Mapping[str, Any]) -> "Layout":
        """Release 0.2.0 did not save edges, so its cells are taken for nodes at their centres."""
        axes = {name: np.array(values) for name, values in given["axes"].items()}
        if "parts" in given:
            return cls.mixed({k: cls.from_description(x) for k, x in given["parts"].items()})
        if "points" in given:
            on = "nodes" if "node" in axes else "cells"
            types = given.get("types", ())
            layout = cls.on(Mesh._saved(given["points"], given["cells"], on=on, types=types))
        elif "edges" in given:
            layout = cls.cells(**dict(zip(axes, map(np.array, given["edges"]), strict=True)))
        elif "output" in axes:
            layout = cls.vector(axes["output"].tolist())
        else:
            layout = cls.nodes(**axes)
        return replace(layout, unit=given.get("unit", ""), everywhere="everywhere" in given)

    def test_weights(self, psi: Callable[..., ArrayLike] | None) -> np.ndarray:
        """The w for which ⟨ψ, v⟩ is Σ w v. `psi` takes the coordinates, or is None for 1."""
        weights = self.mesh._integral_weights if self.mesh else self.weights
        if psi is None:
            return weights
        if not (callable(psi) and self.is_field):
            raise ValueError("psi must be a function of the coordinates, and the output a field")
        places = list(self.places.values())
        if self.mesh and self.mesh._is_planar and not _takes(psi, len(places)):
            places = places[:2]  # A flat mesh from a file has z = 0 too.
        values = np.asarray(psi(*places), float)
        if values.shape not in ((), self.shape) or not np.isfinite(values).all():
            raise ValueError(f"psi must return finite values in its arguments' shape, {self.shape}")
        return weights * values

    def transfer(self, source: "Layout") -> Callable[[np.ndarray], np.ndarray]:
        """What takes values of shape (n, *source.shape) to this layout."""
        if not (self.mesh or source.mesh):
            return self.spread
        if not (self.mesh and source.mesh and self.mesh.on == source.mesh.on):
            raise ValueError("both fields must be on meshes, and both on nodes or both on cells")
        if self.mesh is source.mesh:
            return np.asarray
        return partial(_applied, self.mesh._transfer(source.mesh))

    def refinement(self, coarse: "Layout") -> Callable[[np.ndarray], np.ndarray]:
        """As `transfer`, from a coarser level of the same model. The grids need not be nested."""
        if self.parts:
            each = [part.refinement(coarse.parts[name]) for name, part in self.parts.items()]
            return partial(_by_part, coarse, each)
        if self.mesh:
            return self.transfer(coarse)
        return partial(_on_tensor_grid, coarse, self) if self.is_field else np.asarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Copy each cell of `values`, shape (n, ...), into those that it covers on this grid."""
        coarse = values.shape[1:]
        if len(coarse) != len(self.shape) or any(map(int.__mod__, self.shape, coarse)):
            raise ValueError(f"outputs of shape {coarse} do not split into shape {self.shape}")
        for axis, length in enumerate(self.shape, start=1):
            if length != values.shape[axis]:
                values = np.repeat(values, length // values.shape[axis], axis=axis)
        return values


def _takes(function: Callable, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _applied(matrix: Any, values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((matrix @ values.T).T)


def _by_part(coarse: Layout, each: Sequence[Callable], values: np.ndarray) -> np.ndarray:
    pairs = zip(each, coarse.split(values).values(), strict=True)
    return np.hstack([refine(part).reshape(len(values), -1) for refine, part in pairs])


def _on_tensor_grid(coarse: Layout, fine: Layout, values: np.ndarray) -> np.ndarray:
    """A fine cell takes the coarse cell that its centre lies in. Nodes are interpolated."""
    pairs = zip(coarse.edges or coarse.coordinates.values(), fine.coordinates.values(), strict=True)
    for axis, (given, at) in enumerate(pairs, start=1):
        below = np.clip(np.searchsorted(given, at, "right") - 1, 0, len(given) - 2)
        left = values.take(below, axis)
        if not coarse.edges:
            share = np.clip((at - given[below]) / np.diff(given)[below], 0, 1)
            share = share.reshape(-1, *[1] * (values.ndim - axis - 1))
            left = left + share * (values.take(below + 1, axis) - left)
        values = left
    return values
