"""Figures that any study can make of its cases."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from pyuq.models.protocol import carry
from pyuq.stats.table import table_of
from pyuq.workflow.products import Evidence, FigureKind, Needs
from pyuq.workflow.records import Record
from pyuq.workflow.truth import exact_mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyuq.models.protocol import Model


class RatesFigure(FigureKind):
    """The decay of the corrections' mean and variance."""

    kind: Literal["rates"]
    cases: list[str] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(rates=self.cases)

    def draw(self, evidence: Evidence) -> "Figure":
        from pyuq.studies.generic.draw_rates import rates_figure

        return rates_figure(self._screenings(evidence))

    def _screenings(self, evidence: Evidence) -> list:
        records = [evidence.rates(case) for case in self.cases]
        return [
            (evidence.labels[case], table_of(record["levels"]), record["rates"])
            for case, record in zip(self.cases, records, strict=True)
        ]


class ValidationFigure(RatesFigure):
    """The same, and below it the multilevel estimates against the exact mean, if that is known.

    A field or a vector is shown by its distance from the exact mean, or from its tightest run's.
    """

    kind: Literal["validation"]  # type: ignore[assignment]

    def needs(self) -> Needs:
        return Needs(rates=self.cases, runs=self.cases, methods=["mlmc"])

    def draw(self, evidence: Evidence) -> "Figure":
        from pyuq.studies.generic.draw_rates import validation_figure

        models = [evidence.model(case) for case in self.cases]
        cases = [
            [run | {"table": table_of(run["levels"])} for run in evidence.finished(case, "mlmc")]
            for case in self.cases
        ]
        screenings = self._screenings(evidence)
        if all(model.layout(0).shape == () for model in models):
            return validation_figure(screenings, cases, _common_mean(models))
        for model, runs in zip(models, cases, strict=True):
            for run, distance in zip(runs, _distances(model, runs), strict=True):
                run["distance"] = distance
        return validation_figure(screenings, cases, None)


def _common_mean(models: list["Model"]) -> float | None:
    """The exact mean of scalars, if it is known and all have the same."""
    means = [exact_mean(model, 0) for model in models]
    known = [float(mean) for mean in means if mean is not None]
    agree = len(known) == len(means) and all(math.isclose(mean, known[0]) for mean in known)
    return known[0] if agree else None


def _distances(model: "Model", runs: list[Record]) -> list[float]:
    """Of each run's mean from the truth, in the output's norm on the finest of their levels."""
    if not runs:
        return []
    finest = max(run["finest_level"] for run in runs)
    means = [carry(model, np.array([run["mean"]]), run["finest_level"], finest)[0] for run in runs]
    exact, layout = exact_mean(model, finest), model.layout(finest)
    truth = means[-1] if exact is None else exact
    return [layout.norm(mean - truth) for mean in means]


class CostFigure(FigureKind):
    """Cost × ε² of each method: a column for each entry of `panels`, in work and in seconds."""

    kind: Literal["cost"]
    panels: dict[str, list[str]] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(runs=[case for cases in self.panels.values() for case in cases])

    def draw(self, evidence: Evidence) -> "Figure":
        from pyuq.studies.generic.draw_cost import cost_figure

        return cost_figure(
            {
                title: [(evidence.labels[case], evidence.runs(case)) for case in cases]
                for title, cases in self.panels.items()
            }
        )
