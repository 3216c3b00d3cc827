"""Fits an expansion to samples, by fkernels/stats/sparse_fit.f90.

In a cross-fit each sample is predicted by a fit to the other folds, so it can correct that fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.accuracy import tuning
from pyuq.random.draws import Draws
from pyuq.surrogates.basis import Basis
from pyuq.surrogates.expansion import Expansion

Array = np.ndarray
FOLDS = 4
_GUIDES = 6  # components, or mixtures of them, that guide the choice of terms


class _Fit(NamedTuple):
    criterion: float  # lower for a better fit
    degrees: Array
    coefficients: Array


def _guides(centred: Array, scales: Array | float) -> Array:
    """A few columns with about the same sums of squares, however many components there are."""
    scaled = centred * scales
    scaled = scaled / (np.abs(scaled).max() or 1)
    if scaled.shape[1] <= _GUIDES:
        return scaled
    mixtures = Draws(0, (), 0, scaled.shape[1]).uniforms(_GUIDES) - 0.5
    return np.einsum("sc,cg->sg", scaled, mixtures)


def _most_terms(samples: int) -> int:
    return min(int(tuning.TERMS_PER_SAMPLE * (samples - tuning.SPARE_SAMPLES)), tuning.TERMS)


def _fitted(
    basis: Basis, factors: Array, values: Array, scales: Array | float, enough: float
) -> _Fit:
    """A term with long tails needs many samples, since few of them would show its errors."""
    count, offset = len(values), values[0]
    centred = values - offset  # A component that never varies then gets exact zeros.
    mean = centred.mean(axis=0)
    if (most := _most_terms(count)) < 2:
        return _Fit(0.0, np.zeros((1, len(basis.laws)), np.int32), (offset + mean)[None])
    degrees, projector, terms, criterion = kernels.compiled.sparse_fit.select_terms(
        most,
        factors.T,
        basis.kurtoses.T,
        _guides(centred - mean, scales),
        tuning.TERM_KURTOSIS * count,
        enough,
    )
    coefficients = np.einsum("st,sc->tc", projector[:, :terms], centred)
    coefficients[0] += offset
    return _Fit(criterion, degrees.T[:terms], coefficients)


def fit(
    bases: Sequence[Basis],
    uniforms: Array,
    values: Array,
    scales: Array | float = 1.0,
    enough: float = 1e-6,
) -> Expansion:
    """The best fit to `values`, shape (samples, components), in any of the `bases`.

    `scales` weight the components. No terms are added once the share `enough` of the variance is
    left.
    """
    fits = {x: _fitted(x, x.factors(uniforms), values, scales, enough) for x in bases}
    best = min(bases, key=lambda one: fits[one].criterion)
    return Expansion(best, fits[best].degrees, fits[best].coefficients[:, None])


def _slopes(x: Array, y: Array, trains: Array, with_mean: bool) -> Array:
    """Of `y` against each fold's `x`, on the samples that it `trains` on. 0 if it is unclear."""
    counts, y = trains.sum(axis=0), y[:, None]
    if not with_mean:
        x, y = (one - np.sum(one * trains, axis=0) / counts for one in (x, y))
    xx, xy, yy = (np.sum(a * b * trains, axis=0) for a, b in ((x, x), (x, y), (y, y)))
    slopes, freedom = np.divide(xy, xx, np.zeros_like(xx), where=xx > 0), counts - 2 + with_mean
    is_clear = freedom * slopes * xy > tuning.SLOPE_EVIDENCE * np.abs(yy - slopes * xy)
    return slopes * (is_clear & (freedom > 1))


def cross_fit(
    bases: Sequence[Basis],
    uniforms: Array,
    values: Array,
    folds: Array,
    scales: Array | float,
    enough: float,
    like: Expansion | None = None,
    shares_zero: bool = False,
) -> Expansion:
    """Fit k has not seen the samples of fold k. The first chooses the basis. See also `fit`.

    `like` was fitted to other samples, of something that may be nearly proportional to `values`.
    One slope then does the work of many terms, which matters where samples are few. If both have
    the same zero, as two corrections do, then with few samples their means give the slope.
    """
    trains, parts = folds[:, None] != np.arange(FOLDS), []
    rests = np.broadcast_to(values[:, None], (len(values), FOLDS, values.shape[1]))
    if like:
        predicted = like.by_every_fit(uniforms)
        with_mean = shares_zero and len(values) < tuning.SLOPE_SAMPLES
        slopes = _slopes(predicted, values, trains[..., None], with_mean)
        if slopes.any():
            rests = rests - slopes * (predicted - like.means)
            varying = like.coefficients * slopes
            varying[0] = 0
            parts.append(replace(like, coefficients=varying))
            before, after = (np.sum(np.var(x * scales, axis=0)) for x in (values, rests[:, 0]))
            enough = enough * before / after if after else 1.0
    needs_factors = _most_terms(len(values)) > 1
    factors = {x: x.factors(uniforms) if needs_factors else trains[:, 0] for x in bases}
    for fold, rows in enumerate(trains.T):
        fits = {
            x: _fitted(x, y[..., rows], rests[rows, fold], scales, enough)
            for x, y in factors.items()
        }
        best = min(fits, key=lambda one: fits[one].criterion)
        factors, (_, degrees, own) = {best: factors[best]}, fits[best]
        coefficients = np.zeros((len(own), FOLDS, own.shape[1]))
        coefficients[:, fold] = own
        parts.append(Expansion(best, degrees, coefficients))
    return Expansion.sum_of(parts)
