"""The time average of a correlated signal or of an ensemble of them, with its error.

docs/time-averages.md gives the reasons for each step. The constants are empirical: they keep the
intervals' coverage on the families of signals in tests/series/test_time_average.py.
"""

import math
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pyuq.arguments import probability
from pyuq.errors import StatisticsWarning
from pyuq.series.autoregression import MeanVariance, variance_of_mean
from pyuq.series.burn_in import best_burn_in
from pyuq.series.result import TimeAverage
from pyuq.series.sampled_signal import (
    FEWEST_VALUES,
    Signal,
    as_signals,
    on_even_cells,
    shared_span,
    standardised,
)

_FITTED_CELLS = 512  # Longer records are averaged down to this, so that a fit sees slow changes.
_SHIFT = 2.5  # standard errors by which the longest burn-in must move the mean to show a drift
_DISAGREEMENT = 0.1  # the significance at which members are taken to have means of their own
_FEWEST_EFFECTIVE = 15
_ENOUGH_MEMBERS = 5  # for their scatter to give an error, however short each is
_LARGE_SHARE = 0.1  # of the window, for a gap; of a member, for what is cut from it


def time_average(
    series: ArrayLike | Sequence[ArrayLike],
    *,
    dt: float | None = None,
    times: ArrayLike | Sequence[ArrayLike] | None = None,
    burn_in: float | Literal["auto"] = "auto",
    confidence: float = 0.95,
) -> TimeAverage:
    """Average a signal over time, and over an ensemble, with an error that allows for correlation.

    Parameters
    ----------
    series
        One signal, shape (n,), or independent runs of one process, shape (members, n). Runs of
        different lengths go in a list, and are averaged over the span that they share. In a pandas
        table each column is a run. A DataArray's axis of time is found by its name.
    dt, times
        The step between values; or their increasing times, which may be uneven: one row for all
        members, or one for each. By default the times that label `series`, or else steps of 1.
    burn_in
        The length of time to drop from the start. "auto" finds what makes the estimated variance
        of the mean least, and drops somewhat more, up to half of the record.
    confidence
        Of the result's `interval`.

    Examples
    --------
    >>> import numpy as np, pyuq
    >>> t = 0.1 * np.arange(5000)
    >>> noise = np.random.default_rng(1).normal(size=t.size)
    >>> average = pyuq.time_average(3 + 20 * np.exp(-t / 5) + noise, dt=0.1)
    >>> round(average.mean, 1), average.burn_in > 15
    (3.0, True)
    """
    from scipy.special import stdtrit

    confidence = probability("confidence", confidence)
    whole = as_signals(series, dt, times)
    first, last = shared_span(whole)
    shared, at_limit = _cut(whole, first, last), False
    if automatic := isinstance(burn_in, str) and burn_in == "auto":
        dropped, at_limit = best_burn_in(shared)
    elif _is_number(burn_in) and 0 <= float(burn_in) < math.inf:
        dropped = float(burn_in)
    else:
        raise ValueError(f'burn_in must be "auto" or a time of at least 0, not {burn_in!r}')

    signals, centre, unit = standardised(_cut(whole, first + dropped, last))
    mean = _mean(signals)
    variance = float(np.mean([signal.weights @ (signal.values - mean) ** 2 for signal in signals]))
    error = _error_variance(on_even_cells(signals, _FITTED_CELLS))
    if automatic:  # The least of many estimates is too low, by about half of their scatter.
        error = error._replace(value=error.value * (1 + 0.5 / math.sqrt(2 * error.freedom)) ** 2)
    effective = variance / error.value if error.value else math.inf
    duration = sum(np.ptp(signal.edges) for signal in signals)
    mean, standard_error = centre + unit * mean, unit * math.sqrt(error.value)

    doubts = _record_doubts(whole, signals, last - first)
    if at_limit and variance > 0 and abs(_mean(shared) - mean) > _SHIFT * standard_error:
        doubts.append(
            "the signal has not settled: the best burn-in is about half of the record, which is "
            "as far as the search goes. The mean may still drift, so run for longer"
        )
    elif effective < _FEWEST_EFFECTIVE and len(signals) < _ENOUGH_MEMBERS:
        doubts.append(
            f"the record is worth only {effective:.1f} independent values, so the error bar is "
            "itself uncertain and a drift would pass for noise: run for longer, or more members"
        )
    for doubt in doubts:
        warnings.warn(doubt, StatisticsWarning, stacklevel=2)

    width = float(stdtrit(error.freedom, (1 + confidence) / 2)) * standard_error
    return TimeAverage(
        mean=mean,
        standard_error=standard_error,
        interval=(mean - width, mean + width),
        confidence=confidence,
        burn_in=dropped,
        window=(first + dropped, last),
        variance=variance * unit * unit,
        effective_samples=float(effective),
        correlation_time=float(duration / effective),
        members=len(signals),
        warnings=tuple(doubts),
        _signals=tuple(whole),
    )


def _mean(signals: Sequence[Signal]) -> float:
    return float(np.mean([signal.weights @ signal.values for signal in signals]))


def _error_variance(cells: np.ndarray) -> MeanVariance:
    """From the autocorrelation, unless the members' means scatter more than that explains."""
    from scipy.special import fdtrc

    members, means = len(cells), cells.mean(axis=1, keepdims=True)
    if members > 1:
        scatter = float(np.var(means, ddof=1)) / members
        # Each about its own mean, since a fit would take their offsets for a long memory.
        within = variance_of_mean(cells - means)
        ratio = scatter / within.value if within.value else math.inf
        if fdtrc(members - 1, within.freedom, ratio) < _DISAGREEMENT:
            return MeanVariance(scatter, members - 1)
    return variance_of_mean(cells)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _cut(signals: Sequence[Signal], start: float, stop: float) -> list[Signal]:
    kept = [signal.between(start, stop) for signal in signals]
    fewest = min(len(signal.times) for signal in kept)
    if fewest < FEWEST_VALUES:
        raise ValueError(
            f"only {fewest} values lie between the end of the burn-in at {start:g} and the last "
            f"time, {stop:g}, and {FEWEST_VALUES} are needed: shorten burn_in, or run for longer"
        )
    return kept


def _record_doubts(whole: Sequence[Signal], kept: Sequence[Signal], shared: float) -> list[str]:
    doubts = []
    longest = max(np.ptp(signal.times) for signal in whole)
    if shared < (1 - _LARGE_SHARE) * longest:
        doubts.append(
            f"the members share a span of {shared:g}, and the longest has {longest:g}: only the "
            "shared span is averaged"
        )
    for times, _ in kept:
        steps = np.diff(times)
        gap = steps.argmax()
        if steps[gap] > max(_LARGE_SHARE * np.ptp(times), 10 * np.median(steps)):
            doubts.append(
                f"there are no values between the times {times[gap]:g} and {times[gap + 1]:g}, so "
                "the two at the ends of that gap weigh heavily in the mean"
            )
            break
    return doubts
