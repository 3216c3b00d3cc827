"""Cuts the unit interval into cells, so that an input's distribution can be held as a table.

A function that is constant on each cell has an exactly known mean, whatever the distribution. The
cells are narrowest in the tails. For a normal input, rounding to them leaves 2e-6 of the variance.
"""

from functools import cache

import numpy as np

MOST_INPUTS = 128  # that get a table
_HALF = 1024
COUNT = 2 * _HALF
_LOWER = (np.arange(_HALF + 1) / _HALF) ** 2 / 2
_EDGES = np.concatenate([_LOWER, 1 - _LOWER[-2::-1]])
CENTRES, WIDTHS = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)


def cells_of(uniforms: np.ndarray) -> np.ndarray:
    lower = (np.sqrt(2 * np.minimum(uniforms, 1 - uniforms)) * _HALF).astype(np.int16)
    lower = np.minimum(lower, _HALF - 1)
    return np.where(uniforms < 0.5, lower, COUNT - 1 - lower)


@cache
def normal_scores() -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(CENTRES)


def standardised(tables: np.ndarray) -> np.ndarray:
    """Rows with the mean 0 and the variance 1, or zeros for a constant.

    They are in single precision, so that a store can keep them, and their unit leaves no trace.
    """
    tables = np.where(np.isfinite(tables).all(axis=1, keepdims=True), tables, normal_scores())
    tables = tables - tables[:, _HALF, None]
    tables /= np.maximum(np.abs(tables).max(axis=1, keepdims=True), 1e-300)
    tables -= np.sum(tables * WIDTHS, axis=1, keepdims=True)
    deviations = np.sqrt(np.sum(tables**2 * WIDTHS, axis=1, keepdims=True))
    return (tables / np.where(deviations > 0, deviations, 1)).astype(np.float32)
