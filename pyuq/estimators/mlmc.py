"""Multilevel Monte Carlo (Giles, "Multilevel Monte Carlo methods", 2015)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

from pyuq.models.protocol import Model, check_model
from pyuq.options import Options, RandomMultilevel, with_options
from pyuq.planning.budget import Budgeted
from pyuq.planning.goal import LAST_LOOK, Adaptive, Goal
from pyuq.planning.points import LyePoints, Points, RandomPoints
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.stats.bias import is_constant, output_biases
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level
from pyuq.target import tolerance_of


def _work_and_step(goal: Goal, levels: Sequence[Level], errors: Errors) -> tuple[float, float]:
    """About the work that `levels` need, and what a finer level would add to that."""
    counts = goal.points.counts(levels, errors.likely, goal.rmse**2)
    work = sum(max(n, level.samples) * level.work for n, level in zip(counts, levels, strict=True))
    roots = [math.sqrt(s.variance * k.work) for s, k in zip(errors.scatters, levels, strict=True)]
    if len(levels) < 3 or not roots[-2] or goal.budgeted or not goal.reaches(levels[-1].level + 1):
        return work, math.inf
    dearer = levels[-1].work / levels[-2].work
    root = roots[-1] * min(roots[-1] / roots[-2], math.sqrt(dearer))
    pilot = goal.points.pilot(goal.model, levels[-1].level + 1) * levels[-1].work * dearer
    return work, max(work * ((1 + root / sum(roots)) ** 2 - 1), pilot)


class AdaptiveMultilevel(Adaptive):
    def after_pilot(self, sampler: Sampler) -> Iterator[Request]:
        points = self.goal.points
        while True:
            levels = points.telescope(sampler)
            errors = Errors(levels)
            work, step = _work_and_step(self.goal, levels, errors)
            goal = replace(self.goal, growth=1 + step / work)
            bias = goal.bias(evidence := self._evidence(sampler, levels))
            target = goal.variance_target(bias, levels)
            noise = points.combined(errors.cautious())
            met = goal.is_met(bias, noise)
            if not met and noise > target and not goal.is_plainly_biased(bias, noise, levels):
                yield points.corrections(points.counts(levels, errors.cautious(target), target))
            elif not (met or goal.accepts(bias, levels)):
                yield goal.second_look(evidence, min(step, 16 * work)) or goal.refine(bias, levels)
            elif sharper := goal.sharpen(evidence, LAST_LOOK * work, 1 / 20):
                yield sharper
            else:
                return

    def foreseen(self, sampler: Sampler) -> Request:
        points, levels = self.goal.points, self.goal.points.telescope(sampler)
        if not levels or is_constant(levels):
            return {}
        errors, target = Errors(levels), 0.7 * self.goal.rmse**2
        counts = points.corrections(points.counts(levels, errors.likely, target))
        looks = self.goal.sharpen(
            levels, LAST_LOOK * _work_and_step(self.goal, levels, errors)[0], 1 / 20
        )
        return {stream: max(count, looks.get(stream, 0)) for stream, count in counts.items()}

    def _evidence(self, sampler: Sampler, levels: Sequence[Level]) -> Sequence[Level]:
        """Corrections under the first level tell of the bias too, if a pilot has left them."""
        points = self.goal.points
        pilot = points.starting_on(0).telescope(sampler) if points.first else []
        return pilot if len(pilot) > len(levels) > 1 and not is_constant(pilot) else levels

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels = self.goal.points.telescope(sampler)
        evidence, rmse = self._evidence(sampler, levels), self.goal.rmse
        biases = self.goal.stated_biases(evidence)[-1] if evidence else math.nan
        return assemble(sampler.model, levels, record, stopped, biases=biases, requested_rmse=rmse)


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
        biases = (
            output_biases(levels, sampler.model.traits.slowest_decay)[-1] if levels else math.nan
        )
        return assemble(sampler.model, levels, record, stopped, biases=biases)


def multilevel(
    model: Model, points: Points, rmse: Any, budget: Any, samples: Any, options: Options
) -> Method[Estimate]:
    check_level(check_model(model), "min_level", points.first)
    rmse = tolerance_of("rmse", rmse, options["rtol"])
    given = sum(one is not None for one in (rmse, budget, samples))
    if given != 1 or (samples is not None and options["max_level"] is not None):
        raise ValueError(
            "give either rmse or budget (with max_level if you like), or samples=[N0, N1, ...]"
        )
    if budget is not None:
        return Budgeted.checked(model, points, budget, "summed", options)
    if rmse is not None:
        return AdaptiveMultilevel(Goal.checked(model, points, rmse, options))
    return FixedMultilevel(points, points.totals(model, samples))


@with_options
def mlmc(
    model: Model,
    *,
    rmse: float | Mapping[str, float] | None = None,
    budget: float | None = None,
    samples: Sequence[int] | None = None,
    allocation: Literal["giles", "lye"] = "giles",
    **options: Unpack[RandomMultilevel],
) -> Estimate:
    """Estimate a model's mean as E[P_0] + Σ E[P_l - P_(l-1)], each term from its own samples.

    With `rmse` or `budget`, the levels and counts are chosen. `samples` gives them, from
    `min_level` up.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.mlmc(model, rmse=1e-3, seed=1)
    >>> result.converged, abs(result.mean - model.exact_mean()) < 3e-3
    (True, True)
    """
    if allocation not in ("giles", "lye") or (
        allocation == "lye" and rmse is options["rtol"] is None
    ):
        raise ValueError(f"allocation must be 'giles', or with rmse 'lye', not {allocation!r}")
    points = (LyePoints if allocation == "lye" else RandomPoints)(options)
    return drive("mlmc", model, multilevel(model, points, rmse, budget, samples, options), options)
