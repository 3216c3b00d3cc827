"""Holds runs on a small budget against exact answers, and against the best allocation."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special, stats

import pyuq
from pyuq.models.protocol import Model
from pyuq.workflow.declarations import Samples
from pyuq.workflow.products import Evidence, Experiment, GatheredTable
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_SHAPES = (
    lambda z: z,
    lambda z: np.sin(z + 1),
    lambda z: np.exp(z / 2),
    lambda z: z * z / 2,
    lambda z: np.maximum(z, 0),
    special.ndtr,
)
_RUN_WORK = 2e7  # stands for one run, when resources are asked for


class ThreeLevels(NamedTuple):
    model: Model
    exact: float
    outputs: np.ndarray  # on each level, at equally likely points

    def least_error(self, budget: float) -> float:
        """Over every first and last level, with known moments and fractional counts."""
        work, outputs = [self.model.work(level) for level in range(3)], self.outputs
        roots = np.sqrt(np.diff(outputs, axis=0).var(axis=1) * np.add(work[1:], work[:-1]))
        return min(
            math.hypot(
                outputs[last].mean() - self.exact,
                (math.sqrt(outputs[first].var() * work[first]) + roots[first:last].sum())
                / math.sqrt(budget),
            )
            for last in range(3)
            for first in range(last + 1)
        )


def three_levels(draw: int) -> ThreeLevels:
    """An output and an error of order 1 or 2, each a smooth, kinked or skewed map of a normal."""
    rng = np.random.default_rng([18, draw])
    output, error = (_SHAPES[index] for index in rng.integers(len(_SHAPES), size=2))
    order, growth = rng.choice([1, 2]), rng.choice([2, 4, 8, 16])
    size, offset, angle = 10 ** rng.uniform(-1.5, 0), rng.uniform(-0.5, 0.5), rng.uniform(0, np.pi)

    def solve(level: int, x: np.ndarray) -> np.ndarray:
        z = math.cos(angle) * x[:, 0] + math.sin(angle) * x[:, 1]
        return output(x[:, 0]) + size * 2.0 ** (-order * level) * (offset + error(z))

    work = [float(growth**level) for level in range(3)]
    model = pyuq.FunctionModel(solve, inputs=[stats.norm()] * 2, work=work)
    points = special.ndtri(pyuq.Sobol(2, seed=0).points(2**14))
    exact = float(output(points[:, 0]).mean())
    return ThreeLevels(model, exact, np.array([solve(level, points) for level in range(3)]))


class Budgets(Experiment):
    """`estimate` on `draws` problems, with the work of so many `solves` of the finest level."""

    kind: Literal["budgets"]
    solves: list[Samples]
    draws: Samples
    seeds: Samples

    def workload(self) -> Workload:
        return Workload(len(self.solves) * self.draws * self.seeds * _RUN_WORK, most_cores=1)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        problems = [three_levels(draw) for draw in range(3000, 3000 + self.draws)]
        rows = []
        for solves in self.solves:
            ratios, coverages = np.transpose(
                [
                    self._judged(one, solves, (seed << 30) + k * self.seeds)
                    for k, one in enumerate(problems)
                ]
            )
            rows.append(
                {
                    "solves": solves,
                    "coverage": round(coverages.mean(), 3),
                    "least_coverage": round(coverages.min(), 3),
                    "over_best": round(math.sqrt(np.mean(ratios**2)), 2),
                    "most_over_best": round(ratios.max(), 2),
                }
            )
        return {"rows": rows}

    def _judged(self, problem: ThreeLevels, solves: int, seed: int) -> tuple[float, float]:
        budget = solves * problem.model.work(2)
        results = [
            pyuq.estimate(problem.model, budget=budget, seed=seed + k, threads=1)
            for k in range(self.seeds)
        ]
        errors = np.abs([float(one.mean) - problem.exact for one in results])
        covered = errors <= [one.total_error() for one in results]
        return math.sqrt(np.mean(errors**2)) / problem.least_error(budget), float(covered.mean())


class BudgetsTable(GatheredTable):
    kind: Literal["budgets"]
    reads = Budgets
