"""Random fields with Matérn covariance, on grids, meshes or any points."""

import copy
import math
import threading
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.inputs.base import Input, shown
from pyuq.inputs.conditioning import Extension, Kernel, coarse_to_fine, matern
from pyuq.interface.arguments import positive
from pyuq.meshes.mesh import Mesh
from pyuq.stats.arrays import finite_array
from pyuq.system.machine import usable_memory, within_memory

_SAME = 1e-9  # of the correlation length: points so near are one
_SMOOTHEST = 4  # Beyond it, conditioning on near points alone is unstable.
_BYTES_PER_POINT = 2500  # measured at the peak, while its neighbours' weights are factorized


class _Level(NamedTuple):
    shape: tuple[int, ...]
    points: np.ndarray  # of this level and all below it, each once, in the order of drawing
    own: np.ndarray  # where each of this level's lies among those


class GaussianField(Input):
    """A stationary Gaussian random field. A point that two levels share has one value on both.

    Parameters
    ----------
    at
        Where to evaluate it: an array of x values, an array of shape (points, dimensions), a dict
        of a grid's axes, or a `Mesh`. It may also be a function of the level that returns one of
        those, or a list of meshes. Leave it out for a model from `pyuq.equations`, which uses its
        own grid.
    length
        The correlation length, or one for each axis.
    smoothness
        The Matérn parameter ν, up to 4. With 0.5, the correlation at a distance of r correlation
        lengths is exp(-r).
    mean, std
        The mean and the standard deviation at each point.
    """

    _is_field = True
    _at: Any
    _listed: bool
    _kernel: Kernel
    _mean: float
    _std: float

    def __init__(
        self,
        at: Any = None,
        *,
        length: ArrayLike,
        smoothness: float = 0.5,
        mean: float = 0.0,
        std: float = 1.0,
    ) -> None:
        self._length = finite_array("length", length).copy()
        if self._length.ndim > 1 or not np.all(self._length > 0):
            raise ValueError(
                f"length must be positive, and one number or one for each axis: {length!r}"
            )
        if positive("smoothness", smoothness) > _SMOOTHEST:
            raise ValueError(f"smoothness must be at most {_SMOOTHEST}, not {smoothness!r}")
        if not (isinstance(mean, Real) and math.isfinite(mean)):
            raise ValueError(f"mean must be a number, not {mean!r}: add a trend in the solver")
        self._kernel = partial(matern, float(smoothness))
        self._at, self._mean, self._std = at, float(mean), positive("std", std)
        self._listed = isinstance(at, list | tuple) and any(isinstance(one, Mesh) for one in at)
        axes = at.values() if isinstance(at, Mapping) else ()
        self._grows = self._listed or any(map(callable, [at, *axes]))
        self._settings = {
            "length": self._length,
            "smoothness": smoothness,
            "mean": mean,
            "std": std,
        }
        self.__setstate__({})
        if at is not None:
            with within_memory(f"this {type(self).__name__}", "fewer points", self._memory(0)):
                self._level(0)

    def _placed(self, points: Callable[[int], np.ndarray]) -> Input:
        if self._at is not None:
            return self
        placed = copy.copy(self)
        placed._at, placed._grows = points, True
        return placed

    def _line(self, level: int) -> np.ndarray | None:
        places = self._places(level) * self._length
        return places.ravel() if places.shape[-1] == 1 else None

    def __getstate__(self) -> dict[str, Any]:
        caches = ("_lock", "_levels", "_extensions", "_counts")
        return {name: value for name, value in vars(self).items() if name not in caches}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lock = threading.RLock()
        self._levels: list[_Level] = []
        self._extensions: dict[int, Extension] = {}
        self._counts: dict[int, float] = {}

    def _given(self, level: int) -> Any:
        """What `at` says of this level: a mesh, an array of points, or a dict of axes."""
        if self._at is None:
            raise ValueError(
                f"this {type(self).__name__} needs `at`, the points where its values are wanted. "
                "Only the models of pyuq.equations have a grid to put it on"
            )
        if self._listed and level >= len(self._at):
            raise ValueError(f"at lists no mesh for level {level}: give the model a max_level")
        at = (
            self._at[level] if self._listed else self._at(level) if callable(self._at) else self._at
        )
        if isinstance(at, Mapping):
            return {
                name: finite_array("at", x(level) if callable(x) else x) for name, x in at.items()
            }
        return at if isinstance(at, Mesh) else finite_array("at", at)

    def _point_count(self, level: int) -> float:
        """Of one level, without laying out its grid. Infinite if `at` runs out of memory."""
        if level not in self._counts:
            try:
                at = self._given(level)
            except MemoryError:
                return math.inf
            if isinstance(at, Mesh):
                self._counts[level] = len(at._weights)
            elif isinstance(at, Mapping):
                self._counts[level] = math.prod(axis.size for axis in at.values())
            else:
                self._counts[level] = math.prod(at.shape[:-1]) if at.ndim > 1 else at.size
        return self._counts[level]

    def _memory(self, level: int) -> float:
        """`at` is not called beyond the first level that is too large. Its growth is continued."""
        level, needed = level * self._grows, 0.0
        for below in range(level + 1):
            before, needed = needed, max(needed, _BYTES_PER_POINT * self._point_count(below))
            if needed > usable_memory():
                return needed * (needed / before) ** (level - below) if before else needed
        return needed

    def _places(self, level: int) -> np.ndarray:
        """Shape (*the field's, dimensions), in correlation lengths."""
        at = self._given(level)
        if isinstance(at, Mesh):
            places = at._places
        elif isinstance(at, Mapping):
            places = np.stack(np.meshgrid(*at.values(), indexing="ij"), axis=-1)
        else:
            places = at[:, None] if at.ndim == 1 else at
        if places.ndim < 2 or not places.size or places.shape[-1] > 4:
            raise ValueError(
                f"at must give points of 1 to 4 coordinates, each in a row, but on level {level} "
                f"it has shape {places.shape}"
            )
        if self._length.size not in (1, places.shape[-1]):
            raise ValueError(f"length has {self._length.size} numbers, for {places.shape[-1]} axes")
        return places / self._length

    def _level(self, level: int) -> _Level:
        from scipy.spatial import KDTree

        with self._lock:
            while len(self._levels) <= (level := level * self._grows):
                places = self._places(len(self._levels))
                flat = places.reshape(-1, places.shape[-1])
                points = self._levels[-1].points if self._levels else flat[:0]
                if points.shape[1] != flat.shape[1]:
                    raise ValueError("at must give every level's points as many coordinates")
                new = flat[KDTree(points).query(flat)[0] > _SAME]
                new = np.delete(new, KDTree(new).query_pairs(_SAME, output_type="ndarray")[:, 1], 0)
                if len(new):
                    points = np.vstack([points, new[coarse_to_fine(new, points)]])
                self._levels.append(
                    _Level(places.shape[:-1], points, KDTree(points).query(flat)[1])
                )
            return self._levels[level]

    def _shape(self, level: int) -> tuple[int, ...]:
        return self._level(level).shape

    def _width(self, level: int) -> int:
        return len(self._level(level).points)

    def _described(self, level: int) -> str:
        return f"{self!r} at {shown(self._places(level))}"

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        values, known = np.ascontiguousarray(ndtri(uniforms.T)), 0
        for below in range(level * self._grows + 1):
            points = self._level(below).points
            if len(points) > known:
                with self._lock:
                    if below not in self._extensions:
                        self._extensions[below] = Extension.of(self._kernel, points, known)
                new = slice(known, len(points))
                values[new] = self._extensions[below](values[:known], values[new])
            known = len(points)
        return self._mean + self._std * values[self._level(level).own].T


class LognormalField(GaussianField):
    """The exponential of a `GaussianField`, so `mean` and `std` are those of its logarithm."""

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return np.exp(super()._values(level, uniforms))
