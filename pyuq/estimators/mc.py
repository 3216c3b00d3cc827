"""Plain Monte Carlo, on one level."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from pyuq.models.protocol import Model, check_model
from pyuq.options import AtRandomPoints, Options, with_options
from pyuq.planning.budget import Budgeted
from pyuq.planning.goal import FIRST_LOOK, Adaptive, Goal, bias_allowance
from pyuq.planning.points import Points, RandomPoints
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level
from pyuq.target import tolerance_of
from pyuq.targets.view import View


class AdaptiveSingleLevel(Adaptive):
    """Samples corrections until they show which level is fine enough, and then that level."""

    def after_pilot(self, sampler: Sampler) -> Iterator[Request]:
        goal, points = self.goal, self.goal.points
        while True:
            levels = self._telescope(sampler)
            bias = goal.bias(levels)
            errors = Errors(levels).likely
            goal.check_reachable(levels)
            sharper = self._sharper_corrections(sampler, bias, levels)
            if goal.budgeted and self._noise_outweighs(bias, levels[-1]):
                # The budget may end the run at any step, so keep the two errors in balance.
                yield points.corrections([2 * levels[-1].samples], levels[-1].level)
            elif sharper and not goal.is_plainly_biased(bias, errors[1:].sum(), levels):
                yield sharper
            elif not (goal.accepts(bias, levels) or (goal.at_limit(levels) and bias >= 0)):
                yield goal.refine(bias, levels)
            else:
                biases = goal.biases(levels)
                level = self._choose(biases)
                steps = self.sample_level(
                    sampler, level, goal.variance_target(biases[level], levels)
                )
                if step := next(steps, None):
                    yield step
                elif goal.accepts(biases[level], levels):
                    return
                else:
                    raise goal.too_biased(biases[level])

    def _telescope(self, sampler: Sampler) -> list[Level]:
        """Its few samples hardly know the value, which a relative tolerance is a share of."""
        points, view = self.goal.points, sampler.view
        levels = points.telescope(sampler)
        if isinstance(view, View) and self.tolerance and self.tolerance.relative:
            for level in levels[1:]:
                if any(map(sampler.count, points.request(Stream(level.level), 1))):
                    levels = view.no_looser(levels, points.single(sampler, level.level) or level)
        return levels

    def sample_level(self, sampler: Sampler, level: int, target: float) -> Iterator[Request]:
        """Bring the variance of the level's mean down to `target`."""
        points = self.goal.points
        while True:
            single = points.single(sampler, level)
            assert single is not None  # The level's corrections are there to start from.
            errors = Errors([single], points.telescope(sampler))
            if errors.cautious()[0] <= target:
                return
            (samples,) = points.counts([single], errors.cautious(target), target)
            yield points.single_request(sampler, level, samples)

    def _choose(self, biases: Sequence[float]) -> int:
        """The coarsest level that is fine enough, or else the finest."""
        allowed = (level for level, b in enumerate(biases) if b <= bias_allowance(self.goal.rmse))
        return next(allowed, len(biases) - 1)

    def _noise_outweighs(self, bias: float, finest: Level) -> bool:
        return bias_allowance(self.goal.rmse) < bias < math.sqrt(finest.fine.error_variance)

    def _sharper_corrections(
        self, sampler: Sampler, bias: float, levels: Sequence[Level]
    ) -> Request:
        """The samples that the bias test still needs, if they are worth their work."""
        goal, points, finest = self.goal, self.goal.points, levels[-1]
        if len(levels) == 1:
            return {}
        single = points.single(sampler, finest.level)
        assert single is not None
        target = goal.variance_target(bias, levels)
        (samples,) = points.counts([single], Errors([single], levels).cautious(target), target)
        work = samples * single.fine_work
        if request := goal.sharpen(levels, FIRST_LOOK * work, 1 / 5):
            return request
        if goal.accepts(bias, levels):
            return {}
        if goal.at_limit(levels):  # The alternative is to give up.
            return goal.sharpen(levels, 4 * work, 1 / 20)
        return goal.second_look(levels, work * (finest.fine_work / levels[-2].fine_work - 1))

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        goal = self.goal
        levels = self._telescope(sampler)
        biases = goal.biases(levels)
        found = [single for k in range(len(levels)) if (single := goal.points.single(sampler, k))]
        if stopped:  # A coarser level may have got further.
            found.sort(key=lambda one: -(biases[one.level] ** 2 + one.fine.error_variance))
        else:
            found = [one for one in found if one.level == self._choose(biases)]
        return assemble(
            sampler.model,
            found[-1:],
            record,
            stopped,
            biases=goal.stated_biases(levels)[found[-1].level] if found else math.nan,
            requested_rmse=goal.rmse,
            evidence=levels,
        )


@dataclass
class FixedSingleLevel(Method[Estimate]):
    points: Points
    level: int
    samples: int

    @property
    def settings(self) -> dict[str, Any]:
        return self.points.settings

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        yield self.points.request(Stream(self.level, False), self.samples)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        single = self.points.summary(sampler, Stream(self.level, False))
        return assemble(sampler.model, sampler.view([single] if single else []), record, stopped)


def single_level(
    model: Model, points: Points, rmse: Any, budget: Any, level: Any, samples: Any, options: Options
) -> Method[Estimate]:
    check_model(model)
    rmse = tolerance_of("rmse", rmse, options["rtol"])
    aims = sum(one is not None for one in (rmse, budget))
    if aims == 1 and level is None and samples is None:
        if budget is not None:
            return Budgeted.checked(model, points, budget, "single", options)
        return AdaptiveSingleLevel(Goal.checked(model, points, rmse, options))
    if aims or options["max_level"] is not None or level is None or samples is None:
        raise ValueError(
            "give either rmse or budget (with max_level if you like), or level and samples"
        )
    points.check(model, level := check_level(model, "level", level))
    return FixedSingleLevel(points, level, points.total(samples))


@with_options
def mc(
    model: Model,
    *,
    rmse: float | Mapping[str, float] | None = None,
    budget: float | None = None,
    level: int | None = None,
    samples: int | None = None,
    **options: Unpack[AtRandomPoints],
) -> Estimate:
    """Estimate a model's mean from independent samples on one level.

    With `rmse` or `budget`, the level is chosen from a pilot of corrections, whose work counts.
    With `level` and `samples`, `bias` and `rmse` are NaN, since one level cannot show its own bias.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mc(pyuq.models.DeanKawasaki(), level=2, samples=10_000, seed=1)
    >>> result.standard_error < 2e-3
    True
    """
    method = single_level(model, RandomPoints(options), rmse, budget, level, samples, options)
    return drive("mc", model, method, options)
