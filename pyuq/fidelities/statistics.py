"""Any target from MLBLUE's means of influence functions.

Each model's output is linearised at that model's own statistic. A cheap model's function is only a
control variate, so a poor one costs work but adds no bias.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pyuq.fidelities.groups import OUTPUT, Fit, Function, Sampled
from pyuq.fidelities.measure import Measure, excess_over, smooth_step
from pyuq.interface.target import CVaR, Exceedance, Quantile, Target
from pyuq.sampling.streams import Stream
from pyuq.sampling.summaries import summarise
from pyuq.sampling.tally import Tally
from pyuq.stats.levels import Level
from pyuq.targets.quantiles import BLIND, GAP
from pyuq.targets.spread import root_slope

Array = np.ndarray
_NARROWINGS = 8  # the most times that the smoothed step is made four times narrower
_PASSES = 2  # in the search for a quantile: the second is centred on the first one's answer


class Statistic(NamedTuple):
    """Its error is `slopes` times that of `fit`. Arrays have an entry for each component."""

    value: Array
    fit: Fit
    slopes: Array | float = 1.0
    obstacle: str | None = None  # why more samples may never meet a tolerance

    @property
    def scales(self) -> Array:
        """For each output, its error's variance over that of `fit`."""
        shape = self.fit.pointwise(np.ones(len(self.fit.coefficients)))
        return self.fit.sampled.in_norm(shape * self.slopes**2)


def statistic(sampled: Sampled, target: Target) -> Statistic:
    models = len(sampled.levels)
    if isinstance(target, Quantile | CVaR):
        return (_cvar if isinstance(target, CVaR) else _quantile)(sampled, target.probability)
    if isinstance(target, Exceedance):
        threshold = target.threshold
        over = Function(lambda x: 1.0 * (x > threshold), lambda one: one.series["fine over"].mean)
        fit = Fit(sampled, [over] * models, is_probability=True)
        return Statistic(fit.estimates[-1], fit)
    mean = Fit(sampled, [OUTPUT] * models)
    if target == "mean":
        return Statistic(mean.estimates[-1], mean)

    # The estimates are on the finest grid, so a model on another one is centred at its plain mean.
    plain = [OUTPUT.mean(tally) for tally in sampled.pooled]
    centres = [x if x.size == y.size else y for x, y in zip(mean.estimates, plain, strict=True)]
    fit = Fit(sampled, list(map(_square, centres)))
    # Samples lie nearer to an estimate from them than to the true mean.
    variance = fit.estimates[-1] + mean.pointwise(mean.measured)
    if target == "variance":
        return Statistic(variance, fit)
    slopes = root_slope(variance, fit.pointwise(fit.likely))
    return Statistic(np.sqrt(variance.clip(0)), fit, slopes)


def _square(centre: Array) -> Function:
    def mean(tally: Tally) -> Array:
        moments = tally.series["fine"]
        return moments.central(2) + (moments.mean - centre) ** 2

    # A jump of J deviations changes the square of a standard normal z by J² + 2 J z, and the
    # square has the variance 2.
    jump = math.sqrt((OUTPUT.jump**4 + 4 * OUTPUT.jump**2) / 2)
    return Function(lambda x: (x - centre) ** 2, mean, jump)


def _sketched(each: Sequence[Callable[[Array], Array]]) -> Function:
    """From a function of each component."""

    def mean(tally: Tally) -> Array:
        sketches = [tally.extras[f"sketch fine {index}"] for index in range(len(each))]
        pairs = zip(each, sketches, strict=True)
        return np.array([np.average(f(one.centres), weights=one.counts) for f, one in pairs])

    return Function(lambda x: np.column_stack([f(x[:, k]) for k, f in enumerate(each)]), mean)


def pooled_level(sampled: Sampled, model: int) -> Level:
    stream = Stream(sampled.levels[model])
    level = summarise(sampled.sampler.model, stream, [sampled.pooled[model]])
    assert level is not None
    return level


def _law(tally: Tally, component: int) -> Measure:
    sketch = tally.extras[f"sketch fine {component}"]
    return Measure(sketch.centres, sketch.counts / tally.count)


class _Located(NamedTuple):
    """Every model's quantile. Arrays have the shape (models, components)."""

    values: Array
    shares: Array  # of each model's own samples that lie under its quantile
    widths: Array  # of the smoothed step
    fit: Fit  # of that step


class _Quantiles:
    """Finds where MLBLUE's estimate of each model's distribution function is `share`."""

    def __init__(self, sampled: Sampled, share: float) -> None:
        self._sampled, self._share, self.tail = sampled, share, min(share, 1 - share)
        pooled, components = sampled.pooled, range(sampled.layout.size)
        self._samples = np.array([[tally.count] for tally in pooled])
        self._laws = np.array([[_law(tally, index) for index in components] for tally in pooled])
        self._deviations = np.sqrt(pooled[-1].series["fine"].central(2))
        self._tiny = self._each(lambda law: 1e-12 * np.abs(law.points).max() or 1.0)
        # The distance over which the tail's probability changes by about the factor e
        self._scales = self.tail * self._each(Measure.slope, share, self.tail / 2)

    def _each(self, function: Callable, *arguments: Array | float) -> Array:
        return np.vectorize(function, [float])(self._laws, *arguments)

    def _fraction(self, errors: Array) -> Array:
        """The step's width over the scale, for these errors in the probability."""
        return (errors / self.tail).clip(1e-6, 1) ** (1 / 3)

    def _inverse(self, shares: Array, widths: Array) -> Array:
        """It stays within each model's samples."""
        edge = 0.5 / self._samples
        return self._each(Measure.smoothed_inverse, shares.clip(edge, 1 - edge), widths)

    def _solved(self, shares: Array, fractions: Array) -> _Located:
        """Each pass moves `shares` by what MLBLUE's estimate still differs from the aim.

        That converges fast, because a model's plain distribution function differs from MLBLUE's
        by a shift that varies slowly.
        """
        widths = np.maximum(self._scales * fractions, self._tiny)
        for _ in range(_PASSES):
            pairs = zip(self._inverse(shares, widths), widths, strict=True)
            steps = [[partial(smooth_step, *one) for one in zip(*x, strict=True)] for x in pairs]
            fit = Fit(self._sampled, list(map(_sketched, steps)), is_probability=True)
            shares = (shares + fit.estimates - (1 - self._share)).clip(0, 1)
        return _Located(self._inverse(shares, widths), shares, widths, fit)

    def rough(self) -> _Located:
        """With the width that suits the trusted model's samples alone."""
        fractions = self._fraction(np.sqrt(self.tail / self._samples[-1]))
        return self._solved(np.full(self._laws.shape, self._share), fractions)

    def located(self) -> _Located:
        """An atom, or an edge of the density, shows when a narrower step gives another answer."""
        rough = self.rough()
        fractions = self._fraction(np.sqrt(rough.fit.likely))
        found = self._solved(rough.shares, fractions)
        for _ in range(_NARROWINGS):
            other = self._solved(found.shares, fractions / 4)
            allowed = 3 * self.slopes(found)[0] * np.sqrt(other.fit.measured)
            if not (differs := np.abs(other.values - found.values)[-1] > allowed).any():
                break
            fractions = np.where(differs, fractions / 4, fractions)
            found = self._solved(found.shares, fractions)
        return found

    def slopes(self, found: _Located) -> tuple[Array, bool]:
        """Of the trusted quantile against the probability, and whether it lies in a gap.

        Few samples give a rough density, so this is the larger of a slope over the error bar
        (Woodruff's interval) and one over a wider window.
        """
        samples, errors = self._samples[-1], np.sqrt(found.fit.likely)
        reach = self.tail * self._fraction(np.sqrt(self.tail / samples)) / 2
        wide = self._each(Measure.slope, found.shares, reach)[-1]
        low, high = (self._inverse(found.shares + k * errors, found.widths)[-1] for k in (-2, 2))
        near = (high - low) / (4 * errors)
        far = self._each(Measure.slope, found.shares, 8 * errors)[-1]
        slopes = np.maximum.reduce([wide, near, found.widths[-1]])
        in_gap = (near > 2 * wide) & (near > 3.6 * far)
        return self.unless_blind(slopes, errors), bool(in_gap.any())

    def unless_blind(self, slopes: Array, errors: Array) -> Array:
        """With next to no samples in the tail, the error is at least half the output's spread."""
        if self.tail * self._samples[-1, 0] >= BLIND:
            return slopes
        return np.maximum(slopes, self._deviations / 2 / np.where(errors > 0, errors, np.inf))


def _quantile(sampled: Sampled, share: float) -> Statistic:
    quantiles = _Quantiles(sampled, share)
    found = quantiles.located()
    slopes, in_gap = quantiles.slopes(found)
    return Statistic(found.values[-1], found.fit, slopes, GAP if in_gap else None)


def _cvar(sampled: Sampled, share: float) -> Statistic:
    """It is the least of t + E(x - t)⁺/(1 - share), so an error in the quantile t hardly counts."""
    quantiles = _Quantiles(sampled, share)
    starts = quantiles.located().values
    excesses = [[partial(excess_over, start, 1 - share) for start in row] for row in starts]
    fit = Fit(sampled, list(map(_sketched, excesses)))
    slopes = quantiles.unless_blind(np.ones(starts.shape[1]), np.sqrt(fit.likely))
    return Statistic(starts[-1] + fit.estimates[-1], fit, slopes)
