"""What a run will probably still do. That chooses the spare solves, and gives the time left."""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from pyuq.running.method import Method
from pyuq.sampling.piecewise import PiecewiseSampler
from pyuq.sampling.sampler import Request, Sampler, union
from pyuq.sampling.spares import Wishes
from pyuq.sampling.streams import Stream

# Factors on the likely counts, in the order in which they are solved. A forecast from few samples
# may be far too high, so all levels first get a part of theirs.
_SHARES, _MARGINS = (0.125, 0.25, 0.5, 1.0), (1.15, 1.3)
_MOST_SPARE = 2.0  # times the run's expected work, for the solves that it has not asked for yet
_LONG = 0.1  # A solve is long if it takes this share of the time that is left.
# The margin for long solves takes at most these shares of the workers and of the expected work.
_HEDGED_WORKERS, _HEDGED_WORK = 0.25, 0.1


def _part(request: Request, share: float) -> Request:
    return {stream: stream.round_down(share * count) for stream, count in request.items()}


def _with_margin(request: Request, margin: float) -> Request:
    """Sobol points come in powers of two, so their margin is more replicates."""
    wider, replicates = dict(_part(request, margin)), defaultdict[Stream, list[int]](list)
    for stream, count in request.items():
        if stream.replicate is not None and count:
            replicates[stream._replace(replicate=0)].append(count)
    for first, counts in replicates.items():
        wider |= dict.fromkeys(first.replicated(math.ceil(margin * len(counts))), max(counts))
    return wider


class Outlook:
    """It asks a copy of the method about the sampler's preview, so it cannot change the run.

    It must be made before the method has looked at any samples. `first` is its first request.
    """

    def __init__(self, method: Method, sampler: PiecewiseSampler, first: Request) -> None:
        views = [view.model for view in sampler.accumulators.views.values()]
        self._method = deepcopy(method, {id(model): model for model in (sampler.model, *views)})
        self._sampler, self._first = sampler, first
        self._copy = Sampler(
            sampler.model, sampler.seed, 1, None, sampler.accumulators, sampler.max_failures
        )
        self._likely: dict[Stream, int] = {}

    def _seen(self) -> Sampler:
        self._copy.tallies = dict(self._sampler.preview.tallies)
        self._copy.notes = deepcopy(self._sampler.notes)
        return self._copy

    def _expected(self) -> list[Request]:
        """The counts that the run will probably end with, and then others that it may need."""
        seen, coarsest = self._seen(), min(stream.level for stream in self._first)
        counts = [seen.count(stream) for stream in self._first if stream.level == coarsest]
        if not all(counts) or sum(counts) < 2:  # A plan needs a variance on that level.
            return []
        with np.errstate(all="ignore"):
            if not (requests := self._method.expected(seen)):
                return []
        first, *others = requests
        # The preview may have more samples than the run will need, and then it asks for none.
        earlier = {stream: min(count, seen.count(stream)) for stream, count in self._likely.items()}
        self._likely = earlier | {stream: first[stream] for stream in seen.shortfall(first)}
        return [self._likely, *others]

    def wishes(self) -> Wishes:
        if not (expected := self._expected()):
            return Wishes({}, [], 0.0)
        likely, *others = expected
        sampler = self._sampler
        ending = union(sampler.request, likely)
        requests = [_part(plan, share) for share in _SHARES for plan in (likely, *others)]
        counts = {stream: tally.count for stream, tally in sampler.tallies.items()}
        requests += [_with_margin(union(counts, ending), margin) for margin in _MARGINS]
        work = sampler.work() + sampler.cost(ending)
        return Wishes(self._urgent(ending, union(*requests), work), requests, _MOST_SPARE * work)

    def _urgent(self, likely: Request, possible: Request, work: float) -> Request:
        """The streams whose solves are long beside the rest of the run, with a margin.

        One such solve that starts too late keeps all the workers waiting. So the margin grows with
        their number, but it takes only a small share of the run's `work`.
        """
        sampler, urgent = self._sampler, dict[Stream, int]()
        left = self._core_seconds(self._copy.shortfall(likely)) / sampler.workers
        solves, work = _HEDGED_WORKERS * sampler.workers, _HEDGED_WORK * work
        long = [one for one in possible if sampler.pace.of(one.level) > _LONG * left]
        for stream in sorted(long, key=lambda one: -one.level):
            count, each = (
                max(likely.get(stream, 0), sampler.count(stream)),
                sampler.unit_work(stream),
            )
            more = int(min(possible[stream] - count, solves / sampler.set_size, work / each))
            urgent[stream] = stream.round_down(count + max(more, 0))
            added = max(urgent[stream] - count, 0)
            solves, work = solves - added * sampler.set_size, work - added * each
        return urgent

    def _core_seconds(self, samples: Request) -> float:
        pace = self._sampler.pace
        return self._sampler.set_size * sum(n * pace.of(*one.levels) for one, n in samples.items())

    def answer(self, record: Callable[[Sampler], dict[str, Any]], stopped: str) -> Any:
        """The result from the preview."""
        with np.errstate(all="ignore"):
            return self._method.answer(seen := self._seen(), record(seen), stopped)

    def seconds_left(self, seconds: float) -> tuple[float, bool]:
        """At the speed of the `seconds` so far, and whether that is only for the present step.

        A method that adapts has no plan during its pilot, and `probability` never has one.
        """
        sampler, seen = self._sampler, self._seen()
        if not sampler.solved_seconds:
            return math.nan, False
        adapts, expected = bool(self._method.aim), list[Request]()
        if not (adapts and seen.shortfall(self._first)):
            with suppress(Exception):  # such as the one by which a method hands over to another
                expected = self._expected()
        missing = seen.shortfall(union(sampler.request, *expected))
        left = self._core_seconds(missing) * seconds / sampler.solved_seconds
        longest = max((sampler.pace.of(stream.level) for stream in missing), default=0.0)
        return max(left, longest), adapts and not expected
