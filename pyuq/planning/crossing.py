"""What the output's own changes between levels say about the probability of passing a threshold.

The corrections of an indicator are zero until samples cross the threshold, and are noisy after
that. The output's own corrections are known from far fewer samples, and show where it is heading.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.stats.levels import Level

Array = np.ndarray


def _kept(level: Level, side: str) -> Array | None:
    parts = [tally.extras.get(f"first {side}") for tally in level.tallies]
    if not all(parts) or "first weights" in level.tallies[0].extras:
        return None
    return np.concatenate([part.values.reshape(len(part.values), -1) for part in parts])


def clearance(threshold: float, levels: Sequence[Level]) -> float:
    """From the threshold to the nearest of the samples that were kept, or 0 if none were."""
    kept = [tally.extras.get("first fine") for level in levels for tally in level.tallies]
    distances = np.concatenate([[], *(np.abs(x.values - threshold).ravel() for x in kept if x)])
    return float(np.nanmin(distances)) if np.isfinite(distances).any() else 0.0


class Approach(NamedTuple):
    """Predicted shares of the samples. The arrays have an entry for each level."""

    crossed: Array  # since the level below, with a sign
    to_cross: Array  # on all the finer levels, as far as the samples can tell
    is_near: bool  # whether any sample would cross, even by moving further than predicted
    is_far: bool  # whether more samples are unlikely to come any nearer


def approach(threshold: float, levels: Sequence[Level], column: int) -> Approach | None:
    """Extrapolate each sample of the corrections of a scalar output to the other levels.

    A sample's corrections are taken to keep their sign, and to fall as the root mean square of all
    the samples' does. None if the samples were not kept, or if the output does not move.
    """
    pairs = []
    for level in levels[1:]:
        fine, coarse = _kept(level, "fine"), _kept(level, "coarse")
        if fine is None or coarse is None:
            return None
        is_solved = np.isfinite(changes := fine[:, column] - coarse[:, column])
        pairs.append((fine[is_solved, column], changes[is_solved]))
    sizes = np.array([math.sqrt(np.sum(x * x) / max(len(x), 1)) for _, x in pairs])
    if len(sizes) < 2 or not sizes[0]:
        return None
    span = min(len(sizes) - 1, 3)
    ratio = (sizes[-1] / sizes[-1 - span]) ** (1 / span) if sizes[-1 - span] else 0.0
    ratio = min(ratio, tuning.SLOWEST_APPROACH)
    # How far the output has moved on each level, in the limit, and some way beyond that
    left = sizes[-1] * ratio / (1 - ratio)
    places = np.cumsum([0, *sizes, left, (tuning.CLEARANCE - 1) * left])
    gaps = np.hstack(
        [
            values + (places[:, None] - place) / size * changes - threshold
            for (values, changes), place, size in zip(pairs, places[1:], sizes, strict=False)
            if size
        ]
    )
    is_above = gaps > 0
    sampled, limit, beyond = is_above[:-2], is_above[-2], is_above[-1]
    up, down = np.sum(limit > sampled, axis=1), np.sum(limit < sampled, axis=1)
    # One sample may cross by chance, and samples that cross both ways add noise.
    sure = np.abs(up - down) - 1 - 2 * np.sqrt(np.minimum(up, down))
    shares = sampled.mean(axis=1)
    crossed = np.diff(shares, prepend=shares[0])
    is_far = np.abs(gaps).min() > tuning.FAR_THRESHOLD * gaps[-2].std()
    is_near = np.any(beyond != sampled[0])
    return Approach(crossed, sure.clip(0) / len(limit), bool(is_near), bool(is_far))
