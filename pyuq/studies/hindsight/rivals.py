"""Holds the work of `estimate` against that of the best method in hindsight."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.estimators import estimator
from pyuq.planning.catalogue import SOBOL_METHODS
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.products import Evidence, Experiment, GatheredTable
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_GIVE_UP = 1.5  # times the work of `estimate`, past which a rival cannot be the best by much
_RUN_WORK = 1e9  # stands for one run, when resources are asked for


class Hindsight(Experiment, Problem):
    """Medians over `seeds`. The multilevel rivals also start where `estimate` found it best to."""

    kind: Literal["hindsight"]
    tolerances: list[Positive] = Field(min_length=1)
    seeds: Samples = 3

    def workload(self) -> Workload:
        return Workload(4 * self.seeds * len(self.tolerances) * _RUN_WORK, most_cores=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        return {"rows": [self._row(rmse, seed, runner.threads) for rmse in self.tolerances]}

    def _row(self, rmse: float, seed: int, threads: int) -> Record:
        model, seeds = self.build(), range(seed, seed + self.seeds)
        runs = [pyuq.estimate(model, rmse=rmse, seed=one, threads=threads) for one in seeds]
        chosen = sorted(runs, key=lambda run: run.work)[len(runs) // 2]
        first = chosen.details["choices"][-1]["min_level"]

        def work(method: str, options: dict[str, Any], one: int) -> float:
            options = options | {
                "seed": one,
                "threads": threads,
                "max_work": _GIVE_UP * chosen.work,
            }
            try:
                result = estimator(method)(model, rmse=rmse, **options)
            except ValueError:  # Its pilot alone is over the limit.
                return math.inf
            return result.work if result.converged else math.inf

        rivals = {}
        for method in ("mc", "qmc", "mlmc", "mlqmc"):
            if method in SOBOL_METHODS and model.sobol_count(0) is None:
                continue
            for start in {0, first} if method.startswith("ml") else {0}:
                options = {"min_level": start} if start else {}
                name = f"{method} from level {start}" if start else method
                rivals[name] = float(np.median([work(method, options, one) for one in seeds]))
        best = min(rivals, key=rivals.__getitem__)
        beaten = math.isinf(rivals[best])
        return {
            "rmse": rmse,
            "chosen": f"{chosen.method} from level {first}" if first else chosen.method,
            "converged": all(run.converged for run in runs),
            "work": chosen.work,
            "best_rival": f"none within {_GIVE_UP} times" if beaten else best,
            "ratio": math.nan if beaten else round(chosen.work / rivals[best], 2),
        }


class HindsightTable(GatheredTable):
    kind: Literal["hindsight"]
    reads = Hindsight
