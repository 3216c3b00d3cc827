"""What `time_average` returns."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from pyuq.interface.arguments import positive
from pyuq.series.sampled_signal import Signal
from pyuq.system.files import PathLike
from pyuq.system.notebook import ShownAsTables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False)
class TimeAverage(ShownAsTables):
    """What `time_average` returns. Times are in the unit of `dt` or `times`.

    Attributes
    ----------
    mean, standard_error
        The average over the window and the members, and its sampling error.
    interval, confidence
        Student's t interval for the mean, which allows for the uncertainty of `standard_error`.
    burn_in, window
        The length of time that was dropped, and the first and last times that were averaged.
    variance
        The variance of the signal itself about `mean`.
    effective_samples, correlation_time
        The number of independent values that would give the same error, and the averaged time per
        independent value.
    members, warnings
        The number of runs in the ensemble, and every warning that was raised.
    """

    mean: float
    standard_error: float
    interval: tuple[float, float]
    confidence: float
    burn_in: float
    window: tuple[float, float]
    variance: float
    effective_samples: float
    correlation_time: float
    members: int
    warnings: tuple[str, ...]
    _signals: tuple[Signal, ...] = field(compare=False)
    _decline: float = field(compare=False)  # The mean's variance goes as the window to minus this.

    def extra_time(self, rmse: float) -> float:
        """How much longer every member must run to bring `standard_error` down to `rmse`.

        It is infinite if the members have different true means, because then only more members
        help. It is NaN if the record is too unreliable for a prediction, as its `warnings` explain.
        """
        ratio = self.standard_error / positive("rmse", rmse)
        if math.isnan(self._decline):
            return math.nan
        if ratio <= 1:
            return 0.0
        growth = 2 * math.log(ratio) / self._decline if self._decline else math.inf
        return (self.window[1] - self.window[0]) * math.expm1(growth) if growth < 700 else math.inf

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the signal, its running mean, and the search for the burn-in.

        With a `path`, save the figure there and close it.
        """
        from pyuq.series.drawing import plot_averages

        return plot_averages({"signal": self}, "time", path)

    def __repr__(self) -> str:
        (start, end), (low, high) = self.window, map(self._rounded, self.interval)
        runs = f" of {self.members:,} runs" if self.members > 1 else ""
        lines = [
            f"time average{runs} from {start:g} to {end:g}, after a burn-in of {self.burn_in:.4g}",
            f"  mean      {self._rounded(self.mean)} ± {self.standard_error:.2g}",
            f"  interval  {low} to {high}, at {100 * self.confidence:g}%",
            f"  variance  {self.variance:.4g}",
            f"  worth     {self.effective_samples:,.0f} independent values, with a correlation "
            f"time of {self.correlation_time:.3g}",
        ]
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])

    def _rounded(self, value: float) -> str:
        """To the second digit of the error."""
        if self.standard_error == 0:
            return f"{value:.10g}"
        size = max(abs(value), self.standard_error)
        digits = math.floor(math.log10(size)) - math.floor(math.log10(self.standard_error)) + 2
        return f"{value:#.{min(digits, 17)}g}"

    def _as_data(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}
