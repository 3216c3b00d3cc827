"""A spring between a chaotic system's levels, which keeps them together (Fang and Giles)."""

from typing import Literal

import numpy as np

from pyuq.models.oscillators.base import Oscillator
from pyuq.stats.levels import relative_variance_error
from pyuq.stats.rates import FIT_LEVELS, fit_slope
from pyuq.stats.table import Table
from pyuq.studies.averages.sweep import Sweep, savings
from pyuq.workflow.declarations import Positive
from pyuq.workflow.findings import Finding, rate_in
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner


def beta_of_finest(table: Table) -> Finding:
    """β of the three finest levels, with errors from the largest kurtosis among those three.

    A screening takes the largest kurtosis of all levels, in case a level has missed its rare
    samples. With a spring that is the kurtosis of Girsanov's weights on the coarsest levels, which
    grows with the number of samples. It says nothing of the finest levels, because the variance of
    the weights' logarithm falls fourfold on each level.
    """
    level, samples, variance, kurtosis = (
        table[name][1:][-FIT_LEVELS:] for name in ("level", "samples", "variance", "kurtosis")
    )
    errors = np.array([relative_variance_error(count, kurtosis.max()) for count in samples])
    return Finding.around(*fit_slope(-level, variance, errors * (1 + errors)))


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
            pulled["beta"] = beta_of_finest(weighted)
            pulled["limit"] = rate_in(weighted, "beta", pulled["beta"])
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
