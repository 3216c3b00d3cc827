"""The sample counts and weights of a multi-fidelity estimator.

With m_j ≥ m samples of the cheap model X_j, and m of the trusted X, all from one list of inputs,

    mean_m X + Σ α_j (mean_(m_j) X_j - mean_m X_j)

has the least variance Var X (1 - bᵀA⁻¹b)/m, at α = A⁻¹b. Here A_ij = Cov(X_i, X_j) min(f_i, f_j)
and b_j = Cov(X, X_j) f_j, both over Var X, and f_j = 1 - m/m_j. These are equations (47) to (56) of
Ayoul-Guilmard et al., "Report on MLMC for Time Dependent Problems", rearranged.
"""

import math
from collections.abc import Iterator
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

MOST_MODELS = 32
_EVERY_SUBSET = 6  # cheap models; with more, subsets grow and shrink one model at a time
RIDGE = 1e-10  # as if each cheap model had this share of noise of its own, so A has an inverse
_ROUNDING = 1e-2  # Printed correlations can leave an eigenvalue this far below zero.
_ROUGH = 1e-3  # the least relative gain that the search over many models looks for
_ROUNDED = 8  # the most subsets whose counts are rounded
MOST_SAMPLES = 2.0**53


class Problem:
    """A covariance and costs, freed of their units. `pilot` samples of every model are paid for."""

    def __init__(self, covariance: np.ndarray, costs: np.ndarray, pilot: int = 0) -> None:
        self.spread = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = np.where(self.spread > 0, self.spread, 1)
        correlation = covariance / unit / unit[:, None]
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -_ROUNDING:
            raise ValueError(
                "covariance is not a valid covariance matrix: its correlations have the "
                f"eigenvalue {values[0]:.2g}. Take every entry from the same samples"
            )
        if values[0] < 0:
            correlation = vectors * np.maximum(values, 0) @ vectors.T
            unit = np.sqrt(np.maximum(np.diag(correlation), RIDGE))
            correlation = correlation / unit / unit[:, None]
        self.correlation = correlation
        self.costs = costs
        self.pilot = pilot

    def share(self, kept: list[int], fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """1 - bᵀA⁻¹b and A⁻¹b, for rows of f of the `kept` models."""
        f = np.maximum(fractions, 1e-30)
        among = self.correlation[np.ix_(kept, kept)] + RIDGE * np.eye(len(kept))
        b = self.correlation[-1, kept] * f
        alpha = np.linalg.solve(among * np.minimum(f[:, None], f[:, :, None]), b[..., None])[..., 0]
        return np.maximum(1 - np.sum(alpha * b, axis=1), 0), alpha

    def evaluate(self, samples: np.ndarray) -> tuple[np.ndarray, float]:
        """The best weights for these counts, and the variance that they give."""
        kept = np.flatnonzero((samples > samples[-1]) & (self.spread > 0)).tolist()
        share, alpha = self.share(kept, 1 - samples[-1] / samples[None, kept])
        weights = np.zeros(len(samples))
        weights[kept], weights[-1] = alpha[0] * self.spread[-1] / self.spread[kept], 1
        return weights, float(self.spread[-1] ** 2 * share[0] / samples[-1])

    def work(self, samples: np.ndarray) -> float:
        return math.fsum(np.maximum(samples, self.pilot) * self.costs)

    def best(self, budget: float) -> np.ndarray:
        """Whole counts within the budget, for the best subset of models."""
        budget = max(budget, self.pilot * math.fsum(self.costs))
        usable = np.flatnonzero(self.spread[:-1] > 0).tolist() if self.spread[-1] else []
        found: dict[tuple[int, ...], tuple[float, float, np.ndarray]] = {}

        def tried(kept: tuple[int, ...]) -> float:
            if kept not in found:
                fewest, rough = max(self.pilot, 1), len(usable) > _EVERY_SUBSET
                found[kept] = self._search(list(kept), budget, fewest, math.inf, rough)
            return found[kept][0]

        if len(usable) <= _EVERY_SUBSET:
            for size in range(len(usable) + 1):
                for kept in combinations(usable, size):
                    tried(kept)
        else:
            current: tuple[int, ...] = ()
            while True:
                near = [tuple(sorted({*current} ^ {model})) for model in usable]
                if tried(step := min(near, key=tried)) >= tried(current) * (1 - _ROUGH):
                    break
                current = step

        # Real counts bound what whole ones can give, so few subsets need rounding.
        best = next(self._rounded([], budget, found[()][1]))
        least = self.evaluate(best)[1]
        for kept in sorted(found, key=tried)[:_ROUNDED]:
            if found[kept][0] * self.spread[-1] ** 2 >= least:
                break
            for samples in self._rounded(list(kept), budget, found[kept][1]):
                # A model must earn its place by more than rounding.
                if (variance := self.evaluate(samples)[1]) < least * (1 - 1e-9):
                    best, least = samples, variance
        return best

    def _available(self, kept: list[int], budget: float) -> float:
        return budget - self.pilot * math.fsum(np.delete(self.costs[:-1], kept))

    def _search(
        self, kept: list[int], budget: float, fewest: float, most: float, rough: bool = False
    ) -> tuple[float, float, np.ndarray]:
        """The least variance over Var X with real counts; the trusted count; the others' extras.

        The variance has kinks where two counts meet, and its least often lies on one. So this is a
        pattern search in log(m_j/m - 1), whose moves shift several models together.
        """
        costs, budget = self.costs[kept], self._available(kept, budget)
        joint = self.costs[-1] + costs.sum()
        if budget < fewest * joint * (1 - 1e-12):
            return math.inf, 0.0, np.zeros(len(kept))
        if not kept:
            return joint / budget, budget / joint, np.zeros(0)

        def measure(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            ratios = np.exp(np.clip(x, -60, 60))
            more = ratios @ costs
            trusted = np.clip(budget / (joint + more), fewest, most)
            extras = ratios * (np.maximum(budget - trusted * joint, 0) / more)[:, None]
            shares = self.share(kept, extras / (extras + trusted[:, None]))[0]
            return shares / trusted, trusted, extras

        starts = self._starts(kept)
        x = starts[np.argmin(measure(starts)[0])]
        step, value = 1.0, math.inf
        for _ in range(200):
            moves = _moves(x)
            trials = x + step * np.concatenate(
                [moves, -moves, moves / 4, -moves / 4, 0 * moves[:1]]
            )
            values, trusted, extras = measure(trials)
            index = int(np.argmin(values))
            if values[index] > min(value, values[-1]) * (1 - (_ROUGH if rough else 1e-6)):
                step /= 8
            x, value = trials[index], float(values[index])
            if step < (0.1 if rough else 1e-3):
                break
        return value, float(trusted[index]), extras[index]

    def _starts(self, kept: list[int]) -> np.ndarray:
        """Each order of the counts has a least variance of its own, so guess one for several.

        A model's count is taken to follow the variance that it explains beyond the models with
        more samples.
        """
        costs, own = self.costs[kept], self.correlation[-1, kept]
        among = self.correlation[np.ix_(kept, kept)] + RIDGE * np.eye(len(kept))
        orders: Any = [np.argsort(costs), np.argsort(np.abs(own))]
        starts = []
        for order in map(list, permutations(range(len(kept))) if len(kept) <= 4 else orders):
            factor = np.linalg.cholesky(among[np.ix_(order, order)])
            explained = np.linalg.solve(factor, own[order]) ** 2
            left = max(1 - explained.sum(), RIDGE)
            ratios = np.sqrt(explained / left * self.costs[-1] / costs[order])
            ascending = np.maximum.accumulate(ratios[::-1])[::-1]
            starts.append(np.log(np.maximum(ascending - 1, 0.1))[np.argsort(order)])
        return np.array(starts)

    def _rounded(self, kept: list[int], budget: float, trusted: float) -> Iterator[np.ndarray]:
        for count in sorted({math.floor(trusted * (1 + 1e-12)), math.ceil(trusted)}):
            value, _, extras = self._search(kept, budget, count, count)
            if count < 1 or value == math.inf:
                continue
            samples = np.zeros(len(self.costs))
            samples[kept], samples[-1] = count + np.floor(extras * (1 + 1e-12)), count
            for model in sorted(kept, key=lambda model: -self.costs[model]):
                left = budget * (1 + 1e-12) - self.work(samples)
                samples[model] += max(left // self.costs[model], 0)
            samples = np.minimum(samples, MOST_SAMPLES)
            samples[:-1][samples[:-1] == samples[-1]] = 0
            yield samples


def _moves(x: np.ndarray) -> np.ndarray:
    if len(x) <= 4:
        return np.array(list(product((0.0, 1.0), repeat=len(x)))[1:])
    return runs_by(x).astype(float)


def runs_by(key: np.ndarray) -> np.ndarray:
    """Shape (runs, models): which models are in each run of neighbours, in the order of `key`."""
    rank = np.argsort(np.argsort(key))  # Those that are tied are neighbours in this order.
    runs = combinations(range(len(key) + 1), 2)
    return np.array([(low <= rank) & (rank < high) for low, high in runs])
