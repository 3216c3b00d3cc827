"""The shape of a model's output on one level, and the norm that goes with it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Layout:
    """`coordinates` label each axis in order. The squared norm of v is Σ `weights` v²."""

    coordinates: Mapping[str, np.ndarray]
    weights: np.ndarray
    mesh: Mesh | None = None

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
        return cls({name: (axis[1:] + axis[:-1]) / 2 for name, axis in edges.items()}, weights)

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

    def norm(self, values: np.ndarray) -> float:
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

    def test_weights(self, psi: Callable[..., ArrayLike] | None) -> np.ndarray:
        """The w for which ⟨ψ, v⟩ is Σ w v. `psi` takes the coordinates, or is None for 1."""
        if psi is None:
            return self.weights
        if not (callable(psi) and self.is_field):
            raise ValueError("psi must be a function of the coordinates, and the output a field")
        values = np.asarray(psi(*self.places.values()), float)
        if values.shape not in ((), self.shape) or not np.isfinite(values).all():
            raise ValueError(f"psi must return finite values in its arguments' shape, {self.shape}")
        return self.weights * values

    def transfer(self, source: "Layout") -> Callable[[np.ndarray], np.ndarray]:
        """What takes values of shape (n, *source.shape) to this layout."""
        if not (self.mesh or source.mesh):
            return self.spread
        if not (self.mesh and source.mesh and self.mesh.on == source.mesh.on):
            raise ValueError("both fields must be on meshes, and both on nodes or both on cells")
        if self.mesh is source.mesh:
            return np.asarray
        return partial(_applied, self.mesh._transfer(source.mesh))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Copy each cell of `values`, shape (n, ...), into those that it covers on this grid."""
        coarse = values.shape[1:]
        if len(coarse) != len(self.shape) or any(map(int.__mod__, self.shape, coarse)):
            raise ValueError(f"outputs of shape {coarse} do not split into shape {self.shape}")
        for axis, length in enumerate(self.shape, start=1):
            if length != values.shape[axis]:
                values = np.repeat(values, length // values.shape[axis], axis=axis)
        return values


def _applied(matrix: Any, values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((matrix @ values.T).T)
