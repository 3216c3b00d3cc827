"""A row for each case: what the two methods cost, and the two variances that explain it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from pyuq.plots import levels
from pyuq.plots.style import (
    GUIDE,
    guide,
    legend_below,
    literal,
    look_of,
    panels,
    rate_label,
    tolerance_axis,
    two_decades,
)
from pyuq.stats.table import Table
from pyuq.studies.generic.draw_rates import spaced_ticks

Costs = Mapping[float, float]  # by tolerance, in solves on level 0
_METHODS = {
    "mc": ("MC", look_of("mc") | {"markerfacecolor": "none", "markersize": 6.5}),
    "mlmc": ("MLMC", look_of("mlmc")),
}


class Row(NamedTuple):
    """The mappings of costs and `exponents` are by method. `published` holds β and β₀."""

    label: str
    table: Table
    rates: Mapping[str, float]
    regime: str | None
    published: Mapping[str, float]
    exponents: Mapping[str, float]
    predicted: Mapping[str, Costs]
    measured: Mapping[str, Costs]


def regime_figure(rows: Sequence[Row]) -> Figure:
    with panels(len(rows), 2, (4.4, 2.9)) as (figure, axes):
        for (left, right), row in zip(axes, rows, strict=True):
            _costs(left, row)
            _variances(right, row)
        plain: dict[str, Any] = {"color": "0.2"}
        ran = any(runs for row in rows for runs in row.measured.values())
        keys = [
            *[Line2D([], [], label="run", marker="o", linestyle="", **plain)] * ran,
            Line2D([], [], label="predicted from the screening", **plain),
            Line2D([], [], label="published slope", **GUIDE),
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _costs(axes: Axes, row: Row) -> None:
    keys, guided = [], set()
    for method, (name, style) in _METHODS.items():
        tolerances, costs = np.array(sorted(row.predicted[method].items(), reverse=True)).T
        axes.plot(tolerances, costs, color=style["color"])
        runs = row.measured[method]
        axes.plot(list(runs), list(runs.values()), linestyle="", **style)
        shown: dict[str, Any] = style if runs else {"color": style["color"]}
        keys.append(Line2D([], [], label=name, **shown))
        if (power := row.exponents[method]) not in guided:
            guided.add(power)
            last = tolerances[-3:]
            height = np.exp(np.mean(np.log(costs[-3:] * last**power))) / 5
            guide(axes, last, height * last**-power, rf"$\varepsilon^{{-{power:g}}}$")
    tolerance_axis(axes, spaced_ticks(tolerances.tolist()))
    axes.tick_params("x", labelsize="medium")
    axes.set(yscale="log", ylabel="cost, in solves on level 0", title=literal(row.label))
    axes.set_xlim(tolerances[0] * 1.25, tolerances[-1] / 1.6)
    axes.legend(handles=keys, loc="upper left")


def _variances(axes: Axes, row: Row) -> None:
    table = row.table
    label = r"$P_\ell - P_{\ell-1}$: " + rate_label("beta", row.rates["beta"])
    levels.correction_variances(axes, table, label=label, color="0.1", marker="o")
    label = r"$P_\ell$: " + rate_label("beta0", row.rates["beta0"])
    axes.plot(table["level"], table["fine_variance"], label=label, color="0.55", marker="s")
    columns = {row.published["beta0"]: "fine_variance", row.published["beta"]: "variance"}
    for rate, column in columns.items():
        if rate:
            levels.rate_guide(axes, table, column, rate)
        else:
            guide(axes, table["level"][-3:], np.full(3, table[column][-3:].mean() / 3), "constant")
    axes.set_xlim(-0.3, 1.22 * table["level"][-1])  # with room for the guides' names
    axes.yaxis.set_minor_formatter(NullFormatter())
    regime = f"Regime {row.regime}" if row.regime else "Regime not settled"
    axes.set(ylabel="variance", title=regime)
    axes.margins(y=0.12)  # with room for the legend
    two_decades(axes)
    axes.legend(loc="lower left")


def limit_figure(record: Mapping[str, Any]) -> Figure:
    epsilons, distances = record["epsilons"], record["distances"]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(epsilons)))
    with panels(1, 2, (4.4, 3.9)) as (figure, ((means, gaps),)):
        for epsilon, colour, values in zip(epsilons, colours, record["semi"], strict=True):
            means.plot(record["x"], values, color=colour, label=rf"$\varepsilon$ = {epsilon:g}")
        means.plot(record["x"], record["limit"], "k--", linewidth=0.9, label="advection")
        means.set(title="(a) The semi-random scheme", xlabel="$x$", ylabel="mean of $u$")
        for name, label, marker in (("semi", "semi-random", "s"), ("full", "fully random", "^")):
            style = look_of("mc") | {"marker": marker, "linestyle": "-" if name == "semi" else "--"}
            gaps.loglog(epsilons, distances[name], label=f"MC, {label}", **style)
        gaps.plot(epsilons, distances["exact"], label="the system itself", **GUIDE)
        gaps.set_ylim(bottom=min(distances["semi"]) / 10)
        gaps.set(xlabel=r"$\varepsilon$", ylabel="distance in $L^2$")
        gaps.set_title(f"(b) Distance from advection, on {len(record['x'])} cells")
        legend_below(means, 3)
        legend_below(gaps)
    return figure
