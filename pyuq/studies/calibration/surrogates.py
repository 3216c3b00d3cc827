"""Holds `estimate` against outputs on which a surrogate helps much, a little, or not at all."""

import math
import zlib
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import stats

import pyuq
from pyuq.inputs.laws import quantiles
from pyuq.models.protocol import Model
from pyuq.studies.calibration.repeated_runs import RepeatedRuns, judged
from pyuq.studies.calibration.solved import NORMAL, UNIFORM, Rng, between
from pyuq.workflow.declarations import Whole
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner

Array = np.ndarray
Shape = Literal["smooth", "kinked", "jumping", "noisy"]
Statistic = Literal["mean", "std", "quantile", "cvar", "exceedance"]
_LAWS = NORMAL, UNIFORM, stats.lognorm(0.3), stats.gumbel_r(), stats.expon(), stats.binom(4, 0.5)
_REFERENCE = 2**19  # Sobol points. Their error is under a tenth of every tolerance.


class Problem(NamedTuple):
    model: Model
    values: Array  # of the exact output, at so many points that they stand for its distribution


def _ridges(rng: Rng, count: int) -> Array:
    """Four unit vectors, whose entries fall off at one random rate."""
    sizes = rng.permutation(np.arange(1.0, count + 1) ** -rng.uniform(0.3, 2))
    ridges = rng.normal(size=(4, count)) * sizes
    return ridges / np.hypot.reduce(ridges, axis=1, keepdims=True)


def _output(rng: Rng, shape: Shape, sample: Array) -> Callable[[Array], Array]:
    """A function of four ridges with a spread of about 1. `sample` has typical values of those."""
    growth, bend, twist = rng.uniform(0.05, 0.3), *rng.uniform(-0.3, 0.3, 2)
    edge = np.quantile(sample[3], 1 - between(rng, 0.005, 0.4))
    size = between(rng, 0.02, 1) if shape == "noisy" else between(rng, 0.3, 3) * rng.choice([-1, 1])

    def output(r: Array) -> Array:
        smooth = (
            np.expm1(growth * r[0]) / growth + bend * np.sin(r[1]) + twist * r[0] * np.tanh(r[2])
        )
        if shape == "noisy":
            return smooth + size * math.sqrt(2) * np.sin(977 * r[3] + 613 * r[1])
        past = r[3] - edge
        return smooth + size * {"smooth": 0, "kinked": past.clip(0), "jumping": past > 0}[shape]

    return output


def drawn(shape: Shape, rng: Rng) -> Problem:
    """It has 2 to 50 inputs. Two problems in three have levels, which move a kink or a jump."""
    count = round(between(rng, 2, 50))
    picks = [0, *rng.choice(len(_LAWS), count - 1, p=[0.35, 0.35, 0.1, 0.1, 0.05, 0.05])]
    laws, ridges = [_LAWS[pick] for pick in picks], _ridges(rng, count)
    means, deviations = np.array([(law.mean(), law.std()) for law in _LAWS])[picks].T

    def along(x: Array) -> Array:
        return np.einsum("ri,si->rs", ridges / deviations, x - means)

    points = pyuq.Sobol(count, seed=0).points(_REFERENCE)
    sample = along(np.column_stack(list(map(quantiles, laws, points.T))))
    output, order = _output(rng, shape, sample), int(rng.choice([0, 1, 2]))
    shift, stretch, move = rng.uniform(-0.3, 0.3, 3)
    rough, growth = rng.uniform(0, 0.03), int(rng.choice([2, 4, 8]) * max(order, 1))

    def solve(level: int, x: Array) -> Array:
        r, h = along(x), 2.0 ** (-order * level) * bool(order)
        error = shift * (1 + 0.3 * np.tanh(r[1])) + rough * np.sin((1 + level) * 977 * r[2])
        r[3] += h * move * (shape != "noisy")
        return output(r) * (1 + h * stretch / 2) + h * error

    model = pyuq.FunctionModel(
        solve,
        inputs=laws,
        work=lambda level: growth**level,
        max_level=16 * bool(order),
        weak_order=order if order and rng.integers(2) else None,
    )
    return Problem(model, output(sample))


def question(values: Array, statistic: Statistic, share: float) -> tuple[Any, float, float]:
    """The target, its value, and the standard deviation of its influence function."""
    tail, squares = 1 - share, (values - values.mean()) ** 2
    low, at, high = np.quantile(values, [share - tail / 10, share, share + tail / 10]).tolist()
    excess = (values - at).clip(0) / tail
    target, value, spread = {
        "mean": ("mean", values.mean(), values.std()),
        "std": ("std", values.std(), squares.std() / 2 / values.std()),
        "quantile": (pyuq.Quantile(share), at, math.sqrt(share / tail) * 5 * (high - low)),
        "cvar": (pyuq.CVaR(share), at + excess.mean(), excess.std()),
        "exceedance": (pyuq.Exceedance(at), tail, math.sqrt(share * tail)),
    }[statistic]
    return target, float(value), float(spread)


def case(shape: Shape, statistic: Statistic, draw: int) -> tuple[Model, Any, float, float]:
    """A model, a target, its value, and a tolerance for 100 to 10,000 plain samples."""
    rng = np.random.default_rng([zlib.crc32(f"{shape} {statistic}".encode()), draw])
    model, values = drawn(shape, rng)
    target, exact, spread = question(values, statistic, rng.choice([0.5, 0.9, 0.95, 0.99]))
    return model, target, exact, float(f"{spread / between(rng, 10, 100):.2g}")


def runs_of(case: tuple[Model, Any, float, float], seeds: range, **options: Any) -> Array:
    """As `repeated` gives them."""
    model, target, exact, rmse = case
    results = (
        pyuq.estimate(model, target=target, rmse=rmse, seed=seed, threads=1, **options)
        for seed in seeds
    )
    return np.array(
        [(x.converged, abs(x.value - exact), x.rmse, x.total_error(), x.work) for x in results]
    )


class WithSurrogates(RepeatedRuns):
    """Each row also has its work over that of the same call with `surrogate=False`."""

    kind: Literal["surrogates"]
    shape: Shape
    statistics: list[Statistic]
    draws: list[Whole]

    def cases(self) -> int:
        return 2 * len(self.statistics) * len(self.draws)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows: list[Record] = []
        for statistic, draw in ((x, y) for x in self.statistics for y in self.draws):
            own = case(self.shape, statistic, draw)
            first = (seed << 30) + len(rows) * self.seeds
            seeds = range(first, first + self.seeds)
            runs, plain = runs_of(own, seeds), runs_of(own, seeds[::3], surrogate=False)
            row = {"draw": f"{draw}, {own[1]}", "method": "estimate", "rmse": own[3]}
            ratio = round(float(runs[::3, -1].mean() / plain[:, -1].mean()), 3)
            rows.append(row | judged(runs, own[3], math.nan) | {"over_plain": ratio})
        return {"rows": rows}
