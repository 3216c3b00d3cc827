"""The random initial data of `Burgers`, and their exact solutions.

The Hopf–Lax formula gives the entropy solution as u = V_x, where
V(x, t) = min over y of U(y) + (x - y)²/2t and U is a primitive of the initial data.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial import hermite_e, legendre

from pyuq.random.karhunen_loeve import KarhunenLoeve
from pyuq.random.normals import Transform, to_normals, uniforms_needed
from pyuq.random.sobol import Sobol

Quadrature = tuple[np.ndarray, np.ndarray]  # variables, shape (n, d), and weights that sum to 1


@dataclass(frozen=True)
class InitialData(ABC):
    """Data that depend on `variables` independent variables, each uniform on (0, 1) or normal."""

    spread: float
    transform: Transform

    domain: ClassVar[tuple[float, float]] = (0.0, 1.0)
    boundary: ClassVar[str] = "outflow"
    final_time: ClassVar[float]
    default_spread: ClassVar[float]
    widest_spread: ClassVar[float] = 1e6
    variables: ClassVar[int] = 1
    normal: ClassVar[bool] = False

    @property
    def input_count(self) -> int:
        return uniforms_needed(self.variables, self.transform) if self.normal else self.variables

    def from_uniforms(self, uniforms: np.ndarray) -> np.ndarray:
        return (
            to_normals(uniforms, self.transform)[:, : self.variables] if self.normal else uniforms
        )

    @property
    def speed(self) -> float:
        """A typical largest |u|, which sets the declared work."""
        return 1.0

    @abstractmethod
    def averages(self, variables: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The exact averages over equal cells, shape (samples, cells)."""


class SolvableData(InitialData):
    """Data whose solution is known."""

    @abstractmethod
    def potential(self, variables: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
        """V(x, t), shape (samples, len(x))."""

    def quadrature(self) -> Quadrature:
        """A rule for expectations. The midpoint rule copes with the kinks that shocks leave."""
        count = 2**13
        return (np.arange(count)[:, None] + 0.5) / count, np.full(count, 1 / count)

    def solution(self, variables: np.ndarray, edges: np.ndarray, time: float) -> np.ndarray:
        return np.diff(self.potential(variables, edges, time)) / np.diff(edges)


class Steps(SolvableData):
    """Piecewise constant data, continued as constants beyond the domain."""

    @abstractmethod
    def pieces(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of the k jumps in order, shape (n, k), and the states, shape (n, k + 1)."""

    def averages(self, variables: np.ndarray, edges: np.ndarray) -> np.ndarray:
        places, states = self.pieces(variables)
        cells_per_length = 1 / (edges[1] - edges[0])
        values = np.repeat(states[:, -1:], len(edges) - 1, axis=1)
        for place, jump in zip(places.T, -np.diff(states).T, strict=True):
            share = np.subtract.outer(place, edges[:-1]) * cells_per_length  # left of the jump
            values += jump[:, None] * share.clip(0, 1, out=share)
        return values

    def potential(self, variables: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
        places, states = self.pieces(variables)
        ends = np.pad(places, ((0, 0), (1, 1)), constant_values=((0, 0), (-np.inf, np.inf)))
        least = np.full((len(places), len(x)), np.inf)
        intercept = np.zeros((len(places), 1))  # On each piece, U(y) = intercept + state y.
        for k in range(states.shape[1]):
            state = states[:, [k]]
            if k:
                intercept = intercept + (states[:, [k - 1]] - state) * ends[:, [k]]
            # The free minimum is at y = x - state t. Keeping y on the piece adds a square.
            foot = x - time * state
            excess = np.minimum(np.maximum(foot, ends[:, [k]]), ends[:, [k + 1]]) - foot
            excess *= excess / (2 * time)
            excess += state * foot + (intercept + time * state**2 / 2)
            np.minimum(least, excess, out=least)
        return least


class ShockLocation(Steps):
    """A jump from 1 to 0, uniformly within `spread` of 1/2."""

    final_time, default_spread, widest_spread = 0.5, 0.1, 0.5

    def pieces(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 0.5 + self.spread * (2 * variables - 1), np.tile([1.0, 0.0], (len(variables), 1))


class UniformHeight(Steps):
    """A standing jump at x = 1 from h to -h, where h is 1 + `spread` times the variable."""

    domain = (0.0, 2.0)
    final_time, default_spread = 0.3, 0.2

    @property
    def speed(self) -> float:
        return 1 + self.spread / 2

    def pieces(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones_like(variables), (1 + self.spread * variables) * [1, -1]

    def quadrature(self) -> Quadrature:
        nodes, weights = legendre.leggauss(2)
        return (nodes[:, None] + 1) / 2, weights / 2


class NormalHeight(UniformHeight):
    normal = True

    def quadrature(self) -> Quadrature:
        nodes, weights = hermite_e.hermegauss(100)
        return nodes[:, None], weights / weights.sum()


class FiveShocks(Steps):
    """Five falls of 0.2 from 1 to 0, each uniformly within `spread` of 0.1, 0.3, ..., 0.9."""

    final_time, default_spread, widest_spread = 0.3, 0.1, 0.1
    variables = 5

    def pieces(self, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.linspace(0.1, 0.9, 5) + self.spread * (2 * variables - 1)
        return places, np.tile(np.linspace(1, 0, 6), (len(variables), 1))

    def quadrature(self) -> Quadrature:
        count = 2**16
        return Sobol(5, scramble="nested", seed=0).points(count), np.full(count, 1 / count)

    def patched_moments(self, x: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Halvorsen's mean and variance, which take it that the shocks never merge."""
        centres = np.linspace(0.1, 0.9, 5) + time * np.linspace(0.9, 0.1, 5)
        passed = np.clip((x[:, None] - centres + self.spread) / (2 * self.spread), 0, 1)
        return 1 - 0.2 * passed.sum(axis=1), 0.04 * (passed * (1 - passed)).sum(axis=1)


class Sine(SolvableData):
    """a sin 2πx, where a is uniform on (0, `spread`)."""

    boundary = "periodic"
    final_time, default_spread = 0.2, 1.0

    @property
    def speed(self) -> float:
        return self.spread / 2

    def averages(self, variables: np.ndarray, edges: np.ndarray) -> np.ndarray:
        shape = np.sin(np.pi * (edges[1:] + edges[:-1])) * np.sinc(edges[1] - edges[0])
        return self.spread * variables * shape

    def potential(self, variables: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
        # V is even about 1/2. Left of there, the minimum is at the one foot in (0, x) of a
        # characteristic through x. V is stationary in y, so y needs only half the digits.
        x, amplitude = np.minimum(x, 1 - x), self.spread * variables
        y = np.zeros((len(variables), len(x)))
        for halving in range(1, 30):
            trial = y + x / 2**halving
            y = np.where(trial + time * amplitude * np.sin(2 * np.pi * trial) < x, trial, y)
        return -amplitude * np.cos(2 * np.pi * y) / (2 * np.pi) + (x - y) ** 2 / (2 * time)

    def quadrature(self) -> Quadrature:
        nodes, weights = legendre.leggauss(200)
        return (nodes[:, None] + 1) / 2, weights / 2


class GaussianField(InitialData):
    """Nine Karhunen–Loève terms, with standard deviation `spread` and correlation length 1/2."""

    final_time, default_spread = 0.05, 1.0
    variables, normal = 9, True

    @cached_property
    def expansion(self) -> KarhunenLoeve:
        return KarhunenLoeve(self.variables, self.spread)

    @property
    def speed(self) -> float:
        return 1.75 * self.spread

    def averages(self, variables: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return self.expansion.field(variables, (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0])


@dataclass(frozen=True)
class UsersData(InitialData):
    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    count: int

    @property
    def input_count(self) -> int:
        return self.count

    def averages(self, variables: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """By four Gauss points in each cell."""
        centres, half = (edges[1:] + edges[:-1]) / 2, (edges[1] - edges[0]) / 2
        values = np.zeros((len(variables), len(centres)))
        for node, weight in zip(*legendre.leggauss(4), strict=True):
            found = np.asarray(self.function(centres + half * node, variables.copy()), float)
            if found.shape != values.shape:
                raise ValueError(
                    f"initial(x, inputs) must return shape (len(inputs), len(x)), here "
                    f"{values.shape}, not {found.shape}: write inputs[:, [0]] for the first input"
                )
            values += weight / 2 * found
        return values


NAMED: dict[str, type[InitialData]] = {
    "shock_location": ShockLocation,
    "uniform_height": UniformHeight,
    "normal_height": NormalHeight,
    "five_shocks": FiveShocks,
    "sine": Sine,
    "karhunen_loeve": GaussianField,
}
