"""Where a solver has failed: its signal blows up, or sticks at one value."""

from typing import NamedTuple

import numpy as np

from pyuq.series.sampled_signal import FEWEST_VALUES

_PEAK = 10  # earlier ranges from the earlier middle, for one value
_SUSTAINED = 3  # the same, for most of the last values
_QUICKER = 4
_STILL = 1e-6  # of a usual change
_SHORTEST = 10  # values of a frozen stretch
_LEAST_SHARE = 0.01  # of the record
_OUTSTANDING = 5  # times the fourth longest stretch
_DYING = 4  # the fall in the swings that shows a signal to be coming to rest
_SAMPLED = 4096


class Excursion(NamedTuple):
    """Indices of the first value that is out of range, and of the furthest."""

    onset: int
    peak: int
    returns: bool


def blow_up(values: np.ndarray) -> Excursion | None:
    """A departure from the range that the signal had kept to. A start-up is none."""
    count = len(values)
    if count < 4 * FEWEST_VALUES:
        return None
    ending = values[-max(count // 32, FEWEST_VALUES // 2) :]
    ending = ending[:: len(ending) // _SAMPLED + 1]
    for start, stop in ((count // 2, count), (max(count // 16, 4 * FEWEST_VALUES), count // 2)):
        if start >= stop:
            continue
        low, high = start + values[start:stop].argmin(), start + values[start:stop].argmax()
        peak = int(max(low, high, key=lambda index: abs(values[index] - values[start - 1])))
        middle, spread = _band(values, peak)
        reach = abs(values[peak] - middle)
        if not reach > _SUSTAINED * spread > 0:
            continue
        lasting = np.median(np.abs(ending - middle))
        if stop == count:
            found = reach > _PEAK * spread or lasting > _SUSTAINED * spread
        else:  # The first half is the start-up's, unless the signal was already as it ends.
            final = np.ptp(values[-count // 4 :])
            found = lasting < spread and final < 4 * spread and reach > _PEAK * max(spread, final)
        # A signal may wander off at its usual pace, and that is a drift.
        if found and (reach > _PEAK**2 * spread or _quickens(values, peak)):
            onset = _onset(values, peak)
            if stop < count or _still_grows(values, onset):
                return Excursion(onset, peak, bool(np.abs(ending - middle).max() < 2 * spread))
    return None


def _quickens(values: np.ndarray, peak: int) -> bool:
    """Whether its changes before the peak are far larger than earlier, over a step or over many."""
    index = max(peak, 4 * FEWEST_VALUES)
    earlier, late = values[index // 4 : index // 2], values[max(peak - index // 4, 0) : peak + 1]
    for lag in (1, index // 64 + 1):
        before, now = (np.abs(np.diff(part[::-lag])).max() for part in (earlier, late))
        if now > _QUICKER * before:
            return True
    return False


def _band(values: np.ndarray, index: int) -> tuple[float, float]:
    """The middle and the range of the values well before this one, and past most of a start-up."""
    index = max(index, 4 * FEWEST_VALUES)
    earlier = values[index // 4 : index // 2]
    low, high = earlier.min(), earlier.max()
    return low / 2 + high / 2, high - low


def _onset(values: np.ndarray, peak: int) -> int:
    """Looks further back for as long as the growth may have begun among the earlier values."""
    onset = peak
    while True:
        middle, spread = _band(values, onset)
        start = max(onset // 2, 2 * FEWEST_VALUES)
        outside = np.flatnonzero(np.abs(values[start : onset + 1] - middle) > spread)
        # An outlier long before is no part of it.
        gaps = np.flatnonzero(np.diff(outside) > len(values) / 16)
        found = start + int(outside[gaps[-1] + 1 if len(gaps) else 0]) if len(outside) else onset
        if found > 0.75 * onset or found < 4 * FEWEST_VALUES:
            return found
        onset = found


def _still_grows(values: np.ndarray, onset: int) -> bool:
    """Or began late. An instability that has saturated by mid-record belongs to the start-up."""
    count = len(values)
    third, fourth = values[count // 2 : 3 * count // 4], values[3 * count // 4 :]
    return 2 * onset >= count or np.ptp(fourth) > 2 * np.ptp(third)


def frozen(values: np.ndarray) -> tuple[int, int] | None:
    """The first and last index of a stretch of one value, in a signal that otherwise fluctuates.

    A signal that is rounded, clipped or switched has many such stretches, and none stands out.
    """
    changes = np.diff(values)
    np.abs(changes, out=changes)
    sample = np.sort(changes[:: len(changes) // _SAMPLED + 1])
    still = np.concatenate([[False], changes <= _STILL * sample[3 * len(sample) // 4], [False]])
    least = max(_SHORTEST, _LEAST_SHARE * len(values))
    if np.count_nonzero(still) + 1 < least:
        return None
    starts, ends = np.flatnonzero(still[1:] != still[:-1]).reshape(-1, 2).T
    lengths = ends - starts + 1
    ranked = np.argsort(lengths)[:-5:-1]
    least = max(least, _OUTSTANDING * lengths[ranked[3]] if len(ranked) > 3 else 0)
    for index in sorted(ranked[lengths[ranked] >= least], reverse=True):
        if _fluctuates(values[starts[index] :: -1]) or _fluctuates(values[ends[index] :]):
            return int(starts[index]), int(ends[index])
    return None


def _fluctuates(values: np.ndarray) -> bool:
    """Whether these swing as much at their start, next to a stretch, as they do further on."""
    width = max(len(values) // 10, FEWEST_VALUES)
    near, far = values[:width], values[len(values) // 2 :][:width]
    rising = np.diff(values[: max(len(values) // 2, 2 * FEWEST_VALUES)][: 16 * _SAMPLED]) > 0
    turns = np.count_nonzero(rising[1:] != rising[:-1])
    several = len(np.unique(near[:_SAMPLED])) > 3
    return bool(several and turns > 3 and _DYING * np.ptp(near) > np.ptp(far))
