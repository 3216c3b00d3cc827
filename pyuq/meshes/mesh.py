"""An unstructured mesh, that a field is given on."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from hashlib import sha256
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pyuq.meshes import transfer
from pyuq.meshes.blocks import (
    GAP,
    TRANSPOSE,
    Block,
    blocks_of,
    in_standard_order,
    is_named,
    of_highest_dimension,
    padded,
)
from pyuq.meshes.measures import Refused, measured
from pyuq.meshes.validity import check_simplices, overlap
from pyuq.reading.meshes import read_mesh
from pyuq.system.files import PathLike

On = Literal["nodes", "cells"]
Types = Sequence[Sequence[Any]]  # meshio's name and the number of cells, for each run of one type

_PLURALS = {"quad": "quadrilaterals", "tetra": "tetrahedra", "hexahedron": "hexahedra"}
_PLURALS |= {"polyhedron": "polyhedra"}


def _points(given: Any) -> np.ndarray:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError("points must be an array of numbers, with a row for each") from None
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array):
        hint = f". {TRANSPOSE}" if array.ndim == 2 and len(array) in (2, 3) else ""
        raise ValueError(f"points must have shape (n, 2) or (n, 3), not {array.shape}{hint}")
    for row in np.flatnonzero(~np.isfinite(array).all(axis=1))[:1]:
        raise ValueError(f"row {row} of points is not finite: {array[row]}")
    return array


class Mesh:
    """The nodes and cells of a field, for a model's `mesh`. Two levels' meshes need not nest.

    Values keep the order of `points` or of `cells`. A node that no cell uses has no weight. Cells
    of a lower dimension than the others, such as a solid's boundary faces, are left out.

    Parameters
    ----------
    points
        The nodes' coordinates, shape (nodes, 2) or (nodes, 3).
    cells
        The nodes of each cell, counted from 0. Give them as meshio does: its `cells`, a list of
        pairs such as `("quad", array)`, or a dict of arrays by type. Lines, triangles,
        quadrilaterals, tetrahedra, hexahedra, wedges and pyramids may be of orders 1 to 5, and
        there are polygons and polyhedra. A plain array will do if its shape shows the type. Cells
        that are flat, tangled or repeated, or that overlap a neighbour, are refused.
    on
        Whether the output has a value at each of the "nodes", or one in each of the "cells".

    Examples
    --------
    >>> import pyuq
    >>> pyuq.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])
    Mesh(4 nodes, 2 triangles, on='nodes')
    """

    def __init__(self, points: ArrayLike, cells: Any, *, on: On = "nodes") -> None:
        points = _points(points)
        blocks, kept = of_highest_dimension(blocks_of(points, cells))
        convex = self._fill(points, blocks, on)
        self._kept = kept
        if pair := overlap(points, self._blocks, convex):
            raise ValueError(
                f"cells {pair[0]} and {pair[1]}, with the nodes {self._nodes_of(pair[0])} and "
                f"{self._nodes_of(pair[1])}, overlap: list each cell once, and check that cells "
                "numbers the rows of points"
            )
        if not (is_named(cells) or self._types):
            check_simplices(points, self.cells, self._sizes)

    @classmethod
    def read(cls, file: PathLike, *, on: On = "nodes") -> "Mesh":
        """The mesh in a file that meshio reads, or in a CalculiX .frd file."""
        found = read_mesh(Path(file).expanduser())
        try:
            return cls(found.points, found.cells, on=on)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    @classmethod
    def _saved(cls, points: ArrayLike, cells: ArrayLike, *, on: str, types: Types = ()) -> "Mesh":
        """A mesh from a result or a store, which must open even if its cells would be refused."""
        rows, blocks = np.array(cells, np.int64), []
        for kind, count in types or [("triangle" if rows.shape[1] == 3 else "tetra", len(rows))]:
            own, rows = rows[:count], rows[count:]
            blocks.append(Block(kind, own[:, : np.flatnonzero((own != GAP).any(axis=0))[-1] + 1]))
        mesh = cls.__new__(cls)
        mesh._fill(_points(points), blocks, on)
        return mesh

    def _fill(self, points: np.ndarray, blocks: list[Block], on: str) -> np.ndarray:
        """Set what follows from the blocks, and return whether each cell is convex."""
        if on not in ("nodes", "cells"):
            raise ValueError(f"on must be 'nodes' or 'cells', not {on!r}")
        runs = groupby(blocks, lambda block: block.kind)
        blocks = [Block(kind, padded([block.nodes for block in run])) for kind, run in runs]
        self.on, self.points, self.cells = on, points, padded([block.nodes for block in blocks])
        self.points.flags.writeable = self.cells.flags.writeable = False
        self._kept = np.ones(len(self.cells), bool)  # of the cells that the user gave
        self._blocks = [in_standard_order(points, block) for block in blocks]
        sizes: list[np.ndarray] = []
        centres, convex = [], []
        self._integrals, self._lumped = np.zeros(len(points)), np.zeros(len(points))
        for block in self._blocks:
            try:
                own = measured(points, block)
            except Refused as error:
                cell = sum(map(len, sizes)) + int(error.args[0])
                raise ValueError(
                    f"cell {cell}, with the nodes {self._nodes_of(cell)}, {error.args[1]}"
                ) from None
            sizes.append(own.sizes)
            centres.append(own.centres)
            convex.append(own.convex)
            self._integrals += own.integrals
            self._lumped += own.lumped
        self._sizes, self._centres = np.concatenate(sizes), np.vstack(centres)
        return np.concatenate(convex)

    def _nodes_of(self, cell: int) -> list[int]:
        return self.cells[cell][self.cells[cell] != GAP].tolist()

    def __repr__(self) -> str:
        counts = Counter[str]()
        for kind, nodes in self._blocks:
            plural = f"{kind} cells" if kind[-1].isdigit() else _PLURALS.get(kind, f"{kind}s")
            counts[plural] += len(nodes)
        cells = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        return f"Mesh({len(self.points):,} nodes, {cells}, on={self.on!r})"

    @property
    def _types(self) -> Types:
        """Empty for plain triangles or tetrahedra, which files have always held without a type."""
        runs = [[block.kind, len(block.nodes)] for block in self._blocks]
        return [] if len(runs) == 1 and runs[0][0] in ("triangle", "tetra") else runs

    @property
    def _dimension(self) -> int:
        return self._blocks[0].dimension

    @property
    def _weights(self) -> np.ndarray:
        """Of the values, in a norm. None is negative."""
        return self._sizes if self.on == "cells" else self._lumped

    @property
    def _integral_weights(self) -> np.ndarray:
        """Of the values, in an integral. They differ from `_weights` on quadratic cells."""
        return self._sizes if self.on == "cells" else self._integrals

    @property
    def _places(self) -> np.ndarray:
        """Of the values."""
        return self.points if self.on == "nodes" else self._centres

    @property
    def _is_planar(self) -> bool:
        return self._dimension == 2 and not np.ptp(self.points[self._lumped > 0, 2:], axis=0).any()

    @cached_property
    def _pieces(self) -> transfer.Pieces:
        return transfer.pieces_of(self.points, self._blocks)

    def _without_boundary(self, values: np.ndarray) -> np.ndarray:
        """Values by cell, along the last axis, may include those of the cells that are left out."""
        has_all = self.on == "cells" and values.shape[-1:] == self._kept.shape
        return values[..., self._kept] if has_all and not self._kept.all() else values

    def _digest(self) -> str:
        """Text that is equal for equal meshes."""
        return f"{self._shape_digest()} {self._scale()}"

    def _scale(self) -> str:
        """Its largest coordinate, to six digits."""
        return f"{np.abs(self.points).max():.6g}"

    def _shape_digest(self) -> str:
        """Of all but its scale. Checkpoints hold this digest, so its formula must not change.

        It keeps about seven digits of the points, since a mesh generator may round the rest.
        """
        grid = np.rint(2**24 * self.points / np.abs(self.points).max()).astype("<i8")
        types = str(self._types or "").encode()
        return sha256(grid.tobytes() + self.cells.astype("<i8").tobytes() + types).hexdigest()

    def _transfer(self, source: "Mesh") -> Any:
        """The sparse matrix that takes a field on `source` to this mesh.

        Nodal values are interpolated, and a cell takes the one that its centre lies in. A node
        that no cell uses takes the nearest such node of `source`, if there is any.
        """
        from scipy.spatial import KDTree

        places, width = self._places, source.points.shape[1]
        if places.shape[1] != width and not (self._is_planar and source._is_planar):
            raise ValueError("one mesh has points of two coordinates, and the other of three")
        if places.shape[1] != width:
            height = source._centres[0, 2:]
            places = np.hstack([places[:, :2], np.tile(height, (len(places), 1))])
        if source.on == "cells":
            return transfer.picking(transfer.containing(source._pieces, places), len(source.cells))
        matrix = transfer.interpolation(source._pieces, source._blocks, places)
        unused, spare = (np.flatnonzero(mesh._weights == 0) for mesh in (self, source))
        if not (len(unused) and len(spare)):
            return matrix
        nearest = spare[KDTree(source.points[spare]).query(places[unused])[1]]
        return transfer.with_rows(matrix, unused, transfer.picking(nearest, len(source.points)))
