"""Claims that any study can make about its cases."""

import math
from dataclasses import replace
from typing import Literal

from pydantic import Field

from pyuq.planning.catalogue import MethodName
from pyuq.stats.table import table_of
from pyuq.workflow.answers import TargetName, Wanted, answer_in
from pyuq.workflow.declarations import Positive, Whole
from pyuq.workflow.findings import UNKNOWN, WORK_SCATTER, Finding, rate_in, trend
from pyuq.workflow.products import ClaimKind, Evidence, Needs

RateName = Literal["alpha", "beta", "beta0", "gamma", "gamma_seconds"]
_FEWEST_RUNS = 3  # A line through two points has no scatter to give an interval.


class RateClaim(ClaimKind):
    kind: Literal["rate"]
    case: str
    rate: RateName

    def needs(self) -> Needs:
        return Needs(rates=[self.case])

    def measure(self, evidence: Evidence) -> Finding:
        record = evidence.rates(self.case)
        fitted = Finding.of_rate(record["rates"], self.rate)
        if self.rate.startswith("gamma"):
            return fitted
        return rate_in(table_of(record["levels"]), self.rate, fitted)

    @property
    def timed(self) -> bool:
        return self.rate == "gamma_seconds"


class RunClaim(ClaimKind):
    case: str
    method: MethodName = "mlmc"

    def needs(self) -> Needs:
        return Needs(runs=[self.case], methods=[self.method], statistic="all")


class ValueClaim(RunClaim):
    """A scalar's statistic, from the tightest run. The interval takes in the estimated bias."""

    output: str | None = None
    margin: Positive  # It has the output's units, so no default would do.

    @property
    def wanted(self) -> Wanted:
        return self.output, "mean"

    def needs(self) -> Needs:
        return replace(super().needs(), scalar=True, statistic=self.wanted)

    def measure(self, evidence: Evidence) -> Finding:
        runs = evidence.converged(self.case, self.method)
        if not runs:
            return UNKNOWN
        answer = answer_in(runs[-1], self.wanted)
        return Finding.within(answer["value"], answer["total_error"])


class MeanClaim(ValueClaim):
    kind: Literal["mean"]


class StatisticClaim(ValueClaim):
    kind: Literal["statistic"]
    target: TargetName

    @property
    def wanted(self) -> Wanted:
        return self.output, self.target


class CostClaim(RunClaim):
    """The p of work ∝ ε^-p, over the `runs` tightest runs. Predicted costs are no evidence."""

    kind: Literal["cost-exponent"]
    runs: Whole = Field(4, ge=_FEWEST_RUNS)

    def measure(self, evidence: Evidence) -> Finding:
        runs = evidence.converged(self.case, self.method)[-self.runs :]
        if len(runs) < _FEWEST_RUNS:
            return UNKNOWN
        digits = [-math.log2(run["requested_rmse"]) for run in runs]
        return trend(digits, [run["work"] for run in runs], WORK_SCATTER)
