"""The layout of a user's outputs on each level."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes.mesh import Mesh
from pyuq.models import returned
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


def _share_space(one: Mesh, other: Mesh) -> bool:
    same_axes = one.points.shape[1] == other.points.shape[1]
    return one._dimension == other._dimension and (same_axes or one._is_planar & other._is_planar)


@dataclass(frozen=True, kw_only=True, eq=False)
class Output:
    """One of a model's `outputs`: a scalar, or a time series or a field on a grid.

    Its tolerance is in its own unit, and holds at every point of its grid.

    Parameters
    ----------
    unit
        A label for tables and axes. Units are not converted.
    edges, nodes, mesh
        Its grid, as for `FunctionModel`. With `nodes` on one axis, a solver may return the pair
        (times, values) at its own times, which are then interpolated linearly to the nodes.

    Examples
    --------
    >>> import numpy as np, pyuq
    >>> outputs = {"peak": pyuq.Output(unit="MPa"), "path": pyuq.Output(nodes=np.linspace(0, 1, 9))}
    """

    unit: str = ""
    edges: Grid | None = None
    nodes: Grid | None = None
    mesh: Meshes | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.unit, str):
            raise ValueError(f"unit must be text, such as 'MPa', not {self.unit!r}")
        if sum(given is not None for given in (self.edges, self.nodes, self.mesh)) > 1:
            raise ValueError("give an Output only one of edges, nodes and mesh")


Named = Sequence[str] | Mapping[str, Output]


def outputs_of(
    names: Named | None, edges: Grid | None, nodes: Grid | None, mesh: Meshes | None
) -> "Outputs":
    """From a model's arguments."""
    if sum(given is not None for given in (names, edges, nodes, mesh)) > 1:
        raise ValueError(
            "give only one of outputs, edges, nodes and mesh. For outputs of different shapes, "
            "give outputs={name: pyuq.Output(...)}"
        )
    if isinstance(names, Mapping):
        return MixedOutputs(names)
    if names is not None and not (
        isinstance(names, list | tuple)
        and all(isinstance(name, str) for name in names)
        and 0 < len(names) == len(set(names))
    ):
        raise ValueError(
            f"outputs must list different names, or map each to a pyuq.Output, not {names!r}"
        )
    return Outputs(names, Output(edges=edges, nodes=nodes, mesh=mesh))


class Outputs:
    """A vector with `names`, or else the scalar or the field that `output` describes.

    Level 0's grid is checked at once, unless it is `lazy` because finding it takes a solve.
    """

    def __init__(
        self, names: Sequence[str] | None = None, output: Output | None = None, lazy: bool = False
    ) -> None:
        output = output or Output()
        self._names, self._at_nodes = names, output.nodes is not None
        self._grid = output.nodes if self._at_nodes else output.edges
        self._meshes = output.mesh
        self.levels = len(output.mesh) if isinstance(output.mesh, list | tuple) else None
        self._transfers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}
        self._axes: dict[int, dict[str, np.ndarray]] = {}
        self._layouts: dict[int, Layout] = {}
        if not lazy:
            self.layout(0)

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
                    raise ValueError(
                        f"{argument} cannot name an axis {name!r}: use a name such as t or x"
                    )
                rising = points.ndim == 1 and len(points) > 1 and np.all(np.diff(points) > 0)
                if not (rising and np.isfinite(points).all()):
                    raise ValueError(
                        f"on level {level}, {argument} must give each axis at least two points, "
                        "in increasing order. Two axes or more go in a mapping such as "
                        f"{{'x': ..., 'y': ...}}"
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
        if not first or mesh.on != first.on or not _share_space(mesh, first):
            raise ValueError(f"level {level}'s mesh differs from level 0's in `on` or in dimension")
        return mesh

    def _new_layout(self, level: int) -> Layout:
        if self._meshes is not None:
            return Layout.on(self._mesh(level))
        if self._grid is None:
            return Layout.vector(self._names) if self._names else Layout.scalar()
        return (Layout.nodes if self._at_nodes else Layout.cells)(**self.axes(level))

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        if level not in self._transfers:
            self._transfers[level] = self.layout(level + 1).refinement(self.layout(level))
        return self._transfers[level](values)

    def checked(self, values: Any, level: int, samples: int | None, source: str) -> np.ndarray:
        return returned.checked(self.layout(level), values, samples, f"on level {level} {source}")


class MixedOutputs(Outputs):
    """Outputs of different shapes, which a solver returns by name."""

    def __init__(self, given: Mapping[str, Output], lazy: bool = False) -> None:
        if not given:
            raise ValueError("outputs must name at least one output")
        self._parts: dict[str, Outputs] = {}
        for name, output in given.items():
            if not (isinstance(name, str) and name and isinstance(output, Output)):
                raise ValueError(
                    f"outputs must map each name to a pyuq.Output(...), not {name!r} to {output!r}"
                )
            with _naming(name):
                self._parts[name] = Outputs(None, output, lazy)
        self._units = {name: output.unit for name, output in given.items()}
        super().__init__(lazy=lazy)
        self.levels = min(filter(None, (one.levels for one in self._parts.values())), default=None)

    def _new_layout(self, level: int) -> Layout:
        layouts = {}
        for name, part in self._parts.items():
            with _naming(name):
                own = part.layout(level)
            layouts[name] = replace(own, unit=self._units[name], everywhere=own.is_field)
        return Layout.mixed(layouts)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.args = (f"the output {name!r}: {error}",)
        raise
