"""The bias that is left beyond each level, from all that the levels' moments say of it.

docs/methods.md gives the reasons for each step, and the calibration study judges the result.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, starmap

import numpy as np

from pyuq.stats.caution import Errors, power_laws
from pyuq.stats.levels import Level, alignment
from pyuq.stats.rates import HEAVY_TAILS
from pyuq.stats.tails import Term, tail_sum

# The prior on jumps, which was fitted. An order of 1/2 is approached from below.
_JUMP_ORDERS = np.array([0.375, 0.5, 0.75, 1, 1.5, 2])
_JUMP_ODDS = np.outer([2, 1], [2, 2, 1, 4, 1, 2])  # for each fade and order
_FADES = (0, 0.5)  # of the share that goes to one side: it may last, or fade as in Euler's scheme
_TRUST = 100  # the odds that the means follow the jumps, where those are lopsided
_BORNE_OUT = 0.5  # by which the last clear fall may differ from a declared order
FEWEST_TO_EXTRAPOLATE = 4  # corrections. Over three, a drifting rate can look settled.
_NEXT_ORDER = 0.5  # above it, at least, of the error that extrapolation leaves


def _jumps(levels: Sequence[Level], errors: Errors) -> list[Term]:
    """If one sample in κ is a jump to one side, those have the mean √(V/κ), and the skewness √κ.

    A smooth error of the other sign can cancel that mean for several levels, but not the skewness.
    Jumps of varying size have about twice that mean.
    """
    scatters = errors.scatters[1:]
    seen = [
        (back, one.correction.skewness / math.sqrt(one.kurtosis), scatter.carriers)
        for back, (one, scatter) in enumerate(zip(levels[:0:-1], scatters[::-1], strict=True))
        if one.correction.skewness**2 >= 0 < one.kurtosis
    ]
    if not seen:
        return []
    back, sides, carriers = np.array(seen).T
    shapes, doubt = 2.0 ** np.outer(_FADES, back), 1 / carriers + 0.02
    information = np.sum(shapes**2 / doubt, axis=1)
    side = np.sum(shapes * sides / doubt, axis=1) / information
    lopsided = np.max(side**2 * information) > 3
    if not (lopsided or scatters[-1].kurtosis > HEAVY_TAILS / 2):
        return []
    sizes = [math.sqrt(one.variance / one.kurtosis) for one in scatters]
    lasts, evidence = power_laws(sizes, scatters, _JUMP_ORDERS)
    evidence = evidence - np.sum((sides - side[:, None] * shapes) ** 2 / doubt, axis=1)[:, None] / 2
    odds = np.exp(evidence - evidence.max()) * _JUMP_ODDS
    # Where the side is not yet known, the jumps may still have as much of a mean as that allows.
    means = 2 * np.outer(np.sign(side) * np.sqrt(np.abs(side)), lasts) * lopsided
    widths = 0.4 * np.abs(means) if lopsided else 2 * np.outer(information**-0.5, lasts)
    columns = np.add.outer(_FADES, _JUMP_ORDERS), means, widths, _TRUST * odds / odds.sum()
    terms = starmap(Term, np.reshape(columns, (4, -1)).T)
    return [term for term in terms if term.order <= 1 and term.odds > 1e-3]


def _root_mean_square_rate(levels: Sequence[Level], errors: Errors) -> float:
    """|E Y| ≤ √E Y², and the right side is measured far better than the left."""
    pairs = zip(levels[1:], errors.scatters[1:], strict=True)
    squares = [one.correction.size**2 + scatter.variance for one, scatter in pairs][-3:]
    if len(squares) < 2 or not squares[0] > 0 < squares[-1]:
        return 0.0
    return math.log(squares[0] / squares[-1], 4) / (len(squares) - 1)


def latest_cosine(alignments: Iterable[float]) -> float:
    """The larger of the last two that are known. With none, corrections are taken to add up."""
    return max([value for value in alignments if not math.isnan(value)][-2:], default=1.0)


def _cosine(levels: Sequence[Level]) -> float:
    return latest_cosine(starmap(alignment, pairwise(levels)))


def is_constant(levels: Sequence[Level]) -> bool:
    """Whether the output has been one constant, as on grids too coarse to show it."""
    return all(level.fine.variance == 0 for level in levels) and all(
        level.correction.size == 0 for level in levels[1:]
    )


def _last_bias(levels: Sequence[Level], errors: Errors, slowest: float) -> float:
    """A declared order above 1/2 says that no jumps are slower."""
    scalar = levels[0].correction.weights.size == 1
    jumps = _jumps(levels, errors) if scalar and slowest <= 0.5 else []
    means = [level.correction.scalar_mean for level in levels[1:]]
    likely = _root_mean_square_rate(levels, errors) - 0.25
    return tail_sum(means, np.sqrt(errors.likely[1:]), slowest, _cosine(levels), jumps, likely)


def _level_biases(levels: Sequence[Level], slowest: float) -> list[float]:
    """The last level's, plus the sizes of the corrections in between."""
    if is_constant(levels):
        return [0.0] * len(levels)
    errors, cosine = Errors(levels), _cosine(levels)
    biases = [_last_bias(levels, errors, slowest)]
    for level, error in zip(levels[:0:-1], errors.likely[:0:-1], strict=True):
        bias, size = biases[0], math.sqrt(level.correction.size**2 + error)
        biases.insert(0, math.sqrt(bias**2 + size**2 + 2 * cosine * bias * size))
    return biases


def output_biases(levels: Sequence[Level], slowest: float) -> np.ndarray:
    """Shape (levels, outputs): each named output has its own, and a field one for its norm.

    `levels` are consecutive. It is NaN if they cannot tell.
    """
    outputs = list(zip(*(level.outputs for level in levels), strict=True)) or [()]
    if len(levels) < 2 or is_constant(levels):
        return np.full((len(levels), len(outputs)), math.nan)
    return np.transpose([_level_biases(one, slowest) for one in outputs])


def reach_of(order: float) -> float:
    """The sum of all later corrections over the last one, if they fall at this order."""
    return 1 / (2**order - 1)


def _extrapolated_bias(levels: Sequence[Level], order: float) -> float:
    clear = [
        one.correction.scalar_mean / next_.correction.scalar_mean
        for one, next_ in pairwise(levels[1:])
        if one.correction.is_resolved and next_.correction.is_resolved
    ]
    if not (clear and 2**-_BORNE_OUT < clear[-1] / 2**order < 2**_BORNE_OUT):
        return math.inf
    means = np.array([level.correction.scalar_mean for level in levels[1:]])
    errors, reach = Errors(levels).likely[1:], reach_of(order)
    changes = (1 + reach) * means[1:] - reach * means[:-1]
    noise = np.sqrt((1 + reach) ** 2 * errors[1:] + reach**2 * errors[:-1])
    return tail_sum(changes, noise, order + _NEXT_ORDER)


def extrapolated_biases(levels: Sequence[Level], order: float) -> np.ndarray:
    """For each output: what is left once the later corrections are added by their `order`.

    Those sums are a sequence too, and its changes are tested as corrections are. It is infinite for
    a field, and unless the corrections bear the order out.
    """
    outputs = list(zip(*(level.outputs for level in levels), strict=True))
    if len(levels) <= FEWEST_TO_EXTRAPOLATE or outputs[0][0].fine.weights.size > 1:
        return np.array([math.inf])
    return np.array([_extrapolated_bias(one, order) for one in outputs])


def combined(biases: np.ndarray, levels: Sequence[Level]) -> np.ndarray:
    """For each level: the norm over the outputs, or the worst if each has its own tolerance."""
    if levels and levels[0].tolerances is not None:
        return biases.max(axis=1)
    return np.array([math.hypot(*row) for row in biases])


def remaining_bias(levels: Sequence[Level], slowest: float) -> float:
    """That of the last of `levels`, in the output's norm."""
    return float(combined(output_biases(levels, slowest), levels)[-1]) if levels else math.nan


def levels_to(levels: Sequence[Level], bias: float) -> int:
    """The further levels that would bring the bias to `bias`, on a hopeful view. From 1 to 4."""
    before, last = (level.correction for level in [levels[0], *levels][-2:])
    if len(levels) < 3 or not (before.is_resolved and last.is_resolved and bias > 0):
        return 1
    rate = min(max(math.log2(before.size / last.size), 1), 2)
    return min(max(math.ceil(math.log2(last.size / (2**rate - 1) / bias) / rate), 1), 4)
