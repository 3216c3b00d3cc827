"""What the members of an ensemble say of the error, and of each other."""

import math
from typing import NamedTuple

import numpy as np

from pyuq.series.autoregression import MeanVariance, variance_of_mean

_DISAGREEMENT = 0.1  # the significance at which the error is taken from the members' scatter
_CERTAIN = 0.002  # the same, to say that they differ


class Scatter(NamedTuple):
    error: MeanVariance
    certain: bool  # that the members have means of their own


def scatter(cells: np.ndarray) -> Scatter | None:
    """Of the members' means, if it is more than each one's autocorrelation explains."""
    if len(cells) == 1:
        return None
    chance = _agreement(cells.mean(axis=1), _within(cells))
    error = MeanVariance(float(np.var(cells.mean(axis=1), ddof=1)) / len(cells), len(cells) - 1)
    return Scatter(error, chance < _CERTAIN) if chance < _DISAGREEMENT else None


def _within(cells: np.ndarray) -> MeanVariance:
    """Of one member's mean. Each is fitted about its own, since offsets would pass for memory."""
    found = variance_of_mean(cells - cells.mean(axis=1, keepdims=True))
    return found._replace(value=found.value * len(cells))


def _agreement(means: np.ndarray, within: MeanVariance) -> float:
    """The chance of so much scatter, by an F test."""
    from scipy.special import fdtrc

    ratio = np.var(means, ddof=1) / within.value if within.value else math.inf
    return float(fdtrc(len(means) - 1, within.freedom, ratio))


def odd_one(cells: np.ndarray) -> tuple[int, float] | None:
    """The member whose mean lies far from the others', and the share of the time until it parts."""
    from scipy.special import stdtr

    count, means = len(cells), cells.mean(axis=1)
    if count == 1:
        return None
    odd = int(np.abs(means - means.mean()).argmax()) if count > 2 else 1
    rest = np.delete(cells, odd, axis=0)
    others, noise = rest.mean(axis=1), _within(rest if count > 2 else cells)
    if count == 2:  # One that departs midway would pass its own step off as noise.
        quieter = min(_within(cells[:1]), _within(cells[1:]))
        noise = min(noise, quieter._replace(value=3 * quieter.value))
    else:  # The others set the scale, where they scatter more than their noise explains.
        spread = MeanVariance(float(np.var(others, ddof=1)), count - 2)
        if _agreement(others, noise) < _DISAGREEMENT / 5 or (count > 8 and spread > noise):
            noise = spread
    distance, error = abs(means[odd] - others.mean()), math.sqrt(noise.value * count / (count - 1))
    if not distance > 1e-9 or (
        error and 2 * count * stdtr(noise.freedom, -distance / error) > _CERTAIN
    ):
        return None
    # The start from which a constant offset best explains its difference from the others
    difference = cells[odd] - rest.mean(axis=0)
    sums = np.cumsum(difference[::-1])
    parting = 1 - (np.argmax(sums**2 / np.arange(1, len(sums) + 1)) + 1) / len(sums)
    return odd, float(parting)
