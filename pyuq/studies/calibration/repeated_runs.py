"""Holds the estimators' error bars against exact answers, over many seeds."""

import math
from abc import abstractmethod
from functools import cache, partial
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from pyuq.estimators import estimator
from pyuq.models.protocol import Model, carry
from pyuq.planning.catalogue import SOBOL_METHODS, MethodName
from pyuq.stats.rates import Z95, critical_value
from pyuq.studies.calibration.oracle import Oracle, oracle
from pyuq.workflow.declarations import Positive, Problem, Samples, Whole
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


class RepeatedRuns(Experiment):
    """Its rows are those of `judged`, each for some case on `seeds` seeds."""

    seeds: Samples

    @abstractmethod
    def cases(self) -> int: ...

    def workload(self) -> Workload:
        return Workload(self.seeds * self.cases() * _RUN_WORK, most_cores=1)


class Calibration(RepeatedRuns, Problem):
    """Each method that suits the model, at each tolerance, on `seeds` seeds.

    The model must know its exact mean. With `draws` it is built once with each as its `draw`, and
    without `tolerances` it has its own.
    """

    kind: Literal["calibration"]
    methods: list[MethodName] = Field(min_length=1)
    draws: list[Whole] = []
    tolerances: list[Positive] = []

    def cases(self) -> int:
        return len(self.methods) * max(len(self.tolerances), 1) * max(len(self.draws), 1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows: list[Record] = []
        for draw in list[int | None](self.draws) or [None]:
            model: Any = self.build() if draw is None else self.build(draw=draw)
            for rmse in self.tolerances or [model.tolerance]:
                least = Oracle(*[math.nan] * 3)
                if hasattr(model, "tolerance"):
                    least = oracle(model, model.exact_mean(), rmse, seed, runner.threads)
                for method in filter(partial(_suits, model), self.methods):
                    first = (seed << 30) + len(rows) * self.seeds
                    runs = repeated(model, method, rmse, range(first, first + self.seeds), runner)
                    row = {"draw": draw, "method": method, "rmse": rmse}
                    rows.append(row | judged(runs, rmse, least.of(method)))
        return {"rows": rows}


def _suits(model: Model, method: str) -> bool:
    if method in SOBOL_METHODS and model.sobol_count(0) is None:
        return False
    return model.finest_level > 0 or method != "cmlmc"


def repeated(model: Model, method: str, rmse: float, seeds: range, runner: Runner) -> np.ndarray:
    """For each: whether it converged, its real and stated errors, its 95% bound, and its work."""
    exact = cache(partial(exact_mean, model))
    # cmlmc bounds the error at 95% confidence, so twice the figure is about as much work.
    aim = {"tolerance": 2 * rmse} if method == "cmlmc" else {"rmse": rmse}
    if getattr(model, "is_relative", False):
        aim = {"rtol": sum(aim.values()) / model.layout(0).norm(np.asarray(exact(0)))}
    runs = []
    for seed in seeds:
        result = estimator(method)(model, seed=seed, threads=runner.threads, **aim)
        level = int(result._table["level"].max())
        finer = min(level + _FINER, model.finest_level) if result._layout.is_field else 0
        error = model.layout(finer).norm(
            carry(model, result._arrays[:1], level, finer)[0] - exact(finer)
        )
        runs.append((result.converged, error, result.rmse, result.total_error(), result.work))
    return np.array(runs)


def judged(runs: np.ndarray, rmse: float, least_work: float) -> Record:
    """Errors are those of the runs that converged, and the work is that of all."""
    converged, work = runs[runs[:, 0] > 0], float(runs[:, -1].mean())
    _, errors, stated, bounds, _ = converged.T if len(converged) else np.full((5, 1), math.nan)
    squares = (errors / rmse) ** 2
    ratio = math.sqrt(squares.mean())
    return {
        "seeds": len(runs),
        "converged": len(converged),
        "ratio": round(ratio, 3),
        "ratio_error": round(squares.std() / math.sqrt(len(squares)) / (2 * ratio or 1), 3),
        "stated_ratio": round(math.sqrt(np.mean(stated**2)) / rmse, 3),
        "coverage": round(float(np.mean(errors <= bounds)), 3) if len(converged) else math.nan,
        "mean_work": work,
        "over_oracle": round(work / least_work, 2),
    }


class _OfCalibrations(OfExperiments):
    reads = RepeatedRuns


class CalibrationTable(_OfCalibrations, GatheredTable):
    kind: Literal["calibration"]


class CalibrationFigure(_OfCalibrations, FigureKind):
    kind: Literal["calibration"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.calibration.draw import ratios_and_coverage

        return ratios_and_coverage(self.gathered(evidence))


class CalibrationClaim(_OfCalibrations, ClaimKind):
    """The worst case's ratio, coverage or share of runs that converged; or the work over the
    oracle's, in the geometric mean or at its worst."""

    kind: Literal["calibration"]
    quantity: Literal["ratio", "coverage", "converged", "work", "most-work"]
    methods: list[MethodName] = list(get_args(MethodName))

    def measure(self, evidence: Evidence) -> Finding:
        rows = [row for row in self.gathered(evidence) if row["method"] in self.methods]
        if "work" in self.quantity:
            ratios = np.array([row["over_oracle"] for row in rows])
            value = ratios.max() if self.quantity == "most-work" else np.exp(np.log(ratios).mean())
            return Finding(*[float(value)] * 3)
        if not (rows := [row for row in rows if row["converged"] or self.quantity == "converged"]):
            return UNKNOWN
        sign = 1 if self.quantity == "ratio" else -1
        values, errors = np.array([self._with_error(row) for row in rows]).T * [[sign], [1]]
        # The worst of many rows is partly chance, so one end takes Bonferroni's wider reach.
        mild = np.max(values - critical_value(1 - 0.05 / len(rows)) * errors)
        ends = sorted([sign * float(mild), sign * float(np.max(values + Z95 * errors))])
        return Finding(sign * float(values.max()), *ends)

    def _with_error(self, row: Record) -> tuple[float, float]:
        if self.quantity == "ratio":
            return row["ratio"], row["ratio_error"]
        share, runs = row["coverage"], row["converged"]
        if self.quantity == "converged":
            share, runs = runs / row["seeds"], row["seeds"]
        return share, math.sqrt(share * (1 - share) / runs)
