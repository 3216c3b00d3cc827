"""Unbiased central moments of order 2 to 4 (h-statistics), and the variance of their differences.

For their use on levels see Krumscheid, Nobile and Pisaroni, "Quantifying uncertain system outputs
via the multilevel Monte Carlo method, Part I: Central moment estimation".
"""

from dataclasses import dataclass
from math import comb

import numpy as np

ORDERS = (2, 3, 4)
_TOP = max(ORDERS)


def shifted(sums: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Σ(x + shift)^p from Σx^p, where p runs along the first axis."""
    return np.array(
        [
            sum(comb(p, k) * shift ** (p - k) * sums[k] for k in range(p + 1))
            for p in range(len(sums))
        ]
    )


@dataclass(frozen=True, eq=False)
class Powers:
    """Power sums of a fine output, and perhaps a coarse one, about their means.

    `own[i, p]` is output i's Σ(x - mean)^p for p up to 8, and `mixed[p, q]` is the sum of the
    first output's power p times the last one's power q, up to 4. The last axis is the components.
    Each sum leaves out the samples in which one of its outputs is NaN.
    """

    means: np.ndarray
    own: np.ndarray
    mixed: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Powers":
        """`values` has shape (outputs, samples, components), and the fine output is last."""
        known = ~np.isnan(values)
        origins = np.nan_to_num(np.take_along_axis(values, known.argmax(1, keepdims=True), 1))
        offsets = np.where(known, values - origins, 0).sum(axis=1)
        means = origins[:, 0] + offsets / np.maximum(known.sum(axis=1), 1)
        low = np.empty((_TOP + 1, *values.shape))
        low[0], low[1] = known, np.where(known, values - means[:, None], 0)
        for p in range(2, _TOP + 1):
            low[p] = low[p - 1] * low[1]
        high = np.einsum("pisc,isc->ipc", low[1:], low[-1])
        own = np.concatenate([low.sum(axis=2).swapaxes(0, 1), high], axis=1)
        return cls(means, own, np.einsum("psc,qsc->pqc", low[:, 0], low[:, -1]))

    @property
    def counts(self) -> np.ndarray:
        """Of each output's samples, shape (outputs, 1)."""
        return self.own[:, 0, :1]

    def _about(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shift = self.means - means
        mixed = shifted(shifted(self.mixed, shift[0]).swapaxes(0, 1), shift[-1]).swapaxes(0, 1)
        return shifted(self.own.swapaxes(0, 1), shift).swapaxes(0, 1), mixed

    def __add__(self, other: "Powers") -> "Powers":
        share = other.counts / np.maximum(self.counts + other.counts, 1)
        means = self.means + share * (other.means - self.means)
        (own, mixed), (more_own, more_mixed) = self._about(means), other._about(means)
        return Powers(means, own + more_own, mixed + more_mixed)

    def fine(self) -> "Powers":
        return Powers(self.means[-1:], self.own[-1:], _hankel(self.own[-1]))

    def term(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The fine output's h-statistic less the coarse one's, and the variance of that.

        The variance is that of the influence function, and so right to first order in 1/count.
        """
        n = self.counts[:, 0]
        if n.min() < order:
            return np.full((2, self.means.shape[1]), np.nan)  # type: ignore[return-value]
        # The order of a sum follows the layout in memory, which a checkpoint does not keep.
        own, products = map(np.ascontiguousarray, (self.own, self.mixed))
        moments = own / n[:, None, None]
        influence = np.zeros((len(moments), _TOP + 1, moments.shape[2]))
        influence[:, 0], influence[:, 1] = -moments[:, order], -order * moments[:, order - 1]
        influence[:, order] = 1
        form = "pc,pqc,qc->c"
        values = [_h_statistic(order, *pair) for pair in zip(n, moments, strict=True)]
        spread = sum(
            np.einsum(form, function, _hankel(means), function) / (count - 1)
            for function, means, count in zip(influence, moments, n, strict=True)
        )
        if len(moments) == 2:
            mixed = np.einsum(form, influence[0], products, influence[1])
            spread -= 2 * mixed / np.sqrt(np.prod(n * (n - 1)))
        return values[-1] - sum(values[:-1]), np.maximum(spread, 0)


def _hankel(sums: np.ndarray) -> np.ndarray:
    return sums[np.add.outer(range(_TOP + 1), range(_TOP + 1))]


def _h_statistic(order: int, n: float, m: np.ndarray) -> np.ndarray:
    if order == 2:
        return n * m[2] / (n - 1)
    if order == 3:
        return n * n * m[3] / ((n - 1) * (n - 2))
    top = (n * n - 2 * n + 3) * m[4] - 3 * (2 * n - 3) * m[2] ** 2
    return n * top / ((n - 1) * (n - 2) * (n - 3))
