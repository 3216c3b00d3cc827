"""The samples of one density, and the levels that each of them must be solved on.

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

from pyuq.accuracy.growth import Size, growth
from pyuq.models.traits import Traits
from pyuq.reliability import tuning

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


@dataclass
class Refined:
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

    @cached_property
    def _side(self) -> int:
        """The sign that makes a margin negative for the rarer outcome."""
        return -1 if self.value > 0.5 else 1

    def _rarer(self, row: int) -> float:
        return float(np.mean(self.weights * (self._side * self.filled[row] < 0)))

    @property
    def is_emerging(self) -> bool:
        """Whether the rarer outcome has not been seen yet, or has doubled on the last level."""
        return len(self.margins) > 1 and self._rarer(-1) >= 2 * self._rarer(-2)

    @cached_property
    def growth(self) -> float:
        """Of the margins' changes on the last level, in standard errors."""
        last = self.margins[-3:, np.isfinite(self.margins[-3:]).all(axis=0)]
        if len(last) < 3 or last.shape[1] < 3:
            return 0.0
        before, after = (Size(len(x), x.mean(), x.var(ddof=1)) for x in np.diff(last, axis=0))
        return growth(before, after, float(last[-1].var(ddof=1)))

    def nearest(self, members: np.ndarray | bool = True) -> np.ndarray:
        """A few members that are nearest to failing, on the level where their region appears.

        Where most samples fail, they are the nearest to being safe.
        """
        rows = np.minimum(self.floors, len(self.margins) - 1)
        margins = self._side * self.margins[rows, np.arange(self.count)]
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
        if self.is_emerging:
            self._up_to(self.nearest(), len(self.margins) - 1, picks)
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
