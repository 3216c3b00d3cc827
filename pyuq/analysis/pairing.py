"""Finds which rows of a table are the same sample, and makes the terms of a sum from them."""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from pyuq.sampling.streams import Stream

Array = np.ndarray
_INSPECTED = 256  # values of a column, from which its rounding is found
_SINGLE = 1e-7  # the relative rounding of single precision
_HALF_A_DIGIT = 0.55  # of the last place. It is over 1/2, as both values may have been rounded.
_COARSEST = 0.02  # of an input's spread. A larger difference is not rounding.
_ROUNDS = 8  # of matching, since rounding can make several rows equal


def _rounding(values: Array) -> Callable[[Array], Array]:
    """The size of the last digit at any value, if it is written as these `values` are."""
    texts = [np.format_float_scientific(x).lstrip("-").split("e") for x in values[:_INSPECTED]]
    digits = np.array([(len(mantissa) - 1, int(power)) for mantissa, power in texts])
    significant, decimals = digits[:, 0].max(), (digits[:, 0] - 1 - digits[:, 1]).max()

    def last_digit(x: Array) -> Array:
        powers = np.floor(np.log10(np.maximum(np.abs(x), 1e-300)))
        return 10.0 ** np.maximum(powers + 1 - significant, -decimals)

    return last_digit


def kinds_of(rows: Array) -> Array:
    """A number for each row, which equal rows share. It does not depend on their order."""
    import pandas as pd

    return pd.util.hash_pandas_object(pd.DataFrame(rows + 0.0), index=False).to_numpy()


def chance_repeats(inputs: Array) -> float:
    """About how many pairs of these rows would be equal by chance, at their precision."""
    chance = 1.0
    for column in inputs.T:
        if spread := column.std():
            chance *= min(float(np.median(_rounding(column)(column))) / spread, 1.0)
    return chance * len(inputs) ** 2 / 2


def _equal(upper: Array, lower: Array) -> Array:
    """For each row of `upper`, an equal row of `lower`, or -1. No row is used twice."""
    import pandas as pd

    def keys(rows: Array) -> pd.MultiIndex:
        kinds = pd.Series(kinds_of(rows))
        return pd.MultiIndex.from_arrays([kinds, kinds.groupby(kinds).cumcount()])

    return keys(lower).get_indexer(keys(upper))


def _partners(upper: Array, lower: Array, tolerance: Callable[[Array], Array]) -> Array:
    """As `_equal`, but two rows may differ by the `tolerance` at their values."""
    from scipy.spatial import KDTree

    found = _equal(upper, lower)
    for _ in range(_ROUNDS):
        lone, free = np.flatnonzero(found < 0), np.setdiff1d(np.arange(len(lower)), found)
        if not (len(lone) and len(free)):
            break
        allowed = tolerance(upper[lone])
        scale = np.maximum(allowed.max(axis=0), 1e-14 * np.abs(lower).max(axis=0) + 1e-300)
        tree = KDTree(lower[free] / scale)
        nearest = tree.query(upper[lone] / scale, p=np.inf, distance_upper_bound=1.01)[1]
        nearest = free[np.minimum(nearest, len(free) - 1)]
        close = (np.abs(upper[lone] - lower[nearest]) <= allowed).all(axis=1)
        taken, first = np.unique(nearest[close], return_index=True)
        found[lone[close][first]] = taken
        if not len(taken):
            break
    return found


def samples_of(inputs: Array, rows: Mapping[int, Array]) -> dict[int, Array]:
    """A number for each of each level's `rows`. Rows with the same inputs get the same number."""
    limits = _COARSEST * inputs.std(axis=0)
    roundings = [[_rounding(column) for column in inputs[own].T] for own in rows.values()]

    def tolerance(x: Array) -> Array:
        digits = [[one(at) for one, at in zip(own, x.T, strict=True)] for own in roundings]
        size = _HALF_A_DIGIT * np.max(digits, axis=0).T + _SINGLE * np.abs(x)
        return np.minimum(size, limits)

    numbers, seen = {}, inputs[:0]
    for level in sorted(rows, reverse=True):
        own, numbers[level] = inputs[rows[level]], np.full(len(rows[level]), -1)
        if len(seen):
            partners = _partners(seen, own, tolerance)
            numbers[level][partners[partners >= 0]] = np.flatnonzero(partners >= 0)
        is_new = numbers[level] < 0
        numbers[level][is_new] = len(seen) + np.arange(is_new.sum())
        seen = np.concatenate([seen, own[is_new]])
    return numbers


class Terms:
    """The rows of each term of the telescoping sum over consecutive levels.

    The first term has all the rows of its level, since those that were also refined may be the
    extreme ones. A sample serves only the finest correction that it can, so that the corrections
    are independent. If that leaves one of them too few, each has all the samples that it can.

    Attributes
    ----------
    rows
        For each term, in the shape (samples, levels).
    lone
        For each level but the first, its rows that are in no pair.
    overlaps
        The samples that each two terms share, over the geometric mean of their counts.
    """

    def __init__(self, rows: Mapping[int, Array], numbers: Mapping[int, Array]) -> None:
        levels = sorted(rows)
        places = np.full((max(x.max() for x in numbers.values()) + 1, len(levels)), -1)
        for column, level in enumerate(levels):
            places[numbers[level], column] = rows[level]
        has = places >= 0
        able = np.column_stack([has[:, 0], *(a & b for a, b in pairwise(has.T))])
        finest = able & (np.cumsum(able[:, ::-1], axis=1)[:, ::-1] == 1)
        finest[:, 0] = able[:, 0]
        is_enough = finest.sum(axis=0) >= np.maximum(able.sum(axis=0) / 2, 2)
        used = finest if is_enough.all() else able
        self.rows = {
            Stream.correction(level, levels[0]): places[used[:, k], max(k - 1, 0) : k + 1]
            for k, level in enumerate(levels)
        }
        unpaired = has & ~able & ~np.roll(able * (np.arange(len(levels)) > 0), -1, axis=1)
        self.lone = {level: places[unpaired[:, k], k] for k, level in enumerate(levels) if k}
        shared, counts = used.T.astype(float) @ used, np.maximum(used.sum(axis=0), 1)
        self.overlaps = shared / np.sqrt(np.outer(counts, counts))
