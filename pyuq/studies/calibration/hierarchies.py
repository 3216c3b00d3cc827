"""Families of problems on other kinds of level. Each function draws one, with its exact mean."""

import numpy as np
from scipy import special, stats

from pyuq.studies.calibration.solved import NORMAL, Rng, Solved, SolvedFunction, SolvedPair, between


def inner_means(
    noise: float, strike: float, tolerance: float, antithetic: bool, indicator: bool = False
) -> Solved:
    """A function of the mean of 2^level values of X + noise Y, where X is the same in all."""

    def g(mean: np.ndarray) -> np.ndarray:
        return 1.0 * (mean > strike) if indicator else np.maximum(mean - strike, 0)

    def pair(level: int, n: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        # The mean of each half is normal, so it is drawn at once.
        halves = rng.standard_normal(n) + noise * 2 ** (0.5 - level / 2) * rng.standard_normal(
            (2, n)
        )
        return g(halves.mean(axis=0)), g(halves).mean(axis=0) if antithetic else g(halves[0])

    beyond = special.ndtr(-strike)
    exact = beyond if indicator else NORMAL.pdf(strike) - strike * beyond
    return SolvedPair(pair, exact, tolerance, work=lambda level: 2**level)


def nested(rng: Rng) -> Solved:
    noise, strike, tolerance = rng.uniform(1, 3), rng.uniform(0, 1.5), between(rng, 3e-3, 1e-2)
    return inner_means(noise, strike, tolerance, rng.random() < 0.5, rng.random() < 0.4)


def tau_leaping(rng: Rng) -> Solved:
    """Births at a fixed rate and deaths of each, coupled as by Anderson and Higham."""
    start, births, deaths = int(rng.integers(10, 100)), rng.uniform(2, 30), rng.uniform(0.5, 1.5)
    alive = np.exp(-deaths)
    law = np.convolve(
        stats.binom.pmf(np.arange(start + 1), start, alive),
        stats.poisson.pmf(np.arange(200), births * (1 - alive) / deaths),
    )
    counts = np.arange(len(law))
    threshold, indicator = law @ counts + rng.uniform(-3, 3), rng.random() < 0.5

    def g(count: np.ndarray) -> np.ndarray:
        return 1.0 * (count > threshold) if indicator else 1.0 * count

    def pair(level: int, n: int, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        steps, fine, coarse = 2 << level, np.full(n, start), np.full(n, start)
        for step in range(steps):
            own = deaths / steps * np.maximum(fine, 0)
            if step % 2 == 0:
                held = deaths / steps * np.maximum(coarse, 0)
            shared = np.minimum(own, held)
            both = rng.poisson(births / steps, n) - rng.poisson(shared)
            fine = fine + both - rng.poisson(own - shared)
            coarse = coarse + both - rng.poisson(held - shared)
        return g(fine), g(coarse)

    tolerance = between(rng, 0.02, 0.05) * np.sqrt(law @ (g(counts) - law @ g(counts)) ** 2)
    return SolvedPair(pair, law @ g(counts), tolerance, work=lambda level: 2 << level)


def elliptic(rng: Rng) -> Solved:
    """u(1), where -(a u')' = 1, u(0) = u'(1) = 0 and log a is a random cosine series.

    A level has as many terms as cells. Its finite volumes come to a sum over them of (1 - x)/a.
    """
    power, cells = rng.uniform(1.6, 4), 1 << int(rng.integers(1, 3))
    squares = np.arange(1.0, 2**12 + 1) ** -power
    scale = rng.uniform(0.3, 1.5) / special.zeta(power)

    def modes(x: np.ndarray, count: int) -> np.ndarray:
        waves = np.cos(np.pi * np.outer(np.arange(count), x))
        return np.sqrt(scale * squares[:count, None]) * waves

    def f(level: int, z: np.ndarray) -> np.ndarray:
        x = (np.arange(cells << level) + 0.5) / (cells << level)
        return np.mean((1 - x) * np.exp(-np.einsum("ik,kj->ij", z, modes(x, len(x)))), axis=1)

    x = (np.arange(1001) + 0.5) / 1001
    variance = np.sum(modes(x, 400) ** 2, axis=0) + scale * special.zeta(power, 401) / 2
    return SolvedFunction(
        f,
        np.mean((1 - x) * np.exp(variance / 2)),
        between(rng, 2e-3, 6e-3),
        inputs=lambda level: [NORMAL] * (cells << level),
        work=lambda level: cells << level,
        max_level=(len(squares) // cells).bit_length() - 1,
    )


def heavy_tail(rng: Rng) -> Solved:
    """Lognormal, Pareto or Student, on one level or with a first-order error."""
    laws = stats.lognorm(rng.uniform(1, 2)), stats.pareto(rng.uniform(2.3, 4))
    law = (*laws, stats.t(rng.uniform(2.5, 4), 1))[rng.integers(3)]
    error = rng.uniform(0.1, 0.4) * rng.integers(2)
    return SolvedFunction(
        lambda level, x: x[:, 0] * (1 + error * 2.0**-level * (1 + x[:, 1])),
        law.mean(),
        law.std() * between(rng, 0.01, 0.04),
        inputs=[law, NORMAL],
        work=lambda level: 2**level,
        max_level=20 if error else 0,
    )


def exceedance(chance: float, error: float, growth: float, tolerance: float = 0) -> Solved:
    """An indicator whose threshold is found to first order, so that a pilot sees only zeros."""
    threshold = -special.ndtri(chance)
    return SolvedFunction(
        lambda level, x: x[:, 0] + error * 2.0**-level * (1 + x[:, 1]) > threshold,
        chance,
        tolerance,
        inputs=[NORMAL] * 2,
        work=lambda level: growth**level,
        max_level=20 if error else 0,
    )


def rare_event(rng: Rng) -> Solved:
    chance, error = between(rng, 3e-4, 1e-2), rng.uniform(0.1, 0.4) * rng.choice([-1, 1])
    return exceedance(chance, error, rng.choice([2, 4]), chance * between(rng, 0.08, 0.25))


def failure(chance: float, loss: float, error: float, tolerance: float) -> Solved:
    """A rare loss, which is a declared input, under noise that hides its absence."""
    return SolvedFunction(
        lambda level, x: (loss * x[:, 0] + x[:, 1]) * (1 + error * 2.0**-level),
        loss * chance,
        tolerance,
        inputs=[stats.bernoulli(chance), NORMAL],
        work=lambda level: 2**level,
        max_level=20 if error else 0,
    )


def rare_input(rng: Rng) -> Solved:
    chance, mean = between(rng, 5e-4, 1e-2), rng.uniform(0.5, 3)
    error = rng.uniform(0.1, 0.4) * rng.integers(2)
    return failure(chance, mean / chance, error, mean * between(rng, 0.05, 0.15))


def two_orders(rng: Rng) -> Solved:
    """A fast error hides a slow one of the other sign, and they cancel on a level from 1 to 6."""
    slow, fast = ((0.5, 1), (1, 2), (0.5, 1.5), (1, 3), (0.5, 2), (1, 1.5))[rng.integers(6)]
    crossing, spread, noise = rng.uniform(1, 6), between(rng, 0.1, 1), between(rng, 0.01, 0.5)
    tolerance = between(rng, 4e-3, 1.2e-2)
    size = tolerance * between(rng, 1, 5)  # of each error there

    def f(level: int, x: np.ndarray) -> np.ndarray:
        h = 2.0 ** (crossing - level)
        error = size * (h**slow * (1 + spread * x[:, 1]) - h**fast * (1 + spread * x[:, 2]))
        return np.abs(x[:, 0]) + error + noise * 2.0 ** (-slow * level) * x[:, 3]

    growth = rng.choice([2, 4])
    return SolvedFunction(
        f, np.sqrt(2 / np.pi), tolerance, inputs=[NORMAL] * 4, work=lambda level: growth**level
    )
