"""The parabolic kernels and couplings against the dissertation's, in a C++ program of its kind."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

import pyuq
from benchmarks.peers import Program, cpp_program
from benchmarks.timing import Rate, Row, benchmark, compare, rate
from pyuq.models import DeanKawasaki, StochasticHeat
from pyuq.random.draws import Draws

Parabolic = StochasticHeat | DeanKawasaki
TURNS, SEEDS = 5, 4  # ours take so many seeds in each turn
OURS = {
    "estimate": pyuq.estimate,
    "weighted mlqmc": partial(pyuq.mlqmc, weights="optimal"),
    "weighted mlmc": partial(pyuq.mlmc, weights="optimal"),
}


@benchmark
def heat() -> Iterator[Row]:
    model, level, samples = StochasticHeat("mode", "nearest"), 4, 512
    updates = samples * model.work(level)
    with cpp_program("parabolic_pairs") as program:

        def peer() -> float:
            seconds, _, mean = program("mode", "nearest", *[0] * level, samples)
            assert abs(mean - model.exact_mean()) < 0.013  # 4 standard errors
            return updates / seconds

        ours = rate(lambda: model.solve((level - 1, level), Draws(1, (0,), 0, samples)), updates)
        yield compare("coupled heat pair, level 4 / C++ with mt19937", ours, peer, 10)


@benchmark
def couplings() -> Iterator[Row]:
    def speed(model: Parabolic, rmse: float) -> Rate:
        seeds = iter(range(1000))
        return rate(lambda: pyuq.mlmc(model, rmse=rmse, seed=next(seeds), threads=1), 1)

    for name, model, rmse in (
        ("heat mode", StochasticHeat("mode", "fourier"), 2e-4),
        ("heat energy", StochasticHeat("energy", "fourier"), 2e-3),
        ("Dean-Kawasaki", DeanKawasaki("fourier"), 5e-4),
    ):
        nearest = speed(replace(model, coupling="nearest"), rmse)
        what = f"{name} to {rmse:g}: seconds, nearest / fourier"
        yield compare(what, speed(model, rmse), nearest, 1)._replace(detail="")


@benchmark
def accuracy() -> Iterator[Row]:
    """The dissertation's best coupling for heat is also ours."""
    with cpp_program("parabolic_pairs") as program:
        yield from _race(program, "mode", StochasticHeat("mode"), "element", 5e-5, 40)
        yield from _race(program, "energy", StochasticHeat("energy"), "element", 5e-4, 6)
        yield from _race(program, "particles", DeanKawasaki(), "nearest", 5e-4, 100)


def _race(
    program: Program, output: str, model: Parabolic, coupling: str, rmse: float, target: float
) -> Iterator[Row]:
    """Our whole adaptive runs, against the C++ program's sampling alone.

    The program is told its levels and their variances, and takes the fewest samples that reach the
    standard error of a plain `mlmc` run with its coupling.
    """
    plan = pyuq.mlmc(replace(model, coupling=coupling), rmse=rmse, seed=TURNS, threads=1)
    variances = plan.levels["variance"].to_numpy()
    work = np.array([model.joint_work(range(max(k - 1, 0), k + 1)) for k in plan.levels.index])
    scale = np.sqrt(variances * work).sum() / np.sum(variances / plan.levels["samples"])
    counts = list(map(math.ceil, scale * np.sqrt(variances / work)))
    pyuq.estimate(model, rmse=10 * rmse, seed=TURNS, threads=1)  # It pays for imports.
    ours: dict[str, list[tuple[float, float, float]]] = {name: [] for name in OURS}
    theirs = []
    for turn in range(TURNS):
        for name, seed in product(OURS, range(SEEDS * turn, SEEDS * (turn + 1))):
            started = time.perf_counter()
            run = OURS[name](model, rmse=rmse, seed=seed, threads=1)
            ours[name].append((time.perf_counter() - started, run.seconds, run.mean))
        seconds, mean, _ = program(output, coupling, *counts)
        assert abs(mean - model.exact_mean()) < 4 * rmse
        theirs.append(seconds)
    for name, runs in ours.items():
        whole, solving, means = np.transpose(runs)
        ratios = theirs / whole.reshape(TURNS, SEEDS).mean(axis=1)
        real = np.sqrt(np.mean((means - model.exact_mean()) ** 2)) / rmse
        detail = (
            f"{whole.mean():.3g} s, {solving.sum() / whole.sum():.0%} of it solving, against "
            f"{np.mean(theirs):.3g} s; real RMSE / asked {real:.2f}"
        )
        what = f"{output} to {rmse:g}: seconds, C++ {coupling} / {name}"
        yield Row(what, list(ratios), f">= {target:g}", np.median(ratios) >= target, detail)
