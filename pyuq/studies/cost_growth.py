"""The exponent p in work ∝ ε^-p, measured from many runs.

A run's work jumps with each new level, and the cost of its bias test changes from seed to seed. A
line through a case's few runs is therefore uncertain. Here every run has its own seed and its own
tolerance, so that both effects average out.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.estimators import estimator
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Problem, Whole
from pyuq.workflow.findings import UNKNOWN, WORK_SCATTER, trend
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import run_workload

_FORECAST_RUNS = 5  # The job's work is forecast from this many of its tolerances.


class CostGrowth(Measuring, Problem):
    """The tolerances are evenly spaced in log ε, from `loosest` to `tightest`."""

    kind: Literal["cost-growth"]
    method: Literal["mc", "mlmc"]
    loosest: Positive
    tightest: Positive
    runs: Whole = Field(ge=3)

    def workload(self) -> Workload:
        edges = np.geomspace(self.loosest, self.tightest, _FORECAST_RUNS + 1)
        loads = [
            run_workload(self.problem(), self.method, float(tolerance), math.inf)
            for tolerance in np.sqrt(edges[:-1] * edges[1:])
        ]
        work = self.runs * float(np.mean([load.work for load in loads]))
        return Workload(work, loads[-1].memory, distributed=True, speed=self.speed)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, method = self.build(), estimator(self.method)
        tolerances = np.geomspace(self.loosest, self.tightest, self.runs).tolist()
        runs = [
            runner.run(method, model, _outcome, rmse=tolerance, seed=seed + index)
            for index, tolerance in enumerate(tolerances)
        ]
        exponent = trend(-np.log2(tolerances), [run["work"] for run in runs], WORK_SCATTER)
        # A run that gave up does not show what its tolerance costs.
        converged = all(run["converged"] for run in runs)
        return {"findings": {"exponent": exponent if converged else UNKNOWN}, "runs": runs}


def _outcome(run: "pyuq.Estimate") -> Record:
    return {"tolerance": run.requested_rmse, "work": run.work, "converged": run.converged}
