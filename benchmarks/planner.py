"""The work that the planner takes, which does not depend on the machine."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

import pyuq
from benchmarks.timing import Row, benchmark, under
from pyuq.models import DeanKawasaki, EulerGravity, ShallowWater, StochasticHeat
from pyuq.models.protocol import Model
from pyuq.studies.calibration import families

SEEDS = 20
# The mean work of `estimate(rtol=1e-3)` in version 0.2.0 (6e756cf), on the same seeds
EARLIER_WORK = {"beam": 95_360, "wing": 1_168_915}
_WING_RANGES = np.array(
    [
        [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
        [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
    ]
)


def _beam(z: np.ndarray) -> np.ndarray:
    """A cantilever's displacement under two loads."""
    modulus, thickness, width = 2.9e7 * np.exp(0.05 * z[0]), 3.9 * np.exp(0.02 * z[3]), 2.45
    loads = (1000 + 100 * z[2]) / thickness**2, (500 + 100 * z[1]) / width**2
    return 4e6 * np.hypot(*loads) / (modulus * width * thickness)


def _wing(z: np.ndarray) -> np.ndarray:
    """The weight of a light aircraft's wing (Forrester, Sóbester and Keane), for z in (-1, 1)."""
    low, high = _WING_RANGES[..., None]
    area, fuel, aspect, sweep, pressure, taper, ratio, load, gross, paint = (
        low + (high - low) * (z + 1) / 2
    )
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * ratio / cosine) ** -0.3
    rest = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * rest + area * paint


def on_meshes(name: str) -> tuple[Model, float]:
    """The function on five levels with a second-order error, and its exact mean."""
    exact, law, count, growth = {
        "beam": (_beam, stats.norm(), 4, 8),
        "wing": (_wing, stats.uniform(-1, 2), 10, 16),
    }[name]

    def solve(level: int, x: np.ndarray) -> np.ndarray:
        z, h = x.T, 2.0**-level
        # Remeshing adds an error that is rough in the inputs, and differs between levels.
        rough = np.sqrt(2) * np.sin((1 + level) * 977 * z[0] + 613 * z[1] + 389 * z[2] + level)
        second = 0.05 * (1 + 0.3 * np.tanh(z[1] + z[0] * z[2] / 2)) + 0.003 * rough
        return exact(z) * (1 + h**2 * second + 0.012 * h**3 * (1 + z[3] / 2))

    work = [growth**level for level in range(5)]
    mean = exact(law.ppf(pyuq.Sobol(count, seed=0).points(2**20)).T).mean()
    return pyuq.FunctionModel(solve, inputs=[law] * count, work=work, weak_order=2), float(mean)


def _runs(method: Callable, model: Model, seeds: int = SEEDS, **aim: float) -> list[pyuq.Estimate]:
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        return [method(model, seed=seed, threads=1, **aim) for seed in range(seeds)]


def _work(runs: list[pyuq.Estimate]) -> float:
    return float(np.mean([run.work for run in runs]))


def _error(runs: list[pyuq.Estimate], exact: float) -> float:
    return float(np.sqrt(np.mean([(run.mean - exact) ** 2 for run in runs])))


@benchmark
def smooth_means() -> Iterator[Row]:
    for name, earlier in EARLIER_WORK.items():
        model, exact = on_meshes(name)
        runs = _runs(pyuq.estimate, model, rtol=1e-3)
        detail = f"{_work(runs):.3g}; real RMSE / asked {_error(runs, exact) / exact / 1e-3:.2f}"
        what = f"{name}, mean to 0.1%: work over that of 0.2.0"
        yield under(what, [_work(runs) / earlier], 1 / 3, detail)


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
    for name in EARLIER_WORK:
        model, exact = on_meshes(name)
        cases[name] = model, exact, 1e-3 * exact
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
