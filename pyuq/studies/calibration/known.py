"""Fixed problems that are known to break error bars."""

import numpy as np

from pyuq.studies.calibration.hierarchies import exceedance, failure, inner_means
from pyuq.studies.calibration.integrals import corner
from pyuq.studies.calibration.paths import Asset, knock_out, leaving
from pyuq.studies.calibration.solved import NORMAL, UNIFORM, Solved, SolvedFunction, on_paths

_ASSET = Asset(0.05, 0.2)


def down_and_out(bridge: bool = False) -> Solved:
    """A smooth error of order 1 cancels rare one-sided jumps of order 1/2."""
    return knock_out(_ASSET, 1, 0.85, 1e-3, bridge=bridge)


def exit_time(bridge: bool = False) -> Solved:
    return leaving(-1, 1, 2, 0.04, steps=4, bridge=bridge)


def corner_peak() -> Solved:
    return corner(np.array([4.1, 1.7, 0.3, 0.1, 5.2, 5.9]), 0.1)


def lognormal(spread: float = 1.0) -> Solved:
    """It has one level, so that no stated bias widens its error bar."""
    return SolvedFunction(
        lambda level, x: np.exp(spread * x[:, 0]),
        np.exp(spread**2 / 2),
        inputs=[NORMAL],
        work=1,
        max_level=0,
    )


def rare_loss() -> Solved:
    return failure(0.002, 1000, 0, 0.1)


def rare_event(probability: float = 1e-3, error: float = 0.3) -> Solved:
    return exceedance(probability, error, 4)


def three_levels() -> Solved:
    """Two corrections must tell a bias of order 2, which is not declared."""
    return SolvedFunction(
        lambda level, z: np.exp(0.3 * z[:, 0]) * (1 + 0.05 * 4.0**-level * (1 + 0.3 * z[:, 1])),
        np.exp(0.045),
        inputs=[NORMAL] * 2,
        work=[1, 8, 64],
    )


def antithetic() -> Solved:
    """Its coarse value has the mean of the level below, and not its law."""
    return inner_means(2, 0, 5e-3, antithetic=True)


def digital_option() -> Solved:
    """Its corrections are 0 but for a few of ±1."""
    exact = NORMAL.cdf(_ASSET.drift / _ASSET.volatility)
    return on_paths(lambda dw: _ASSET.path(dw)[-1] > 1, exact, 1e-2, bridge=True)


def sign_change() -> Solved:
    """A second-order error hides a first-order one of the other sign, up to level 3."""

    def f(level: int, x: np.ndarray) -> np.ndarray:
        h = 2.0**-level
        return 0.1 * np.abs(x[:, 0]) + (0.05 * h - 0.4 * h * h) * (1 + x[:, 1] / 4)

    exact = 0.1 * np.sqrt(2 / np.pi)
    return SolvedFunction(f, exact, inputs=[NORMAL] * 2, work=lambda level: 2**level)


def offset_decay(offset: float = 1e9) -> Solved:
    """u' = -k u by Euler's method, with k uniform, plus a constant that dwarfs it."""
    return SolvedFunction(
        lambda level, k: offset + (1 - k[:, 0] / 2**level) ** 2**level,
        offset + 1 - np.exp(-1),
        inputs=[UNIFORM],
        work=lambda level: 2**level,
    )
