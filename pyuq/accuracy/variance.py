"""The variance of each term of a sum, with an allowance for what its samples may have missed.

About one sample in every `kurtosis` decides a variance, so its effective sample size is N divided
by the kurtosis. While that is small, the measured variance is most often too low.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured

_RATES = np.arange(0, 8.25, 0.25)  # at which a variance may fall, in powers of two for each level
Factors = tuple[float, float]  # on a term's fine and coarse output


class Scatter(NamedTuple):
    variance: float
    kurtosis: float
    effective_samples: float

    @classmethod
    def of(cls, samples: int, variance: float, kurtosis: float) -> "Scatter":
        kurtosis = kurtosis if 0 < kurtosis < math.inf else 3.0
        return cls(variance, kurtosis, samples / kurtosis)

    @property
    def jump(self) -> float:
        """The squared size of the samples that decide the variance."""
        return self.variance * self.kurtosis


def power_laws(
    values: Sequence[float], scatters: Sequence[Scatter], rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each rate at which `values` may fall: the last value by that law, and its log-likelihood.

    A value is known as well as its effective sample size allows, and counts less the further back
    it is.
    """
    known = [
        (back, math.log2(value), 1 / (2 / scatter.effective_samples + 0.02 * 2**back))
        for back, (value, scatter) in enumerate(zip(values[::-1], scatters[::-1], strict=True))
        if value > 0
    ]
    total = sum(weight for *_, weight in known)
    middle = sum(back * weight for back, _, weight in known) / total
    height = sum(logarithm * weight for _, logarithm, weight in known) / total
    xx = xy = yy = 0.0
    for back, logarithm, weight in known:
        x, y = back - middle, logarithm - height
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    return 2 ** (height - middle * rates), rates * (xy - xx / 2 * rates) - yy / 2


def _next(
    values: Sequence[float], scatters: Sequence[Scatter], rates: np.ndarray, reluctance: float = 1
) -> float:
    """The value on the next level. A rate has the prior odds exp(−`reluctance` × rate)."""
    lasts, evidence = power_laws(values, scatters, rates)
    odds = np.exp(evidence - evidence.max() - reluctance * rates)
    return float((odds * lasts / 2**rates).sum() / odds.sum())


@lru_cache(maxsize=256)
def trend(below: tuple[Scatter, ...], of_outputs: bool = False) -> tuple[float, float]:
    """The variance and the kurtosis of the correction that follows those `below`.

    Unlike a correction's, the variance of an output seldom falls from level to level.
    """
    reluctance = tuning.OUTPUT_RELUCTANCE if of_outputs else 1
    kurtosis = 1 / _next([1 / one.kurtosis for one in below], below, _RATES[:5], reluctance)
    return _next([one.variance for one in below], below, _RATES, reluctance), kurtosis


def _largest_jump(levels: Sequence[Measured]) -> float:
    return max(
        Scatter.of(one.samples, *pair).jump
        for one in levels
        for pair in ((one.fine_variance, one.fine_kurtosis), (one.variance, one.kurtosis))
    )


def _likely(level: Measured, below: Sequence[Scatter], jump: float, of_outputs: bool) -> Scatter:
    """The level's scatter, raised towards the trend of those `below`.

    With no variation and no trend, it may have missed a few samples of squared size `jump`.
    """
    samples, prior = level.samples, tuning.TREND_SAMPLES
    own = Scatter.of(samples, level.variance, level.kurtosis)
    if below and below[-1].variance > 0:
        expected, kurtosis = trend(tuple(below), of_outputs)
        expected = min(expected, level.fall * below[-1].variance)
        share = prior * kurtosis / (prior * kurtosis + samples)
        variance = own.variance + share * max(expected - own.variance, 0)
        few = samples < tuning.TRUSTED_SAMPLES * kurtosis or own.variance == 0
        return Scatter.of(samples, variance, max(own.kurtosis, kurtosis * few))
    is_shift = not of_outputs and level.mean  # of every sample by the same amount
    return (
        own if own.variance or is_shift else Scatter(prior * jump / samples, samples / prior, prior)
    )


def _in_turn(levels: Sequence[Measured], jump: float, of_outputs: bool = False) -> list[Scatter]:
    """Grids that are too coarse to show any variation set no trend for the finer ones."""
    first = next((k for k, one in enumerate(levels) if one.fine_variance or one.variance), 0)
    scatters: list[Scatter] = []
    for level in levels:
        scatters.append(_likely(level, scatters[first:], jump, of_outputs))
    return scatters


def _with_shared(scatters: Sequence[Scatter]) -> list[float]:
    """Effective sample sizes, each with a share of the one before, whose trend it follows."""
    sizes = (one.effective_samples for one in scatters)
    return list(accumulate(sizes, lambda below, own: own + tuning.SHARED_SAMPLES * below))


def _missed_by_replicates(level: Measured, scatter: Scatter, at_random: float) -> float:
    """What the spread of Sobol replicates may miss. `at_random` is what random points would."""
    # Sobol points give a rare value, or one of two, nearly the same count in every replicate. The
    # replicates then agree by chance, and one more sample would go from one value to the other.
    if level.error == 0 or scatter.kurtosis < 1.1 * (1 + level.skewness**2):
        return max(at_random, 2 * (scatter.jump + 3 * level.variance) / level.samples**2)
    rare = 2 * scatter.jump / level.samples**2
    if scatter.effective_samples < tuning.TRUSTED_SAMPLES:
        rare = max(at_random, rare)
    elif scatter.kurtosis <= tuning.LONG_TAIL:
        return 0.0
    elif not level.is_scalar:  # A field's cells have their own extremes, which average out.
        return min(rare, 3 * level.error)
    # A replicate's error is then that of its one most extreme point, however many points it has.
    return rare + 2 * level.error * (scatter.kurtosis > tuning.LONG_TAIL)


def _unseen(jump: float, samples: int) -> float:
    """The squared error from a region that no sample has met, where a fit is out by √`jump`.

    N samples miss a region of probability p with the chance exp(-N p). The mean squared error is
    then p² × jump × exp(-N p), which is largest at p = 2 / N.
    """
    return 4 * jump / (math.e * samples) ** 2


def _shortage(effective_samples: float) -> float:
    return max(tuning.TRUSTED_SAMPLES / effective_samples, 1) ** 2


class Errors:
    """The variance of each term's mean in a sum over `levels`, for one output.

    `others` is the run's whole telescoping sum, if this one leaves out coarse levels.
    `least_jump` is a squared size that a missed sample is known to be able to have, such as 1 for a
    probability.

    Attributes
    ----------
    missed
        What the samples may have missed, for each term.
    likely
        The measured variance of each term's mean, plus `missed`.
    scatters, plain_scatters
        Each term's likely spread, and that without its control variate.
    savings
        The factor by which each term's control variate reduces what its samples show of its error.
    effective_samples
        Of the whole sum's variance, by Satterthwaite's formula.
    """

    def __init__(
        self,
        levels: Sequence[Measured],
        factors: Sequence[Factors] = (),
        others: Sequence[Measured] = (),
        least_jump: float = 0.0,
    ) -> None:
        self._levels, self._factors = levels, factors or [(1.0, 1.0)] * len(levels)
        plain, others = ([one.uncontrolled for one in own] for own in (levels, others))
        every = [*plain, *others]
        unvaried = not all(one.variance and one.fine_variance for one in every)
        jump = max(_largest_jump(every), least_jump) if unvaried else 0.0
        coarser = [one.alone() for one in others if one.level < levels[0].level]
        outputs = _in_turn([*coarser, plain[0]], jump, of_outputs=True)
        self._skipped = skipped = len(coarser)
        corrections = _in_turn([*others[1 : skipped + 1], *plain[1:]], jump)
        self.scatters = self.plain_scatters = [outputs[-1], *corrections[skipped:]]
        counts = [_with_shared(outputs)[-1], *_with_shared(corrections)[skipped:]]
        # Corrections that have never varied have a bound for their variance, which needs no margin.
        if not (skipped or any(one.variance for one in plain[1:])):
            counts[1:] = [math.inf] * len(counts[1:])
        self.missed, self.likely, spreads = [], [], []
        for index, (one, scatter) in enumerate(zip(plain, self.scatters, strict=True)):
            fine, coarse = self._factors[index]
            measured = fine * fine * one.error
            if fine != coarse:  # Only random samples are weighted so.
                measured = one.weighted_variance(fine, coarse) / one.samples
            self.missed.append(coarse * coarse * self._missed(index, one))
            self.likely.append(measured + self.missed[-1])
            raised = coarse * coarse * (scatter.variance - one.variance)
            spreads.append((one.weighted_variance(fine, coarse) + raised) / one.samples)
        self._noisy, self.savings = list(self.likely), [1.0] * len(levels)
        if any(one.before for one in levels):
            self._allow_for_surrogates(spreads, counts)
        total = sum(spreads)
        shares = [spread / total for spread in spreads] if total else []
        doubt = sum(share * share / count for share, count in zip(shares, counts, strict=False))
        self.effective_samples = 1 / doubt if doubt else math.inf

    def _missed(self, index: int, level: Measured) -> float:
        scatter = self.plain_scatters[index]
        missed = (scatter.variance - level.variance) / level.samples
        if index == 1 and not self._skipped:  # No trend predicts the first correction.
            missed += tuning.MISSED_JUMPS * self._levels[0].fine_variance / level.samples**2
        if level.replicates == 1 or level.variance == 0:
            return missed
        # Sobol points are no worse than random ones, however their replicates may mislead.
        at_worst = max(level.variance / level.samples - level.error, 0) + missed
        return min(at_worst, _missed_by_replicates(level, scatter, missed))

    def _unseen(self, index: int) -> float:
        """Corrections that are alike would be wrong in the same place, so their samples add up."""
        level, plain = self._levels[index], self.plain_scatters[index]
        jump = tuning.UNSEEN_JUMP**2 * plain.variance * max(plain.kurtosis / 4, 1)
        if index == 1 and not self._skipped:
            jump += tuning.UNSEEN_BETWEEN_LEVELS**2 * self._levels[0].fine_variance
        alike = takewhile(lambda k: self._levels[k].fall < math.inf, range(index, 0, -1))
        samples = level.samples + sum(self._levels[k - 1].samples for k in alike if k > 1)
        return _unseen(max(jump, level.jump), samples)

    def _allow_for_surrogates(self, spreads: list[float], counts: list[float]) -> None:
        """Replace the errors of the terms that have a control variate.

        Residuals often have long tails, so each such term gets its own margin for a small effective
        sample size. What no sample has seen is added, up to the error that the term had without it.
        """
        levels, self.scatters = self._levels, list(self.plain_scatters)
        left = [*_in_turn(levels[:1], 0.0), *_in_turn(levels[1:], 0.0)]
        sizes = [left[0].effective_samples, *_with_shared(left[1:])]
        for index, one in ((k, one) for k, one in enumerate(levels) if one.before):
            factor, self.scatters[index] = self._factors[index][0] ** 2, left[index]
            raised = (left[index].variance - one.variance) / one.samples
            raised *= sizes[index] < tuning.TRUSTED_SAMPLES or one.samples == one.replicates
            spread = max(one.error, one.variance / one.samples / 2)
            shown = factor * (one.error + raised + one.bound)
            added = factor * (tuning.RESIDUAL_DOUBT / sizes[index] * spread + self._unseen(index))
            is_long = one.uncontrolled.tail > tuning.LONG_TAIL
            shortage = _shortage(counts[index]) if is_long or not index else 1
            # A polynomial cannot follow a long tail, so until the samples have shown that tail,
            # the term is doubted as it would be without one.
            added += is_long * self.likely[index] * (shortage - 1)
            before = self.likely[index] * shortage
            before = before if one.uncontrolled.is_estimate else math.inf
            self.savings[index] = self.likely[index] / shown if shown else math.inf
            self.likely[index] = max(min(shown + added, before), shown)
            self.missed[index] = self.likely[index] - factor * one.error
            self._noisy[index], counts[index] = factor * one.error, math.inf
        # The other terms are doubted about as much as in a run without surrogates.
        rest = sum(x for x, one in zip(spreads, levels, strict=True) if not one.before)
        for index in (k for k, one in enumerate(levels) if one.before):
            spreads[index] = max(min(spreads[index], 2 * rest), self.likely[index])

    def shortage(self, growth: float = 1.0) -> float:
        """The factor for too small an effective sample size, with `growth` times the samples."""
        return _shortage(self.effective_samples * growth)

    def margin(self, growth: float = 1.0) -> float:
        """The factor on `likely` for a run that stops as soon as its error looks small.

        Such a run picks the times when chance made the error small. So this is one standard
        deviation of the measured variance, times the `shortage`.
        """
        doubt, total = 1 / (self.effective_samples * growth), sum(self.likely)
        if total and any(one.samples > one.replicates > 1 for one in self._levels):
            pairs = zip(self._noisy, self._levels, strict=True)
            doubt = sum(2 * (error / total) ** 2 / (one.replicates - 1) for error, one in pairs)
        return (1 + math.sqrt(doubt)) * self.shortage(growth)

    def planned_margin(self, target: float) -> float:
        """The factor on `likely` to plan with, so that `likely` × `margin` ends under `target`.

        The margin falls as samples are added, so this looks for the least growth that is enough.
        """
        total, growth = sum(self.likely), 1.0
        if total > 1.5 * target:  # It is too far off to tell, and falling short costs little.
            return self.margin(math.inf)
        while total * self.margin(growth) > target * growth and growth < 1e3:
            growth *= 1.25
        return self.margin() if growth == 1 else max(self.margin(growth), target * growth / total)
