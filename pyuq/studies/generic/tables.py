"""Tables that any study can make of its cases."""

from typing import Literal

import numpy as np
from pydantic import Field

from pyuq.studies.generic.claims import RateName
from pyuq.workflow.answers import answers_in
from pyuq.workflow.findings import Finding, rounded
from pyuq.workflow.products import Evidence, Needs, TableKind
from pyuq.workflow.records import Record


class RatesTable(TableKind):
    kind: Literal["rates"]
    cases: list[str] = Field(min_length=1)
    rates: list[RateName] = ["alpha", "beta", "gamma", "gamma_seconds"]

    def needs(self) -> Needs:
        return Needs(rates=self.cases)

    def rows(self, evidence: Evidence) -> list[Record]:
        rows = []
        for case in self.cases:
            record = evidence.rates(case)
            row: Record = {"case": case, "label": evidence.rates_label(case)}
            for name in self.rates:
                row |= Finding.of_rate(record["rates"], name).cells(name, 3)
            rows.append(row | {"regime": record["regime"] or "not settled"})
        return rows


class RunsTable(TableKind):
    kind: Literal["runs"]
    cases: list[str] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(runs=self.cases, statistic="all")

    def rows(self, evidence: Evidence) -> list[Record]:
        """With a row for each output and statistic, unless all the cases are of plain means."""
        runs = [(case, run) for case in self.cases for run in evidence.runs(case)]
        cells = _statistic if any("estimates" in run for _, run in runs) else _mean
        return [
            {"case": case, "method": run["method"], "tolerance": run["requested_rmse"]}
            | {"predicted": run["predicted"], **cells(answer)}
            | {key: answer.get(key) for key in ("standard_error", "bias", "converged")}
            | {key: run[key] for key in ("finest_level", "work", "seconds")}
            for case, run in runs
            for answer in answers_in(run)
        ]


def _mean(answer: Record) -> Record:
    value = answer.get("value")
    return {
        "mean": rounded(value, answer["standard_error"], 7) if isinstance(value, float) else None
    }


def _statistic(answer: Record) -> Record:
    """A series or a field has no one value, so its range is given."""
    ends = dict.fromkeys(["minimum", "maximum"])
    if isinstance(values := answer.get("value"), list):
        ends = {"minimum": float(np.min(values)), "maximum": float(np.max(values))}
    names = {key: answer[key] for key in ("output", "statistic", "unit", "requested_rmse")}
    return names | {"value": _mean(answer)["mean"]} | ends
