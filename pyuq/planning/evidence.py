"""What the corrections so far say about every output's variance and bias."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.bias import BiasTest, at_each_point, extrapolation_factor
from pyuq.accuracy.decay import Biases
from pyuq.accuracy.growth import last_growth
from pyuq.accuracy.measured import Measured, by_output, is_constant, latest_cosine
from pyuq.accuracy.variance import Errors, Factors
from pyuq.models.protocol import Model
from pyuq.planning import crossing
from pyuq.stats.levels import RESOLVED
from pyuq.targets.influence import Linearised


def errors_of(
    seen: Linearised,
    outputs: Sequence[Sequence[Measured]],
    factors: Sequence[Factors] = (),
    others: Sequence[Sequence[Measured]] = (),
) -> list[Errors]:
    """For each of the `outputs` of `seen`."""
    jump = float(seen.is_probability and seen.levels[0].has_pointwise_norm)
    return [
        Errors(levels, factors, others[index] if others else (), jump)
        for index, levels in enumerate(outputs)
    ]


class Evidence:
    """`seen` is a telescoping sum, with at least one term."""

    def __init__(self, model: Model, seen: Linearised) -> None:
        self.model, self.seen = model, seen
        self.outputs = by_output(seen.levels)
        self.errors = errors_of(seen, self.outputs)
        self.is_constant = all(map(is_constant, self.outputs))
        self._biases: dict[float | None, list[Biases]] = {}

    @cached_property
    def tests(self) -> list[BiasTest]:
        """For each output, or none if the levels cannot show a bias."""
        if len(self.seen.levels) < 2 or self.is_constant:
            return []
        traits, cosine = self.model.traits, latest_cosine(self.seen.levels)
        outputs, every = self.outputs, self.errors
        if self.seen.tested[-1] is not self.seen.levels[-1]:
            every = errors_of(self.seen, outputs := by_output(self.seen.tested))
        return [
            BiasTest(levels, errors, traits.slowest_decay, traits.refinement, cosine)
            for levels, errors in zip(outputs, every, strict=True)
        ]

    def biases(self, order: float | None = None) -> list[Biases]:
        """For each output, with extrapolation by `order`. Without `tests` they are zero."""
        if order not in self._biases:
            zeros = [0.0] * len(self.seen.levels)
            found = [test.extrapolated(order) if order else test.plain for test in self.tests]
            if not self.seen.is_mean:
                found = [x.until_falling(one) for x, one in zip(self.tests, found, strict=True)]
            if found and not order and self.seen.is_probability:
                found = [self._while_moving(index, one) for index, one in enumerate(found)]
            found = [self._while_crossing(index, one, order) for index, one in enumerate(found)]
            last = self.seen.levels[-1]
            if found and len(zeros) > 2 and last.is_field and last.fine.everywhere:
                found = [self._with_signs(found[0])]
            self._biases[order] = found or [Biases(zeros, zeros, 1.0)] * len(self.outputs)
        return self._biases[order]

    @cached_property
    def _own(self) -> "Evidence":
        """About the mean of the output itself, whatever the target."""
        raw = self.seen.raw
        return self if self.seen.is_mean else Evidence(self.model, Linearised.of_mean(raw))

    @cached_property
    def growth(self) -> float:
        """Of the outputs' own corrections on the finest level, whatever the target."""
        return last_growth(self.seen.solved or self.seen.raw, self.seen.is_mean)

    @cached_property
    def needs_search(self) -> bool:
        """Whether nothing has varied, and finer levels might change that.

        They will not if a probability's threshold is further from every sample than the output's
        own bias reaches.
        """
        threshold, raw = self.seen.threshold, self.seen.raw
        if not self.is_constant or threshold is None or self._own.is_constant:
            return self.is_constant
        reach = tuning.CLEARANCE * self._own.stated_biases(raw[-1].level).max()
        is_clear = reach < crossing.clearance(threshold, raw)
        is_clear &= not any(one.is_near for one in self.approaches if one)
        return not (is_clear and self.seen.levels[0].has_pointwise_norm)

    @cached_property
    def approaches(self) -> list[crossing.Approach | None]:
        """Of each output to a probability's threshold, unless its error is a field's norm."""
        seen, threshold = self.seen, self.seen.threshold
        if threshold is None or not seen.levels[0].has_pointwise_norm:
            return [None] * len(self.outputs)
        return [
            crossing.approach(self.model, threshold, seen.raw, own, index)
            for index, own in enumerate(self._own.outputs)
        ]

    def _while_crossing(self, index: int, biases: Biases, order: float | None) -> Biases:
        """A probability's bias is at least the share of the samples that are still to cross."""
        if not (found := self.approaches[index]):
            return biases
        step = math.log2(self.model.traits.refinement)
        added = extrapolation_factor(order * step) * np.abs(found.crossed) if order else 0
        least = found.to_cross - added
        return biases.at_least(Biases(least.tolist(), (least / 2).tolist(), biases.rate))

    def _while_moving(self, index: int, biases: Biases) -> Biases:
        """A probability can stay level while its output still moves, if the law has gaps.

        So it is taken to follow the rest of that move as it followed its last clear corrections.
        """
        own, levels = self._own.outputs[index], self.outputs[index]
        clear = [k for k, one in enumerate(levels) if k and one.is_resolved and own[k].is_resolved]
        if not (clear and own[0].is_scalar and self._own.tests):
            return biases
        last = clear[-1]
        recent = slice(max(last + 1 - tuning.FOLLOWED_CORRECTIONS, 1), last + 1)
        change = abs(sum(one.mean for one in levels[recent]))
        change -= math.sqrt(sum(one.error for one in levels[recent]))
        slope = change / sum(abs(one.mean) for one in own[recent])
        moves = self._own.biases()[index].hopeful
        least = [slope * moves[max(k, last)] for k in range(len(levels))]
        return biases._replace(cautious=list(map(max, biases.cautious, least)))

    def _with_signs(self, biases: Biases) -> Biases:
        """For a tolerance that holds at every point."""
        traits = self.model.traits
        sizes, noises = at_each_point(self.seen.tested, traits.weak_order, traits.refinement)
        likely, sure = (float(np.max(sizes - x * noises)) for x in (tuning.POINT_NOISE, RESOLVED))
        cautious = [max(one, likely) for one in biases.cautious]
        return Biases(cautious, [max(one, sure) for one in biases.hopeful], biases.rate)

    def stated_biases(self, level: int, order: float | None = None) -> np.ndarray:
        """Each output's on `level`, or NaN if unknown. A model with one level counts as exact."""
        is_unknown = self.needs_search if self.is_constant else self.model.finest_level
        if not self.tests and is_unknown:
            return np.full(len(self.outputs), math.nan)
        return np.array([one.on(level - self.seen.levels[0].level) for one in self.biases(order)])
