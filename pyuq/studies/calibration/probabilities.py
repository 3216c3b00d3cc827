"""Holds `probability` against exact answers, over many seeds."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

import pyuq
from pyuq.studies.calibration import failures
from pyuq.workflow.declarations import Samples
from pyuq.workflow.products import Evidence, Experiment, GatheredTable
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

RTOL = 0.1
_RUN_WORK = 5e8  # stands for one run, when resources are asked for


def judged(case: failures.Case, seeds: Iterable[int]) -> dict[str, Any]:
    """`ratio` is the real root-mean-square error over the one that was asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pyuq.StatisticsWarning)  # They are counted below.
        results = [
            pyuq.probability(case.model(), below=0, rtol=RTOL, seed=k, threads=1) for k in seeds
        ]
    errors = np.abs([one.value - case.probability for one in results])
    return {
        "probability": float(f"{case.probability:.3g}"),
        "ratio": round(math.sqrt(np.mean(errors**2)) / (RTOL * case.probability), 2),
        "coverage": round(float(np.mean(errors <= [one.total_error() for one in results])), 3),
        "warned": sum(bool(one.warnings) for one in results),
        "work": round(float(np.median([one.work for one in results]))),
    }


class Probabilities(Experiment):
    """Each of the fitted or the held-out `cases`, or only the first `most` of them."""

    kind: Literal["probabilities"]
    cases: Literal["fitted", "held_out"]
    seeds: Samples
    most: Samples = 100

    def _chosen(self) -> list[tuple[str, failures.Case]]:
        return list(getattr(failures, self.cases)().items())[: self.most]

    def workload(self) -> Workload:
        return Workload(min(self.most, 30) * self.seeds * _RUN_WORK, most_cores=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows = []
        for index, (name, case) in enumerate(self._chosen()):
            first = (seed << 30) + index * self.seeds
            rows.append({"case": name} | judged(case, range(first, first + self.seeds)))
        return {"rows": rows}


class ProbabilitiesTable(GatheredTable):
    kind: Literal["probabilities"]
    reads = Probabilities
