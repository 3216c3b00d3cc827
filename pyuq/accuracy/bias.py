"""The bias of a sum over levels, with and without extrapolation, for one output."""

import math
from collections.abc import Sequence
from itertools import pairwise, starmap

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.decay import Biases, Suggestion, remaining, slowest_seen, until_falling
from pyuq.accuracy.measured import Measured, is_constant
from pyuq.accuracy.variance import Errors, power_laws
from pyuq.stats.levels import RESOLVED, Level
from pyuq.stats.rates import HEAVY_TAILS

# The prior on jumps. An order of 1/2 is approached from below.
_JUMP_ORDERS = np.array([0.375, 0.5, 0.75, 1, 1.5, 2])
_JUMP_ODDS = np.outer([2, 1], [2, 2, 1, 4, 1, 2])  # for each fade and order
_FADES = np.array([0, 0.5])  # orders at which their one-sidedness may fade, as in Euler's scheme


def extrapolation_factor(rate: float) -> float:
    """The sum of all later corrections over the last one, if they fall at this rate."""
    return 1 / (2**rate - 1)


def at_each_point(
    corrections: Sequence[Level], order: float | None, refinement: float
) -> tuple[np.ndarray, np.ndarray]:
    """The size of a field's bias and its noise, from the last two corrections with their signs.

    They are split into a term of this `order`, by default 1, and one of the next order. A norm has
    no signs, so it cannot show a slow term that a faster one is cancelling.
    """
    before, last = (one.correction for one in corrections[-2:])
    slow, refine = refinement ** (order or 1), corrections[-1].refine
    fast = slow * refinement
    earlier = -1 / ((slow - 1) * (fast - 1))
    later = -earlier * (slow + fast - 1)
    bias = later * last.mean + earlier * refine(before.mean)
    errors = later**2 * last.pointwise_error_variance
    return np.abs(bias), np.sqrt(errors + earlier**2 * refine(before.pointwise_error_variance))


class BiasTest:
    """What consecutive `levels`, two or more, say about the corrections that follow them.

    `slowest` is the least order that the error may have, and `refinement` the ratio of mesh sizes
    between levels. `cosine` is that between a field's successive corrections.
    """

    def __init__(
        self,
        levels: Sequence[Measured],
        errors: Errors,
        slowest: float,
        refinement: float = 2.0,
        cosine: float = 1.0,
    ) -> None:
        self._corrections, self._scatters = levels[1:], errors.plain_scatters[1:]
        self._slowest, self._step = slowest, math.log2(refinement)
        self._means = np.array([one.mean for one in self._corrections])
        measured = np.array(errors.likely[1:])
        # Grids that are too coarse to show the output say nothing about the later corrections.
        blind = next((k for k, one in enumerate(levels) if one.fine_variance), 0) - 1
        if blind > 0 and not self._means[:blind].any():
            measured[:blind] = self._means[blind] ** 2 + measured[blind]
        widening = 1.0
        if self._scatters[0].kurtosis > HEAVY_TAILS / 2:
            seen = sum(one.effective_samples for one in self._scatters)
            widening = max(tuning.JUMPS_TO_SEE / seen, 1) ** 2
        self._measured, self._errors = measured, widening * measured
        # A declared order above 1/2 says that no jumps fall more slowly.
        self._jumps = self._one_sided_jumps() if levels[0].is_scalar and slowest <= 0.5 else []
        self._cosine, self._is_noisy = cosine, not is_constant(levels)
        self.plain, self.slowest_rate = self._fitted(self._errors)
        # Wider errors allow for jumps that were missed. They must not hide those that were seen.
        if widening > 1 and np.any(self._means**2 > RESOLVED**2 * measured):
            narrow, rate = self._fitted(measured)
            self.plain = self.plain.at_least(narrow)
            self.slowest_rate = min(self.slowest_rate, rate)

    def _fitted(self, errors: np.ndarray) -> tuple[Biases, float]:
        """With the slowest rate that was tried. `errors` are the variances of the means."""
        noise = np.sqrt(errors) * self._is_noisy
        slowest = slowest_seen(self._means, noise, self._slowest * self._step)
        # A solver of the second order may have a small error of the first, as from its boundaries.
        lower = max(math.ceil(self._slowest) - 1, 0.5) * self._step
        priors = self._jumps, lower if lower < slowest else None
        return remaining(self._means, noise, slowest, self._step, self._cosine, *priors), slowest

    def until_falling(self, biases: Biases) -> Biases:
        """For a statistic whose corrections may peak later than the output's own."""
        if not self._corrections[0].is_scalar:
            return biases
        least = until_falling(self._means, np.sqrt(self._measured), self._slowest * self._step)
        return biases._replace(cautious=list(map(max, biases.cautious, least)))

    def _one_sided_jumps(self) -> list[Suggestion]:
        """If one sample in κ jumps to one side, the jumps have the mean √(V/κ) and the skewness √κ.

        A smooth error of the other sign can cancel that mean for several levels, but not the
        skewness. Jumps of varying size have about twice that mean.
        """
        scatters = self._scatters
        pairs = zip((one.uncontrolled for one in self._corrections), scatters, strict=True)
        seen = [
            (back, one.skewness / math.sqrt(one.kurtosis), scatter.effective_samples)
            for back, (one, scatter) in enumerate(reversed(list(pairs)))
            if one.skewness**2 >= 0 < one.kurtosis
        ]
        if not seen:
            return []
        back, sides, effective_samples = np.array(seen).T
        shapes, doubt = 2.0 ** np.outer(self._step * _FADES, back), 1 / effective_samples + 0.02
        information = np.sum(shapes**2 / doubt, axis=1)
        side = np.sum(shapes * sides / doubt, axis=1) / information
        one_sided = np.max(side**2 * information) > 3
        if not (one_sided or scatters[-1].kurtosis > HEAVY_TAILS / 2):
            return []
        sizes = [math.sqrt(one.variance / one.kurtosis) for one in scatters]
        lasts, evidence = power_laws(sizes, scatters, self._step * _JUMP_ORDERS)
        misfit = np.sum((sides - side[:, None] * shapes) ** 2 / doubt, axis=1)
        evidence = evidence - misfit[:, None] / 2
        odds = np.exp(evidence - evidence.max()) * _JUMP_ODDS
        odds *= tuning.ODDS_OF_JUMPS / odds.sum()
        # While the side is not known, the jumps may have as much of a mean as the samples allow.
        means = 2 * np.outer(np.sign(side) * np.sqrt(np.abs(side)), lasts) * one_sided
        widths = 0.4 * np.abs(means) if one_sided else 2 * np.outer(information**-0.5, lasts)
        columns = self._step * np.add.outer(_FADES, _JUMP_ORDERS), means, widths, odds
        found = starmap(Suggestion, np.reshape(columns, (4, -1)).T.tolist())
        return [one for one in found if one.rate <= self._step and one.odds > 1e-3]

    def order(self, declared: float | None) -> float | None:
        """The order to extrapolate by, if the corrections show one.

        That is the `declared` one if the last two clear corrections fall at about that order. Or it
        is a multiple of 1/2 that the last three fall at. Both allow for the corrections' noise.
        It is never 1/2 itself, which a first-order solver passes through on its coarse levels.
        """
        pairs = zip(self._corrections, self._errors.tolist(), strict=True)
        clear = [(one.mean, error) if one.is_resolved else None for one, error in pairs]
        falls = [self._fall(*one, *other) for one, other in pairwise(clear) if one and other][-2:]
        if not (falls and self._corrections[0].is_scalar):
            return None
        if declared and abs(falls[-1][0] - declared) < tuning.DECLARED_ORDER_SLACK + falls[-1][1]:
            return declared
        orders, noises = np.array(falls).T
        order = (
            round(2 * np.average(orders, weights=1 / (noises**2 + [0.04, 0.01][-len(falls) :]))) / 2
        )
        is_plain = np.all(np.abs(orders - order) <= tuning.MEASURED_ORDER_SLACK + noises)
        return order if len(falls) == 2 and order >= 1 and is_plain else None

    def _fall(
        self, mean: float, error: float, later: float, later_error: float
    ) -> tuple[float, float]:
        """The order from one correction to the next, and its standard error."""
        if (mean < 0) != (later < 0):
            return -1.0, 0.0
        noise = math.hypot(math.sqrt(error) / mean, math.sqrt(later_error) / later) / math.log(2)
        return math.log2(mean / later) / self._step, noise / self._step

    def extrapolated(self, order: float) -> Biases:
        """The bias that is left once the later corrections are added up at this `order`.

        The extrapolated sums are a sequence too, and its changes are tested as corrections are. A
        wrong order leaves a part of the leading term in the changes.
        """
        factor, means, errors = extrapolation_factor(order * self._step), self._means, self._errors
        changes = (1 + factor) * means[1:] - factor * means[:-1]
        noise = np.sqrt((1 + factor) ** 2 * errors[1:] + factor**2 * errors[:-1])
        slowest = self._step * min(self._slowest + 0.5 * (self._slowest >= order), 1)
        # The corrections may fall more slowly than the declared order says.
        if self.slowest_rate < self._slowest * self._step:
            slowest = min(slowest, self.slowest_rate)
        slowest = slowest_seen(changes, noise, slowest)
        cautious, hopeful, rate = remaining(changes, noise, slowest, self._step)
        if len(changes) <= 2:  # So few cannot show how fast the changes fall.
            last, times = abs(changes[-1]), max(extrapolation_factor(slowest), 1)
            cautious = [max(bias, times * math.hypot(last, noise[-1])) for bias in cautious]
            hopeful = [max(bias, times * (last - noise[-1])) for bias in hopeful]
        # It takes three levels to extrapolate and to test that.
        return Biases([math.inf] * 2 + cautious[1:], [math.inf] * 2 + hopeful[1:], rate)
