"""The same winds on every grid: how the levels differ, how they correlate, and what that buys."""

import math
from functools import partial
from itertools import combinations
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

import pyuq
from pyuq.random.draws import Draws
from pyuq.random.normals import to_normals
from pyuq.sampling.limits import check_level
from pyuq.stats.rates import FIT_LEVELS, Z95
from pyuq.studies.flow.problem import FlowProblem
from pyuq.workflow.declarations import Samples, Whole
from pyuq.workflow.findings import Finding, jackknife, limit, log_slope, rate_in
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    Figure,
    FigureKind,
    OfExperiment,
    TableKind,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


class FlowEnsemble(Experiment, FlowProblem):
    """Unlike a screening it keeps each sample, and solves it on all levels."""

    kind: Literal["flow-ensemble"]
    max_level: Whole
    samples: Samples = Field(ge=4)

    @model_validator(mode="after")
    def _levels_exist(self) -> Self:
        check_level(self.build(), "max_level", self.max_level, least=2)
        return self

    def workload(self) -> Workload:
        work = self.samples * self.build().joint_work(range(self.max_level + 1))
        return self.load_of(work, self.max_level, self.samples)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        levels, draws = range(self.max_level + 1), Draws(seed, (), 0, self.samples)
        model = self.build(qoi="drag")
        record = {
            "drags": runner.solve(model, levels, draws),
            "work": list(map(model.work, levels)),
        }
        return record | {"winds": to_normals(draws.uniforms(model.input_count(0)))[:, 0]}


def _decay(sizes: np.ndarray) -> float:
    last = np.abs(sizes[-FIT_LEVELS:])
    return log_slope(-np.arange(len(last)), last)


def _mean_correlation(drags: np.ndarray) -> float:
    return np.corrcoef(drags.T)[np.triu_indices(drags.shape[1], 1)].mean()


STATISTICS = {  # of drags with shape (samples, levels)
    "alpha": lambda drags: _decay(np.diff(drags).mean(axis=0)),
    "beta": lambda drags: _decay(np.diff(drags).var(axis=0)),
    "correlation": _mean_correlation,
    "drag": lambda drags: drags[:, -1].mean(),
}


def level_columns(drags: np.ndarray) -> dict[str, np.ndarray]:
    """The level table that a screening would make of these samples."""
    count, corrections = len(drags), np.diff(drags, prepend=0)
    centred = corrections - corrections.mean(axis=0)
    return {
        "level": np.arange(drags.shape[1]),
        "samples": np.full(drags.shape[1], count),
        "mean": corrections.mean(axis=0),
        "standard_error": corrections.std(axis=0, ddof=1) / math.sqrt(count),
        "variance": corrections.var(axis=0, ddof=1),
        "kurtosis": np.mean(centred**4, axis=0) / np.mean(centred**2, axis=0) ** 2,
        "fine_mean": drags.mean(axis=0),
        "fine_variance": drags.var(axis=0, ddof=1),
    }


class EnsembleFigure(OfExperiment, FigureKind):
    kind: Literal["flow-ensemble"]
    reads = FlowEnsemble

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.flow.draw import ensemble_figure

        drags = self.record(evidence)["drags"]
        rates = {name: STATISTICS[name](drags) for name in ("alpha", "beta")}
        return ensemble_figure(drags, level_columns(drags), rates)


class EnsembleTable(OfExperiment, TableKind):
    """The level table, or each pair's covariance and correlation, with Fisher's interval."""

    kind: Literal["flow-ensemble"]
    reads = FlowEnsemble
    shows: Literal["levels", "pairs"]

    def rows(self, evidence: Evidence) -> list[Record]:
        record = self.record(evidence)
        drags = record["drags"]
        with_wind = np.corrcoef(record["winds"], drags.T)[0, 1:]
        if self.shows == "levels":
            table = level_columns(drags) | {"wind_share": np.round(with_wind**2, 2)}
            return [{name: table[name][level] for name in table} for level in table["level"]]
        rows, width = [], Z95 / math.sqrt(len(drags) - 3)
        for pair in combinations(range(drags.shape[1]), 2):
            correlation = np.corrcoef(drags.T)[pair]
            low, high = np.tanh(np.arctanh(correlation) + np.array([-width, width])).round(3)
            rows.append(
                {"level": pair[0], "other_level": pair[1], "covariance": np.cov(drags.T)[pair]}
                | {"correlation": correlation.round(3), "low": low, "high": high}
                | {"from_wind": with_wind[list(pair)].prod().round(3)}
            )
        return rows


def _reduction(work: list[float], drags: np.ndarray) -> float:
    """The report's (60): the best plan's variance over plain sampling's, for 50 finest solves."""
    plan = pyuq.allocate(np.cov(drags.T), work, 50 * work[-1])
    return plan.variance / plan.plain_variance


class EnsembleClaim(OfExperiment, ClaimKind):
    """A rate, the mean correlation of two levels, what that saves, or the finest level's drag.

    The drag's interval takes in the last correction, as a measure of the grid's error.
    """

    kind: Literal["flow-ensemble"]
    reads = FlowEnsemble
    quantity: Literal["alpha", "beta", "correlation", "drag", "reduction"]

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        drags = record["drags"]
        if self.quantity == "reduction":
            return jackknife(partial(_reduction, record["work"]), drags)
        found, table = jackknife(STATISTICS[self.quantity], drags), level_columns(drags)
        if self.quantity == "drag":
            return Finding.within(found.value, found.high - found.value + abs(table["mean"][-1]))
        if self.quantity == "alpha":  # A mean that is lost in its noise is evidence here too.
            sizes = np.abs(table["mean"][1:])
            return limit(found, sizes, table["standard_error"][1:] / sizes)
        return rate_in(table, "beta", found) if self.quantity == "beta" else found
