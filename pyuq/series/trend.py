"""Slow changes of the mean: the shapes that they may have, fitted beneath correlated noise."""

from typing import NamedTuple

import numpy as np

from pyuq.series.autoregression import Whitening, whitening

# Decay times, in lengths of the record. The last is a straight line, for all purposes.
DECAYS = np.append(2 ** np.arange(-7, -0.9, 0.5), 100)
_STEPS = np.arange(1, 32) / 32


class Fit(NamedTuple):
    """Of each shape alone, beside a constant."""

    heights: np.ndarray
    scores: np.ndarray  # each height over its standard error, as a normal deviate's size


def decays(cells: int) -> np.ndarray:
    """Shape (decay times, cells), from 1 at the start towards 0."""
    return np.exp(-np.arange(cells) / cells / DECAYS[:, None])


def steps(cells: int) -> np.ndarray:
    """Shape (places, cells), from 0 to 1."""
    places = np.unique(np.round(_STEPS * cells).clip(1, cells - 1))
    return (np.arange(cells) >= places[:, None]).astype(float)


def fit(cells: np.ndarray, shapes: np.ndarray) -> Fit:
    """By generalised least squares, to runs of shape (M, n) that may have means of their own.

    The noise is what the best shape leaves, since an autoregression would take a drift for noise.
    """
    from scipy.special import ndtri, stdtr

    cells, shapes = _centred(cells), _centred(shapes)
    noise = Whitening(np.zeros(0), cells.size)
    heights, errors = _regression(cells, shapes, noise)
    for _ in range(2):
        best = np.argmax(np.abs(heights) / errors)
        noise = whitening(cells - heights[best] * shapes[best])
        heights, errors = _regression(cells, shapes, noise)
    return Fit(heights, -ndtri(stdtr(noise.freedom, -np.abs(heights) / errors).clip(1e-300)))


def _centred(rows: np.ndarray) -> np.ndarray:
    return rows - rows.mean(axis=1, keepdims=True)


def _regression(
    cells: np.ndarray, shapes: np.ndarray, noise: Whitening
) -> tuple[np.ndarray, np.ndarray]:
    """Each shape's height and its standard error."""
    rows = noise(np.concatenate([np.ones((1, cells.shape[1])), cells, shapes]))
    constant = rows[0] / np.linalg.norm(rows[0])
    white, shapes = np.split(rows[1:] - np.outer(rows[1:] @ constant, constant), [len(cells)])
    norms = np.maximum(len(white) * np.sum(shapes**2, axis=1), 1e-300)
    heights, total = shapes @ white.sum(axis=0) / norms, np.vdot(white, white)
    left = max(total - np.max(heights**2 * norms), 1e-14 * total, 1e-300)
    return heights, np.sqrt(left / (white.size - len(white) - 1) / norms)
