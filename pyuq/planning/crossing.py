"""What the output's own changes between levels say about the probability of passing a threshold.

The corrections of an indicator are zero until samples cross the threshold, and are noisy after
that. The output's own corrections are known from far fewer samples, and show where it is heading.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level
from pyuq.surrogates.samples import refined

Array = np.ndarray
Pair = tuple[Array, Array]  # a correction's fine values, and their changes from the level below


def clearance(threshold: float, levels: Sequence[Level]) -> float:
    """From the threshold to the nearest of the samples that were kept, or 0 if none were."""
    kept = [tally.extras.get("first fine") for level in levels for tally in level.tallies]
    distances = np.concatenate([[], *(np.abs(x.values - threshold).ravel() for x in kept if x)])
    return float(np.nanmin(distances)) if np.isfinite(distances).any() else 0.0


class Outlook(NamedTuple):
    """Shares of one correction's samples that are on the rarer side of the threshold."""

    now: float = 0.0
    at_most: float = 0.0  # if each went on moving further than predicted
    is_steady: bool = False  # whether the correction moves most samples the same way


class Approach(NamedTuple):
    """Predicted shares of the samples. The arrays have an entry for each level."""

    crossed: Array  # since the level below, with a sign
    to_cross: Array  # on all the finer levels, as far as the samples can tell
    is_near: bool  # whether any sample would cross, even by moving further than predicted
    needs_samples: bool  # whether the first level has few events, and more samples may show some
    outlooks: dict[int, Outlook]  # by the row of each correction


def approach(
    model: Model, threshold: float, levels: Sequence[Level], own: Sequence[Measured], column: int
) -> Approach | None:
    """Extrapolate each sample of the corrections of one output to the other levels.

    A sample's corrections are taken to keep their sign, and to fall as the root mean square of all
    the samples' does. `own` are the output's figures. A field is judged at the point where most
    samples cross. The result is None if the samples were not kept, or if the output does not move.
    """
    sizes = np.array([math.hypot(one.mean, math.sqrt(one.variance)) for one in own[1:]])
    if len(sizes) < 2 or not sizes[0] or not np.isfinite(sizes).all():
        return None
    span = min(len(sizes) - 1, 3)
    ratio = (sizes[-1] / sizes[-1 - span]) ** (1 / span) if sizes[-1 - span] else 0.0
    ratio = min(ratio, tuning.SLOWEST_APPROACH)
    # How far the output has moved on each level, in the limit, and some way beyond that
    left = sizes[-1] * ratio / (1 - ratio)
    places = np.cumsum([0, *sizes, left, (tuning.CLEARANCE - 1) * left])

    width = levels[1].fine.mean.size
    found = {k: _pair(model, x) for k, x in enumerate(levels) if k and x.fine.mean.size == width}
    if not (first := found[1]):
        return None
    if not own[0].is_scalar:
        column = _worst_point(first[0] - threshold, first[1], (places[-2] - sizes[0]) / sizes[0])
    pairs, parts = dict[int, Pair](), []
    for row, pair in found.items():
        if pair and sizes[row - 1]:
            is_solved = np.isfinite(pair[1][:, column])
            gaps, changes = pair[0][is_solved, column] - threshold, pair[1][is_solved, column]
            pairs[row] = gaps, changes
            parts.append(gaps + (places[:, None] - places[row]) / sizes[row - 1] * changes)
    if not (predicted := np.hstack(parts)).size:
        return None

    is_above = predicted > 0
    sampled, limit, beyond = is_above[:-2], is_above[-2], is_above[-1]
    up, down = np.sum(limit > sampled, axis=1), np.sum(limit < sampled, axis=1)
    # One sample may cross by chance, and samples that cross both ways add noise.
    sure = np.abs(up - down) - 1 - 2 * np.sqrt(np.minimum(up, down))
    crossed = np.diff(sampled.mean(axis=1), prepend=sampled[0].mean())
    is_far = np.abs(predicted).min() > tuning.FAR_THRESHOLD * predicted[-2].std()
    start = _kept(levels[0], "fine") if levels[0].fine.mean.size == width else None
    is_rare = _is_rare(sampled[0] if start is None else start[:, column] > threshold)
    outlooks, side = {}, 1 if sampled[0].mean() < 0.5 else -1
    for row, (gaps, changes) in ((k, pair) for k, pair in pairs.items() if len(pair[0])):
        factor = (places[-2] - places[row]) / sizes[row - 1]
        if row > 1 and sizes[row - 2]:  # The few samples of finer levels may be too hopeful.
            local = min(sizes[row - 1] / sizes[row - 2], tuning.SLOWEST_APPROACH)
            factor = max(factor, local / (1 - local))
        now, at_most = (side * (gaps + x * changes) > 0 for x in (0, tuning.CLEARANCE * factor))
        outlooks[row] = Outlook(now.mean(), at_most.mean(), abs(changes.mean()) > changes.std())
    return Approach(
        crossed,
        _confirmed(crossed, pairs) * sure.clip(0) / len(limit),
        bool(np.any(beyond != sampled[0])),
        bool(is_rare and not is_far),
        outlooks,
    )


def _kept(level: Level, side: str) -> Array | None:
    """With shape (samples, components). None if they were not kept, or have weights."""
    parts = [tally.extras.get(f"first {side}") for tally in level.tallies]
    if not all(parts) or "first weights" in level.tallies[0].extras:
        return None
    return np.concatenate([part.values.reshape(len(part.values), -1) for part in parts])


def _pair(model: Model, level: Level) -> Pair | None:
    fine, coarse = _kept(level, "fine"), _kept(level, "coarse")
    if fine is None or coarse is None:
        return None
    return fine, fine - refined(model, level.level, coarse)


def _is_rare(is_above: Array) -> Array:
    """Whether few of the samples, along the first axis, lie on one side of the threshold."""
    count = is_above.sum(axis=0)
    return np.asarray(np.minimum(count, len(is_above) - count) < tuning.SIGHTINGS)


def _worst_point(gaps: Array, changes: Array, factor: float) -> int:
    """Where the most samples cross, of the points with few events. Else where one comes nearest."""
    start, end = gaps - changes, gaps + factor * changes
    counts = np.abs(np.sum(end > 0, axis=0) - np.sum(start > 0, axis=0)) * _is_rare(start > 0)
    nearness = np.nan_to_num(np.abs(end), nan=np.inf).min(axis=0)
    return int(np.lexsort((nearness, -counts))[0])


def _confirmed(crossed: Array, pairs: dict[int, Pair]) -> float:
    """The share of the predicted crossings that the sampled levels allow, up to 1."""
    information = product = 0.0
    for row, (gaps, changes) in pairs.items():
        flips = (gaps > 0).astype(int) - (gaps > changes)
        weight = crossed[row] * len(flips) / (np.count_nonzero(flips) + 1)
        information += weight * crossed[row] * len(flips)
        product += weight * flips.sum()
    if not information:
        return 1.0
    return min(max(product / information + 2 / math.sqrt(information), 0.0), 1.0)
