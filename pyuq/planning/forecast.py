"""Predicts the work of each method's adaptive run from a level table."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyuq.options import DEFAULTS
from pyuq.planning.catalogue import SOBOL_METHODS
from pyuq.planning.goal import CONTROLS, FIRST_LOOK, bias_allowance, sampling_allowance
from pyuq.planning.points import PILOT, Points, RandomPoints
from pyuq.planning.sobol_points import SobolPoints
from pyuq.results.screening import ModelFacts
from pyuq.stats.bias import latest_cosine
from pyuq.stats.levels import RESOLVED
from pyuq.stats.rates import HEAVY_TAILS, Rates
from pyuq.stats.table import Table, table_of
from pyuq.stats.tails import tail_sum

_DEEPEST = 40
_TEST_SHARE = 2 * FIRST_LOOK  # of the work, that a correction has to be seen by
_EVIDENCE = 3  # corrections that a sum keeps, wherever it starts
_WORTH_SKIPPING = 1.25  # Coarse levels stay unless they raise the work by more than this.
_LIGHT_TAILS = 20  # the kurtosis up to which a small pilot can be trusted with correlations


class Forecast(NamedTuple):
    method: str
    min_level: int
    level: int
    work: float
    seconds: float  # on one core like the table's


def assumed_power(inputs: int) -> float:
    """The p in variance ∝ n^-p for Sobol points, which random samples cannot show.

    These are typical of the built-in models: 2 or more with one input, and less with many.
    """
    return 2.0 if inputs == 1 else 1.5 if inputs <= 64 else 1.2


class Forecaster:
    """Extends a table to the levels that `rmse` needs, and costs each method on those.

    A rate that the table leaves open is taken as 1 for the mean and 0 for a variance.
    """

    def __init__(
        self, table: Table, rates: Rates, traits: ModelFacts, rmse: float, pilot: int = PILOT
    ) -> None:
        self.table, self.traits, self.rmse = table, traits, rmse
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
        self.level, self.bias = self._finest(1.0 if math.isnan(rates.alpha) else rates.alpha)
        self.target = sampling_allowance(rmse, min(self.bias, bias_allowance(rmse)))
        self.powers = self._powers()

    @classmethod
    def of_record(cls, record: Mapping[str, Any], rmse: float) -> "Forecaster":
        """From a screening as plain data."""
        table, rates = table_of(record["levels"]), record["rates"]
        known = {name: rates[name] for name in ("alpha", "beta", "beta0", "gamma", "intervals")}
        return cls(table, Rates(**known), ModelFacts(**record["traits"]), rmse)

    def _extended(self, column: str, growth: float, known: int | None = None) -> np.ndarray:
        values = self.table[column][:known][:_DEEPEST]
        steps = np.arange(1, _DEEPEST - len(values) + 1)
        return np.append(values, values[-1] * 2.0 ** (growth * steps))

    def _finest(self, alpha: float) -> tuple[int, float]:
        table, slowest = self.table, self.traits.slowest_decay
        resolved = np.abs(table["mean"]) > RESOLVED * table["standard_error"]
        means = self._extended(
            "mean", -max(alpha, slowest), max([1, *np.flatnonzero(resolved)]) + 1
        )
        if not resolved[1:].any() and len(resolved) > 1:  # Noise may hide this much.
            first = math.hypot(table["mean"][1], table["standard_error"][1])
            means[1:] = first * 2.0 ** (-max(slowest, 1) * np.arange(_DEEPEST - 1))
        cosine, last = (
            latest_cosine(table["alignment"]),
            min(self.traits.finest_level, _DEEPEST - 1),
        )
        level, bias = 0, 0.0
        pilot_errors = np.sqrt(self.variances / self._pilots(0))
        for level in range(min(2, last) or 1, last + 1):
            # The test will see the corrections through the noise that its samples leave.
            costs = self.variances[: level + 1] * self.work[: level + 1]
            plain = self.fine_variances[level] * self.fine_work[level]
            whole = min(plain, np.sqrt(costs).sum() ** 2) or math.inf
            errors = self.rmse * np.sqrt(costs[1:] / whole / _TEST_SHARE / 2)
            errors = np.minimum(errors, pilot_errors[1 : level + 1])
            bias = tail_sum(np.hypot(means[1 : level + 1], errors), errors, slowest, cosine)
            if bias <= bias_allowance(self.rmse):
                break
        return level, bias

    def _powers(self) -> np.ndarray | None:
        """For each level; measured if the table is of Sobol points. None if they cannot serve."""
        inputs, table = self.traits.inputs, self.table
        if inputs is None:
            return None
        powers, power = np.empty(_DEEPEST), assumed_power(inputs)
        for level in range(_DEEPEST):
            if level < len(table["level"]) and (replicates := table["replicates"][level]) > 1:
                size, error = table["samples"][level] / replicates, table["standard_error"][level]
                if size >= 4 and error > 0 and table["variance"][level] > 0:
                    gain = table["variance"][level] / (replicates * error**2)
                    power = min(max(math.log(gain, size), 1), 3)
            powers[level] = power
        return powers

    def _pilots(self, first: int) -> np.ndarray:
        dearness = (self.fine_work / self.fine_work[first]).tolist()
        return np.array([RandomPoints(self.options).pilot_at(times) for times in dearness], float)

    def _points(self, method: str) -> Points:
        return (SobolPoints if method in SOBOL_METHODS else RandomPoints)(self.options)

    def multilevel(self, method: str, first: int) -> Forecast:
        used = slice(first, self.level + 1)
        variances, work = self.variances[used].copy(), self.work[used].copy()
        variances[0], work[0] = self.fine_variances[first], self.fine_work[first]
        powers = self.powers[used].copy() if method == "mlqmc" and self.powers is not None else None
        if powers is not None:
            powers[0] = self._fine_power(first)
        costs = work * self._points(method).predicted(
            variances, work, self._pilots(first)[used], self.target, powers
        )
        return Forecast(
            method, first, self.level, float(costs.sum()), float(np.sum(costs * self.pace[used]))
        )

    def _fine_power(self, level: int) -> float:
        """A finer level's output is rougher than level 0's, but not as rough as its correction."""
        assert self.powers is not None
        return (self.powers[0] + self.powers[level]) / 2

    def single_level(self, method: str) -> Forecast:
        level, pilots = self.level, self._pilots(0)
        sobol = self.powers if method == "qmc" else None
        costs = self.work[: level + 1] * pilots[: level + 1]  # of the bias test
        variance, work = self.fine_variances[level], self.fine_work[level]
        powers = None if sobol is None else np.array([self._fine_power(level)])
        (count,) = self._points(method).predicted(
            np.array([variance]), np.array([work]), np.ones(1), self.target, powers
        )
        for k in range(1, level + 1):
            powers = None if sobol is None else sobol[[k]]
            target = self.rmse**2 / 25
            (wanted,) = self._points(method).predicted(
                self.variances[[k]], self.work[[k]], pilots[[k]], target, powers
            )
            costs[k] = max(costs[k], min(wanted * self.work[k], FIRST_LOOK * count * work))
        if method == "mc":  # The test's fine halves are samples too.
            count = max(count - costs[level] / self.work[level], 0)
        elif method == "mfmc":
            count = count * self._control_gain() + 64
        costs[level] += count * work
        return Forecast(
            method, level, level, float(costs.sum()), float(np.sum(costs * self.pace[: level + 1]))
        )

    def _control_gain(self) -> float:
        """The work with the best one control variate, over that without.

        Two levels are taken to be correlated only through those between them.
        """
        gain, correlation, spread = 1.0, 1.0, np.sqrt(self.fine_variances)
        for level in range(self.level, max(self.level - CONTROLS, 0), -1):
            if not (product := spread[level] * spread[level - 1]):
                break
            correlation *= max(1 - self.variances[level] / (2 * product), 0)
            ratio = self.fine_work[level - 1] / self.fine_work[self.level]
            gain = min(gain, (math.sqrt(1 - correlation**2) + correlation * math.sqrt(ratio)) ** 2)
        return gain

    def forecast(self, method: str, first: int = 0) -> Forecast:
        if method in ("mc", "qmc", "mfmc"):
            return self.single_level(method)
        return self.multilevel(method, min(first, self.level))

    def of_run(self, name: str) -> Forecast:
        """For the function `name`, called with this tolerance and nothing else."""
        if name == "estimate":
            return min(self.all(), key=lambda one: one.work)
        if name == "cmlmc":  # At 95% confidence, its sampling error is about 0.4 of the tolerance.
            found = self.forecast("mlmc")
            return found._replace(work=4 * found.work, seconds=4 * found.seconds)
        return self.forecast(name)

    def all(self) -> list[Forecast]:
        """Each method that suits the model, from its best first level."""
        methods = ["mc", "mlmc"] if self.level else ["mc"]
        if self.powers is not None:
            methods += [name.replace("mc", "qmc") for name in methods]
        if self.traits.joins_any_levels and self.level and self._tails_under(_LIGHT_TAILS):
            methods.append("mfmc")
        return [
            self._from_best_level(m) if m.startswith("ml") else self.forecast(m) for m in methods
        ]

    def _tails_under(self, kurtosis: float) -> bool:
        """A level that has not varied may only have missed the rare samples."""
        return bool(np.all(self.table["kurtosis"] < kurtosis))

    def _from_best_level(self, method: str) -> Forecast:
        """The cheap corrections are the bias test's best evidence, so few are given up lightly."""
        skippable = self.level - _EVIDENCE if self._tails_under(HEAVY_TAILS) else 0
        firsts = range(max(skippable, 0) + 1)
        forecasts = [self.forecast(method, first) for first in firsts]
        least = min(one.work for one in forecasts)
        return next(one for one in forecasts if one.work <= _WORTH_SKIPPING * least)
