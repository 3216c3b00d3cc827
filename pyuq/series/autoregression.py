"""The variance of a correlated signal's mean, from an autoregression that is fitted to it."""

import math
from typing import NamedTuple

import numpy as np

_HIGHEST_ORDER = 32
_EXACT = 1e-12  # A fit that leaves this share of the variance has only rounding left to explain.


class MeanVariance(NamedTuple):
    """An estimate, and the degrees of freedom of a χ² variable that scatters as it does."""

    value: float
    freedom: float


def variance_of_mean(values: np.ndarray) -> MeanVariance:
    """Of the mean of M independent runs of n evenly spaced values, shape (M, n).

    It is V/(M n²) Σᵢ Σⱼ ρ(i - j). The sample autocorrelation is too noisy to sum, and cutting the
    sum short fails on a signal that oscillates, so ρ is that of the fitted process.
    """
    members, length = values.shape
    centred = values - values.mean()
    variance = float(np.mean(centred**2))
    if variance == 0:
        return MeanVariance(0.0, math.inf)
    reflections = _reflections(centred / math.sqrt(variance))
    lags = np.arange(1, length)
    total = 1 + 2 * np.sum((1 - lags / length) * _autocorrelation(reflections, length)[1:])
    share = max(total, _EXACT) / values.size
    # Each order multiplies the spectrum at frequency zero by (1 + κ)/(1 - κ). The delta method
    # gives the scatter of the product.
    gains = np.cumprod(((1 + reflections) / (1 - reflections))[::-1])
    freedom = values.size / (1 + 2 * np.minimum(gains, length).sum())
    # The variance about the sample's own mean lacks that of the mean, as in Bessel's correction.
    return MeanVariance(variance * share / max(1 - share, 0.5), max(freedom, members - 1, 1))


def _reflections(values: np.ndarray) -> np.ndarray:
    """Partial autocorrelations by Burg's method, to one order past Akaike's choice.

    That order was too weak to prove, not absent, and its uncertainty belongs in the error.
    """
    forward, backward = values, values
    found, unexplained, scores = [], 1.0, [0.0]
    for order in range(1, min(_HIGHEST_ORDER, values.shape[1] // 4) + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.sum(forward**2 + backward**2)
        if unexplained < _EXACT or power == 0:
            break
        reflection = np.clip(2 * np.sum(forward * backward) / power, _EXACT - 1, 1 - _EXACT)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        unexplained *= 1 - reflection**2
        found.append(reflection)
        scores.append(math.log(unexplained) + 2 * order / (values.size - order - 2))
    return np.array(found[: np.argmin(scores) + 1])


def _autocorrelation(reflections: np.ndarray, lags: int) -> np.ndarray:
    """ρ(0), ..., ρ(lags - 1) of the process with these partial autocorrelations (Levinson)."""
    rho, coefficients, unexplained = np.ones(lags), np.zeros(0), 1.0
    for lag in range(1, lags):
        rho[lag] = coefficients[::-1] @ rho[lag - len(coefficients) : lag]
        if lag <= len(reflections):
            reflection = reflections[lag - 1]
            rho[lag] += reflection * unexplained
            coefficients = np.append(coefficients - reflection * coefficients[::-1], reflection)
            unexplained *= 1 - reflection**2
    return np.clip(rho, -1, 1)
