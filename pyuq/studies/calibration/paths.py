"""Families of problems on the paths of SDEs. Each function draws one, with its exact mean."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from pyuq.studies.calibration.solved import NORMAL, Rng, Solved, between, on_paths


class Asset(NamedTuple):
    """Geometric Brownian motion from 1."""

    rate: float
    volatility: float
    milstein: bool = False

    @classmethod
    def drawn(cls, rng: Rng) -> "Asset":
        return cls(rng.uniform(0, 0.1), rng.uniform(0.15, 0.4), bool(rng.integers(2)))

    @property
    def drift(self) -> float:
        return self.rate - self.volatility**2 / 2

    def path(self, increments: np.ndarray) -> np.ndarray:
        (dw,), step = increments, 1 / increments.shape[1]
        growth = 1 + self.rate * step + self.volatility * dw
        if self.milstein:
            growth += self.volatility**2 / 2 * (dw * dw - step)
        return np.cumprod(growth, axis=0)

    def expectation(self, payoff: Callable, low: float, high: float, barrier: float = 0) -> float:
        """Of a payoff at t = 1 between `low` and `high`, on the paths that avoid any barrier."""

        def term(x: float) -> float:
            alive = 1.0
            if barrier:  # the chance that a bridge to x does not cross
                alive -= np.exp(-2 * np.log(barrier) * (np.log(barrier) - x) / self.volatility**2)
            density = NORMAL.pdf((x - self.drift) / self.volatility) / self.volatility
            return payoff(np.exp(x)) * alive * density

        return integrate.quad(term, np.log(low), np.log(high))[0]


def _options(rng: Rng) -> dict:
    return {"steps": 1 << int(rng.integers(3)), "bridge": bool(rng.integers(2))}


def _hitting(height: float, drift: float) -> float:
    """The chance that W + drift t reaches `height` by t = 1."""
    return special.ndtr(drift - height) + np.exp(2 * drift * height) * special.ndtr(-drift - height)


def knock_out(
    asset: Asset, strike: float, level: float, tolerance: float, **options: int
) -> Solved:
    """A call that is void once the path is seen beyond `level`, which may lie on either side."""

    def output(increments: np.ndarray) -> np.ndarray:
        path = asset.path(increments)
        alive = path.min(axis=0) > level if level < 1 else path.max(axis=0) < level
        return np.exp(-asset.rate) * np.maximum(path[-1] - strike, 0) * alive

    ends = (max(strike, level), 100.0) if level < 1 else (strike, level)
    exact = np.exp(-asset.rate) * asset.expectation(lambda s: s - strike, *ends, level)
    return on_paths(output, exact, tolerance, **options)  # type: ignore[arg-type]


def barrier(rng: Rng) -> Solved:
    asset = Asset.drawn(rng)
    distance = rng.uniform(1.5, 2.5) if rng.random() < 0.3 else -rng.uniform(0.5, 1.2)
    level, tolerance = np.exp(distance * asset.volatility), between(rng, 0.007, 0.02)
    return knock_out(
        asset, rng.uniform(0.9, 1.1), level, tolerance * asset.volatility, **_options(rng)
    )


def leaving(low: float, high: float, cap: float, tolerance: float, **options: int) -> Solved:
    """The time at which Brownian motion is first seen outside (low, high), or else `cap`."""

    def output(increments: np.ndarray) -> np.ndarray:
        path = np.sqrt(cap) * np.cumsum(increments[0], axis=0)[:-1]
        inside = np.logical_and.accumulate((low < path) & (path < high), axis=0)
        return cap * (1 + inside.sum(axis=0)) / increments.shape[1]

    waves = np.pi * np.arange(1, 2000, 2)
    decays = (waves / (high - low)) ** 2 / 2
    terms = 4 / waves * np.sin(waves * low / (low - high)) * -np.expm1(-decays * cap) / decays
    return on_paths(output, terms.sum(), tolerance, **options)  # type: ignore[arg-type]


def exit_time(rng: Rng) -> Solved:
    low, high, cap = -rng.uniform(0.6, 1.4), rng.uniform(0.6, 1.4), rng.uniform(1, 3)
    return leaving(low, high, cap, between(rng, 0.025, 0.08), **_options(rng))


def hitting(rng: Rng) -> Solved:
    height, drift = rng.uniform(0.5, 2), rng.uniform(-0.5, 0.5)

    def output(increments: np.ndarray) -> np.ndarray:
        return np.cumsum(increments[0] + drift / increments.shape[1], axis=0).max(axis=0) > height

    exact = _hitting(height, drift)
    return on_paths(output, exact, between(rng, 0.025, 0.06) * np.sqrt(exact), **_options(rng))


def lookback(rng: Rng) -> Solved:
    """The last price less the least."""
    asset = Asset.drawn(rng)

    def output(increments: np.ndarray) -> np.ndarray:
        path = asset.path(increments)
        return path[-1] - np.minimum(path.min(axis=0), 1)

    def falls_to(price: float) -> float:
        return _hitting(-np.log(price) / asset.volatility, -asset.drift / asset.volatility)

    exact = np.exp(asset.rate) - 1 + integrate.quad(falls_to, 1e-6, 1)[0]
    return on_paths(output, exact, between(rng, 0.015, 0.05) * asset.volatility, **_options(rng))


def digital(rng: Rng) -> Solved:
    asset, distance = Asset.drawn(rng), rng.uniform(-1.5, 1.5)
    strike, tolerance = np.exp(asset.drift + distance * asset.volatility), between(rng, 2e-3, 6e-3)
    return on_paths(
        lambda dw: asset.path(dw)[-1] > strike, special.ndtr(-distance), tolerance, **_options(rng)
    )


def call(rng: Rng) -> Solved:
    asset, strike = Asset.drawn(rng), rng.uniform(0.8, 1.3)
    return on_paths(
        lambda dw: np.maximum(asset.path(dw)[-1] - strike, 0),
        asset.expectation(lambda s: s - strike, strike, 100),
        between(rng, 2e-3, 6e-3) * asset.volatility,
        **_options(rng),
    )


def heston(rng: Rng) -> Solved:
    """A call, by Euler's scheme on the logarithm with the variance truncated at zero."""
    start, level, pull = rng.uniform(0.02, 0.09), rng.uniform(0.03, 0.09), rng.uniform(1, 4)
    noise, rho, strike = rng.uniform(0.2, 0.6), rng.uniform(-0.8, 0), rng.uniform(0.9, 1.1)

    def output(increments: np.ndarray) -> np.ndarray:
        step, log, variance = 1 / increments.shape[1], 0.0, start
        for own, other in increments.swapaxes(0, 1):
            root = np.sqrt(kept := np.maximum(variance, 0))
            log = log - kept * step / 2 + root * (rho * own + np.sqrt(1 - rho**2) * other)
            variance = variance + pull * (level - kept) * step + noise * root * own
        return np.maximum(np.exp(log) - strike, 0)

    def term(u: float) -> float:  # of Lewis's formula, with the characteristic function at u - i/2
        b = pull - rho * noise * (1j * u + 0.5)
        d = np.sqrt(b * b + noise**2 * (u * u + 0.25))
        g, fall = (b - d) / (b + d), np.exp(-d)
        power = pull * level * (b - d - 2 * np.log((1 - g * fall) / (1 - g)))
        power += start * (b - d) * (1 - fall) / (1 - g * fall)
        return np.exp(power / noise**2 - 1j * u * np.log(strike)).real / (u * u + 0.25)

    exact = 1 - np.sqrt(strike) / np.pi * integrate.quad(term, 0, 500, limit=500)[0]
    tolerance, bridge = between(rng, 7e-4, 2e-3), bool(rng.integers(2))
    return on_paths(output, exact, tolerance, steps=2, bridge=bridge, motions=2)
