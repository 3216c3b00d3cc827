"""The work that the planner takes, which does not depend on the machine."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

import pyuq
from benchmarks.functions import exact_values, on_meshes
from benchmarks.timing import Row, benchmark, under
from pyuq.models import DeanKawasaki, EulerGravity, ShallowWater, StochasticHeat
from pyuq.models.protocol import Model
from pyuq.studies.calibration import families

SEEDS = 20


def _runs(method: Callable, model: Model, seeds: int = SEEDS, **aim: float) -> list[pyuq.Estimate]:
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        return [method(model, seed=seed, threads=1, **aim) for seed in range(seeds)]


def _work(runs: list[pyuq.Estimate]) -> float:
    return float(np.mean([run.work for run in runs]))


def _error(runs: list[pyuq.Estimate], exact: float) -> float:
    return float(np.sqrt(np.mean([(run.mean - exact) ** 2 for run in runs])))


@benchmark
def budgets() -> Iterator[Row]:
    """Each seed's budget is the work that the tolerance took with another seed."""
    cases: dict[str, tuple[Model, float, float]] = {}
    for name, built_in, rmse in (
        ("heat mode", StochasticHeat(), 3e-4),
        ("heat energy", StochasticHeat("energy"), 3e-3),
        ("Dean-Kawasaki", DeanKawasaki(), 2e-3),
    ):
        cases[name] = built_in, built_in.exact_mean(), rmse
    for name in ("beam", "wing"):
        exact = float(exact_values(name).mean())
        cases[name] = on_meshes(name), exact, 1e-3 * exact
    for name in ("call", "elliptic"):
        drawn = families.drawn(name, 0)
        cases[name] = drawn, drawn.exact_mean(), drawn.tolerance  # type: ignore[assignment]
    for name, (model, exact, rmse) in cases.items():
        to_tolerance = _runs(pyuq.estimate, model, 3 * SEEDS, rmse=rmse)
        with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
            on_budget = [
                pyuq.estimate(model, budget=run.work, seed=1000 + run.seed, threads=1)
                for run in to_tolerance
            ]
        ratio = _error(on_budget, exact) / _error(to_tolerance, exact)
        yield under(f"{name}: real error on a budget / at a tolerance", [ratio], 1.3)


@benchmark
def white_noise() -> Iterator[Row]:
    """Hu, Jin, Li and Zhang found that plain Monte Carlo is the cheaper method on these."""
    for name, model, tolerances in (
        ("Euler", EulerGravity(pieces="white"), (2e-3, 1e-3)),
        ("shallow water", ShallowWater(pieces="white"), (5e-2, 3e-2)),
    ):
        for rmse in tolerances:
            plain, summed = (_work(_runs(f, model, 5, rmse=rmse)) for f in (pyuq.mc, pyuq.mlmc))
            yield under(f"white {name} to {rmse:g}: work, mc / mlmc", [plain / summed], 1)
