"""A measured value with its 95% interval, and the ways to come by one."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.stats.rates import Z95, critical_value

Statistic = Callable[[np.ndarray], float]  # of independent rows
MOST_DIGITS = 12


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
