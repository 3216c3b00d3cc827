"""Factorises the pressure equation, once for each grid. fkernels/flow/strip_solver.f90 solves it.

The operator is Kx ⊗ My + Mx ⊗ Ky, with K the stiffness and M the cell widths of an axis, less the
faces of the body. It is eliminated exactly, in three stages.

1. Every eighth column or so is a *separator*, among them the last before the body and the last
   beside it. The *strip* between two of them is separable, so in its own few modes in x it is one
   tridiagonal system in y for each mode.
2. What that leaves on the separators is diagonal in the modes in y, and so one tridiagonal *chain*
   in x for each mode. The columns beside the body have other modes than the rest. Even and odd
   modes are taken apart, which halves the transforms.
3. The two separators where the modes change are the *junctions*, and have a dense inverse.

Only the transforms of stage 2 cost more than a fixed amount for each cell, and they touch an eighth
of the cells. In the rear junction, the solid cells are unknowns that are joined to the wake alone.
Nothing can flow into such a dead end, so they act as a wall, and the first strip of the wake stays
separable.

No BLAS is used: its rounding changes with its threads, and a chaotic flow would show that.
"""

import math
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyuq.kernels.memory import aligned_copy
from pyuq.models.flow.grid import Grid

LANES = 8  # as in strip_solver.f90


class Factors(NamedTuple):
    """In C order, so the kernel sees each array's axes reversed. A pivot is held as its inverse."""

    ends: np.ndarray  # (strips + 1): the columns up to and with each separator
    transforms: np.ndarray  # (to or from modes, strips, 8, 8)
    edges: np.ndarray  # (left or right, strips + 1, 8): how each mode pulls on a separator
    pivots: np.ndarray  # (ny, strips × 8)
    chains: np.ndarray  # (parity, link or pivot, strips, modes)
    bases: np.ndarray  # (parity, outer or beside, to or from modes, matrix)
    overlaps: np.ndarray  # (parity, to or from the outer modes, matrix)
    junctions: np.ndarray  # (parity, matrix)


class _Span(NamedTuple):
    """For each mode in y, what the columns between two separators add to their equations."""

    left: np.ndarray
    right: np.ndarray
    link: np.ndarray

    def join(self, other: "_Span") -> "_Span":
        """Eliminate the separator between this and the next span."""
        pivot = 1 / (self.right + other.left)
        return _Span(
            self.left - self.link**2 * pivot,
            other.right - other.link**2 * pivot,
            self.link * other.link * pivot,
        )


def factorise(grid: Grid) -> Factors:
    (nx, ny), (along, across) = grid.shape, grid.conductances()
    widths, heights = np.diff(grid.x), np.diff(grid.y)
    ends = [0]
    for start, stop in pairwise([0, grid.front, grid.rear, nx]):
        count = math.ceil((stop - start) / LANES)
        ends += [start + (stop - start) * part // count for part in range(1, count + 1)]
    strips, front, rear = len(ends) - 1, ends.index(grid.front), ends.index(grid.rear)

    transforms = np.zeros((2, strips, LANES, LANES))
    edges, rates = np.zeros((2, strips + 1, LANES)), np.ones((strips, LANES))
    for strip, (start, stop) in enumerate(pairwise(ends)):
        size = stop - start - 1
        rates[strip, :size], modes = _modes(widths[start : stop - 1], along[start:stop])
        transforms[:, strip, :size, :size] = modes, modes.T
        transforms[1, strip, -1, size] = 1
        edges[:, strip, :size] = along[start] * modes[0], along[stop - 1] * modes[-1]

    fluid, links = np.ones((ny, strips, 1)), np.tile(across[:, None, None], (1, strips, 1))
    if grid.top > grid.bottom:
        fluid[grid.bottom : grid.top, front:rear] = 0
        links[grid.bottom : grid.top + 1, front:rear] = 0
    pivots = _pivots(heights[:, None, None] * rates + links[:-1] + links[1:], links, fluid)

    def span(strip: int, rates_in_y: np.ndarray) -> _Span:
        left, right = edges[:, strip]
        start, stop = ends[strip : strip + 2]
        response = 1 / (rates[strip] + rates_in_y[:, None])
        own = along[stop - 1] + rates_in_y * widths[stop - 1] + (along[nx] if stop == nx else 0)
        return _Span(
            along[start] - np.sum(left * left * response, axis=1),
            own - np.sum(right * right * response, axis=1),
            np.sum(left * right * response, axis=1),
        )

    halves = []
    for odd in (False, True):
        outer_rates, outer = _half_modes(heights, across, ny // 2, odd)
        beside_rates, beside = _half_modes(heights, across, grid.top, odd)
        spans = [span(s, beside_rates if front <= s < rear else outer_rates) for s in range(strips)]
        overlap = np.einsum("ji,j,jk->ik", outer[: ny // 2], heights[ny // 2 :], beside[: ny // 2])
        matrix = _junction_matrix(spans, front, rear, overlap)
        if grid.closed and not odd:
            matrix[0, 0] += 1  # Without an outlet the pressure's constant is free: this fixes it.
        halves.append(
            (
                _chains(spans, front, rear),
                [[_panels(basis.T), _panels(basis)] for basis in (outer, beside)],
                [_panels(overlap), _panels(overlap.T)],
                _panels(_inverse(matrix)),
            )
        )
    arrays = [transforms, edges, pivots.reshape(ny, -1), *zip(*halves, strict=True)]
    return Factors(np.array(ends, np.int32), *(aligned_copy(np.array(array)) for array in arrays))


def _modes(widths: np.ndarray, conductances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """K q = λ M q with qᵀ M q = 1, for cells between zeros that the end conductances lead to."""
    from scipy.linalg import eigh_tridiagonal

    scale = 1 / np.sqrt(widths)
    diagonal = (conductances[:-1] + conductances[1:]) / widths
    beside = -conductances[1:-1] * scale[:-1] * scale[1:]
    rates, vectors = eigh_tridiagonal(diagonal, beside, lapack_driver="stev")
    return rates, scale[:, None] * vectors


def _half_modes(
    heights: np.ndarray, conductances: np.ndarray, first: int, odd: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The modes of the rows from `first` up, as a matrix over the upper half, padded with zeros."""
    half, count = len(heights) // 2, len(heights) - first
    below = 2 * conductances[half] if odd and first == half else 0
    size = LANES * math.ceil(half / LANES)
    rates, modes = np.ones(size), np.zeros((size, size))
    rates[:count], modes[first - half : half, :count] = _modes(
        heights[first:], np.append(below, conductances[first + 1 :])
    )
    return rates, modes


def _pivots(diagonal: np.ndarray, links: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Of tridiagonal systems along the first axis. An unknown that is not `kept` is held at 0."""
    pivots = np.zeros_like(diagonal)
    for row in range(len(diagonal)):
        np.divide(kept[row], diagonal[row] - links[row] ** 2 * pivots[row - 1], out=pivots[row])
    return pivots


def _chains(spans: list[_Span], front: int, rear: int) -> np.ndarray:
    left, diagonal, links = np.array(spans).transpose(1, 0, 2)
    diagonal[:-1] += left[1:]
    kept = np.ones(len(spans))
    kept[[front - 1, rear - 1]] = 0
    return np.array([links, _pivots(diagonal, links, kept)])


def _junction_matrix(spans: list[_Span], front: int, rear: int, overlap: np.ndarray) -> np.ndarray:
    """The equations of the two junctions, in the outer modes, with all else eliminated."""
    before, beside, wake = (
        reduce(_Span.join, part) for part in (spans[:front], spans[front:rear], spans[rear:])
    )
    left, right, link = (np.einsum("ik,jk->ij", overlap * values, overlap) for values in beside)
    behind = wake.left - wake.link**2 / wake.right
    return np.block([[left + np.diag(before.right), -link], [-link, right + np.diag(behind)]])


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By Gauss and Jordan. A positive definite matrix needs no pivoting."""
    work = matrix.copy()
    for k in range(len(work)):
        column = work[:, k].copy()
        work[:, k], work[k, k] = 0, 1
        row = work[k] / column[k]
        work -= column[:, None] * row
        work[k] = row
    return work


def _panels(matrix: np.ndarray) -> np.ndarray:
    """Eight rows at a time, column by column, which is the order that the kernel reads in."""
    return matrix.reshape(-1, LANES, matrix.shape[1]).transpose(0, 2, 1).ravel()
