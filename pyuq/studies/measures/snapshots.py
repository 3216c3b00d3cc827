"""How one sample's levels part as time goes on: Lye's equation (28), and ψ in space and time."""

from functools import partial
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyuq.models import Euler2D
from pyuq.sampling.limits import block_memory, check_level
from pyuq.sampling.streams import Block, Stream
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Problem, Samples, Whole
from pyuq.workflow.findings import Finding, jackknife, limit, log_slope
from pyuq.workflow.products import Evidence, Figure, FigureKind, GatheredTable, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


def _unsheared(state: np.ndarray) -> np.ndarray:
    """Kelvin–Helmholtz's densities, all at one velocity: its contacts, with nothing to roll up."""
    state[:, 1] = state[:, 0] / 2  # The speed was ½ everywhere, so the energy stays.
    return state


def _followed(model: Euler2D, times: list[float], shear: bool, block: Block) -> np.ndarray:
    """Shape (2, times, corrections), for one sample.

    They are the L¹ distance between neighbouring levels' densities, and the difference in their
    ∫ ψ ρ² dx, with ψ = (1 + sin 2πx)(1 + sin 2πy).
    """
    inputs, levels = block.draws().uniforms(model.input_count(0)), block.stream.levels
    states, found = [model._start(inputs, level) for level in levels], []
    states = states if shear else list(map(_unsheared, states))
    for start, end in pairwise([0.0, *times]):
        fields = [model._finish(*pair, end - start)[0] for pair in zip(states, levels, strict=True)]
        gaps = [np.abs(b - a.repeat(2, 0).repeat(2, 1)).mean() for a, b in pairwise(fields)]
        waves = [1 + np.sin(2 * np.pi * (np.arange(len(u)) + 0.5) / len(u)) for u in fields]
        sums = [np.mean(np.outer(w, w) * u**2) for w, u in zip(waves, fields, strict=True)]
        found.append([gaps, np.diff(sums)])
    return np.array(found).swapaxes(0, 1)


def _order(gaps: np.ndarray) -> Finding:
    """From distances of shape (samples, corrections)."""
    fitted = jackknife(lambda rows: log_slope([0, -1, -2], rows.mean(axis=0)), gaps[:, -3:])
    return limit(fitted, gaps.mean(axis=0), gaps.std(axis=0) / gaps.mean(axis=0) / len(gaps) ** 0.5)


class Snapshots(Measuring, Problem):
    """Every sample is solved on all levels, and seen at each of `times`."""

    kind: Literal["snapshots"]
    model: Literal["euler-2d"] = "euler-2d"
    max_level: Whole = Field(ge=3)
    samples: Samples = Field(ge=4)
    times: list[Positive] = Field(min_length=2)
    shear: bool = True

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        check_level(self.build(), "max_level", self.max_level)
        if self.times != sorted(set(self.times)):
            raise ValueError("times must ascend")
        return self

    def workload(self) -> Workload:
        model = self.build(final_time=self.times[-1])
        work = self.samples * model.joint_work(range(self.max_level + 1))
        return Workload(work, block_memory(model, self.max_level), True, most_cores=self.samples)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, stream = Euler2D(**self.parameters), Stream.joint(range(self.max_level + 1))
        blocks = (Block(seed, stream, index, 1) for index in range(self.samples))
        rows: list[np.ndarray] = []
        follow = partial(_followed, model, self.times, self.shear)
        runner.spread(model, follow, blocks, lambda _, x: rows.append(x))
        gaps, changes = np.swapaxes(rows, 0, 1)
        # Each snapshot stands for the time since the last, so ψ ends at each of the times in turn.
        steps, times = np.diff(self.times, prepend=0)[:, None], np.array(self.times)[:, None]
        variances = np.var(np.cumsum(changes * steps, axis=1) / times, axis=0, ddof=1)
        findings = {f"order at {t:g}": _order(gaps[:, k]) for k, t in enumerate(self.times)}
        shapes = [model.layout(level).shape for level in stream.levels[1:]]
        record = {"times": self.times, "gaps": gaps.mean(axis=0), "variances": variances}
        orders = -np.diff(np.log2(gaps.mean(axis=0)))
        table = [
            {"time": time}
            | {f"order_on_{n}": round(x, 2) for (n, _), x in zip(shapes[1:], row, strict=True)}
            for time, row in zip(self.times, orders, strict=True)
        ]
        return record | {"findings": findings, "shapes": shapes, "rows": table}


class SnapshotsTable(GatheredTable):
    kind: Literal["snapshots"]
    reads = Snapshots


class SnapshotsFigure(OfExperiment, FigureKind):
    kind: Literal["snapshots"]
    reads = Snapshots

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.measures.draw import snapshots_figure

        return snapshots_figure(self.record(evidence))
