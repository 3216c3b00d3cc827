"""Checks that cells fit together as those of one mesh do.

A side is an edge of a surface cell, or a face of a solid one. Neighbours that share a side lie on
opposite sides of it. Cells that were given without their type may give away that they are of
another: four nodes of a curved quadrilateral span a thin tetrahedron, but those meet only along
edges.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pyuq.meshes.blocks import GAP, Block, padded

_SAME_DIRECTION = 1 - 1e-12  # the cosine from which two cells on one edge lie on each other
_THIN = 0.02  # a volume over the longest edge cubed; a regular tetrahedron has 0.118


def _merged(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes at one place count as one, since some formats give each cell its own copies."""
    places, numbers = np.unique(points, axis=0, return_inverse=True)
    return np.pad(places, [(0, 0), (0, 3 - places.shape[1])]), np.append(numbers.ravel(), GAP)


def _sets(rows: np.ndarray) -> np.ndarray:
    """Each row's different nodes in falling order, and then gaps."""
    rows = -np.sort(-rows, axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = GAP
    return -np.sort(-rows, axis=1)


def overlap(
    points: np.ndarray, blocks: Sequence[Block], convex: np.ndarray
) -> tuple[int, int] | None:
    """Two cells that have the same corners, or that leave a shared side in the same direction."""
    places, numbers = _merged(points)
    corners = [numbers[x.nodes[:, : x.element.corners if x.element else None]] for x in blocks]
    nodes = _sets(padded(corners))
    order = np.lexsort(nodes.T)
    for at in np.flatnonzero((nodes[order[1:]] == nodes[order[:-1]]).all(axis=1))[:1]:
        return int(order[at]), int(order[at + 1])

    dimension, start, parts = blocks[0].dimension, 0, []
    for block, own in zip(blocks, corners, strict=True):
        cells, start = start + np.arange(len(own)), start + len(own)
        for side in block.element.sides if block.element and dimension > 1 else ():
            inward = places[own].mean(axis=1) - places[own[:, side]].mean(axis=1)
            parts.append((own[:, side], cells, inward))
    if not parts:
        return None
    sides = _sets(padded([part[0] for part in parts]))
    owners, inward = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
    order = np.lexsort(sides.T)
    order = order[convex[owners[order]] & (sides[order, dimension - 1] != GAP)]
    sides, owners, inward = sides[order], owners[order], inward[order]
    # Of any three cells on one side, two overlap, unless they are parts of a surface in space.
    for gap in (1, 2):
        first = np.flatnonzero((sides[gap:] == sides[:-gap]).all(axis=1))
        ends = places[sides[first, :dimension]]
        one, other = (_directions(ends, inward[at]) for at in (first, first + gap))
        for at in first[np.sum(one * other, axis=1) > _SAME_DIRECTION][:1]:
            return int(min(owners[[at, at + gap]])), int(max(owners[[at, at + gap]]))
    return None


def _directions(sides: np.ndarray, inward: np.ndarray) -> np.ndarray:
    """A unit vector for each cell, which is equal for cells that leave a side the same way."""
    vectors = np.cross(sides[:, 1] - sides[:, 0], inward)
    if sides.shape[1] == 3:
        return np.sign(np.sum(vectors * (sides[:, 2] - sides[:, 0]), axis=1, keepdims=True))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300)


def check_simplices(points: np.ndarray, cells: np.ndarray, sizes: np.ndarray) -> None:
    """Raise `ValueError` if cells that were taken for triangles or tetrahedra seem to be others."""
    nodes = np.sort(_merged(points)[1][cells], axis=1)
    corners = nodes.shape[1]
    joined = _sharing(nodes, corners - 1)
    if joined.all():
        return
    loose = ~joined & _sharing(nodes, corners - 2)
    # A region cut out of a mesh may have a few cells of a sound shape that hang by an edge.
    if corners == 4 and 2 * loose.sum() <= len(cells):
        ends = points[cells[loose]]
        longest = np.linalg.norm(ends[:, :, None] - ends[:, None], axis=3).max(axis=(1, 2))
        loose[loose] = sizes[loose] < _THIN * longest**3
    if corners == 4 and loose.any():
        raise ValueError(
            f"cells of four nodes in space are taken for tetrahedra, but {loose.sum():,} of these, "
            f"such as cell {np.argmax(loose)}, meet their neighbours along an edge and share no "
            "face, as quadrilaterals do: name their type, as in {'quad': cells}"
        )
    if 2 * loose.sum() > len(cells):
        raise ValueError(
            f"cells of three nodes are taken for triangles, but {loose.sum():,} of these, such as "
            f"cell {np.argmax(loose)}, meet their neighbours at a corner and share no edge. They "
            "may be curved lines: name their type, as in {'line3': cells}"
        )


def _sharing(nodes: np.ndarray, count: int) -> np.ndarray:
    """Whether each cell has a set of `count` nodes in common with another cell."""
    choices = list(combinations(range(nodes.shape[1]), count))
    parts = nodes[:, choices].reshape(-1, count)
    order = np.lexsort(parts.T)
    parts, owners = parts[order], order // len(choices)
    repeated = np.flatnonzero((parts[1:] == parts[:-1]).all(axis=1))
    return np.bincount(np.r_[owners[repeated], owners[repeated + 1]], minlength=len(nodes)) > 0
