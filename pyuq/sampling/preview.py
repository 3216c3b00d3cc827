"""Tallies of all the samples that have ended, though their blocks may not have been merged yet.

They serve forecasts and progress lines. No decision and no result rests on them.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from pyuq.sampling.pieces import separable_levels
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Tally

_MOST_ADDED = 2**14  # solves of one stream in one update, since a store may hold millions


class Preview:
    """It follows a `PiecewiseSampler`.

    Only each stream's first samples count, since quick solves end first and are not typical.
    The Sobol replicates of a level move on together.
    """

    def __init__(self) -> None:
        self.tallies: dict[Stream, Tally] = {}
        self._replicates = 0

    def catch_up(self, merged: Mapping[Stream, Tally]) -> None:
        """Between two requests, when the replicates in `merged` are even."""
        self.tallies |= {stream: self._further(stream, merged) or x for stream, x in merged.items()}

    def _further(self, stream: Stream, merged: Mapping[Stream, Tally]) -> Tally | None:
        both = merged.get(stream), self.tallies.get(stream)
        return max(filter(None, both), key=lambda tally: tally.count, default=None)

    def update(self, sampler: Any, growth: float = 1.0) -> bool:
        """Move on where the samples have grown by over `growth` times, and say if any have."""
        groups, has_grown = defaultdict[Stream, list[Stream]](list), False
        known = {*sampler.request, *sampler.tallies}
        # Spare replicates beyond those of the pilot would hold the others back.
        self._replicates = self._replicates or 1 + max(x.replicate or 0 for x in known)
        ahead = (x for x in sampler.reached if (x.replicate or 0) < self._replicates)
        for stream in {*known, *ahead}:
            groups[stream._replace(replicate=stream.replicate and 0)].append(stream)
        for group in groups.values():
            bases = {stream: self._further(stream, sampler.tallies) for stream in group}
            counts = {stream: base.count if base else 0 for stream, base in bases.items()}
            had = sum(self.tallies[stream].count for stream in group if stream in self.tallies)
            least = max(*counts.values(), int(growth * had / len(group)) + 1)
            count = group[0].limit
            for stream in group:
                count = min(count, stream.round_down(_ended(sampler, stream, counts[stream])))
                if count < least:
                    break
            for stream, base in bases.items() if count >= least else ():
                if missing := count - counts[stream]:
                    block = Block(sampler.seed, stream, counts[stream], missing)
                    added = sampler.tallied(block)[stream]
                    base = base + added if base else added
                assert base
                self.tallies[stream], has_grown = base, True
        return has_grown


def _ended(sampler: Any, stream: Stream, known: int) -> int:
    """The stream's first samples whose solves have all ended. `known` of them are known to have."""
    if not separable_levels(sampler.singles, stream):
        return known
    size = sampler.set_size
    start, step = size * known, 16
    end = max(size * sampler.request.get(stream, 0), sampler.reached[stream])
    end = min(end, start + _MOST_ADDED)
    while start < end:
        block = Block(sampler.seed, sampler.single_stream(stream), start, min(step, end - start))
        if (lacking := sampler.lacking(block).any(axis=1)).any():
            return (start + int(lacking.argmax())) // size
        start, step = start + block.count, 2 * step
    return start // size
