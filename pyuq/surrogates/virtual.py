"""Statistics of a surrogate that have no formula, from many evaluations of it."""

import math
from functools import lru_cache

import numpy as np

from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_two_below
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.fitting import FOLDS

Array = np.ndarray
_REPEATS = 4  # Sobol replicates for each fold. Their spread gives the error.
_FEWEST, _MOST, _MOST_VALUES, _FEWEST_OF_A_FIELD = 2**13, 2**19, 2**21, 2**10
_STREAM = (3,)  # No stream of solves has this name.
_AT_ONCE = 2**18  # uniforms, which are then kept for the next fit


def virtual_count(samples: int, left: float) -> int:
    """Enough to be more accurate than so many real samples, when a fit leaves this share.

    Their squared error falls no faster than 1 / samples², and for a quantile as √left / samples.
    """
    wanted = samples * min(samples / 8, 4 / math.sqrt(max(left, 1e-12)))
    return power_of_two_below(min(max(wanted, _FEWEST), _MOST))


@lru_cache(maxsize=1)
def _points(seed: int, count: int, reach: int) -> Array:
    return Draws(seed, _STREAM, 0, count, 0, FOLDS * _REPEATS).uniforms(reach)


def virtual_values(fit: Expansion, seed: int, count: int) -> Array:
    """Shape (count, components), by folds. Every fit of a run is given the same points.

    A large field gets fewer.
    """
    fitting = max(_MOST_VALUES // fit.means.shape[1], _FEWEST_OF_A_FIELD)
    count = min(count, power_of_two_below(fitting))
    folds, inputs = np.arange(count, dtype=np.int32) // (count // FOLDS), len(fit.basis.laws)
    if count * inputs <= _AT_ONCE:
        return fit(_points(seed, count, inputs), folds)
    each, parts = count // (FOLDS * _REPEATS), []
    for replicate, own in enumerate(folds.reshape(-1, each)):
        parts.append(fit(Draws(seed, _STREAM, 0, each, replicate).uniforms(fit.reach), own))
    return np.concatenate(parts)


def repeated_means(values: Array) -> Array:
    """Of a function of `virtual_values`, in the shape (folds, repeats, components)."""
    return values.reshape(FOLDS, _REPEATS, -1, values.shape[1]).mean(axis=2)
