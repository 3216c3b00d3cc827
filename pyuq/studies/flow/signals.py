"""Section 5.3 of the report: two ways to keep a chaotic flow's levels together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyuq.models.flow.outputs import Schedule
from pyuq.models.flow.rectangle_flow import SPEED, RectangleFlow, _solver
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.random.normals import to_normals
from pyuq.sampling.limits import check_level
from pyuq.studies.flow.problem import FlowProblem
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Samples, Whole
from pyuq.workflow.findings import jackknife
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


def _refined(faces: np.ndarray) -> np.ndarray:
    """Velocities through the faces across axis 1, on the next level. No face's flux changes."""
    count = faces.shape[1]
    finer = np.empty((len(faces), 2 * count - 1, faces.shape[2]))
    finer[:, ::2], finer[:, 1::2] = faces, (faces[:, 1:] + faces[:, :-1]) / 2
    return finer.repeat(2, axis=2)


@dataclass(frozen=True)
class Restarted(Model):
    """The drag in a `window` that every level starts from the end of `flow` on level `start`."""

    flow: RectangleFlow
    start: int
    window: float

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        flow, schedule, outputs = self.flow, Schedule(self.window, 0), []
        normals = to_normals(draws.uniforms(flow.input_count(0)))
        u, v, _ = flow._run(self.start, normals, average=False).final
        for level in range(self.start, levels[-1] + 1):
            if level > self.start:
                u, v = _refined(u), _refined(v.swapaxes(1, 2)).swapaxes(1, 2)
            if level in levels:
                solver = _solver(flow.aspect, flow._domain, level)
                impulses = solver.advance(u, v, SPEED / flow.reynolds, schedule.times).impulses
                outputs.append(schedule.output("drag_series", impulses, SPEED))
        return outputs

    def work(self, level: int) -> float:
        return self.flow.work(level) * self.window / self.flow.final_time

    @property
    def finest_level(self) -> int:
        return self.flow.finest_level

    def layout(self, level: int) -> Layout:
        return Layout.cells(time=Schedule(self.window, 0).edges)

    def hints(self, level: int) -> Hints:
        return self.flow.hints(level)

    def parameters(self) -> Record:
        return self.flow.parameters() | {"start": self.start, "window": self.window}


def _fisher(pairs: np.ndarray) -> float:
    """The inverse hyperbolic tangent of a correlation is nearly normal."""
    return float(np.arctanh(np.corrcoef(pairs.T)[0, 1]))


class FlowSignals(Measuring, FlowProblem):
    """The drag on `level` and the one below, averaged over each of `windows` after burn-in.

    The levels share a steady wind, or gusts, or a steady wind and their state as the window starts.
    Gusts take `gust_samples`, and the other two take `samples`.
    """

    kind: Literal["flow-signals"]
    level: Whole = Field(ge=1)
    samples: Samples = Field(ge=5)
    gust_samples: Samples = Field(ge=5)
    windows: list[Positive] = Field(min_length=1)

    @model_validator(mode="after")
    def _runnable(self) -> Self:
        check_level(self._models()["gusts"], "level", self.level)
        return self

    def _models(self) -> dict[str, Model]:
        burn_in, longest = self.build().burn_in, max(self.windows)
        whole = partial(self.build, qoi="drag_series", final_time=burn_in + longest)
        settled = self.build(final_time=burn_in, burn_in=0)
        return {
            "steady wind": whole(),
            "gusts": whole(randomness="gusts"),
            "one start": Restarted(settled, self.level - 1, longest),
        }

    def _count(self, name: str) -> int:
        return self.gust_samples if name == "gusts" else self.samples

    def workload(self) -> Workload:
        levels, models = [self.level - 1, self.level], self._models()
        work = sum(self._count(name) * models[name].joint_work(levels) for name in models)
        return self.load_of(work, self.level, max(map(self._count, models)))

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        levels = [self.level - 1, self.level]
        edges = Schedule(max(self.windows), 0).edges
        shown, findings = {}, {}
        for name, model in self._models().items():
            draws = Draws(seed, (), 0, self._count(name))
            series = runner.solve(model, levels, draws)[..., 1 - len(edges) :]
            shown[name] = series[0]
            for window in self.windows:
                steps = max(round(window / edges[1]), 1)
                found = jackknife(_fisher, series[..., :steps].mean(axis=2))
                findings[f"{name} at {window:g}"] = np.tanh(found).tolist()
        record = {"findings": findings, "shown": shown, "time": edges[1:] - edges[1] / 2}
        return record | {"windows": self.windows, "levels": levels}


class SignalsFigure(OfExperiment, FigureKind):
    kind: Literal["flow-signals"]
    reads = FlowSignals

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.flow.draw import signals_figure

        return signals_figure(self.record(evidence))
