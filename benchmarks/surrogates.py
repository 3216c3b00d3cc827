"""What surrogates save, against release 0.2.0 and against OpenTURNS, and what they cost."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

import pyuq
from benchmarks.functions import FUNCTIONS, Function, exact_values, on_meshes
from benchmarks.timing import Row, benchmark, under

SEEDS = range(20)
# Each with its `rtol`, its value for a distribution, and the factor that is to be saved
QUESTIONS: list[tuple[Any, float, Callable, float]] = [
    ("mean", 1e-2, np.mean, 3),
    ("mean", 1e-3, np.mean, 10),
    ("std", 1e-2, np.std, 8),
    (pyuq.Quantile(0.95), 1e-2, lambda values: np.quantile(values, 0.95), 25),
]
# The mean work of version 0.2.0 (6e756cf) for those questions, on the same seeds
EARLIER_WORK = {
    "beam": (1_696, 95_360, 53_722, 116_326),
    "wing": (5_152, 1_168_915, 63_679, 290_774),
    "borehole": (2_970, 111_360, 29_354, 187_552),
    "circuit": (1_739, 94_394, 12_902, 90_470),
    "piston": (5_696, 1_226_086, 24_806, 287_302),
    "Friedman": (2_077, 97_837, 13_722, 152_883),
    "flood": (5_696, 1_224_858, 28_045, 411_696),
    "robot arm": (6_690, 248_394, 38_778, 177_301),
}
EARLIER_FIRST_EXAMPLE = 1_078_810


def _runs(method: Callable, model: Any, seeds: range = SEEDS, **options: Any) -> list[Any]:
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        return [method(model, seed=seed, threads=1, **options) for seed in seeds]


def _work(runs: list[Any]) -> float:
    return float(np.mean([run.work for run in runs]))


def _first_example() -> pyuq.FunctionModel:
    return pyuq.FunctionModel(
        lambda level, x: x[:, 0] * (1 - x[:, 1] / 2**level) ** 2**level,
        inputs={"u0": stats.norm(1, 0.1), "k": stats.uniform(0.5, 1)},
        work=lambda level: 2**level,
    )


@benchmark
def surrogate_savings() -> Iterator[Row]:
    """Each row has the geometric mean over the functions, and then each one's saving."""
    for index, (target, rtol, statistic, least) in enumerate(QUESTIONS):
        savings, ratios = {}, []
        for name, earlier in EARLIER_WORK.items():
            runs = _runs(pyuq.estimate, on_meshes(name), target=target, rtol=rtol)
            errors = np.array([run.value for run in runs]) / statistic(exact_values(name)) - 1
            savings[name] = earlier[index] / _work(runs)
            ratios.append(np.sqrt(np.mean(errors**2)) / rtol)
        mean = float(stats.gmean(list(savings.values())))
        each = ", ".join(f"{name} {saving:.3g}" for name, saving in savings.items())
        detail = f"{each}; real RMSE / asked at most {max(ratios):.2f}"
        yield Row(
            f"{target} to {rtol:.1%}: 0.2.0's work over ours",
            [mean],
            f">= {least}",
            mean >= least,
            detail,
        )
    work = _work(_runs(pyuq.estimate, _first_example(), range(1, 21), rmse=1e-4))
    yield under(
        "the README's first example: work over 0.2.0's", [work / EARLIER_FIRST_EXAMPLE], 0.1
    )


@benchmark
def surrogate_costs() -> Iterator[Row]:
    """The work where no polynomial fits, and the time where the solver takes next to none."""
    rough: dict[str, Callable] = {
        "noise": lambda x: np.sin(977 * x[:, 0] + 613 * x[:, 1]) + x[:, 2] / 5,
        "chequers": lambda x: np.sign(np.sin(3 * x[:, 0]) * np.sin(4 * x[:, 1]) + x[:, 2] / 20),
    }
    for name, f in rough.items():
        model = pyuq.FunctionModel(
            lambda level, x, f=f: f(x) * (1 + 0.1 / 4**level),
            inputs=[stats.norm()] * 3,
            work=lambda level: 8**level,
            weak_order=2,
        )
        for method in pyuq.estimate, pyuq.sensitivity:
            both = (_work(_runs(method, model, rmse=0.03, surrogate=x)) for x in (True, False))
            yield under(
                f"{name}, {method.__name__}: work with / without", [next(both) / next(both)], 1.2
            )
    cheap = {"first example": (_first_example(), {"rmse": 1e-4})}
    cheap["wing, mean"] = on_meshes("wing"), {"rtol": 1e-3}
    cheap["wing, quantile"] = on_meshes("wing"), {"rtol": 1e-2, "target": pyuq.Quantile(0.95)}
    cheap["heat mode"] = pyuq.models.StochasticHeat(), {"rmse": 3e-4}
    for name, (model, options) in cheap.items():
        times = np.zeros((6, 2))
        for seed, which in np.ndindex(times.shape):
            started = time.process_time()
            _runs(pyuq.estimate, model, range(seed, seed + 1), surrogate=not which, **options)
            times[seed, which] = time.process_time() - started
        detail = "{:.2f} s against {:.2f} s".format(*np.median(times, axis=0))
        yield under(f"{name}: time with / without", list(times[1:, 0] / times[1:, 1]), 2, detail)


def _exact_indices(function: Function) -> np.ndarray:
    """By Jansen's formulas, at so many Sobol points that they are good to 0.0005."""
    count = len(function.laws)
    points = pyuq.Sobol(2 * count, seed=0).points(2**17).T
    a, b = (
        np.array([x.ppf(u) for x, u in zip(function.laws, points[k::2], strict=True)])
        for k in (0, 1)
    )
    at_a, at_b = function.of(*a), function.of(*b)
    mixed = np.array(
        [function.of(*np.where(np.arange(count)[:, None] == k, b, a)) for k in range(count)]
    )
    halves = [np.mean((mixed - one) ** 2, axis=1) / 2 / at_a.var() for one in (at_b, at_a)]
    return np.r_[1 - halves[0], halves[1]]


def _chaos_indices(function: Function, solves: int, seed: int) -> np.ndarray:
    """OpenTURNS's sparse polynomial chaos, by least angles, up to degree 3."""
    import openturns as ot

    ot.RandomGenerator.SetSeed(seed)
    count = len(function.laws)
    law = ot.JointDistribution([ot.Uniform(*map(float, x.support())) for x in function.laws])
    points = ot.LowDiscrepancyExperiment(ot.SobolSequence(), law, solves, True)
    points.setRandomize(True)
    x = points.generate()
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * count)
    terms = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(3))
    sparse = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory())
    values = ot.Sample(function.of(*np.array(x).T)[:, None])
    chaos = ot.FunctionalChaosAlgorithm(x, values, law, terms, sparse)
    chaos.run()
    found = ot.FunctionalChaosSobolIndices(chaos.getResult())
    return np.array(
        [get(k) for get in (found.getSobolIndex, found.getSobolTotalIndex) for k in range(count)]
    )


@benchmark
def surrogate_indices() -> Iterator[Row]:
    """Errors are the real RMSE of the worst index."""
    for name in "borehole", "wing":
        function, exact = FUNCTIONS[name], _exact_indices(FUNCTIONS[name])
        model = pyuq.FunctionModel(
            lambda _, x, f=function.of: f(*x.T), inputs=function.laws, work=1, max_level=0
        )
        runs = _runs(pyuq.sensitivity, model, rmse=0.01)
        found = {"ours": [run.indices[["first", "total"]].to_numpy().T.ravel() for run in runs]}
        for solves in 100, round(_work(runs)):
            found[f"OpenTURNS's with {solves}"] = [
                _chaos_indices(function, solves, k) for k in SEEDS
            ]
        errors = {k: np.sqrt(np.mean((x - exact) ** 2, axis=0)).max() for k, x in found.items()}
        detail = "error: " + ", ".join(f"{who} {error:.4f}" for who, error in errors.items())
        yield under(f"{name}: solves for indices to 0.01", [_work(runs)], 300, detail)
