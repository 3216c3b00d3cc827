"""Follows the edge of a failure region to its most likely point, the design point.

In the space of the inputs' scores that is the failing point nearest to the origin. Each step fits a
plane to a cloud of solves around the best point so far, and then looks for the edge along the
plane's normal (Hasofer and Lind's step, with a line search). Only a nearer point is accepted. Where
no plane fits the margins, as at a jump or a crash, one is fitted to their signs.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyuq.random.draws import Draws
from pyuq.random.normals import to_normals
from pyuq.random.placed import FARTHEST, rounded
from pyuq.reliability import tuning

Steps = Generator[np.ndarray, np.ndarray, Any]  # It yields points, and is sent their margins.
_CLOUDS = 6  # the name of the clouds' random stream


class Anchor(NamedTuple):
    """The plane `direction` · z = `distance` touches a failure region there."""

    direction: list[float]
    distance: float
    level: int  # on which that was measured
    born: int  # the level on which the region was found
    is_rough: bool = False  # whether the direction comes from signs alone
    advance: float | None = None  # how much nearer the origin it lies than on the level below

    @property
    def point(self) -> np.ndarray:
        return self.distance * np.array(self.direction)


def length(vector: np.ndarray) -> float:
    return math.sqrt(float(np.sum(vector**2)))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (length(vector) or 1.0)


def shrunk(values: np.ndarray, noise: float) -> np.ndarray:
    """Estimates of many numbers, most of which may be zero, from `values` with this standard error.

    They are posterior means under a prior that is fitted to the values: zero with some probability,
    and otherwise normal (George and Foster, "Calibration and empirical Bayes variable selection").
    """
    if not noise > 1e-9 * np.abs(values).max():
        return values
    squares, share = (values / noise) ** 2, 0.5
    variance = max(float(squares.max()), 1.0)
    for _ in range(20):
        odds = math.log(share / (1 - share)) - math.log1p(variance) / 2
        chances = 1 / (1 + np.exp(-odds - squares * variance / (1 + variance) / 2))
        share = (chances.sum() + 0.5) / (len(values) + 1)
        variance = max(float(np.sum(chances * squares) / chances.sum()) - 1, 0.1)
    return values * chances * variance / (1 + variance)


def _plane(offsets: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The slopes, the value at the centre, and the share of the variance that is left.

    The columns of `offsets` are orthogonal and add up to zero.
    """
    centred, squares = values - values.mean(), np.sum(offsets**2, axis=0)
    if not (total := float(np.mean(centred**2))):
        return np.zeros(offsets.shape[1]), float(values.mean()), 1.0
    slopes = np.einsum("nd,n->d", offsets, centred) / squares
    residuals = centred - np.einsum("nd,d->n", offsets, slopes)
    left = float(np.sum(residuals**2)) / (len(values) - len(slopes) - 1)
    return shrunk(slopes, math.sqrt(left / squares.mean())), float(values.mean()), left / total


def _one_sided(offsets: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The slopes and the central value of a plane that fits only some margins, but all their signs.

    The failures alone fit where another, gentler branch of the output takes over just outside the
    region. The safe ones fit where the output is capped or crashes. The margins' normal scores fit
    where they are a curved function of a plane.
    """
    count, size = offsets.shape
    is_failed, best, least = margins < 0, None, tuning.ROUGHNESS / 2
    ranks = (np.searchsorted(np.sort(margins), margins) + 0.5) / count
    scores = to_normals(ranks) - to_normals(np.clip(is_failed.mean(), 0.5 / count, 1 - 0.5 / count))
    for values, used in ((margins, is_failed), (margins, ~is_failed), (scores, ranks > 0)):
        own = values[used]
        if len(own) < size + 4 or not np.isfinite(own).all() or len(np.unique(own)) < len(own) / 2:
            continue
        terms = np.column_stack([offsets, np.ones(count)])
        fit = np.linalg.lstsq(terms[used], own)[0]
        predicted = np.einsum("nd,d->n", terms, fit)
        left = np.sum((own - predicted[used]) ** 2) / (len(own) - size - 1) / own.var()
        if left < least and np.mean((predicted < 0) == is_failed) > 0.92:
            best, least = (fit[:-1], float(fit[-1])), left
    return best


def _crossing(radii: np.ndarray, margins: np.ndarray, last: int) -> tuple[float, bool]:
    """Where a ray enters the region before its point `last`, and whether that is sharp enough."""
    (low, high), (safe, failed) = radii[last - 1 : last + 1], margins[last - 1 : last + 1]
    is_narrow = high - low < 0.03 * high
    with np.errstate(invalid="ignore"):
        slopes = np.diff(margins) / np.diff(radii)
        beside = np.delete(slopes, last - 1)[max(last - 2, 0) : last]
        is_straight = np.isfinite(failed) and bool(
            np.any(np.abs(beside / slopes[last - 1] - 1) < 0.25)
        )
    if is_straight:
        return low + (high - low) * safe / (safe - failed), True
    return high, is_narrow  # At a jump, only this end is known to fail.


@dataclass
class Descent:
    """From the point `start`. It may be left at any step, and `best` is then the nearest so far."""

    seed: int
    number: int  # that names its random numbers
    level: int
    born: int
    start: np.ndarray
    columns: np.ndarray  # of the scores that the level uses
    limit: float  # on each score
    known: Sequence[Anchor]  # It ends if it is heading for one of these.
    best: Anchor | None = None
    planes: list[Anchor] = field(default_factory=list)  # that touch the region on its way
    solves: int = 0
    has_merged: bool = False  # with a known region

    def from_failure(self) -> Steps:
        """`start` fails."""
        radius = length(self.start)
        yield from self._improve(_unit(self.start), radius * np.array([0.4, 0.6, 0.8, 1]))
        self.best = self.best or self._anchor(_unit(self.start), radius)
        yield from self._descend()

    def from_safety(self) -> Steps:
        """`start` is only the nearest to failing that is known."""
        yield from self._descend()

    def from_coarser(self) -> Steps:
        """`start` is a design point of the level below."""
        radius = length(self.start)
        radii = radius + np.array([-0.5, 0, 0.5]) * min(radius, 1)
        yield from self._improve(_unit(self.start), radii, radius + 3)
        if not self.best or abs(self.best.distance - radius) > 1:
            yield from self._descend()

    def from_finer(self) -> Steps:
        """`start` is a design point of the level above. Only the edge on its ray is sought."""
        radius = length(self.start)
        yield from self._improve(_unit(self.start), radius + np.array([0, 0.3, 0.6]), radius + 2)

    def _anchor(self, direction: np.ndarray, distance: float) -> Anchor:
        return Anchor(direction.tolist(), float(distance), self.level, self.born)

    def _solve(self, points: np.ndarray) -> Steps:
        self.solves += len(points)
        return (yield rounded(points.clip(-self.limit, self.limit)))

    def _improve(self, direction: np.ndarray, radii: np.ndarray, farthest: float = 0.0) -> Steps:
        """Look for the edge along a ray. It says whether that is nearer than `best`."""
        farthest = self.best.distance * 1.01 if self.best else farthest or radii[-1]
        seen: dict[float, float] = {}
        edge = math.inf
        for _ in range(4):
            radii = np.unique(np.minimum(radii, farthest))
            margins = yield from self._solve(np.outer(radii, direction))
            seen |= zip(radii.tolist(), margins.tolist(), strict=True)
            radii, margins = np.array(sorted(seen.items())).T
            if not (margins < 0).any():
                if radii[-1] >= farthest:
                    break
                radii = np.linspace(radii[-1], farthest, 4)[1:]
            elif not (first := int(np.argmax(margins < 0))):
                edge, radii = radii[0], radii[0] * np.array([0.3, 0.6, 0.85])
            else:
                edge, is_sharp = _crossing(radii, margins, first)
                if is_sharp:
                    break
                radii = np.linspace(radii[first - 1], radii[first], 5)[1:-1]
        if is_nearer := edge < (self.best.distance if self.best else math.inf):
            self.best = self._anchor(direction, edge)
        return is_nearer

    def _cloud(self, centre: np.ndarray, spread: float, count: int) -> Steps:
        size = len(self.columns)
        draws = Draws(self.seed, (_CLOUDS, self.number), self.solves, count)
        columns = np.column_stack([np.ones(count), to_normals(draws.uniforms(size))])
        offsets = spread * math.sqrt(count) * np.linalg.qr(columns)[0][:, 1:]
        points = np.tile(centre, (count, 1))
        points[:, self.columns] += offsets
        return offsets, (yield from self._solve(points))

    def _normal(self, centre: np.ndarray) -> Steps:
        """The direction towards failure, the distance to go, and whether signs alone gave it."""
        size, normal = len(self.columns), np.zeros(len(centre))
        count = size + 1 + max(2, size // 5)
        offsets, margins = yield from self._cloud(centre, tuning.CLOUD, count)
        if np.isfinite(margins).all():
            normal[self.columns], value, left = _plane(offsets, margins)
            if left < tuning.ROUGHNESS and normal.any():
                return -_unit(normal), value / length(normal), False
        more = yield from self._cloud(centre, tuning.ROUGH_CLOUD, 2 * count)
        offsets, margins = np.vstack([offsets, more[0]]), np.append(margins, more[1])
        if found := _one_sided(offsets, margins):
            normal[self.columns], value = found
            return -_unit(normal), value / length(normal), False
        values = (margins >= 0).astype(float)
        if not 0.15 < values.mean() < 0.85:  # Their order says more.
            values = np.searchsorted(np.sort(margins), margins).astype(float)
        normal[self.columns] = _plane(offsets, values)[0]
        return -_unit(normal), 0.0, True

    def _is_known(self, direction: np.ndarray, distance: float) -> bool:
        return any(
            np.sum(direction * one.direction) > tuning.SAME_DIRECTION
            and distance > one.distance - 0.25
            for one in self.known
            if one.level >= self.level
        )

    def _descend(self) -> Steps:
        normals: list[np.ndarray] = []
        centre, rough_sum = self.start, np.zeros(len(self.start))
        for _ in range(tuning.MOST_STEPS):
            before, centre = self.best, self.best.point if self.best else centre
            if before and self._is_known(_unit(centre), before.distance):
                self.best, self.has_merged = None, True
                return
            normal, ahead, is_rough = yield from self._normal(centre)
            if not normal.any():
                return
            normals.append(normal)
            if is_rough:  # Each of these directions is noisy, so the earlier ones count too.
                normal = _unit(rough_sum := 0.7 * rough_sum + normal)
            distance = float(np.sum(normal * centre)) + ahead
            if not before:
                if not (yield from self._approach(normal, distance)):
                    if len(normals) > 2 or is_rough or distance > 2 * FARTHEST:
                        return
                    centre = (centre + normal * min(max(distance, 1), FARTHEST)) / 2
                continue
            if distance > 0:
                self.planes.append(self._anchor(normal, distance)._replace(is_rough=is_rough))
            if not is_rough and self._is_known(normal, distance):
                self.best, self.has_merged = None, True
                return
            cosine = float(np.sum(normal * before.direction))
            if not is_rough and cosine > 0.9 and 0 < distance / cosine - before.distance < 0.6:
                # The plane places the edge more sharply than the ray did.
                before = self.best = before._replace(distance=distance / cosine)
            if cosine > 0 and before.distance**2 * (1 - cosine**2) < tuning.SETTLED:
                if not is_rough:
                    self.best = self._anchor(normal, before.distance * cosine)
                return
            yield from self._step(before, normal, distance, normals)
            assert self.best
            self.best = self.best._replace(is_rough=is_rough)
            if before.distance**2 - self.best.distance**2 < tuning.SETTLED:
                return

    def _approach(self, normal: np.ndarray, distance: float) -> Steps:
        """Look for a first failure. The ray grows in stages, so as to go no further than needed."""
        reach = min(max(distance, length(self.start) / 2, 1.0), FARTHEST)
        radii = reach * np.array([0.7, 0.9, 1.1])
        return (yield from self._improve(normal, radii, min(2 * reach, FARTHEST)))

    def _step(
        self, before: Anchor, normal: np.ndarray, distance: float, normals: list[np.ndarray]
    ) -> Steps:
        """Try the normal, and if that gains little, directions between it and the present one."""
        present = np.array(before.direction)
        directions = [normal, _unit(normal + present), _unit(normal + 3 * present)]
        if 1 < len(normals) < len(self.columns):
            # At a corner of the region, what no normal so far depends on can be dropped.
            basis = np.linalg.qr(np.array(normals).T)[0]
            within = np.einsum("dk,k->d", basis, np.einsum("dk,d->k", basis, present))
            directions.insert(1, _unit(within))
        hoped = before.distance**2 - max(distance, 0) ** 2
        for direction in directions:
            cosine = float(np.sum(direction * normal))
            guess = distance / cosine if min(cosine, distance) > 0 else before.distance
            guess = min(guess, before.distance)
            yield from self._improve(direction, guess * np.array([0.8, 0.93, 1.06]))
            assert self.best
            if before.distance**2 - self.best.distance**2 > 0.3 * hoped:
                return
