"""The samples of one density: their weights, the levels that each needs, and the error.

The estimate is the mean of weight × [the sample fails on the finest level]. A sample is solved on a
finer level only while it could still cross the threshold (Elfverson, Hellman and Målqvist, "A
multilevel Monte Carlo method for computing failure probabilities"). How far it could move is
measured, for each region, on the samples that have been solved on both levels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pyuq.accuracy import tuning as shared
from pyuq.accuracy.decay import Biases, remaining, slowest_seen
from pyuq.models.traits import Traits
from pyuq.reliability import tuning
from pyuq.stats.rates import UNSEEN

_POOLED = 3  # corrections
Picks = dict[int, np.ndarray]  # the samples to solve, for each row of the margins


class Change(NamedTuple):
    """How a group's margins change from one level to the next."""

    centre: float
    reach: float  # from the centre, which hardly any change exceeds
    has_jumps: bool
    spread: float = 0.0  # their standard deviation, or `least` if that is greater
    least: float = 0.0  # what coarser levels predict for that, where there are few changes


def _carrying(weights: np.ndarray) -> float:
    """The median of the weights that are not negligible, or 0 if there are none."""
    return float(np.median(weights[weights >= weights.mean() / 10])) if weights.any() else 0.0


def _at_least_pooled(biases: Biases, means: np.ndarray, rate: float) -> Biases:
    """The last bias is at least what the sum of these corrections gives, if they fall at `rate`.

    Rare, large moves make each correction noisy, and a run would stop at the first that is small.
    """
    ratio = 2.0**-rate
    last = abs(means.sum()) / np.sum(ratio ** -np.arange(len(means)))
    if (least := float(last * ratio / (1 - ratio))) <= biases.cautious[-1]:
        return biases
    return Biases([*biases.cautious[:-1], least], [*biases.hopeful[:-1], least], biases.rate)


@dataclass
class Weighted:
    """`margins` has a row for each level, from the first. The other arrays have a sample's entry.

    `groups` are the regions whose margins change alike. `floors` is the first row on which a
    sample's region is known to exist.
    """

    weights: np.ndarray
    margins: np.ndarray
    groups: np.ndarray
    floors: np.ndarray
    traits: Traits

    @property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def depths(self) -> np.ndarray:
        """The last row up to which each sample has been solved."""
        return np.cumprod(~np.isnan(self.margins), axis=0).sum(axis=0) - 1

    @cached_property
    def _own(self) -> np.ndarray:
        """Each sample's margin on that row."""
        return self.margins[self.depths, np.arange(self.count)]

    @cached_property
    def _typical(self) -> float:
        """The weight of the failures that carry the estimate.

        A coarse level may fail far more often than the finest, so its margins are shifted first.
        """
        expected = self._own.copy()
        with np.errstate(invalid="ignore"):
            for row, changes in enumerate(np.diff(self.margins, axis=0)):
                if len(changes := changes[np.isfinite(changes)]):
                    expected[self.depths <= row] += np.median(changes)
        return min(
            filter(None, (_carrying(self.weights[x < 0]) for x in (self._own, expected))),
            default=0.0,
        )

    @cached_property
    def _matters(self) -> np.ndarray:
        return self.weights >= tuning.NEGLIGIBLE_WEIGHT * self._typical

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [self.groups == group for group in range(self.groups.max() + 1)]

    def _pairs(self, row: int) -> np.ndarray:
        """The samples that have a margin on this row and the one before, in the same region."""
        is_finite = np.isfinite(self.margins[row - 1 : row + 1]).all(axis=0)
        return is_finite & self._matters & (self.floors < row)

    def _steepness(self, members: np.ndarray, margins: np.ndarray) -> float:
        """The rate at which log(probability) grows as the threshold moves, from the failures."""
        failed = members & (margins < 0) & np.isfinite(margins) & self._matters
        if not failed.any():
            return 0.0
        order = np.argsort(-margins[failed], kind="stable")
        sums = np.cumsum(self.weights[failed][order])
        return math.log(2) / -margins[failed][order][np.searchsorted(sums, sums[-1] / 2)]

    @cached_property
    def _changes(self) -> list[list[Change]]:
        """For each group, and each row after the first."""
        found = []
        for members in self._members:
            own, steepness = list[Change](), self._steepness(members, self._own)
            for row in range(1, len(self.margins)):
                pairs = self._pairs(row)
                pairs = pairs & members if np.sum(pairs & members) > 2 else pairs
                changes = self.margins[row, pairs] - self.margins[row - 1, pairs]
                if len(changes) < 2:
                    own.append(Change(0.0, math.inf, False))
                    continue
                centre = float(np.median(changes))
                sizes = np.abs(changes - centre)
                factor = stdtrit(len(changes) - 1, tuning.BAND_QUANTILE)
                least = self._predicted_spread(own) * (len(changes) < tuning.TRUSTED_PAIRS)
                spread = max(float(changes.std(ddof=1)), least)
                reach = max(factor * changes.std(ddof=1), 1.25 * sizes.max(), 4 * least)
                jumps = sizes.max() > tuning.JUMP * np.quantile(sizes, 0.75, method="lower")
                jumps &= sizes.max() * steepness > 0.5
                # Jumps become rarer on finer levels, and not smaller.
                reach = max(reach, own[-1].reach) if own and own[-1].has_jumps else reach
                own.append(Change(centre, float(reach), bool(jumps), spread, least))
            found.append(own)
        return found

    def _predicted_spread(self, coarser: list[Change]) -> float:
        """Of the next level's changes, if the spread goes on falling as it last did.

        A few changes can all be small by chance. The peak of a path, for one, often stays as it is.
        """
        if len(coarser) < 2 or not coarser[-2].spread:
            return 0.0
        before, last = coarser[-2].spread, coarser[-1].spread
        return last * min(last / before, self.traits.refinement**-self.traits.slowest_decay)

    @cached_property
    def filled(self) -> np.ndarray:
        """The margins on every level: as solved, or else as expected from the level below."""
        filled = self.margins.copy()
        for row in range(1, len(filled)):
            centres = np.array([own[row - 1].centre for own in self._changes])[self.groups]
            filled[row] = np.where(self.depths < row, filled[row - 1] + centres, filled[row])
        return filled

    @cached_property
    def _is_blind(self) -> np.ndarray:
        """Whether a sample's margin says nothing of its distance: a crash, or a shared value."""
        is_shared = self._shared[self.depths, np.arange(self.count)]
        return is_shared | np.isinf(self._own) | (self.depths < self.floors)

    def _is_cliff(self, members: np.ndarray, margins: np.ndarray) -> bool:
        """Whether a group fails by a crash or a jump, of which safe samples give no sign."""
        failed = members & (margins < 0) & self._matters
        crashed = self.weights[failed & np.isinf(margins)].sum()
        if crashed > tuning.CRASH_SHARE * self.weights[members & (self._own < 0)].sum():
            return True
        # Without a jump, about one failure in six is under a quarter as deep as the median.
        depths = -margins[failed & np.isfinite(margins)]
        return len(depths) >= 16 and bool(np.mean(depths < np.median(depths) / 4) < 0.02)

    @cached_property
    def _shared(self) -> np.ndarray:
        """Whether each margin lies on a plateau, or in a region whose edge is a jump."""
        shared = np.zeros(self.margins.shape, bool)
        for members in self._members:
            # A coarser level may have too few of the region's failures to show the jump.
            rows = [k for k, x in enumerate(self.margins) if self._is_cliff(members, x)]
            shared[: max(rows, default=-1) + 1] |= members
        shared &= ~np.isnan(self.margins)
        shared[-1] = False
        for row, margins in enumerate(self.margins[:-1]):
            values, counts = np.unique(margins[np.isfinite(margins)], return_counts=True)
            shared[row] |= np.isin(margins, values[counts > max(2, counts.sum() / 25)])
            if row and shared[row - 1].any():  # A few samples on a finer level cannot show either.
                shared[row] |= shared[row - 1] & (np.sum(~np.isnan(margins)) < 64)
        return shared

    @cached_property
    def closeness(self) -> np.ndarray:
        """1 for a sample at the threshold, and 0 for one that finer levels cannot take across."""
        reaches = np.array([[*(one.reach for one in own), 0.0] for own in self._changes])
        left = np.cumsum(reaches[:, ::-1], axis=1)[:, ::-1][self.groups, self.depths]
        with np.errstate(divide="ignore", invalid="ignore"):
            near = np.nan_to_num(1 - np.abs(self.filled[-1]) / left).clip(0, 1)
        is_open = self._matters & (self.depths < len(self.margins) - 1)
        return np.where(self._is_blind, 1.0, near) * is_open

    def _up_to(self, chosen: np.ndarray, row: int, picks: Picks) -> None:
        for own in range(1, row + 1):
            if len(lacking := chosen[np.isnan(self.margins[own, chosen])]):
                picks[own] = np.union1d(picks.get(own, lacking), lacking)

    def telling(self, members: np.ndarray, row: int, count: int) -> np.ndarray:
        """So many of the failures that show best how the margins change up to this row."""
        members = members & self.failed
        failed = np.flatnonzero(members & (self.weights >= _carrying(self.weights[members]) / 10))
        order = np.argsort(-np.minimum(self.depths[failed], row), kind="stable")
        return failed[order[:count]]

    def nearest(self, members: np.ndarray | bool = True) -> np.ndarray:
        """A few members that are nearest to failing, on the level where their region appears."""
        rows = np.minimum(self.floors, len(self.margins) - 1)
        margins = self.margins[rows, np.arange(self.count)]
        chosen = np.flatnonzero(members & self._matters & np.isfinite(margins))
        return chosen[np.lexsort((margins[chosen], -rows[chosen]))[: tuning.REGION_AUDITS]]

    def audits(self, works: list[float]) -> Picks:
        """The solves that measure how the margins change. `works` are those of one on each row."""
        picks: Picks = {}
        for row in range(1, len(self.margins)):
            share = min(tuning.AUDIT_WORK * works[0] / works[row], 0.25)
            count = max(int(share * self.count), tuning.AUDITS if row == 1 else 3)
            self._up_to(np.flatnonzero(self._matters)[:count], row, picks)
            for members in self._significant.values():
                self._up_to(self.telling(members, row, tuning.REGION_AUDITS), row, picks)
        # A region with no share yet may be moving in, unlike the others.
        for group, members in enumerate(self._members):
            if group not in self._significant:
                self._up_to(self.nearest(members), len(self.margins) - 1, picks)
        return picks

    def more_audits(self) -> Picks:
        """Those that double the failures on the last row."""
        picks: Picks = {}
        row = len(self.margins) - 1
        for members in self._significant.values():
            known = int(np.sum(members & (self.depths == row) & (self._own < 0)))
            self._up_to(self.telling(members, row, 2 * known), row, picks)
        return picks

    def undecided(self, at_once: bool) -> Picks:
        """The next solve of each sample that could still cross the threshold.

        `at_once` also takes those whose margins say nothing to every level, to save rounds.
        """
        picks: Picks = {}
        for row in range(1, len(self.margins)):
            self._up_to(np.flatnonzero((self.closeness > 0) & (self.depths == row - 1)), row, picks)
        if at_once:
            blind = np.flatnonzero((self.closeness > 0) & self._is_blind)
            self._up_to(blind, len(self.margins) - 1, picks)
        return picks

    @cached_property
    def failed(self) -> np.ndarray:
        return self.filled[-1] < 0

    @cached_property
    def terms(self) -> np.ndarray:
        return self.weights * self.failed

    @cached_property
    def value(self) -> float:
        return float(self.terms.mean())

    @cached_property
    def _significant(self) -> dict[int, np.ndarray]:
        """The members of each group that has a share of the probability."""
        least = 0.01 * self.terms.sum()
        return {k: x for k, x in enumerate(self._members) if self.terms[x].sum() > least}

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
        """The probability of the samples that may fail on finer levels, as a generous guess.

        They are taken to move as the nearest ones do, and then further than those are expected to.
        """
        paths = self.margins[:, self.nearest()]
        if len(paths) < 2 or not (is_solved := np.isfinite(paths).all(axis=0)).any():
            return 0.0
        changes = np.median(np.diff(paths[:, is_solved], axis=0), axis=1)
        ratio = self.traits.refinement**-self.traits.slowest_decay
        left = shared.CLEARANCE * min(changes[-1], 0) * ratio / (1 - ratio)
        return float(np.mean(self.weights * (self.margins[0] + changes.sum() + left < 0)))

    def bias(self, further: int = 0, hopeful: bool = False) -> float:
        """Of the last level, or of one so many `further`. NaN if no two levels were compared."""
        if len(self.margins) < 2 or None in self._biases:
            return math.nan
        if not self.value:
            return self.approaching
        known = filter(None, self._biases)
        bias = sum(one.on(last + further, hopeful) for one, last in known)
        # The corrections of a probability that has just doubled say little about the next ones.
        if self.value > 2 * np.mean(self.weights * (self.filled[-2] < 0)):
            fall = self.traits.refinement ** -(further * self.traits.slowest_decay)
            bias = max(bias, fall * (self.approaching - self.value))
        # Samples that a limit has kept from their finer levels
        return bias + float(np.sum(self.weights * self.closeness**3)) / (2 * self.count)
