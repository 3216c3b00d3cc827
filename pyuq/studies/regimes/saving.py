"""What multilevel sampling saves at one tolerance, over repeated runs.

One pair of runs cannot tell: where rare samples carry the variance, a run's work changes by a
factor of three from seed to seed.
"""

import math
from typing import Literal

import numpy as np

import pyuq
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.findings import UNKNOWN, Finding, jackknife
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    OfExperiment,
    OfExperiments,
    TableKind,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import run_workload

METHODS = ("mc", "mlmc")


class Saving(Experiment, Problem):
    kind: Literal["saving"]
    tolerance: Positive
    repeats: Samples

    def workload(self) -> Workload:
        loads = [run_workload(self.problem(), name, self.tolerance, math.inf) for name in METHODS]
        work = self.repeats * sum(load.work for load in loads)
        return Workload(work, max(load.memory for load in loads), distributed=True)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model = self.build()
        runs = [
            runner.run(estimator, model, _outcome, rmse=self.tolerance, seed=seed + index)
            for index, estimator in enumerate((pyuq.mc, pyuq.mlmc) * self.repeats)
        ]
        return {
            "tolerance": self.tolerance,
            "work": np.reshape([run["work"] for run in runs], (self.repeats, len(METHODS))),
            "plain_work": np.array([run["plain_work"] for run in runs[1 :: len(METHODS)]]),
            "converged": all(run["converged"] for run in runs),
        }


def _outcome(run: "pyuq.Estimate") -> Record:
    """`plain_work` is what plain sampling needs for this run's finest level and standard error."""
    finest = run.levels.iloc[-1]
    plain = finest.fine_variance * finest.fine_work / run.standard_error**2
    return {"work": run.work, "plain_work": plain, "converged": run.converged}


def saving(record: Record) -> Finding:
    """The mean of log₁₀(MC's work / MLMC's). Runs that end with their pilots compare nothing."""
    plain, multilevel = record["work"].T
    if not record["converged"] or np.array_equal(plain, multilevel):
        return UNKNOWN
    return jackknife(np.mean, np.log10(plain / multilevel))


class SavingsTable(OfExperiments, TableKind):
    kind: Literal["savings"]
    reads = Saving

    def rows(self, evidence: Evidence) -> list[Record]:
        rows = []
        for name, record in self.records(evidence).items():
            row = {"problem": name, "tolerance": record["tolerance"], "runs": len(record["work"])}
            for method, work in zip(METHODS, record["work"].T, strict=True):
                row[f"{method}_median_work"] = float(f"{np.median(work):.3g}")
            bare = np.column_stack([record["plain_work"], record["work"][:, 1]])
            row |= saving(record).cells("log10_saving", 2)
            rows.append(row | saving(record | {"work": bare}).cells("on_equal_terms", 2))
        return rows


class SavingClaim(OfExperiment, ClaimKind):
    kind: Literal["saving"]
    reads = Saving

    def measure(self, evidence: Evidence) -> Finding:
        return saving(self.record(evidence))
