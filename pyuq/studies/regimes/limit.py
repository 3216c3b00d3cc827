"""The Jin–Xin schemes as ε → 0, with a step that does not shrink."""

from typing import Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.models import JinXin
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Samples, Whole
from pyuq.workflow.findings import limit, trend
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_B = 0.5  # The published 2 has no limit.
_SCHEMES = ("semi", "full")
_STIFF = 1e-12


def _advected(level: int) -> np.ndarray:
    model = JinXin(b=_B)
    return model._wave(level, np.exp(-1j * np.pi * _B * model.final_time))


class RelaxationLimit(Measuring):
    """Means on `level` at each of `epsilons`, and the order of the error in the stiff limit."""

    kind: Literal["relaxation-limit"]
    epsilons: list[Positive] = Field(min_length=2)
    level: Whole = Field(ge=2, le=8)
    samples: Samples

    def workload(self) -> Workload:
        return Workload(2 * len(self.epsilons) * self.samples * JinXin().work(self.level))

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        def mean(model: JinXin, level: int, samples: int) -> np.ndarray:
            sizes: Record = {"level": level, "samples": samples, "seed": seed}
            return runner.run(pyuq.mc, model, lambda run: {"mean": run._arrays[0]}, **sizes)["mean"]

        def distance(level: int, values: np.ndarray) -> float:
            return JinXin().layout(level).norm(values - _advected(level))

        record: Record = {"epsilons": self.epsilons, "limit": _advected(self.level)}
        for scheme in _SCHEMES:
            models = [JinXin(scheme, epsilon, b=_B) for epsilon in self.epsilons]  # type: ignore[arg-type]
            record[scheme] = np.array([mean(model, self.level, self.samples) for model in models])
        record["exact"] = np.array([model.exact_mean(self.level) for model in models])
        record["distances"] = {
            name: [distance(self.level, row) for row in record[name]]
            for name in (*_SCHEMES, "exact")
        }
        # So stiff, every cell relaxes on every step, and the semi-random scheme has no noise.
        levels = np.arange(self.level + 2)[-4:]
        errors = [distance(k, mean(JinXin("semi", _STIFF, b=_B), k, 2)) for k in levels.tolist()]
        order = limit(trend(-levels, errors), errors, np.zeros(len(errors)))
        return record | {"x": JinXin()._centres(self.level), "findings": {"order": order}}


class LimitFigure(OfExperiment, FigureKind):
    kind: Literal["relaxation-limit"]
    reads = RelaxationLimit

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.regimes.draw import limit_figure

        return limit_figure(self.record(evidence))
