"""What a run will probably still do. That chooses the spare solves, and gives the time left."""

import math
from collections.abc import Mapping
from copy import deepcopy

import numpy as np

from pyuq.running.method import Method
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.spares import Wishes
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally

_MARGINS = (1.0, 1.15, 1.3)  # on the likely counts, in the order in which they are solved
# Under max_work, spare solves are made only while the run expects to need under this share of it.
_SAFE_SHARE = 1 / 4


class Outlook:
    """It asks a copy of the method, on a copy of the tallies, so it cannot change the run.

    It must be made before the method has looked at any samples.
    """

    def __init__(self, method: Method, sampler: Sampler, first: Request, limit: float) -> None:
        views = [view.model for view in sampler.accumulators.views.values()]
        self._method = deepcopy(method, {id(model): model for model in (sampler.model, *views)})
        self._sampler, self._first, self._limit = sampler, first, limit
        self._copy = Sampler(
            sampler.model, sampler.seed, 1, None, sampler.accumulators, sampler.max_failures
        )
        self._likely: dict[Stream, int] = {}

    def expected(self, tallies: Mapping[Stream, Tally]) -> list[Request]:
        """The counts that the run will probably end with, and then others that it may need."""
        copy = self._copy
        for stream, tally in tallies.items():
            if tally.count > copy.count(stream):
                copy.tallies[stream] = tally
        copy.notes = deepcopy(self._sampler.notes)
        with np.errstate(all="ignore"):
            first, *others = self._method.expected(copy) or [{}]
        # The copy may have more samples than the run will need, and then it asks for none.
        earlier = {stream: min(count, copy.count(stream)) for stream, count in self._likely.items()}
        self._likely = earlier | {stream: first[stream] for stream in copy.shortfall(first)}
        return [self._likely, *others]

    def wishes(self, tallies: Mapping[Stream, Tally]) -> Wishes:
        likely, *others = self.expected(tallies)
        requests: list[Request] = [
            {stream: stream.round_down(margin * count) for stream, count in likely.items()}
            for margin in _MARGINS
        ]
        requests[1:1] = others
        if self._limit == math.inf:
            return Wishes(requests, math.inf)
        sampler, most = self._sampler, _SAFE_SHARE * self._limit
        needed = sampler.work() + sampler.cost(likely)
        is_planned = not self._copy.shortfall(self._first)
        return Wishes(requests, most if is_planned and needed <= most else 0.0)
