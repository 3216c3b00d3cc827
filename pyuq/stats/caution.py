"""How far the levels' measured variances can be trusted, and error variances that allow for that.

A variance is carried by about one sample in every `kurtosis`. Few such *carriers* measure it badly,
and most often too low. docs/methods.md gives the rules, and the calibration study judges them.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pyuq.stats.levels import Level
from pyuq.stats.rates import HEAVY_TAILS

# These three were fitted.
ENOUGH = 32  # carriers, from which on a variance is believed
_PREDICTED = 4  # carriers that a prediction from the levels below is worth
_SHARED = 0.75  # of a correction's carriers, that count for the next one too
_LONG_TAIL = 9  # the exponential law's kurtosis
_RATES = np.arange(0, 6.25, 0.25)  # at which a variance may fall


def replicate_caution(replicates: int) -> float:
    """One standard deviation above a variance that is estimated from so many replicates."""
    return 1 + math.sqrt(2 / (replicates - 1))


class Scatter(NamedTuple):
    variance: float
    kurtosis: float
    carriers: float

    @classmethod
    def of(cls, level: Level, variance: float, kurtosis: float) -> "Scatter":
        kurtosis = kurtosis if kurtosis > 0 else 3.0
        return cls(variance, kurtosis, level.samples / kurtosis)

    @property
    def jump(self) -> float:
        """The squared size of a carrier."""
        return self.variance * self.kurtosis


def power_laws(
    values: Sequence[float], scatters: Sequence[Scatter], rates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each rate at which `values` may fall: the last by that law, and its log-likelihood.

    A value is known as well as its level has carriers, and strays more the further back it is.
    """
    known = [
        (back, math.log2(value), 1 / (2 / scatter.carriers + 0.02 * 2**back))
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


def _next(values: Sequence[float], scatters: Sequence[Scatter], rates: np.ndarray) -> float:
    """The value on the next level. Slow rates are the likelier beforehand."""
    lasts, evidence = power_laws(values, scatters, rates)
    odds = np.exp(evidence - evidence.max() - rates)
    return float((odds * lasts / 2**rates).sum() / odds.sum())


@lru_cache(maxsize=256)
def _trend(below: tuple[Scatter, ...]) -> tuple[float, float]:
    kurtosis = 1 / _next([1 / one.kurtosis for one in below], below, _RATES[:5])
    return _next([one.variance for one in below], below, _RATES), kurtosis


def _predicted(level: Level, below: Sequence[Scatter], others: Sequence[Level]) -> Sequence[float]:
    """A correction's variance and kurtosis from those below, or an output's from `others`."""
    if below and below[-1].variance > 0:
        return _trend(tuple(below))
    best = max(others, key=lambda one: one.samples, default=level)
    if best.samples > level.samples and best.fine_kurtosis > 0:
        return best.fine.variance, best.fine_kurtosis
    return ()


def _likely_scatters(levels: Sequence[Level], others: Sequence[Level]) -> list[Scatter]:
    """Each correction's, raised towards what those below it predict.

    Where none predicts and nothing has varied, carriers are as large as any that were seen.
    """
    scatters: list[Scatter] = []
    for level in levels:
        own, below = (
            Scatter.of(level, level.correction.variance, level.kurtosis),
            scatters[1:],
        )  # Level 0 is no correction.
        if predicted := _predicted(level, below, others):
            expected, kurtosis = predicted
            share = _PREDICTED * kurtosis / (_PREDICTED * kurtosis + level.samples)
            variance = own.variance + share * max(expected - own.variance, 0)
            thin = level.samples < ENOUGH * kurtosis or own.variance == 0
            own = Scatter.of(level, variance, max(own.kurtosis, kurtosis * thin))
        elif own.variance == 0:
            jump = max(
                Scatter.of(one, *pair).jump
                for one in (*levels, *others)
                for pair in (
                    (one.fine.variance, one.fine_kurtosis),
                    (one.correction.variance, one.kurtosis),
                )
            )
            own = Scatter(_PREDICTED * jump / level.samples, level.samples / _PREDICTED, _PREDICTED)
        scatters.append(own)
    return scatters


def _unseen_in_nets(level: Level, scatter: Scatter, predicted: float) -> float:
    """What the spread of Sobol replicates may miss. `predicted` is what random points would."""
    own, samples = level.correction, level.samples
    # A net gives a rare value, or one of two, nearly the same count in every replicate. They then
    # agree by chance, and an unseen sample would go from one value to the other.
    if own.error_variance == 0 or scatter.kurtosis < 1.1 * (1 + own.skewness**2):
        return max(predicted, 2 * (scatter.jump + 3 * own.variance) / samples**2)
    rare = 2 * scatter.jump / samples**2
    if scatter.carriers < ENOUGH:
        rare = max(predicted, rare)
    elif scatter.kurtosis <= _LONG_TAIL:
        return 0.0
    elif own.weights.size > 1:  # A field's cells have their own extremes, which average out.
        return min(rare, 3 * own.error_variance)
    # A replicate's error is then that of its one most extreme point, however many it has.
    return rare + 2 * own.error_variance * (scatter.kurtosis > _LONG_TAIL)


class Errors:
    """The variance of each term's mean. `others` are levels of the run that are not in the sum.

    `likely` has what the samples may have missed. A run that stops when its error looks small picks
    the times that chance made it so, and `cautious` allows for that too.
    """

    def __init__(self, levels: Sequence[Level], others: Sequence[Level] = ()) -> None:
        self._levels, self._others = levels, others
        self.scatters = _likely_scatters(levels, others)
        squares = np.array([level.factor**2 for level in levels])
        self._unseen = squares * [self._unseen_on(index) for index in range(len(levels))]
        self.likely = self._unseen + [level.term.error_variance for level in levels]
        variances, _, counts = np.array(self.scatters).T
        raised = variances - [level.correction.variance for level in levels]
        self.variances = variances = squares * raised + [level.term.variance for level in levels]
        for index in range(2, len(levels)):
            counts[index] += _SHARED * counts[index - 1]
        shares = variances / [level.samples for level in levels]
        # Those of the whole sum, by Satterthwaite's formula
        self.carriers = (
            1 / np.sum((shares / shares.sum()) ** 2 / counts) if shares.any() else math.inf
        )

    def _unseen_on(self, index: int) -> float:
        level, scatter = self._levels[index], self.scatters[index]
        own, samples = level.correction, level.samples
        unseen = (scatter.variance - own.variance) / samples
        if index == 1:  # One sample may have been missed that is as large as the output's spread.
            unseen += self._levels[0].fine.variance / samples**2
        if level.replicates == 1 or own.variance == 0:
            return unseen
        # A net is no worse than random points, however its replicates may mislead.
        return min(
            max(own.variance / samples - own.error_variance, 0) + unseen,
            _unseen_in_nets(level, scatter, unseen),
        )

    def shortage(self, growth: float = 1.0) -> float:
        """The factor for too few carriers, once there are `growth` times the samples."""
        return max(ENOUGH / (self.carriers * growth), 1) ** 2

    def cautious(self, target: float = math.inf) -> np.ndarray:
        """One standard deviation high, and far higher while carriers are few.

        That passes as samples are added, so with a `target` these are what to plan for. Where each
        output has its own tolerance, they are no less than those of the worst output.
        """
        return max((one._cautious(target) for one in (self, *self._apart)), key=np.sum)

    @cached_property
    def _apart(self) -> list["Errors"]:
        if not self._levels[0].named or self._levels[0].tolerances is None:
            return []
        others = [one for one in self._others if one.tolerances is not None]
        return output_errors(self._levels, others)

    def _cautious(self, target: float) -> np.ndarray:
        if self.likely.sum() > 1.5 * target:  # Too far off to tell, and it is cheap to fall short.
            return self.likely
        replicates, growth = self._levels[0].replicates, 1.0
        while True:
            doubt = 1 + (self.carriers * growth) ** -0.5
            doubt = replicate_caution(replicates) if replicates > 1 else doubt
            errors = self.likely * doubt * self.shortage(growth)
            if not errors.sum() > target * growth or growth > 1e3:
                return errors if growth == 1 else errors * max(target * growth / errors.sum(), 1)
            growth *= 1.25

    def hidden(self) -> float:
        """What a stated error must add to the plain one, where that is no guide."""
        lumpy = [
            level.replicates > 1 or level.correction.variance == 0 or scatter.kurtosis > HEAVY_TAILS
            for level, scatter in zip(self._levels, self.scatters, strict=True)
        ]
        return float(self._unseen[lumpy].sum() + (self.shortage() - 1) * self.likely.sum())


def output_errors(levels: Sequence[Level], others: Sequence[Level]) -> list[Errors]:
    """One for each named output, or else just one."""
    return [
        Errors([one.outputs[index] for one in levels], [one.outputs[index] for one in others])
        for index in range(len(levels[0].outputs))
    ]
