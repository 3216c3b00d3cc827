"""The heat scheme's own means on each level, from its modes and with no sampling."""

import math
from itertools import product, starmap
from typing import Literal

import numpy as np

from pyuq.models import StochasticHeat
from pyuq.studies.measured import Measuring
from pyuq.workflow.findings import Finding, limit
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_FINEST = 12


def level_mean(model: StochasticHeat, level: int) -> float:
    """Each sine mode is an autoregression, whose variance is a geometric sum."""
    cells, steps = model._cells(level), model._steps(level)
    angles, dt = np.pi * np.arange(1, cells) / cells, model.final_time / steps
    loss = 4 * dt * cells**2 * np.sin(angles / 2) ** 2
    forcing = dt * ((2 + np.cos(angles)) / 3 if model.coupling == "element" else 1)
    variances = forcing * -np.expm1(2 * steps * np.log1p(-loss)) / (loss * (2 - loss))
    return float(variances.sum() if model.qoi == "energy" else variances[model.mode - 1])


class ExactLevels(Measuring):
    """The nearest and the central coupling have the same means."""

    kind: Literal["exact-levels"]

    def workload(self) -> Workload:
        return Workload()

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows: list[Record] = []
        findings, cases = {}, product(("mode", "energy"), ("nearest", "element"))
        for model in starmap(StochasticHeat, cases):
            means = np.array([level_mean(model, level) for level in range(_FINEST + 1)])
            corrections = np.diff(means, prepend=math.nan)
            rates = -np.diff(np.log2(np.abs(corrections)), prepend=math.nan)
            rows += [
                {"output": model.qoi, "coupling": model.coupling, "level": level}
                | {"mean": means[level], "error": means[level] - model.exact_mean()}
                | {"correction": corrections[level], "alpha": round(rates[level], 3)}
                for level in range(_FINEST + 1)
            ]
            last = Finding.exact(rates[-1]), np.abs(corrections[1:]), np.zeros(_FINEST)
            findings[f"{model.qoi} {model.coupling}"] = limit(*last)
        return {"findings": findings, "tables": {"levels": rows}}
