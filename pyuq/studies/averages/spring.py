"""A spring between a chaotic system's levels, which keeps them together (Fang and Giles)."""

from typing import Literal

import numpy as np

from pyuq.models.oscillators.base import Oscillator
from pyuq.studies.averages.sweep import Sweep, savings
from pyuq.workflow.declarations import Positive
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner


class Spring(Sweep):
    """The plain coupling beside the spring, from the model's own start."""

    kind: Literal["spring"]
    spring: Positive

    def _models(self) -> list[Oscillator]:
        return [self._lasting(w, spring=pull) for w in self.windows for pull in (0, self.spring)]

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        sweeps = [self._screened(m, seed + i, runner) for i, m in enumerate(self._models())]
        rows, findings = [], {}
        for window, plain, pulled in zip(self.windows, sweeps[::2], sweeps[1::2], strict=True):
            alone, weighted = plain["table"], pulled["table"]
            for name, sweep in (("plain", plain), ("spring", pulled)):
                table = sweep["table"]
                sweep["savings"] = savings(
                    table["variance"], table["work"], alone["fine_variance"], alone["own_work"]
                )
                findings[f"{name} beta at {window:g}"] = sweep["limit"]
                rows.append(
                    {"window": window, "coupling": name, **sweep["beta"].cells("beta", 2)}
                    | {"finest_variance": float(f"{table['variance'][-1]:.3g}")}
                    | {"finest_saving": round(sweep["savings"][-1], 2)}
                )
            # Each level's weighted mean less its plain one, with the levels pooled.
            precision = self.samples / (weighted["fine_variance"] + alone["fine_variance"])[1:]
            shift = np.average((weighted["fine_mean"] - alone["fine_mean"])[1:], weights=precision)
            findings[f"shift at {window:g}"] = Finding.around(float(shift), precision.sum() ** -0.5)
        record = {"findings": findings, "tables": {"spring": rows}, "windows": self.windows}
        return record | {"sweeps": sweeps, "steps_per_time": self.steps_per_time}


class SpringFigure(OfExperiment, FigureKind):
    kind: Literal["spring"]
    reads = Spring

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.averages.draw_variance_reduction import spring_figure

        return spring_figure(self.record(evidence))
