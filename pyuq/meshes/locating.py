"""Finds the triangle or tetrahedron that each of many points lies in, or else is nearest to."""

import numpy as np

_CHUNK = 2**13  # points at a time, which bounds the memory
_NEAREST = 16  # cells that are tried for a point outside the mesh
_INSIDE = 1e-9  # of a cell's size: a point so near it counts as in it

Array = np.ndarray


class _Boxes:
    """A binary tree of bounding boxes. Nearest centres would miss cells that are long and thin."""

    def __init__(self, corners: Array) -> None:
        count, centres = len(corners), corners.mean(axis=1)
        depth, self.order = count.bit_length() - 1, np.arange(count)
        for level in range(depth):
            starts, at = self._starts(level), centres[self.order]
            spans = np.maximum.reduceat(at, starts) - np.minimum.reduceat(at, starts)
            box = np.searchsorted(starts, np.arange(count), "right") - 1
            along = at[np.arange(count), spans.argmax(axis=1)[box]]
            self.order = self.order[np.lexsort((along, box))]
        low, high = corners.min(axis=1)[self.order], corners.max(axis=1)[self.order]
        room = _INSIDE * (high - low).max(axis=1, keepdims=True)
        self.levels = [
            (np.minimum.reduceat(low - room, starts), np.maximum.reduceat(high + room, starts))
            for starts in map(self._starts, range(depth + 1))
        ]
        self.leaves = np.append(self._starts(depth), count)  # Each has one cell or two.

    def _starts(self, level: int) -> Array:
        return np.arange(2**level) * len(self.order) >> level

    def around(self, points: Array) -> tuple[Array, Array]:
        """Pairs of a point and a cell that may hold it."""
        point, box = np.arange(len(points)), np.zeros(len(points), int)
        for low, high in self.levels[1:]:
            point, box = np.repeat(point, 2), (2 * box[:, None] + [0, 1]).ravel()
            at = points[point]
            inside = ((low[box] <= at) & (at <= high[box])).all(axis=1)
            point, box = point[inside], box[inside]
        ends = np.concatenate([self.leaves[box], self.leaves[box + 1] - 1])
        return np.tile(point, 2), self.order[ends]


class _Cells:
    def __init__(self, corners: Array) -> None:
        self.origins, self.edges = corners[:, 0], corners[:, 1:] - corners[:, :1]
        self.sizes = np.abs(self.edges).max(axis=(1, 2))
        square = self.edges.shape[1] == self.edges.shape[2]  # or else a surface in space
        self.inverses = (np.linalg.inv if square else np.linalg.pinv)(self.edges)

    def nearest(self, points: Array, point: Array, cell: Array) -> tuple[Array, ...]:
        """For each point of these pairs: itself, its best cell, the weights, and its distance."""
        offsets = points[point] - self.origins[cell]
        weights = np.einsum("nd,ndk->nk", offsets, self.inverses[cell])
        weights = np.column_stack([1 - weights.sum(axis=1), weights]).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        reached = np.einsum("nk,nkd->nd", weights[:, 1:], self.edges[cell])
        distances = np.linalg.norm(offsets - reached, axis=1)
        order = np.lexsort((distances, point))
        best = order[np.unique(point[order], return_index=True)[1]]
        return point[best], cell[best], weights[best], distances[best]


def locate(corners: Array, points: Array) -> tuple[Array, Array]:
    """Each point's cell, and the weights of that cell's corners, none of which is negative.

    `corners` has shape (cells, corners of each, dimensions).
    """
    from scipy.spatial import KDTree

    boxes, cells, centres = _Boxes(corners), _Cells(corners), KDTree(corners.mean(axis=1))
    tried = min(_NEAREST, len(corners))
    parts = []
    for start in range(0, len(points), _CHUNK):
        at = points[start : start + _CHUNK]
        point, cell, _, distances = cells.nearest(at, *boxes.around(at))
        outside = np.setdiff1d(np.arange(len(at)), point[distances <= _INSIDE * cells.sizes[cell]])
        point = np.append(point, np.repeat(outside, tried))
        cell = np.append(cell, centres.query(at[outside], tried)[1])
        parts.append(cells.nearest(at, point, cell)[1:3])
    found, weights = map(np.concatenate, zip(*parts, strict=True))
    return found, weights
