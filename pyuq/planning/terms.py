"""The sum that a multilevel run's samples make: its terms, their weights, and its bias."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.planning.goal import Goal
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.bias import combined, extrapolated_biases, is_constant, reach_of
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level
from pyuq.stats.weights import weighted

_WORTH_EXTRAPOLATING = 0.7  # of the bias, at most, that must be left


def takes_weights(sampler: Sampler) -> bool:
    """Other statistics than the mean, and shares of failures, are plain sums over the levels."""
    return not (sampler.accumulators or sampler.max_failures)


class Terms:
    """`levels` are the plain corrections, and `terms` are what is summed."""

    def __init__(self, goal: Goal, sampler: Sampler, optimal: bool) -> None:
        self._sampler, points = sampler, goal.points
        self.goal, self.levels = goal, points.telescope(sampler)
        self.terms, self.order = self.levels, None
        # Corrections under the first level tell of the bias too, if a pilot has left them.
        pilot = points.starting_on(0).telescope(sampler) if points.first else []
        longer = len(pilot) > len(self.levels) > 1 and not is_constant(pilot)
        self.evidence = pilot if longer else self.levels
        self.bias = goal.bias(self.evidence)
        if not (optimal and takes_weights(sampler)) or len(self.levels) < 2:
            return
        self.terms = self._weighted(0.0)
        order = goal.model.traits.weak_order
        if order and not self.paced().accepts(self.bias, self.levels):
            left = combined(extrapolated_biases(self.evidence, order)[None], self.evidence)[0]
            if left < _WORTH_EXTRAPOLATING * self.bias:
                self.bias, self.order = float(left), order
                self.terms = self._weighted(reach_of(order))
                del self.errors, self._counts, self.pace

    def _weighted(self, reach: float) -> list[Level]:
        terms = weighted(self.levels, reach)
        if terms[0].coarse is None:
            return terms
        first = self.goal.points.raw_single(self._sampler, terms[0].level)
        assert first is not None
        seen = self._sampler.view([first, *self.levels[1 - len(terms) :][: len(terms) - 1]])
        return [replace(one, factors=term.factors) for one, term in zip(seen, terms, strict=True)]

    @property
    def dropped(self) -> int:
        """The number of coarse levels that a weight of 0 has left out of the sum."""
        return len(self.levels) - len(self.terms)

    @cached_property
    def errors(self) -> Errors:
        return Errors(self.terms, self.levels if self.dropped else ())

    @cached_property
    def _counts(self) -> list[int]:
        return self.goal.points.counts(self.terms, self.errors.likely, self.goal.rmse**2)

    @property
    def work(self) -> float:
        """About what the terms will have taken in the end."""
        pairs = zip(self._counts, self.terms, strict=True)
        return sum(max(count, one.samples) * one.work for count, one in pairs)

    @cached_property
    def pace(self) -> tuple[float, float]:
        """The work that the terms need, and what a finer level would add to that.

        Samples that were taken for the bias test are left out, or each look would earn the next.
        """
        goal, terms, levels = self.goal, self.terms, self.levels
        pairs = zip(self._counts, terms, strict=True)
        need = sum(max(n, goal.points.pilot(goal.model, one.level)) * one.work for n, one in pairs)
        if len(levels) < 3 or goal.budgeted or not goal.reaches(levels[-1].level + 1):
            return need, math.inf
        dearer = levels[-1].work / levels[-2].work
        if len(terms) < 3:
            return need, need * (dearer - 1) if dearer > 1 else math.inf
        roots = np.sqrt(self.errors.variances * [one.work for one in terms]).tolist()
        if not roots[-2]:
            return need, math.inf
        root = roots[-1] * min(roots[-1] / roots[-2], math.sqrt(dearer))
        pilot = goal.points.pilot(goal.model, levels[-1].level + 1) * levels[-1].work * dearer
        return need, max(need * ((1 + root / sum(roots)) ** 2 - 1), pilot)

    def paced(self) -> Goal:
        """The goal, knowing what a finer level would cost."""
        need, step = self.pace
        return replace(self.goal, growth=1 + step / need)

    def request(self, errors: np.ndarray, target: float) -> Request:
        """For the counts that bring these variances of the terms to `target` in all."""
        points, first = self.goal.points, self.terms[0].level
        counts = points.counts(self.terms, errors, target)
        if first == points.first:
            return points.corrections(counts)
        own = counts[0] - self._sampler.count(Stream(first, True))
        return {Stream(first): own, **points.corrections(counts[1:], first + 1)}

    def stated_biases(self) -> Any:
        """Each output's, in its own units."""
        if self.order:
            return extrapolated_biases([one.unscaled or one for one in self.evidence], self.order)
        return self.goal.stated_biases(self.evidence)[-1] if self.evidence else math.nan

    def details(self) -> dict[str, Any]:
        if self.terms is self.levels:
            return {}
        factors: Sequence[Any] = [[one.level, *map(float, one.factors)] for one in self.terms]
        return {"weights": factors, **({"extrapolated": self.order} if self.order else {})}
