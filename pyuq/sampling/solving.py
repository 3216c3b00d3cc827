"""Solves a block of samples, and tells which of them fail."""

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.interface.errors import SampleError
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.sampling.streams import Block

_SURE = 1e-9  # A run has many blocks, and none may end it by chance.
_one_at_a_time = threading.RLock()  # for models that are not thread-safe
# The thread that holds it does not go with a fork.
os.register_at_fork(after_in_child=lambda: globals().update(_one_at_a_time=threading.RLock()))


class Solved(NamedTuple):
    """A block's samples on each of some levels, coarsest first."""

    outputs: list[np.ndarray]  # not finite where a solve failed
    causes: dict[tuple[int, int], str]  # of those failures, by the offset and the level
    seconds: float  # on one core
    singles: list[np.ndarray] | None = None  # where a sample is a set of solves, their outputs


def joined(parts: Sequence[Solved]) -> Solved:
    """The solves of a block, from those of its consecutive parts."""
    causes, done = dict[tuple[int, int], str](), 0
    for part in parts:
        causes |= {(done + offset, level): text for (offset, level), text in part.causes.items()}
        done += len(part.outputs[0])
    outputs = list(map(np.concatenate, zip(*(part.outputs for part in parts), strict=True)))
    return Solved(outputs, causes, sum(part.seconds for part in parts))


def solve_block(model: Model, block: Block, levels: Sequence[int] = ()) -> list[np.ndarray]:
    """The block's outputs on each of its levels, or on `levels`, coarsest first."""
    levels = tuple(levels or block.stream.levels)
    try:
        outputs = [np.asarray(output, float) for output in model.solve(levels, block.draws())]
    except kernels.KernelFailure as failure:
        raise block.failure(failure.cause, failure.offset) from failure.__cause__
    shapes = [output.shape for output in outputs]
    expected = [(block.samples, *model.layout(level).shape) for level in levels]
    if shapes != expected:
        raise ValueError(f"on levels {levels} the model returned shapes {shapes}, not {expected}")
    return outputs


@contextmanager
def turn(model: Model, block: Block, level: int) -> Iterator[int]:
    """Waits until the model may be called. It gives the cores that the call will use."""
    hints = model.hints(level)
    with (
        nullcontext() if model.traits.thread_safe else _one_at_a_time,
        kernels.at_most(hints.useful_threads(block.samples)) as threads,
    ):
        if kernels.halted():  # A model in plain Python does not check this itself.
            raise block.failure("it was interrupted", 0)
        yield threads * hints.processes


def solve_timed(model: Model, block: Block, levels: Sequence[int] = ()) -> Solved:
    """`solve_block` in the model's `turn`, with the time that it took."""
    with turn(model, block, (levels or block.stream.levels)[-1]) as cores:
        started = time.perf_counter()
        outputs = solve_block(model, block, levels)
        return Solved(outputs, {}, (time.perf_counter() - started) * cores)


def are_too_many(failed: int, solves: int, share: float, chance: float) -> bool:
    """Whether so many would fail with less than `chance`, if each did with probability `share`."""
    if failed <= share * solves:
        return False
    from scipy.special import bdtrc

    return bdtrc(failed - 1, solves, share) < chance


def too_many(error: SampleError, failed: int, solves: int, level: int, share: float) -> SampleError:
    if not share:
        return error
    cause = (
        f"{error.cause}. In all, {failed:,} of {solves:,} solves on level {level} failed, and "
        f"max_failures is {share:g}"
    )
    return SampleError(cause, error.sample).with_traceback(None)


def attempt(model: Model, share: float, block: Block, levels: Sequence[int] = ()) -> Solved:
    """As `solve_block`, but it goes on past failures, unless far more than `share` fail."""
    levels = tuple(levels or block.stream.levels)
    parts: dict[int, list[np.ndarray]] = {level: [] for level in levels}
    done, failed, causes = dict.fromkeys(levels, 0), dict.fromkeys(levels, 0), {}
    with turn(model, block, levels[-1]) as cores, kernels.allowing_failures(share > 0):
        started = time.perf_counter()
        for level, outputs, error in _parts(
            model, block, levels, model.hints(levels[-1]).one_by_one
        ):
            finite = np.isfinite(flat := outputs.reshape(len(outputs), -1))
            for row in () if finite.all() else np.flatnonzero(~finite.all(axis=1)).tolist():
                value = flat[row][~finite[row]][0]
                cause = error.cause if error else f"its output on level {level} is {value}"
                causes[done[level] + row, level] = cause
                failed[level] += 1
            done[level] += len(outputs)
            parts[level].append(outputs)
            counts = failed[level], done[level]
            if error and block.samples > 1 and are_too_many(*counts, share, _SURE):
                raise too_many(error, *counts, level, share) from error.__cause__
        seconds = (time.perf_counter() - started) * cores
    return Solved([np.concatenate(parts[level]) for level in levels], causes, seconds)


def _parts(
    model: Model, block: Block, levels: Sequence[int], one_by_one: bool
) -> Iterator[tuple[int, np.ndarray, SampleError | None]]:
    """Each level's outputs in order. A call that raises is made again in halves."""
    single = len(levels) == 1 == block.samples
    if single or not one_by_one:
        try:
            outputs = solve_block(model, block, levels)
        except SampleError as error:
            if kernels.halted():
                raise
            if single:
                yield levels[0], np.full((1, *model.layout(levels[0]).shape), np.nan), error
                return
            needs = Feature.ANY_LEVELS, Feature.APART
            apart = model.input_count(levels[-1]) and all(map(model.traits.has, needs))
            if len(levels) > 1 and not apart:
                cause = (
                    f"{error.cause}. This model's levels cannot be solved apart, so to "
                    "go on past a failure the solver must give NaN on the level that failed"
                )
                raise SampleError(cause, error.sample) from error.__cause__
        else:
            yield from (
                (level, output, None) for level, output in zip(levels, outputs, strict=True)
            )
            return
    if len(levels) > 1:
        for level in levels:
            yield from _parts(model, block, [level], one_by_one)
    else:
        for half in block.halves():
            yield from _parts(model, half, levels, one_by_one)
