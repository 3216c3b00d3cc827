"""Models with exact means, of the kinds that break error bars. The calibration study runs them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from pyuq.models.own.function import FunctionModel

_RATE, _VOLATILITY = 0.05, 0.2
_NORMAL = stats.norm()


class _Solved(FunctionModel):
    def __init__(self, f: Callable[..., Any], exact: float, **options: Any) -> None:
        super().__init__(f, **options)
        self._exact = exact

    def exact_mean(self) -> float:
        return self._exact


def _price(normals: np.ndarray) -> np.ndarray:
    """Geometric Brownian motion at t = 1 by Euler's method, on a path of Haar coefficients."""
    steps = normals[:, :1]
    while (count := steps.shape[1]) < normals.shape[1]:
        detail = normals[:, count : 2 * count] / np.sqrt(count)
        steps = np.stack([steps + detail, steps - detail], axis=2).reshape(len(steps), -1) / 2
    return np.prod(1 + _RATE / steps.shape[1] + _VOLATILITY * steps, axis=1)


def digital_option(strike: float = 1.0) -> _Solved:
    """Its corrections are 0 but for a few of ±1. A high strike makes the output a rare event."""
    exact = special.ndtr((_RATE - np.log(strike)) / _VOLATILITY - _VOLATILITY / 2)
    return _Solved(
        lambda level, x: _price(x) > strike,
        float(exact),
        inputs=lambda level: [_NORMAL] * 2**level,
        work=lambda level: 2**level,
    )


def rare_event(probability: float = 1e-3) -> _Solved:
    """An indicator whose threshold is found to first order, so that a pilot sees only zeros."""
    threshold = -special.ndtri(probability)
    return _Solved(
        lambda level, x: x[:, 0] + 0.3 * 2.0**-level * (1 + x[:, 1]) > threshold,
        probability,
        inputs=[_NORMAL] * 2,
        work=lambda level: 4**level,
    )


def sign_change() -> _Solved:
    """A second-order error hides a first-order one of the other sign, up to level 3."""

    def f(level: int, x: np.ndarray) -> np.ndarray:
        h = 2.0**-level
        return 0.1 * np.abs(x[:, 0]) + (0.05 * h - 0.4 * h * h) * (1 + x[:, 1] / 4)

    exact = 0.1 * np.sqrt(2 / np.pi)
    return _Solved(f, exact, inputs=[_NORMAL] * 2, work=lambda level: 2**level)


def offset_decay(offset: float = 1e9) -> _Solved:
    """u' = -k u by Euler's method, with k uniform, plus a constant that dwarfs it."""
    return _Solved(
        lambda level, k: offset + (1 - k[:, 0] / 2**level) ** 2**level,
        offset + 1 - np.exp(-1),
        inputs=[stats.uniform()],
        work=lambda level: 2**level,
    )


def lognormal() -> _Solved:
    """Its kurtosis is 114, and it has one level, so that no stated bias widens its error bar."""
    return _Solved(
        lambda level, x: np.exp(x[:, 0]), np.exp(0.5), inputs=[_NORMAL], work=1, max_level=0
    )
