"""Multi-fidelity plans for given covariances."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

import pyuq
from pyuq.fidelities import nested
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Strict, Whole
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_SIMULATIONS = 400_000  # which fix a variance to 0.2%


def _simulated(problem: nested.Problem, counts: np.ndarray, seed: int) -> float:
    """The variance of many runs of a plan on normal models, as a check on the formula."""
    rng, weights = np.random.default_rng(seed), problem.evaluate(counts)[0]
    factor = np.linalg.cholesky(problem.correlation) * problem.spread[:, None]
    ends = np.unique(counts[counts > 0])
    estimates = np.zeros(_SIMULATIONS)
    for length, end in zip(np.diff(ends, prepend=0), ends, strict=True):
        shares = weights * (counts >= end) / np.maximum(counts, 1)
        shares[:-1] -= weights[:-1] / counts[-1] * (end <= counts[-1])
        sums = np.sqrt(length) * rng.standard_normal((_SIMULATIONS, len(counts))) @ factor.T
        estimates += sums @ shares
    return float(estimates.var())


class PublishedPlan(Strict):
    samples: list[Whole]
    reduction: Positive


class Plans(Measuring):
    """Published plans, judged by their exact variance, and the best plan for the same budget."""

    kind: Literal["plans"]
    covariance: list[list[float]]
    costs: list[Positive]
    budget: Positive
    published: dict[str, PublishedPlan] = {}

    @model_validator(mode="after")
    def _plans_fit(self) -> Self:
        for name, plan in self.published.items():
            if len(plan.samples) != len(self.costs) or not plan.samples[-1]:
                raise ValueError(f"{name} needs a count for each model, and the last above 0")
        return self

    def workload(self) -> Workload:
        return Workload()

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        best = pyuq.allocate(self.covariance, self.costs, self.budget)
        problem = nested.Problem(np.array(self.covariance), np.array(self.costs))
        names = [f"model {index + 1}" for index in range(len(self.costs))]
        plans = {name: (plan.samples, plan.reduction) for name, plan in self.published.items()}
        rows, findings, trusted = [], {}, np.eye(len(names))[-1]
        for name, (samples, printed) in (plans | {"best": (best.samples.tolist(), None)}).items():
            counts = np.array(samples, float)
            share = problem.evaluate(counts)[1] / best.plain_variance
            filled = counts + (self.budget - problem.work(counts)) / problem.costs[-1] * trusted
            # A printed count may be a real one, rounded down.
            other = problem.evaluate(filled)[1] / best.plain_variance if printed else share
            findings[name] = Finding.exact(other if filled[-1] < counts[-1] + 1 else share)
            simulated = _simulated(problem, counts, seed) / best.plain_variance
            rows.append(
                {"estimator": name, **dict(zip(names, samples, strict=True))}
                | {"share_of_budget": round(problem.work(counts) / self.budget, 4)}
                | {"published_reduction": printed, "variance_reduction": round(share, 4)}
                | {"with_the_budget_filled": round(other, 4), "simulated": round(simulated, 3)}
                | {"equivalent_sample_factor": round(1 / share, 3)}
            )
        correlations = [
            {"": name} | dict(zip(names, row.round(3).tolist(), strict=True))
            for name, row in zip(names, problem.correlation, strict=True)
        ]
        return {"findings": findings, "tables": {"plans": rows, "correlations": correlations}}
