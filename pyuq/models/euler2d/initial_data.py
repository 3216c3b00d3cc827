"""Initial data for `Euler2D`, as cell averages of the conserved variables.

Averages have shape (samples, 4, cells in y, cells in x): density, the two momenta and energy.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np

from pyuq.kernels import KernelFailure

Function = Callable[[np.ndarray, np.ndarray, np.ndarray], Sequence[Any]]

_MODES = 10  # of an interface
_POINTS = 8  # on an interface, in each cell that it runs along
_LARGEST = 1e30  # WENO's weights take the eighth power of a variable.


def conserved(gamma: float, density: Any, u: Any, v: Any, pressure: Any) -> np.ndarray:
    """The four variables along a new first axis."""
    energy = pressure / (gamma - 1) + density * (u * u + v * v) / 2
    return np.array(np.broadcast_arrays(density, density * u, density * v, energy), float)


def _gauss_points(x: np.ndarray, y: np.ndarray) -> Iterator[Sequence[np.ndarray]]:
    """Each of the 2 × 2 equally weighted Gauss points, in all the cells that have these edges."""
    places = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))
    for along_x, along_y in product(places, repeat=2):
        yield np.meshgrid(x[:-1] + along_x * np.diff(x), y[:-1] + along_y * np.diff(y))


class GasData(ABC):
    input_count: int

    @abstractmethod
    def averages(self, inputs: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For uniforms of shape (samples, input_count), on the cells with edges `x` and `y`."""


@dataclass(frozen=True)
class InterfaceData(GasData):
    """States on the unit square, separated by interfaces within `spread` of straight lines."""

    gamma: float
    spread: float

    final_time: ClassVar[float]
    boundary: ClassVar[str]
    widest_spread: ClassVar[float]

    def share_before(
        self, line: float, inputs: np.ndarray, across: np.ndarray, along: np.ndarray
    ) -> np.ndarray:
        """How much of each cell lies before the interface line + spread Σ aₙ cos(bₙ + 2πns).

        `inputs` give the aₙ, which are divided by their sum, and then the bₙ/2π. The result has
        shape (samples, cells across, cells along). It is exact across the interface, and so moves
        continuously with the inputs.
        """
        cells = len(along) - 1
        s = (np.arange(cells * _POINTS) + 0.5) / (cells * _POINTS)
        place, total = np.zeros((len(inputs), len(s))), np.zeros((len(inputs), 1))
        for mode in range(_MODES):  # A matrix product's rounding would depend on the block.
            height, phase = inputs[:, [mode]], 2 * np.pi * inputs[:, [_MODES + mode]]
            angle = 2 * np.pi * (mode + 1) * s
            place += height * np.cos(phase) * np.cos(angle) - height * np.sin(phase) * np.sin(angle)
            total += height
        rows = len(across) - 1
        place = (line + self.spread * place / total) * rows

        # Only the rows within reach of the interface are cut by it.
        low = max(math.floor((line - self.spread) * rows), 0)
        high = min(math.ceil((line + self.spread) * rows), rows)
        share = np.zeros((len(inputs), rows, cells))
        share[:, :low] = 1
        for point in range(_POINTS):
            depth = place[:, None, point::_POINTS] - np.arange(low, high)[:, None]
            share[:, low:high] += np.clip(depth, 0, 1) / _POINTS
        return share


def _mixed(share: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    averages = np.multiply(share[:, None], inside - outside, order="C")
    averages += outside
    return averages


class ShockVortex(InterfaceData):
    """A vortex at (¼, ½) runs into a standing jump at x = ½."""

    final_time, boundary, widest_spread = 0.35, "outflow", 0.5
    input_count = 2 * _MODES

    def _left(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        strength, steepness, radius = 0.3, 0.204, 0.05
        x, y = (x - 0.25) / radius, (y - 0.5) / radius
        swirl = strength * np.exp(steepness * (1 - x * x - y * y))
        pressure = 1 - (self.gamma - 1) * swirl**2 / (4 * steepness * self.gamma)
        return conserved(self.gamma, 1.0, math.sqrt(self.gamma) + swirl * y, -swirl * x, pressure)

    def averages(self, inputs: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        gamma = self.gamma
        left = np.asarray(sum(self._left(*points) / 4 for points in _gauss_points(x, y)))
        right = conserved(gamma, 1 / 1.1, 1.1 * math.sqrt(gamma), 0.0, 1 - 0.1 * gamma)
        return _mixed(self.share_before(0.5, inputs, x, y).mT, left, right[:, None, None])


class KelvinHelmholtz(InterfaceData):
    """A dense layer between y = ¼ and y = ¾ slides against the gas around it."""

    final_time, boundary, widest_spread = 2.0, "periodic", 0.25
    input_count = 4 * _MODES

    def averages(self, inputs: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        lower, upper = np.hsplit(inputs, 2)
        share = self.share_before(0.75, upper, y, x) - self.share_before(0.25, lower, y, x)
        inside = conserved(self.gamma, 2.0, -0.5, 0.0, 2.5)
        outside = conserved(self.gamma, 1.0, 0.5, 0.0, 2.5)
        return _mixed(share, inside[:, None, None], outside[:, None, None])


@dataclass(frozen=True)
class UsersData(GasData):
    gamma: float
    function: Function
    input_count: int

    def averages(self, inputs: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        averages = np.zeros((len(inputs), 4, len(y) - 1, len(x) - 1))
        for at_x, at_y in _gauss_points(x, y):
            values = conserved(self.gamma, *self._primitives(inputs, at_x.ravel(), at_y.ravel()))
            values /= 4
            averages += values.swapaxes(0, 1).reshape(averages.shape)
        return averages

    def _primitives(self, inputs: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        found, shape = self.function(x, y, inputs.copy()), (len(inputs), len(x))
        try:
            density, u, v, pressure = (np.broadcast_to(np.asarray(f, float), shape) for f in found)
        except (TypeError, ValueError):
            raise ValueError(
                "initial(x, y, inputs) must return density, x velocity, y velocity and pressure, "
                f"each a number or an array that broadcasts to (len(inputs), len(x)), here "
                f"{shape}: write inputs[:, [0]] for the first input"
            ) from None
        for name, values, least in (
            ("density", density, 1 / _LARGEST),
            ("x velocity", u, -_LARGEST),
            ("y velocity", v, -_LARGEST),
            ("pressure", pressure, 1 / _LARGEST),
        ):
            wrong = ~((least <= values) & (values <= _LARGEST))
            if wrong.any():
                sample, place = np.unravel_index(wrong.argmax(), shape)
                raise KernelFailure(
                    f"its initial {name} at ({x[place]:.3g}, {y[place]:.3g}) is "
                    f"{values[sample, place]:.3g}, and must be from {least:g} to {_LARGEST:g}",
                    int(sample),
                )
        return [density, u, v, pressure]


NAMED: dict[str, type[InterfaceData]] = {
    "shock_vortex": ShockVortex,
    "kelvin_helmholtz": KelvinHelmholtz,
}
