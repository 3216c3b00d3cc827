"""Multi-fidelity against plain Monte Carlo on the flow, at equal cost."""

from typing import Literal, Self

from pydantic import Field, model_validator

import pyuq
from pyuq.fidelities.pilot import pilot_size
from pyuq.sampling.limits import check_level
from pyuq.studies.flow.problem import FlowProblem
from pyuq.workflow.declarations import Samples, Whole
from pyuq.workflow.products import Evidence, Experiment, OfExperiment, TableKind
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


class FlowFidelities(Experiment, FlowProblem):
    """Each method's budget is the work of `samples` solves on `max_level`."""

    kind: Literal["flow-fidelities"]
    max_level: Whole
    samples: Samples = Field(ge=4)

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        model = self.build()
        check_level(model, "max_level", self.max_level, least=1)
        costs = [model.work(level) for level in range(self.max_level + 1)]
        if pilot_size(costs, self._budget()) * sum(costs) > self._budget():
            raise ValueError("samples is too few to pay for the pilot of mfmc: raise it")
        return self

    def _budget(self) -> float:
        return self.samples * self.build().work(self.max_level)

    def workload(self) -> Workload:
        return self.load_of(2 * self._budget(), self.max_level, self.samples)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, levels = self.build(qoi="drag"), list(range(self.max_level + 1))

        def outcome(run: "pyuq.Estimate") -> Record:
            record = {name: getattr(run, name) for name in ("mean", "standard_error", "work")}
            plan = run.details
            return record | {
                "samples": run.levels["samples"].reindex(levels, fill_value=0).tolist(),
                "predicted_ratio": plan["variance"] / plan["plain_variance"]
                if run.method == "mfmc"
                else 1.0,
            }

        plain = {"level": levels[-1], "samples": self.samples, "seed": seed}
        mixed = {"levels": levels, "budget": self._budget(), "seed": seed + 1}
        return {
            "mc": runner.run(pyuq.mc, model, outcome, **plain),
            "mfmc": runner.run(pyuq.mfmc, model, outcome, **mixed),
        }


def variance_ratio(record: Record, method: str) -> float:
    return (record[method]["standard_error"] / record["mc"]["standard_error"]) ** 2


class FidelitiesTable(OfExperiment, TableKind):
    kind: Literal["flow-fidelities"]
    reads = FlowFidelities

    def rows(self, evidence: Evidence) -> list[Record]:
        record = self.record(evidence)
        runs = {method: record[method] for method in ("mc", "mfmc")}
        return [
            {"method": method}
            | {f"samples_on_{level}": count for level, count in enumerate(run["samples"])}
            | {name: run[name] for name in ("work", "mean", "standard_error")}
            | {"variance_ratio": round(variance_ratio(record, method), 3)}
            | {"predicted_ratio": round(run["predicted_ratio"], 3)}
            for method, run in runs.items()
        ]
