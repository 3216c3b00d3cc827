"""Long memory: a spectrum that goes on rising as f^(-2d) towards the lowest frequencies.

The variance of a mean then falls as length^(2d - 1), and an autoregression understates it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_POWERS = np.arange(0.05, 0.46, 0.025)  # d
_FLOORS = (0, 1, 4)  # white noise under a power law, over the law's least value
_SMOOTHINGS = np.array(
    [0.2, 0.4, 0.55, 2 / 3]
)  # what a mean over cells takes from the top frequency
_HEIGHTS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128)  # of a slow fluctuation's plateau, over the rest
_CORNERS = 16  # frequencies at which such a plateau may end,
_LOWEST_CORNER = 8  # from this many cycles in the record
_ORDERS = 6
_BINS = 96  # of frequencies, at most
_PENALTY = 4.0  # of deviance, for each parameter
_EVIDENT = 5.0  # the deviance by which long memory must win
_FEWEST_FREQUENCIES = 24
_PEAK = 20  # times the mean of the lower frequencies


class LongMemory(NamedTuple):
    power: float  # d
    level: float  # of the spectrum at one cycle in the record, over the number of values

    def variance(self, share: float) -> float:
        """Of the mean over this share of the record: the spectrum's integral against sinc²."""
        d = self.power
        gain = (2 * math.pi) ** (2 * d - 1) * math.gamma(1 - 2 * d) * math.sin(math.pi * d)
        return self.level * gain / (d * (d + 0.5)) * share ** (2 * d - 1)


class _Candidates(NamedTuple):
    """Spectra on bins of frequencies. The power laws come last."""

    starts: np.ndarray
    angles: np.ndarray
    shapes: np.ndarray  # shape (candidates, bins)
    parameters: np.ndarray


def long_memory(cells: np.ndarray) -> LongMemory | None:
    """Of runs of shape (M, n), if a power law fits their spectrum better than short memory does."""
    members, length = cells.shape
    spectrum = np.mean(np.abs(np.fft.rfft(cells)[:, 1 : (length + 1) // 2]) ** 2, axis=0) / length
    spectrum = _below_peaks(spectrum)
    lowest, next_lowest = np.split(spectrum[: 8 * _LOWEST_CORNER], [_LOWEST_CORNER])
    if len(spectrum) < _FEWEST_FREQUENCIES or lowest.mean() <= next_lowest.mean():
        return None
    candidates = _candidates(len(spectrum))
    scores, levels = _whittle(spectrum, candidates, members)
    short = len(scores) - len(_FLOORS) * len(_POWERS)
    best = scores[short:].argmin()
    if scores[short + best] > scores[:short].min() - _EVIDENT:
        return None
    return LongMemory(float(_POWERS[best % len(_POWERS)]), levels[short + best] / cells.size)


def _below_peaks(spectrum: np.ndarray) -> np.ndarray:
    """Up to well before the first that stands far above all lower frequencies, as shedding's."""
    index = np.arange(1, len(spectrum) + 1)
    before = np.cumsum(spectrum) / index
    peaks = np.flatnonzero(spectrum[16:] > _PEAK * before[index[16:] * 3 // 4 - 1]) + 16
    return spectrum[: peaks[0] * 2 // 3] if len(peaks) else spectrum


@lru_cache(8)
def _candidates(count: int) -> _Candidates:
    """The laws are those of fractional noise, which any long memory's means over cells tend to."""
    edges = np.unique(np.round((count + 1) * np.linspace(0, 1, _BINS + 1) ** 2).clip(1)) - 1
    angles = np.pi * (edges[1:] + edges[:-1] + 1) / (2 * count + 1)
    sines = np.sin(angles / 2)
    corners = np.geomspace(_LOWEST_CORNER, count / 2, _CORNERS)[:, None]
    plateaus = 1 / (1 + (sines / np.sin(np.pi * corners / (2 * count))) ** 2)
    powers, aliases = 2 * _POWERS[:, None] + 2, 2 * np.pi * np.arange(-20, 21)[:, None, None]
    laws = sines**2 * np.sum(np.abs(angles + aliases) ** -powers, axis=0)
    shapes = [np.ones((1, len(angles))), 1 - _SMOOTHINGS[:, None] * sines**2]
    shapes += [1 + height * plateaus for height in _HEIGHTS]
    shapes += [laws + floor * laws[:, -1:] for floor in _FLOORS]
    counts = [0, 0.5, *[2] * len(_HEIGHTS), *(1 + (floor > 0) for floor in _FLOORS)]
    parameters = np.repeat(counts, list(map(len, shapes)))
    return _Candidates(edges[:-1].astype(int), angles, np.concatenate(shapes), parameters)


def _whittle(
    spectrum: np.ndarray, candidates: _Candidates, members: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whittle's penalised deviance for each shape times its best autoregression, and the value
    that the two give the lowest frequency."""
    starts, angles, shapes, parameters = candidates
    widths, lags = np.diff(starts, append=len(spectrum)), np.arange(_ORDERS + 1)
    ratios = np.add.reduceat(spectrum, starts) / shapes / len(spectrum)
    cosines, sines = np.cos(np.outer(lags, angles)), np.sin(np.outer(lags, angles))
    covariances = ratios @ cosines.T
    variance, taps = covariances[:, 0], np.eye(1, _ORDERS + 1).repeat(len(shapes), axis=0)
    scores, levels = [], []
    for order in lags:
        if order:  # Levinson's recursion
            own = taps[:, : order + 1]
            reflection = np.sum(own * covariances[:, order::-1], axis=1) / variance
            own -= reflection[:, None] * own[:, ::-1]
            variance = variance * np.maximum(1 - reflection**2, 1e-12)
        fitted = variance[:, None] * shapes / ((taps @ cosines) ** 2 + (taps @ sines) ** 2)
        scores.append(2 * members * np.log(fitted) @ widths + _PENALTY * (parameters + order))
        levels.append(fitted[:, 0])
    chosen = np.argmin(scores, axis=0), np.arange(len(shapes))
    return np.array(scores)[chosen], np.array(levels)[chosen]
