"""How the time of one adaptive run falls with the number of threads."""

import math
import time
from typing import Literal

import numpy as np

import pyuq
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.products import Evidence, Experiment, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import run_workload


class SpeedUp(Experiment, Problem):
    kind: Literal["speed-up"]
    tolerance: Positive
    repeats: Samples = 3

    def workload(self) -> Workload:
        one = run_workload(self.problem(), "mlmc", self.tolerance, math.inf)
        return Workload(3 * self.repeats * one.work, one.memory, timed=True)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        threads = runner.threads
        # Beyond the cores, more threads should neither gain nor lose.
        counts = sorted({2**power for power in range(threads.bit_length())} | {threads, 3, 4})

        def seconds(count: int) -> float:
            started = time.perf_counter()
            pyuq.mlmc(self.build(), rmse=self.tolerance, seed=seed, threads=count)
            return time.perf_counter() - started

        seconds(threads)  # The first run pays for imports.
        # The counts take turns, so that a drift in the machine's speed hits them alike.
        timings = [[seconds(count) for count in counts] for _ in range(self.repeats)]
        return {"cores": threads, "threads": counts, "seconds": timings}


class SpeedUpFigure(OfExperiment, FigureKind):
    kind: Literal["speed-up"]
    reads = SpeedUp

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.spde.draw import speed_up_figure

        record = self.record(evidence)
        return speed_up_figure(record["threads"], record["cores"], np.array(record["seconds"]))
