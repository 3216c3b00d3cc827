"""A stream's moments when some solves have failed, and the test of whether too many have.

Each level's mean is taken over its own successes, whatever became of the other solve of a pair.
Those means telescope. To drop whole pairs would not, where failure depends on the level.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.models.protocol import Model, carry_flat
from pyuq.sampling.solving import are_too_many, too_many
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Tally
from pyuq.stats.moments import Moments

_SURE = 1e-4  # the chance that luck alone makes failures look too many


def _set_size(tallies: Mapping[Stream, Tally]) -> int:
    """The solves that a sample takes on a level, as its failures record it."""
    sizes = (int(one.extras["failed"].size) for one in tallies.values() if "failed" in one.extras)
    return next(sizes, 1)


def solves_by_level(tallies: Mapping[Stream, Tally]) -> tuple[Counter[int], Counter[int]]:
    """The number of solves that failed, and of all solves."""
    failed, solves, size = Counter[int](), Counter[int](), _set_size(tallies)
    for stream, tally in tallies.items():
        solves.update(dict.fromkeys(stream.levels, tally.count * size))
        if sets := tally.extras.get("failed"):
            failed.update(dict(zip(stream.levels, map(int, sets.counts), strict=True)))
            continue
        if stream.coupled:
            failed[stream.level] += tally.failed_solves("fine")
            failed[stream.level - 1] += tally.failed_solves("coarse")
        else:
            failed.update({k: tally.failed - tally.count_of(f"alone {k}") for k in stream.levels})
    return failed, solves


def _first_error(tallies: Mapping[Stream, Tally], seed: int, level: int) -> SampleError:
    found = [(s, one) for s in sorted(tallies, key=str) for one in tallies[s].failures]
    stream, failure = min(found, key=lambda pair: pair[1].level != level)
    return Block(seed, stream, failure.sample, 1).failure(failure.cause, 0)


def check_share(tallies: Mapping[Stream, Tally], seed: int, share: float) -> None:
    """Raise `SampleError` if on some level more than `share` fail, beyond doubt."""
    (failed, solves), size = solves_by_level(tallies), _set_size(tallies)
    for level in sorted(failed):
        # The solves of a set are not independent, so each set counts as one trial.
        if are_too_many(math.ceil(failed[level] / size), solves[level] // size, share, _SURE):
            error = _first_error(tallies, seed, level)
            raise too_many(error, failed[level], solves[level], level, share)


def check_successes(tallies: Mapping[Stream, Tally], seed: int, share: float) -> None:
    """As `check_share`, and also if a term of the sum has no success to take a mean of."""
    check_share(tallies, seed, share)
    tallies = {stream: tally for stream, tally in tallies.items() if not stream.points}
    for term in sorted({stream.levels for stream, tally in tallies.items() if tally.failed}):
        own = {stream: tally for stream, tally in tallies.items() if stream.levels == term}
        if any(stream.others for stream in tallies):  # Groups of models share their successes.
            own = dict(tallies)
        failed, solves = solves_by_level({s: replace(one, extras={}) for s, one in own.items()})
        for level in (level for level in term if failed[level] == solves[level]):
            error = _first_error(own, seed, level)
            raise SampleError(f"{error.cause}. No other solve beside it succeeded", error.sample)


def _sides(stream: Stream) -> list[str]:
    return ["fine", "coarse"][: 1 + stream.coupled]


def has_successes(stream: Stream, replicates: Sequence[Tally]) -> bool:
    """Whether a solve has succeeded on each of the stream's levels."""
    return all(any(tally.successes(side) for tally in replicates) for side in _sides(stream))


def completed(model: Model, stream: Stream, replicates: Sequence[Tally]) -> list[Tally]:
    """Tallies with every sample in every series, for a stream that `has_successes`.

    "fine" and "coarse" have the successes' moments. "correction" has the difference of their means,
    and the variance of that: a success counts 1/q times, where the share q succeed, and a failure
    counts as the mean.
    """
    names = _sides(stream)
    pooled = {
        name: Moments.pool([own for tally in replicates if (own := tally.successes(name))])
        for name in names
    }
    total = sum(tally.count for tally in replicates)

    def refined(moments: Moments) -> Moments:
        """Exact where cells are copied. Where nodes are interpolated, the spread is a bound."""
        sums = carry_flat(model, moments.sums, stream.level - 1, stream.level)
        return Moments(moments.count, sums)

    a, fine_mean = total / pooled["fine"].count, pooled["fine"].mean
    b, coarse_mean = 0.0, 0 * fine_mean
    if stream.coupled:
        b, coarse_mean = total / pooled["coarse"].count, refined(pooled["coarse"]).mean
    mean = fine_mean - coarse_mean

    def correction(tally: Tally) -> Moments:
        series, parts = tally.series, []
        if alone := series.get("fine alone" if stream.coupled else "fine"):
            parts.append(alone.affine(a, mean - a * fine_mean))
        if alone := series.get("coarse alone"):
            parts.append(refined(alone).affine(-b, mean + b * coarse_mean))
        if both := series.get("correction"):
            fine, coarse = series["fine"].sums, refined(series["coarse"]).sums
            sums = both.affine((a * b) ** 0.5, 0).sums
            sums[0] = mean + a * (fine[0] - fine_mean) - b * (coarse[0] - coarse_mean)
            sums[1] = np.maximum(sums[1] + (a - b) * (a * fine[1] - b * coarse[1]), 0)
            sums[3] = np.maximum(sums[3], sums[1] ** 2 / both.count)
            parts.append(Moments(both.count, sums))
        if neither := tally.count - sum(part.count for part in parts):
            parts.append(Moments.constant(neither, mean))
        return Moments.pool(parts)

    def stretched(tally: Tally, name: str) -> Moments:
        if not (own := tally.successes(name)):
            return Moments.constant(tally.count, pooled[name].mean)
        return Moments(tally.count, np.vstack([own.mean, own.sums[1:] * tally.count / own.count]))

    return [
        replace(
            tally,
            series={name: stretched(tally, name) for name in names}
            | {"correction": correction(tally)},
            failed=0,
        )
        for tally in replicates
    ]
