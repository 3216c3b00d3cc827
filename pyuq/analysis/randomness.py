"""Signs that a table's rows are no random sample."""

import math
from collections.abc import Sequence

import numpy as np

from pyuq.analysis.pairing import kinds_of

Array = np.ndarray
SURE = 1e-5  # the chance that luck alone makes a test of a table fail
_FEWEST = 5  # rows that can show a pattern
_TESTED = 2**14  # rows of each set in a test of their distributions
_NEAR = 1e-3  # of an input's standard deviation
_NO_SAMPLE = (
    "so they are not a random sample, and their statistics say nothing about random inputs. Draw "
    "the inputs at random, for example with pyuq.OfflineModel"
)


def _is_even(values: Array) -> bool:
    """Whether these ascending values have equal steps, or equal ratios, but for rounding."""
    scales = [values, np.log(values)] if values[0] > 0 else [values]
    steps = [np.diff(scale) for scale in scales]
    return len(values) >= _FEWEST and any(np.ptp(x) <= 0.03 * x.mean() for x in steps)


def _ranks(values: Array) -> Array:
    """Standardised, so that the mean of a product of two is their rank correlation."""
    from scipy.stats import rankdata

    ranks = rankdata(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1.0)


def rank_correlation(one: Array, other: Array) -> float:
    return float(np.mean(_ranks(one[:_TESTED]) * _ranks(other[:_TESTED])))


def design_doubts(names: Sequence[str], inputs: Array) -> list[str]:
    """`inputs` are one level's, in the table's order. A plain design raises `ValueError`."""
    varies = np.ptp(inputs, axis=0) > 0
    names, inputs, count = np.compress(varies, names).tolist(), inputs[:, varies], len(inputs)
    if not names or count < 4:
        return []
    found = [np.unique(column, return_counts=True) for column in inputs.T]
    repeats = np.unique(kinds_of(inputs), return_counts=True)[1]
    sizes = [len(values) for values, _ in found]
    # A grid may have lost a few rows. Random draws of a few values would repeat some of them.
    is_full = 0.9 * math.prod(sizes) <= len(repeats) and not np.ptp(repeats)
    if is_full and (len(names) > 1 or (len(repeats) > 2 and repeats[0] > 3)):
        raise ValueError(
            f"the rows are a full factorial design, a grid of {' × '.join(map(str, sizes))} values "
            f"of {', '.join(names)}, {_NO_SAMPLE}"
        )
    base = [values[counts.argmax()] for values, counts in found]
    changed = (inputs != base).sum(axis=1)
    if len(names) > 1 and changed.max() == 1 and len(repeats) > count / 2:
        raise ValueError(f"the rows change one input at a time from a base case, {_NO_SAMPLE}")
    planned = [
        name
        for name, (values, counts) in zip(names, found, strict=True)
        if not np.ptp(counts) and (_is_even(values) or (counts[0] > 1 and count >= 64))
    ]
    together = all(abs(rank_correlation(inputs[:, 0], x)) > 1 - 1e-9 for x in inputs.T[1:])
    if planned and together and _is_even(found[names.index(planned[0])][0]):
        raise ValueError(f"the rows are a sweep of {planned[0]} in even steps, {_NO_SAMPLE}")
    doubts = []
    if planned:
        doubts.append(
            f"the values of {', '.join(planned)} look chosen and not drawn: each comes equally "
            "often, or they have even steps. The statistics hold only if those values are equally "
            "likely, as in a Latin hypercube of uniform inputs"
        )
    for name, column in zip(names, inputs.T, strict=True):
        steps = np.diff(column)
        is_sorted = count >= 8 and (steps.min() >= 0 or steps.max() <= 0)
        if is_sorted or rank_correlation(column[1:], column[:-1]) > 5 / min(count, _TESTED) ** 0.5:
            doubts.append(
                f"neighbouring rows have similar values of {name}. That does no harm if random "
                "rows were sorted afterwards. If they are from a sweep, an optimiser or a Markov "
                "chain, the results are wrong"
            )
            break
    return doubts


def are_extreme(outputs: Array, is_chosen: Array) -> bool:
    """Whether the chosen rows hold more of the largest or smallest `outputs` than chance explains.

    `outputs` has the shape (outputs, rows).
    """
    from scipy.stats import hypergeom

    sound = ~np.isnan(outputs).any(axis=0)
    chosen = is_chosen[sound][np.argsort(outputs[:, sound], kind="stable")]
    rows = chosen.shape[1]
    ends = np.array([count for count in (3, 5, 10, 20, 50, 200) if count <= rows / 2], int)
    found = np.array([np.cumsum(x, axis=1)[:, ends - 1] for x in (chosen, chosen[:, ::-1])])
    chances = hypergeom.sf(found - 1, rows, chosen[0].sum(), ends)
    return bool(np.any(chances * chances.size < 100 * SURE))


def near_repeats(inputs: Array) -> int:
    """How many rows have nearly the inputs of another, or 0 if chance may explain them."""
    inputs = inputs[:, np.ptp(inputs, axis=0) > 0]
    cells = np.round(inputs / (_NEAR * inputs.std(axis=0)))
    if not cells.size:
        return 0
    counts = (np.unique(column[:_TESTED], return_counts=True)[1] for column in cells.T)
    chance = math.prod(float(np.sum((x / x.sum()) ** 2)) for x in counts)
    repeats = len(cells) - len(np.unique(kinds_of(cells)))
    return repeats * (repeats > 3 * chance * len(cells) ** 2 / 2 + 3)


def unlike(names: Sequence[str], one: Array, other: Array, chance: float = SURE) -> list[str]:
    """The inputs whose distributions differ between two sets of rows, which are in no order."""
    from scipy.stats import ks_2samp

    if not (len(one) and len(other)):
        return []
    method = "exact" if len(one) * len(other) < 10**5 else "asymp"
    columns = zip(names, one[:_TESTED].T, other[:_TESTED].T, strict=True)
    return [x for x, a, b in columns if ks_2samp(a, b, method=method).pvalue * len(names) < chance]
