"""Shares samples between the terms of a sum: the least work for a variance, or the reverse."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.sampling.streams import Stream


class Term(NamedTuple):
    """With N samples, its mean has the variance `error` × (`samples` / N)^`power`."""

    stream: Stream
    samples: int
    replicates: int  # 0 on a level that has not been sampled, whose `samples` are its pilot's
    error: float
    work: float  # of one sample
    power: float = 1.0
    borrowed: int = 0  # of `samples`: the fine halves of the level's corrections
    coarse_work: float = 0.0  # that those take beside `work`
    random_until: int = 0  # Sobol points are random ones until every replicate has one.
    is_controlled: bool = False  # by a surrogate, which leaves little for Sobol points to gain

    def cost(self, count: float) -> float:
        """The work that brings it to `count` samples."""
        if not self.replicates:
            return count * self.work
        if count <= self.samples:
            return 0.0
        if self.borrowed and self.replicates > 1:
            # Two sets of Sobol points together are not evenly spread. So either the corrections go
            # on, with their coarse solves, or the level starts a set of its own.
            return min((count - self.samples) * (self.work + self.coarse_work), count * self.work)
        return (count - self.samples) * self.work

    def error_at(self, count: float) -> float:
        even = max(self.samples, min(self.random_until, count))
        return self.error * self.samples / even * (even / count) ** self.power


def _root(logarithms: Sequence[float], slopes: Sequence[float], total: float) -> float:
    """The t at which Σ exp(logarithm + slope × t) is `total`, by Newton's method."""
    t, wanted = 0.0, math.log(total)
    for _ in range(50):
        exponents = [one + slope * t for one, slope in zip(logarithms, slopes, strict=True)]
        top = max(exponents)
        parts = [math.exp(one - top) for one in exponents]
        gap = top + math.log(whole := sum(parts)) - wanted
        t -= gap * whole / sum(map(float.__mul__, parts, slopes))
        if abs(gap) < 1e-3 or min(slopes) == max(slopes):
            break
    return t


def _counts(terms: Sequence[Term], variance: float | None, work: float) -> list[float]:
    """Each term grows until one more unit of work removes as much variance as on any other.

    With the multiplier λ = exp(t), that is at N = samples × (λ s)^(1 / (power + 1)), where s is the
    variance that a unit of work removes now. No count falls under the samples that there are.
    """
    counts = [float(one.samples) for one in terms]
    gains = {
        index: math.log(one.power * one.error) - math.log(one.work * one.samples)
        for index, one in enumerate(terms)
        if one.error > 1e-300
    }
    while gains:
        growing = [terms[index] for index in gains]
        if variance is None:
            sizes = [one.work * one.samples for one in growing]
            slopes, total = [1 / (one.power + 1) for one in growing], work + sum(sizes)
        else:
            sizes = [one.error for one in growing]
            slopes = [-one.power / (one.power + 1) for one in growing]
            total = variance - sum(x.error for index, x in enumerate(terms) if index not in gains)
        triples = zip(sizes, slopes, gains.values(), strict=True)
        logarithms = [math.log(size) + slope * gain for size, slope, gain in triples]
        t = _root(logarithms, slopes, max(total, 1e-300))
        if min(gains.values()) + t >= 0:
            for index, gain in gains.items():
                counts[index] *= math.exp(min((gain + t) / (terms[index].power + 1), 300))
            break
        gains = {index: gain for index, gain in gains.items() if gain + t >= 0}
    return counts


def for_variance(terms: Sequence[Term], variance: float) -> list[float]:
    """The cheapest counts whose errors add up to `variance`."""
    if sum(one.error for one in terms) <= variance:
        return [float(one.samples) for one in terms]
    return _counts(terms, variance, 0.0)


def for_work(terms: Sequence[Term], work: float) -> list[float]:
    """The counts with the least variance that `work` more pays for, new levels' pilots included."""
    unpaid = sum(one.cost(one.samples) for one in terms)
    if work <= unpaid:
        return [float(one.samples) for one in terms]
    return _counts(terms, None, work - unpaid)


def for_summed_errors(terms: Sequence[Term], variance: float) -> list[float]:
    """As `for_variance`, but the terms' standard errors add up to its root (Lye's Theorem 12)."""
    roots = [one._replace(error=math.sqrt(one.error), power=one.power / 2) for one in terms]
    return for_variance(roots, math.sqrt(variance))


def with_equal_work(most: Sequence[tuple[Term, float]], extra: float) -> list[float]:
    """The counts that bring each term to the same work in all, for `extra` more.

    No term gets more than its count in `most`.
    """
    starts = [term.samples * term.work for term, _ in most]
    ends = [count * term.work for term, count in most]
    corners = np.sort([0.0, *starts, *ends])
    costs = (np.clip(corners[:, None], starts, ends) - starts).sum(axis=1)
    work = float(np.interp(extra, costs, corners)) if extra > 0 else 0.0
    return [min(work / term.work, count) for term, count in most]


def optimal_counts(variances: np.ndarray, work: np.ndarray, target: float) -> np.ndarray:
    """The N_l ∝ √(V_l/C_l) that give Σ V_l/N_l = `target` for the least Σ N_l C_l (Giles 2008)."""
    return np.sqrt(variances / work) * (np.sqrt(variances * work).sum() / target)


def lye_counts(variances: np.ndarray, work: np.ndarray, target: float) -> np.ndarray:
    """The N_l ∝ (V_l/C_l²)^(1/3) that give (Σ √(V_l/N_l))² = `target` for the least work."""
    return np.cbrt(variances / work**2) * (np.cbrt(variances * work).sum() ** 2 / target)
