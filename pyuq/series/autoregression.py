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


class Whitening(NamedTuple):
    """What turns a fitted process into white noise, and the freedom of its slow changes."""

    reflections: np.ndarray
    freedom: float

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Each value less its prediction. The first few have less to go by, and weigh less."""
        white, coefficients, order = np.empty_like(rows), np.zeros(0), len(self.reflections)
        weights = np.sqrt(np.cumprod(1 - self.reflections[::-1] ** 2))[::-1]
        for index, reflection in enumerate(self.reflections):
            predicted = rows[:, :index] @ coefficients[::-1]
            white[:, index] = weights[index] * (rows[:, index] - predicted)
            coefficients = _next_order(coefficients, reflection)
        filtered = np.convolve(rows.ravel(), np.append(1, -coefficients))[: rows.size]
        white[:, order:] = filtered.reshape(rows.shape)[:, order:]
        return white


def whitening(values: np.ndarray) -> Whitening:
    """For runs that vary about zero, shape (M, n)."""
    reflections = _reflections(values / (np.sqrt(np.mean(values**2)) or 1.0))
    return Whitening(reflections, _freedom(reflections, values))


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
    freedom = max(_freedom(reflections, values), members - 1)
    # The variance about the sample's own mean lacks that of the mean, as in Bessel's correction.
    return MeanVariance(variance * share / max(1 - share, 0.5), freedom)


def _freedom(reflections: np.ndarray, values: np.ndarray) -> float:
    """Of the spectrum at frequency zero, which each order multiplies by (1 + κ)/(1 - κ).

    The delta method gives the scatter of the product.
    """
    gains = np.cumprod(((1 + reflections) / (1 - reflections))[::-1])
    return max(values.size / (1 + 2 * np.minimum(gains, values.shape[1]).sum()), 1)


def _next_order(coefficients: np.ndarray, reflection: float) -> np.ndarray:
    return np.append(coefficients - reflection * coefficients[::-1], reflection)


def _reflections(values: np.ndarray) -> np.ndarray:
    """Partial autocorrelations by Burg's method, to one order past Akaike's choice.

    That order was too weak to prove, not absent, and its uncertainty belongs in the error.
    """
    forward, backward = values, values
    found, unexplained, scores = [], 1.0, [0.0]
    for order in range(1, min(_HIGHEST_ORDER, values.shape[1] // 4) + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.vdot(forward, forward) + np.vdot(backward, backward)
        if unexplained < _EXACT or power == 0:
            break
        reflection = min(max(2 * np.vdot(forward, backward) / power, _EXACT - 1), 1 - _EXACT)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        unexplained *= 1 - reflection**2
        found.append(reflection)
        scores.append(math.log(unexplained) + 2 * order / (values.size - order - 2))
    return np.array(found[: np.argmin(scores) + 1])


def _autocorrelation(reflections: np.ndarray, lags: int) -> np.ndarray:
    """ρ(0), ..., ρ(lags - 1) of the process with these partial autocorrelations (Levinson)."""
    from scipy.linalg.lapack import dtbtrs

    rho, coefficients, unexplained = np.eye(1, lags)[0], np.zeros(0), 1.0
    for lag, reflection in enumerate(reflections, 1):
        rho[lag] = coefficients[::-1] @ rho[1:lag] + reflection * unexplained
        coefficients = _next_order(coefficients, reflection)
        unexplained *= 1 - reflection**2
    # Later lags follow the process's own recursion, which is a banded triangular system.
    taps, known = np.append(1, -coefficients), len(reflections) + 1
    rho[:known] = np.convolve(rho[:known], taps)[:known]
    return np.clip(dtbtrs(np.tile(taps, (lags, 1)).T, rho[:, None], "L")[0][:, 0], -1, 1)
