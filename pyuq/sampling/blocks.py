"""Reduces a block of samples to a tally, in the process that solved it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, SummingModel, block_size, carry, carry_flat
from pyuq.sampling.members import ByMember, with_members
from pyuq.sampling.sets import attempt_samples, in_singles
from pyuq.sampling.solving import Solved, solve_block, solve_timed, turn
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.sampling.tally import (
    FAILURES_KEPT,
    Accumulators,
    FailedInSets,
    Failure,
    Fingerprint,
    Tally,
)
from pyuq.stats.histogram import GROUPS, Histogram
from pyuq.stats.moments import Moments
from pyuq.stats.powers import Powers
from pyuq.stats.products import Products
from pyuq.stats.sketch import First, Sketch
from pyuq.stats.spread import Spread

_FINGERPRINTED = 256
Source = Callable[[Block], Solved]


def tally_block(
    model: Model, accumulators: Accumulators, source: Source | None, block: Block
) -> dict[Stream, Tally]:
    """Solve a block, in parts of the model's size, or take those from `source`, for its moments."""
    tallies: dict[Stream, Tally] = {}
    for part in cut(block, block_size(model, block.stream.level)):
        if isinstance(accumulators, ByMember):
            found = _by_member(model, accumulators, source, part)
        elif accumulators.views:
            found = _with_views(model, accumulators, source, part)
        elif source:
            found = _tallied(model, accumulators, part, source(part))
        else:
            found = _solved_and_tallied(model, accumulators, part)
        for stream, tally in found.items():
            tallies[stream] = tallies[stream] + tally if stream in tallies else tally
    return tallies


def _solved_and_tallied(
    model: Model, accumulators: Accumulators, block: Block
) -> dict[Stream, Tally]:
    with turn(model, block, block.stream.level) as cores:
        started = time.perf_counter()
        if isinstance(model, SummingModel):
            series, work = model.moments(block.stream.levels, block.draws())
            return {block.stream: Tally(series, time.perf_counter() - started, work, None)}
        parts = _reduced(model, block, solve_block(model, block), accumulators)
        return _by_stream(block, parts, (time.perf_counter() - started) * cores)


def _by_member(
    model: Model, accumulators: ByMember, source: Source | None, block: Block
) -> dict[Stream, Tally]:
    solved = source(block) if source else solve_timed(model, block)
    started = time.perf_counter()
    (plain,) = _tallied(model, Accumulators(), block, solved).values()
    tally = with_members(plain, block, solved.outputs, accumulators)
    # For a very cheap model this takes longer than the solves, and a budget must count it.
    seconds = solved.seconds + (0 if source else time.perf_counter() - started)
    return {block.stream: replace(tally, seconds=seconds, work=seconds)}


def _with_views(
    model: Model, accumulators: Accumulators, source: Source | None, block: Block
) -> dict[Stream, Tally]:
    solved = source(block) if source else attempt_samples(model, 0.0, block)
    for (offset, _), cause in [] if source else sorted(solved.causes.items())[:1]:
        raise in_singles(model, block).failure(cause, offset)
    whole, views = _tallied(model, accumulators, block, solved), {}
    singles = solved.singles or solved.outputs
    if solved.causes:  # A solve fails in all its outputs.
        singles = [x.copy() for x in singles]
        for values in singles:
            values[~np.isfinite(values).reshape(len(values), -1).all(axis=1)] = np.nan
    for name, view in accumulators.views.items():
        outputs = list(map(view.select, block.stream.levels, singles))
        views[name] = _tallied(view.model, view.kept, block, solved._replace(outputs=outputs))
    return {
        stream: replace(
            tally, views={name: replace(x[stream], failures=()) for name, x in views.items()}
        )
        for stream, tally in whole.items()
    }


def _by_stream(block: Block, parts: list, seconds: float) -> dict[Stream, Tally]:
    seconds /= len(parts)
    return {
        stream: Tally(series, seconds, seconds, fingerprint, extras)
        for stream, (series, fingerprint, extras) in zip(block.streams, parts, strict=True)
    }


def _tallied(
    model: Model, accumulators: Accumulators, block: Block, solved: Solved
) -> dict[Stream, Tally]:
    if not solved.causes:
        return _by_stream(
            block, _reduced(model, block, solved.outputs, accumulators), solved.seconds
        )
    tallies, seconds = {}, solved.seconds / block.replicates
    for first in range(0, block.samples, block.count):
        run = block.run_of(first, block.count)
        outputs = [output[first : first + run.count] for output in solved.outputs]
        flat = [output.reshape(run.count, -1) for output in outputs]
        sound = [np.isfinite(values).all(axis=1) for values in flat]
        whole = np.logical_and.reduce(sound)
        series: dict[str, Moments] = {}
        extras: dict[str, Any] = {}
        if count := int(whole.sum()):
            kept = [output[whole] for output in outputs]
            plain = Accumulators(threshold=accumulators.threshold)
            ((series, _, extras),) = _reduced(model, replace(run, count=count), kept, plain)
        masked = [np.where(own[:, None], x, np.nan) for x, own in zip(flat, sound, strict=True)]
        extras |= _requested(model, run, masked, accumulators)
        for name, values, own in zip(("coarse alone", "fine alone"), flat, sound, strict=False):
            if run.stream.coupled and (alone := own & ~whole).any():
                series[name] = Moments.of(values[alone])
                if accumulators.threshold is not None:
                    over = values[alone] > accumulators.threshold
                    series[f"{name} over"] = Moments.of(over.astype(float))
        # A sample may be a set of solves. Its causes are then numbered by the single solves.
        size = model.hints(block.stream.level).solves
        causes = sorted(
            Failure((run.start - first) * size + offset, level, cause)
            for (offset, level), cause in solved.causes.items()
            if first <= offset // size < first + run.count
        )
        if size > 1 and causes:
            counts = [sum(one.level == level for one in causes) for level in run.stream.levels]
            extras["failed"] = FailedInSets(np.array(size), np.array(counts))
        # One cause for each sample and level is listed, so that those are independent.
        listed = {(one.sample // size, one.level): one for one in reversed(causes)}
        failures = sorted(listed.values())[:FAILURES_KEPT]
        marks = _fingerprints([np.where(np.isfinite(x), x, 0) for x in flat], 1)
        mark = None if run.start else marks[0]
        tallies[run.stream] = Tally(
            series, seconds, seconds, mark, extras, run.count - count, tuple(failures)
        )
    return tallies


def _reduced(
    model: Model, block: Block, outputs: list[np.ndarray], accumulators: Accumulators
) -> list[tuple[dict[str, Moments], Fingerprint | None, dict[str, Any]]]:
    """The series, the fingerprint and the extras of each of the block's streams."""
    stream = block.stream
    flat = [output.reshape(block.samples, -1) for output in outputs]
    fine, layout = flat[-1], model.layout(stream.level)
    values = {"fine": fine} | {f"level {k}": x for k, x in zip(stream.others, flat, strict=False)}
    with np.errstate(invalid="ignore", over="ignore"):  # reported below
        refined = [
            carry(model, output, level, stream.level).reshape(fine.shape)
            for level, output in zip(stream.levels, outputs, strict=True)
        ]
        if stream.coupled:
            correction = fine - refined[0]
            values |= {"coarse": flat[0], "correction": correction}
            if fine.shape[1] > 1 and not layout.everywhere:
                weights = layout.weights.ravel()
                values["square"] = np.einsum("ij,ij,j->i", correction, correction, weights)[:, None]
        if accumulators.threshold is not None:
            values |= _indicators(model, stream, outputs, accumulators.threshold)
    series = {name: Moments.of_groups(array, block.replicates) for name, array in values.items()}
    for name, groups in series.items():
        if not np.isfinite([moments.sums for moments in groups]).all():
            raise _locate_failure(block, name, values[name])

    extras = {}
    if block.stream.replicate is None:  # Replicates take their errors from their means.
        extras = _extras(block, layout, refined, series["fine"][0])
    marks = _fingerprints(flat, block.replicates) if block.start == 0 else None
    rows = [slice(first, first + block.count) for first in range(0, block.samples, block.count)]
    return [
        (
            {name: series[name][index] for name in series},
            marks[index] if marks else None,
            extras | _requested(model, block, [x[rows[index]] for x in flat], accumulators),
        )
        for index in range(block.replicates)
    ]


def _indicators(
    model: Model, stream: Stream, outputs: list[np.ndarray], threshold: float
) -> dict[str, np.ndarray]:
    over = [(output > threshold).astype(float) for output in outputs]
    found = {"fine over": over[-1]}
    if stream.coupled:
        correction = over[1] - model.refine(over[0], stream.level - 1)
        found |= {"coarse over": over[0], "correction over": correction}
        if model.traits.interpolates and model.layout(stream.level).everywhere:
            found["change over"] = over[1] - (
                model.refine(outputs[0], stream.level - 1) > threshold
            )
    return {name: values.reshape(len(values), -1) for name, values in found.items()}


def _requested(
    model: Model, block: Block, outputs: list[np.ndarray], accumulators: Accumulators
) -> dict[str, Any]:
    """What a target, `bins` and `moments` need of the samples of one of the block's streams.

    `outputs` have shape (samples, components) on each level, with a row of NaN for a failed solve.
    """
    kept: dict[str, Any] = {}
    stream = block.stream
    is_replicate, at_nodes = stream.replicate is not None, model.traits.interpolates
    most = accumulators.first_samples(outputs[-1].shape[1], is_replicate, at_nodes)
    for name, values in zip(("fine", "coarse"), outputs[::-1], strict=False):
        if block.start < most:
            kept[f"first {name}"] = First(values[: most - block.start].copy())
        if accumulators.sketch and model.layout(stream.level).is_field:
            kept[f"sketch {name}"] = Sketch.of(values)
        elif accumulators.sketch:
            kept |= {f"sketch {name} {k}": Sketch.of(column) for k, column in enumerate(values.T)}
    if not (accumulators.moments or accumulators.bins):
        return kept
    stacked = on_one_grid(model, outputs, stream.levels, stream.level)
    if accumulators.moments:
        kept["powers"] = Powers.of(stacked)
    if accumulators.bins and not np.isnan(stacked).all():
        layout = model.layout(stream.level)
        groups = 1 if layout.is_field or is_replicate else GROUPS
        # Named outputs may differ in size, so each has its own bins.
        parts = [stacked] if layout.is_field else np.split(stacked, layout.size, 2)
        for index, part in enumerate(parts):
            kept[f"histogram {index}"] = Histogram.of(part, accumulators.bins, groups, block.start)
    return kept


def on_one_grid(
    model: Model, outputs: Sequence[np.ndarray], levels: Sequence[int], finest: int
) -> np.ndarray:
    """Flat outputs of `levels` on the grid of `finest`, shape (levels, samples, components)."""
    pairs = zip(outputs, levels, strict=True)
    return np.array([carry_flat(model, values, level, finest) for values, level in pairs])


def _extras(
    block: Block, layout: Layout, refined: list[np.ndarray], fine: Moments
) -> dict[str, Any]:
    """`refined` are the outputs of each level, on the finest one's grid."""
    extras: dict[str, Any] = {}
    if block.stream.coupled and layout.size > 1 and not layout.everywhere:
        extras["spread"] = Spread.of(refined[-1], fine.mean, layout.weights.ravel())
    if block.stream.others:
        extras["products"] = Products.of(np.array(refined))
    return extras


def _fingerprints(outputs: list[np.ndarray], groups: int) -> list[Fingerprint]:
    """Enough samples that a changed model shows, even if its output takes only a few values."""

    def sums(count: int) -> list[float]:
        firsts = [output.reshape(groups, -1)[:, : count * output.shape[1]] for output in outputs]
        values = np.concatenate(firsts, axis=1)
        return np.sum(values * np.sqrt(np.arange(2, values.shape[1] + 2)), axis=1).tolist()

    count = min(len(outputs[0]) // groups, _FINGERPRINTED)
    return [Fingerprint(count, *pair) for pair in zip(sums(count), sums(1), strict=True)]


def _locate_failure(block: Block, name: str, values: np.ndarray) -> SampleError:
    """The error for the sample that made a series' moments infinite or NaN."""
    largest = np.abs(values).max(axis=1)
    which = "coarse output" if name == "coarse" else "output"
    which += f" on {name}" if name.startswith("level") else ""
    broken = np.flatnonzero(~np.isfinite(largest))
    if len(broken):
        return block.failure(f"its {which} is {largest[broken[0]]}", int(broken[0]))
    cause = f"its {which} is so large that its moments overflow"
    return block.failure(cause, int(largest.argmax()))
