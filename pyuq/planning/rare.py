"""The samples that a run takes so as not to miss what is rare."""

import math
from collections import Counter
from collections.abc import Iterator

from pyuq.models.protocol import Model, block_size
from pyuq.planning.points import PILOT, Points
from pyuq.running.method import Unreachable
from pyuq.sampling.sampler import Request, Sampler

_SEARCH_CALLS, SEARCH_SAMPLES = 256, 4096
_SIGHTINGS = 10  # of a rare value, on average, so that one run in 20,000 misses it
_JUMP_LOOK = 16  # samples of the first correction, for each tolerance in the output's spread


def most_searched(model: Model, level: int) -> int:
    """The samples at which a search ends, if the user has set no limit."""
    return max(_SEARCH_CALLS * block_size(model, level), SEARCH_SAMPLES)


def rare_samples(
    sampler: Sampler, points: Points, rmse: float, budgeted: bool
) -> Iterator[Request]:
    """Those after the pilot. A user who has set `pilot` has said how hard to look."""
    if points.base != PILOT:
        return
    if "rare_samples" not in sampler.notes:
        sampler.notes["rare_samples"] = _counts(sampler, points, rmse, budgeted)
    while sampler.shortfall(request := points.corrections(sampler.notes["rare_samples"])):
        yield request


def _counts(sampler: Sampler, points: Points, rmse: float, budgeted: bool) -> list[int]:
    """On the first level, and on its correction if it has one."""
    model, (first, *finer) = sampler.model, points.telescope(sampler)
    count = math.ceil(_SIGHTINGS / model.traits.rarest)
    if count <= PILOT or not (budgeted or count <= most_searched(model, first.level)):
        count = 1
    if not finer:
        return [count]
    if model.traits.slowest_decay > 0.5 or model.layout(first.level).is_field:
        return [count, count]  # The bias test does not allow for jumps either.
    # A jump as large as the output's spread matters if one sample in so many has it. A limit may be
    # far short of the tolerance, and is not to be spent on this alone.
    ratio = math.sqrt(first.fine.variance) / rmse
    most = SEARCH_SAMPLES if budgeted else most_searched(model, first.level + 1)
    return [count, max(count, math.ceil(min(_JUMP_LOOK * ratio, ratio * ratio / 2, most)))]


def check_rare_values(sampler: Sampler) -> None:
    """Raise `Unreachable` if the run may well have missed those of its inputs."""
    counts = Counter[int]()
    for stream, tally in sampler.tallies.items():
        counts[stream.level] += tally.count
    samples, chance = max(counts.values()), sampler.model.traits.rarest
    if samples * chance < _SIGHTINGS / 2 and chance < 1 / 100:
        raise Unreachable(
            f"an input has a value of probability {chance:.2g}, which {samples:,} samples may have "
            f"missed. Give pilot={math.ceil(_SIGHTINGS / chance)}, or estimate the mean for that "
            "value in a run of its own"
        )
