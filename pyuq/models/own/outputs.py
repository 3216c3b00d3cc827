"""The layout of a user's output, and the transfer of a field to a finer grid."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes.mesh import Mesh
from pyuq.models.layout import Layout
from pyuq.system.machine import within_memory

Axis = ArrayLike | Callable[[int], ArrayLike]
Grid = Axis | Mapping[str, Axis] | Callable[[int], Mapping[str, ArrayLike]]
Meshes = Mesh | Sequence[Mesh] | Callable[[int], Mesh]
# Names that results and their files use for other things.
_TAKEN = re.compile(
    "(level|central_moment|distribution).*|mean|variance|pointwise_error|pointwise_bias|weights|value|moment|output"
    "|deviation|state"
)


def _points(given: Any) -> np.ndarray:
    """Empty, if they are no array of numbers."""
    try:
        return np.array(given, float)
    except (TypeError, ValueError):
        return np.empty(0)


class Outputs:
    """A scalar; a vector with `names`; or a field between `edges`, at `nodes` or on a `mesh`."""

    def __init__(
        self,
        names: Sequence[str] | None,
        edges: Grid | None,
        nodes: Grid | None,
        mesh: Meshes | None = None,
    ) -> None:
        if sum(given is not None for given in (names, edges, nodes, mesh)) > 1:
            raise ValueError("give only one of outputs, edges, nodes and mesh")
        if names is not None and not (
            isinstance(names, list | tuple)
            and all(isinstance(name, str) for name in names)
            and 0 < len(names) == len(set(names))
        ):
            raise ValueError(f"outputs must list different names, not {names!r}")
        self._names, self._at_nodes = names, nodes is not None
        self._grid = edges if nodes is None else nodes
        self._meshes = mesh
        self.levels = len(mesh) if isinstance(mesh, list | tuple) else None
        self._transfers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}
        self._axes: dict[int, dict[str, np.ndarray]] = {}
        self._layouts: dict[int, Layout] = {}
        self.layout(0)

    @property
    def interpolates(self) -> bool:
        mesh = self.layout(0).mesh
        return mesh.on == "nodes" if mesh else self._at_nodes

    def axes(self, level: int) -> dict[str, np.ndarray]:
        if level not in self._axes:
            argument = "nodes" if self._at_nodes else "edges"
            grid: Any = self._grid(level) if callable(self._grid) else self._grid
            grid = grid if isinstance(grid, Mapping) else {"x": grid}
            axes = {
                name: _points(axis(level) if callable(axis) else axis)
                for name, axis in grid.items()
            }
            for name, points in axes.items():
                if not (isinstance(name, str) and name.isidentifier()) or _TAKEN.fullmatch(name):
                    raise ValueError(f"{argument} cannot name an axis {name!r}: use x, y or z")
                rising = points.ndim == 1 and len(points) > 1 and np.all(np.diff(points) > 0)
                if not (rising and np.isfinite(points).all()):
                    raise ValueError(
                        f"on level {level}, {argument} must give each axis at least two points, "
                        "which rise. Two axes or more go in a mapping such as {'x': ..., 'y': ...}"
                    )
            self._axes[level] = axes
        return self._axes[level]

    def layout(self, level: int) -> Layout:
        if level not in self._layouts:
            with within_memory(f"level {level}", "a coarser grid for the output"):
                self._layouts[level] = self._new_layout(level)
        return self._layouts[level]

    def _mesh(self, level: int) -> Mesh:
        given: Any = self._meshes
        mesh = given(level) if callable(given) else given[level] if self.levels else given
        if not isinstance(mesh, Mesh):
            raise ValueError(
                "mesh must be a pyuq.Mesh(points, cells), a list with one for each level, or a "
                f"function of the level that gives one, but level {level} has a "
                f"{type(mesh).__name__}"
            )
        first = self.layout(0).mesh if level else mesh
        if not first or (mesh.on, mesh.points.shape[1]) != (first.on, first.points.shape[1]):
            raise ValueError(f"level {level}'s mesh differs from level 0's in `on` or in dimension")
        return mesh

    def _new_layout(self, level: int) -> Layout:
        if self._meshes is not None:
            return Layout.on(self._mesh(level))
        if self._grid is None:
            return Layout.vector(self._names) if self._names else Layout.scalar()
        axes = self.axes(level)
        if not self._at_nodes:
            return Layout.cells(**axes)
        halves = {name: np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]] for name, x in axes.items()}
        return Layout(axes, Layout.cells(**halves).weights)

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        """A fine cell takes the coarse cell that its centre lies in. Nodes are interpolated."""
        if self._meshes is not None:
            if level not in self._transfers:
                self._transfers[level] = self.layout(level + 1).transfer(self.layout(level))
            return self._transfers[level](values)
        if self._grid is None:
            return values
        pairs = zip(self.axes(level).values(), self.axes(level + 1).values(), strict=True)
        for axis, (coarse, fine) in enumerate(pairs, start=1):
            at = fine if self._at_nodes else (fine[1:] + fine[:-1]) / 2
            below = np.clip(np.searchsorted(coarse, at, "right") - 1, 0, len(coarse) - 2)
            left = values.take(below, axis)
            if self._at_nodes:
                share = np.clip((at - coarse[below]) / np.diff(coarse)[below], 0, 1)
                share = share.reshape(-1, *[1] * (values.ndim - axis - 1))
                left = left + share * (values.take(below + 1, axis) - left)
            values = left
        return values

    def _by_label(self, values: Any, level: int, source: str) -> Any:
        """Named entries or axes are put in the model's order, whatever order they came in."""
        if hasattr(values, "dims") and hasattr(values, "ndim"):
            axes = self.layout(level).coordinates
            if not (self._names and "output" in values.indexes):
                return values.transpose(..., *axes) if set(axes) <= set(values.dims) else values
            values = values.to_dataset("output")
        keys = list(values.keys()) if hasattr(values, "keys") else []
        if not (keys and all(isinstance(key, str) for key in keys)) or self.layout(0).is_field:
            return values
        if self._names is None and len(keys) == 1:
            return values[keys[0]]
        if not set(self._names or [None]) <= set(keys):
            raise ValueError(
                f"on level {level} {source} has the names {keys}, but outputs is {self._names}: "
                "list those that you want in outputs"
            )
        try:
            return np.ma.stack([values[name] for name in self._names or ()], axis=-1)
        except ValueError:
            raise ValueError(f"on level {level} the entries of {source} differ in shape") from None

    def checked(self, values: Any, level: int, samples: int | None, source: str) -> np.ndarray:
        """`values` as floats: those of `samples` samples, or with None of a single one.

        It is a copy, since a solver may use the same array for its next answer.
        """
        values = self._by_label(values, level, source)
        shape = self.layout(level).shape
        expected = shape if samples is None else (samples, *shape)
        try:
            masked = np.ma.is_masked(values)  # as bad as NaN, and reported as that
            array = np.asarray(values.astype(float).filled(np.nan) if masked else values)
        except ValueError:
            array = np.array(None)
        if array.dtype.kind not in "biuf":
            found = repr(values) if len(repr(values)) < 40 else f"a {type(values).__name__}"
            raise ValueError(f"on level {level} {source} must be real numbers, but is {found}")
        if not shape and array.shape == (*expected, 1):
            array = array[..., 0]
        if array.shape != expected:
            remedy = "For a vector give outputs=, and for a field edges=, nodes= or mesh="
            if array.shape == expected[::-1]:
                remedy = "Transpose it, so that the samples run along the first axis"
            elif samples is not None and array.shape == shape:
                remedy = "Give a value for each sample, or say vectorized=False"
            elif mesh := self.layout(level).mesh:
                remedy = f"The level has a {mesh!r}: `on` says where its values lie"
            elif self._grid is not None:
                remedy = "A field has one value for each node, or one fewer than its edges"
            raise ValueError(
                f"on level {level} {source} has shape {array.shape}, not {expected}. {remedy}"
            )
        return array.astype(float, order="C")
