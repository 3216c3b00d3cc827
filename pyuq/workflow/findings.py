"""A measured value with its 95% interval, and the ways to come by one."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.levels import RESOLVED
from pyuq.stats.rates import Z95, critical_value
from pyuq.stats.table import Table

Statistic = Callable[[np.ndarray], float]  # of independent rows
MOST_DIGITS = 12
TIMING_NOISE = 0.1  # relative, at the least, on a machine that runs other jobs too
WORK_SCATTER = 0.25  # Levels are whole, so a run's work strays from the trend by this at least.
_SETTLING = 0.15  # a change in a rate from level to level, up to which it is near its limit


class Finding(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Finding":
        return cls(value, value, value)

    @classmethod
    def within(cls, value: float, width: float) -> "Finding":
        return cls(value, value - width, value + width)

    @classmethod
    def around(cls, value: float, standard_error: float) -> "Finding":
        """A `Slope` unpacks into these arguments."""
        return cls.within(value, Z95 * standard_error)

    @classmethod
    def of_rate(cls, rates: Mapping[str, Any], name: str) -> "Finding":
        """From a screening's rates as plain data."""
        return cls(rates[name], *rates["intervals"][name])

    def rounded(self) -> "Finding":
        """To four digits, or to as many more as show two of the interval's width."""
        width = self.high - self.low
        return Finding(*(rounded(end, width, 4) for end in self))

    def cells(self, name: str, digits: int) -> dict[str, float]:
        """As three columns of a table."""
        ends = zip(("", "_low", "_high"), self, strict=True)
        return {name + end: round(float(value), digits) for end, value in ends}


UNKNOWN = Finding.exact(math.nan)


def rounded(value: float, width: float, least: int) -> float:
    """To `least` digits or more, so that an uncertainty of `width` still shows in the last two."""
    ratio = abs(value) / width if width > 0 else 0
    needed = 2 + math.ceil(math.log10(ratio)) if 0 < ratio < math.inf else 0
    return float(f"{value:.{min(max(least, needed), MOST_DIGITS)}g}")


def jackknife(statistic: Statistic, rows: np.ndarray) -> Finding:
    """With Student's interval, for rows that are few."""
    others = [statistic(np.delete(rows, row, axis=0)) for row in range(len(rows))]
    error = math.sqrt((len(rows) - 1) * np.var(others))
    return Finding.within(float(statistic(rows)), critical_value(0.95, len(rows)) * error)


def log_slope(x: ArrayLike, values: ArrayLike) -> Any:
    """The least-squares slope of log₂ `values`, or of each of their columns, against `x`."""
    return np.polyfit(np.asarray(x, float), np.log2(values), 1)[0]


def trend(x: ArrayLike, values: ArrayLike, least_scatter: float = 0.0) -> Finding:
    """`log_slope` for values that have no error bars, with Student's interval from their scatter.

    A few points may fall on a line by chance, so the interval is no narrower than a relative
    scatter of `least_scatter` would make it. Without that, two points give no interval.
    """
    x, y = np.asarray(x, float), np.log2(values)
    if len(x) < 2:
        return UNKNOWN
    slope, centred, freedom = float(log_slope(x, values)), x - x.mean(), len(x) - 2
    width = Z95 * least_scatter / math.log(2)
    if freedom:
        scatter = math.sqrt(np.sum((y - y.mean() - slope * centred) ** 2) / freedom)
        width = max(width, critical_value(0.95, freedom + 1) * scatter)
    elif not least_scatter:
        width = math.nan
    return Finding.within(slope, width / math.sqrt(np.sum(centred**2)))


def limit(fitted: Finding, values: ArrayLike, relative_errors: ArrayLike) -> Finding:
    """The rate that `values` fall at in the end, of which `fitted` is the fit to the last three.

    It takes three to see whether the rate has settled. If it plainly changes from one level to the
    next, the interval runs on from the last rate: for two more such changes if they are small, and
    otherwise without end.
    """
    y, errors = np.log2(values)[-3:], np.asarray(relative_errors)[-3:] / math.log(2)
    if len(y) < 3:
        return Finding(fitted.value, -math.inf, math.inf)
    last, change = float(y[1] - y[2]), float(2 * y[1] - y[0] - y[2])
    if not abs(change) > RESOLVED * math.hypot(errors[0], 2 * errors[1], errors[2]) + 1e-9:
        return fitted
    ends = last, last + change * (2 if abs(change) <= _SETTLING else math.inf)
    width = Z95 * math.hypot(*errors[1:])
    return Finding(last, min(ends) - width, max(ends) + width)


def rate_in(table: Table, name: str, fitted: Finding) -> Finding:
    """The `limit` of a level table's "alpha", "beta" or "beta0"."""
    mean, error, samples = (table[key][1:] for key in ("mean", "standard_error", "samples"))
    if name == "alpha":
        usable = np.abs(mean) > RESOLVED * error
        return limit(fitted, np.abs(mean[usable]), error[usable] / np.abs(mean[usable]))
    variance = table["variance" if name == "beta" else "fine_variance"][1:]
    kurtosis = table["kurtosis"][1:] if name == "beta" else np.fmax(table["kurtosis"][0], 3)
    usable = variance > 0
    return limit(
        fitted, variance[usable], np.sqrt(np.abs(kurtosis - 1 + 2 / samples) / samples)[usable]
    )
