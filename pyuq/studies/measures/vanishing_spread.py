"""Lye's section 4.1: the measure of a Burgers shock whose place is uncertain by ε, as ε → 0."""

import math
import time
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.models.hyperbolic.burgers import Burgers
from pyuq.planning.allocation import lye_counts
from pyuq.workflow.declarations import Positive, Whole
from pyuq.workflow.findings import Finding, trend
from pyuq.workflow.products import ClaimKind, Evidence, Experiment, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_TIME, _CELLS, _BINS = 0.1, 8, 64
_PILOT, _ERROR = 1000, 0.1  # samples on the finest level, and the sampling error over h
_SHOWN_SPREAD = 0.1  # ε of the fields that are drawn


def _model(epsilon: float) -> Burgers:
    return Burgers("shock_location", _CELLS, final_time=_TIME, spread=epsilon / 2)


def _width(level: int) -> float:
    return 1 / (_CELLS << level)


def _counts(level: int, seed: int, threads: int) -> dict[str, list[int]]:
    """For a sampling error in proportion to h, by Theorem 12 with the variances of a pilot."""
    pilot = [_PILOT * 2 ** (level - one) for one in range(level + 1)]
    table = pyuq.mlmc(_model(_width(level)), samples=pilot, seed=seed, threads=threads)._table
    target = (_ERROR * _width(level)) ** 2
    shares = lye_counts(table["variance"], table["work"], target)
    plain = math.ceil(table["fine_variance"][-1] / target)
    return {"mc": [plain], "mlmc": [max(math.ceil(n), 2) for n in shares]}


def distance_to_limit(result: "pyuq.Estimate") -> float:
    """∫ W₁(ν, δ_u) dx, where u falls from 1 to 0 at ½ + t/2, which is inside a cell."""
    cells = np.size(result.mean)
    behind = np.clip((0.5 + _TIME / 2) * cells - np.arange(cells), 0, 1)
    to_one, to_zero = (
        np.asarray(result.distribution.wasserstein(np.full((1, cells), state), signed=True))
        for state in (1.0, 0.0)
    )
    return float(np.mean(behind * to_one + (1 - behind) * to_zero))


def _timed(method: str, level: int, seed: int, threads: int) -> Record:
    model, counts = _model(_width(level)), _counts(level, seed + 100 + level, threads)[method]
    sizes = {"samples": counts[0], "level": level} if method == "mc" else {"samples": counts}
    started = time.process_time()
    result = getattr(pyuq, method)(model, **sizes, bins=_BINS, seed=seed + level, threads=threads)
    seconds = time.process_time() - started
    row = {"distance": distance_to_limit(result), "work": result.work, "seconds": seconds}
    return row | {"one_solve": model.work(level)}


class VanishingSpread(Experiment):
    """MC and MLMC on levels 1 to `max_level`, each with ε equal to its cells' width.

    The fields that are drawn are those of an adaptive run to `tolerance`, at a fixed ε.
    """

    kind: Literal["vanishing-spread"]
    max_level: Whole = Field(ge=3, le=12)
    tolerance: Positive

    def workload(self) -> Workload:
        """Its runs are timed by the processor's clock, so they stay in one process."""
        samples = 8 * _PILOT + 100 / _width(self.max_level)
        return Workload(samples * _model(_SHOWN_SPREAD).work(self.max_level))

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model = _model(_SHOWN_SPREAD)
        shown = pyuq.mlmc(
            model, rmse=self.tolerance, allocation="lye", seed=seed, threads=runner.threads
        )
        finest = int(shown.levels.index[-1])
        record: Record = {
            "x": model.layout(finest).coordinates["x"],
            "fields": np.array([shown.mean, shown.variance]),
            "exact": np.array(model.exact_moments(finest)),
            "spread": [_width(level) for level in range(1, self.max_level + 1)],
        }
        pyuq.mc(model, level=0, samples=2, bins=_BINS, seed=seed)  # A first call is slow.
        for method in ("mc", "mlmc"):
            rows = [
                runner.once((method, level), partial(_timed, method, level, seed, runner.threads))
                for level in range(1, self.max_level + 1)
            ]
            record[method] = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return record


class VanishingSpreadFigure(OfExperiment, FigureKind):
    kind: Literal["vanishing-spread"]
    reads = VanishingSpread
    shows: Literal["distance", "fields"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.plots.outputs import moments_figure
        from pyuq.studies.measures.draw import distance_figure

        record = self.record(evidence)
        if self.shows == "distance":
            return distance_figure(record)
        found = {f"MLMC, {len(record['x'])} cells": record["fields"]}
        return moments_figure(record["x"], found, record["exact"])


class VanishingSpreadClaim(OfExperiment, ClaimKind):
    """The p of work ∝ ε^-p over the four finest levels, for a method or for its "one_solve"."""

    kind: Literal["vanishing-spread"]
    reads = VanishingSpread
    method: Literal["mc", "mlmc"]
    quantity: Literal["work", "one_solve"] = "work"

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        return trend(-np.log2(record["spread"][-4:]), record[self.method][self.quantity][-4:])
