"""Interpolates a field on a mesh at other points.

No weight is negative, because variances are carried between levels by the same map as values. So a
quadratic cell is interpolated linearly between its nodes, and not by its own shape functions.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyuq.meshes.blocks import Block
from pyuq.meshes.elements import Element
from pyuq.meshes.locating import locate
from pyuq.meshes.measures import fans, simplex_sizes

_NEWTON_STEPS = 8
_CHUNK = 2**14  # points at a time, which bounds the memory
_ROUNDING = 1e-9  # of a cell's size, or of a weight


class Pieces(NamedTuple):
    """A mesh as lines, triangles or tetrahedra."""

    points: np.ndarray  # the nodes, and then the middles of polygons and polyhedra
    from_nodes: Any  # the sparse matrix that takes nodal values to those points
    simplices: np.ndarray
    owners: np.ndarray  # the cell of each simplex


def pieces_of(points: np.ndarray, blocks: Sequence[Block]) -> Pieces:
    from scipy import sparse

    matrices, simplices, owners, start = [sparse.eye_array(len(points))], [], [], 0
    for block in blocks:
        if block.element:
            local = block.element.simplices
            own = block.nodes[:, local].reshape(-1, local.shape[1])
            cells = np.arange(len(own)) // len(local)
        else:
            middles, own, cells = fans(block, len(points))
            own[own >= len(points)] += sum(matrix.shape[0] for matrix in matrices[1:])
            matrices.append(middles)
        simplices.append(own)
        owners.append(start + cells)
        start += len(block.nodes)
    from_nodes, every = sparse.vstack(matrices, "csr"), np.vstack(simplices)
    places = from_nodes @ points
    kept = simplex_sizes(places[every]) > 0  # A collapsed cell has some flat ones.
    return Pieces(places, from_nodes, every[kept], np.concatenate(owners)[kept])


def _rows(weights: np.ndarray, columns: np.ndarray, count: int) -> Any:
    from scipy.sparse import csr_array

    starts = np.arange(0, weights.size + 1, weights.shape[1])
    return csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), count))


def picking(columns: np.ndarray, count: int) -> Any:
    """The sparse matrix that takes these of `count` values."""
    return _rows(np.ones((len(columns), 1)), columns, count)


def with_rows(matrix: Any, rows: np.ndarray, others: Any) -> Any:
    """`matrix` with these rows replaced by `others`."""
    from scipy.sparse import vstack

    order = np.arange(matrix.shape[0])
    order[rows] = len(order) + np.arange(len(rows))
    return vstack([matrix, others], "csr")[order]


def containing(pieces: Pieces, places: np.ndarray) -> np.ndarray:
    """The cell that each place lies in, or else is nearest to."""
    return pieces.owners[locate(pieces.points[pieces.simplices], places)[0]]


def interpolation(pieces: Pieces, blocks: Sequence[Block], places: np.ndarray) -> Any:
    """The sparse matrix that takes nodal values to `places`."""
    found, weights = locate(pieces.points[pieces.simplices], places)
    matrix = _rows(weights, pieces.simplices[found], len(pieces.points))
    if len(pieces.points) > (count := pieces.from_nodes.shape[1]):
        matrix = matrix @ pieces.from_nodes
    cells = pieces.owners[found]
    for block in blocks:
        element, inside = block.element, np.flatnonzero((cells >= 0) & (cells < len(block.nodes)))
        if element and element.order == 1 and not element.is_simplex and len(inside):
            nodes = block.nodes[cells[inside]]
            chunks = (slice(start, start + _CHUNK) for start in range(0, len(inside), _CHUNK))
            own = np.vstack(
                [_multilinear(element, pieces.points[nodes[k]], places[inside[k]]) for k in chunks]
            )
            sound = np.isfinite(own[:, 0])
            matrix = with_rows(matrix, inside[sound], _rows(own[sound], nodes[sound], count))
        cells = cells - len(block.nodes)
    return matrix


def _multilinear(element: Element, corners: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The shape functions at each place, by Newton's method. NaN where it lies outside its cell."""
    corners = corners - places[:, None]
    corners /= np.abs(corners).max(axis=(1, 2), keepdims=True)
    at = np.tile(element.parameters.mean(axis=0), (len(places), 1))
    moving = np.arange(len(places))
    for _ in range(_NEWTON_STEPS):
        own = corners[moving]
        slopes = element.slopes(at[moving]) @ own
        normal = slopes @ slopes.swapaxes(1, 2)
        normal += np.eye(element.dimension) * (1e-12 * normal + 1e-30)  # for collapsed edges
        steps = np.linalg.solve(normal, slopes @ (element.values(at[moving])[:, None] @ own).mT)
        at[moving] = np.clip(at[moving] - steps[..., 0], -2, 2)
        moving = moving[np.abs(steps).max(axis=(1, 2)) > _ROUNDING]
    weights = element.values(at)
    outside = weights.min(axis=1) < -_ROUNDING
    outside[moving] = True
    weights[weights < 1e-13] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    weights[outside] = np.nan
    return weights
