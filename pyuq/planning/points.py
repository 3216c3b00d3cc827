"""The kind of points that a method samples at, and the counts that each kind can have."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pyuq.accuracy import tuning
from pyuq.interface.arguments import whole
from pyuq.interface.options import DEFAULTS, Options
from pyuq.models.protocol import Model
from pyuq.planning.allocation import Term
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import SAMPLE_LIMIT, Stream
from pyuq.stats.arrays import is_list
from pyuq.stats.doubling import power_of_four_below, power_of_two_below
from pyuq.stats.levels import Level

Wanted = Sequence[tuple[Term, float]]  # terms, each with the samples that it should have


class Points(ABC):
    """`first` is the level that the telescoping sum starts on, and `base` its pilot's samples."""

    replicates = 1
    fewest_replicates = 1  # for a run with a tolerance or a budget

    def __init__(self, options: Options = DEFAULTS) -> None:
        self.first, self.base = options["min_level"], options["pilot"] or tuning.PILOT

    @property
    def settings(self) -> dict[str, int]:
        return {"replicates": self.replicates, "min_level": self.first, "pilot": self.base}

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

    def pilot(self, model: Model, level: int) -> int:
        """The samples to start a level with: a power of two with about the first level's work."""
        fitting = self.base * model.work(self.first) / model.work(level)
        if fitting >= self.base:
            return self.base
        return power_of_two_below(max(fitting, tuning.FEWEST_SAMPLES))

    @abstractmethod
    def request(self, stream: Stream, samples: int) -> Request:
        """The request for at least `samples` samples in all of a stream that has none yet."""

    @abstractmethod
    def towards(self, model: Model, wanted: Wanted, room: float) -> Request:
        """The request that comes closest to these counts, for at most `room` more work."""

    @abstractmethod
    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        """None if the stream has too few samples for an error bar."""

    @abstractmethod
    def single(self, sampler: Sampler, level: int) -> tuple[Level, int]:
        """The output on one level of the sum, and how many of its samples are borrowed.

        Those are the fine halves of the level's corrections.
        """

    def check(self, model: Model, level: int) -> None:  # noqa: B027
        """Raise `ValueError` if these points cannot drive the model on `level`."""

    def corrections(self, counts: Sequence[int]) -> Request:
        """The request for counts[i] samples of the term on level `first` + i."""
        request: dict[Stream, int] = {}
        for level, samples in enumerate(counts, self.first):
            request |= self.request(Stream.correction(level, self.first), samples)
        return request

    def telescope(self, sampler: Sampler) -> list[Level]:
        """The terms of the telescoping sum, from the first to the last that has an error bar."""
        levels = []
        for level in itertools.count(self.first):
            summary = self.summary(sampler, Stream.correction(level, self.first))
            if summary is None:
                break
            levels.append(summary)
        return levels


def _in_few_sizes(have: int, count: int) -> int:
    """Up to an eighth more, so that what is added is a multiple of a large power of four."""
    unit = max(power_of_four_below(count // 8), 4 if count - have <= 60 else 16)
    return have + -(-(count - have) // unit) * unit


class RandomPoints(Points):
    """Independent samples."""

    def request(self, stream: Stream, samples: int) -> Request:
        return {stream: samples}

    def towards(self, model: Model, wanted: Wanted, room: float) -> Request:
        """Counts are rounded up while that fits. Cheaper terms take up what rounding leaves."""
        request, left = {}, sum(term.cost(count) for term, count in wanted)
        for term, count in sorted(wanted, key=lambda pair: -pair[0].work):
            if not (cost := term.cost(count)):
                continue
            hints = model.hints(term.stream.level)
            have = (term.samples - term.borrowed) * bool(term.replicates)
            own = math.ceil(count) - term.borrowed
            if hints.few_sizes and room > 2 * left:
                own = _in_few_sizes(have, own)
            own = hints.round_up(own)
            if (own - have) * term.work > (allowed := room * min(1.25 * cost / left, 1)):
                own = most = have + int(allowed / term.work * (1 + 1e-14))
                while own > have and hints.round_up(own) > most:
                    own -= max((own - have) // 16, 1)
                own = hints.round_up(own) if own > have else have
            if own > have and (term.replicates or own >= term.samples):
                request[term.stream] = own
                room -= (own - have) * term.work
            left = max(left - cost, 1e-300)
        return request

    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        if sampler.count(stream) < 2:
            return None
        return sampler.summary(stream, [sampler.tallies[stream]])

    def single(self, sampler: Sampler, level: int) -> tuple[Level, int]:
        # A checkpoint of an earlier release may have solved this level together with others.
        streams = [one for one in sampler.tallies if one.level == level and one.replicate is None]
        parts = [sampler.tallies[one].fine() for one in sorted(streams, reverse=True)]
        found = sampler.summary(Stream(level), [sum(parts[1:], start=parts[0])])
        assert found is not None
        borrowed = found.samples - sampler.count(Stream(level))
        return replace(found, is_borrowed=True) if borrowed else found, borrowed
