"""Models with exact answers, and calls to run them with, all drawn from a case's number.

Each entry of an output is scale × (centre + spread × signal + level error). The signal is a mixture
of normal laws and the level error is normal, so every statistic is known on every level, and in the
limit. To extend this, add an entry to `SIGNALS`, `SHAPES`, `TARGETS`, `OPTIONS` or
`HARD_KINDS`.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr

import pyuq
from pyuq.inputs import BrownianPath, GaussianCopula

NORMAL, UNIFORM = stats.norm(), stats.uniform()


class Law(NamedTuple):
    """For each entry of an output, a mixture of normal laws that share a standard deviation."""

    weights: np.ndarray  # (parts,)
    means: np.ndarray  # (entries, parts)
    deviations: np.ndarray  # (entries, 1)

    def mean(self):
        return self.means[:, 0] + (self.means - self.means[:, :1]) @ self.weights

    def central_moment(self, order):
        gap, variance = self.means - self.mean()[:, None], self.deviations**2
        terms = {
            2: gap**2 + variance,
            3: gap**3 + 3 * gap * variance,
            4: gap**4 + 6 * gap**2 * variance + 3 * variance**2,
        }
        return terms[order] @ self.weights

    def exceedance(self, threshold):
        return ndtr((self.means - np.reshape(threshold, (-1, 1))) / self.deviations) @ self.weights

    def quantile(self, probability):
        reach = 9 * self.deviations[:, 0]
        low, high = self.means.min(axis=1) - reach, self.means.max(axis=1) + reach
        for _ in range(45):
            middle = (low + high) / 2
            is_low = self.exceedance(middle) > 1 - probability
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return high

    def cvar(self, probability):
        quantile = self.quantile(probability)
        z = (self.means - quantile[:, None]) / self.deviations
        excess = (self.deviations * (z * ndtr(z) + NORMAL.pdf(z))) @ self.weights
        return quantile + excess / (1 - probability)


# The kinds of input


class Signal(NamedTuple):
    """`value(x)` is one of `means`, by their `weights`, plus a normal of `deviation(level)`."""

    inputs: dict
    value: Callable
    deviation: Callable
    means: np.ndarray = np.zeros(1)
    weights: np.ndarray = np.ones(1)


def blurred(law, factor, blur, points, weights):
    """`factor` times an input of `law`, less its mean, plus `blur` times a normal input."""
    mean = law.mean()
    return Signal(
        {"a": law, "b": NORMAL},
        lambda x: factor * (x["a"] - mean) + blur * x["b"],
        lambda level: blur,
        factor * (points - mean),
        weights / weights.sum(),
    )


def continuous(law, end):
    """Gauss's rule on [0, end] is exact to rounding here, since the normal input smooths."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    points = (nodes + 1) * end / 2
    return blurred(law, 0.9 / law.std(), 0.4, points, weights * law.pdf(points))


def discrete(law, count, factor, blur):
    return blurred(law, factor, blur, np.arange(count), law.pmf(np.arange(count)))


def integral_of_path(x):
    return math.sqrt(3) * np.trapezoid(x["path"], axis=1) / (x["path"].shape[1] - 1)


SIGNALS = {
    "normal": Signal({"a": stats.norm(5, 2)}, lambda x: (x["a"] - 5) / 2, lambda level: 1),
    "uniform": continuous(UNIFORM, 1),
    "skewed": continuous(stats.gamma(3), 40),
    "discrete": discrete(stats.binom(4, 0.3), 5, 1, 0.1),
    "rare": discrete(stats.bernoulli(2e-3), 2, 12, 0.8),
    "copula": Signal(
        {"pair": GaussianCopula([stats.lognorm(1), NORMAL], [[1, -0.5], [-0.5, 1]])},
        lambda x: np.log(x["pair"][:, 0]) + x["pair"][:, 1],
        lambda level: 1,
    ),
    "path": Signal(
        {"path": BrownianPath(2)}, integral_of_path, lambda level: math.sqrt(1 - 4.0**-level / 16)
    ),
}


# The shapes of output


class Shape(NamedTuple):
    """`places(problem, level)` are in [0, 1], and `keywords(problem)` declare them to the model."""

    places: Callable
    keywords: Callable
    order: float = math.inf  # of interpolation between its grids
    finer: float = 1024  # the coarsest mesh size over the finest, at most

    @property
    def is_field(self):
        return self.order < math.inf


SIZES = {"pressure": 1e5, "drag": 1.0, "gap": 1e-4}


def cell_count(problem, level, coarsest=4):
    cells = round(coarsest * problem.refinement**level)
    return cells if problem.nested else cells + level + 1


def grid(problem, level, coarsest=4):
    return np.linspace(0, 1, cell_count(problem, level, coarsest) + 1)


def centres(problem, level):
    return (grid(problem, level)[1:] + grid(problem, level)[:-1]) / 2


@cache
def square(count):
    """The points and the triangles of the unit square, with `count` cells along each side."""
    side = np.linspace(0, 1, count + 1)
    points = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(count + 1, -1)
    corners = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    quads = np.stack(corners, axis=-1).reshape(-1, 4)
    return points, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])


def meshes(problem):
    levels = range(problem.finest + 1)
    return [pyuq.Mesh(*square(cell_count(problem, level, 1))) for level in levels]


SHAPES = {
    "scalar": Shape(lambda problem, level: np.zeros(1), lambda problem: {}),
    "named": Shape(lambda problem, level: np.zeros(3), lambda problem: {"outputs": list(SIZES)}),
    "edges": Shape(centres, lambda problem: {"edges": lambda level: grid(problem, level)}, 1, 32),
    "nodes": Shape(grid, lambda problem: {"nodes": lambda level: grid(problem, level)}, 2, 32),
    "series": Shape(
        grid, lambda problem: {"nodes": {"t": lambda level: 3600 * grid(problem, level)}}, 2, 32
    ),
    "two axes": Shape(
        lambda problem, level: square(cell_count(problem, level, 1))[0] @ [0.7, 0.3],
        lambda problem: {"nodes": dict.fromkeys("xy", lambda level: grid(problem, level, 1))},
        2,
        16,
    ),
    "mesh": Shape(
        lambda problem, level: square(cell_count(problem, level, 1))[0] @ [0.7, 0.3],
        lambda problem: {"mesh": meshes(problem)},
        2,
        16,
    ),
}


@dataclass(frozen=True)
class Problem:
    """Apart from `scale`, sizes are in units of the signal's standard deviation, about 1."""

    signal: str
    shape: str
    scale: float
    offset: float
    slope: float  # of a field's mean
    front: float  # the height of a steep step in a field's mean
    error: float  # the mean error on level 0
    noise: float  # the error's standard deviation over its mean
    order: float
    declared: bool
    refinement: float
    nested: bool
    finest: int
    cost: float  # the power of the mesh size that the work grows as
    failing: float  # the share of solves that give NaN

    @property
    def is_field(self):
        return SHAPES[self.shape].is_field

    @property
    def units(self):
        return self.scale * np.array(list(SIZES.values()) if self.shape == "named" else [1])

    def work(self, level):
        return self.refinement ** (self.cost * level)

    def level_error(self, level):
        return self.error / self.refinement ** (self.order * float(level)) if self.finest else 0.0

    def profile(self, level):
        """The centre and the spread of each entry."""
        places = SHAPES[self.shape].places(self, level)
        centre = self.offset + self.slope * places + self.front * np.tanh(6 * places - 3)
        return centre, 1 - places / 2

    def solve(self, level, x):
        if not isinstance(x, dict):
            x = dict(zip(self.inputs, x.T, strict=True))
        centre, spread = self.profile(level)
        error = self.level_error(level) * (1 + self.noise * x["noise"])
        values = self.units * (centre + np.outer(SIGNALS[self.signal].value(x), spread))
        values += self.units * error[:, None]
        if self.failing:
            values[x["luck"] < self.failing * (1 + 2.0**-level) / 2] = np.nan
        if self.shape == "two axes":
            return values.reshape(len(values), math.isqrt(len(centre)), -1)
        return values[:, 0] if self.shape == "scalar" else values

    @property
    def inputs(self):
        luck = {"luck": UNIFORM} if self.failing else {}
        return SIGNALS[self.signal].inputs | {"noise": NORMAL} | luck

    def solve_mixed(self, level, x):
        values = self.solve(level, x)
        return {"other": 1e3 * values.reshape(len(values), -1)[:, 0], "own": values}

    def model(self, mixed=False):
        """With `mixed` its output is called "own", and it has a scalar in another unit too."""
        keywords = SHAPES[self.shape].keywords(self)
        if mixed:
            own = pyuq.Output(unit="m", **keywords)
            keywords = {"outputs": {"other": pyuq.Output(unit="mm"), "own": own}}
        if self.declared:
            keywords["weak_order"] = self.order
        if self.refinement != 2:
            keywords["refinement"] = self.refinement
        work = [self.work(level) for level in range(self.finest + 1)]
        solve = self.solve_mixed if mixed else self.solve
        return pyuq.FunctionModel(solve, inputs=self.inputs, work=work, **keywords)

    def law(self, level, *, limit=False):
        """The law of that level's output, or on that level's grid the law of the exact solution."""
        signal, (centre, spread) = SIGNALS[self.signal], self.profile(level)
        solved = math.inf if limit and self.finest else level
        error = self.level_error(solved)
        means = (centre + error)[:, None] + np.outer(spread, signal.means)
        deviations = np.hypot(spread * signal.deviation(solved), error * self.noise)
        units = self.units[:, None]
        return Law(signal.weights, units * means, units * deviations[:, None])


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def between(rng, low, high):
    """Evenly in the logarithm, and to three digits."""
    return float(f"{low * (high / low) ** rng.random():.3g}")


def draw_problem(rng):
    signal, name = pick(rng, *SIGNALS), pick(rng, "scalar", "scalar", "scalar", "named", *SHAPES)
    shape = SHAPES[name]
    # A path's steps double, which adds an error of order 2. A declared order must allow for that.
    refinement = 2 if signal == "path" else pick(rng, 2, 2, 2, 1.5, 3 if shape.is_field else 4)
    order = min(pick(rng, 1, 1.5, 2, 2, 3), shape.order, 2 if signal == "path" else math.inf)
    finer = min(shape.finer, 64 if signal == "path" else math.inf)
    most = int(math.log(finer, refinement) + 1e-9)
    # Near zero, the coarse levels' error is many times the value itself.
    distance, error = pick(
        rng,
        *[(between(rng, 0.1, 0.3), between(rng, 1, 5))] * (0 if shape.is_field else 2),
        (between(rng, 0.05, 0.3), between(rng, 0.02, 0.5)),
        (between(rng, 0.3, 30), between(rng, 0.02, 0.5 if shape.is_field else 3)),
        (1e6, between(rng, 0.02, 0.5)),
    )
    return Problem(
        signal=signal,
        shape=name,
        scale=pick(rng, 1.0, between(rng, 1e-9, 1e9), between(rng, 1e-9, 1e9)),
        offset=pick(rng, 1, -1) * distance,
        slope=shape.is_field * pick(rng, 1, 3 if name == "edges" else 30),
        front=shape.is_field * pick(rng, 0, 0.5),
        error=pick(rng, 1, -1) * error,
        noise=pick(rng, 0, 0.3, 1) / math.ceil(error),
        order=order,
        declared=pick(rng, True, False),
        refinement=refinement,
        nested=pick(rng, True, False),
        finest=pick(rng, *[most] * 9, min(most, 4), 2, pick(rng, 0, 1)),
        cost=pick(rng, 1, 2, 3),
        failing=pick(rng, *[0] * 7, 0.02),
    )


# The calls


class Target(NamedTuple):
    """`option` is the argument, and `exact(law)` the value. One sample is uncertain by `spread`."""

    option: object
    exact: Callable
    spread: np.ndarray


def exceedance(rng, problem):
    chance = pick(rng, 0.5, 0.1, 0.02)
    threshold = float(np.median(problem.law(0, limit=True).quantile(1 - chance)))
    spread = np.full(len(problem.units), math.sqrt(chance))
    return Target(pyuq.Exceedance(threshold), lambda law: law.exceedance(threshold), spread)


def quantile(rng, problem):
    level = pick(rng, 0.05, 0.5, 0.9)
    return Target(pyuq.Quantile(level), lambda law: law.quantile(level), 2 * problem.units)


def cvar(rng, problem):
    level = pick(rng, 0.5, 0.9)
    return Target(pyuq.CVaR(level), lambda law: law.cvar(level), 3 * problem.units)


TARGETS = {
    "mean": lambda rng, problem: Target("mean", Law.mean, problem.units),
    "variance": lambda rng, problem: Target(
        "variance", lambda law: law.central_moment(2), 3 * problem.units**2
    ),
    "std": lambda rng, problem: Target(
        "std", lambda law: law.central_moment(2) ** 0.5, 2 * problem.units
    ),
    "exceedance": exceedance,
    "quantile": quantile,
    "cvar": cvar,
}
METHODS = ("estimate", "mc", "qmc", "mlmc", "mlqmc", "cmlmc")
MULTILEVEL = ("mlmc", "mlqmc", "cmlmc")


class Option(NamedTuple):
    chance: float
    value: Callable  # of the generator and the problem
    methods: tuple = METHODS
    needs_plan: bool = False  # whether it makes no sense with given counts


OPTIONS = {
    "bins": Option(0.35, lambda rng, problem: pick(rng, 64, 512)),
    "moments": Option(0.4, lambda rng, problem: True),
    "weights": Option(0.3, lambda rng, problem: "optimal", ("mlmc", "mlqmc"), needs_plan=True),
    "min_level": Option(0.2, lambda rng, problem: min(1, problem.finest), MULTILEVEL),
    "max_level": Option(0.1, lambda rng, problem: max(problem.finest - 1, 0), needs_plan=True),
    "max_work": Option(0.1, lambda rng, problem: between(rng, 1e4, 1e7), needs_plan=True),
    "pilot": Option(0.15, lambda rng, problem: pick(rng, 32, 1024), needs_plan=True),
    "max_failures": Option(0.05, lambda rng, problem: 0.1),
    "store": Option(0.06, lambda rng, problem: "solves.db"),
    "checkpoint": Option(0.06, lambda rng, problem: "run.nc"),
    "surrogate": Option(0.3, lambda rng, problem: False, ("estimate",)),
}


def draw_tolerance(rng, problem, method, target):
    """Mostly one that the finest level can meet, with samples that take a fraction of a second."""
    is_easy = method in ("estimate", "qmc", "mlqmc") and target.option == "mean"
    share = 1 / between(rng, 8, 300 if is_easy and not problem.is_field else 50)
    bias = abs(problem.level_error(problem.finest))
    if problem.is_field:
        cells = cell_count(
            problem, problem.finest, 1 if problem.shape in ("mesh", "two axes") else 4
        )
        slope, bend = problem.slope + 6 * problem.front, 14 * problem.front
        bias += (slope / cells if problem.shape == "edges" else bend / cells**2) / 4
    errors = max(share, pick(rng, *[5] * 9, 0.5) * bias) * target.spread
    exact = np.abs(target.exact(problem.law(0, limit=True)))
    absolute = "tolerance" if method == "cmlmc" else "rmse"
    forms = {
        "norm": {absolute: math.hypot(*errors) * (60 if problem.shape == "series" else 1)},
        "relative": {"rtol": min(errors[0] / np.sqrt(np.mean(exact**2)), 0.2)},
    }
    if problem.shape == "named":
        forms["each"] = {absolute: dict(list(zip(SIZES, errors.tolist(), strict=True))[1:])}
        forms["relative"] = {"rtol": min(errors[1] / exact[1], 0.2)}
    forms["both"] = forms["norm"] | forms["relative"]
    chosen = forms[pick(rng, "relative", "relative", *forms)]
    return {name: x if isinstance(x, dict) else float(x) for name, x in chosen.items()}


def draw_counts(rng, problem, method, first):
    level = int(rng.integers(first, min(problem.finest, 4) + 1))
    count = pick(rng, 1024, 4096) // (16 if "q" in method else 1)
    if method in MULTILEVEL:
        return {"samples": [max(count >> 2 * step, 4) for step in range(level - first + 1)]}
    return {"level": level, "samples": count}


@dataclass(frozen=True)
class Case:
    number: int
    problem: Problem
    method: str
    options: dict
    target: Target
    others: tuple = ()  # targets that the same run has, of this output and of another one

    def __str__(self):
        options = f"{self.options}, beside {self.others},"
        return f"case {self.number}: {self.method} with {options} on {self.problem}"


def draw_any_case(number, attempt):
    rng = np.random.default_rng([number, attempt])
    problem, method = draw_problem(rng), pick(rng, "estimate", *METHODS)
    aims = ["tolerance"] * 3 + ["budget"] * (method != "cmlmc")
    aim = pick(rng, *aims, *["counts"] * (method not in ("estimate", "cmlmc")))
    target = TARGETS[pick(rng, *["mean"] * 5, *TARGETS)](rng, problem)
    options = {"seed": number, "target": target.option}
    for name, option in OPTIONS.items():  # Each has its own generator, so a new one moves no other.
        own = np.random.default_rng([number, attempt, *name.encode()])
        applies = method in option.methods and not (option.needs_plan and aim == "counts")
        if applies and own.random() < option.chance:
            options[name] = option.value(own, problem)
    if problem.failing:
        options["max_failures"] = 0.1
    if aim == "tolerance":
        options |= draw_tolerance(rng, problem, method, target)
        if "rtol" in options and not target.exact(problem.law(0, limit=True)).all():
            options.setdefault("max_work", 1e5)  # or it looks for seconds for an impossible event
    elif aim == "budget":
        options["budget"] = between(rng, 30, 1000) * problem.work(min(problem.finest, 2))
    else:
        options |= draw_counts(rng, problem, method, options.get("min_level", 0))
    is_mixed = method != "cmlmc" and problem.shape != "named" and rng.random() < 0.3
    others = [pick(rng, "std", "mean", pyuq.Quantile(0.8)) for _ in range(2 * is_mixed)]
    return Case(number, problem, method, options, target, tuple(others))


def has_rtol_near_zero(case):
    problem, options = case.problem, case.options
    is_relative = options.keys() & {"rtol", "rmse", "tolerance"} == {"rtol"}
    is_small = abs(problem.offset) < abs(problem.error) / 3 and problem.finest > 4
    is_mean = options["target"] == "mean" and not problem.is_field
    is_quick = "store" not in options  # These runs take many samples, which a store is slow for.
    return is_relative and is_small and is_quick and is_mean


def has_laws_of_a_steep_field(case):
    return case.problem.slope > 10 and case.options.keys() >= {"bins", "moments"}


# Combinations that chance alone would seldom meet. Each gets one case in ten.
HARD_KINDS = (has_rtol_near_zero, has_laws_of_a_steep_field)


def draw_case(number):
    cases = (draw_any_case(number, attempt) for attempt in itertools.count())
    return next(filter(dict(enumerate(HARD_KINDS)).get(number % 10), cases))
