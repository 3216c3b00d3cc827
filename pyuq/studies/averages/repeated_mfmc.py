"""Checks the variance that `mfmc` predicts, by repeated runs."""

import math
from itertools import count, islice
from typing import Literal

import numpy as np
from pydantic import Field

import pyuq
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Positive, Problem, Samples, Whole
from pyuq.workflow.findings import Finding, jackknife
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


def _log_ratio(runs: np.ndarray) -> float:
    """Each row is a run's estimate and the variance that it predicts."""
    return math.log(runs[:, 0].var(ddof=1) / runs[:, 1].mean())


class Fidelities(Problem):
    levels: list[Whole] = Field(min_length=2)


class RepeatedMultiFidelity(Measuring):
    """The scatter of `mfmc`'s estimates of a scalar, beside the variance that its plans predict."""

    kind: Literal["repeated-mfmc"]
    problems: dict[str, Fidelities] = Field(min_length=1)
    budget: Positive
    repeats: Samples

    def workload(self) -> Workload:
        """One run is too short to share out, or to be worth a checkpoint."""
        return Workload(len(self.problems) * self.repeats * self.budget, most_cores=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows, findings, seeds = [], {}, count(seed)
        for name, problem in self.problems.items():
            model, levels = problem.build(), problem.levels
            runs = [
                pyuq.mfmc(model, levels=levels, budget=self.budget, seed=own, threads=1)
                for own in islice(seeds, self.repeats)
            ]
            runner.warnings.update(text for run in runs for text in run.warnings)
            predicted, plain = (
                np.array([run.details[key] for run in runs])
                for key in ("variance", "plain_variance")
            )
            # Corrections with heavy tails leave the estimates too far from normal for χ².
            pairs = np.column_stack([np.array([run.mean for run in runs]), predicted])
            findings[name] = Finding(*map(math.exp, jackknife(_log_ratio, pairs)))
            correlation = np.median([run._table["correlation"][0] for run in runs])
            rows.append(
                {"problem": name, "first_correlation": round(correlation, 3)}
                | {"predicted_over_plain": round(predicted.mean() / plain.mean(), 3)}
                | findings[name].cells("real_over_predicted", 3)
            )
        return {"findings": findings, "tables": {"variances": rows}}
