"""Draws a Gaussian field point by point, each given the points before it.

The first points are conditioned on all earlier ones, which is exact. Later ones are conditioned on
their nearest (Vecchia, "Estimation and model identification for continuous spatial processes").
Points go from far apart to close together, which keeps that accurate (Guinness, "Permutation and
grouping methods for sharpening Gaussian process approximations") and suits Sobol points.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyuq.inputs.factors import Factors

Array = np.ndarray
Kernel = Callable[[Array], Array]  # the correlation at a distance
_EXACT = 256
# (points, neighbours): up to so many points, each has so many neighbours. Early points matter most.
_NEIGHBOURS = ((4096, 96), (16384, 48), (math.inf, 32))
_NUGGET = 1e-8  # of the variance: a smooth field's points would otherwise fix each other
_CHUNK = 2**21  # entries of the small matrices that are solved at once


def matern(smoothness: float, distance: Array) -> Array:
    r = math.sqrt(2 * smoothness) * distance
    if smoothness in (0.5, 1.5, 2.5):
        return (1 + r * (smoothness > 1) + r * r / 3 * (smoothness > 2)) * np.exp(-r)
    from scipy.special import kv

    with np.errstate(invalid="ignore", over="ignore"):
        found = 2 ** (1 - smoothness) / math.gamma(smoothness) * r**smoothness * kv(smoothness, r)
    return np.where(np.isfinite(found), found, r < 1)


def coarse_to_fine(points: Array, earlier: Array) -> Array:
    """An order in which each of `points` is about as far as can be from those before it."""
    from scipy.spatial import KDTree

    left, order = np.arange(len(points)), list[Array]()
    distances = KDTree(earlier).query(points)[0] if len(earlier) else np.full(len(points), np.inf)
    radius = float(np.ptp(points, axis=0).max()) or 1.0
    corner = points.min(axis=0)
    while len(left):
        far = left[distances[left] >= radius / 2]
        boxes = (points[far] - corner) / radius + 0.2371  # so that no grid's points lie on a side
        far = far[rank := np.argsort(np.round(np.sum((boxes % 1 - 0.5) ** 2, 1), 9), kind="stable")]
        chosen = far[np.sort(np.unique(boxes[rank].astype(np.int64), axis=0, return_index=True)[1])]
        if len(chosen):
            order.append(chosen)
            left = np.setdiff1d(left, chosen, assume_unique=True)
            distances[left] = np.minimum(
                distances[left], KDTree(points[chosen]).query(points[left])[0]
            )
        radius /= 1.4983  # nor at just this distance from each other
    return np.concatenate(order)


def _nearest_earlier(tree: Any, rows: Array, count: int) -> Array:
    tried = 2 * count
    while True:
        near = tree.query(tree.data[rows], min(tried, tree.n))[1]
        later = near >= rows[:, None]
        if np.sum(~later, axis=1).min() >= count:
            return np.take_along_axis(near, np.argsort(later, axis=1, kind="stable")[:, :count], 1)
        tried *= 2


def _regressions(kernel: Kernel, points: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Each row's weights on its columns, and the standard deviation that they leave."""
    places = points[np.column_stack([columns, rows])]
    count = places.shape[1]
    one, other = np.triu_indices(count, 1)
    matrix = np.tile(np.eye(count) * (1 + _NUGGET), (len(rows), 1, 1))
    gaps = places[:, one] - places[:, other]
    matrix[:, one, other] = matrix[:, other, one] = kernel(np.sqrt(np.sum(gaps**2, axis=2)))
    weights = np.linalg.solve(matrix[:, :-1, :-1], matrix[:, :-1, -1:])[..., 0]
    left = 1 + _NUGGET - np.sum(weights * matrix[:, :-1, -1], axis=1)
    return weights, np.sqrt(left.clip(0))


def _exact_rows(kernel: Kernel, points: Array) -> tuple[Array, Array]:
    """The same for each point on all before it. By hand, since LAPACK's threads change its bits."""
    rest = kernel(np.linalg.norm(points[:, None] - points, axis=2)) + _NUGGET * np.eye(len(points))
    residuals = np.eye(len(points))
    for k in range(len(points) - 1):
        share = rest[k + 1 :, k, None] / rest[k, k]
        rest[k + 1 :, k + 1 :] -= share * rest[k, k + 1 :]
        residuals[k + 1 :, : k + 1] -= share * residuals[k, : k + 1]
    return np.tril(-residuals, -1), np.sqrt(np.diag(rest))


class Extension(NamedTuple):
    """The values x at some new points solve (I - among) x = before y + spread z."""

    before: Any
    among: Factors  # of I - among
    spread: Array

    @classmethod
    def of(cls, kernel: Kernel, points: Array, known: int) -> "Extension":
        """`points` from the number `known` on are new."""
        from scipy import sparse
        from scipy.spatial import KDTree

        total, start, parts, spreads = len(points), known, [], []
        if start < _EXACT:
            weights, spread = _exact_rows(kernel, points[:_EXACT])
            parts.append(sparse.csr_array(weights[start:]))
            parts[0].resize((len(spread) - start, total))
            spreads, start = [spread[start:]], len(spread)
        while start < total:
            stop = min(start + start // 4, total)
            tree, count = KDTree(points[:stop]), next(m for most, m in _NEIGHBOURS if start < most)
            for rows in np.array_split(
                np.arange(start, stop), 1 + (stop - start) * count**2 // _CHUNK
            ):
                columns = _nearest_earlier(tree, rows, count)
                weights, spread = _regressions(kernel, points, rows, columns)
                entries = weights.ravel(), columns.ravel(), np.arange(len(rows) + 1) * count
                parts.append(sparse.csr_array(entries, (len(rows), total)))
                spreads.append(spread)
            start = stop
        weights = sparse.vstack(parts, "csc")
        system = sparse.eye_array(total - known, format="csc") - weights[:, known:]
        return cls(weights[:, :known].tocsr(), Factors(system), np.concatenate(spreads))

    def __call__(self, known: Array, normals: Array) -> Array:
        """Each has a row for each point, and a column for each sample."""
        return self.among.solve(self.before @ known + self.spread[:, None] * normals)
