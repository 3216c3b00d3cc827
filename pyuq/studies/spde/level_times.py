"""How the time of one sample grows with the level, which is the γ that the dissertation reports.

A screening's `gamma_seconds` uses elapsed time, so any other job on the machine disturbs it. This
uses the processor time of one thread. A job that shares the core or its caches can still add to
that, but never take from it, so the shortest of several turns counts.
"""

import math
import time
from typing import Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws
from pyuq.sampling.streams import Stream
from pyuq.studies.measured import MeasuredClaim, Measuring
from pyuq.workflow.declarations import Positive, Problem, Samples, Whole
from pyuq.workflow.findings import TIMING_NOISE, trend
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


class LevelTimes(Measuring):
    """Each turn times about `work` of the correction on each of `levels`, for every problem."""

    kind: Literal["level-times"]
    problems: dict[str, Problem] = Field(min_length=1)
    levels: list[Whole] = Field(min_length=3)
    work: Positive
    turns: Samples = 7

    def _count(self, model: Model, level: int) -> int:
        """A multiple of the samples that a kernel solves at once, so that none of it is idle."""
        return kernels.LANES * math.ceil(
            self.work / Stream.correction(level).work(model) / kernels.LANES
        )

    def workload(self) -> Workload:
        work = sum(
            self._count(model, level) * Stream.correction(level).work(model)
            for model in (problem.build() for problem in self.problems.values())
            for level in self.levels
        )
        return Workload(self.turns * work, most_cores=1)

    def _seconds(self, model: Model, level: int, seed: int) -> float:
        count = self._count(model, level)
        with kernels.at_most(1):
            started = time.thread_time()
            model.solve(Stream.correction(level).levels, Draws(seed, (), 0, count))
            return (time.thread_time() - started) / count

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        findings, rows = {}, []
        models = [problem.build() for problem in self.problems.values()]
        # Each turn times everything once, so that a slow spell spoils only one turn of each.
        timings = [
            [[self._seconds(model, level, seed) for level in self.levels] for model in models]
            for _ in range(self.turns)
        ]
        for name, seconds in zip(self.problems, np.min(timings, axis=0), strict=True):
            findings[name] = trend(self.levels, seconds, TIMING_NOISE)
            rows.append(
                {"problem": name, **findings[name].cells("gamma", 2)}
                | {
                    f"seconds_on_{level}": float(f"{value:.3g}")
                    for level, value in zip(self.levels, seconds, strict=True)
                }
            )
        return {"findings": findings, "tables": {"times": rows}}


class LevelTimesClaim(MeasuredClaim):
    kind: Literal["level-times"]  # type: ignore[assignment]

    @property
    def timed(self) -> bool:
        return True
