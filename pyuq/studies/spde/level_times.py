"""How the time of one sample grows with the level, which is the γ that the dissertation reports.

A screening's `gamma_seconds` uses elapsed time, so any other job on the machine disturbs it. This
uses the processor time of one thread, and the median of several turns.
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
    turns: Samples = 5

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
        for name, problem in self.problems.items():
            model = problem.build()
            # The levels take turns, so that a drift in the machine's speed hits them alike.
            timings = [
                [self._seconds(model, level, seed) for level in self.levels]
                for _ in range(self.turns)
            ]
            seconds = np.median(timings, axis=0)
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
