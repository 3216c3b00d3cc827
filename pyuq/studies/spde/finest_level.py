"""Where the dissertation's own Algorithm 1 stops. Its rule is not that of `mlmc`."""

import math
from functools import partial
from typing import Literal

import numpy as np

from pyuq.models.protocol import Model
from pyuq.planning.allocation import optimal_counts
from pyuq.planning.points import RandomPoints
from pyuq.sampling.sampler import Sampler
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import run_workload

_START = 100  # samples on a new level. The dissertation does not give its own number.


def algorithm_1(model: Model, rmse: float, runner: Runner, seed: int) -> Record:
    """Levels are added until the last correction's mean is under ε/√2."""
    sampler, points = Sampler(model, seed, runner.threads, runner.executor), RandomPoints()
    counts = [_START] * 3
    while True:
        sampler.extend(points.corrections(counts))
        levels = points.telescope(sampler)
        have, variances, work = np.array(
            [(k.samples, k.correction.variance, k.work) for k in levels]
        ).T
        wanted = np.maximum(np.ceil(optimal_counts(variances, work, rmse**2 / 2)), have)
        counts = [int(count) for count in wanted]
        if wanted.sum() < 1.01 * have.sum() and levels[-1].correction.size >= rmse / math.sqrt(2):
            counts.append(_START)
        elif (wanted == have).all():
            mean = sum(level.correction.scalar_mean for level in levels)
            return {"finest_level": levels[-1].level, "mean": mean, "work": sampler.work()}


class FinestLevel(Measuring, Problem):
    """Its findings are medians over `repeats` runs, with the sign test's interval."""

    kind: Literal["finest-level"]
    tolerance: Positive
    repeats: Samples

    def workload(self) -> Workload:
        one = run_workload(self.problem(), "mlmc", self.tolerance, math.inf)
        return Workload(2 * self.repeats * one.work, one.memory)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        from scipy.stats import binom

        run = partial(algorithm_1, self.build(), self.tolerance, runner)
        rows = [runner.once(k, partial(run, seed + k)) for k in range(self.repeats)]
        levels = np.sort([row["finest_level"] for row in rows]).astype(float)
        outside = int(binom.ppf(0.025, self.repeats, 0.5))  # runs on each side of the interval
        ends = levels[[outside - 1, -outside]] if outside else [-math.inf, math.inf]
        finest = Finding(float(np.median(levels)), *ends)
        findings = {"finest level": finest, "levels": Finding(*(end + 1 for end in finest))}
        return {"findings": findings, "tables": {"runs": rows}}
