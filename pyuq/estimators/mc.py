"""Plain Monte Carlo, on one level."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from pyuq.files import PathLike
from pyuq.models.protocol import Model, check_model
from pyuq.planning.counts import check_count
from pyuq.planning.goal import FIRST_LOOK, Adaptive, Goal, bias_allowance
from pyuq.planning.points import Points, RandomPoints
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.running.options import Options
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Gauges
from pyuq.stats.caution import cautious_error_variances
from pyuq.stats.levels import Level


class AdaptiveSingleLevel(Adaptive):
    """Samples corrections until they show which level is fine enough, and then that level."""

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        goal, points = self.goal, self.goal.points
        yield goal.pilot()
        while True:
            levels = points.telescope(sampler)
            bias = goal.bias(levels)
            errors = cautious_error_variances(levels)
            goal.check_hope(levels)
            sharper = self._sharper_corrections(sampler, bias, levels)
            if goal.budgeted and self._noise_outweighs(bias, levels[-1]):
                # The budget may end the run at any step, so keep the two errors in balance.
                yield points.corrections([2 * levels[-1].samples], levels[-1].level)
            elif sharper and not goal.is_plainly_biased(bias, errors[1:].sum(), levels):
                yield sharper
            elif goal.accepts(bias, levels) or (goal.at_limit(levels) and not math.isnan(bias)):
                break
            else:
                yield goal.refine(bias, levels)

        biases = goal.biases(levels)
        level = self._choose(biases)
        yield from self.sample_level(sampler, level, goal.variance_target(biases[level], levels))
        if not goal.accepts(biases[level], levels):
            raise goal.too_biased(biases[level])

    def sample_level(self, sampler: Sampler, level: int, target: float) -> Iterator[Request]:
        """Bring the variance of the level's mean down to `target`."""
        points = self.goal.points
        while True:
            single = points.single(sampler, level)
            assert single is not None  # The level's corrections are there to start from.
            error = cautious_error_variances([single], points.telescope(sampler))
            if error[0] <= target:
                return
            (samples,) = points.counts([single], error, target)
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
        (samples,) = points.counts([single], cautious_error_variances([single], levels), target)
        work = samples * single.fine_work
        if request := goal.sharpen(levels, FIRST_LOOK * work, 1 / 5):
            return request
        if goal.accepts(bias, levels):
            return {}
        if goal.at_limit(levels):  # The alternative is to give up.
            return goal.sharpen(levels, 2 * work, math.sqrt(target / 3) / goal.rmse)
        return goal.second_look(levels, work * (finest.fine_work / levels[-2].fine_work - 1))

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        goal = self.goal
        levels = goal.points.telescope(sampler)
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
            bias=biases[found[-1].level] if found else math.nan,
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
        return assemble(sampler.model, [single] if single else [], record, stopped)


def check_single_level_choice(rmse: Any, level: Any, samples: Any, max_level: Any) -> None:
    adaptive = rmse is not None and level is None and samples is None
    fixed = rmse is None and max_level is None and level is not None and samples is not None
    if not (adaptive or fixed):
        raise ValueError("give either rmse (with max_level if you like), or level and samples")


def mc(
    model: Model,
    *,
    rmse: float | None = None,
    level: int | None = None,
    samples: int | None = None,
    bins: int | None = None,
    moments: bool = False,
    pilot: int | None = None,
    max_level: int | None = None,
    max_work: float | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate a model's mean from independent samples on one level.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach, bias included. The level is chosen from a pilot of
        corrections, whose work is counted.
    level, samples
        In place of `rmse`. One level cannot show its own bias, so `bias` and `rmse` are NaN.
    bins, moments, pilot, max_level, max_work, max_seconds
        As for `mlmc`.
    seed, threads, executor, checkpoint, progress
        As for `mlmc`.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mc(pyuq.models.DeanKawasaki(), level=2, samples=10_000, seed=1)
    >>> result.standard_error < 2e-3
    True
    """
    check_model(model)
    options = Options(
        seed,
        threads,
        executor,
        checkpoint,
        progress,
        max_work,
        max_seconds,
        Gauges.checked(bins, moments),
    )
    points = RandomPoints(pilot=pilot)
    check_single_level_choice(rmse, level, samples, max_level)
    if rmse is None:
        fixed = FixedSingleLevel(points, check_level(model, "level", level), check_count(samples))
        return drive("mc", model, fixed, options)
    goal = Goal.checked(model, points, rmse, max_level, options.budgeted)
    return drive("mc", model, AdaptiveSingleLevel(goal), options)
