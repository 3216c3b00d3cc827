"""Checks that cells fit together as the triangles or the tetrahedra of one mesh do.

A side of a cell is an edge of a triangle, or a face of a tetrahedron. In a mesh, neighbours share a
whole side and lie on opposite sides of it. Cells of another kind give themselves away: four nodes
of a curved quadrilateral span a thin tetrahedron, but those meet only along edges.
"""

from itertools import combinations

import numpy as np

_SAME_DIRECTION = 1 - 1e-12  # the cosine from which two triangles on one edge lie on each other
_THIN = 0.02  # a volume over the longest edge cubed; a regular tetrahedron has 0.118


def check_connections(points: np.ndarray, cells: np.ndarray, sizes: np.ndarray) -> None:
    """Raise `ValueError` unless the cells, whose areas or volumes are `sizes`, form a mesh."""
    # Nodes at one place count as one, since some formats give each cell its own copies.
    places, numbers = np.unique(points, axis=0, return_inverse=True)
    places = np.pad(places, [(0, 0), (0, 3 - places.shape[1])])
    nodes = np.sort(numbers.ravel()[cells], axis=1)
    corners = nodes.shape[1]
    sides, owners = _sorted_parts(nodes, corners - 1)

    # Of any three cells on one side, two overlap, unless they are triangles of a surface in space.
    for gap in (1, 2):
        first = np.flatnonzero((sides[gap:] == sides[:-gap]).all(axis=1))
        pair = owners[first], owners[first + gap]
        one, other = (_directions(places, sides[first], nodes[own]) for own in pair)
        for at in np.flatnonzero(np.sum(one * other, axis=1) > _SAME_DIRECTION)[:1]:
            a, b = sorted(int(own[at]) for own in pair)
            raise ValueError(
                f"cells {a} and {b}, with the nodes {cells[a].tolist()} and {cells[b].tolist()}, "
                "overlap: list each cell once, and check that cells numbers the rows of points"
            )

    joined = _sharing(sides, owners, len(cells))
    if joined.all():
        return
    loose = ~joined & _sharing(*_sorted_parts(nodes, corners - 2), len(cells))
    # A region cut out of a mesh may have a few cells of a sound shape that hang by an edge.
    if corners == 4 and 2 * loose.sum() <= len(cells):
        ends = points[cells[loose]]
        longest = np.linalg.norm(ends[:, :, None] - ends[:, None], axis=3).max(axis=(1, 2))
        loose[loose] = sizes[loose] < _THIN * longest**3
    if corners == 4 and loose.any():
        raise ValueError(
            f"cells of four nodes are tetrahedra, but {loose.sum():,} of these, such as cell "
            f"{np.argmax(loose)}, meet their neighbours along an edge and share no face, as "
            "quadrilaterals do: split each quadrilateral into two triangles"
        )
    if 2 * loose.sum() > len(cells):
        raise ValueError(
            f"cells of three nodes are triangles, but {loose.sum():,} of these, such as cell "
            f"{np.argmax(loose)}, meet their neighbours at a corner and share no edge. They may "
            "be curved lines, or parts of other cells: give triangles that cover the domain"
        )


def _sorted_parts(nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Every set of `count` nodes of a cell, with equal sets adjacent, and the cell of each."""
    choices = list(combinations(range(nodes.shape[1]), count))
    parts = nodes[:, choices].reshape(-1, count)
    order = np.lexsort(parts.T)
    return parts[order], order // len(choices)


def _sharing(parts: np.ndarray, owners: np.ndarray, cells: int) -> np.ndarray:
    """Whether each cell has one of the sorted `parts` in common with another cell."""
    repeated = np.flatnonzero((parts[1:] == parts[:-1]).all(axis=1))
    return np.bincount(np.r_[owners[repeated], owners[repeated + 1]], minlength=cells) > 0


def _directions(places: np.ndarray, sides: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """A unit vector for each cell, which is equal for cells that leave a side the same way."""
    origin = places[sides[:, 0]]
    opposite = places[nodes.sum(axis=1) - sides.sum(axis=1)] - origin
    vectors = np.cross(places[sides[:, 1]] - origin, opposite)
    if sides.shape[1] == 3:
        return np.sign(np.sum(vectors * (places[sides[:, 2]] - origin), axis=1, keepdims=True))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
