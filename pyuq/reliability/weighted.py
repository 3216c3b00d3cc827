"""The sampling error and the bias of the estimate from one density's samples."""

import math
from functools import cached_property

import numpy as np

from pyuq.accuracy import tuning as shared
from pyuq.accuracy.decay import Biases, remaining, slowest_seen
from pyuq.reliability import tuning
from pyuq.reliability.refined import Refined
from pyuq.stats.rates import UNSEEN

_POOLED = 3  # corrections


def _at_least_pooled(biases: Biases, means: np.ndarray, rate: float) -> Biases:
    """The last bias is at least what the sum of these corrections gives, if they fall at `rate`.

    Rare, large moves make each correction noisy, and a run would stop at the first that is small.
    """
    ratio = 2.0**-rate
    last = abs(means.sum()) / np.sum(ratio ** -np.arange(len(means)))
    if (least := float(last * ratio / (1 - ratio))) <= biases.cautious[-1]:
        return biases
    return Biases([*biases.cautious[:-1], least], [*biases.hopeful[:-1], least], biases.rate)


class Weighted(Refined):
    """A correction is what a group's probability gains from one level to the next."""

    @cached_property
    def _shape(self) -> tuple[float, float, float]:
        """The terms' variance over the squared mean, their skewness and their kurtosis."""
        centred = self.terms / (self.value or 1.0) - 1
        if not self.value or (variance := float(np.mean(centred**2))) < 1e-20:
            return 0.0, 0.0, 1.0
        third, fourth = (float(np.mean(centred**power)) for power in (3, 4))
        return variance, third / variance**1.5, fourth / variance**2

    @property
    def relative_variance(self) -> float:
        return self._shape[0]

    @property
    def skewness(self) -> float:
        """Of the estimate."""
        return self._shape[1] / math.sqrt(self.count)

    @property
    def effective_samples(self) -> float:
        """About so many samples decide the variance."""
        return self.count / self._shape[2]

    def standard_error(self, count: float = 0.0) -> float:
        """As it is stated, now or for `count` samples.

        A run stops when its variance looks small, so one standard error of that is added.
        """
        count = count or self.count
        variance, _, kurtosis = self._shape
        variance *= 1 + math.sqrt(max(kurtosis - 1, 0) / count)
        variance *= min(max(tuning.TRUSTED_SAMPLES * kurtosis / count, 1), 4)
        return self.value * max(math.sqrt(variance / count), UNSEEN / count)

    def _needs_flips(self, group: int, row: int) -> bool:
        """Whether only the samples that cross the threshold show how the probability changes."""
        members, before = self._members[group], self.filled[row - 1]
        is_blind = np.isinf(before) | np.isinf(self.filled[row]) | self._shared[row - 1]
        is_blind |= self.floors >= row
        if self.terms[members & is_blind].sum() > 0.05 * self.terms[members].sum():
            return True
        has_jumps = any(one.has_jumps for one in self._changes[group][:row][-2:])
        is_scarce = np.sum(self._pairs(row) & members & self.failed) < 2
        return has_jumps or is_scarce or group in self._misleading

    @cached_property
    def _misleading(self) -> set[int]:
        """The groups whose margins' moves disagree with the samples that cross the threshold.

        The output at a front, for one, becomes steeper on each level. Failures then move away from
        the threshold while the region's edge moves the other way.
        """
        return {group for group in self._significant if self._moves_mislead(group)}

    def _moves_mislead(self, group: int) -> bool:
        members, crossed, moved, variance = self._members[group], 0.0, 0.0, 0.0
        chances = (self.weights * (self.filled < 0))[:, members].sum(axis=1) / self.count
        for row in range(len(self.margins) - 1, 0, -1):  # The sums grow from the finest level down.
            low, high = sorted(chances[row - 1 : row + 1])
            pairs = np.sum(self._pairs(row) & members & self.failed)
            if pairs < 2 or not 0 < high < tuning.COMPARED_RATIO * low:
                continue
            # Moves are linear in the logarithm of the probability.
            crossed += chances[-1] * math.log(chances[row] / chances[row - 1])
            variance += (self._by_flips(group, row)[1] * chances[-1] / high) ** 2
            moved += self._by_moves(group, row)[0]
            slack = tuning.MOVES_SLACK * max(abs(crossed), abs(moved))
            if abs(crossed - moved) > slack + tuning.MOVES_NOISE * math.sqrt(variance):
                return True
        return False

    @property
    def counts_flips(self) -> bool:
        """Whether the last correction of some region rests on those samples."""
        return any(self._needs_flips(group, len(self.margins) - 1) for group in self._significant)

    @property
    def is_converging(self) -> bool:
        """Whether the last two corrections are smaller than the earlier ones, or lost in noise."""
        for group, members in self._significant.items():
            rows = range(int(self.floors[members & self.failed].min()) + 1, len(self.margins))
            if len(rows) < shared.FLAT_LEVELS:
                continue
            means, errors = np.abs([self._relative_correction(group, row) for row in rows]).T
            if (means - 2 * errors)[-2:].min() > 0.7 * means[-4:-2].max():
                return False
        return True

    def _relative_correction(self, group: int, row: int) -> np.ndarray:
        """As a share of the group's probability there, since that may itself still be growing."""
        rows = slice(row - 1, row + 1) if self._needs_flips(group, row) else slice(-1, None)
        sums = (self.weights * (self.filled[rows] < 0))[:, self._members[group]].sum(axis=1)
        return np.array(self._correction(group, row)) * self.count / max(sums.max(), self._typical)

    def _correction(self, group: int, row: int) -> tuple[float, float]:
        """What a group's probability gains from the row before to this one, and its error."""
        if not self._needs_flips(group, row):
            return self._by_moves(group, row)
        found = self._by_flips(group, row)
        telling = self._pairs(row) & self._members[group] & self.failed & ~self._shared[row - 1]
        if telling.sum() < tuning.TRUSTED_PAIRS or group in self._misleading:
            return found
        # So few may cross, by chance, that the margins' moves show more than they do.
        mean, error = self._by_moves(group, row)
        if not abs(found[0]) < abs(mean) < abs(found[0]) + 3 * found[1]:
            return found
        return mean, error if abs(mean) > found[1] else found[1]

    def _by_flips(self, group: int, row: int) -> tuple[float, float]:
        """The same from the samples that cross the threshold."""
        members, before, after = self._members[group], self.filled[row - 1], self.filled[row]
        flips = (self.weights * ((after < 0).astype(float) - (before < 0)))[members]
        # One more might have crossed, and those at the edge are the heaviest failures.
        own = self.terms[members]
        error = math.sqrt(np.sum(flips**2) + (np.sum(own**2) / own.sum()) ** 2)
        return float(flips.sum()) / self.count, error / self.count

    def _by_moves(self, group: int, row: int) -> tuple[float, float]:
        """The same from how far the failures' margins move, which all of them show."""
        members, before, after = self._members[group], self.filled[row - 1], self.filled[row]
        telling = self._pairs(row) & members & self.failed
        steepness = self._steepness(members, self.filled[-1])
        chance = self.terms[members].sum() / self.count
        moves = steepness * (after[telling] - before[telling])
        weights = np.minimum(self.weights[telling], 3 * self._typical)
        weights /= weights.sum()
        mean, count = float(np.sum(weights * moves)), 1 / float(np.sum(weights**2))
        variance = float(np.sum(weights * (moves - mean) ** 2)) * count / max(count - 1, 0.5)
        variance = max(variance, (steepness * self._changes[group][row - 1].least) ** 2)
        return -chance * mean, chance * math.hypot(math.sqrt(variance / count), variance / 2)

    def _moves_rarely(self, group: int) -> bool:
        """Whether a few large moves of the margins make up the last corrections."""
        has_jumps = any(one.has_jumps for one in self._changes[group][-_POOLED:])
        return has_jumps and not self._shared[-2, self._members[group]].any()

    @property
    def has_rare_moves(self) -> bool:
        return any(map(self._moves_rarely, self._significant))

    @cached_property
    def _biases(self) -> list[tuple[Biases, int] | None]:
        """For each group that matters, with the index of the last row. None if it is unknown."""
        step, found = math.log2(self.traits.refinement), list[tuple[Biases, int] | None]()
        for group, members in self._significant.items():
            floor = int(self.floors[members & self.failed].min())
            rows = [k for k in range(1, len(self.margins)) if (self.depths[members] >= k).sum() > 1]
            # The change on the level where a region appears is used only if there is no other.
            if not (rows := [row for row in rows if row > floor] or rows[-1:]):
                found.append(None)
                continue
            means, errors = np.array([self._correction(group, row) for row in rows]).T
            slowest = slowest_seen(means, errors, self.traits.slowest_decay * step)
            biases = remaining(means, errors, slowest, step)
            if self._moves_rarely(group):
                biases = _at_least_pooled(biases, means[-_POOLED:], slowest)
            found.append((biases, len(rows)))
        return found

    @cached_property
    def approaching(self) -> float:
        """A generous guess at the probability of the rarer outcome on finer levels.

        The samples are taken to move as the nearest ones do, and then further than expected.
        """
        paths = self._side * self.margins[:, self.nearest()]
        if len(paths) < 2 or not (is_solved := np.isfinite(paths).all(axis=0)).any():
            return 0.0
        changes = np.median(np.diff(paths[:, is_solved], axis=0), axis=1)
        ratio = self.traits.refinement**-self.traits.slowest_decay
        if len(changes) > 1 and changes[-2] < 0:  # They may still be falling more slowly than that.
            ratio = max(ratio, min(changes[-1] / changes[-2], tuning.SLOWEST_APPROACH))
        factor, margins = shared.CLEARANCE * ratio / (1 - ratio), self._side * self.margins
        reached = margins[0] + changes.sum() + factor * min(changes[-1], 0) < 0
        with np.errstate(invalid="ignore"):  # Those on the last level also show their own moves.
            reached |= margins[-1] + factor * (margins[-1] - margins[-2]) < 0
        return float(np.mean(self.weights * reached))

    def bias(self, further: int = 0, hopeful: bool = False) -> float:
        """Of the last level, or of one so many `further`. NaN if no two levels were compared."""
        if len(self.margins) < 2 or None in self._biases:
            return math.nan
        if not self.value:
            return self.approaching
        known = filter(None, self._biases)
        bias = sum(one.on(last + further, hopeful) for one, last in known)
        # The corrections of a probability that has just doubled say little about the next ones.
        if self.is_emerging:
            fall = self.traits.refinement ** -(further * self.traits.slowest_decay)
            bias = max(bias, fall * (self.approaching - self._rarer(-1)))
        # Samples that a limit has kept from their finer levels
        return bias + float(np.sum(self.weights * self.closeness**3)) / (2 * self.count)
