"""Holds the error bars of other statistics, and of Sobol' indices, against exact values."""

import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import integrate, special, stats

import pyuq
from pyuq.estimators import estimator
from pyuq.models.protocol import Model
from pyuq.planning.catalogue import MethodName
from pyuq.stats.rates import Z95
from pyuq.studies.calibration.repeated_runs import RepeatedRuns, judged
from pyuq.studies.calibration.solved import NORMAL, UNIFORM, Rng, between, on_paths
from pyuq.workflow.declarations import Whole
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner

Array = np.ndarray


def _perturbed(rng: Rng, law: Any) -> tuple[Model, Any]:
    """The law, and an error of order 1 or 2 that is partly a shift, a stretch and noise."""
    order, (shift, stretch, noise) = rng.choice([1, 2]), rng.uniform(-0.3, 0.3, 3)
    middle, spread, growth = law.median(), law.std(), rng.choice([2, 4])
    grid = np.linspace(-8, 8, 2**14)  # SciPy's inverses would take most of the time.
    table = np.where(grid < 0, law.ppf(special.ndtr(grid)), law.isf(special.ndtr(-grid)))

    def solve(level: int, x: Array) -> Array:
        exact = np.interp(x[:, 0], grid, table)
        error = spread * (shift + noise * x[:, 1]) + stretch * (exact - middle)
        return exact + 2.0 ** (-order * level) * error

    return pyuq.FunctionModel(solve, inputs=[NORMAL] * 2, work=lambda level: growth**level), law


def _asset(rng: Rng) -> tuple[Model, Any]:
    """Geometric Brownian motion at t = 1, by Euler's or Milstein's scheme."""
    rate, sigma, milstein = rng.uniform(0, 0.1), rng.uniform(0.15, 0.4), rng.integers(2)

    def final(increments: Array) -> Array:
        dw, h = increments[0], 1 / increments.shape[1]
        return np.prod(1 + rate * h + sigma * dw + milstein * sigma**2 / 2 * (dw**2 - h), axis=0)

    law = stats.lognorm(sigma, scale=math.exp(rate - sigma**2 / 2))
    return on_paths(final, 0, 0, bridge=True), law  # type: ignore[return-value]


def _reverting(rng: Rng) -> tuple[Model, Any]:
    """Ornstein and Uhlenbeck's process from 1, with noise of its own."""
    pull = rng.uniform(0.5, 2)

    def final(increments: Array) -> Array:
        steps = increments.shape[1]
        decay = (1 - pull / steps) ** np.arange(steps, -1, -1)
        return decay[0] + np.einsum("t,ts->s", decay[1:], increments[0])

    law = stats.norm(math.exp(-pull), math.sqrt(-math.expm1(-2 * pull) / (2 * pull)))
    return on_paths(final, 0, 0, steps=2), law  # type: ignore[return-value]


class _TwoModes(NamedTuple):
    """The law of `spread` × z for a normal z, plus `jump` where z is above `edge`."""

    spread: float
    jump: float
    edge: float

    def of(self, z: Any) -> Any:
        return self.spread * z + self.jump * (z > self.edge)

    def ppf(self, share: float) -> float:
        return self.of(special.ndtri(share))

    def pdf(self, x: float) -> float:
        """In the lower mode."""
        return NORMAL.pdf(x / self.spread) / self.spread

    def expect(self, g: Callable, lb: float = -math.inf) -> float:
        ends = (max(lb / self.spread, -10), self.edge), (self.edge, 10)
        return sum(integrate.quad(lambda z: g(self.of(z)) * NORMAL.pdf(z), *x)[0] for x in ends)

    def _central(self, order: int) -> float:
        return self.expect(lambda x: (x - self.jump * NORMAL.sf(self.edge)) ** order)

    def var(self) -> float:
        return self._central(2)

    def std(self) -> float:
        return math.sqrt(self.var())

    def stats(self, moments: Literal["k"]) -> float:
        return self._central(4) / self.var() ** 2 - 3


def _rare_mode(rng: Rng) -> tuple[Model, Any]:
    """Under one sample in a hundred is in an upper mode, and the grid's error moves its edge."""
    law = _TwoModes(1.0, between(rng, 2, 12), NORMAL.isf(between(rng, 2e-3, 7e-3)))
    order, growth = rng.choice([1, 2]), rng.choice([2, 4, 8])
    shift, noise = rng.uniform(0.1, 0.4) * rng.choice([-1, 1]), rng.uniform(0, 0.2)
    return pyuq.FunctionModel(
        lambda level, x: law.of(x[:, 0] + 2.0 ** (-order * level) * (shift + noise * x[:, 1])),
        inputs=[NORMAL] * 2,
        work=lambda level: growth**level,
        weak_order=order if rng.integers(2) else None,
    ), law


def _tail_error(rng: Rng) -> tuple[Model, Any]:
    """The grid's error is mostly in the upper tail, as where only high loads cause yield."""
    edge, size = rng.uniform(0.5, 2), between(rng, 0.3, 1.5) * rng.choice([-0.6, 1])
    order, growth, shift = rng.choice([1, 2]), rng.choice([2, 4, 8]), rng.uniform(-0.05, 0.05)

    def solve(level: int, x: Array) -> Array:
        error = shift + size * np.maximum(x[:, 0] - edge, 0) * (1 + 0.3 * x[:, 1])
        return x[:, 0] + 2.0 ** (-order * level) * error

    declared = order if rng.integers(2) else None
    return pyuq.FunctionModel(
        solve, inputs=[NORMAL] * 2, work=lambda level: growth**level, weak_order=declared
    ), NORMAL


LAWS: dict[str, Callable[[Rng], tuple[Model, Any]]] = {
    "beta": lambda rng: _perturbed(rng, stats.beta(*rng.uniform(1.5, 6, 2), scale=6)),
    "lognormal": lambda rng: _perturbed(rng, stats.lognorm(rng.uniform(0.2, 0.6))),
    "uniform": lambda rng: _perturbed(rng, stats.uniform(100, between(rng, 0.1, 10))),
    "gamma": lambda rng: _perturbed(rng, stats.gamma(rng.uniform(1, 6))),
    "student": lambda rng: _perturbed(rng, stats.t(rng.uniform(9, 15))),
    "rare_mode": _rare_mode,
    "tail_error": _tail_error,
    "asset": _asset,
    "reverting": _reverting,
}


def _exact(law: Any, kind: str, share: float) -> tuple[Any, float, float]:
    """The target, its value, and the standard deviation of its influence function."""
    quantile, tail = float(law.ppf(share)), 1 - share
    excess = [law.expect(lambda x, k=k: (x - quantile) ** k, lb=quantile) / tail**k for k in (1, 2)]
    of_variance = law.var() * math.sqrt(law.stats("k") + 2)
    return {
        "variance": ("variance", law.var(), of_variance),
        "std": ("std", law.std(), of_variance / 2 / law.std()),
        "quantile": (pyuq.Quantile(share), quantile, math.sqrt(share * tail) / law.pdf(quantile)),
        "cvar": (pyuq.CVaR(share), quantile + excess[0], math.sqrt(excess[1] - excess[0] ** 2)),
        "exceedance": (pyuq.Exceedance(quantile), tail, math.sqrt(share * tail)),
    }[kind]


class Targets(RepeatedRuns):
    """Each method on a draw of each family, at a probability and a tolerance that are drawn too."""

    kind: Literal["targets"]
    target: Literal["variance", "std", "quantile", "cvar", "exceedance"]
    families: list[str]
    draw: Whole
    methods: list[MethodName]

    def cases(self) -> int:
        return len(self.families) * len(self.methods)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows: list[Record] = []
        for family in self.families:
            rng = np.random.default_rng([zlib.crc32((family + self.target).encode()), self.draw])
            model, law = LAWS[family](rng)
            target, exact, spread = _exact(law, self.target, rng.choice([0.5, 0.8, 0.95, 0.99]))
            rmse = float(f"{spread / between(rng, 30, 100):.2g}")
            for method in self.methods:
                aim = {"tolerance": 2 * rmse} if method == "cmlmc" else {"rmse": rmse}
                first, runs = (seed << 30) + len(rows) * self.seeds, []
                for own in range(first, first + self.seeds):
                    one = estimator(method)(model, target=target, seed=own, threads=1, **aim)
                    error = abs(one.value - exact)
                    runs.append((one.converged, error, one.rmse, one.total_error(), one.work))
                row = {"draw": f"{family}, {target}", "method": method, "rmse": rmse}
                rows.append(row | judged(np.array(runs), rmse, math.nan))
        return {"rows": rows}


class Ranked(NamedTuple):
    """A function of uniforms, with its exact first-order and total indices."""

    function: Callable[[Array], Array]
    first: Array
    total: Array


def ishigami(a: float = 7.0, b: float = 0.1) -> Ranked:
    def function(u: Array) -> Array:
        x = math.pi * (2 * u.T - 1)
        return np.sin(x[0]) * (1 + b * x[2] ** 4) + a * np.sin(x[1]) ** 2

    own = np.array([(1 + b * math.pi**4 / 5) ** 2 / 2, a * a / 8, 0])
    joint = 8 * b * b * math.pi**8 / 225
    return Ranked(function, *np.array([own, own + [joint, 0, joint]]) / (own.sum() + joint))  # noqa: RUF005


def _product(factors: Callable[[Array], Array], variances: Array) -> Ranked:
    """Of independent factors with the mean 1."""
    whole = np.prod(1 + variances)
    indices = np.array([variances, variances * whole / (1 + variances)]) / (whole - 1)
    return Ranked(lambda u: factors(u).prod(axis=1), *indices)


def _kinked(rng: Rng) -> Ranked:
    a = 10 ** rng.uniform(-1, 1.5, rng.integers(3, 8))
    return _product(lambda u: (np.abs(4 * u - 2) + a) / (1 + a), 1 / 3 / (1 + a) ** 2)


def _skewed(rng: Rng) -> Ranked:
    s = rng.uniform(0.05, 0.3, rng.integers(3, 6))
    return _product(lambda u: np.exp(s * special.ndtri(u) - s * s / 2), np.expm1(s * s))


def _switched(rng: Rng) -> Ranked:
    at, jump = rng.uniform(0.1, 0.9, (2, rng.integers(2, 6)))
    return _product(lambda u: 1 + jump * ((u < at) - at), jump**2 * at * (1 - at))


def _nearly_smooth(flaw: Literal["none", "noise", "jump"], rng: Rng) -> Ranked:
    """It has 2 to 50 inputs. The last has up to 5% of the variance, and has the `flaw`."""
    count = round(between(rng, 2, 50))
    sizes = rng.uniform(0.05, 0.3) * np.arange(1.0, count + 1) ** -rng.uniform(0.5, 2)
    sizes[-1] = math.sqrt(between(rng, 1e-3, 0.05) * np.sum(sizes[:-1] ** 2))
    rates, rare = rng.uniform(0.1, 2, count), between(rng, 0.005, 0.1)
    means = np.expm1(rates) / rates
    deviations = np.sqrt(np.expm1(2 * rates) / (2 * rates) - means**2)

    def factors(u: Array) -> Array:
        standard = (np.exp(rates * u) - means) / deviations
        if flaw == "noise":
            standard[:, -1] = math.sqrt(2) * np.sin(2000 * math.pi * u[:, -1])
        elif flaw == "jump":
            standard[:, -1] = ((u[:, -1] < rare) - rare) / math.sqrt(rare * (1 - rare))
        return 1 + sizes * standard

    return _product(factors, sizes**2)


FUNCTIONS: dict[str, Callable[[Rng], Ranked]] = {
    "ishigami": lambda rng: ishigami(rng.uniform(2, 8), rng.uniform(0.02, 0.15)),
    "kinked": _kinked,
    "skewed": _skewed,
    "switched": _switched,
    "smooth": partial(_nearly_smooth, "none"),
    "noisy": partial(_nearly_smooth, "noise"),
    "rare_step": partial(_nearly_smooth, "jump"),
}


def _on_levels(rng: Rng, problem: Ranked) -> Model:
    """With an error that changes the indices, on two problems in three."""
    order, count = rng.choice([0, 1, 2]), len(problem.first)
    weights = rng.uniform(-1, 1, count) * problem.function(rng.random((1000, count))).std()

    def solve(level: int, u: Array) -> Array:
        return problem.function(u) + bool(order) * 2.0 ** (-order * level) * np.sum(u * weights, 1)

    top = 20 if order else 0
    return pyuq.FunctionModel(solve, inputs=[UNIFORM] * count, work=lambda k: 4**k, max_level=top)


class Indices(RepeatedRuns):
    """A row is of the index whose real error was largest, and its coverage is over all indices."""

    kind: Literal["indices"]
    family: str
    draws: list[Whole]

    def cases(self) -> int:
        return 4 * len(self.draws)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        rows: list[Record] = []
        for draw in self.draws:
            rng = np.random.default_rng([zlib.crc32(self.family.encode()), draw])
            model = _on_levels(rng, problem := FUNCTIONS[self.family](rng))
            rmse, first = (
                float(f"{between(rng, 5e-3, 3e-2):.2g}"),
                (seed << 30) + len(rows) * self.seeds,
            )
            results = [
                pyuq.sensitivity(model, rmse=rmse, seed=own, threads=1)
                for own in range(first, first + self.seeds)
            ]
            columns = np.array([one._columns.reshape(2, -1) for one in results])
            errors, stated = np.abs(columns[:, 0] - np.append(*problem[1:])), columns[:, 1]
            worst = np.mean(errors**2, axis=0).argmax()
            converged, work = np.transpose([(one.converged, one.work) for one in results])
            runs = [converged, errors[:, worst], stated[:, worst], Z95 * stated[:, worst], work]
            row = {"draw": draw, "method": "mlqmc", "rmse": rmse} | judged(
                np.transpose(runs), rmse, math.nan
            )
            rows.append(row | {"coverage": round(float(np.mean(errors <= Z95 * stated)), 3)})
        return {"rows": rows}
