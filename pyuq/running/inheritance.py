"""Keeps a run within its budget, in a store or offline folder that an earlier release has filled.

Such a run is planned from the start at each call. Another planner would ask for other solves,
and so spend the budget twice. The run therefore begins with the stored samples, as it would with
those of a checkpoint.
"""

import math
from collections import Counter
from collections.abc import Collection

from pyuq.sampling.sampler import Request, Sampler, union
from pyuq.sampling.streams import Stream
from pyuq.storing.sampler import StoringSampler

_ROUNDING = 1 + 1e-12


def _could_be_of(method: str, pilot: Collection[Stream], streams: Collection[Stream]) -> bool:
    """Whether a run of this method could have sampled these streams, and no others."""
    first = min(pilot, key=lambda stream: stream.level)
    same_points = all((one.replicate is None) == (first.replicate is None) for one in streams)
    if first not in streams or not same_points:
        return False
    is_sum = all(one.coupled == (one.level > first.level) and not one.others for one in streams)
    if method in ("mc", "qmc"):
        return not is_sum
    return is_sum if method in ("mlmc", "mlqmc") else method == "estimate"


def _calls(samples: Request) -> list[str]:
    """Those with given counts that need no other samples."""
    calls = []
    for sobol in (False, True):
        own = {s: n for s, n in samples.items() if (s.replicate is not None) == sobol}
        counts, replicates = Counter[Stream](), Counter[Stream]()
        for stream, count in own.items():
            term = stream._replace(replicate=None)
            counts[term] = min(counts.get(term, count), count)
            replicates[term] += 1
        fewest = min(replicates.values(), default=1)
        name, end = ("qmc", f", replicates={fewest})") if sobol else ("mc", ")")
        terms = list[int]()
        while count := counts[Stream.correction(len(terms))]:
            terms.append(count * fewest)
        calls += [f"ml{name}(model, samples={terms}{end}"] * (len(terms) > 1)
        calls += [
            f"{name}(model, level={term.level}, samples={count * fewest}{end}"
            for term, count in counts.items()
            if term == Stream(term.level) and (term.level or len(terms) < 2)
        ]
    return calls


class Inheritance:
    """What a run on a `budget` makes of an earlier release's samples. Other runs ignore them."""

    def __init__(self, sampler: Sampler, budget: float | None) -> None:
        self._sampler, self._budget = sampler, (budget or math.inf)
        self._samples: Request = {}
        if budget and isinstance(sampler, StoringSampler) and sampler.model.traits.declares_work:
            self._samples = sampler.inherited

    def _work(self, samples: Request) -> float:
        return math.fsum(n * self._sampler.unit_work(stream) for stream, n in samples.items())

    def _fits(self, samples: Request) -> bool:
        return self._work(samples) <= self._budget * _ROUNDING

    def first_request(self, method: str, pilot: Request) -> Request:
        """The stored samples, if they could be this run's, and the pilot if that still fits."""
        if not (_could_be_of(method, pilot, self._samples) and self._fits(self._samples)):
            return pilot
        both = union(pilot, self._samples)
        return both if self._fits(both) else self._samples

    def excess(self, request: Request) -> str | None:
        """A warning, if the run with `request` adds solves that take the store past the budget."""
        if not self._samples:
            return None
        counts = {stream: tally.count for stream, tally in self._sampler.tallies.items()}
        own = union(counts, request)
        total = union(own, self._samples)
        if total in (own, self._samples) or self._fits(total):
            return None
        advice = " or ".join(f"pyuq.{call}" for call in _calls(self._samples))
        return (
            "this plan does not use some solves that an earlier release has stored. With "
            f"them the work is {self._work(total):,.6g}, which is more than the budget of "
            f"{self._budget:,.6g}"
        ) + f". To use only those solves, call {advice}" * bool(advice)
