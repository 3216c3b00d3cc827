"""Short windows, in which a chaotic system's levels have no time to part."""

import math
from typing import Literal

import numpy as np

import pyuq
from pyuq.models.oscillators.base import Oscillator
from pyuq.studies.averages.sweep import Sweep, savings
from pyuq.workflow.declarations import Positive
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import Evidence, Figure, FigureKind, OfExperiment
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner

_LONG_WINDOW = 200.0


def decay_lost(windows: np.ndarray, betas: np.ndarray) -> float:
    """The first window at which β falls to γ = 1, or NaN if none that was tried brackets it."""
    below = np.flatnonzero(betas < 1)
    if not len(below) or below[0] == 0:
        return math.nan
    pair = [below[0], below[0] - 1]
    return float(2 ** np.interp(1, betas[pair], np.log2(windows[pair])))


class ShortWindows(Sweep):
    """Every level starts its window from the end of one burn-in, taken with a long step."""

    kind: Literal["short-windows"]
    burn_in: Positive
    burn_in_step: Positive

    def _models(self) -> list[Oscillator]:
        shared = {"burn_in": self.burn_in, "burn_in_step": self.burn_in_step}
        return [self._lasting(self.burn_in + window, **shared) for window in sorted(self.windows)]

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        long = self._lasting(self.burn_in + _LONG_WINDOW, burn_in=self.burn_in)
        samples = max(self.samples // 32, 16)
        truth = runner.run(
            pyuq.mc,
            long,
            lambda run: {"mean": run.mean, "error": run.standard_error},
            level=self.max_level,
            samples=samples,
            seed=seed,
        )
        windows, sweeps, rows = np.sort(self.windows), [], []
        for index, (window, model) in enumerate(zip(windows, self._models(), strict=True)):
            sweep = self._screened(model, seed + 1 + index, runner)
            table = sweep["table"]
            error = math.hypot(*table["standard_error"], truth["error"])
            sweep["start_bias"] = Finding.around(table["mean"].sum() - truth["mean"], error)
            for name, free in (("paid", 0), ("given", model.shared_steps)):
                work, own = table["work"] - free, table["own_work"] - free
                sweep[name] = savings(table["variance"], work, table["fine_variance"], own)[-1]
            sweeps.append(sweep)
            rows.append(
                {"window": window, **sweep["beta"].cells("beta", 2)}
                | {f"saving_with_start_{name}": round(sweep[name], 2) for name in ("given", "paid")}
                | {
                    "start_bias": round(sweep["start_bias"].value, 3),
                    "standard_error": round(error, 3),
                }
            )
        betas = np.array([sweep["beta"] for sweep in sweeps])
        findings = {f"beta at {w:g}": s["limit"] for w, s in zip(windows, sweeps, strict=True)}
        findings["decay lost"] = Finding(*(decay_lost(windows, column) for column in betas.T))
        findings["start bias"] = sweeps[0]["start_bias"]
        record = {"findings": findings, "tables": {"windows": rows}}
        return record | {"windows": windows, "sweeps": sweeps}


class ShortWindowsFigure(OfExperiment, FigureKind):
    kind: Literal["short-windows"]
    reads = ShortWindows

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.averages.draw_variance_reduction import windows_figure

        return windows_figure(self.record(evidence))
