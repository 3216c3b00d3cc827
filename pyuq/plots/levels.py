"""Panels that show a level table. A table is a mapping from column names to arrays."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyuq.plots.style import COLOURS, guide, level_axis, log_errorbar, log_scale, look
from pyuq.stats.rates import Z95, critical_value
from pyuq.stats.table import Table

_MANY = 200  # values, from which on Student's interval is the normal one to within 1%


def _half_widths(table: Table) -> np.ndarray:
    """Of each mean's 95% interval. The error of Sobol points comes from a few replicates."""
    replicates = table.get("replicates", 1)
    counts = np.where(replicates > 1, replicates, table["samples"])
    factors = [critical_value(0.95, int(count)) if 1 < count < _MANY else Z95 for count in counts]
    return np.array(factors) * table["standard_error"]


def correction_means(axes: Axes, table: Table, **style: Any) -> None:
    log_errorbar(axes, table["level"][1:], table["mean"][1:], _half_widths(table)[1:], **style)
    axes.set_ylabel(r"$|E[P_\ell - P_{\ell-1}]|$")
    level_axis(axes)
    log_scale(axes)


def correction_variances(axes: Axes, table: Table, **style: Any) -> None:
    """With the output's own variance, dashed."""
    spread = np.sqrt(np.abs(np.nan_to_num(table["kurtosis"], nan=1) - 1) / table["samples"])
    variance = table["variance"]
    log_errorbar(axes, table["level"][1:], variance[1:], Z95 * (spread * variance)[1:], **style)
    own = np.where(table["fine_variance"] > 0, table["fine_variance"], np.nan)
    axes.plot(table["level"], own, "--", color=style["color"], linewidth=0.8)
    axes.set_ylabel(r"Var$[P_\ell - P_{\ell-1}]$; dashed, Var$[P_\ell]$")
    level_axis(axes)
    log_scale(axes)


def rate_guide(axes: Axes, table: Table, column: str, rate: float) -> None:
    """A line that falls at `rate`, a little under the column's last three levels."""
    level, values = table["level"][1:][-3:], np.abs(table[column][1:][-3:])
    if abs(rate) > 0.05 and len(level) > 1 and values.min() > 0:
        line = 2.0 ** (-rate * level)
        height = np.exp(np.mean(np.log(values / line))) / 3
        guide(axes, level, height * line, rf"$2^{{{-rate:.3g}\ell}}$".replace("-1\\", "-\\"))
        axes.margins(x=0.17)


def running_estimate(
    axes: Axes,
    table: Table,
    shift: float = 0.0,
    last: float | None = None,
    label: str = r"estimate of $E[P_\ell]$",
    **style: Any,
) -> None:
    """The telescoping sum of a scalar, up to each level. `last` is the whole sum's half-width."""
    error = np.sqrt(np.cumsum(_half_widths(table) ** 2))
    error[-1] = last or error[-1]
    axes.errorbar(table["level"] + shift, np.cumsum(table["mean"]), error, **style)
    axes.set_ylabel(label)
    level_axis(axes)


def towards_estimate(axes: Axes, table: Table, final: tuple[float, float], label: str) -> None:
    """The plain sum up to each level. `final` is the run's own estimate and its error."""
    value, error = final
    if np.isfinite(final).all():
        axes.axhspan(value - error, value + error, color=COLOURS[1], alpha=0.2, linewidth=0)
        axes.axhline(value, color=COLOURS[1], linewidth=0.8)
    running_estimate(axes, table, label=label, **look(0))


def sample_counts(axes: Axes, table: Table, **style: Any) -> None:
    axes.plot(table["level"], table["samples"], **style)
    axes.set_ylabel("samples")
    level_axis(axes)
    log_scale(axes)
