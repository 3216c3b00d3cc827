"""The time average of a correlated signal or of an ensemble of them, with its error.

docs/time-averages.md gives the reasons for each step. The constants of this folder are empirical:
they were tuned on the fitted part of tests/helpers/signal_families.py.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pyuq.interface.arguments import probability
from pyuq.interface.errors import StatisticsWarning
from pyuq.series import doubts
from pyuq.series.breakdown import saturation
from pyuq.series.choice import choose, given
from pyuq.series.given import as_signals, transposition
from pyuq.series.result import TimeAverage
from pyuq.series.sampled_signal import Signal, cut, moments, shared_span


def time_average(
    series: ArrayLike | Sequence[ArrayLike],
    *,
    dt: float | None = None,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    burn_in: float | Literal["auto"] = "auto",
    confidence: float = 0.95,
) -> TimeAverage:
    """Average a signal over time and over an ensemble, with an error that allows for correlation.

    Parameters
    ----------
    series
        One signal, shape (n,), or independent runs of one process, shape (members, n). Give runs of
        different lengths as a list. They are averaged over the time span that they share. In a
        pandas table, each column is a run. A DataArray's time axis is found by its name.
    dt, times
        The time step between values, or the values' increasing times. The times may be unevenly
        spaced, and may be one row for all members or one row for each. The default is the times
        that label `series`, or else steps of 1.
    burn_in
        The length of time to drop from the start. "auto" chooses the length that minimises the
        estimated variance of the mean, and drops more if a slow transient may remain, up to half of
        the record. If the signal grows later than that and then levels off, the search starts after
        the growth.
    confidence
        The confidence level of the result's `interval`.

    Examples
    --------
    >>> import numpy as np, pyuq
    >>> t = 0.1 * np.arange(5000)
    >>> noise = np.random.default_rng(1).normal(size=t.size)
    >>> average = pyuq.time_average(3 + 20 * np.exp(-t / 5) + noise, dt=0.1)
    >>> round(average.mean, 1), average.burn_in > 15
    (3.0, True)
    """
    confidence = probability("confidence", confidence)
    signals = as_signals(series, dt, times)
    automatic = isinstance(burn_in, str) and burn_in == "auto"
    if not automatic and not (_is_number(burn_in) and 0 <= float(burn_in) < math.inf):
        raise ValueError(f'burn_in must be "auto" or a time of at least 0, not {burn_in!r}')
    average = average_signals(signals, None if automatic else float(burn_in), confidence)
    if times is None and not hasattr(series, "dims"):
        average = replace(average, warnings=(*transposition(signals), *average.warnings))
    for doubt in average.warnings:
        warnings.warn(doubt, StatisticsWarning, stacklevel=2)
    return average


@np.errstate(over="ignore")  # in the ranges of a signal that has blown up
def average_signals(
    whole: Sequence[Signal], burn_in: float | None, confidence: float, names: Sequence[str] = ()
) -> TimeAverage:
    """Of signals that were checked, which it keeps. `names` are the members', for its warnings."""
    from scipy.special import stdtrit

    first, last = shared_span(whole)
    shared = cut(whole, first, last)
    growths = [saturation(signal.values) for signal in shared]
    ends = (own.times[grown.settled] for own, grown in zip(shared, growths, strict=True) if grown)
    choice = choose(shared, max(ends, default=first)) if burn_in is None else given(shared, burn_in)
    window, kept = choice.window, cut(shared, first + choice.burn_in, last)
    mean, deviation = moments(kept)
    standard_error = window.standard_error * choice.widening
    decline = 0.0 if window.scatter and window.scatter.certain else 1.0
    names = names or [f"member {index}" for index in range(len(whole))]

    broken, wandering = doubts.breakdowns(shared, growths, window, names), []
    late = doubts.of_growth(shared, growths, window, burn_in is None)
    if not broken and (memory := choice.settled.memory()):
        share, decline = (last - window.start) / (last - choice.settled.start), 1 - 2 * memory.power
        widened = max(choice.settled.unit * math.sqrt(memory.variance(share)), standard_error)
        wandering = doubts.of_memory(decline, widened / (standard_error or 1))
        standard_error = widened
    effective = (deviation / standard_error) ** 2 if standard_error else math.inf
    unsettled = broken or doubts.drift(choice.watched, window) or doubts.of_search(choice)
    mixed = late and burn_in is not None
    odd = [] if broken else doubts.of_members(window, names)
    short = [] if broken or odd else doubts.of_worth(window, effective)
    found = [*late, *unsettled, *wandering, *odd, *short]
    found += doubts.of_record(whole, kept, last - first)

    width = float(stdtrit(window.error.freedom, (1 + confidence) / 2)) * standard_error
    return TimeAverage(
        mean=mean,
        standard_error=standard_error,
        interval=(mean - width, mean + width),
        confidence=confidence,
        burn_in=choice.burn_in,
        window=(first + choice.burn_in, last),
        variance=deviation * deviation,
        effective_samples=effective,
        correlation_time=sum(signal.duration for signal in kept) / effective,
        members=len(whole),
        warnings=tuple(found),
        _signals=tuple(whole),
        _decline=math.nan if unsettled or mixed or odd or (short and not wandering) else decline,
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
