"""What a run has found so far, and what its samples say. Nothing here decides anything."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from pyuq.models.protocol import Model
from pyuq.random.placed import Cells, Mixture, Placement
from pyuq.reliability import density, discrete, tuning
from pyuq.reliability.descent import Anchor
from pyuq.reliability.event import Ledger
from pyuq.reliability.weighted import Weighted
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream

KEPT = 4096  # samples of a density whose scores are kept
_CHUNK_VALUES = 2**20
_SAME_REGION, _SAME_ROUGH_REGION = 0.9, 0.7  # cosines between design points


class Sweep(NamedTuple):
    """Wide points outside the known regions, which look for one at this `distance`."""

    points: str
    level: int
    picks: list[int]
    distance: float
    finds: int  # the run's count of those when the sweep began


@dataclass
class Course:
    """In JSON's types, since it is saved in the sampler's `Notes`."""

    top: int  # the finest level so far
    pilot: list[list[Any]]  # the plain and the wide placement, each with its count
    limit: str = "inf"  # on the work, which those two were chosen for
    scales: list[float] | None = None  # of the outputs' margins
    numbers: int = 2  # of placements and descents
    anchors: list[Any] = field(default_factory=list)
    planes: list[Any] = field(default_factory=list)  # beyond which failures are accounted for
    finds: int = 0  # anchors that mattered when they were found
    wave: list[Any] = field(default_factory=list)  # the descents under way
    width: int = 0  # descents in the next wave
    tried: list[list[int]] = field(default_factory=list)  # the samples that descents started from
    fruitless: dict[str, int] = field(default_factory=dict)  # solves of descents, by level
    has_extrapolated: bool = False
    sweeps: list[Any] = field(default_factory=list)
    densities: list[str] = field(default_factory=list)
    cores: list[Any] = field(default_factory=list)  # of the last density: as `Component`s
    built_on: list[Any] = field(default_factory=list)  # the anchors that it allows for
    chance: float = 0.0  # that it was built for
    trial: int = 0  # its first samples
    reviewed: int = 0  # its samples when a better density was last sought
    approaches: list[float] = field(default_factory=list)  # the probabilities of the easier events
    is_exhausted: bool = False  # whether those have ended
    gaps: list[str] = field(default_factory=list)  # what a limit has kept the search from doing
    lost: float = 0.0  # the probability of regions that finer levels do not have

    def reopen(self, fresh: "Course") -> None:
        """Under another limit, the search does again what the earlier one may have cut short."""
        if self.limit != "inf":
            self.sweeps = [Sweep(*one)._replace(distance=0.0) for one in self.sweeps]
            self.gaps, self.tried, self.has_extrapolated = [], [], False
        self.top, self.limit = max(self.top, fresh.top), fresh.limit
        self.pilot = max(self.pilot, fresh.pilot, key=lambda pilot: pilot[0][1])

    def give_up(self, task: str) -> None:
        self.gaps += [task] * (task not in self.gaps)


@dataclass(frozen=True)
class Space:
    """The scores that a run places: those of the inputs of its first three levels."""

    model: Model
    first: int
    last: int

    @cached_property
    def size(self) -> int:
        levels = range(self.first, min(self.first + 2, self.last) + 1)
        return min(max(self.model.input_count(k) or 0 for k in levels), tuning.PLACED_INPUTS)

    @cached_property
    def cells(self) -> Cells | None:
        return discrete.cells_of(self.model, self.first, self.size)

    @cached_property
    def unordered(self) -> list[str]:
        return discrete.unordered(self.model, self.first, self.size, self.cells)

    def columns(self, level: int) -> np.ndarray:
        used = np.concatenate([[], *self.model.input_columns(level).values()]).astype(int)
        return np.unique(used[used < self.size])


def heights(scores: np.ndarray, anchors: list[Anchor]) -> np.ndarray:
    """How far each sample lies beyond each anchor's plane, shape (samples, anchors)."""
    directions = np.reshape([one.direction for one in anchors], (-1, scores.shape[1]))
    return np.einsum("nd,kd->nk", scores, directions) - [one.distance for one in anchors]


def regions_of(anchors: list[Anchor]) -> list[int]:
    """For each of `anchors`, which are in order of distance, the first one of its region."""
    heads: list[int] = []
    for index, one in enumerate(anchors):
        near = (
            head
            for head in dict.fromkeys(heads)
            if np.dot(anchors[head].direction, one.direction)
            > (_SAME_ROUGH_REGION if one.is_rough else _SAME_REGION)
        )
        heads.append(next(near, index))
    return heads


class Survey:
    """A `Course` with the solves that exist. `memory` saves work from one step to the next."""

    def __init__(self, sampler: Sampler, space: Space, course: Course, memory: dict) -> None:
        self.sampler, self.space, self.course, self.memory = sampler, space, course, memory
        self.ledger, self.seed = Ledger(sampler), sampler.seed
        self.ledger.scales = np.array(course.scales or 1.0)
        self._weighted: dict[str, Weighted] = {}

    @property
    def anchors(self) -> list[Anchor]:
        return [Anchor(*one) for one in self.course.anchors]

    @property
    def sweeps(self) -> list[Sweep]:
        return [Sweep(*one) for one in self.course.sweeps]

    def work(self, level: int) -> float:
        """Of one solve. If it is measured, all the solves of the nearest level count."""
        model, tallies = self.space.model, self.sampler.tallies
        if model.traits.declares_work or not tallies:
            return Stream(level).work(model)
        near = min({stream.level for stream in tallies}, key=lambda own: abs(own - level))
        own = [tally for stream, tally in tallies.items() if stream.level == near]
        measured = math.fsum(x.work for x in own) / sum(x.count for x in own)
        return max(measured, 1e-12) * model.work(level) / model.work(near)

    def cost(self, request: Request) -> float:
        missing = self.sampler.shortfall(request)
        return math.fsum(count * self.work(stream.level) for stream, count in missing.items())

    def stream(self, points: str) -> Stream:
        return Stream(self.space.first, points=points)

    def count(self, points: str) -> int:
        return self.sampler.count(self.stream(points))

    def scores(self, points: str, indices: np.ndarray) -> np.ndarray:
        if not len(indices):
            return np.empty((0, self.space.size))
        return Placement.from_text(points).scores(self.seed, indices)

    def _placed(self, points: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sample's weight, its nearest anchor, and the level on which it must be solved."""
        anchors, count = self.anchors, self.count(points)
        mixture, key = mixture_of(points), repr(self.course.anchors)
        if self.memory.get(points, [None])[0] != key:
            self.memory[points] = key, np.empty(0), np.empty(0, np.int16), np.empty(0, np.int8)
        parts = [self.memory[points][1:]]
        step = _CHUNK_VALUES // max(self.space.size, len(mixture.shares))
        for start in range(len(parts[0][0]), count, step):
            scores = self.scores(points, np.arange(start, min(start + step, count)))
            nearest, floors = np.zeros(len(scores), np.int16), np.zeros(len(scores), np.int8)
            if anchors:
                beyond = heights(scores, anchors)
                born = np.array([one.born - self.space.first for one in anchors], np.int8)
                nearest = beyond.argmax(axis=1).astype(np.int16)
                floors = (born * (beyond > -1)).max(axis=1)
            parts.append((np.exp(mixture.log_weights(scores)), nearest, floors))
        weights, nearest, floors = map(np.concatenate, zip(*parts, strict=True))
        self.memory[points] = key, weights, nearest, floors
        return weights, nearest, floors

    def nearest(self, points: str) -> np.ndarray:
        return self._placed(points)[1]

    def _groups(self) -> np.ndarray:
        """For each anchor. Small regions that appear on the same level share a group."""
        if not (anchors := self.anchors):
            return np.zeros(1, int)
        chances, heads = density.log_chances(anchors), regions_of(anchors)
        is_large = chances - logsumexp(chances) > math.log(0.08)
        keys = [(k if is_large[k] else -1, one.born) for k, one in zip(heads, anchors, strict=True)]
        return np.array([list(dict.fromkeys(keys)).index(key) for key in keys])

    def weighted(self, points: str) -> Weighted:
        """The samples of a density, on the levels that they have reached or are to reach."""
        if points not in self._weighted:
            course, (weights, nearest, floors) = self.course, self._placed(points)
            is_present = [points] == course.densities[-1:]
            top = max(self.ledger.finest(points), course.top * is_present, self.space.first)
            levels = range(self.space.first, top + 1)
            margins = np.array([self.ledger.margins(points, k, len(weights)) for k in levels])
            traits = self.space.model.traits
            self._weighted[points] = Weighted(
                weights, margins, self._groups()[nearest], floors, traits
            )
        return self._weighted[points]

    def forget(self) -> None:
        """After the anchors have changed."""
        self._weighted.clear()

    @property
    def present(self) -> Weighted | None:
        """The samples of the last density, once it has its first ones."""
        densities = self.course.densities
        if densities and self.count(densities[-1]) >= self.course.trial:
            return self.weighted(densities[-1])
        return None

    def pool(self, threshold: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The scores of recent samples with a margin under `threshold`, and their log(weights).

        They count as draws from one mixture of their densities, and the weights add up to an
        estimate of that event's probability. It serves to choose a density, and is never stated.
        """
        texts = [one for one in self.course.densities[-4:] if self.count(one)]
        if self.space.first == self.space.last or not texts:  # The pilot has one level only.
            texts += [points for points, _ in self.course.pilot]
        margins = [self.weighted(points).filled[-1][:KEPT] for points in texts]
        chosen = [np.flatnonzero(own < threshold) for own in margins]
        scores = np.vstack(list(map(self.scores, texts, chosen)))
        parts = [
            math.log(len(own)) - mixture_of(points).log_weights(scores)
            for points, own in zip(texts, margins, strict=True)
        ]
        return scores, -logsumexp(parts, axis=0)

    def searched(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores and the margins of the search's solves on the first level."""
        scores, margins = [], []
        for points, own in self.ledger.solved(self.space.first).items():
            if points not in self.course.densities and len(rows := np.flatnonzero(~np.isnan(own))):
                scores.append(Placement.from_text(points).solved_scores(self.seed, rows))
                margins.append(own[rows])
        return np.vstack(scores), np.concatenate(margins)

    def chance(self) -> float:
        """The best guess at the probability, or 0 while there is none."""
        for points in reversed(self.course.densities[-2:]):
            if (
                self.count(points)
                and np.sum((own := self.weighted(points)).failed) >= tuning.FEWEST_FAILURES
            ):
                return own.value
        # Without its largest term, which may be a rare piece of luck
        seen = float(np.exp(np.sort(self.pool()[1])[:-1]).sum())
        return min(max(seen, float(np.exp(density.log_chances(self.anchors)).sum())), 1.0)

    @cached_property
    def median(self) -> str:
        """The placement that has only the inputs' medians."""
        return Placement(0, np.zeros((1, self.space.size))).as_text()

    @property
    def pilot(self) -> Request:
        counts = [*self.course.pilot, [self.median, 1]]
        return {self.stream(points): count for points, count in counts}

    @property
    def safe_level(self) -> int:
        """The first level on which the median inputs are not known to fail.

        Below it there is no design point to look for.
        """
        level = self.space.first
        while self.ledger.margins(self.median, level, 1)[0] < 0:
            level += 1
        return level

    def is_minor(self, anchor: Anchor) -> bool:
        return bool(ndtr(-anchor.distance) < tuning.MINOR_SHARE * self.chance())

    def growth(self, anchor: Anchor, further: int = 0) -> float:
        """The probability that a minor region may gain beyond the top level, or so many `further`.

        Its design point is taken to go on moving in, at first order. The answer is 0 unless that
        would double its probability. The samples show any smaller gain, or else it cannot matter.
        """
        if not (anchor.advance and self.is_minor(anchor)):
            return 0.0
        chance, ratio = self.chance(), 1 / self.space.model.traits.refinement
        left = anchor.advance * ratio / (1 - ratio)
        if (limit := ndtr(left - anchor.distance)) < max(2 * ndtr(-anchor.distance), chance / 100):
            return 0.0
        levels = self.course.top + further - anchor.level
        gain = float(limit - ndtr(left * (1 - ratio**levels) - anchor.distance))
        # So long an extrapolation can say only that the region may be as likely as all the others.
        return min(gain, chance * ratio ** (2 * further))

    def bias(self, samples: Weighted, further: int = 0, hopeful: bool = False) -> float:
        """Of the samples, and of the regions that are still too small to be sampled well."""
        gains = (self.growth(one, further) for one in self.anchors)
        return samples.bias(further, hopeful) + sum(gains)


def mixture_of(points: str) -> Mixture:
    source = Placement.from_text(points).source
    assert isinstance(source, Mixture)
    return source
