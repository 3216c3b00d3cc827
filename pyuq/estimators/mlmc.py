"""Multilevel Monte Carlo (Giles, "Multilevel Monte Carlo methods", 2015)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

from pyuq.models.protocol import Model, check_model
from pyuq.options import Options, RandomMultilevel, with_options
from pyuq.planning.goal import Adaptive, Goal
from pyuq.planning.points import LyePoints, Points, RandomPoints
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.stats.bias import is_constant, remaining_bias
from pyuq.stats.caution import cautious_error_variances
from pyuq.stats.levels import Level


def _step(levels: Sequence[Level]) -> float:
    """About the work that a finer level would add to that of `levels`."""
    roots = [math.sqrt(level.correction.variance * level.work) for level in levels]
    if len(levels) < 3 or not roots[-2]:
        return 0.0
    growth = min(roots[-1] / roots[-2], math.sqrt(levels[-1].work / levels[-2].work))
    spent = sum(level.samples * level.work for level in levels)
    return spent * ((1 + growth * roots[-1] / sum(roots)) ** 2 - 1)


class AdaptiveMultilevel(Adaptive):
    def requests(self, sampler: Sampler) -> Iterator[Request]:
        goal, points = self.goal, self.goal.points
        yield goal.pilot()
        while True:
            levels = points.telescope(sampler)
            bias = goal.bias(evidence := self._evidence(sampler, levels))
            errors = cautious_error_variances(levels)
            target = goal.variance_target(bias, levels)
            noise = points.combined(errors)
            if goal.is_met(bias, noise):
                return
            if noise > target and not goal.is_plainly_biased(bias, noise, levels):
                yield points.corrections(points.counts(levels, errors, target))
            elif goal.accepts(bias, levels):
                return
            else:
                yield goal.second_look(evidence, _step(levels)) or goal.refine(bias, levels)

    def _evidence(self, sampler: Sampler, levels: Sequence[Level]) -> Sequence[Level]:
        """Corrections under the first level tell of the bias too, if a pilot has left them."""
        points = self.goal.points
        pilot = points.starting_on(0).telescope(sampler) if points.first else []
        return pilot if len(pilot) > len(levels) > 1 and not is_constant(pilot) else levels

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels = self.goal.points.telescope(sampler)
        bias, rmse = self.goal.bias(self._evidence(sampler, levels)), self.goal.rmse
        return assemble(sampler.model, levels, record, stopped, bias=bias, requested_rmse=rmse)


@dataclass
class FixedMultilevel(Method[Estimate]):
    points: Points
    counts: Sequence[int]

    @property
    def settings(self) -> dict[str, Any]:
        return self.points.settings

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        yield self.points.corrections(self.counts)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels = self.points.telescope(sampler)
        return assemble(
            sampler.model,
            levels,
            record,
            stopped,
            bias=remaining_bias(levels, sampler.model.traits.slowest_decay),
        )


def multilevel(
    model: Model, points: Points, rmse: Any, samples: Any, options: Options
) -> Method[Estimate]:
    check_level(check_model(model), "min_level", points.first)
    if (rmse is None) == (samples is None) or (rmse is None and options["max_level"] is not None):
        raise ValueError("give either rmse (with max_level if you like) or samples=[N0, N1, ...]")
    if rmse is not None:
        return AdaptiveMultilevel(Goal.checked(model, points, rmse, options))
    return FixedMultilevel(points, points.totals(model, samples))


@with_options
def mlmc(
    model: Model,
    *,
    rmse: float | None = None,
    samples: Sequence[int] | None = None,
    allocation: Literal["giles", "lye"] = "giles",
    **options: Unpack[RandomMultilevel],
) -> Estimate:
    """Estimate a model's mean as E[P_0] + Σ E[P_l - P_(l-1)], each term from its own samples.

    With `rmse`, the levels and the counts are chosen. `samples` gives them, from `min_level` up.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.mlmc(model, rmse=1e-3, seed=1)
    >>> result.converged, abs(result.mean - model.exact_mean()) < 3e-3
    (True, True)
    """
    if allocation not in ("giles", "lye") or (allocation == "lye" and rmse is None):
        raise ValueError(f"allocation must be 'giles', or with rmse 'lye', not {allocation!r}")
    points = (LyePoints if allocation == "lye" else RandomPoints)(options)
    return drive("mlmc", model, multilevel(model, points, rmse, samples, options), options)
