"""What the two parabolic equations share: grids that halve dx and quarter dt on each level."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from pyuq import kernels
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.random.steering import MOST_STEPS, NONE, Directions, Sum, directions, noise_arguments

# As in fkernels/parabolic/nested_noise.f90.
COUPLINGS = {"nearest": 1, "central": 2, "element": 3, "fourier": 4, "modes": 5}
_LEADING = 3  # directions for a correction: the fine sum, and the coarse one in time and in space


class ParabolicModel(Model):
    _length: ClassVar[float]
    _coarsest_cells: ClassVar[int]
    final_time: float

    @abstractmethod
    def _solve_chain(self, finest: int, **common: Any) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's outputs on its grids from `finest` down, and its status codes."""

    @abstractmethod
    def _leading_sums(self, levels: Sequence[int]) -> list[Sum]:
        """The sums of the finest level's normals that decide most of these levels' outputs."""

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        finest = levels[-1]
        outputs, status = self._solve_chain(
            finest,
            control=kernels.control(),
            grids=finest - levels[0] + 1,
            steps=self._steps(finest),
            final_time=self.final_time,
            **noise_arguments(draws, lambda: _directions(self, tuple(levels))),
        )
        kernels.check(status)
        return [outputs[:, finest - level] for level in levels]

    def sobol_count(self, level: int) -> int:
        return _LEADING

    def _memory(self, level: int, finest: int, decay: float) -> np.ndarray:
        """What is left at the end of each of the finest level's steps, by `level`'s `decay`."""
        return np.repeat(decay ** np.arange(self._steps(level))[::-1], 4 ** (finest - level))

    def _shape(self, values: np.ndarray, finest: int, coupling: str) -> np.ndarray:
        """The weights on the finest level's normals that `values` put on their grid's noise."""
        while len(values) < self._cells(finest):
            if coupling == "modes":
                values = np.pad(values, (0, len(values)))
            elif coupling == "fourier":
                values = np.fft.irfft(np.fft.rfft(values), 2 * len(values))
            else:
                odd = values if coupling == "nearest" else (values + np.roll(values, -1)) / 2
                values = np.column_stack([values, odd]).ravel()
        return values + (2 - math.sqrt(3)) * np.roll(values, 1) * (coupling == "element")

    def _cells(self, level: int) -> int:
        return self._coarsest_cells << level

    def _steps(self, level: int) -> int:
        """Level 0 takes the fewest equal steps of at most dx²/4, and each next one 4 for 1."""
        longest = (self._length / self._coarsest_cells) ** 2 / 4
        return math.ceil(self.final_time / longest * (1 - 1e-12)) * 4**level

    def work(self, level: int) -> float:
        return float(self._cells(level) * self._steps(level))

    def joint_work(self, levels: Sequence[int]) -> float:
        """The levels in between are solved too."""
        return super().joint_work(range(levels[0], levels[-1] + 1))

    @property
    def finest_level(self) -> int:
        return 14  # where one solve to the default time takes a day

    def hints(self, level: int) -> Hints:
        return Hints(kernels.LANES, memory=8.0 * 8 * kernels.LANES * self._cells(level))


@lru_cache(maxsize=16)
def _directions(model: ParabolicModel, levels: tuple[int, ...]) -> Directions:
    short = model._steps(levels[-1]) <= MOST_STEPS
    return directions(model._leading_sums(levels)) if short else NONE
