"""The kind of points that a method samples at, and how their error falls with their number."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from itertools import count
from typing import Any, Self

import numpy as np

from pyuq.arguments import whole
from pyuq.models.protocol import Model
from pyuq.options import DEFAULTS, Options
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import SAMPLE_LIMIT, Stream
from pyuq.stats.arrays import is_list
from pyuq.stats.levels import Level

Array = np.ndarray
PILOT = 256
# From this correction on, those below predict the variance, so a dear one starts with few samples.
_PREDICTED_FROM, _FEWEST = 3, 4


class Points(ABC):
    """`first` is the level that the telescoping sum starts on, and `base` its pilot's samples."""

    replicates = 1
    fewest_replicates = 1  # for a run with a tolerance

    def __init__(self, options: Options = DEFAULTS) -> None:
        self.first, self.base = options["min_level"], options["pilot"] or PILOT

    @property
    def settings(self) -> dict[str, int]:
        return {"replicates": self.replicates, "min_level": self.first, "pilot": self.base}

    def starting_on(self, level: int) -> Self:
        points = copy(self)
        points.first = level
        return points

    def combined(self, errors: Array) -> float:
        """The error variance of the sum, from those of its terms."""
        return float(errors.sum())

    def total(self, samples: Any, name: str = "samples") -> int:
        """The count for a user's `samples`. An error bar takes two."""
        return whole(name, samples, 2, SAMPLE_LIMIT)

    def totals(self, model: Model, samples: Any) -> list[int]:
        """Those for a user's list, which has one for each level."""
        if not is_list(samples) or not len(samples):
            raise ValueError(
                f"samples must list a count for each level from {self.first} up, not {samples!r}"
            )
        last = check_level(model, "the last level of samples", self.first + len(samples) - 1)
        self.check(model, last)
        return [self.total(count, f"samples[{level}]") for level, count in enumerate(samples)]

    @abstractmethod
    def request(self, stream: Stream, samples: int) -> Request:
        """The request for `samples` samples in all of `stream`."""

    @abstractmethod
    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        """None if the stream has too few samples for an error bar."""

    @abstractmethod
    def raw_single(self, sampler: Sampler, level: int) -> Level | None: ...

    def single(self, sampler: Sampler, level: int) -> Level | None:
        """The output on one level, from the samples that are best used for it."""
        found = self.raw_single(sampler, level)
        return found and sampler.view([found])[0]

    @abstractmethod
    def single_request(self, sampler: Sampler, level: int, samples: int) -> Request:
        """A step towards `samples` samples in `single`. The first is small, as a pilot is."""

    def pilot(self, model: Model, level: int) -> int:
        """The samples to start a level with."""
        dearness = model.work(level) / model.work(self.first)
        count = self.pilot_at(dearness)
        if self.replicates > 1 or level < self.first + _PREDICTED_FROM:
            return count
        few = max(round(4 * self.base / dearness), _FEWEST, model.hints(level).batch)
        return min(count, few)

    @abstractmethod
    def pilot_at(self, dearness: float) -> int:
        """The same, for a level that is so many times as dear as the first."""

    def counts(self, levels: Sequence[Level], errors: Array, target: float) -> list[int]:
        """Cheap counts that bring the sum of `errors`, the levels' error variances, to `target`."""
        return [math.ceil(count) for count in self._next(levels, errors, target)]

    @abstractmethod
    def _next(self, levels: Sequence[Level], errors: Array, target: float) -> Array: ...

    @abstractmethod
    def predicted(
        self, variances: Array, work: Array, least: Array, target: float, powers: Any
    ) -> Array:
        """The counts that a run ends on, by the same rule, from `least` samples on each level.

        `powers` are the p in error variance ∝ n^-p, for points whose p is not 1.
        """

    def _pilot_batches(self, dearness: float) -> int:
        """Of 16 samples. Every level's pilot has the same work, down to one batch."""
        return max(1, round(self.base / 16 / max(dearness, 1)))

    def check(self, model: Model, level: int) -> None:  # noqa: B027
        """Raise `ValueError` if these points cannot drive the model on `level`."""

    def can_drive(self, model: Model, level: int) -> bool:
        try:
            self.check(model, level)
        except ValueError:
            return False
        return True

    def corrections(self, counts: Sequence[int], start: int | None = None) -> Request:
        """The request for counts[i] samples of the term on level i + (`start` or `first`)."""
        request: dict[Stream, int] = {}
        for level, samples in enumerate(counts, self.first if start is None else start):
            request |= self.request(Stream.correction(level, self.first), samples)
        return request

    def telescope(self, sampler: Sampler) -> list[Level]:
        """The terms of the telescoping sum, from the first to the last that has an error bar."""
        levels = []
        for level in count(self.first):
            summary = self.summary(sampler, Stream.correction(level, self.first))
            if summary is None:
                break
            levels.append(summary)
        return sampler.view(levels)


def optimal_counts(variances: Array, work: Array, target: float) -> Array:
    """The N_l ∝ √(V_l/C_l) that give Σ V_l/N_l = `target` for the least Σ N_l C_l (Giles 2008)."""
    return np.sqrt(variances / work) * (np.sqrt(variances * work).sum() / target)


def lye_counts(variances: Array, work: Array, target: float) -> Array:
    """The N_l ∝ (V_l/C_l²)^(1/3) that give (Σ √(V_l/N_l))² = `target` for the least work."""
    return np.cbrt(variances / work**2) * (np.cbrt(variances * work).sum() ** 2 / target)


class RandomPoints(Points):
    """Independent samples."""

    def request(self, stream: Stream, samples: int) -> Request:
        return {stream: samples}

    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        if sampler.count(stream) < 2:
            return None
        return sampler.summary(stream, [sampler.tallies[stream]])

    def raw_single(self, sampler: Sampler, level: int) -> Level | None:
        # The fine halves of the level's corrections are samples of its output too.
        found = (sampler.tallies.get(Stream(level, coupled)) for coupled in (True, False))
        parts = [tally.fine() for tally in found if tally]
        if sum(part.count for part in parts) < 2:
            return None
        return sampler.summary(Stream(level, False), [sum(parts[1:], start=parts[0])])

    def single_request(self, sampler: Sampler, level: int, samples: int) -> Request:
        stream, borrowed = Stream(level, False), sampler.count(Stream(level, True))
        own = samples - borrowed
        return {stream: own if sampler.count(stream) else min(own, borrowed)}

    def pilot_at(self, dearness: float) -> int:
        return min(16 * self._pilot_batches(dearness), self.base)

    def _next(self, levels: Sequence[Level], errors: Array, target: float) -> Array:
        samples, work = np.array([(level.samples, level.work) for level in levels]).T
        # Aiming 2% under the target spares a string of tiny top-ups.
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return np.nan_to_num(self._shares(errors * samples, work, 0.98 * target), posinf=1e300)

    def predicted(
        self, variances: Array, work: Array, least: Array, target: float, powers: Any
    ) -> Array:
        return np.maximum(self._shares(variances, work, target), least)

    def _shares(self, variances: Array, work: Array, target: float) -> Array:
        return optimal_counts(variances, work, target)


class LyePoints(RandomPoints):
    """Bounds the error by the sum of the terms' standard errors, as Lye's Theorem 12 does."""

    def combined(self, errors: Array) -> float:
        return float(np.sqrt(errors).sum() ** 2)

    def _shares(self, variances: Array, work: Array, target: float) -> Array:
        return lye_counts(variances, work, target)
