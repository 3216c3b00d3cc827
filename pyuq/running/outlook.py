"""What a run will probably still do. That chooses the spare solves, and gives the time left."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from pyuq.running.method import Method
from pyuq.sampling.piecewise import PiecewiseSampler
from pyuq.sampling.sampler import Request, Sampler, union
from pyuq.sampling.spares import Wishes
from pyuq.sampling.streams import Stream

_MARGINS = (1.0, 1.15, 1.3)  # on the likely counts, in the order in which they are solved
# Under max_work, spare solves are made only while the run expects to need under this share of it.
_SAFE_SHARE = 1 / 4


class Outlook:
    """It asks a copy of the method about the sampler's preview, so it cannot change the run.

    It must be made before the method has looked at any samples. `first` is its first request.
    """

    def __init__(
        self, method: Method, sampler: PiecewiseSampler, first: Request, limit: float
    ) -> None:
        views = [view.model for view in sampler.accumulators.views.values()]
        self._method = deepcopy(method, {id(model): model for model in (sampler.model, *views)})
        self._sampler, self._first, self._limit = sampler, first, limit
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
        with np.errstate(all="ignore"):
            if not (requests := self._method.expected(seen := self._seen())):
                return []
        first, *others = requests
        # The preview may have more samples than the run will need, and then it asks for none.
        earlier = {stream: min(count, seen.count(stream)) for stream, count in self._likely.items()}
        self._likely = earlier | {stream: first[stream] for stream in seen.shortfall(first)}
        return [self._likely, *others]

    def wishes(self) -> Wishes:
        likely, *others = self._expected() or [{}]
        requests: list[Request] = [
            {stream: stream.round_down(margin * count) for stream, count in likely.items()}
            for margin in _MARGINS
        ]
        requests[1:1] = others
        if self._limit == math.inf:
            return Wishes(requests, math.inf)
        sampler, most = self._sampler, _SAFE_SHARE * self._limit
        needed = sampler.work() + sampler.cost(union(sampler.request, *requests))
        is_safe = needed <= most and not self._copy.shortfall(self._first)
        return Wishes(requests, most if is_safe else 0.0)

    def answer(self, record: Callable[[Sampler], dict[str, Any]], stopped: str) -> Any:
        """The result from the preview."""
        with np.errstate(all="ignore"):
            return self._method.answer(seen := self._seen(), record(seen), stopped)

    def seconds_left(self, seconds: float) -> float:
        """At the speed of the `seconds` so far. It is NaN until the pilot has given a plan."""
        sampler, seen = self._sampler, self._seen()
        adapts = bool(self._method.aim)
        if not sampler.solved_seconds or (adapts and seen.shortfall(self._first)):
            return math.nan
        if not (expected := self._expected()) and adapts:
            return math.nan
        missing = seen.shortfall(union(sampler.request, *expected))
        each = {stream: sampler.pace.of(*stream.levels) for stream in missing}
        left = sampler.set_size * sum(count * each[stream] for stream, count in missing.items())
        longest = max((sampler.pace.of(stream.level) for stream in missing), default=0.0)
        return max(left * seconds / sampler.solved_seconds, longest)
