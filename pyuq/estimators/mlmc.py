"""Multilevel Monte Carlo (Giles, "Multilevel Monte Carlo methods", 2015)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Unpack

from pyuq.estimators.mc import AdaptiveSingleLevel
from pyuq.models.protocol import Model, check_model
from pyuq.options import Options, RandomMultilevel, with_options
from pyuq.planning.budget import Budgeted
from pyuq.planning.goal import FIRST_LOOK, LAST_LOOK, Adaptive, Goal
from pyuq.planning.points import LyePoints, Points, RandomPoints
from pyuq.planning.terms import Terms
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.stats.bias import is_constant, output_biases
from pyuq.target import tolerance_of


@dataclass
class AdaptiveMultilevel(Adaptive):
    optimal: bool = False  # whether the terms have their best weights

    def after_pilot(self, sampler: Sampler) -> Iterator[Request]:
        while True:
            found = Terms(self.goal, sampler, self.optimal)
            step = (
                next(plain.after_pilot(sampler), {})
                if (plain := self._plain(found))
                else self._step(found)
            )
            if not step:
                return
            yield step

    def _step(self, found: Terms) -> Request:
        goal, (need, step), errors = found.paced(), found.pace, found.errors
        levels, bias = found.levels, found.bias
        target, noise = goal.variance_target(bias, levels), goal.points.combined(errors.cautious())
        met = goal.is_met(bias, noise)
        # Nothing else would sample the corrections that were dropped.
        if found.dropped and (look := goal.sharpen(levels, FIRST_LOOK * need, 1 / 5)):
            return look
        if not met and noise > target and not goal.is_plainly_biased(bias, noise, levels):
            return found.request(errors.cautious(target), target)
        if not (met or goal.accepts(bias, levels)):
            return goal.second_look(found.evidence, min(step, 16 * need)) or goal.refine(
                bias, levels
            )
        return goal.sharpen(found.evidence, LAST_LOOK * found.work, 1 / 20)

    def _plain(self, found: Terms) -> AdaptiveSingleLevel | None:
        """Where the best weights leave one level, `mc` is the better judge of which."""
        alone = len(found.terms) == 1 < len(found.levels) and not self.goal.points.first
        return AdaptiveSingleLevel(self.goal) if alone else None

    def foreseen(self, sampler: Sampler) -> Request:
        found = Terms(self.goal, sampler, self.optimal)
        if not found.levels or is_constant(found.levels) or self._plain(found):
            return {}
        counts = found.request(found.errors.likely, 0.7 * self.goal.rmse**2)
        looks = self.goal.sharpen(found.levels, LAST_LOOK * found.work, 1 / 20)
        return {stream: max(count, looks.get(stream, 0)) for stream, count in counts.items()}

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        found = Terms(self.goal, sampler, self.optimal)
        if plain := self._plain(found):
            return plain.result(sampler, record, stopped)
        estimate = assemble(
            sampler.model,
            found.terms,
            record,
            stopped,
            biases=found.stated_biases(),
            requested_rmse=self.goal.rmse,
            evidence=found.levels[: found.dropped + 1] if found.dropped else (),
        )
        return replace(estimate, details={**estimate.details, **found.details()})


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
    optimal = options["weights"] == "optimal"
    if optimal and (rmse is None or isinstance(points, LyePoints)):
        raise ValueError("weights='optimal' needs a tolerance, and Giles's allocation")
    if budget is not None:
        return Budgeted.checked(model, points, budget, "summed", options)
    if rmse is not None:
        return AdaptiveMultilevel(Goal.checked(model, points, rmse, options), optimal)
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
