"""Where a solver has failed: its signal blows up, or sticks at one value.

Growth that levels off, as at the onset of vortex shedding, is a late start-up and no failure.
"""

from typing import NamedTuple

import numpy as np

from pyuq.series.sampled_signal import FEWEST_VALUES

# Distances from the middle of the earlier values, in multiples of their range, that show a blow-up:
_PEAK = 10  # for a single value
_SUSTAINED = 3  # for most of the last values
_QUICKER = 4  # A change is abnormal if it is this many times the largest earlier one.
# Growth that levels off:
_RISE = (0.1, 0.7)  # the shares of the peak between which the rise is timed
_JUMP = 0.5  # the share of the peak that one step must gain to be a jump
_LEVEL = 1.25  # times the rise that must follow it. Linear growth gives 0.5, and exponential 0.2.
_CROSSINGS = 6  # of the mean, that show a lasting oscillation
# Frozen stretches:
_STILL = 1e-6  # A change below this share of a usual one counts as none.
_SHORTEST = 10  # values
_LEAST_SHARE = 0.01  # of the record
_OUTSTANDING = 5  # times the length of the fourth longest stretch
_DYING = 4  # A signal whose swings fall by this factor is converging, and not frozen.
_SAMPLED = 4096  # values


class Excursion(NamedTuple):
    """Indices of the first value that is out of range, and of the furthest."""

    onset: int
    peak: int
    returns: bool


class Saturation(NamedTuple):
    """Indices at which growth has reached most of its final size, and at which it is over."""

    reached: int
    settled: int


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
            onset = _past_drift(values, _onset(values, peak), peak)
            if stop < count or _still_grows(values, onset):
                returns = bool(np.abs(ending - middle).max() < 2 * spread)
                return Excursion(onset, peak, returns)
    return None


def saturation(values: np.ndarray) -> Saturation | None:
    """Where an apparent blow-up has grown, and then kept its size to the end. A jump is none."""
    if not (excursion := blow_up(values)) or excursion.returns:
        return None
    sizes = np.abs(values[excursion.onset :] - _band(values, excursion.onset)[0])
    peak = sizes.max()
    begun, reached = (int(np.argmax(sizes >= share * peak)) for share in _RISE)
    rise, level = reached - begun, sizes[reached:]
    if len(level) < max(_LEVEL * rise, 4 * FEWEST_VALUES):
        return None
    if not all(part.max() > peak / 2 for part in np.array_split(level, 3)):
        return None
    rest = values[-len(level) :] / peak
    oscillates = np.count_nonzero(np.diff(rest > rest.mean())) >= _CROSSINGS
    flat = np.ptp(rest[len(rest) // 2 :]) < _RISE[0]
    # A large, smooth cycle may reach its size in a single swing.
    cycle = oscillates and np.ptp(rest) > 1 and np.diff(rest).std() < rest.std()
    jumps = np.diff(np.maximum.accumulate(sizes), prepend=0).max() > _JUMP * peak
    if not (cycle or (not jumps and (oscillates or flat))):
        return None
    # Logistic growth is 98% complete after as long again as the rise took.
    reached += excursion.onset
    return Saturation(reached, reached + min(rise, len(level) // 2))


def _quickens(values: np.ndarray, peak: int) -> bool:
    """Whether its changes before the peak are far larger than earlier, over a step or over many."""
    index = max(peak, 4 * FEWEST_VALUES)
    earlier, late = values[index // 4 : index // 2], values[index // 2 - 1 : peak + 1]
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
    """The first value outside the earlier range. That range moves back while it may hold growth."""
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


def _past_drift(values: np.ndarray, onset: int, peak: int) -> int:
    """The onset, moved on to where the changes become larger than they were before it.

    A drifting signal leaves its earlier range long before anything goes wrong.
    """
    earlier, found, lag = values[onset // 4 : onset], [], 1
    while lag == 1 or 8 * lag <= len(earlier):
        usual = np.abs(earlier[lag:] - earlier[:-lag]).max()
        changes = np.abs(values[onset : peak + 1] - values[onset - lag : peak + 1 - lag])
        for abnormal in np.flatnonzero(changes > _QUICKER * usual)[:1]:
            # Growth starts a little earlier, with changes that are not tiny beside this one.
            start = max(abnormal - len(earlier) // 16, 0)
            large = changes[start : abnormal + 1] >= max(usual, changes[abnormal] / _QUICKER**2)
            found.append(int(onset + start + large.argmax()))
        lag *= 4
    return min(found, default=onset)


def _still_grows(values: np.ndarray, onset: int) -> bool:
    """Whether growth began late or goes on. If it is over by mid-record, it is the start-up."""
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
