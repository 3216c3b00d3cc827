"""Figures that any study can make of its cases."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from pyuq.models.protocol import carry
from pyuq.models.selected import Selected
from pyuq.stats.table import table_of
from pyuq.workflow.answers import TargetName, answer_in, answers_in, subject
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
            (evidence.rates_label(case), table_of(record["levels"]), record["rates"])
            for case, record in zip(self.cases, records, strict=True)
        ]


class ValidationFigure(RatesFigure):
    """The same, and below it the multilevel estimates against the exact mean, if that is known.

    A field or a vector is shown by its distance from the exact mean, or from its tightest run's.
    Of several statistics, `output` and `target` choose one.
    """

    kind: Literal["validation"]  # type: ignore[assignment]
    output: str | None = None
    target: TargetName | None = None

    def needs(self) -> Needs:
        wanted = self.output, self.target
        return Needs(rates=self.cases, runs=self.cases, methods=["mlmc"], statistic=wanted)

    def draw(self, evidence: Evidence) -> "Figure":
        from pyuq.studies.generic.draw_rates import validation_figure

        cases, models = [], []
        for case in self.cases:
            runs = [
                answer_in(x, (self.output, self.target)) for x in evidence.finished(case, "mlmc")
            ]
            cases.append([run | {"table": table_of(run["levels"])} for run in runs])
            model, is_part = evidence.model(case), runs and runs[0]["by_output"]
            models.append(Selected(model, runs[0]["output"]) if is_part else model)
        screenings = self._screenings(evidence)
        firsts = [runs[0] for runs in cases if runs]
        names = [subject([x]) + f" [{x['unit']}]" * bool(x["unit"]) for x in firsts]
        name = ", ".join(filter(None, dict.fromkeys(names)))
        if all(model.layout(0).shape == () for model in models):
            is_mean = all(first["statistic"] == "mean" for first in firsts)
            return validation_figure(
                screenings, cases, _common_mean(models) if is_mean else None, name
            )
        for model, runs in zip(models, cases, strict=True):
            for run, distance in zip(runs, _distances(model, runs), strict=True):
                run["distance"] = distance
        return validation_figure(screenings, cases, None, name)


def _common_mean(models: list["Model"]) -> float | None:
    """The exact mean of scalars, if it is known and all have the same."""
    means = [exact_mean(model, 0) for model in models]
    known = [float(mean) for mean in means if mean is not None]
    agree = len(known) == len(means) and all(math.isclose(mean, known[0]) for mean in known)
    return known[0] if agree else None


def _distances(model: "Model", runs: list[Record]) -> list[float]:
    """Of each run's estimate from the truth, in the output's norm on the finest of their levels."""
    if not runs:
        return []
    finest = max(run["finest_level"] for run in runs)
    means = [carry(model, np.array([run["value"]]), run["finest_level"], finest)[0] for run in runs]
    exact = exact_mean(model, finest) if runs[0]["statistic"] == "mean" else None
    truth = means[-1] if exact is None else exact
    return [model.layout(finest).norm(mean - truth) for mean in means]


class CostFigure(FigureKind):
    """Cost × ε² of each method: a column for each entry of `panels`, in work and in seconds."""

    kind: Literal["cost"]
    panels: dict[str, list[str]] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(runs=[x for cases in self.panels.values() for x in cases], statistic="all")

    def draw(self, evidence: Evidence) -> "Figure":
        from pyuq.studies.generic.draw_cost import cost_figure

        def named(text: str, case: str) -> str:
            name = subject(answers_in(evidence.runs(case)[0]))
            return f"{text}: {name}" if name else text

        return cost_figure(
            {
                # Only a panel with several cases has their labels in the legend.
                named(title, cases[0]) if len(cases) == 1 else title: [
                    (named(evidence.labels[case], case), evidence.runs(case)) for case in cases
                ]
                for title, cases in self.panels.items()
            }
        )
