"""The best linear unbiased estimator from groups of models, and the best counts for it.

A group k has m_k samples that all its models share, and the covariance C_k. With Ψ = Σ m_k C_k⁻¹,
each term padded with zeros, and x = Ψ⁻¹e for the trusted model's e, the group's means have the
coefficients m_k C_k⁻¹x (Schaden and Ullmann, "On multilevel best linear unbiased estimators").
"""

import math
from collections.abc import Iterator
from copy import copy
from itertools import combinations, product

import numpy as np

from pyuq.fidelities.nested import MOST_SAMPLES, RIDGE, runs_by

Array = np.ndarray
_EVERY_GROUP = 8  # models, up to which every subset is tried
_GAP = 2e-3  # the share of the variance that a plan may still be from the best
_STEPS = 3000
_SMALL = 3e-3  # of the budget, for a group
_SEARCHED = 100  # samples, under which a count is rounded both ways


def candidates(correlation: Array, costs: Array) -> Array:
    """Shape (groups, models): which models each has. With many, pairs and runs of like models."""
    count = len(costs)
    if count <= _EVERY_GROUP:
        return np.array(list(product((False, True), repeat=count))[1:])
    pairs = [np.isin(np.arange(count), pair) for pair in combinations(range(count), 2)]
    return np.unique(np.vstack([pairs, runs_by(costs), runs_by(np.abs(correlation))]), axis=0)


def covariances(members: Array, sampled: Array, counts: Array, sums: Array, jumps: Array) -> Array:
    """For the groups `members`, from the `sampled` ones' counts and centred sums of products.

    Each model is regressed on those of its group that have more samples, by every sample that has
    them all. So a small pilot tells only what no other group can: taken whole, it may understate
    how the cheap models vary, and then outweigh their thousands of samples.

    The answer has two parts, each of shape (outputs, groups, models, models): what was measured,
    and what the samples may have missed. For the second, each regression is taken to have missed
    one residual whose square is that model's entry in `jumps`, of shape (outputs, models).
    """
    outputs, _, models, _ = sums.shape
    found, before = np.zeros((2, outputs, len(members), models, models)), np.zeros_like(members)
    for model in np.argsort(-(counts @ sampled), kind="stable"):
        rows = np.flatnonzero(members[:, model])
        given = before[rows]
        before[rows, model] = True
        within = np.all(sampled | ~before[rows, None], axis=2)
        pooled = np.einsum("gs,osij->ogij", within, sums)
        spread = np.sqrt(np.einsum("ogii->ogi", pooled))
        unit = np.divide(given, spread, np.zeros_like(spread), where=spread > 0)
        among = pooled * unit[..., None] * unit[..., None, :] + RIDGE * np.eye(models)
        inverse = np.linalg.inv(among) * unit[..., None] * unit[..., None, :]
        slopes = np.einsum("ogij,ogj->ogi", inverse, pooled[..., model])
        left = np.maximum(pooled[..., model, model] - np.sum(slopes * pooled[..., model], -1), 0)
        # Slopes do worse on new samples, and far worse if their own missed part of the range.
        freedom, fitted = within @ (counts - 1), given.sum(axis=1)
        leverage = np.einsum("ogij,ogij->og", inverse, found[0][:, rows])
        leverage = np.maximum(leverage, fitted / np.maximum(freedom - fitted - 1, 1))
        left = np.array([left, np.broadcast_to(jumps[:, model, None], left.shape)])
        left *= (1 + leverage) / np.maximum(freedom - fitted, 1)
        column = np.einsum("pogij,ogj->pogi", found[:, :, rows], slopes)
        column[..., model] = np.sum(column * slopes, axis=-1) + left
        found[..., model][:, :, rows] = found[..., model, :][:, :, rows] = column
    return found


class Groups:
    """`covariances` has shape (outputs, groups, models, models), and the last model is trusted.

    Each output has its own coefficients, and the counts minimise a weighted sum of their variances.
    """

    def __init__(
        self, members: Array, covariances: Array, costs: Array, weights: Array | float = 1.0
    ) -> None:
        self.members, self.costs = members, costs
        inside, identity = members[:, None] & members[:, :, None], np.eye(members.shape[1])
        variances = np.einsum("ogii->ogi", covariances) * members
        spread = np.sqrt(variances.max(axis=1))
        self._importance = spread[:, -1] ** 2
        self._weights = weights
        self._unit = unit = np.where(spread > 0, spread, 1)
        self._scaled = inside * covariances / unit[:, None, None] / unit[:, None, :, None]
        # A model that has not varied in a group is taken for noise there, and so is of no help.
        own = np.einsum("ogii->ogi", self._scaled)
        padding = np.where(own > 0, RIDGE * own, 1)[..., None] * identity
        self._inverses = inside * np.linalg.inv(self._scaled + padding)

    def only(self, rows: Array) -> "Groups":
        part = copy(self)
        part.members, part.costs = self.members[rows], self.costs[rows]
        part._scaled, part._inverses = self._scaled[:, rows], self._inverses[:, rows]
        return part

    def _psi(self, counts: Array) -> Array:
        outputs, _, models, _ = self._inverses.shape
        psi = (counts @ self._inverses.reshape(outputs, -1, models**2)).reshape(-1, models, models)
        return psi + np.diag(counts @ self.members == 0)

    def _solved(self, counts: Array) -> tuple[Array, Array]:
        """x, and C_k⁻¹x for each group."""
        outputs, _, models, _ = self._inverses.shape
        x = np.linalg.solve(self._psi(counts), np.eye(models)[:, -1:])
        return x, (self._inverses.reshape(outputs, -1, models) @ x).reshape(outputs, -1, models)

    def _coefficients(self, counts: Array) -> Array:
        """Rounding must leave no bias, so each model's largest group takes up what is left over."""
        found = counts[:, None] * self._solved(counts)[1]
        models = np.arange(self.members.shape[1])
        largest = np.argmax(counts[:, None] * self.members, axis=0)
        found[:, largest, models] += (models == models[-1]) - found.sum(axis=1)
        return found

    def coefficients(self, counts: Array) -> Array:
        """Of each group's means, in the models' own units: shape (outputs, groups, models)."""
        return self._coefficients(counts) * (self._unit[:, -1:] / self._unit)[:, None]

    def estimates(self, counts: Array, means: Array) -> Array:
        """Every model's mean, from the groups' `means` of shape (groups, models, components).

        Either each component is an output, or all belong to the one output.
        """
        groups, models, size = means.shape
        scaled = means.reshape(groups, models, len(self._unit), -1) / self._unit.T[..., None]
        total = np.einsum("g,ogij,gjoc->oic", counts, self._inverses, scaled)
        found = np.linalg.solve(self._psi(counts), total)
        found[:, -1] = np.einsum("ogi,gioc->oc", self._coefficients(counts), scaled)
        return (found * self._unit[..., None]).swapaxes(0, 1).reshape(models, size)

    def variances(self, counts: Array) -> Array:
        """Of each output's estimate."""
        beta, per_sample = self._coefficients(counts), (counts > 0) / np.where(counts, counts, 1)
        each = np.einsum("ogi,ogij,ogj->og", beta, self._scaled, beta)
        return self._importance * (np.maximum(each, 0) @ per_sample)

    def variance(self, counts: Array) -> float:
        if not counts @ self.members[:, -1]:
            return math.inf
        return float(np.sum(self._weights * self.variances(counts)))

    def real_counts(self, have: Array, budget: float, start: Array | None = None) -> Array:
        """To add to those that there are, for the least variance. Zeros in `start` stay so.

        Each step is best for the last one's coefficients, so the variance falls at every step.
        """
        shares = np.ones(len(have)) if start is None else start * self.costs
        found, rows, part = np.zeros(len(have)), np.arange(len(have)), self
        importance = self._weights * self._importance
        if budget <= 0 or not shares.any() or not importance.any():
            return found
        importance = importance / importance.sum()
        for step in range(_STEPS):
            shares = shares / shares.sum()
            if step % 50 == 0:
                kept = (shares > 1e-9) | (have[rows] > 0)
                rows, shares = rows[kept], shares[kept]
                part = self.only(rows)
            x, y = part._solved(have[rows] + budget * shares / part.costs)
            gains = np.maximum(importance @ (y @ x)[..., 0], 1e-300) / part.costs
            gap = budget * (gains[shares > 0].max() - shares @ gains)
            if gap < _GAP * (importance @ x[:, -1, 0]):
                break
            shares = shares * np.sqrt(gains / gains.max())
        found[rows] = budget * shares / shares.sum() / part.costs
        return found

    def best(self, have: Array, budget: float) -> Array:
        """Whole counts to add, within the budget. Plain sampling is among the plans."""
        plain = np.zeros(len(have))
        alone = np.flatnonzero(self.members[:, -1] & (self.members.sum(axis=1) == 1))[0]
        plain[alone] = max(math.floor(budget / self.costs[alone] * (1 + 1e-12)), 0)
        real = self.real_counts(have, budget)
        # Drop the small groups, unless that raises the variance.
        large = self.real_counts(have, budget, real * (real * self.costs > _SMALL * budget))
        if self.variance(have + large) <= (1 + _GAP) * self.variance(have + real):
            real = large
        rows = np.flatnonzero((real * self.costs > 1e-4 * budget) | (real >= 1) | (have > 0))
        plans = [plain]
        if real.any():
            plans.append(np.zeros(len(have)))
            plans[-1][rows] = self.only(rows)._rounded(have[rows], budget, real[rows])
        plans = [np.minimum(plan, MOST_SAMPLES) for plan in plans]
        return min(plans, key=lambda plan: self.variance(have + plan))

    def _rounded(self, have: Array, budget: float, real: Array) -> Array:
        """The most expensive groups first, each followed by a new plan for the rest."""
        whole, left = np.zeros(len(have)), budget * (1 + 1e-12)

        def ways(group: int) -> Iterator[tuple[float, int, Array]]:
            others = real * (np.arange(len(real)) != group)
            for count in {math.floor(real[group]), math.ceil(real[group])}:
                if (rest := left - count * self.costs[group]) >= 0 or count <= real[group]:
                    fixed = have + whole + count * (np.arange(len(real)) == group)
                    more = self.real_counts(fixed, rest, others)
                    yield self.variance(fixed + more), count, more

        for group in np.argsort(-self.costs, kind="stable"):
            if 0 < real[group] < _SEARCHED:
                _, whole[group], real = min(ways(group), key=lambda way: way[:2])
            else:
                whole[group], real[group] = math.floor(real[group]), 0
            left -= whole[group] * self.costs[group]
        for group in np.argsort(-self.costs, kind="stable"):
            if whole[group]:
                whole[group] += (more := max(left // self.costs[group], 0))
                left -= more * self.costs[group]
        return whole


def model_weights(coefficients: Array) -> Array:
    """How much of each model's mean is added in some groups, to be taken away in others."""
    weights = np.maximum(coefficients, 0).sum(axis=-2)
    weights[..., -1] = 1
    return weights
