"""The stretch of time that is averaged, on even cells, and the error of its mean."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.series import members, trend
from pyuq.series.autoregression import MeanVariance, variance_of_mean
from pyuq.series.memory import LongMemory, long_memory
from pyuq.series.sampled_signal import Signal, on_even_cells, shared_span, standardised

_FITTED_CELLS = 512  # Longer records are averaged down to this, so that a fit sees slow changes.
_SPECTRAL_CELLS = 4096
_SLOW = 1 / 4  # of the window: the decay time of a transient that noise hides best
ENOUGH_MEMBERS = 5  # for their scatter to give an error, however short each is


class Window:
    """A value is `centre` + `unit` × that of a cell."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self.start, self.end = shared_span(signals)
        self.signals, self.centre, self.unit = standardised([own.condensed() for own in signals])
        self.cells = on_even_cells(self.signals, _FITTED_CELLS)

    def time_at(self, share: Any) -> Any:
        return self.start + share * (self.end - self.start)

    @property
    def means(self) -> np.ndarray:
        """Of each member."""
        return self.centre + self.unit * self.cells.mean(axis=1)

    @cached_property
    def scatter(self) -> members.Scatter | None:
        return members.scatter(self.cells)

    @cached_property
    def error(self) -> MeanVariance:
        """From the autocorrelation, unless the members' means scatter more than that explains."""
        return self.scatter.error if self.scatter else variance_of_mean(self.cells)

    @property
    def standard_error(self) -> float:
        return self.unit * math.sqrt(self.error.value)

    def memory(self) -> LongMemory | None:
        """If it is long, and the members' scatter does not already allow for that."""
        if self.scatter or len(self.cells) >= ENOUGH_MEMBERS:
            return None
        # Cells that cut values in two would smooth the signal unevenly.
        fewest = min(len(signal.times) for signal in self.signals)
        cells = fewest // -(-fewest // _SPECTRAL_CELLS)
        found = long_memory(on_even_cells(self.signals, cells))
        return found if found and found.variance(1) > 2 * self.error.value else None

    def slow_start(self) -> float:
        """The standard errors that a slow transient adds to the mean, if one is fitted."""
        if not self.error.value:
            return 0.0
        shape = trend.decays(self.cells.shape[1])[np.isclose(trend.DECAYS, _SLOW)]
        bias = abs(trend.fit(self.cells, shape).heights[0]) * shape.mean()
        return bias / math.sqrt(self.error.value)
