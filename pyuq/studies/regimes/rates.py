"""Published rates beside ours, and what each method costs."""

from typing import Annotated, Literal

from pydantic import Field

from pyuq.planning.forecast import Forecaster
from pyuq.stats.rates import CostExponents, cost_exponents
from pyuq.stats.table import table_of
from pyuq.studies.generic.tables import RatesTable
from pyuq.studies.regimes.saving import METHODS
from pyuq.workflow.declarations import Positive, Strict
from pyuq.workflow.products import Evidence, Figure, FigureKind, Needs, TableKind
from pyuq.workflow.records import Record

Rate = Annotated[float, Field(allow_inf_nan=False)]
_ALPHA, _GAMMA = 1, 2  # as Hu, Jin, Li and Zhang take them throughout


class Published(Strict):
    """A case, with the row of the paper's table that it stands under."""

    case: str
    row: str
    beta0: Rate
    beta: Rate
    regime: Literal["I", "II", "III"]

    @property
    def exponents(self) -> CostExponents:
        return cost_exponents(_ALPHA, self.beta, self.beta0, _GAMMA)


def _costs(evidence: Evidence, case: str, method: str) -> dict[float, float]:
    """Of each run that met its tolerance, in solves on level 0: the paper's (3.20) and (3.21)."""
    unit = evidence.model(case).work(0)
    return {run["requested_rmse"]: run["work"] / unit for run in evidence.converged(case, method)}


class RegimesTable(TableKind):
    """Our cost exponents take our β and β₀, and the paper's α and γ."""

    kind: Literal["regimes"]
    published: list[Published] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(rates=[entry.case for entry in self.published])

    def rows(self, evidence: Evidence) -> list[Record]:
        measured = RatesTable(
            kind="rates",
            caption=self.caption,
            cases=list(self.needs().rates),
            rates=["alpha", "beta0", "beta", "gamma"],
        )
        rows = []
        for entry, ours in zip(self.published, measured.rows(evidence), strict=True):
            theirs = {"alpha": _ALPHA, "beta0": entry.beta0, "beta": entry.beta, "gamma": _GAMMA}
            row: Record = {"row": entry.row, "case": entry.case, "label": ours["label"]}
            for name, value in theirs.items():
                row[f"{name}_published"] = value
                ends = ("",) if name == "gamma" else ("", "_low", "_high")
                row |= {name + end: ours[name + end] for end in ends}
            exponents = cost_exponents(_ALPHA, ours["beta"], ours["beta0"], _GAMMA)
            for method, published, value in zip(METHODS, entry.exponents, exponents, strict=True):
                row[f"{method}_exponent_published"] = published
                row[f"{method}_exponent"] = round(value, 2)
            rows.append(row | {"regime_published": entry.regime, "regime": ours["regime"]})
        return rows


class RegimesFigure(FigureKind):
    """Costs are predicted at `tolerances`, and with `runs` the cases' runs are drawn too."""

    kind: Literal["regimes"]
    published: list[Published] = Field(min_length=1)
    tolerances: list[Positive] = Field(min_length=2)
    runs: bool = True

    def needs(self) -> Needs:
        cases = [entry.case for entry in self.published]
        return Needs(rates=cases, runs=cases if self.runs else [], methods=METHODS)

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.regimes.draw import Row, regime_figure

        def row(entry: Published) -> Row:
            record, model = evidence.rates(entry.case), evidence.model(entry.case)
            measured = {method: _costs(evidence, entry.case, method) for method in METHODS}
            low, high = min(self.tolerances), max(self.tolerances)
            beyond = {tol for runs in measured.values() for tol in runs if not low <= tol <= high}
            tolerances = beyond.union(self.tolerances)

            def predicted(method: str, rmse: float) -> float:
                return Forecaster.of_record(record, rmse).of_run(method).work

            return Row(
                evidence.labels[entry.case],
                table_of(record["levels"]),
                record["rates"],
                record["regime"],
                {"beta0": entry.beta0, "beta": entry.beta},
                entry.exponents._asdict(),
                {
                    method: {tol: predicted(method, tol) / model.work(0) for tol in tolerances}
                    for method in METHODS
                },
                measured,
            )

        return regime_figure([row(entry) for entry in self.published])
