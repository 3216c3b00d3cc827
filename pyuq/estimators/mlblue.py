"""The multilevel best linear unbiased estimator of Schaden and Ullmann."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from pyuq.arguments import positive
from pyuq.estimators.mc import AdaptiveSingleLevel
from pyuq.models.protocol import Model
from pyuq.options import Timed, with_options
from pyuq.planning.fidelities import checked_fidelities, level_costs, piloting
from pyuq.planning.goal import CONTROLS
from pyuq.results.assembly import pointwise_biases
from pyuq.results.control_variates import combine
from pyuq.results.estimate import Estimate
from pyuq.results.groups import Sampled
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.blue import Groups, candidates

_STAGES = (0.35, 1.0)  # of a budget: each is planned from all the samples before it
_TIMED_STAGES = (0.35, 0.7, 0.95)  # where costs are measured, and so may be off
_GROWTH = 8  # of the work, at most, in a step towards a tolerance
_PILOT, _PILOT_EACH = 32, 8  # for a tolerance: at least, and for each model


@dataclass
class BestLinear(Method[Estimate]):
    levels: Sequence[int]
    budget: float | None
    rmse: float | None
    pilot: int | None

    @property
    def aim(self) -> dict[str, Any]:
        return {"budget": self.budget} if self.budget else {"rmse": self.rmse}

    @property
    def settings(self) -> dict[str, Any]:
        return {"levels": list(self.levels), "pilot": self.pilot}

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        levels, notes = self.levels, sampler.notes
        least = None if self.budget else max(_PILOT, _PILOT_EACH * len(levels))
        notes["pilot"], _ = yield from piloting(sampler, levels, self.budget, self.pilot or least)
        plans = notes.setdefault("plans", [[[list(levels), notes["pilot"]]]])
        while plans[-1]:
            request = {Stream.joint(group): count for group, count in plans[-1]}
            while sampler.shortfall(request):
                yield request
            plans.append(self._plan(sampler, len(plans) - 1))

    def _plan(self, sampler: Sampler, stage: int) -> list[Any]:
        """Pairs of a group's levels and the samples that it is to have. At the end, no pairs."""
        declared = sampler.model.traits.declares_work
        stages = _STAGES if declared else _TIMED_STAGES
        if self.budget and stage == len(stages):
            return []
        sampled, own = Sampled(sampler, self.levels), level_costs(sampler, self.levels)
        members = np.vstack([sampled.members, candidates(sampled.correlations, own)])
        members = np.unique(members, axis=0)
        streams = [Stream.joint(np.compress(has, self.levels).tolist()) for has in members]
        costs = np.array(list(map(sampler.unit_work, streams))) if declared else members @ own
        groups, have = (
            sampled.groups(members, costs),
            np.array([*map(sampler.count, streams)], float),
        )
        if self.budget:
            more = groups.best(have, stages[stage] * self.budget - sampler.work())
        elif (more := self._towards_tolerance(groups, have)) is None:
            return []
        pairs = zip(streams, have + more, strict=True)
        return [[list(stream.levels), int(count)] for stream, count in pairs if count]

    def _towards_tolerance(self, groups: Groups, have: np.ndarray) -> Any:
        """A run stops when its error looks small, so it aims one standard deviation lower."""
        assert self.rmse
        target = self.rmse**2 / (1 + math.sqrt(2 / (have @ groups.members[:, -1])))
        if (variance := groups.variance(have)) <= target:
            return None
        spent = have @ groups.costs
        extra = min(variance / target - 1, _GROWTH) * spent
        for _ in range(3):  # The variance's reciprocal grows about in step with the extra work.
            gain = variance / groups.variance(have + groups.real_counts(have, extra)) - 1
            extra = min(extra * (1.03 * variance / target - 1) / max(gain, 1e-9), _GROWTH * spent)
        return groups.best(have, max(extra, 2 * groups.costs.max()))

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        found = combine(sampler, self.levels, record, stopped, lambda *a: Sampled(*a).combined())
        return replace(found, requested_rmse=self.rmse or math.nan)


class AdaptiveBestLinear(AdaptiveSingleLevel):
    """Finds the level as `mc` does, and samples it in groups with those below."""

    def sample_level(self, sampler: Sampler, level: int, target: float) -> Iterator[Request]:
        levels, notes = self._levels(level), sampler.notes
        if notes.get("aim") != [level, target]:
            notes.pop("plans", None)
            notes["aim"] = [level, target]
        steps = BestLinear(levels, None, math.sqrt(target), None).requests(sampler)
        return filter(sampler.shortfall, steps)

    def _levels(self, level: int) -> list[int]:
        return list(range(max(level - CONTROLS, 0), level + 1))

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels = self.goal.points.telescope(sampler)
        level = self._choose(biases := self.goal.biases(levels))
        if sampler.count(Stream.joint(self._levels(level))) < _PILOT:
            return super().result(sampler, record, stopped)
        found = BestLinear(self._levels(level), None, self.goal.rmse, None).result(
            sampler, record, stopped
        )
        each = pointwise_biases(found._layout, self.goal.output_biases(levels)[level])
        return replace(found, bias=biases[level], _biases=each)


@with_options
def mlblue(
    model: Model | Sequence[Model],
    *,
    budget: float | None = None,
    rmse: float | None = None,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[Timed],
) -> Estimate:
    """Estimate the mean of a trusted model by the best linear combination with cheaper ones.

    It takes what `mfmc` takes, and is free to run any group of the models on inputs of its own. So
    `mc`, `mlmc` and `mfmc` are all among its plans. The trusted model's own bias is not estimated.

    Parameters
    ----------
    model, levels
        A model and those of its levels to use, or a list of models on the same inputs and the
        level of each (by default 0). The last is the trusted one.
    budget
        The work to spend, pilot included. In core-seconds if the models declare no work.
    rmse
        In place of a budget: the standard error to reach, in the output's norm.
    pilot
        The samples of all the models together that come first. By default a tenth of the budget.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlblue(pyuq.models.StochasticHeat(), levels=[0, 1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 10
    (True, True)
    """
    if (budget is None) == (rmse is None):
        raise ValueError("give either budget, the work to spend, or rmse, the error to reach")
    one, chosen, pilot = checked_fidelities(model, levels, pilot)
    budget = None if budget is None else positive("budget", budget)
    rmse = None if rmse is None else positive("rmse", rmse)
    return drive("mlblue", one, BestLinear(chosen, budget, rmse, pilot), options)
