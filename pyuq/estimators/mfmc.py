"""Multi-fidelity Monte Carlo: Algorithm 1 of Ayoul-Guilmard et al., in ExaQUte's report D5.4."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from pyuq.arguments import positive
from pyuq.models.protocol import Model
from pyuq.options import Timed, with_options
from pyuq.planning.fidelities import checked_fidelities, level_costs, piloting
from pyuq.results.control_variates import combine, covariance, products, stretches
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.notes import Step
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import SAMPLE_LIMIT, Stream
from pyuq.stats.allocation import Problem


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

    def _plan(self, sampler: Sampler, budget: float, problem: Problem) -> np.ndarray:
        """A plan adds the levels' costs, but a model may have to solve those between them too."""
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
        return combine(sampler, self.levels, record)


@with_options
def mfmc(
    model: Model | Sequence[Model],
    *,
    budget: float,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[Timed],
) -> Estimate:
    """Estimate the mean of a trusted model, with cheaper ones as control variates.

    The cheap ones need only be correlated with it: they need not converge to it, or share its
    units. A pilot measures the covariances, `allocate` plans the rest, and the pilot's samples are
    the first of the plan. The trusted model's own bias is not estimated.

    Parameters
    ----------
    model, levels
        A model and those of its levels to use, or a list of models on the same inputs and the
        level of each (by default 0). The last is the trusted one.
    budget
        The work to spend, pilot included. In core-seconds if the models declare no work.
    pilot
        The pilot's samples. By default it takes about a tenth of the budget.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mfmc(pyuq.models.StochasticHeat(), levels=[1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 4
    (True, True)
    """
    one, chosen, pilot = checked_fidelities(model, levels, pilot)
    return drive("mfmc", one, MultiFidelity(chosen, positive("budget", budget), pilot), options)
