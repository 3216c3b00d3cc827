"""Genz's six families of integrals over the unit cube ("Testing multidimensional integration
routines", 1984). They have one level. Each function draws one, with its exact mean."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import special

from pyuq.studies.calibration.solved import UNIFORM, Rng, Solved, SolvedFunction, between


def _drawn(rng: Rng, difficulty: float) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients that sum to about `difficulty`, and a place in the cube."""
    sizes, place = rng.uniform(0.05, 1, (2, rng.integers(3, 9)))
    return sizes * difficulty * rng.uniform(0.6, 1.4) / sizes.sum(), place


def _integral(f: Callable, dimension: int, exact: float, tolerance: float) -> Solved:
    inputs = [UNIFORM] * dimension
    return SolvedFunction(lambda _, x: f(x), exact, tolerance, inputs=inputs, work=1, max_level=0)


def oscillatory(rng: Rng) -> Solved:
    a, u = _drawn(rng, 9)
    phase, tolerance = 2 * np.pi * u[0], between(rng, 3e-3, 1e-2)
    exact = np.cos(phase + a.sum() / 2) * np.prod(np.sinc(a / 2 / np.pi))
    return _integral(lambda x: np.cos(phase + (x * a).sum(1)), len(a), exact, tolerance)


def product_peak(rng: Rng) -> Solved:
    a, u = _drawn(rng, 20)
    exact = np.prod((np.arctan(a * (1 - u)) + np.arctan(a * u)) / a)
    tolerance = exact * between(rng, 5e-3, 2e-2)
    return _integral(lambda x: 1 / np.prod(1 + (a * (x - u)) ** 2, 1), len(a), exact, tolerance)


def corner(a: np.ndarray, share: float) -> Solved:
    """The tolerance is `share` of the mean."""
    corners = np.array(list(product((0, 1), repeat=len(a))))
    exact = (
        math.fsum((-1) ** corners.sum(1) / (1 + corners @ a)) / math.factorial(len(a)) / a.prod()
    )
    return _integral(
        lambda x: (1 + (x * a).sum(1)) ** (-1.0 - len(a)), len(a), exact, share * exact
    )


def corner_peak(rng: Rng) -> Solved:
    return corner(_drawn(rng, between(rng, 2, 16))[0], between(rng, 0.02, 0.1))


def gaussian_peak(rng: Rng) -> Solved:
    a, u = _drawn(rng, 14)
    exact = np.prod(np.sqrt(np.pi) / 2 * (special.erf(a * (1 - u)) + special.erf(a * u)) / a)
    tolerance = exact * between(rng, 1e-2, 4e-2)
    return _integral(lambda x: np.exp(-((a * (x - u)) ** 2).sum(1)), len(a), exact, tolerance)


def kink(rng: Rng) -> Solved:
    a, u = _drawn(rng, 20)
    exact = np.prod((2 - np.exp(-a * u) - np.exp(-a * (1 - u))) / a)
    tolerance = exact * between(rng, 1e-2, 4e-2)
    return _integral(lambda x: np.exp(-(a * np.abs(x - u)).sum(1)), len(a), exact, tolerance)


def discontinuous(rng: Rng) -> Solved:
    a, u = _drawn(rng, 4.3)
    u[2:] = 1
    exact = np.prod(np.expm1(a * u) / a)
    tolerance = exact * between(rng, 1e-2, 4e-2)
    return _integral(lambda x: np.exp((x * a).sum(1)) * (x <= u).all(1), len(a), exact, tolerance)
