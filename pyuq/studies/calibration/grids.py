"""Families of smooth problems on the kinds of grids that engineers have."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyuq.studies.calibration.solved import NORMAL, Rng, Solved, SolvedFunction, between


def _smooth(
    rng: Rng, error: Callable[[int], float], tolerance: float, shift: float = 0, **options: Any
) -> Solved:
    """A lognormal output with the mean 1 + `shift`, and a level's `error` that varies by sample."""
    spread, scatter = between(rng, 0.05, 0.4), between(rng, 0.05, 1)
    direction = rng.standard_normal(4)
    direction /= np.linalg.norm(direction)

    def f(level: int, x: np.ndarray) -> np.ndarray:
        exact = np.exp(spread * np.einsum("ij,j->i", x, direction) - spread**2 / 2)
        return shift + exact + error(level) * (1 + scatter * x[:, 1])

    return SolvedFunction(f, 1 + shift, tolerance, inputs=[NORMAL] * 4, **options)


def _two_terms(rng: Rng, size: float, order: int, ratio: float = 2) -> Callable[[int], float]:
    """An error of that `order`, and a smaller one of the next."""
    size, second = size * rng.choice([-1, 1]), rng.uniform(-0.4, 0.6)
    return lambda level: size * ratio ** (-order * level) * (1 + second * ratio**-level)


def mesh_ratio(rng: Rng) -> Solved:
    """Meshes that are refined by 1.3 to 4. The ratio and the order may each go undeclared."""
    ratio, order, dimension = between(rng, 1.3, 4), int(rng.integers(1, 3)), rng.integers(1, 4)
    tolerance = between(rng, 1e-3, 4e-3)
    declared: dict[str, Any] = {"refinement": ratio} if rng.integers(2) else {}
    declared |= {"weak_order": order} if rng.integers(2) else {}
    return _smooth(
        rng,
        _two_terms(rng, tolerance * ratio ** (order * rng.uniform(1.5, 4)), order, ratio),
        tolerance,
        work=lambda level: ratio ** (dimension * level),
        **declared,
    )


def erratic(rng: Rng) -> Solved:
    """The error's constant changes from mesh to mesh, as it does when each is generated anew."""
    order, growth, tolerance = int(rng.integers(1, 3)), rng.choice([4, 8]), between(rng, 1e-3, 4e-3)
    constants = 1 + rng.uniform(0.1, 0.6) * rng.standard_normal(21)
    size = tolerance * 2 ** (order * rng.uniform(1.5, 3.5))
    return _smooth(
        rng,
        lambda level: size * constants[level] * 2.0 ** (-order * level),
        tolerance,
        work=lambda level: growth**level,
        weak_order=order if rng.integers(2) else None,
    )


def few_levels(rng: Rng) -> Solved:
    """Three or four levels of a declared order, the finest of which just meets the tolerance."""
    count, order, growth = int(rng.integers(3, 5)), int(rng.integers(1, 3)), rng.choice([4, 8, 16])
    tolerance = between(rng, 1e-3, 4e-3)
    size = tolerance * rng.uniform(0.1, 0.5) * 2 ** (order * (count - 1))
    work = [float(growth**level) for level in range(count)]
    return _smooth(rng, _two_terms(rng, size, order), tolerance, work=work, weak_order=order)


def near_zero(rng: Rng) -> Solved:
    """A relative tolerance on a mean that is far smaller than the coarse levels' error."""
    mean, order = between(rng, 0.02, 0.08) * rng.choice([-1, 1]), int(rng.integers(1, 3))
    growth = rng.choice([2, 4])
    model = _smooth(
        rng,
        _two_terms(rng, abs(mean) * between(rng, 1, 10), order),
        math.fabs(mean) * between(rng, 0.03, 0.1),
        mean - 1,
        work=lambda level: growth**level,
        weak_order=order if rng.integers(2) else None,
    )
    model.is_relative = True
    return model
