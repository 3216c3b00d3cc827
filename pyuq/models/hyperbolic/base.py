"""What the hyperbolic systems on an interval share: grids that halve dx and dt on each level."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.interface.arguments import whole
from pyuq.models.declaration import Positive
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints

FinalTime = Annotated[Positive, Field(le=1e3)]
_MOST_CELLS = 2**18


class HyperbolicModel(Model):
    """The output is a field of cell averages, and every sample takes the same equal steps."""

    _batch: ClassVar[int] = kernels.LANES
    _domain: ClassVar[tuple[float, float]]
    _coarsest_cells: ClassVar[int]
    final_time: float

    @property
    @abstractmethod
    def _largest_ratio(self) -> float:
        """Of dt to dx."""

    @property
    def _time_pieces(self) -> int:
        """Equal parts of the time interval, none of which a step may straddle."""
        return 1

    def _cells(self, level: int) -> int:
        return self._coarsest_cells << level

    def _steps(self, level: int) -> int:
        """Level 0 takes the fewest that its ratio and pieces allow, and each next one 2 for 1."""
        fewest = self.final_time / (self._largest_ratio * self._width(0)) * (1 - 1e-12)
        return max(math.ceil(fewest / self._time_pieces), 1) * self._time_pieces << level

    def _width(self, level: int) -> float:
        return (self._domain[1] - self._domain[0]) / self._cells(level)

    @property
    def _ratio(self) -> float:
        """dt/dx, on every level."""
        return min(self.final_time / self._steps(0) / self._width(0), self._largest_ratio)

    def _centres(self, level: int) -> np.ndarray:
        return self._domain[0] + self._width(level) * (np.arange(self._cells(level)) + 0.5)

    def _wave(self, level: int, amplitude: complex = 1) -> np.ndarray:
        """The cell averages of (1 + Im(amplitude e^(iπx)))/2, the linear problems' one mode."""
        level = whole("level", level, 0, self.finest_level)
        mode = amplitude * np.exp(1j * np.pi * self._centres(level))
        return (1 + np.sinc(self._width(level) / 2) * mode.imag) / 2

    def work(self, level: int) -> float:
        return float(self._cells(level) * self._steps(level))

    @property
    def finest_level(self) -> int:
        return (_MOST_CELLS // self._coarsest_cells).bit_length() - 1

    def layout(self, level: int) -> Layout:
        return Layout.cells(x=np.linspace(*self._domain, self._cells(level) + 1))

    def hints(self, level: int) -> Hints:
        return Hints(self._batch, memory=8.0 * 12 * self._batch * self._cells(level))
