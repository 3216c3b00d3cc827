"""A mesh of triangles or tetrahedra, that a field is given on."""

import math
from hashlib import sha256
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes.locating import locate
from pyuq.meshes.validity import check_connections

_TRANSPOSE = "If each is a column, as in scikit-fem, transpose the array"


def _array(name: str, given: Any, widths: tuple[int, int]) -> np.ndarray:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, with a row for each") from None
    if array.ndim != 2 or array.shape[1] not in widths or not len(array):
        hint = f". {_TRANSPOSE}" if array.ndim == 2 and len(array) in widths else ""
        raise ValueError(
            f"{name} must have shape (n, {widths[0]}) or (n, {widths[1]}), not {array.shape}{hint}"
        )
    for row in np.flatnonzero(~np.isfinite(array).all(axis=1))[:1]:
        raise ValueError(f"row {row} of {name} is not finite: {array[row]}")
    return array


class Mesh:
    """Triangles or tetrahedra, for a model's `mesh`. The meshes of two levels need not nest.

    Parameters
    ----------
    points
        The nodes' coordinates, shape (nodes, 2) or (nodes, 3).
    cells
        The nodes of each cell, counted from 0: shape (cells, 3) for triangles, which may form a
        surface in space, or (cells, 4) for tetrahedra. Quadrilaterals are refused, and so are
        cells that are repeated or that overlap a neighbour.
    on
        Whether the output has a value at each of the "nodes", or one in each of the "cells".

    Examples
    --------
    >>> import pyuq
    >>> pyuq.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    Mesh(4 nodes, 2 triangles, on='nodes')
    """

    def __init__(
        self, points: ArrayLike, cells: ArrayLike, *, on: Literal["nodes", "cells"] = "nodes"
    ) -> None:
        self._read(points, cells, on)
        check_connections(self.points, self.cells, self._sizes)

    @classmethod
    def _saved(cls, points: ArrayLike, cells: ArrayLike, *, on: str) -> "Mesh":
        """A mesh from a result or a store, which must open even if its cells would be refused."""
        mesh = cls.__new__(cls)
        mesh._read(points, cells, on)
        return mesh

    def _read(self, points: ArrayLike, cells: ArrayLike, on: str) -> None:
        if on not in ("nodes", "cells"):
            raise ValueError(f"on must be 'nodes' or 'cells', not {on!r}")
        self.on, self.points = on, _array("points", points, (2, 3))
        numbers, count = _array("cells", cells, (3, 4)), len(self.points)
        wrong = (numbers < 0) | (numbers >= count) | (numbers % 1 != 0)
        for row in np.flatnonzero(wrong.any(axis=1))[:1]:
            hint = ". They seem to count from 1: subtract 1" * bool(numbers.min() == 1)
            raise ValueError(
                f"cell {row} has the nodes {numbers[row].tolist()}, but those of points are 0 to "
                f"{count - 1}{hint}"
            )
        self.cells = numbers.astype(np.int64)
        self.points.flags.writeable = self.cells.flags.writeable = False
        self._sizes = self._measured()

    def __repr__(self) -> str:
        kind = "triangles" if self.cells.shape[1] == 3 else "tetrahedra"
        return f"Mesh({len(self.points):,} nodes, {len(self.cells):,} {kind}, on={self.on!r})"

    def _measured(self) -> np.ndarray:
        """Each cell's area or volume."""
        corners = self.points[self.cells]
        edges = corners[:, 1:] - corners[:, :1]
        _, sides, dimensions = edges.shape
        if sides == dimensions:
            sizes = np.abs(np.linalg.det(edges))
        elif sides == 2:
            sizes = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
        else:
            sizes = np.zeros(len(edges))
        flat = sizes <= 1e-14 * np.linalg.norm(edges, axis=2).prod(axis=1)
        if sides == 3 and flat.all():
            raise ValueError(
                "cells of four nodes are tetrahedra, but these are flat: split each quadrilateral "
                "into two triangles"
            )
        for row in np.flatnonzero(flat)[:1]:
            raise ValueError(f"cell {row}, with the nodes {self.cells[row].tolist()}, is flat")
        return sizes / math.factorial(sides)

    @property
    def _weights(self) -> np.ndarray:
        """Of the values, in an integral. A node has an equal share of each of its cells."""
        if self.on == "cells":
            return self._sizes
        each = self.cells.shape[1]
        return np.bincount(
            self.cells.ravel(), np.repeat(self._sizes / each, each), len(self.points)
        )

    @property
    def _places(self) -> np.ndarray:
        """Of the values."""
        return self.points if self.on == "nodes" else self.points[self.cells].mean(axis=1)

    @property
    def _is_planar(self) -> bool:
        return self.cells.shape[1] == 3 and not np.ptp(self.points[:, 2:], axis=0).any()

    def _digest(self) -> str:
        """To about seven digits of its extent, since a mesh generator may round otherwise."""
        grid = np.rint(2**24 * self.points / np.abs(self.points).max()).astype("<i8")
        return sha256(grid.tobytes() + self.cells.astype("<i8").tobytes()).hexdigest()

    def _transfer(self, source: "Mesh") -> Any:
        """The sparse matrix that takes a field on `source` to this mesh.

        Nodal values are interpolated linearly, and a cell takes the one that its centre lies in.
        """
        from scipy.sparse import csr_array

        places = self._places
        if source.points.shape[1] != places.shape[1]:
            raise ValueError("one mesh has points of two coordinates, and the other of three")
        cell, weights = locate(source.points[source.cells], places)
        columns = source.cells[cell]
        if source.on == "cells":
            columns, weights = cell[:, None], np.ones((len(cell), 1))
        rows = np.arange(0, weights.size + 1, weights.shape[1])
        shape = (len(places), len(source._weights))
        return csr_array((weights.ravel(), columns.ravel(), rows), shape)
