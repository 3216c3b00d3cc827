"""Independent scramblings of the Sobol points, which grow by doubling."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.arguments import whole
from pyuq.models.protocol import Model
from pyuq.options import DEFAULTS, Options
from pyuq.planning.points import Array, Points
from pyuq.random.sobol import POINT_LIMIT
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally
from pyuq.stats.caution import replicate_caution
from pyuq.stats.levels import Level

_BEST_GAIN = 8  # in variance from one doubling: n^-3 is scrambled nets' rate on smooth functions


def _hoped_gain(level: Level) -> float:
    """Half an order above what the level's doublings have given so far."""
    own, size = level.correction, level.samples / level.replicates
    if size < 4 or not own.error_variance > 0 < own.variance:
        return _BEST_GAIN
    power = math.log(own.variance / (level.replicates * own.error_variance), size)
    return min(2 ** (max(power, 1) + 0.5), _BEST_GAIN)


def _doubled(
    sizes: Array, errors: Array, work: Array, gains: Array, target: float
) -> tuple[Array, Array]:
    """Each level's points in a replicate and its error variance, once these sum to `target`.

    A doubling divides a level's error variance by its `gains`. Each is made where it removes most
    for its work (Giles and Waterhouse 2009).
    """
    counts, left, costs, falls = (
        np.asarray(x, float).tolist() for x in (sizes, errors, work, gains)
    )
    while sum(left) > target and max(counts) <= POINT_LIMIT:
        best = max(range(len(left)), key=lambda k: left[k] / (counts[k] * costs[k]))
        counts[best] *= 2
        left[best] /= falls[best]
    return np.array(counts), np.array(left)


class SobolPoints(Points):
    """Counts are totals over the replicates, whose spread alone gives the error bar."""

    fewest_replicates = 8  # With fewer, a run too often stops on a spread that is small by chance.

    def __init__(self, options: Options = DEFAULTS) -> None:
        super().__init__(options)
        self.replicates = options["replicates"]

    def total(self, samples: Any, name: str = "samples") -> int:
        """The count for a user's `samples` in each replicate."""
        samples = whole(name, samples, 1, POINT_LIMIT)
        if samples & (samples - 1):
            above = 1 << samples.bit_length()
            raise ValueError(
                f"{name} must be a power of two, since only those Sobol sets are even: "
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

    def _tallies(self, sampler: Sampler, stream: Stream) -> list[Tally]:
        """Those of all the replicates, or none."""
        found = list(filter(None, map(sampler.tallies.get, stream.replicated(self.replicates))))
        return found if len(found) == self.replicates else []

    def request(self, stream: Stream, samples: int) -> Request:
        each = 1 << (-(-samples // self.replicates) - 1).bit_length()
        return dict.fromkeys(stream.replicated(self.replicates), each)

    def summary(self, sampler: Sampler, stream: Stream) -> Level | None:
        tallies = self._tallies(sampler, stream)
        return sampler.summary(stream, tallies) if tallies else None

    def raw_single(self, sampler: Sampler, level: int) -> Level | None:
        # Two nets together are no net, so the corrections' fine halves only stand in at first.
        stream = Stream(level, False)
        tallies = self._tallies(sampler, stream) or self._tallies(sampler, Stream(level, True))
        return sampler.summary(stream, [t.fine() for t in tallies]) if tallies else None

    def single_request(self, sampler: Sampler, level: int, samples: int) -> Request:
        stream = Stream(level, False)
        if not self._tallies(sampler, stream):
            samples = 2 * sum(t.count for t in self._tallies(sampler, Stream(level, True)))
        return self.request(stream, samples)

    def pilot_at(self, dearness: float) -> int:
        return self.replicates << self._pilot_batches(dearness).bit_length() - 1

    def _next(self, levels: Sequence[Level], errors: Array, target: float) -> Array:
        """The gain is taken hopefully, so a plan may fall short but seldom overshoots."""
        samples, work = np.array([(level.samples, level.work) for level in levels]).T
        gains = np.array([_hoped_gain(level) for level in levels])
        sizes, _ = _doubled(samples / self.replicates, errors, work, gains, target)
        return self.replicates * np.floor(sizes)

    def predicted(
        self, variances: Array, work: Array, least: Array, target: float, powers: Any
    ) -> Array:
        count = self.replicates
        sizes = 2 ** np.floor(np.log2(np.maximum(least / count, 1)))
        errors = replicate_caution(count) * variances / (count * sizes**powers)
        sizes, errors = _doubled(sizes, errors, work, 2**powers, target)
        return count * sizes * max(errors.sum() / target, 1)
