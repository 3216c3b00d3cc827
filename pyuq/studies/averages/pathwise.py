"""How an oscillator's time average converges path by path, without noise and with it."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyuq import kernels
from pyuq.models.oscillators.base import Oscillator
from pyuq.random.draws import Draws
from pyuq.sampling.limits import check_level
from pyuq.studies.averages.problem import OscillatorProblem
from pyuq.workflow.declarations import Positive, Samples, Whole
from pyuq.workflow.findings import jackknife, log_slope
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_DRAWN_POINTS = 8000
_NEARBY = 1e-3  # One chaotic path has no order, so those without noise start this far apart.


class Pathwise(OscillatorProblem):
    """Levels 0 to `max_level` against `reference_level`. Paths are drawn up to `shown_time`."""

    kind: Literal["pathwise"]
    max_level: Whole = Field(ge=2)
    reference_level: Whole
    samples: Samples
    shown_time: Positive

    @model_validator(mode="after")
    def _reference_is_finer(self) -> Self:
        check_level(self.oscillator(), "reference_level", self.reference_level, self.max_level + 1)
        return self

    def workload(self) -> Workload:
        model = self.build()
        work = 4 * (self.samples + kernels.LANES) * model.work(self.reference_level)
        most = model.hints(self.reference_level).useful_threads(self.samples)
        return Workload(work, distributed=True, most_cores=most)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        forced, unforced = self.oscillator(), self.oscillator(noise=0)
        levels = np.arange(self.max_level + 1)

        def errors(model: Oscillator) -> np.ndarray:
            chosen = [*levels.tolist(), self.reference_level]
            *outputs, reference = runner.solve(model, chosen, Draws(seed, (), 0, self.samples)).T
            return np.abs(np.array(outputs) - reference)

        nearby = self.oscillator(noise=0, start_spread=_NEARBY)
        found = {"unforced": errors(nearby), "forced": errors(forced)}
        findings = {f"{k} order": jackknife(np.mean, log_slope(-levels, found[k])) for k in found}
        every = math.ceil(self.shown_time / forced.step(0) / _DRAWN_POINTS)
        window = {"time": slice(0, self.shown_time)}
        orbit = unforced.trajectories([self.max_level], every=every).sel(window)
        pair = forced.trajectories([0, self.max_level], every=every, seed=seed).sel(window)
        return {
            "findings": findings,
            "steps": [forced.step(int(level)) for level in levels],
            **found,
            "component": forced.component,
            "plane": [forced.components[0], forced.components[-1]],
            "orbit": orbit.values[0, 0][:, [0, -1]],
            "times": pair.time.values,
            "pair": pair.sel(component=forced.component).values[:, 0],
        }


class PathwiseFigure(OfExperiment, FigureKind):
    kind: Literal["pathwise"]
    reads = Pathwise

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.averages.draw_oscillators import pathwise_figure

        return pathwise_figure(self.record(evidence))
