"""Sobol' indices against SALib's, to the same real error."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

import pyuq
from benchmarks.timing import Row, benchmark, under

SEEDS = range(1, 13)
Solver = Callable[[int, np.ndarray], np.ndarray]


def ishigami(level: int, x: np.ndarray) -> np.ndarray:
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def kinked(level: int, x: np.ndarray) -> np.ndarray:
    """Sobol's g function, which no polynomial fits."""
    offsets = np.array([0, 1, 4])
    return np.prod((np.abs(4 * x - 2) + offsets) / (1 + offsets), axis=1)


def heat(level: int, x: np.ndarray) -> np.ndarray:
    """u(1/4, 0.1) for u_t = k u_xx, from a sin πx + b sin 2πx, by explicit differences.

    The scheme only scales each mode, so its values are had in closed form. Work is counted as if
    it were stepped.
    """
    cells, steps = 4 * 2**level, 4 * 4**level
    ratio = x[:, :1] * 0.1 / steps * cells**2
    decays = (1 - 4 * ratio * np.sin(np.pi * np.array([1, 2]) / (2 * cells)) ** 2) ** steps
    return (x[:, 1:] * decays) @ [np.sqrt(0.5), 1]


def exact_heat(level: int, x: np.ndarray) -> np.ndarray:
    decay = np.exp(-0.1 * np.pi**2 * x[:, 0])
    return x[:, 1] * decay * np.sqrt(0.5) + x[:, 2] * decay**4


def by_quadrature(f: Solver, bounds: np.ndarray) -> np.ndarray:
    """The first-order and total indices of three uniform inputs, by Gauss's rule on each half."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    nodes, weights = np.r_[nodes + 1, nodes + 3] / 4, np.r_[weights, weights] / 4
    points = np.meshgrid(*(low + (high - low) * nodes for low, high in bounds), indexing="ij")
    values = f(0, np.reshape(points, (3, -1)).T).reshape(points[0].shape)

    def explained(axes: list[int]) -> float:
        given = np.moveaxis(values, axes, range(len(axes)))
        while given.ndim > len(axes):
            given = given @ weights
        square, mean = given**2, given
        for _ in axes:
            square, mean = square @ weights, mean @ weights
        return float(square - mean**2)

    whole = explained([0, 1, 2])
    first = [explained([axis]) for axis in range(3)]
    total = [whole - explained([one for one in range(3) if one != axis]) for axis in range(3)]
    return np.array([*first, *total]) / whole


def worst_rmse(found: list[np.ndarray], exact: np.ndarray) -> float:
    return float(np.sqrt(np.mean((np.array(found) - exact) ** 2, axis=0)).max())


def salib(f: Solver, level: int, bounds: np.ndarray, samples: int, seed: int) -> np.ndarray:
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": 3, "names": list("abc"), "bounds": bounds.tolist()}
    values = f(level, sample(problem, samples, calc_second_order=False, seed=seed))
    found = analyze(problem, values, calc_second_order=False, num_resamples=2, seed=seed)
    return np.r_[found["S1"], found["ST"]]


def against_salib(
    name: str, f: Solver, truth: Solver, ranges: list, levels: int, rmse: float, target: float
) -> Row:
    """SALib is told its cheapest level, and is charged for the last count that falls short."""
    bounds = np.array(ranges, float)
    exact = by_quadrature(truth, bounds)
    inputs = [stats.uniform(low, high - low) for low, high in bounds]
    hierarchy = {"weak_order": 2} if levels > 1 else {"max_level": 0}
    model = pyuq.FunctionModel(f, inputs=inputs, work=lambda level: 8**level, **hierarchy)
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        runs = [pyuq.sensitivity(model, rmse=rmse, seed=seed, threads=1) for seed in SEEDS]
    error = worst_rmse(
        [run.indices[["first", "total"]].to_numpy().T.ravel() for run in runs], exact
    )
    ours = float(np.mean([run.work for run in runs]))

    def is_biased(level: int) -> bool:
        return np.abs(by_quadrature(lambda _, x: f(level, x), bounds) - exact).max() > error

    level = next((level for level in range(levels) if not is_biased(level)), levels - 1)
    samples = 16
    while samples < 2**15:
        found = [salib(f, level, bounds, 2 * samples, seed) for seed in SEEDS]
        if worst_rmse(found, exact) <= error:
            break
        samples *= 2
    theirs = 5 * samples * 8**level
    detail = f"{ours:.3g} against over {theirs:.3g} on level {level}, for an error of {error:.2g}"
    return under(f"sensitivity's work over SALib's: {name}", [ours / theirs], target, detail)


@benchmark
def sensitivity() -> Iterator[Row]:
    yield against_salib("Ishigami", ishigami, ishigami, [[-np.pi, np.pi]] * 3, 1, 1e-2, 1)
    yield against_salib("g function", kinked, kinked, [[0, 1]] * 3, 1, 1e-2, 1)
    ranges = [[0.5, 1], [0.7, 1.3], [-1, 1]]
    for rmse in (1e-2, 1e-3):
        yield against_salib(f"heat, {rmse:g}", heat, exact_heat, ranges, 8, rmse, 0.1)
