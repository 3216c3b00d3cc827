"""Independent scramblings of the Sobol points, which are called replicates."""

import math
from dataclasses import replace
from itertools import count, takewhile
from typing import Any

from pyuq.accuracy import tuning
from pyuq.interface.arguments import whole
from pyuq.interface.options import DEFAULTS, Options
from pyuq.models.protocol import Model
from pyuq.planning.allocation import Term
from pyuq.planning.points import Points, Wanted
from pyuq.random.sobol import POINT_LIMIT
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally
from pyuq.stats.doubling import power_of_two_above
from pyuq.stats.levels import Level


def _as_continued(term: Term, count: float, own_fits: bool) -> Term:
    """A term with borrowed points grows by more corrections, unless its own set is cheaper."""
    if not term.borrowed:
        return term
    if term.cost(count) < count * term.work or not own_fits:
        stream = term.stream._replace(coupled=True)
        return term._replace(stream=stream, work=term.work + term.coarse_work, borrowed=0)
    return term._replace(coarse_work=math.inf)


def _replicates_needed(term: Term, samples: float) -> float:
    """The factor on its replicates that does as well as so many `samples` in the present ones."""
    return (samples / term.samples) ** (1 if term.is_controlled else term.power)


class SobolPoints(Points):
    """Counts are totals over the replicates, whose spread alone gives the error bar.

    A level with fewer samples than `replicates` has one point in each of its first replicates.
    Those are plain random samples.
    """

    fewest_replicates = 8  # With fewer, a run too often stops on a spread that is small by chance.

    def __init__(self, options: Options = DEFAULTS) -> None:
        super().__init__(options)
        self.replicates = options["replicates"]

    def total(self, samples: Any, name: str = "samples") -> int:
        """The count for a user's `samples` in each replicate."""
        samples = whole(name, samples, 1, POINT_LIMIT)
        if samples & (samples - 1):
            above = power_of_two_above(samples)
            raise ValueError(
                f"{name} must be a power of two, since only then are Sobol points evenly spread: "
                f"use {above // 2} or {above}, not {samples}"
            )
        return samples * self.replicates

    def check(self, model: Model, level: int) -> None:
        name = type(model).__name__
        if model.sobol_count(level) is None:
            raise ValueError(
                f"the model {name} draws its own white noise, so it has no fixed list of inputs "
                "for Sobol points to fill: use mc or mlmc"
            )

    def request(self, stream: Stream, samples: int) -> Request:
        each = power_of_two_above(samples / self.replicates)
        return dict.fromkeys(stream.replicated(min(samples, self.replicates)), each)

    def towards(self, model: Model, wanted: Wanted, room: float) -> Request:
        """The points in a replicate double. Where a little more is enough, replicates are added.

        What a doubling gains is known only afterwards, so no replicates are added beside one.
        """
        growing = [
            (_as_continued(term, count, self.replicates * term.work <= room), count)
            for term, count in wanted
            if term.cost(count)
        ]
        growing.sort(key=lambda pair: pair[0].samples / pair[1])
        for shaped in self._doubled, self._with_more_replicates:
            request: dict[Stream, int] = {}
            for term, samples in growing:
                replicates, each = shaped(term, samples, room)
                if cost := term.cost(replicates * each):
                    request |= dict.fromkeys(term.stream.replicated(replicates), each)
                    room -= cost
            if request:
                return request
        return {}

    def _doubled(self, term: Term, samples: float, room: float) -> tuple[int, int]:
        """The replicates and the points in each, or zeros if it is not to double."""
        replicates = max(term.replicates, self.replicates)
        gain = _replicates_needed(term, samples)
        has_all = term.replicates >= replicates and not term.borrowed
        if gain < tuning.DOUBLING_GAIN and has_all and replicates * gain < 4 * self.replicates:
            return 0, 0
        singles = 2 * self.replicates - 1 if term.is_controlled else self.replicates
        if samples <= singles and (
            not term.replicates or term.samples == term.replicates < singles
        ):
            fitting = min(
                math.ceil(samples), term.samples * bool(term.replicates) + room / term.work
            )
            least = term.samples + 1 if term.replicates else term.samples
            return (
                (int(fitting), 1)
                if term.cost(int(fitting)) <= room and fitting >= least
                else (0, 0)
            )
        least = -(-term.samples // replicates) << (term.replicates >= replicates)
        each = max(1 << max(round(math.log2(samples / replicates)), 0), power_of_two_above(least))
        while each >= least and term.cost(replicates * each) > room:
            each //= 2
        return (replicates, each) if each >= least else (0, 0)

    def _with_more_replicates(self, term: Term, samples: float, room: float) -> tuple[int, int]:
        if term.borrowed or not term.replicates:
            return 0, 0
        each = power_of_two_above(term.samples / term.replicates)
        wanted = math.ceil(term.replicates * min(_replicates_needed(term, samples), 2))
        return int(min(wanted, (term.samples + room / term.work) / each)), each

    def _tallies(self, sampler: Sampler, stream: Stream) -> list[Tally]:
        """Those of its replicates, if they are enough for an error bar."""
        level, coupled = stream[:2]
        every = (sampler.tallies.get(Stream(level, coupled, number)) for number in count())
        found: list[Any] = list(takewhile(bool, every))
        return found if len(found) > 1 else []

    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        tallies = self._tallies(sampler, stream)
        return sampler.summary(stream, tallies) if tallies else None

    def single(self, sampler: Sampler, level: int) -> tuple[Level, int]:
        own, coupled = (self._tallies(sampler, Stream(level, one)) for one in (False, True))
        borrows = sum(one.count for one in coupled) > sum(one.count for one in own)
        found = sampler.summary(Stream(level), [one.fine() for one in coupled] if borrows else own)
        assert found is not None
        return (replace(found, is_borrowed=True), found.samples) if borrows else (found, 0)
