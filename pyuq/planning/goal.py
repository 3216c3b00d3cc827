"""A tolerance: how it is split between bias and sampling error, and when it needs a finer level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pyuq.arguments import positive, whole
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.options import Options, is_limited
from pyuq.planning.points import Points
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method, Unreachable
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request
from pyuq.sampling.streams import Stream
from pyuq.stats.bias import is_constant, level_biases, remaining_bias
from pyuq.stats.caution import cautious_error_variances
from pyuq.stats.levels import Level

_FIRST_LEVELS = 3  # two corrections: the fewest that the bias test can pass on with care
_SEARCH_WORK = 1e6  # times level 0's: where the search for an output that varies is given up
_SEARCH_SAMPLES = 2**18  # the most that the search takes on one level
_SHARP = 25  # A correction that is known to one part in this many tells all that it can.
CONTROLS = 4  # levels under the chosen one that may serve as its control variates
FIRST_LOOK = 1 / 16  # of a one-level estimate's work: what each correction gets to choose its level
SECOND_LOOK = 1 / 16  # of the work that a finer level would add


def bias_allowance(rmse: float) -> float:
    return rmse / math.sqrt(2)


def sampling_allowance(rmse: float, bias: float) -> float:
    """The variance that an acceptable bias leaves. A quarter is held back, in case it is wrong."""
    return rmse * rmse - max(bias * bias, rmse * rmse / 4)


@dataclass(frozen=True)
class Goal:
    model: Model
    points: Points
    rmse: float
    max_level: int
    capped: bool  # whether max_level is the user's, and not the model's own
    budgeted: bool  # whether the user has limited the work or the time

    @classmethod
    def checked(cls, model: Model, points: Points, rmse: Any, options: Options) -> "Goal":
        whole("replicates", points.replicates, points.fewest_replicates, 4096)
        check_level(model, "min_level", points.first)
        model.traits.require(Feature.TELESCOPING, "give sample counts, and no tolerance")
        capped = options["max_level"] is not None
        max_level = options["max_level"] if capped else model.finest_level
        least = points.first + 1 if model.finest_level else 0  # One level shows no bias.
        if least > model.finest_level:
            raise ValueError("min_level is the finest level, and a tolerance needs one above it")
        if least == 1 and max_level == 0:
            raise ValueError(
                "max_level must be at least 1, since one level shows no bias. If level 0 is "
                "exact, build the model with max_level=0 instead"
            )
        max_level = check_level(model, "max_level", max_level, least)
        points.check(model, min(points.first + _FIRST_LEVELS - 1, max_level))
        return cls(model, points, positive("rmse", rmse), max_level, capped, is_limited(options))

    def pilot(self) -> Request:
        levels = range(self.points.first, self.max_level + 1)[:_FIRST_LEVELS]
        return self.points.corrections([self.points.pilot(self.model, level) for level in levels])

    def biases(self, levels: Sequence[Level]) -> list[float]:
        return level_biases(levels, self.bias(levels))

    def bias(self, levels: Sequence[Level]) -> float:
        """Of the last of `levels`. A model that has only one level is taken to be exact."""
        if self.model.finest_level == 0 and levels and not is_constant(levels):
            return 0.0
        return remaining_bias(levels, self.model.traits.slowest_decay)

    def reaches(self, level: int) -> bool:
        try:
            self.points.check(self.model, level)
        except ValueError:
            return False
        return level <= self.max_level

    def at_limit(self, levels: Sequence[Level]) -> bool:
        return levels[-1].level >= self.max_level

    def accepts(self, bias: float, levels: Sequence[Level]) -> bool:
        """Where no finer level may be added, the bias may take nearly all the tolerance."""
        return bias <= (0.95 * self.rmse if self.at_limit(levels) else bias_allowance(self.rmse))

    def is_met(self, bias: float, variance: float) -> bool:
        """A sampling error far under its share, as with Sobol points, leaves the bias more."""
        return math.hypot(bias, math.sqrt(variance)) <= 0.85 * self.rmse

    def variance_target(self, bias: float, levels: Sequence[Level]) -> float:
        if self.accepts(bias, levels):
            return sampling_allowance(self.rmse, bias)
        if not self.at_limit(levels):
            return sampling_allowance(self.rmse, 0.0)
        # Enough to be sure that the bias is real; more would not lessen the error.
        return max(self.rmse**2 / 10, 0.0 if math.isnan(bias) else bias**2 / 100)

    def is_plainly_biased(self, bias: float, noise: float, levels: Sequence[Level]) -> bool:
        """Whether a finer level is needed whatever more samples show. `noise` is a variance."""
        if self.accepts(bias, levels) or self.at_limit(levels):
            return False
        return math.isnan(bias) or bias > 4 * math.sqrt(noise)

    def sharpen(self, levels: Sequence[Level], work: float, precision: float) -> Request:
        """The samples that show the last corrections to within `precision` of the tolerance.

        A level is given at most `work`. Where corrections are noisy, the cheap levels then fix the
        law that the dear ones are taken to follow.
        """
        request: dict[Stream, int] = {}
        errors = cautious_error_variances(levels)
        for level, error in list(zip(levels, errors, strict=True))[1:]:
            target = max(precision * self.rmse, level.correction.size / _SHARP) ** 2
            if error > target:
                (wanted,) = self.points.counts([level], np.array([error]), target)
                if (count := min(wanted, work / level.work)) >= 1.5 * level.samples:
                    request |= self.points.request(Stream(level.level, True), int(count))
        return request

    def second_look(self, levels: Sequence[Level], step: float) -> Request:
        """Samples that may show a finer level to be needless, for a part of the `step` it costs."""
        last = levels[-1].correction
        if self.at_limit(levels) or (last.is_resolved and last.size > 2 * self.rmse):
            return {}
        return self.sharpen(levels, SECOND_LOOK * step, 1 / 20)

    def refine(self, bias: float, levels: Sequence[Level]) -> Request:
        """The request that adds a level. Raises `Unreachable` if none may be, or none would do."""
        finer = levels[-1].level + 1
        counts = [level.samples for level in levels]
        if is_constant(levels):
            if self.at_limit(levels) or self.model.work(finer) > _SEARCH_WORK * self.model.work(0):
                raise Unreachable(
                    f"the output was the same in all {sum(counts):,} samples on levels "
                    f"{levels[0].level} to {finer - 1}, so its error is unknown"
                )
            # It may be a rare event, so spend on each level as much as on the new one's pilot.
            pilot = self.points.pilot(self.model, finer) * self.model.work(finer)
            counts = [
                max(
                    level.samples,
                    min(math.ceil(pilot / self.model.work(level.level)), _SEARCH_SAMPLES),
                )
                for level in levels
            ]
        elif self.at_limit(levels):
            raise self.too_biased(bias)
        self.check_reachable(levels)
        try:
            self.points.check(self.model, finer)
        except ValueError as error:
            raise Unreachable(str(error)) from None
        return self.points.corrections([*counts, self.points.pilot(self.model, finer)])

    def check_reachable(self, levels: Sequence[Level]) -> None:
        """Raise `Unreachable` if no level would do, unless the user has said how far to go."""
        if (
            not (self.capped or self.budgeted)
            and (needed := self._least_level(levels)) > self.max_level
        ):
            raise Unreachable(
                f"the bias would need level {needed} or more, and the finest is {self.max_level}"
            )

    def too_biased(self, bias: float) -> Unreachable:
        return Unreachable(f"the bias is {bias:.2g} at max_level={self.max_level}")

    def _least_level(self, levels: Sequence[Level]) -> int:
        """The level that the bias needs, on a hopeful view of its rate."""
        for below, level in reversed(list(pairwise(levels[1:]))):
            before, last = below.correction, level.correction
            if before.is_resolved and last.is_resolved:
                rate = min(max(math.log2(before.size / last.size) + 0.25, 1), 2)
                return level.level + int((math.log2(last.size) - math.log2(self.rmse)) / rate)
        return 0


@dataclass
class Adaptive(Method[Estimate]):
    """A method that samples until it meets a goal."""

    goal: Goal

    @property
    def aim(self) -> dict[str, Any]:
        return {"rmse": self.goal.rmse}

    @property
    def settings(self) -> dict[str, Any]:
        return self.goal.points.settings
