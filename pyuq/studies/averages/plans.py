"""Multi-fidelity plans for given covariances."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

import pyuq
from pyuq.stats import allocation
from pyuq.studies.averages.measured import Measuring
from pyuq.workflow.declarations import Positive, Strict, Whole
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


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
        problem = allocation.Problem(np.array(self.covariance), np.array(self.costs))
        names = [f"model {index + 1}" for index in range(len(self.costs))]
        plans = {name: (plan.samples, plan.reduction) for name, plan in self.published.items()}
        rows, findings = [], {}
        for name, (samples, printed) in (plans | {"best": (best.samples.tolist(), None)}).items():
            counts = np.array(samples, float)
            share = problem.evaluate(counts)[1] / best.plain_variance
            findings[name] = Finding.exact(share)
            rows.append(
                {"estimator": name, **dict(zip(names, samples, strict=True))}
                | {"share_of_budget": round(problem.work(counts) / self.budget, 4)}
                | {"published_reduction": printed, "variance_reduction": round(share, 4)}
                | {"equivalent_sample_factor": round(1 / share, 3)}
            )
        correlations = [
            {"": name} | dict(zip(names, row.round(3).tolist(), strict=True))
            for name, row in zip(names, problem.correlation, strict=True)
        ]
        return {"findings": findings, "tables": {"plans": rows, "correlations": correlations}}
