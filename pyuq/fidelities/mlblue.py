"""MLBLUE in the one planner: its pilot, and its plans for groups of models."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.fidelities.blue import Groups, candidates
from pyuq.fidelities.control_variates import combine
from pyuq.fidelities.groups import Sampled
from pyuq.fidelities.pilot import level_costs, piloting
from pyuq.planning.allocation import Term
from pyuq.planning.loop import Order, Plan, Planner, Position
from pyuq.results.estimate import Estimate
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream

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
    """The trusted model's bias is not estimated, so plans are for the sampling error alone."""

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

    def plan(self, error: float, room: float) -> Plan:
        terms, groups = self._candidates
        have = np.array([term.samples for term in terms], float)
        work = min(self._work_for(error, groups, have), room) if error else room
        counts = have + groups.best(have, work) if work > 0 else have
        wanted = list(zip(terms, counts.tolist(), strict=True))
        reaches = bool(error) and work < room
        return Plan(wanted, math.sqrt(groups.variance(counts)), reaches, not reaches)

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
