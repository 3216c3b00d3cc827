"""The search for a burn-in. Its constants are empirical, as those of the average are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.series.sampled_signal import (
    FEWEST_VALUES,
    Signal,
    on_even_cells,
    shared_span,
    standardised,
)

_SEARCHED_CELLS = 2**14
_BATCHES = 50  # The search for a burn-in allows for correlation over 1/50 of the record.
# At the minimum, a transient has sunk into the noise but has not ended. So more is dropped:
_DECAY_TIMES = 2  # of the transient's own,
_MARGINS = (0.25, 1.0)  # within these shares of the minimum.
_EVIDENT = 4  # the height of a transient, over the noise, from which its decay time is judged


def burn_in_curves(signals: Sequence[Signal]) -> tuple[np.ndarray, np.ndarray]:
    """Burn-ins up to half the record, and two estimates of the mean's variance after each.

    Both are of the ensemble's mean signal. Row 0 is its variance over the number of values left,
    which finds a sharp start. Row 1 is the same for its moving average, which allows for
    correlation, and finds a slow drift that is smaller than the noise.
    """
    values, step, unit = _mean_signal(signals)
    curves = _curves(values)
    return step * np.arange(curves.shape[1]), curves * unit * unit


def _mean_signal(signals: Sequence[Signal]) -> tuple[np.ndarray, float, float]:
    """The ensemble's, standardised, on even cells; their length; and the values' unit."""
    signals, _, unit = standardised([signal.condensed() for signal in signals])
    values = on_even_cells(signals, _SEARCHED_CELLS).mean(axis=0)
    return values, float(np.mean([signal.duration for signal in signals])) / len(values), unit


def _tail_sums(terms: np.ndarray) -> np.ndarray:
    return np.cumsum(terms[::-1])[::-1]


def _moving_average(values: np.ndarray, width: int) -> np.ndarray:
    sums = np.append(_tail_sums(values), 0)
    return (sums[:-width] - sums[width:]) / width


def _batch(values: np.ndarray) -> int:
    return max(len(values) // _BATCHES, 1)


def _curves(values: np.ndarray) -> np.ndarray:
    candidates = np.arange(min(len(values) // 2, len(values) - FEWEST_VALUES) + 1)

    def curve(width: int) -> np.ndarray:
        moving = _moving_average(values, width)
        count = len(moving) - candidates
        mean, square = (_tail_sums(moving**power)[candidates] / count for power in (1, 2))
        return np.maximum(square - mean**2, 0) * width / count

    return np.array([curve(1), curve(_batch(values))])


def _margin(values: np.ndarray, minimum: int) -> float | None:
    """A transient that falls from its height to the noise has had log(height/noise) decay times."""
    moving = _moving_average(values, _batch(values))
    height, noise = abs(moving[0] - moving[minimum:].mean()), moving[minimum:].std()
    if not height > _EVIDENT * noise:
        return None
    decays = math.log(height) - math.log(noise) if noise else math.inf
    return float(np.clip(_DECAY_TIMES / decays, *_MARGINS))


class Search(NamedTuple):
    """Burn-ins, as lengths of time."""

    sharp: float  # the minimum of the curve for independent values
    best: float  # a margin past the later of the two curves' minima
    limit: float
    evident: bool  # whether a transient stands out


def search(signals: Sequence[Signal]) -> Search:
    values, step, _ = _mean_signal(signals)
    curves = _curves(values)
    sharp, minimum = curves[0].argmin(), int(curves.argmin(axis=1).max())
    margin = _margin(values, minimum)
    best = (1 + (margin or _MARGINS[0])) * step * minimum
    return Search(step * float(sharp), best, step * (curves.shape[1] - 1), margin is not None)


def at_a_value(signals: Sequence[Signal], burn_in: float) -> float:
    """The burn-in, moved on to a time of the first member, or back to leave enough values."""
    if burn_in == 0:
        return 0.0
    first, last = shared_span(signals)
    start = signals[0].between(first + burn_in, math.inf).times[0]
    latest = min(signal.between(first, last).times[-FEWEST_VALUES] for signal in signals)
    return max(float(min(start, latest) - first), 0.0)
