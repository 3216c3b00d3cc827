"""Predicts the work of each method's adaptive run from a level table."""

import math
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyuq.options import DEFAULTS
from pyuq.planning.catalogue import MULTILEVEL_METHODS, SOBOL_METHODS
from pyuq.planning.goal import CONTROLS, FIRST_LOOK, SECOND_LOOK, bias_allowance, sampling_allowance
from pyuq.planning.points import PILOT, Points, RandomPoints
from pyuq.planning.sobol_points import SobolPoints
from pyuq.results.screening import ModelFacts
from pyuq.stats.bias import FEWEST_TO_EXTRAPOLATE, latest_cosine, reach_of
from pyuq.stats.levels import RESOLVED
from pyuq.stats.rates import HEAVY_TAILS, Z95, Rates
from pyuq.stats.table import Table, table_of
from pyuq.stats.tails import tail_sum
from pyuq.stats.weights import Pair, best_weight

_DEEPEST = 40
_ORDER_DOUBT = 0.25  # about an order of 1, or the declared one, before the table is seen
_EVIDENCE = 3  # corrections that a sum keeps, wherever it starts
_WORTH_SKIPPING = 1.25  # Coarse levels stay unless they raise the work by more than this.
_LIGHT_TAILS = 20  # the kurtosis up to which a small pilot can be trusted with correlations


class Forecast(NamedTuple):
    method: str
    min_level: int
    level: int
    work: float
    seconds: float  # on one core like the table's


class BiasTest(NamedTuple):
    level: int  # that passes
    bias: float
    counts: np.ndarray  # of each correction, by then


def assumed_power(inputs: int) -> float:
    """The p in variance ∝ n^-p for Sobol points, which random samples cannot show.

    These are typical of the built-in models: 2 or more with one input, and less with many.
    """
    return 2.0 if inputs == 1 else 1.5 if inputs <= 64 else 1.2


class Forecaster:
    """Extends a table to the levels that `rmse` needs, and costs each method on those.

    A rate that the table leaves open is taken as 1 for the mean and 0 for a variance. Sums have
    their best weights if `optimal`.
    """

    def __init__(
        self,
        table: Table,
        rates: Rates,
        traits: ModelFacts,
        rmse: float,
        pilot: int = PILOT,
        optimal: bool = False,
    ) -> None:
        self.table, self.traits, self.rmse = table, traits, rmse
        self.optimal = optimal
        self._forecasts: dict[tuple[str, int], Forecast] = {}
        self.options = DEFAULTS | {"pilot": pilot}
        gamma = 1.0 if math.isnan(rates.gamma) else max(rates.gamma, 0.0)
        self.work = self._extended("work", gamma)
        self.fine_work = self._extended("fine_work", gamma)
        self.pace = self._extended("seconds", gamma) / self.work
        self.variances = self._extended("variance", -np.fmax(rates.beta, 0))
        if rates.intervals["beta0"][0] > 0:
            self.fine_variances = self._extended("fine_variance", -rates.beta0)
        else:  # Each level's own figure is noisier than the changes between them.
            self.fine_variances = self._extended("fine_variance", 0.0)
            last, weights = len(table["level"]) - 1, np.minimum(table["samples"], 400)
            for level in range(min(last, 2) or 1, last + 1):
                near = slice(max(level - 2, 1), level + 1)
                smoothed = np.average(table["fine_variance"][near], weights=weights[near])
                self.fine_variances[max(level, 2) :] = smoothed
        self.means = self._means(rates)
        self.level, self.bias, self._looks = self._bias_test(summed=True)
        self.target = sampling_allowance(rmse, min(self.bias, bias_allowance(rmse)))
        self.powers = self._powers()

    @classmethod
    def of_record(cls, record: Mapping[str, Any], rmse: float, **options: Any) -> "Forecaster":
        """From a screening as plain data. Of a run's `options`, `pilot` and `max_level` count."""
        table, rates = table_of(record["levels"]), record["rates"]
        known = {name: rates[name] for name in ("alpha", "beta", "beta0", "gamma", "intervals")}
        facts = ModelFacts(**record["traits"])
        facts = facts._replace(finest_level=options.get("max_level") or facts.finest_level)
        return cls(table, Rates(**known), facts, rmse, options.get("pilot") or PILOT)

    def _extended(self, column: str, growth: float, known: int | None = None) -> np.ndarray:
        values = self.table[column][:known][:_DEEPEST]
        steps = np.arange(1, _DEEPEST - len(values) + 1)
        return np.append(values, values[-1] * 2.0 ** (growth * steps))

    def _means(self, rates: Rates) -> np.ndarray:
        """An error in α grows with each level that it is carried on, so a noisy one counts less."""
        table, slowest, alpha = self.table, self.traits.slowest_decay, self.traits.weak_order or 1.0
        if not math.isnan(rates.alpha):
            doubt = (rates.intervals["alpha"][1] - rates.alpha) / Z95
            alpha += (rates.alpha - alpha) / (1 + (doubt / _ORDER_DOUBT) ** 2)
        resolved = np.abs(table["mean"]) > RESOLVED * table["standard_error"]
        means = self._extended(
            "mean", -max(alpha, slowest), max([1, *np.flatnonzero(resolved)]) + 1
        )
        if not resolved[1:].any() and len(resolved) > 1:  # Noise may hide this much.
            first = math.hypot(table["mean"][1], table["standard_error"][1])
            means[1:] = first * 2.0 ** (-max(slowest, 1) * np.arange(_DEEPEST - 1))
        return means

    def _bias_test(self, summed: bool) -> BiasTest:
        """Follows the test from level to level, through the noise that its samples will leave."""
        slowest, cosine = self.traits.slowest_decay, latest_cosine(self.table["alignment"])
        last, rmse = min(self.traits.finest_level, _DEEPEST - 1), self.rmse
        roots, counts = np.sqrt(self.variances * self.work), self._pilots(0)
        plain = self.fine_variances * self.fine_work / sampling_allowance(rmse, rmse / 2)
        needs = np.cumsum(roots) ** 2 / rmse**2 if summed else plain
        growth = (
            needs[1:] / np.maximum(needs[:-1], 1e-300)
            if summed
            else self.fine_work[1:] / self.fine_work[:-1]
        )
        sharp = self.variances / np.maximum(rmse / 20, np.abs(self.means) / 25) ** 2
        level, bias = 0, 0.0
        for level in range(min(2, last) or 1, last + 1):
            if level < last and abs(self.means[level + 1]) > rmse:
                continue
            used, step = slice(1, level + 1), needs[level] * (growth[level - 1] - 1)
            own = roots * math.sqrt(needs[level]) / rmse / self.work * summed
            first = np.minimum(sharp / 16, FIRST_LOOK * needs[level] / self.work) * (not summed)
            second = np.minimum(sharp, SECOND_LOOK * min(step, 16 * needs[level]) / self.work)
            for look in first, second:
                counts[used] = np.maximum(counts, look)[used]
                errors = np.sqrt(self.variances / np.maximum(counts, own))[used]
                bias = tail_sum(self.means[used], errors, slowest, cosine)
                if bias <= bias_allowance(rmse):
                    return BiasTest(level, bias, counts)
        return BiasTest(level, bias, counts)

    @cached_property
    def _plain_test(self) -> BiasTest:
        return self._bias_test(summed=False)

    def _powers(self) -> np.ndarray | None:
        """For each level; measured if the table is of Sobol points. None if they cannot serve."""
        inputs, table = self.traits.inputs, self.table
        if inputs is None and table["replicates"][0] == 1:
            return None
        powers, power = np.empty(_DEEPEST), assumed_power(inputs) if inputs else 1.0
        for level in range(_DEEPEST):
            if level < len(table["level"]) and (replicates := table["replicates"][level]) > 1:
                size, error = table["samples"][level] / replicates, table["standard_error"][level]
                if size >= 4 and error > 0 and table["variance"][level] > 0:
                    gain = table["variance"][level] / (replicates * error**2)
                    power = min(max(math.log(gain, size), 1), 3)
            powers[level] = power
        return powers

    def _pilots(self, first: int) -> np.ndarray:
        pilot_at = RandomPoints(self.options).pilot_at
        dearness = (self.fine_work / self.fine_work[first]).tolist()
        return np.array([pilot_at(times) for times in dearness], float)

    def _points(self, method: str) -> Points:
        return (SobolPoints if method in SOBOL_METHODS else RandomPoints)(self.options)

    def _extrapolated(self) -> tuple[int, float]:
        """The finest level of a sum, and its reach. What that leaves is taken to be an order up."""
        if self.optimal and (order := self.traits.weak_order):
            for level in range(FEWEST_TO_EXTRAPOLATE, self.level):
                if abs(self.means[level]) * reach_of(order) * 2.0 ** (1 - level) < self.rmse / 3:
                    return level, reach_of(order)
        return self.level, 0.0

    @cached_property
    def _correlations(self) -> list[float]:
        """Of each level with the one under it."""
        spread = np.sqrt(self.fine_variances)
        product = 2 * spread[1:] * spread[:-1]
        apart = np.divide(self.variances[1:], product, np.ones_like(product), where=product > 0)
        return [0.0, *np.maximum(1 - apart, 0).tolist()]

    def _pair(self, coarse: int, fine: int) -> Pair:
        """For outputs of unit variance, which are correlated only through the levels between."""
        apart, own = 1 - math.prod(self._correlations[coarse + 1 : fine + 1]), self.fine_work[fine]
        work = self.work[fine] if fine == coarse + 1 else own + self.fine_work[coarse]
        return Pair(1.0, 1.0, 2 * apart, float(work), float(own))

    def _gain(self, first: int, last: int, skipping: bool) -> float:
        """The least work with weights, over plain sampling's. It may be `skipping` levels."""
        roots = {first: math.sqrt(self.fine_work[first])}
        for level in range(first + 1, last + 1):
            below = roots if skipping else [level - 1]
            roots[level] = min(best_weight(self._pair(k, level), roots[k])[1] for k in below)
        return roots[last] ** 2 / self.fine_work[last]

    def multilevel(self, method: str, first: int) -> Forecast:
        last, reach = self._extrapolated()
        first = min(first, last)
        used = slice(first, last + 1)
        variances, work = self.variances[used].copy(), self.work[used].copy()
        variances[0], work[0] = self.fine_variances[first], self.fine_work[first]
        powers = self.powers[used].copy() if method == "mlqmc" and self.powers is not None else None
        if powers is not None:
            powers[0] = self._fine_power(first)
        elif self.optimal and variances.any():
            least = (
                self._gain(first, last, False) * self.fine_variances[last] * self.fine_work[last]
            )
            variances *= min(least / np.sqrt(variances * work).sum() ** 2, 1)
        variances[-1] *= (1 + reach) ** 2
        counts = self._points(method).predicted(
            variances, work, self._pilots(first)[used], self.target, powers
        )
        if powers is None and not reach:
            counts[1:] = np.maximum(counts, self._looks[used])[1:]
        costs = work * counts
        return Forecast(
            method, first, last, float(costs.sum()), float(np.sum(costs * self.pace[used]))
        )

    def _fine_power(self, level: int) -> float:
        """A finer level's output is rougher than level 0's, but not as rough as its correction."""
        assert self.powers is not None
        return (self.powers[0] + self.powers[level]) / 2

    def single_level(self, method: str) -> Forecast:
        (level, _, looks), pilots = self._plain_test, self._pilots(0)
        sobol = self.powers if method == "qmc" else None
        costs = (self.work * (looks if sobol is None else pilots))[: level + 1]  # of the bias test
        variance, work = self.fine_variances[level], self.fine_work[level]
        powers = None if sobol is None else np.array([self._fine_power(level)])
        (count,) = self._points(method).predicted(
            np.array([variance]), np.array([work]), np.ones(1), self.target, powers
        )
        for k, power in enumerate([] if sobol is None else sobol[1 : level + 1], 1):
            (wanted,) = self._points(method).predicted(
                self.variances[[k]],
                self.work[[k]],
                pilots[[k]],
                self.rmse**2 / 25,
                np.array([power]),
            )
            costs[k] = max(costs[k], min(wanted * self.work[k], FIRST_LOOK * count * work))
        if method == "mc":  # The test's fine halves are samples too.
            count = max(count - costs[level] / self.work[level], 0)
        elif method == "mfmc":
            count = count * self._control_gain(level) + 64
        elif method == "mlblue":  # It does no worse than the best weighted sum of any levels.
            count = count * self._gain(max(level - CONTROLS, 0), level, True) + 2 * 64
        costs[level] += count * work
        return Forecast(
            method, level, level, float(costs.sum()), float(np.sum(costs * self.pace[: level + 1]))
        )

    def _control_gain(self, last: int) -> float:
        """The work with the best one control variate, over that without."""
        gains = [1.0]
        for level in range(max(last - CONTROLS, 0), last):
            correlation = math.prod(self._correlations[level + 1 : last + 1])
            ratio = self.fine_work[level] / self.fine_work[last]
            gains.append((math.sqrt(1 - correlation**2) + correlation * math.sqrt(ratio)) ** 2)
        return min(gains)

    def forecast(self, method: str, first: int = 0) -> Forecast:
        summed = method in MULTILEVEL_METHODS
        if (key := (method, first * summed)) not in self._forecasts:
            self._forecasts[key] = self.multilevel(*key) if summed else self.single_level(method)
        return self._forecasts[key]

    def of_run(self, name: str) -> Forecast:
        """For the function `name`, called with this tolerance and nothing else."""
        if name == "estimate":
            return min(self.all(), key=lambda one: one.work)
        if name == "cmlmc":  # At 95% confidence, its sampling error is about 0.4 of the tolerance.
            stricter = copy(self)
            stricter.target /= 4
            return stricter.multilevel("mlmc", 0)
        return self.forecast(name)

    def all(self) -> list[Forecast]:
        """Each method that suits the model, from its best first level."""
        methods = ["mc", "mlmc"] if self.level else ["mc"]
        if self.powers is not None:
            methods += [name.replace("mc", "qmc") for name in methods]
        if self.traits.joins_any_levels and self.level and self._tails_under(_LIGHT_TAILS):
            methods += ["mfmc", "mlblue"]
        return [
            self._from_best_level(m) if m in MULTILEVEL_METHODS else self.forecast(m)
            for m in methods
        ]

    def _tails_under(self, kurtosis: float) -> bool:
        """A level that has not varied may only have missed the rare samples."""
        return bool(np.all(self.table["kurtosis"] < kurtosis))

    def _from_best_level(self, method: str) -> Forecast:
        """The cheap corrections are the bias test's best evidence, so few are given up lightly."""
        skippable = self._extrapolated()[0] - _EVIDENCE if self._tails_under(HEAVY_TAILS) else 0
        firsts = range(max(skippable, 0) + 1)
        forecasts = [self.forecast(method, first) for first in firsts]
        least = min(one.work for one in forecasts)
        return next(one for one in forecasts if one.work <= _WORTH_SKIPPING * least)
