"""A block is a run of consecutive samples of one stream. Only its moments leave it."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.errors import SampleError
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws
from pyuq.random.sobol import POINT_LIMIT
from pyuq.stats.moments import Moments

SAMPLE_LIMIT = 2**40  # in one stream
_BLOCKS_BEFORE_GROWTH = 512  # so that a block is at most 1/256 of the samples before it
_MOST_DOUBLINGS = 5


class Stream(NamedTuple):
    """An endless list of samples on `level`, which if `coupled` are solved one level down too.

    They are random, or with a `replicate` number one scrambling of the Sobol points.
    """

    level: int
    coupled: bool
    replicate: int | None = None

    @classmethod
    def correction(cls, level: int) -> "Stream":
        """The stream of one term of the telescoping sum."""
        return cls(level, level > 0)

    @property
    def levels(self) -> tuple[int, ...]:
        return (self.level - 1, self.level) if self.coupled else (self.level,)

    @property
    def limit(self) -> int:
        return SAMPLE_LIMIT if self.replicate is None else POINT_LIMIT

    def round_down(self, count: float) -> int:
        """To a count that is worth having: Sobol points are even only in powers of two."""
        return int(count) if self.replicate is None else 1 << int(count).bit_length() >> 1

    def work(self, model: Model) -> float:
        return sum(model.work(level) for level in self.levels)


@dataclass(frozen=True)
class Block:
    seed: int
    stream: Stream
    start: int
    count: int

    def draws(self) -> Draws:
        levels = self.stream.levels
        return Draws(
            self.seed, (len(levels), *levels), self.start, self.count, self.stream.replicate
        )

    def failure(self, cause: str, offset: int) -> SampleError:
        sample = {**self.stream._asdict(), "index": self.start + offset, "seed": self.seed}
        return SampleError(
            cause, {key: value for key, value in sample.items() if value is not None}
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """The merged moments of consecutive samples of a stream.

    Every tally has the series "fine". A coupled one has "coarse" and "correction" too, and, if
    the output has several components, "square": the correction's squared norm.
    """

    series: Mapping[str, Moments]
    seconds: float  # on one core
    fingerprint: float  # of the first sample's fine output

    @property
    def count(self) -> int:
        return self.series["fine"].count

    def fine(self) -> "Tally":
        """The same samples, as those of the fine level alone."""
        return Tally({"fine": self.series["fine"]}, self.seconds, self.fingerprint)

    def __add__(self, other: "Tally") -> "Tally":
        series = {
            name: Moments.pool([moments, other.series[name]])
            for name, moments in self.series.items()
        }
        return Tally(series, self.seconds + other.seconds, self.fingerprint)


def solve_block(model: Model, block: Block) -> list[np.ndarray]:
    """The block's outputs on each of its levels, coarsest first."""
    levels = block.stream.levels
    try:
        outputs = [np.asarray(output, float) for output in model.solve(levels, block.draws())]
    except kernels.KernelFailure as failure:
        raise block.failure(failure.cause, failure.offset) from None
    shapes = [output.shape for output in outputs]
    expected = [(block.count, *model.layout(level).shape) for level in levels]
    if shapes != expected:
        raise ValueError(f"on levels {levels} the model returned shapes {shapes}, not {expected}")
    return outputs


def cut(run: Block, size: int, growing: bool = False) -> Iterator[Block]:
    """Split a run of samples at multiples of `size`, so that any tail of it is split alike.

    `growing` blocks lengthen as the stream does. A long run then has fewer to hand out and to
    merge, which is what limits the number of ranks.
    """
    start, stop = run.start, run.start + run.count
    while start < stop:
        doublings = (start // (_BLOCKS_BEFORE_GROWTH * size)).bit_length() if growing else 0
        length = size << min(doublings, _MOST_DOUBLINGS)
        end = min((start // length + 1) * length, stop)
        yield replace(run, start=start, count=end - start)
        start = end


def tally_block(model: Model, block: Block, threads: int, job: str) -> Tally:
    """Solve a block on up to `threads` threads, in parts of the model's size, for its moments."""
    parts = cut(block, model.block_size(block.stream.level))
    return reduce(add, (_tally_part(model, part, threads, job) for part in parts))


def _tally_part(model: Model, block: Block, threads: int, job: str) -> Tally:
    started = time.perf_counter()
    threads = min(threads, math.ceil(block.count / model.batch))
    with kernels.steered(threads, job):
        if kernels.halted():  # A model in plain Python does not look.
            raise block.failure("it was interrupted", 0)
        outputs = solve_block(model, block)
    fine = outputs[-1].reshape(block.count, -1)
    values = {"fine": fine}
    if block.stream.coupled:
        level = block.stream.level
        values["coarse"] = outputs[0].reshape(block.count, -1)
        with np.errstate(invalid="ignore", over="ignore"):  # reported below
            correction = fine - model.refine(outputs[0], level - 1).reshape(fine.shape)
            values["correction"] = correction
            if fine.shape[1] > 1:
                weights = model.layout(level).weights.ravel()
                values["square"] = np.einsum("ij,ij,j->i", correction, correction, weights)[:, None]
    series = {name: Moments.of(array) for name, array in values.items()}
    for name, moments in series.items():
        if not np.isfinite(moments.sums).all():
            raise _blame(block, name, values[name])
    fingerprint = float(np.sum(np.abs(fine[0]) * np.arange(1, fine.shape[1] + 1)))
    return Tally(series, (time.perf_counter() - started) * threads, fingerprint)


def _blame(block: Block, name: str, values: np.ndarray) -> SampleError:
    """The error for the sample that made a series' moments infinite or NaN."""
    largest = np.abs(values).max(axis=1)
    which = "coarse output" if name == "coarse" else "output"
    broken = np.flatnonzero(~np.isfinite(largest))
    if len(broken):
        return block.failure(f"its {which} is {largest[broken[0]]}", int(broken[0]))
    cause = f"its {which} is so large that its moments overflow"
    return block.failure(cause, int(largest.argmax()))
