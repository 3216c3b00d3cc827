"""The flow at the mean wind speed, on one grid after another."""

import math
import time
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from pyuq.sampling.limits import check_level
from pyuq.studies.flow.problem import FlowProblem
from pyuq.workflow.declarations import Whole
from pyuq.workflow.findings import Finding, trend
from pyuq.workflow.products import (
    ClaimKind,
    Evidence,
    Experiment,
    Figure,
    FigureKind,
    OfExperiment,
    OfExperiments,
    TableKind,
)
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_SETTLED = 0.01  # the relative change of the lift's amplitude, from one half of the window on


class FlowLevels(Experiment, FlowProblem):
    kind: Literal["flow-levels"]
    max_level: Whole

    @model_validator(mode="after")
    def _levels_exist(self) -> Self:
        check_level(self.build(), "max_level", self.max_level, least=1)
        return self

    def workload(self) -> Workload:
        model = self.build()
        work = sum(map(model.work, range(self.max_level + 1)))
        return self.load_of(work, self.max_level, samples=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        self.build(final_time=0.1, burn_in=0).simulate(0)  # The first pays for imports.
        runs = [runner.once(k, partial(self._simulated, k)) for k in range(self.max_level + 1)]
        levels = [run["level"] for run in runs]
        return {"levels": levels} | runs[-1]["picture"] | self.build().parameters()

    def _simulated(self, level: int) -> Record:
        model, started = self.build(), time.process_time()
        flow = model.simulate(level)
        row = (
            {"level": level, "seconds": time.process_time() - started}
            | {"cells": flow.solid.size, "spacing": np.diff(flow.y_edge).min()}
            | {"work": model.work(level)}
            | {name: flow[name].item() for name in ("steps", "drag", "strouhal")}
            | {name: flow[name].values for name in ("drag_series", "lift_series")}
        )
        picture = {name: flow[name].values for name in ("time", "x_edge", "y_edge")}
        picture["vorticity"] = flow.vorticity.values.astype(np.float32)
        return {"level": row, "picture": picture}


def lift_amplitude(record: Record, level: int) -> Finding:
    """The lift's root mean square in the window's second half, and where it may be heading."""
    lift = record["levels"][level]["lift_series"][record["time"] > record["burn_in"]]

    def size(part: np.ndarray) -> float:
        weights = np.hanning(len(part) + 2)[1:-1]  # or a part of a period would count for too much
        return math.sqrt(np.cov(part, aweights=weights, ddof=0))

    early, late = map(size, np.array_split(lift, 2))
    falling, rising = late < (1 - _SETTLED) * early, late > (1 + _SETTLED) * early
    return Finding(
        late, 0.0 if falling else min(early, late), math.inf if rising else max(early, late)
    )


def drag_changes(record: Record) -> np.ndarray:
    return np.diff([level["drag"] for level in record["levels"]])


class WakesFigure(OfExperiments, FigureKind):
    kind: Literal["flow-wakes"]
    reads = FlowLevels

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.flow.draw import wakes_figure

        return wakes_figure(list(self.records(evidence).values()))


class GridConvergenceTable(OfExperiments, TableKind):
    kind: Literal["flow-convergence"]
    reads = FlowLevels

    def rows(self, evidence: Evidence) -> list[Record]:
        rows = []
        for record in self.records(evidence).values():
            changes = np.append(math.nan, drag_changes(record))
            orders = -np.diff(np.log2(np.abs(changes)), prepend=math.nan)
            for index, level in enumerate(record["levels"]):
                rows.append(
                    {"reynolds": record["reynolds"]}
                    | {name: level[name] for name in ("level", "cells", "drag")}
                    | {"change": changes[index], "order": round(orders[index], 2)}
                    | {"lift_rms": lift_amplitude(record, index).value}
                    | {"strouhal": level["strouhal"]}
                )
        return rows


class GridsTable(OfExperiment, TableKind):
    kind: Literal["flow-grids"]
    reads = FlowLevels

    def rows(self, evidence: Evidence) -> list[Record]:
        record = self.record(evidence)
        return [
            {name: level[name] for name in ("level", "cells")}
            | {"least_spacing": level["spacing"], "final_time": record["final_time"]}
            | {"mean_step": record["final_time"] / level["steps"], "work": level["work"]}
            | {"seconds": round(level["seconds"], 3)}
            for level in record["levels"]
        ]


class LevelsClaim(OfExperiment, ClaimKind):
    """The lift on the finest grid, or the rate at which the drag's changes fall in size."""

    kind: Literal["flow-levels"]
    reads = FlowLevels
    quantity: Literal["lift_rms", "order"]

    def measure(self, evidence: Evidence) -> Finding:
        record = self.record(evidence)
        if self.quantity == "lift_rms":
            return lift_amplitude(record, -1)
        sizes = np.abs(drag_changes(record))
        return trend(-np.arange(len(sizes)), sizes)
