"""The search for a burn-in. Its constants are empirical, as those of the average are."""

import math
from collections.abc import Sequence

import numpy as np

from pyuq.series.sampled_signal import (
    FEWEST_VALUES,
    Signal,
    on_even_cells,
    shared_span,
    standardised,
)

_SEARCHED_CELLS = 2**16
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
    signals, _, unit = standardised(signals)
    values = on_even_cells(signals, _SEARCHED_CELLS).mean(axis=0)
    return values, float(np.mean([np.ptp(signal.edges) for signal in signals])) / len(values), unit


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


def _margin(values: np.ndarray, minimum: int) -> float:
    """A transient that falls from its height to the noise has had log(height/noise) decay times."""
    moving = _moving_average(values, _batch(values))
    height, noise = abs(moving[0] - moving[minimum:].mean()), moving[minimum:].std()
    if not height > _EVIDENT * noise > 0:
        return _MARGINS[0]
    return float(np.clip(_DECAY_TIMES / (math.log(height) - math.log(noise)), *_MARGINS))


def best_burn_in(signals: Sequence[Signal]) -> tuple[float, bool]:
    """A margin past the later of the two curves' minima, and whether the search's end cut it."""
    values, step, _ = _mean_signal(signals)
    curves = _curves(values)
    minimum, limit = int(curves.argmin(axis=1).max()), step * (curves.shape[1] - 1)
    best = (1 + _margin(values, minimum)) * step * minimum
    if best == 0:
        return 0.0, False
    first, last = shared_span(signals)
    start = signals[0].between(first + min(best, limit), math.inf).times[0]
    latest = min(signal.between(first, last).times[-FEWEST_VALUES] for signal in signals)
    return max(float(min(start, latest) - first), 0.0), bool(best >= limit)
