"""How much of a correction's variance a few paths carry, and what β is without them."""

from typing import Literal

import numpy as np
from pydantic import Field

from pyuq.random.draws import Draws
from pyuq.studies.averages.problem import OscillatorProblem
from pyuq.workflow.declarations import Samples, Whole
from pyuq.workflow.findings import jackknife, log_slope
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_GROUPS = 10  # of paths, for the intervals
_KEPT = (1, 0.999, 0.99, 0.9)


def trimmed_variances(corrections: np.ndarray, kept: float) -> np.ndarray:
    """What the share `kept` of the rows that stray least adds to each column's variance."""
    squares = np.sort((corrections - corrections.mean(axis=0)) ** 2, axis=0)
    return squares[: round(kept * len(squares))].sum(axis=0) / len(squares)


class RarePaths(OscillatorProblem):
    """β over all levels, as the paths with the largest corrections are left out."""

    kind: Literal["rare-paths"]
    max_level: Whole = Field(ge=2, le=12)
    samples: Samples = Field(ge=10 * _GROUPS, multiple_of=_GROUPS)

    def workload(self) -> Workload:
        model = self.oscillator()
        work = self.samples * model.joint_work(range(self.max_level + 1))
        most = model.hints(self.max_level).useful_threads(self.samples)
        return Workload(work, distributed=True, most_cores=most)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        levels, draws = np.arange(self.max_level + 1), Draws(seed, (), 0, self.samples)
        corrections = np.diff(runner.solve(self.oscillator(), levels.tolist(), draws))

        def row(kept: float) -> Record:
            def beta(groups: np.ndarray) -> float:
                return log_slope(-levels[1:], trimmed_variances(np.concatenate(groups), kept))

            shares = trimmed_variances(corrections, kept) / corrections.var(axis=0)
            found = jackknife(beta, np.array(np.split(corrections, _GROUPS)))
            share = {"finest_variance_kept": round(shares[-1], 2)}
            return {"paths_kept": kept} | share | found.cells("beta", 2)

        return {"tables": {"trimmed": list(map(row, _KEPT))}}
