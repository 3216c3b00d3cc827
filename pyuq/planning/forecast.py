"""Predicts each method's work from a screening, by running the planner on expected samples."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyuq.interface.options import DEFAULTS
from pyuq.interface.target import Tolerance
from pyuq.planning.catalogue import MULTILEVEL_METHODS, SOBOL_METHODS
from pyuq.planning.continuation import Continuation
from pyuq.planning.designs import Form
from pyuq.planning.expected import Expected, Extended
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.points import RandomPoints
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.planning.weights import Pair, best_weight
from pyuq.results.screening import ModelFacts
from pyuq.running.method import Unreachable
from pyuq.sampling.streams import Stream
from pyuq.stats.rates import HEAVY_TAILS, Rates
from pyuq.stats.table import Table, table_of

_EVIDENCE = 3  # corrections that a sum keeps, wherever it starts
_WORTH_SKIPPING = 1.25  # Coarse levels stay unless they raise the work by more than this.
_LIGHT_TAILS = 20  # the kurtosis up to which a small pilot can be trusted with correlations
_CONTROLS = 7  # levels under the chosen one that may serve as its control variates
_JOINT_PILOT = 64  # samples of the chosen level that a multi-fidelity pilot is worth


class Forecast(NamedTuple):
    method: str
    min_level: int
    level: int
    work: float
    seconds: float  # on one core like the table's


class Forecaster:
    def __init__(
        self, table: Table, rates: Rates, facts: ModelFacts, rmse: float, pilot: int | None = None
    ) -> None:
        self.model, self.rmse, self._pilot = Extended(table, rates, facts), rmse, pilot
        self._runs: dict[tuple[str, int], tuple[Forecast, Expected, float]] = {}

    @classmethod
    def of_record(cls, record: Mapping[str, Any], rmse: float, **options: Any) -> "Forecaster":
        """From a screening as plain data. Of a run's `options`, `pilot` and `max_level` count."""
        table, rates = table_of(record["levels"]), record["rates"]
        known = {name: rates[name] for name in ("alpha", "beta", "beta0", "gamma", "intervals")}
        facts = ModelFacts(**record["traits"])
        facts = facts._replace(finest_level=options.get("max_level") or facts.finest_level)
        return cls(table, Rates(**known), facts, rmse, options.get("pilot"))

    def _run(self, method: str, first: int = 0) -> tuple[Forecast, Expected, float]:
        """With its samples, and the bias that it ends with."""
        if (method, first) in self._runs:
            return self._runs[method, first]
        model = self.model
        options = DEFAULTS | {"pilot": self._pilot, "min_level": first}
        sobol = method in SOBOL_METHODS or (method == "estimate" and model.powers is not None)
        form: Form = "free" if method == "estimate" else "plain" if "ml" in method else "single"
        tolerance = Tolerance(self.rmse, confidence=0.95 if method == "cmlmc" else None)
        points = (SobolPoints if sobol else RandomPoints)(options)
        setup = replace(
            Setup.checked(model, points, form, tolerance, None, options), is_capped=True
        )
        planner, sampler = (
            (Continuation if method == "cmlmc" else OnLevels)(setup),
            Expected(model, 0),
        )
        planner.is_rehearsal = True
        planner.begin(model, 0, options)
        with suppress(Unreachable):
            for request in planner.requests(sampler):
                sampler.extend(request)
        position = planner.position(sampler)
        design = position.plain if method == "cmlmc" else position.final
        seconds = sum(
            tally.count * sampler.unit_work(stream) * float(model.pace[stream.level])
            for stream, tally in sampler.tallies.items()
        )
        forecast = Forecast(method, design.first, design.last, sampler.work(), seconds)
        self._runs[method, first] = forecast, sampler, position.designs.bias(design)
        return self._runs[method, first]

    def of_run(self, name: str) -> Forecast:
        """For the function `name`, called with this tolerance and nothing else."""
        return self._run(name)[0]

    @property
    def bias(self) -> float:
        return self._run("mlmc")[2]

    def all(self) -> list[Forecast]:
        """Each method that suits the model, from its best first level."""
        methods = ["mc", "mlmc"] + ["qmc", "mlqmc"] * (self.model.powers is not None)
        found = [
            self._from_best_level(name) if name in MULTILEVEL_METHODS else self.of_run(name)
            for name in methods
        ]
        if self.model.facts.joins_any_levels and self._tails_under(_LIGHT_TAILS):
            found.append(self._with_controls("mfmc", self._control_gain(found[0].level), 1))
            found.append(self._with_controls("mlblue", self._group_gain(found[0].level), 2))
        return found

    def _tails_under(self, kurtosis: float) -> bool:
        """A level that has not varied may only have missed the rare samples."""
        return bool(np.all(self.model.table["kurtosis"] < kurtosis))

    def _from_best_level(self, method: str) -> Forecast:
        """The cheap corrections are the bias test's best evidence, so few are given up lightly."""
        model, whole = self.model, self.of_run(method)
        if whole.level <= _EVIDENCE or not self._tails_under(HEAVY_TAILS):
            return whole
        roots = np.sqrt(model.variances * model.pair_work)[: whole.level + 1]
        starts = np.sqrt(model.fine_variances * model.fine_work)[: whole.level + 1 - _EVIDENCE]
        works = (starts + roots.sum() - np.cumsum(roots)[: len(starts)]) ** 2
        first = int(np.argmax(works <= _WORTH_SKIPPING * works.min()))
        return min(whole, self._run(method, first)[0], key=lambda one: one.work)

    def _with_controls(self, method: str, gain: float, pilots: int) -> Forecast:
        """It finds its level as `mc` does, and then needs `gain` times the work on that level."""
        plain, sampler, _ = self._run("mc")
        own = sampler.count(Stream(plain.level))
        change = (own * (gain - 1) + pilots * _JOINT_PILOT) * self.model.work(plain.level)
        seconds = plain.seconds + change * float(self.model.pace[plain.level])
        return plain._replace(method=method, work=plain.work + change, seconds=seconds)

    @cached_property
    def _correlations(self) -> list[float]:
        """Of each level with the one under it."""
        spread = np.sqrt(self.model.fine_variances)
        product = 2 * spread[1:] * spread[:-1]
        apart = np.divide(
            self.model.variances[1:], product, np.ones_like(product), where=product > 0
        )
        return [0.0, *np.maximum(1 - apart, 0).tolist()]

    def _pair(self, coarse: int, fine: int) -> Pair:
        """For outputs of unit variance, which are correlated only through the levels between."""
        apart, own = (
            1 - math.prod(self._correlations[coarse + 1 : fine + 1]),
            self.model.fine_work[fine],
        )
        work = (
            self.model.pair_work[fine] if fine == coarse + 1 else own + self.model.fine_work[coarse]
        )
        return Pair(1.0, 1.0, 2 * apart, float(work), float(own))

    def _group_gain(self, last: int) -> float:
        """The least work of a weighted sum that may skip levels, over plain sampling's."""
        first = max(last - _CONTROLS, 0)
        roots = {first: math.sqrt(self.model.fine_work[first])}
        for level in range(first + 1, last + 1):
            roots[level] = min(best_weight(self._pair(k, level), roots[k])[1] for k in roots)
        return roots[last] ** 2 / self.model.fine_work[last]

    def _control_gain(self, last: int) -> float:
        """The work with the best one control variate, over that without."""
        gains = [1.0]
        for level in range(max(last - _CONTROLS, 0), last):
            correlation = math.prod(self._correlations[level + 1 : last + 1])
            ratio = self.model.fine_work[level] / self.model.fine_work[last]
            gains.append((math.sqrt(1 - correlation**2) + correlation * math.sqrt(ratio)) ** 2)
        return min(gains)
