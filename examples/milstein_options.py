"""Five options by Milstein's scheme, with the couplings of Giles, "Improved multilevel Monte Carlo
convergence using the Milstein scheme". Four of them give the coarse value a formula of its own.

Run it, or: pyuq run examples/milstein_options.py:barrier --rmse 2e-3
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

import pyuq
from pyuq.inputs import BrownianPath, Independent

Array = np.ndarray
Named = dict[str, Array]
START, STRIKE, BARRIER, RATE, SIGMA = 100.0, 100.0, 85.0, 0.05, 0.2
DISCOUNT = np.exp(-RATE)


def prices(w: Array) -> Array:
    """At the times of the Brownian path `w`, which has a row for each sample."""
    dw, h = np.diff(w), 1 / (w.shape[1] - 1)
    growth = 1 + RATE * h + SIGMA * dw + SIGMA**2 / 2 * (dw**2 - h)
    return START * np.cumprod(np.column_stack([np.ones(len(w)), growth]), axis=1)


def fine_steps(w: Array) -> list[Array]:
    """The price before and after each step, and its volatility there."""
    s = prices(w)
    return [s[:, :-1], s[:, 1:], SIGMA * s[:, :-1]]


def coarse_steps(w: Array) -> list[Array]:
    """The same for half-steps of the coarse path, whose midpoints follow the fine noise."""
    before, after, volatility = fine_steps(w[:, ::2])
    middle = (before + after) / 2 + volatility * (w[:, 1::2] - (w[:, :-1:2] + w[:, 2::2]) / 2)
    pairs = (before, middle), (middle, after), (volatility, volatility)
    return [np.stack(pair, axis=2).reshape(len(w), -1) for pair in pairs]


def model(payoff: Callable[..., Array], **inputs: Independent) -> pyuq.FunctionModel:
    """`payoff(x, before, after, volatility, h)` sees the steps of either path."""

    def fine(level: int, x: Named) -> Array:
        return DISCOUNT * payoff(x, *fine_steps(x["w"]), 2.0**-level)

    def coarse(level: int, x: Named) -> Array:
        return DISCOUNT * payoff(x, *coarse_steps(x["w"]), 2.0**-level)

    every = {"w": BrownianPath(), **inputs}
    return pyuq.FunctionModel(fine, coarse=coarse, inputs=every, work=steps, weak_order=1)


def steps(level: int) -> int:
    return 2**level


def european() -> pyuq.FunctionModel:
    def call(level: int, x: Named) -> Array:
        return DISCOUNT * np.maximum(prices(x["w"])[:, -1] - STRIKE, 0)

    return pyuq.FunctionModel(call, inputs={"w": BrownianPath()}, work=steps, weak_order=1)


def asian() -> pyuq.FunctionModel:
    def on_average(x: Named, before: Array, after: Array, volatility: Array, h: float) -> Array:
        areas = h * (before + after) / 2 + volatility * np.sqrt(h**3 / 12) * x["area"]
        return np.maximum(areas.sum(axis=1) - STRIKE, 0)

    return model(on_average, area=Independent(stats.norm(), steps))


def lookback() -> pyuq.FunctionModel:
    def over_least(x: Named, before: Array, after: Array, volatility: Array, h: float) -> Array:
        reach = np.sqrt((after - before) ** 2 - 2 * volatility**2 * h * np.log(x["dip"]))
        return after[:, -1] - np.min(before + after - reach, axis=1) / 2

    return model(over_least, dip=Independent(stats.uniform(), steps))


def barrier() -> pyuq.FunctionModel:
    def unless_crossed(x: Named, before: Array, after: Array, volatility: Array, h: float) -> Array:
        heights = np.maximum(before - BARRIER, 0) * np.maximum(after - BARRIER, 0)
        survival = np.prod(-np.expm1(-2 * heights / (volatility**2 * h)), axis=1)
        return survival * np.maximum(after[:, -1] - STRIKE, 0)

    return model(unless_crossed)


def digital() -> pyuq.FunctionModel:
    """The last fine step's noise is integrated out, which smooths the jump."""

    def chance(price: Array, h: float, time_left: float, known_noise: Array | float) -> Array:
        expected = price * (1 + RATE * time_left + SIGMA * known_noise)
        return 25 * DISCOUNT * special.ndtr((expected - STRIKE) / (SIGMA * price * np.sqrt(h)))

    def fine(level: int, x: Named) -> Array:
        h = 2.0**-level
        return chance(prices(x["w"])[:, -2], h, h, 0)

    def coarse(level: int, x: Named) -> Array:
        w, h = x["w"], 2.0**-level
        return chance(prices(w[:, ::2])[:, -2], h, 2 * h, w[:, -2] - w[:, -3])

    inputs = {"w": BrownianPath()}
    return pyuq.FunctionModel(fine, coarse=coarse, inputs=inputs, work=steps, weak_order=1)


if __name__ == "__main__":
    print(f"{'':10}{'price':>8}{'mlmc work':>12}{'mlqmc work':>12}")
    for option in (european, asian, lookback, barrier, digital):
        plain, sobol = (method(option(), rmse=1e-2, seed=1) for method in (pyuq.mlmc, pyuq.mlqmc))
        print(f"{option.__name__:10}{sobol.mean:8.3f}{plain.work:12.3g}{sobol.work:12.3g}")
