"""What the two parabolic equations share: grids that halve dx and quarter dt on each level."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from pyuq import kernels
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws

# As in fkernels/parabolic/nested_noise.f90.
COUPLINGS = {"nearest": 1, "central": 2, "element": 3, "fourier": 4, "modes": 5}


class ParabolicModel(Model):
    _length: ClassVar[float]
    _coarsest_cells: ClassVar[int]
    final_time: float

    @abstractmethod
    def _solve_chain(self, finest: int, grids: int, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's outputs on `grids` levels from `finest` down, and its status codes."""

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs, status = self._solve_chain(levels[-1], levels[-1] - levels[0] + 1, draws)
        kernels.check(status)
        return [outputs[:, levels[-1] - level] for level in levels]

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
