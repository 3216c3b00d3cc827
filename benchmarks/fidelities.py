"""MLBLUE on the monomials x to x⁵, whose covariances are known."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import pyuq
from benchmarks.timing import Row, benchmark, under

POWERS = np.arange(1, 6)
COSTS = 10.0 ** (POWERS - 5)
BEST, BUDGET, SEEDS = 0.004303, 1000, 400  # the least variance over plain sampling's


@benchmark
def mlblue() -> Iterator[Row]:
    covariance = 1 / (POWERS[:, None] + POWERS + 1) - 1 / np.outer(POWERS + 1, POWERS + 1)
    plan = pyuq.allocate(covariance, COSTS, BUDGET, method="mlblue")
    yield under("MLBLUE's plan / the best", [plan.variance / plan.plain_variance / BEST], 1.02)
    models = [
        pyuq.FunctionModel(
            lambda _, x, k=k: x[:, 0] ** k, inputs=[stats.uniform()], work=cost, max_level=0
        )
        for k, cost in zip(POWERS, COSTS, strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        runs = [pyuq.mlblue(models, budget=BUDGET, seed=seed, threads=1) for seed in range(SEEDS)]
    real = np.mean([(run.mean - 1 / 6) ** 2 for run in runs])
    yield under("mlblue's real variance / that plan's", [real / plan.variance], 1.3)
