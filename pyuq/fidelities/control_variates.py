"""Puts the samples of several levels together into a multi-fidelity `Estimate`.

Each level's samples are the first of one common list. That list falls into stretches which the same
levels are solved on. Each stretch is a stream, so the estimate is a sum of independent terms.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.fidelities.nested import Problem
from pyuq.models.protocol import carry_flat
from pyuq.results.diagnostics import level_warnings
from pyuq.results.estimate import Estimate
from pyuq.sampling.members import member
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.summaries import summarise
from pyuq.stats.levels import Level
from pyuq.stats.products import Products
from pyuq.stats.table import level_table
from pyuq.targets.view import View


def stretches(levels: Sequence[int], samples: Sequence[int], pilot: int) -> Request:
    """The streams that give levels[i] samples[i] samples, after a pilot on all of them."""
    request, done = {Stream.joint(levels): pilot}, pilot
    for count in sorted({count for count in samples if count > pilot}):
        stream = Stream.joint(k for k, n in zip(levels, samples, strict=True) if n >= count)
        request[stream], done = request.get(stream, 0) + count - done, count
    return request


def products(sampler: Sampler, stream: Stream, levels: Sequence[int], grid: int) -> Products:
    """Those of `levels`, which the stream has, carried to the grid of the level `grid`."""
    model, tally = sampler.model, sampler.tallies[stream]
    if stream.others:
        found = tally.extras["products"].part([stream.levels.index(level) for level in levels])
    else:
        fine = tally.series["fine"]
        found = Products(np.array(fine.count), fine.sums[None, 0], fine.sums[None, None, 1])

    means, sums = (carry_flat(model, x, stream.level, grid) for x in (found.means, found.sums))
    return Products(found.count, means, sums)


def covariance(sampler: Sampler, found: Products, grid: int) -> np.ndarray:
    """In the output's inner product."""
    return np.sum(found.covariance * sampler.model.layout(grid).weights.ravel(), axis=-1)


class Combination:
    """The estimate from the samples so far of the plan in the sampler's notes.

    The last of `levels` is trusted. Until there is a plan, it is the only one that is kept.
    """

    def __init__(self, sampler: Sampler, levels: Sequence[int]) -> None:
        trusted, grid = levels[-1], max(levels)
        planned = sampler.notes.samples or [0] * (len(levels) - 1) + [2]
        wanted = stretches(levels, planned, sampler.notes.pilot or 2)
        self.streams = streams = [stream for stream in wanted if sampler.count(stream)]
        self.kept = [index for index, count in enumerate(planned) if count]
        used = [levels[index] for index in self.kept]
        counts = np.array([sum(sampler.count(s) for s in streams if k in s.levels) for k in used])

        # The weights come from every sample that has all the kept levels, not the pilot's alone.
        parts = (products(sampler, s, used, grid) for s in streams if trusted in s.levels)
        self.joint = joint = reduce(add, parts)
        self.problem = Problem(covariance(sampler, joint, grid), np.ones(len(used)))
        self.weights, self.planned_variance = self.problem.evaluate(counts.astype(float))

        # Weights that were fitted to these samples explain more of them than of others.
        n, fitted = int(joint.count), int(np.count_nonzero(self.weights)) - 1
        optimism = (n - 1) * (n - 2) / max((n - 1 - fitted) * (n - 2 - fitted), 1) if fitted else 1
        per_sample = self.weights / counts
        first = np.append((per_sample - self.weights / n)[:-1], 1 / n)
        error = optimism * n * np.einsum("i,ijc,j->c", first, joint.covariance, first)
        self.mean = joint.means[-1].copy()
        for stream in streams:
            if trusted not in stream.levels:
                places = [used.index(level) for level in stream.levels]
                own, shared = products(sampler, stream, stream.levels, grid), joint.part(places)
                factors = per_sample[places]
                self.mean += own.count * np.einsum("i,ic->c", factors, own.means - shared.means)
                pooled = (own + shared).covariance
                error += own.count * np.einsum("i,ijc,j->c", factors, pooled, factors)
        if fitted:  # A cheap model may be far off on a few inputs that no shared sample has met.
            # Levels with a declared order converge, so only the two coarsest can differ so.
            converges = sampler.model.traits.slowest_decay > 0.5 and trusted == grid
            shared_samples = counts[np.argsort(used)[:2]].min() if converges else n
            jump = tuning.MISSED_JUMPS * tuning.MODEL_JUMP**2 * joint.covariance[-1, -1]
            error += jump / shared_samples**2
        self.pointwise_error_variance = np.maximum(error, 0)
        weights = sampler.model.layout(grid).weights.ravel()
        self.error_variance = float(np.sum(weights * self.pointwise_error_variance))


class Combined(NamedTuple):
    """A multi-fidelity estimate. Its arrays have an entry for each of the output's components."""

    streams: Sequence[Stream]
    mean: np.ndarray
    variance: np.ndarray
    error_variance: np.ndarray
    correlations: np.ndarray  # of each level with the trusted one
    weights: np.ndarray
    details: dict[str, Any]
    doubts: Sequence[str] = ()
    value: np.ndarray | None = None  # of a target, which `error_variance` is then of


def nested(sampler: Sampler, levels: Sequence[int]) -> Combined:
    grid, found = max(levels), Combination(sampler, levels)
    pilot = covariance(sampler, products(sampler, Stream.joint(levels), levels, grid), grid)
    correlations = Problem(pilot, np.ones(len(levels))).correlation[-1]
    weights = np.zeros(len(levels))
    correlations[found.kept], weights[found.kept] = found.problem.correlation[-1], found.weights
    arrays = found.mean, found.joint.covariance[-1, -1], found.pointwise_error_variance
    details = {"variance": found.planned_variance}
    return Combined(found.streams, *arrays, correlations, weights, details)


def is_piloted(sampler: Sampler, levels: Sequence[int]) -> bool:
    """Whether enough samples have succeeded on all the levels to give covariances."""
    tally = sampler.tallies.get(Stream.joint(levels))
    return tally is not None and tally.count_of("fine") >= 2


def combine(
    sampler: Sampler, levels: Sequence[int], record: dict[str, Any], found: Combined, view: View
) -> Estimate:
    """The level table has a row for each model, which shows it as the run's target sees it."""
    model, grid, everything = sampler.model, max(levels), Stream.joint(levels)
    layout = model.layout(grid)
    rows = [view([_row(sampler, level, found.streams)]).levels[0] for level in levels]
    arrays = [found.mean, found.variance, np.sqrt(found.error_variance)]
    warnings = [*found.doubts, *level_warnings(model, rows[-1:])]
    if levels[-1] < grid:
        warnings.append(
            f"level {levels[-1]} is listed last, so it is the trusted model whose mean is "
            f"estimated, although level {grid} is finer"
        )
    return Estimate(
        **record,
        warnings=tuple(warnings),
        standard_error=layout.norm(np.reshape(arrays[2], layout.shape)),
        bias=math.nan,
        details={
            "pilot": sampler.notes.pilot or sampler.count(everything),
            **found.details,
            "plain_variance": rows[-1].fine.variance * rows[-1].fine_work / record["work"],
        },
        _arrays=np.reshape(arrays, (3, *layout.shape)),
        _value=None if found.value is None else found.value.reshape(layout.shape),
        _layout=layout,
        _table={**level_table(rows), "correlation": found.correlations, "weight": found.weights},
    )


def _row(sampler: Sampler, level: int, streams: Sequence[Stream]) -> Level:
    """One level's samples from all the streams, each with its share of their cost."""
    parts, own = [], sampler.unit_work(Stream(level))
    for stream in streams:
        if level in stream.levels and (tally := member(stream, sampler.tallies[stream], level)):
            share = own / sum(sampler.unit_work(Stream(k)) for k in stream.levels)
            parts.append(replace(tally, seconds=share * tally.seconds, work=share * tally.work))
    summary = summarise(sampler.model, Stream(level), [reduce(add, parts)])
    assert summary is not None
    return replace(summary, work=own, fine_work=own)
