"""Cuts the unit interval into cells, so that an input's distribution can be held as a table.

A table has a function's values at the cells' edges, and is linear between them. Its integrals are
then known exactly, whatever the distribution. The cells are narrowest in the tails.
"""

from functools import cache

import numpy as np

Array = np.ndarray
MOST_INPUTS = 128  # that get a table
_HALF = 1024
_LOWER = (np.arange(_HALF + 1) / _HALF) ** 2 / 2
EDGES = np.concatenate([_LOWER, 1 - _LOWER[-2::-1]])
_WIDTHS = np.diff(EDGES)
# Where a table's values are taken. An input may be infinite at 0 and 1.
NODES = EDGES.clip(_WIDTHS[0] / 8, 1 - _WIDTHS[0] / 8)


def located(uniforms: Array) -> tuple[Array, Array]:
    """The cell of each, and the share of that cell that lies below it."""
    lower = (np.sqrt(2 * np.minimum(uniforms, 1 - uniforms)) * _HALF).astype(np.int16)
    lower = np.minimum(lower, _HALF - 1)
    found = np.where(uniforms < 0.5, lower, 2 * _HALF - 1 - lower)
    return found, (uniforms - EDGES[found]) / _WIDTHS[found]


def weighted(tables: Array) -> Array:
    """The sum of this times another table is the integral of the two tables' product."""
    left, right, found = tables[..., :-1] * _WIDTHS, tables[..., 1:] * _WIDTHS, 0 * tables
    found[..., :-1] += left / 3 + right / 6
    found[..., 1:] += left / 6 + right / 3
    return found


@cache
def normal_scores() -> Array:
    from scipy.special import ndtri

    return ndtri(NODES)


def standardised(tables: Array) -> Array:
    """Rows with the mean 0 and the variance 1, or zeros for a constant.

    They are in single precision, so that a store can keep them, and their unit leaves no trace.
    """
    tables = np.where(np.isfinite(tables).all(axis=1, keepdims=True), tables, normal_scores())
    tables = tables - tables[:, _HALF, None]
    tables /= np.maximum(np.abs(tables).max(axis=1, keepdims=True), 1e-300)
    tables -= np.sum(weighted(tables), axis=1, keepdims=True)
    deviations = np.sqrt(np.sum(tables * weighted(tables), axis=1, keepdims=True))
    return (tables / np.where(deviations > 0, deviations, 1)).astype(np.float32)
