"""MFMC's run: a pilot of all the models, and then the one plan that follows from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyuq.fidelities.control_variates import (
    combine,
    covariance,
    is_piloted,
    nested,
    products,
    stretches,
)
from pyuq.fidelities.nested import Problem
from pyuq.fidelities.pilot import level_costs, piloting
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method
from pyuq.sampling.notes import Step
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import SAMPLE_LIMIT, Stream
from pyuq.targets.influence import Linearised


@dataclass
class MultiFidelity(Method[Estimate]):
    levels: Sequence[int]
    budget: float
    pilot: int | None

    @property
    def aim(self) -> dict[str, Any]:
        return {"budget": self.budget}

    @property
    def settings(self) -> dict[str, Any]:
        return {"levels": list(self.levels), "budget": self.budget, "pilot": self.pilot}

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        """A pilot of all the models, and then the counts that its covariances call for."""
        levels, grid = self.levels, max(self.levels)
        yield from piloting(sampler, levels, self.budget, self.pilot)
        notes, spent = sampler.notes, sampler.work()
        assert notes.pilot
        if not notes.samples:
            pilot = products(sampler, Stream.joint(levels), levels, grid)
            costs = level_costs(sampler, levels)
            problem = Problem(covariance(sampler, pilot, grid), costs, notes.pilot)
            samples = self._plan(sampler, notes.budget or self.budget, problem)
            notes.samples = [int(count) for count in np.minimum(samples, SAMPLE_LIMIT)]
            notes.log.append(Step("estimate", "the pilot has given the plan", spent))
        while True:
            yield stretches(levels, notes.samples, notes.pilot)
            # Measured costs fall as the calls get longer, so a plan can leave much of the budget.
            if sampler.model.traits.declares_work or (spent := sampler.work()) >= 0.7 * self.budget:
                return
            growth = min(0.9 * self.budget / spent, 8)
            notes.samples = [math.ceil(count * growth) for count in notes.samples]

    def expected(self, sampler: Sampler) -> list[Request]:
        samples, pilot = sampler.notes.samples, sampler.notes.pilot
        return [stretches(self.levels, samples, pilot)] if samples and pilot else []

    def _plan(self, sampler: Sampler, budget: float, problem: Problem) -> np.ndarray:
        """Shrinks the plan until it fits: a group may cost more than the sum of its levels."""
        if not sampler.model.traits.declares_work:
            return problem.best(budget)
        allowed = budget
        while True:
            samples = problem.best(allowed)
            request = stretches(self.levels, samples.tolist(), problem.pilot)
            work = math.fsum(n * sampler.unit_work(stream) for stream, n in request.items())
            if work <= budget * (1 + 1e-12):
                return samples
            allowed *= min(budget / work, 0.999)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        if not is_piloted(sampler, self.levels):
            return assemble(sampler.model, Linearised.of_mean([]), record)
        return combine(sampler, self.levels, record, nested(sampler, self.levels), self.view)
