"""Holds the estimators' error bars against exact answers, over many seeds."""

import math
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from pyuq.estimators import estimator
from pyuq.models.protocol import carry
from pyuq.planning.catalogue import MethodName
from pyuq.results.estimate import Estimate
from pyuq.stats.rates import Z95, critical_value
from pyuq.workflow.declarations import Positive, Problem, Samples
from pyuq.workflow.findings import UNKNOWN, Finding
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    Figure,
    FigureKind,
    GatheredTable,
    OfExperiments,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.truth import exact_mean

_FINER = 5  # A field's error is taken this many levels down, to count what its cells cannot hold.
_RUN_WORK = 2e7  # stands for one run, when resources are asked for


class Calibration(Experiment, Problem):
    """Each method at each tolerance on `seeds` seeds. The model must know its exact mean."""

    kind: Literal["calibration"]
    methods: list[MethodName] = Field(min_length=1)
    tolerances: list[Positive] = Field(min_length=1)
    seeds: Samples

    def workload(self) -> Workload:
        runs = self.seeds * len(self.methods) * len(self.tolerances)
        return Workload(runs * _RUN_WORK, most_cores=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model: Any = self.build()
        exact = cache(partial(exact_mean, model))

        def error(result: Estimate) -> float:
            level = int(result._table["level"].max())
            finer = min(level + _FINER, model.finest_level) if result._layout.is_field else 0
            gap = carry(model, result._arrays[:1], level, finer)[0] - exact(finer)
            return model.layout(finer).norm(gap)

        rows: list[Record] = []
        for method in self.methods:
            for rmse in self.tolerances:
                # cmlmc bounds the error at 95% confidence, so twice the figure is as much work.
                rmse *= 2 if method == "cmlmc" else 1
                aim = {"tolerance" if method == "cmlmc" else "rmse": rmse}
                runs = []
                for index in range(self.seeds):
                    own_seed = (seed << 30) + len(rows) * self.seeds + index
                    result = estimator(method)(model, seed=own_seed, threads=runner.threads, **aim)
                    if result.converged:
                        stated = result.rmse, result.total_error()
                        runs.append((error(result), *stated, result.work, result.seconds))
                rows.append(
                    {"method": method, "rmse": rmse, "seeds": self.seeds} | _judged(runs, rmse)
                )
        return {"rows": rows}


def _judged(runs: list[Any], rmse: float) -> Record:
    errors, stated, bounds, work, seconds = np.array(runs or [[math.nan] * 5]).T
    squares = (errors / rmse) ** 2
    ratio = math.sqrt(squares.mean())
    spread = squares.std() / math.sqrt(len(squares)) / (2 * ratio or 1)
    return {
        "converged": len(runs),
        "ratio": round(ratio, 3),
        "ratio_error": round(spread, 3),
        "stated_ratio": round(math.sqrt(np.mean(stated**2)) / rmse, 3),
        "coverage": round(float(np.mean(errors <= bounds)), 3) if runs else math.nan,
        "median_work": float(np.median(work)),
        "median_seconds": float(np.median(seconds)),
    }


class _OfCalibrations(OfExperiments):
    reads = Calibration


class CalibrationTable(_OfCalibrations, GatheredTable):
    kind: Literal["calibration"]


class CalibrationFigure(_OfCalibrations, FigureKind):
    kind: Literal["calibration"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.calibration.draw import ratios_and_coverage

        return ratios_and_coverage(self.gathered(evidence))


class CalibrationClaim(_OfCalibrations, ClaimKind):
    """The largest or the smallest ratio."""

    kind: Literal["calibration"]

    def measure(self, evidence: Evidence) -> Finding:
        rows = [row for row in self.gathered(evidence) if row["converged"]]
        if self.relation == "at least":  # cmlmc's tolerance is two standard errors, by design.
            rows = [row for row in rows if row["method"] != "cmlmc"]
        if not rows:
            return UNKNOWN
        sign = -1 if self.relation == "at least" else 1
        ratios, errors = np.array([(sign * row["ratio"], row["ratio_error"]) for row in rows]).T
        # The worst of many rows is partly chance, so one end takes Bonferroni's wider reach.
        mild = np.max(ratios - critical_value(1 - 0.05 / len(rows)) * errors)
        ends = sorted([sign * float(mild), sign * float(np.max(ratios + Z95 * errors))])
        return Finding(sign * float(ratios.max()), *ends)
