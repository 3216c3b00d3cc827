"""The multilevel best linear unbiased estimator of Schaden and Ullmann."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from pyuq.arguments import positive
from pyuq.models.protocol import Model
from pyuq.options import Timed, with_options
from pyuq.planning.allocation import Term
from pyuq.planning.fidelities import checked_fidelities, level_costs, piloting
from pyuq.planning.loop import Order, Plan, Planner, Position
from pyuq.planning.points import RandomPoints
from pyuq.planning.stopping import Stop
from pyuq.results.control_variates import combine
from pyuq.results.estimate import Estimate
from pyuq.results.groups import Sampled
from pyuq.running.driver import drive
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.blue import Groups, candidates
from pyuq.target import Tolerance

_GROWTH = 8  # of the work, at most, in a step towards a tolerance
_PILOT, _PILOT_EACH = 32, 8  # for a tolerance: at least, and for each model


@dataclass
class BestLinear(Planner):
    levels: Sequence[int]
    given_pilot: int | None

    @property
    def settings(self) -> dict[str, Any]:
        return {"levels": list(self.levels), "pilot": self.given_pilot}

    def piloting(self, sampler: Sampler) -> Iterator[Request]:
        least = None if self.stop.budget else max(_PILOT, _PILOT_EACH * len(self.levels))
        return piloting(sampler, self.levels, self.stop.budget, self.given_pilot or least)

    def pilot(self, sampler: Sampler) -> Request:
        return next(self.piloting(sampler))

    def position(self, sampler: Sampler) -> "InGroups":
        return InGroups(self, sampler)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        return combine(sampler, self.levels, record, lambda *a: Sampled(*a).combined())


class InGroups(Position):
    """The trusted model's bias is not estimated, so there is only the sampling error to plan for."""

    def __init__(self, method: BestLinear, sampler: Sampler) -> None:
        self._method, self._sampler = method, sampler
        self.tolerance = method.tolerance.absolutes([])[0] if method.tolerance else 0.0

    def _term(self, stream: Stream, work: float) -> Term:
        return Term(stream, self._sampler.count(stream), 1, 0.0, work)

    def searches(self, room: float) -> Iterator[Order]:
        sampler = self._sampler
        for request in filter(sampler.shortfall, self._method.piloting(sampler)):
            wanted = [(self._term(x, sampler.unit_work(x)), n) for x, n in request.items()]
            yield Order("pilot", "the costs and covariances are not known yet", wanted)
            return

    @cached_property
    def _candidates(self) -> tuple[list[Term], Groups]:
        sampler, levels = self._sampler, self._method.levels
        sampled, own = Sampled(sampler, levels), level_costs(sampler, levels)
        members = np.vstack([sampled.members, candidates(sampled.correlations, own)])
        members = np.unique(members, axis=0)
        streams = [Stream.joint(np.compress(has, levels).tolist()) for has in members]
        declared = sampler.model.traits.declares_work
        costs = np.array(list(map(sampler.unit_work, streams))) if declared else members @ own
        return list(map(self._term, streams, costs.tolist())), sampled.groups(members, costs)

    def plan(self, error: float, room: float, hopeful: bool = False) -> Plan:
        terms, groups = self._candidates
        have = np.array([term.samples for term in terms], float)
        work = min(self._work_for(error, groups, have), room) if error else room
        counts = have + groups.best(have, work) if work > 0 else have
        wanted = list(zip(terms, counts.tolist(), strict=True))
        return Plan(wanted, math.sqrt(groups.variance(counts)), bool(error) and work < room)

    def _work_for(self, error: float, groups: Groups, have: np.ndarray) -> float:
        """A run stops when its error looks small, so it aims one standard deviation lower."""
        target = error**2 / (1 + math.sqrt(2 / (have @ groups.members[:, -1])))
        if (variance := groups.variance(have)) <= target:
            return 0.0
        spent = have @ groups.costs
        extra = min(variance / target - 1, _GROWTH) * spent
        for _ in range(3):  # The variance's reciprocal grows about in step with the extra work.
            gain = variance / groups.variance(have + groups.real_counts(have, extra)) - 1
            extra = min(extra * (1.03 * variance / target - 1) / max(gain, 1e-9), _GROWTH * spent)
        return max(extra, 2 * groups.costs.max())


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
    aim = None if rmse is None else Tolerance(positive("rmse", rmse), includes_bias=False)
    method = BestLinear(one, RandomPoints(), Stop.of(one, aim, budget, options), chosen, pilot)
    return drive("mlblue", one, method, options)
