"""Tables that any study can make of its cases."""

from typing import Literal

from pydantic import Field

from pyuq.studies.generic.claims import RateName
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
            row: Record = {"case": case, "label": evidence.labels[case]}
            for name in self.rates:
                row |= Finding.of_rate(record["rates"], name).cells(name, 3)
            rows.append(row | {"regime": record["regime"] or "not settled"})
        return rows


class RunsTable(TableKind):
    kind: Literal["runs"]
    cases: list[str] = Field(min_length=1)

    def needs(self) -> Needs:
        return Needs(runs=self.cases)

    def rows(self, evidence: Evidence) -> list[Record]:
        def row(case: str, run: Record) -> Record:
            mean = run.get("mean")
            mean = rounded(mean, run["standard_error"], 7) if isinstance(mean, float) else None
            return {
                "case": case,
                "method": run["method"],
                "tolerance": run["requested_rmse"],
                "predicted": run["predicted"],
                "mean": mean,
                **{key: run.get(key) for key in ("standard_error", "bias", "converged")},
                **{key: run[key] for key in ("finest_level", "work", "seconds")},
            }

        return [row(case, run) for case in self.cases for run in evidence.runs(case)]
