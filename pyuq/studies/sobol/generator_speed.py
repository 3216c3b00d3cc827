"""Section 5.5 of Halvorsen's thesis: how fast the points are made."""

import time
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from pyuq import kernels
from pyuq.random.sobol import Sobol
from pyuq.studies.sobol.sequence import mersenne_twister
from pyuq.workflow.declarations import Samples
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import ClaimKind, Evidence, Experiment, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


class GeneratorSpeed(Experiment):
    """Seconds for M numbers, from our Sobol generator and from NumPy's Mersenne Twister."""

    kind: Literal["generator-speed"]
    repeats: Samples = 7

    def workload(self) -> Workload:
        return Workload(timed=True)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        counts = [4**power for power in range(3, 12)]
        makers: dict[str, Callable[[int], np.ndarray]] = {
            "Sobol": Sobol(1, seed=seed).points,
            "Mersenne Twister": mersenne_twister(seed).random,
        }
        seconds = np.empty((len(makers), self.repeats, len(counts)))
        with kernels.running_on(1):
            for repeat, column, row in np.ndindex(self.repeats, len(counts), len(makers)):
                make = partial(list(makers.values())[row], counts[column])
                make()  # so that neither pays for the other's use of the cache
                started = time.perf_counter()
                make()
                seconds[row, repeat, column] = time.perf_counter() - started
        return {"counts": counts, "seconds": dict(zip(makers, seconds.tolist(), strict=True))}


class GeneratorSpeedFigure(OfExperiment, FigureKind):
    kind: Literal["generator-speed"]
    reads = GeneratorSpeed

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_points import generators_figure

        record = self.record(evidence)
        return generators_figure(record["counts"], record["seconds"])


class GeneratorSpeedClaim(OfExperiment, ClaimKind):
    """The Twister's time over Sobol's at the largest count. The interval is the repeats' range."""

    kind: Literal["generator-speed"]
    reads = GeneratorSpeed

    @property
    def timed(self) -> bool:
        return True

    def measure(self, evidence: Evidence) -> Finding:
        sobol, twister = np.array(list(self.record(evidence)["seconds"].values()))
        return Finding(*np.quantile(twister[:, -1] / sobol[:, -1], [0.5, 0, 1]).tolist())
