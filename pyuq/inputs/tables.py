"""Quantiles from tables, for laws that SciPy inverts by iteration.

Each halving of the chance in a tail has 16 pieces, and each piece a polynomial. One that does not
match SciPy to about 13 digits is left to SciPy, as are the far tails.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from pyuq import kernels

FAMILIES = {"beta", "betaprime", "chi", "chi2", "erlang", "gamma", "gengamma", "invgamma"}
FAMILIES |= {"maxwell", "nakagami", "t", "truncnorm"}
_PIECES, _HALVINGS = 16, 19
# Near Lobatto's points, and so short that both u and 1 - u are exact. The last two are for a check.
_PLACES = np.array([-128, -115, -80, -28, 28, 80, 115, 128, 0, 100]) / 128
_TOLERANCE = 1e-13
_bypassed = False


@contextmanager
def bypassed() -> Iterator[None]:
    """SciPy gives every value, as it did for the runs in files of format 1."""
    global _bypassed
    _bypassed = True
    try:
        yield
    finally:
        _bypassed = False


@lru_cache(maxsize=4096)
def _table(family: Any, shapes: tuple[float, ...]) -> np.ndarray:
    """Shape (pieces, 2 sides, 8 coefficients). NaN leaves a piece to SciPy."""
    halving, piece = np.divmod(np.arange(_PIECES * _HALVINGS)[:, None], _PIECES)
    chances = 0.25 * 0.5**halving * (2 - (piece + (1 - _PLACES) / 2) / _PIECES)
    powers = np.vander(_PLACES, 8, increasing=True)
    with np.errstate(all="ignore"):
        values = family.ppf(np.stack([chances, 1 - chances], axis=1), *shapes)
        middle = values[..., 8:9]
        # Not by BLAS, whose bits may depend on its threads.
        table = np.einsum("psj,kj->psk", values[..., :8] - middle, np.linalg.inv(powers[:8]))
        table[..., :1] += middle
        errors = np.abs(np.einsum("psk,jk->psj", table, powers) - values).max(axis=2)
        table[~(errors <= _TOLERANCE * np.abs(values).max(axis=2))] = np.nan
    table[-1] = np.nan
    return table


def standard_quantiles(family: Any, shapes: tuple[float, ...], uniforms: np.ndarray) -> np.ndarray:
    if _bypassed or not uniforms.size:
        return family.ppf(uniforms, *shapes)
    flat = uniforms.T.ravel()
    values = kernels.compiled.quantiles.look_up_quantiles(flat, _table(family, shapes).T)
    if (left := np.isnan(values)).any():
        values[left] = family.ppf(flat[left], *shapes)
    return values.reshape(uniforms.T.shape).T
