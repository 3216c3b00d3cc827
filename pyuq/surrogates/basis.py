"""Orthonormal polynomials in each input, for any distribution."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyuq.random import cells

Array = np.ndarray
_TOP_DEGREE = 12


@lru_cache(maxsize=256)
def _polynomials(marginal: bytes) -> tuple[Array, Array]:
    """By Stieltjes's recurrence: their values, shape (nodes, degrees), and their kurtoses.

    An input with n values has only n - 1 polynomials. The others get an infinite kurtosis.
    """
    x = np.frombuffer(marginal, np.float32).astype(float)
    rows, kurtoses = np.zeros((_TOP_DEGREE + 1, len(x))), np.full(_TOP_DEGREE, np.inf)
    rows[0] = 1
    for degree in range(1, min(len(np.unique(x)), _TOP_DEGREE + 1)):
        row, lower = x * rows[degree - 1], rows[:degree]
        for _ in range(2):  # The second pass removes what rounding has left.
            row -= np.einsum("k,kc->c", np.einsum("kc,c->k", lower, cells.weighted(row)), lower)
        rows[degree] = row / np.sqrt(np.sum(row * cells.weighted(row)))
        kurtoses[degree - 1] = np.sum(rows[degree] ** 2 * cells.weighted(rows[degree] ** 2))
    return rows[1:].T.copy(), kurtoses


class Basis:
    """`marginals` has a row for each uniform, as `Model.marginals` gives them.

    A term is a product of the inputs' polynomials, and is given by its degree in each input.
    """

    def __init__(self, marginals: Array) -> None:
        distinct: dict[bytes, int] = {}
        laws = [distinct.setdefault(row.tobytes(), len(distinct)) for row in marginals]
        tables, kurtoses = map(np.array, zip(*map(_polynomials, distinct), strict=True))
        self.laws = np.array(laws, np.int32)  # each input's place among the tables
        self.tables, self.kurtoses = tables, kurtoses[laws]

    @classmethod
    def choices(cls, marginals: Array) -> Sequence["Basis"]:
        """Polynomials in the inputs themselves, and unless those are normal, in normal scores.

        The scores suit heavy tails, and a solver that makes normal inputs from uniform ones.
        """
        scores = cells.standardised(cells.normal_scores()[None])
        is_discrete = np.count_nonzero(np.diff(marginals), axis=1) < len(cells.NODES) / 8
        other = np.where(is_discrete[:, None], marginals, scores)
        return list(map(cls, [marginals] if np.allclose(marginals, other) else [marginals, other]))

    def factors(self, uniforms: Array) -> Array:
        """Every input's polynomials at some points, shape (inputs, degrees, samples)."""
        laws, (places, shares) = self.laws[:, None], cells.located(uniforms.T)
        found = self.tables[laws, places]
        found += shares[..., None] * (self.tables[laws, places + 1] - found)
        return np.ascontiguousarray(found.swapaxes(1, 2))
