"""Multilevel Monte Carlo (Giles, "Multilevel Monte Carlo methods", 2015)."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal

from pyuq.files import PathLike
from pyuq.models.protocol import Model, check_model
from pyuq.planning.counts import check_counts
from pyuq.planning.goal import Adaptive, Goal
from pyuq.planning.points import LyePoints, Points, RandomPoints
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.running.options import Options
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Gauges
from pyuq.stats.bias import is_silent, remaining_bias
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
        return pilot if len(pilot) > len(levels) > 1 and not is_silent(pilot) else levels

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


def check_multilevel_choice(rmse: Any, samples: Any, max_level: Any) -> None:
    if (rmse is None) == (samples is None) or (rmse is None and max_level is not None):
        raise ValueError("give either rmse (with max_level if you like) or samples=[N0, N1, ...]")


def mlmc(
    model: Model,
    *,
    rmse: float | None = None,
    samples: Sequence[int] | None = None,
    bins: int | None = None,
    moments: bool = False,
    allocation: Literal["giles", "lye"] = "giles",
    min_level: int = 0,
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
    """Estimate a model's mean as E[P_0] + Σ E[P_l - P_(l-1)], each term from its own samples.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach, bias included. Levels and counts are then chosen.
    samples
        In place of `rmse`: the number of samples on each level, from `min_level` up.
    bins
        Keep the output's `distribution` too, on at most this many values.
    moments
        Keep what `central_moment` needs too.
    allocation
        How `rmse` is shared between the levels. "giles" gives the least work. "lye" bounds the
        error by the sum of the levels' standard errors, which takes more.
    pilot
        The samples that a run with `rmse` starts its first level with, 256 by default. Dearer
        levels get fewer. Raise it to meet a rare event, and lower it for a dear solver.
    min_level
        The level that the sum starts on. `advise` finds the best.
    max_level, max_work, max_seconds
        Limits on a run with `rmse`. One that meets a limit warns, and has `converged=False`.
    seed
        A whole number. Without one, a seed is drawn and recorded in the result.
    threads
        By default every core that the process may use. The result does not depend on it.
    executor
        A `concurrent.futures` executor to run the blocks on, each with `threads` threads.
    checkpoint
        A file that the run saves itself in, and goes on from if it is there.
    progress
        Whether to show a progress bar on standard error.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.mlmc(model, rmse=1e-3, seed=1)
    >>> result.converged, abs(result.mean - model.exact_mean()) < 3e-3
    (True, True)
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
    if allocation not in ("giles", "lye") or (allocation == "lye" and rmse is None):
        raise ValueError(f"allocation must be 'giles', or with rmse 'lye', not {allocation!r}")
    first = check_level(model, "min_level", min_level)
    points = (LyePoints if allocation == "lye" else RandomPoints)(first, pilot)
    check_multilevel_choice(rmse, samples, max_level)
    if rmse is None:
        return drive(
            "mlmc",
            model,
            FixedMultilevel(points, check_counts(model, samples, first=first)),
            options,
        )
    goal = Goal.checked(model, points, rmse, max_level, options.budgeted)
    return drive("mlmc", model, AdaptiveMultilevel(goal), options)
