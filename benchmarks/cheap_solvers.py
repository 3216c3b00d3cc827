"""A user's solver that costs next to nothing, against a bare script."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import pyuq
from benchmarks.timing import Row, benchmark, compare, rate

LAWS = [stats.gamma(3, scale=0.3), stats.beta(2, 6)]


def solve(level: int, x: np.ndarray) -> np.ndarray:
    return x[:, 0] * np.exp(-x[:, 1])


@benchmark
def cheap_solver() -> Iterator[Row]:
    model = pyuq.FunctionModel(solve, inputs=LAWS, work=1, max_level=0)
    rng = np.random.default_rng(1)
    for samples in (10**4, 10**6):

        def bare(samples: int = samples) -> tuple[float, float]:
            values = solve(0, np.column_stack([law.rvs(samples, rng) for law in LAWS]))
            return values.mean(), values.var()

        ours = rate(
            lambda n=samples: pyuq.mc(model, level=0, samples=n, seed=1, threads=1), samples
        )
        what = f"mc of {samples:,} gamma and beta inputs / a bare script"
        yield compare(what, ours, rate(bare, samples), 0.5)
