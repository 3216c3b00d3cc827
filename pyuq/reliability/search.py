"""Finds the failure regions.

Sweeps of widely spread points look for failures outside the known regions. They need no slope that
leads there, so they find a steep region as easily as a gentle one. A descent then takes each such
failure to its region's design point. The search ends when a sweep of each level finds nothing new.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyuq.random.placed import FARTHEST, Placement
from pyuq.reliability import density, tuning
from pyuq.reliability.course import KEPT, Survey, Sweep, heights
from pyuq.reliability.descent import Anchor, Descent, Steps, length
from pyuq.sampling.sampler import Request
from pyuq.sampling.streams import Stream

_CANDIDATES = 16  # for each point of a sweep, since those in known regions are passed over
_FEWEST_SWEPT = 12
_MATTERS, _KEPT_SHARE = 5e-3, 1e-6  # shares of the probability, for a new anchor
_FOLLOW = "follow each failure to its region"

Need = tuple[str, Request]  # a reason, and the solves


class Lead(NamedTuple):
    """A failure that no known region accounts for."""

    name: list[int]  # its placement's number and its index
    level: int
    scores: np.ndarray


class Wave:
    """Descents that take their steps together. A run that is resumed takes the same steps again."""

    def __init__(self, survey: Survey) -> None:
        self.descents: list[Descent] = []
        self._waiting: list[tuple[int, Steps, np.ndarray]] = []
        for number, kind, level, born, limit, start in survey.course.wave:
            place = np.array(start), survey.space.columns(level), limit
            self.descents.append(Descent(survey.seed, number, level, born, *place, survey.anchors))
            steps = getattr(self.descents[-1], kind)()
            self._waiting.append((level, steps, next(steps)))

    def advance(self, survey: Survey) -> Request:
        """The solves that the descents wait for. There are none once all have ended."""
        while self._waiting:
            streams, request = {}, {}
            for level in dict.fromkeys(level for level, _, _ in self._waiting):
                points = np.vstack([x for own, _, x in self._waiting if own == level])
                streams[level] = Stream(level, points=Placement(0, points).as_text())
                request[streams[level]] = len(points)
            if survey.sampler.shortfall(request):
                return request
            margins = {
                k: survey.ledger.margins(x.points, k, request[x]) for k, x in streams.items()
            }
            waiting, self._waiting = self._waiting, []
            for level, steps, points in waiting:
                own, margins[level] = np.split(margins[level], [len(points)])
                try:
                    self._waiting.append((level, steps, steps.send(own)))
                except StopIteration:
                    continue
        return {}


def _outside(scores: np.ndarray, anchors: list[Anchor], slack: float) -> np.ndarray:
    """Whether each sample falls short of every plane, by so much that its weight would be large."""
    gaps = np.array([slack / max(one.distance, 3.0) for one in anchors])
    return np.asarray((heights(scores, anchors) < -gaps).all(axis=1))


class Search:
    """`allowed` is the work that it may still take, and `base` the points of a sweep."""

    def __init__(
        self, survey: Survey, memory: dict, base: int, allowed: float, at_once: bool
    ) -> None:
        self.survey, self.course, self.space = survey, survey.course, survey.space
        self._memory, self._base, self._allowed, self._at_once = memory, base, allowed, at_once

    def next(self) -> Need | None:
        """The next solves, or None if the search has nothing to do for now."""
        while True:
            if need := self._unfinished():
                return need
            if not (
                self._from_leads()
                or self._to_finer_levels()
                or self._to_coarser_level()
                or self._from_safety()
                or self._sweep()
            ):
                return None

    def _unfinished(self) -> Need | None:
        survey, course = self.survey, self.course
        if course.wave:
            key = "wave", course.wave[0][0]
            wave = self._memory[key] = self._memory.get(key) or Wave(survey)
            request = wave.advance(survey)
            if request and survey.cost(request) <= self._allowed:
                return "a failure region is followed to its most likely point", request
            if request and wave.descents[0].born == wave.descents[0].level:
                course.give_up(_FOLLOW)
            self._finish(self._memory.pop(key), bool(request))
        if self.space.first < (safe := survey.safe_level) <= course.top:
            request = {Stream(safe, points=survey.median): 1}
            if 0 < survey.cost(request) <= self._allowed:
                return "the median inputs fail on a coarser level", request
        for sweep in survey.sweeps[-1:]:
            stream = Stream(sweep.level, points=sweep.points, picks=tuple(sweep.picks))
            if sweep.picks and survey.sampler.shortfall(request := {stream: len(sweep.picks)}):
                return f"a sweep of level {sweep.level} looks for failure regions", request
            picks = tuple(self._failures(sweep, sweep.level).tolist())
            coarser = range(self.space.first, sweep.level) if picks else ()
            request = {Stream(k, points=sweep.points, picks=picks): len(picks) for k in coarser}
            if 0 < survey.cost(request) <= self._allowed:
                return "the sweep's failures are tried on coarser levels", request
        return None

    def _failures(self, sweep: Sweep, level: int) -> np.ndarray:
        count = max(sweep.picks, default=0) + 1
        return np.flatnonzero(self.survey.ledger.margins(sweep.points, level, count) < 0)

    def _finish(self, wave: Wave, is_cut: bool) -> None:
        """Take in what the descents have found."""
        course, anchors = self.course, self.survey.anchors
        before, finds = self.survey.chance(), course.finds
        pairs = zip(course.wave, wave.descents, strict=True)
        for (_, kind, *_), one in sorted(
            pairs, key=lambda x: x[1].best.distance if x[1].best else math.inf
        ):
            if kind == "from_finer":
                index = int(np.argmin([length(other.point - one.start) for other in anchors]))
                edge = one.best.distance if one.best else FARTHEST
                advance = 0.0 if is_cut else edge - anchors[index].distance
                anchors[index] = anchors[index]._replace(advance=advance)
                continue
            # A plane that passes nearer than any design point was fitted across a kink. It would
            # hide the failures of other regions.
            ends = [one.best] if one.best else anchors
            least = min((end.distance for end in ends), default=math.inf) - 0.25
            course.planes += [x for x in one.planes if x.distance > least and not x.is_rough]
            course.planes += [one.best] * bool(one.best)
            if kind == "from_coarser":
                old = min(anchors, key=lambda other: length(other.point - one.start))
                anchors.remove(old)
                if is_cut and not one.best:
                    anchors.append(old._replace(level=one.level))
                elif not (one.best or one.has_merged):
                    course.lost += math.exp(density.log_chances([old])[0])
                if one.best:
                    advance = old.distance - one.best.distance
                    one.best = one.best._replace(is_rough=old.is_rough, advance=advance)
            is_new = one.best is not None and self._add(anchors, one.best, before)
            if kind != "from_coarser" and is_new:
                course.finds += 1
            elif kind == "from_failure":
                course.fruitless[str(one.level)] = (
                    course.fruitless.get(str(one.level), 0) + one.solves
                )
        course.anchors, course.wave = sorted(anchors, key=lambda one: one.distance), []
        if course.finds > finds:  # Where there was one new region, there may be more.
            course.fruitless.clear()
        is_fruitful = course.finds - finds == len(wave.descents)
        course.width = min(2 * len(wave.descents), 16) if is_fruitful else 0
        self.survey.forget()

    @staticmethod
    def _add(anchors: list[Anchor], found: Anchor, chance: float) -> bool:
        """Whether it is a new one that matters."""
        for index, one in enumerate(anchors):
            if np.dot(one.direction, found.direction) > tuning.SAME_DIRECTION:
                if (found.level, -found.distance) > (one.level, -one.distance):
                    # If a coarser level puts the region much further out, it lacks it.
                    is_other = found.distance < one.distance - 1 and found.born > one.born
                    advance = one.advance if found.advance is None else found.advance
                    if found.level > one.level and not is_other:
                        advance = (one.distance - found.distance) / (found.level - one.level)
                    born = found.born if is_other else one.born
                    anchors[index] = found._replace(born=born, advance=advance)
                return found.distance < one.distance - 0.5
        own = math.exp(density.log_chances([found])[0])
        if found.distance < FARTHEST and (own > _KEPT_SHARE * chance or not anchors):
            anchors.append(found)
            return own > _MATTERS * chance
        return False

    def _start(self, kind: str, level: int, born: int, start: np.ndarray) -> None:
        chance = self.survey.chance()
        limit = density.limit_for(chance, self.space.size) + 0.5 if chance else FARTHEST
        # A descent must be able to reach its own start, and the first failure's region.
        limit = min(max(limit, float(np.abs(start).max()) + 0.5), FARTHEST)
        used = np.isin(np.arange(len(start)), self.space.columns(level))
        self.course.numbers += 1
        self.course.wave.append(
            [self.course.numbers, kind, level, born, limit, (start * used).tolist()]
        )

    def _sources(self) -> Iterator[tuple[str, int, np.ndarray, float]]:
        """Failures: their placement, the first level with them, their indices, and a slack."""
        survey, first, safe = self.survey, self.space.first, self.survey.safe_level
        for points, count in self.course.pilot if safe == first else ():
            failed = np.flatnonzero(survey.ledger.margins(points, first, count) < 0)
            yield points, first, failed, 1.5
        for sweep in survey.sweeps:
            left = self._failures(sweep, sweep.level)
            for level in range(safe, sweep.level + 1):
                own = np.intersect1d(left, self._failures(sweep, level))
                left = np.setdiff1d(left, own)
                yield sweep.points, level, own, 1.5
        if samples := survey.present:
            left = samples.failed[:KEPT].copy()
            for level, margins in enumerate(samples.margins[safe - first :, :KEPT], safe):
                yield self.course.densities[-1], level, np.flatnonzero(left & (margins < 0)), 4.0
                left &= ~(margins < 0)

    def _leads(self) -> list[Lead]:
        survey, course, leads = self.survey, self.course, []
        planes = [Anchor(*one) for one in course.planes]
        for points, level, indices, slack in self._sources():
            if not len(indices) or course.fruitless.get(str(level), 0) >= self._patience(level):
                continue
            corners = sum(one.is_rough and one.born == level for one in survey.anchors)
            if self.space.cells and corners >= tuning.MOST_CORNERS:
                continue
            placement = Placement.from_text(points)
            scores = placement.solved_scores(survey.seed, indices)
            known = survey.anchors + [one for one in planes if one.level == level]
            for row in np.flatnonzero(_outside(scores, known, slack)):
                if (name := [placement.number, int(indices[row])]) not in course.tried:
                    leads.append(Lead(name, level, scores[row]))
        return leads

    def _patience(self, level: int) -> float:
        """The solves that descents which find nothing new may take on a level."""
        solves: float = max(tuning.FRUITLESS_SOLVES, tuning.FRUITLESS_PER_INPUT * self.space.size)
        samples = self.survey.present
        solves = max(solves * self._base / tuning.SWEEP, samples.count / 8 if samples else 0)
        return solves if level == self.space.first else solves / 3

    def _from_leads(self) -> bool:
        survey, course = self.survey, self.course
        if _FOLLOW in course.gaps:
            return False
        if not (leads := self._leads()):
            return False
        if len(course.anchors) >= tuning.MOST_ANCHORS:
            return False
        scores = np.array([one.scores for one in leads])
        radii = np.sqrt(np.sum(scores**2, axis=1))
        known = np.reshape([one.direction for one in survey.anchors], (-1, self.space.size))
        likeness = np.einsum("nd,kd->nk", scores / radii[:, None], known).max(axis=1, initial=-1)
        is_free = np.ones(len(leads), bool)
        width = course.width or (2 if course.anchors or self.space.size < 8 else 1)
        for turn in range(max(width, 4 * self._at_once)):
            # In turn, the failure least like the known regions, and the most likely one
            order = likeness if course.anchors and (len(course.tried) + turn) % 2 else radii
            if not is_free.any():
                break
            chosen = int(np.argmin(np.where(is_free, order, np.inf)))
            is_free &= np.einsum("nd,d->n", scores, scores[chosen]) < 0.6 * radii * radii[chosen]
            self._start("from_failure", leads[chosen].level, leads[chosen].level, scores[chosen])
            leads[chosen] = leads[chosen]._replace(level=-1)
        course.tried += [one.name for one in leads if one.level < 0]
        return True

    def _from_safety(self) -> bool:
        """Once, while nothing has failed: follow the slope from the pilot's least margin."""
        survey, course, first = self.survey, self.course, self.space.first
        if course.has_extrapolated or survey.ledger.has_failure():
            return False
        points, count = course.pilot[1]
        least = np.argmin(survey.ledger.margins(points, first, count))
        (start,) = Placement.from_text(points).solved_scores(survey.seed, np.array([least]))
        self._start("from_safety", first, first, start)
        course.has_extrapolated = True
        return True

    def _to_finer_levels(self) -> bool:
        """Find each design point again on the next two levels, for the density to fit those.

        One that is still moving in quickly is followed further.
        """
        anchors = self.survey.anchors
        for one in anchors:
            is_young = one.level < one.born + 2 and one.distance < anchors[0].distance + 2.5
            if one.level < self.course.top and (is_young or self.survey.growth(one)):
                self._start("from_coarser", one.level + 1, one.born, one.point)
        return bool(self.course.wave)

    def _to_coarser_level(self) -> bool:
        """Measure how fast a minor region is moving in, if it is known on one finer level alone."""
        survey = self.survey
        for one in survey.anchors:
            if one.advance is None and one.level > survey.safe_level and survey.is_minor(one):
                self._start("from_finer", one.level - 1, one.born, one.point)
        return bool(self.course.wave)

    def _due(self, level: int, chance: float) -> float | None:
        """The distance that a level's next sweep is for, if it needs one."""
        own = [one for one in self.survey.sweeps if one.level == level]
        is_first, reached = level == self.space.first, max((x.distance for x in own), default=0)
        if not chance:
            blind = tuning.BLIND_DISTANCES if is_first else [np.mean(tuning.BLIND_DISTANCES)]
            return next((float(one) for one in blind if one > reached), None)
        if is_first and chance >= tuning.COMMON:
            return None
        distance = max(density.distance_of(tuning.SOUGHT_SHARE * chance), 2.0)
        # What a finer level finds does not call for another sweep of this one.
        later = self.survey.sweeps[self.survey.sweeps.index(own[-1]) + 1 :] if own else []
        has_found = bool(own) and own[-1].finds < (later[0].finds if later else self.course.finds)
        return distance if not own or has_found or distance > reached + 0.5 else None

    def _sweep(self) -> bool:
        survey, course, first = self.survey, self.course, self.space.first
        chance = survey.chance()
        for level in range(first, course.top + 1):
            task = f"sweep level {level} for other regions"
            if task in course.gaps or not (distance := self._due(level, chance)):
                continue
            share = (
                tuning.FINE_SWEEP_WORK * self.space.model.work(first) / self.space.model.work(level)
            )
            least = tuning.NEAR_SWEEP_SHARE if level <= first + 2 else tuning.FAR_SWEEP_SHARE
            count = max(math.ceil(self._base * min(max(share, least), 1)), _FEWEST_SWEPT)
            most = tuning.SWEEP_SHARE * float(course.limit) / survey.work(level)
            count = int(min(count, max(most, _FEWEST_SWEPT), self._allowed / survey.work(level)))
            if count < _FEWEST_SWEPT:
                self.course.give_up(task)
                continue
            course.numbers += 1
            reach = tuning.SWEEP_REACH if count >= tuning.SWEEP / 2 else tuning.SHORT_SWEEP_REACH
            limit = density.limit_for(chance, self.space.size) if chance else distance + 1
            wide = density.centred(self.space.size, distance / reach)
            points = Placement(course.numbers, wide, min(limit, FARTHEST), True).as_text()
            scores = Placement.from_text(points).solved_scores(
                survey.seed, np.arange(_CANDIDATES * count)
            )
            is_useful = _outside(scores, survey.anchors, 1.5)
            is_useful &= np.sum(scores**2, axis=1) > (0.75 * density.distance_of(chance or 1)) ** 2
            picks = np.flatnonzero(is_useful)[:count].tolist()
            course.sweeps.append(Sweep(points, level, picks, distance, course.finds))
            return True
        return False
