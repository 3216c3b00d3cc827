"""Reference cells, with their nodes, shape functions and quadrature rules.

Names and the order of corners are meshio's. Each element's functions are spanned by monomials of
its parameters. A pyramid's parameters are (x/t, y/t, t), with t = 0 at the apex, as in Bergot,
Cohen and Duruflé, "Higher-order finite elements for hybrid meshes using new nodal pyramidal
elements".
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

HIGHEST_ORDER = 5  # Monomials of higher orders lose too many digits.


class Shape(NamedTuple):
    corners: list[tuple[int, ...]]
    sides: str  # the corners of each edge of a surface cell, or of each face of a solid one
    quadratic: str  # the corners that each further node of a quadratic cell lies amid
    simplex_axes: int  # The first so many parameters span a triangle or a tetrahedron.


_TRIANGLE, _SQUARE = [(-1, -1), (1, -1), (-1, 1)], [(-1, -1), (1, -1), (1, 1), (-1, 1)]
SHAPES = {
    "line": Shape([(-1,), (1,)], "0 1", "01", 1),
    "triangle": Shape(list(_TRIANGLE), "01 12 20", "01 12 20", 2),
    "quad": Shape(list(_SQUARE), "01 12 23 30", "01 12 23 30 0123", 0),
    "tetra": Shape(
        [*((*xy, -1) for xy in _TRIANGLE), (-1, -1, 1)], "012 013 023 123", "01 12 20 03 13 23", 3
    ),
    "hexahedron": Shape(
        [(*xy, z) for z in (-1, 1) for xy in _SQUARE],
        "0374 1265 0154 3267 0123 4567",
        "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
        0,
    ),
    "wedge": Shape(
        [(*xy, z) for z in (-1, 1) for xy in _TRIANGLE],
        "012 345 0143 1254 2035",
        "01 12 20 34 45 53 03 14 25 0143 1254 2035",
        2,
    ),
    "pyramid": Shape(
        [*((*xy, 1) for xy in _SQUARE), (0, 0, 0)],
        "0123 014 124 234 304",
        "01 12 23 30 04 14 24 34 0123",
        0,
    ),
}


def _lists(text: str) -> list[list[int]]:
    return [list(map(int, word)) for word in text.split()]


@dataclass(frozen=True)
class Element:
    shape: str
    order: int = 1
    serendipity: bool = False  # a quadratic cell with nodes only at its corners and on its edges

    @property
    def dimension(self) -> int:
        return len(SHAPES[self.shape].corners[0])

    @property
    def corners(self) -> int:
        return len(SHAPES[self.shape].corners)

    @property
    def name(self) -> str:
        return self.shape + str(len(self._powers)) * (self.order > 1)

    @property
    def is_simplex(self) -> bool:
        return self.order == 1 and self.corners == self.dimension + 1

    @property
    def sides(self) -> list[list[int]]:
        return _lists(SHAPES[self.shape].sides)

    @cached_property
    def _powers(self) -> np.ndarray:
        powers = np.array(list(product(range(self.order + 1), repeat=self.dimension)))
        axes = SHAPES[self.shape].simplex_axes
        degrees = np.column_stack([powers[:, :axes].sum(axis=1), powers[:, axes:]])
        kept = degrees.max(axis=1) <= self.order
        if self.shape == "pyramid":
            kept, degrees = powers[:, :2].max(axis=1) <= powers[:, 2], powers[:, :2]
        return powers[kept & ((np.sum(degrees == 2, axis=1) < 2) | (not self.serendipity))]

    @cached_property
    def nodes(self) -> np.ndarray:
        """Their places in the reference cell, corners first. Quadratic cells follow VTK."""
        corners = np.array(SHAPES[self.shape].corners, float)
        if self.order <= 2:
            middles = [corners[some].mean(axis=0) for some in _lists(SHAPES[self.shape].quadratic)]
            return np.vstack([corners, middles])[: len(self._powers)]
        lattice = 2 * self._powers / self.order - 1
        if self.shape == "pyramid":
            height = self._powers[:, 2:] / self.order
            lattice = np.hstack([lattice[:, :2] + 1 - height, height])
        is_corner = np.isclose(lattice[:, None], corners).all(axis=2).any(axis=1)
        return np.vstack([corners, lattice[~is_corner]])

    @cached_property
    def parameters(self) -> np.ndarray:
        """Of the nodes."""
        at = self.nodes.copy()
        if self.shape == "pyramid":
            at[:, :2] /= np.where(at[:, 2:] > 0, at[:, 2:], 1)
        return at

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return np.linalg.inv(np.prod(self.parameters[:, None] ** self._powers, axis=2))

    def values(self, at: np.ndarray) -> np.ndarray:
        """Each node's shape function at these parameters, shape (points, nodes)."""
        return np.prod(at[:, None] ** self._powers, axis=2) @ self._coefficients

    def slopes(self, at: np.ndarray) -> np.ndarray:
        """Their derivatives, shape (points, parameters, nodes)."""
        lowered = (self._powers - np.eye(self.dimension, dtype=int)[:, None]).clip(0)
        return self._powers.T * np.prod(at[:, None, None] ** lowered, axis=3) @ self._coefficients

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's points and weights, which are exact for a shape function times the Jacobian."""
        points, shares = np.polynomial.legendre.leggauss(2 * self.order + 1)
        picks = np.array(list(product(range(len(points)), repeat=self.dimension)))
        at, weights, left = (points[picks] + 1) / 2, shares[picks].prod(axis=1), np.ones(len(picks))
        for axis in range(SHAPES[self.shape].simplex_axes):  # Duffy's map from a cube
            at[:, axis], weights = at[:, axis] * left, weights * left
            left = left - at[:, axis]
        if self.shape == "pyramid":
            return np.column_stack([2 * at[:, :2] - 1, at[:, 2]]), weights / 2
        return 2 * at - 1, weights

    @cached_property
    def simplices(self) -> np.ndarray:
        """Lines, triangles or tetrahedra between its nodes, which fill the cell."""
        from scipy.spatial import Delaunay

        if self.is_simplex:
            return np.arange(self.corners)[None]
        if self.dimension == 1:
            order = np.argsort(self.nodes[:, 0])
            return np.column_stack([order[:-1], order[1:]])
        found = Delaunay(self.nodes).simplices
        found = found[np.abs(np.linalg.det(np.diff(self.nodes[found], axis=1))) > 1e-9]
        return np.vstack([found, *self._slivers(found)]) if self.dimension == 3 else found

    def _slivers(self, tetrahedra: np.ndarray) -> list[tuple[int, ...]]:
        """Parallelograms of nodes. Once warped, each fills the gap between its two splittings."""
        tips = defaultdict[tuple, set](set)  # of the triangles on each edge
        for nodes in np.sort(tetrahedra).tolist():
            for edge in combinations(nodes, 2):
                tips[edge] |= {*nodes} - {*edge}
        at = self.nodes
        found = {
            tuple(sorted((a, b, c, d)))
            for (a, b), others in tips.items()
            for c, d in combinations(others, 2)
            if np.abs(at[a] + at[b] - at[c] - at[d]).max() < 1e-9
        }
        return sorted(found)


@cache
def elements() -> dict[str, Element]:
    """By meshio's names, such as "quad" and "tetra10"."""
    orders = [(order, False) for order in range(1, HIGHEST_ORDER + 1)]
    every = (Element(shape, *kind) for shape in SHAPES for kind in [(2, True), *orders])
    return {element.name: element for element in every}
