"""The share of many workers' time that goes into solves which the run uses.

The solver only sleeps, so one machine can stand for a cluster.
"""

import math
import random
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

import pyuq
from benchmarks.timing import Row, benchmark

_SOLVES_EACH = 200  # the run's work for each worker, in solves on level 0
_SCATTER = math.sqrt(math.log(1 + 0.4**2))  # of a lognormal time that scatters by 40%


class Problem(NamedTuple):
    """Logistic growth with a random start and rate, by a Runge-Kutta method of this `order`."""

    order: int
    growth: int  # of the work, from level to level
    finest: int

    def model(self, seconds: float) -> pyuq.FunctionModel:
        """A solve on level 0 sleeps for `seconds` on average."""

        def solve(level: int, x: np.ndarray) -> float:
            u, rate, steps = float(x[0]), float(x[1]), 4 * 2**level
            if seconds:
                luck = random.Random(u + level).lognormvariate(-(_SCATTER**2) / 2, _SCATTER)
                time.sleep(seconds * self.growth**level * luck)
            for _ in range(steps):
                middle = u + (self.order - 1) * rate * u * (1 - u) / steps / 2
                u += rate * middle * (1 - middle) / steps
            return u

        return pyuq.FunctionModel(
            solve,
            inputs=[stats.uniform(0.05, 0.3), stats.uniform(1, 2)],
            work=[self.growth**level for level in range(self.finest + 1)],
            weak_order=self.order,
            vectorized=False,
            thread_safe=True,
        )


PROBLEMS = {"4 levels, work × 4": Problem(2, 4, 3), "6 levels, work × 2": Problem(1, 2, 5)}


def tolerance_for(method: Callable, problem: Problem, work: float, seed: int) -> float:
    """The error of a run on that budget, tightened until a run to it takes about so much work."""
    rmse = method(problem.model(0), budget=work, seed=0, threads=1).rmse
    while method(problem.model(0), rmse=rmse, seed=seed, threads=1).work < 0.8 * work:
        rmse *= 0.9
    return rmse


def busy_share(method: Callable, name: str, workers: int, seconds: float, seed: int) -> Row:
    problem = PROBLEMS[name]
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        rmse = tolerance_for(method, problem, _SOLVES_EACH * workers, seed)
        serial = method(problem.model(0), rmse=rmse, seed=seed, threads=1)
        with ThreadPoolExecutor(workers) as pool:
            started = time.perf_counter()
            result = method(problem.model(seconds), rmse=rmse, seed=seed, executor=pool)
            elapsed = time.perf_counter() - started
    is_same = all(getattr(result, x) == getattr(serial, x) for x in ("mean", "rmse", "work"))
    share = 100 * result.work * seconds / (workers * elapsed)
    detail = (
        f"{'the serial bits' if is_same else 'OTHER BITS'}, work {result.work / workers:.0f} each, "
        f"{result.spare_work / result.work:.0%} spare, {elapsed:.0f} s"
    )
    what = f"per cent in used solves, {method.__name__}, {workers} workers, {name}"
    return Row(what, [share], ">= 80", share >= 80 and is_same, detail)


@benchmark
def busy_workers() -> Iterator[Row]:
    """It takes about an hour. Its 1,024 threads need an idle machine with more than two cores."""
    for workers, seconds in (128, 0.55), (1024, 2.0):
        for method, name in product((pyuq.mlmc, pyuq.estimate), PROBLEMS):
            yield busy_share(method, name, workers, seconds, seed=1)
