"""Holds several statistics of a scalar, a series and a field, from one run, against exact values.

At each place s in [0, 1] an output is a function of one standard normal number, so quadrature gives
all its statistics. That number is a different mixture of two inputs at each place.
"""

import math
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import special

import pyuq
from pyuq.estimators import estimator
from pyuq.planning.catalogue import MethodName
from pyuq.studies.calibration.repeated_runs import RepeatedRuns, judged
from pyuq.studies.calibration.solved import NORMAL, Rng, between
from pyuq.workflow.declarations import Whole
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.runner import Runner

Array = np.ndarray
Profile = Callable[[Array, Array], Array]  # of the place and the normal number
_SCORES = special.ndtri((np.arange(2**16) + 0.5) / 2**16)  # equally likely normal numbers
_FINEST, _TIMES = 7, np.linspace(0, 1, 21)


def _smooth(rng: Rng) -> Profile:
    slope, wave = between(rng, 1, 30), rng.uniform(1, 5)
    return lambda s, z: slope * s + np.sin(wave * s) + (1.5 - s) * z


def _growth(rng: Rng) -> Profile:
    """It is skewed, and starts from a fixed value."""
    spread, rate = rng.uniform(0.2, 0.6), rng.uniform(-1, 1)
    return lambda s, z: np.exp((rate + spread * z) * s)


def _front(rng: Rng) -> Profile:
    """Near the front its law has two modes."""
    width, wander = rng.uniform(0.08, 0.2), rng.uniform(0.04, 0.12)
    return lambda s, z: np.tanh((s - 0.5 - wander * z) / width)


def _contact(rng: Rng) -> Profile:
    """It is exactly zero with a probability that depends on the place."""
    gap = rng.uniform(2, 5)
    return lambda s, z: np.maximum(gap * (s - 0.5) + z, 0)


def _ringing(rng: Rng) -> Profile:
    """Its phase is uncertain, so its values pile up at their extremes."""
    turns, spread = rng.uniform(4, 9), rng.uniform(0.05, 0.2)
    return lambda s, z: np.exp(-s) * np.cos(turns * (1 + spread * z) * s)


PROFILES = {one.__name__[1:]: one for one in (_smooth, _growth, _front, _contact, _ringing)}


@cache
def _strip(level: int) -> pyuq.Mesh:
    """Triangles between two rows of nodes. The meshes of different levels do not nest."""
    count = (6 << level) + level + 1
    x, left = np.linspace(0, 1, count), np.arange(count - 1)[:, None]
    points = np.column_stack([np.tile(x, 2), np.repeat([0, 0.1], count)])
    corners = [0, 1, count], [1, count + 1, count]
    return pyuq.Mesh(points, np.vstack([left + one for one in corners]))


class Mixed:
    """A model with the outputs "scalar", "series" and "field", and what is asked about it."""

    def __init__(self, family: str, draw: int) -> None:
        rng = np.random.default_rng([zlib.crc32(family.encode()), draw])
        self._profile, self._turn = PROFILES[family](rng), rng.uniform(0, 3)
        self._order, self._error = rng.choice([1, 2]), rng.uniform(-0.3, 0.3, 3)
        self._place, growth = rng.uniform(0.55, 0.9), rng.choice([2, 4, 8])
        outputs = {
            "scalar": pyuq.Output(),
            "series": pyuq.Output(nodes={"t": _TIMES}),
            "field": pyuq.Output(mesh=[_strip(level) for level in range(_FINEST + 1)]),
        }
        self.model = pyuq.FunctionModel(
            self._solve,
            inputs=[NORMAL] * 3,
            outputs=outputs,
            work=[growth**level for level in range(_FINEST + 1)],
            weak_order=self._order if rng.integers(2) else None,
        )
        at_place = self._profile(np.array(self._place), _SCORES)
        threshold = float(np.quantile(at_place, rng.uniform(0.6, 0.95)))
        rounded = float(f"{threshold:.3g}")
        event = pyuq.Exceedance(rounded if rounded < at_place.max() else threshold)
        self.targets = ["mean", "std", pyuq.Quantile(0.05), pyuq.Quantile(0.95), event]
        self.targets.append(pyuq.CVaR(0.9))
        spread, fineness = self.exact(_TIMES, "std").max(), between(rng, 15, 40)
        shares = 1, 1, 2.5, 2.5, 0.5 / spread, 2.5  # about the spread of one sample's influence
        self.rmse = {
            target: float(f"{share * spread / fineness:.2g}")
            for target, share in zip(self.targets, shares, strict=True)
        }

    def _solve(self, level: int, x: Array) -> dict[str, Any]:
        def at(s: Array) -> Array:
            z = np.cos(self._turn * s) * x[:, :1] + np.sin(self._turn * s) * x[:, 1:2]
            error = self._error[0] * np.cos(3 * s) + self._error[1] * z + self._error[2] * x[:, 2:]
            return self._profile(s, z + 2.0 ** (-self._order * level) * error)

        times = np.linspace(0, 1, (8 << level) + 1) ** (1 + special.ndtr(x[:, 2:]) / 4)
        scalar, field = at(np.array([self._place]))[:, 0], at(_strip(level).points[:, 0])
        return {"scalar": scalar, "series": (times, at(times)), "field": field}

    def exact(self, places: Array, target: Any) -> Array:
        values = self._profile(places[:, None], _SCORES)
        if isinstance(target, pyuq.Exceedance):
            return np.mean(values > target.threshold, axis=1)
        if isinstance(target, str):
            return getattr(values, target)(axis=1)
        quantile = np.quantile(values, target.probability, axis=1)
        excess = np.maximum(values - quantile[:, None], 0).mean(axis=1) / (1 - target.probability)
        return quantile + excess * isinstance(target, pyuq.CVaR)

    def places(self, output: str, level: int) -> Array:
        on_mesh = _strip(level).points[: len(_strip(level).points) // 2, 0]
        return {"scalar": np.array([self._place]), "series": _TIMES, "field": on_mesh}[output]


def at_worst_points(runs: Array) -> tuple[Array, Array]:
    """From the real errors, stated errors and 95% bounds, with the shape (runs, 3, points).

    It gives each run's three figures where the error is largest, and where the bound fails most
    often. The worst of many noisy points is partly chance, so each half of the runs picks the
    points for the other half.
    """
    found = np.empty((2, *runs.shape[:2]))
    for half in (0, 1):
        errors, _, bounds = runs[1 - half :: 2].swapaxes(0, 1)
        over_bound = np.minimum(errors / np.maximum(bounds, 1e-300), 2)
        for row, merit in zip(found, (errors, over_bound), strict=True):
            row[half::2] = runs[half::2, :, np.sum(merit**2, axis=0).argmax()]
    return found[0], found[1]


class Fields(RepeatedRuns):
    """A row for each output and statistic of one run, at the worst point of a series or a field.

    With outputs in `alone`, each of their statistics has a run of its own instead, and so gets no
    samples from the others.
    """

    kind: Literal["fields"]
    family: str
    draw: Whole
    methods: list[MethodName]
    alone: list[str] = []

    def cases(self) -> int:
        return 18 * len(self.methods)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        problem, rows = Mixed(self.family, self.draw), list[Record]()
        asked = [{name: [target]} for name in self.alone for target in problem.targets]
        asked = asked or [dict.fromkeys(problem.model.layout(0).outputs, problem.targets)]

        @cache
        def exact(output: str, level: int, target: Any) -> Array:
            return problem.exact(problem.places(output, level), target)

        for method, targets in ((x, y) for x in self.methods for y in asked):
            rmse = {(k, one): problem.rmse[one] for k, own in targets.items() for one in own}
            first, runs = (seed << 30) + len(rows) * self.seeds, {key: list[Any]() for key in rmse}
            for own in range(first, first + self.seeds):
                result = estimator(method)(
                    problem.model, target=targets, rmse=rmse, seed=own, threads=runner.threads
                )
                for (output, target), found in runs.items():
                    one = result[output, target]
                    level = int(one._table["level"].max())
                    places, truth = problem.places(output, level), exact(output, level, target)
                    # Runs end on different meshes, so take the nodes nearest to fixed places.
                    nodes = np.abs(places - np.linspace(0, 1, 41)[:, None]).argmin(axis=1)
                    value, error, bias = (
                        np.ravel(x)[nodes]
                        for x in (one.value, one.pointwise_error, one.pointwise_bias)
                    )
                    real = np.maximum(np.abs(value - truth[nodes]) - 1e-9, 0)
                    figures = real, np.hypot(error, bias), bias + one._reach(0.95) * error
                    found.append((one.converged, figures, result.work))
            for (output, target), found in runs.items():
                converged, every, work = map(np.array, zip(*found, strict=True))
                by_error, by_bound = (
                    judged(np.column_stack([converged, x, work]), rmse[output, target], math.nan)
                    for x in at_worst_points(every)
                )
                row = {
                    "draw": f"{output}, {target}",
                    "method": method,
                    "rmse": rmse[output, target],
                }
                rows.append(row | by_error | {"coverage": by_bound["coverage"]})
        return {"rows": rows}
