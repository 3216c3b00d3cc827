"""A model and a sampler that stand in for real ones, with the figures that a screening predicts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Traits
from pyuq.random.draws import Draws
from pyuq.results.screening import ModelFacts
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally
from pyuq.stats.levels import RESOLVED, Level, Summary
from pyuq.stats.moments import Moments
from pyuq.stats.rates import Z95, Rates
from pyuq.stats.table import Table

_DEEPEST = 40
_ORDER_DOUBT = 0.25  # about an order of 1, or the declared one, before the table is seen


def assumed_power(inputs: int) -> float:
    """The p in variance ∝ n^-p for Sobol points, which random samples cannot show.

    These are typical of the built-in models: 2 or more with one input, and less with many.
    """
    return 2.0 if inputs == 1 else 1.5 if inputs <= 64 else 1.2


class Extended(Model):
    """A level table, carried on to finer levels at its rates.

    A rate that the table leaves open is taken as 1 for the mean and 0 for a variance.
    """

    def __init__(self, table: Table, rates: Rates, facts: ModelFacts) -> None:
        self.table, self.facts = table, facts
        gamma = 1.0 if math.isnan(rates.gamma) else max(rates.gamma, 0.0)
        self.pair_work = self._extended("work", gamma)
        self.fine_work = self._extended("fine_work", gamma)
        self.pace = self._extended("seconds", gamma) / self.pair_work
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
        self.powers = self._powers()
        self.kurtoses = np.nan_to_num(self._extended("kurtosis", 0.0), nan=3)
        # A field stands as a vector of two cells, whose mean turns by the measured angle.
        known = table["alignment"][~np.isnan(table["alignment"])][-2:]
        self.angle = math.acos(max(known, default=1.0))
        self._layout = Layout.cells(x=np.arange(3.0)) if self.angle else Layout.scalar()

    def _extended(self, column: str, growth: float, known: int | None = None) -> np.ndarray:
        values = self.table[column][:known][:_DEEPEST]
        steps = np.arange(1, _DEEPEST - len(values) + 1)
        return np.append(values, values[-1] * 2.0 ** (growth * steps))

    def _means(self, rates: Rates) -> np.ndarray:
        """An error in α grows with each level that it is carried on, so a noisy one counts less."""
        table, step = self.table, math.log2(self.facts.refinement)
        slowest, alpha = step * self.facts.slowest_decay, step * (self.facts.weak_order or 1.0)
        if not math.isnan(rates.alpha):
            doubt = (rates.intervals["alpha"][1] - rates.alpha) / Z95
            alpha += (rates.alpha - alpha) / (1 + (doubt / _ORDER_DOUBT) ** 2)
        resolved = np.abs(table["mean"]) > RESOLVED * table["standard_error"]
        means = self._extended(
            "mean", -max(alpha, slowest), max([1, *np.flatnonzero(resolved)]) + 1
        )
        if not resolved[1:].any() and len(resolved) > 1:  # Noise may hide this much.
            first = math.hypot(table["mean"][1], table["standard_error"][1])
            means[1:] = first * 2.0 ** (-max(slowest, step) * np.arange(_DEEPEST - 1))
        return means

    def _powers(self) -> np.ndarray | None:
        """For each level; measured if the table is of Sobol points. None if they cannot serve."""
        inputs, table = self.facts.inputs, self.table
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

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        raise ValueError("a screening's table has no solver")

    def work(self, level: int) -> float:
        return float(self.fine_work[level])

    def joint_work(self, levels: Sequence[int]) -> float:
        return float((self.pair_work if len(levels) > 1 else self.fine_work)[levels[-1]])

    @property
    def finest_level(self) -> int:
        return min(self.facts.finest_level, _DEEPEST - 1)

    def layout(self, level: int) -> Layout:
        return self._layout

    def input_count(self, level: int) -> int | None:
        return None if self.powers is None else 1

    @property
    def traits(self) -> Traits:
        facts = self.facts
        return Traits(facts.slowest_decay, weak_order=facts.weak_order, refinement=facts.refinement)


@dataclass
class Expected(Sampler):
    """It solves nothing. Its samples have exactly the expected mean and variance."""

    model: Extended

    def extend(self, request: Request, tick: Callable[[], None] = lambda: None) -> None:
        for stream in self.shortfall(request):
            moments = Moments(request[stream], np.zeros((4, 1)))
            self.tallies[stream] = Tally({"fine": moments}, 0.0, 0.0, None)

    def summary(self, stream: Stream, tallies: Sequence[Tally]) -> Level:
        model, level, replicates = self.model, stream.level, len(tallies)
        count, weights = sum(tally.count for tally in tallies), model.layout(0).weights.ravel()
        if (known := self._summaries.get(stream)) and known[0] == [count] and known[1]:
            return known[1]

        def summary(mean: float, variance: float, kurtosis: float, power: float) -> Summary:
            each = count / replicates
            error = variance / replicates / each ** (power if replicates > 1 else 1)
            direction = np.cos(level * model.angle - np.array([0, np.pi / 2]))[: weights.size]
            # A field's size is measured with its noise taken off.
            means = math.sqrt(mean**2 + error) * direction if model.angle else np.array([mean])
            second, error = (variance - error) / weights.size, error / weights.size
            central = np.outer([second, 0, kurtosis * second**2], count * weights)
            return Summary(Moments(count, np.vstack([means, central])), weights, error * weights)

        powers = np.ones(level + 1) if model.powers is None else model.powers
        # A finer level's output is rougher than level 0's, but not as rough as its correction.
        shape = model.kurtoses[0], (powers[0] + powers[level]) / 2
        fine = correction = summary(0.0, model.fine_variances[level], *shape)
        coarse = summary(0.0, model.fine_variances[level - 1], *shape) if stream.coupled else None
        if stream.coupled:
            figures = model.means, model.variances, model.kurtoses, powers
            correction = summary(*(column[level] for column in figures))
        works = stream.work(model), model.work(level)
        found = Level(
            level, *works, 0.0, replicates, correction, fine, coarse, None, np.asarray, {}
        )
        self._summaries[stream] = [count], found
        return found
