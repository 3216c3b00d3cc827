"""Figures of the flow past a rectangle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pyuq.plots import levels
from pyuq.plots.style import (
    COLOURS,
    interval_errorbar,
    legend_below,
    log_axis,
    look,
    panels,
    rate_label,
)
from pyuq.stats.table import Table

Record = Mapping[str, Any]
_FAINT: dict[str, Any] = {"color": "0.7", "linewidth": 0.5}
_START = 2.0  # Before this the sudden start's forces would dwarf the rest.


def wakes_figure(records: Sequence[Record]) -> Figure:
    """A row for each Reynolds number: the finest grid's vorticity, and every grid's forces."""
    with panels(len(records), 3, (4.2, 2.4), width_ratios=[1.25, 1, 1]) as (figure, axes):
        for (wake, *forces), record in zip(axes, records, strict=True):
            _vorticity(wake, record)
            shown = record["time"] > min(_START, record["final_time"] / 2)
            for panel, name in zip(forces, ("drag", "lift"), strict=True):
                for index, level in enumerate(record["levels"]):
                    series, label = level[f"{name}_series"][shown], f"level {index}"
                    panel.plot(record["time"][shown], series, linewidth=0.7, label=label)
                panel.axvspan(record["burn_in"], record["final_time"], color="0.94", zorder=0)
                panel.set(xlabel="time", ylabel=f"{name} coefficient")
                panel.set_xlim(0, record["final_time"])
        axes[0, 1].legend(loc="upper right")
    return figure


def _vorticity(axes: Axes, record: Record) -> None:
    half, x, y = record["aspect"] / 2, record["x_edge"], record["y_edge"]
    limit = 3 if record["reynolds"] < 1000 else 12
    mesh = axes.pcolormesh(
        x, y, record["vorticity"].T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
    )
    axes.add_patch(Rectangle((-half, -0.5), 2 * half, 1, color="0.25", linewidth=0))
    axes.figure.colorbar(mesh, ax=axes, label="vorticity", extend="both", shrink=0.8)
    axes.set(xlim=(-half - 2, half + 11), ylim=(-3.8, 3.8), xlabel="x", ylabel="y", aspect="equal")
    level, time = len(record["levels"]) - 1, record["final_time"]
    axes.set_title(f"Re = {record['reynolds']:,.0f}, on level {level} at time {time:g}")
    axes.grid(False)


def ensemble_figure(drags: np.ndarray, table: Table, rates: Mapping[str, float]) -> Figure:
    """`drags` has shape (samples, levels), and `table` is their level table."""
    with panels(1, 3, (3.8, 3.6)) as (figure, ((means, variances, pairs),)):
        lines = means.plot(table["level"][1:], np.abs(np.diff(drags)).T, **_FAINT)
        lines[0].set_label("each sample")
        label = f"mean, {rate_label('alpha', rates['alpha'])}"
        levels.correction_means(means, table, label=label, **look(0))
        means.set(title="(a) Corrections of the drag", ylabel=r"$|P_\ell - P_{\ell-1}|$")
        label = rate_label("beta", rates["beta"])
        levels.correction_variances(variances, table, label=label, **look(0))
        variances.set_title("(b) Their variance")
        finest = drags.shape[1] - 1
        for level, own in enumerate(drags.T[:-1]):
            label = rf"level {level}, $\rho$ = {np.corrcoef(own, drags[:, -1])[0, 1]:.2f}"
            pairs.plot(own, drags[:, -1], linestyle="", label=label, **look(level))
        pairs.set(xlabel="drag on a coarser level", ylabel=f"drag on level {finest}")
        pairs.set_title("(c) Correlation with the finest level")
        for axes in (means, variances, pairs):
            legend_below(axes)
    return figure


def burn_in_figure(
    time: np.ndarray,
    series: np.ndarray,
    averages: Sequence[Record],
    curves: Mapping[int, tuple[np.ndarray, np.ndarray]],
) -> Figure:
    """`curves` are those of `burn_in_curves`, by the number of members."""
    with panels(1, 3, (3.8, 3.6)) as (figure, ((signals, means, variances),)):
        signals.plot(time, series[0], label="one sample", **_FAINT)
        signals.plot(time, series.mean(axis=0), label=f"mean of {len(series)}")
        signals.set(
            title="(a) From a perturbed mean flow", xlabel="time", ylabel="drag coefficient"
        )
        legend_below(signals)
        columns = ([row[name] for row in averages] for name in ("burn_in", "mean", "error"))
        means.errorbar(*columns, elinewidth=0.8, **look(0))
        means.set(title="(b) Mean drag, with 99% intervals", xlabel="burn-in")
        means.set_ylabel("drag coefficient")
        for colour, (members, (burn_ins, (curve, _))) in zip(COLOURS, curves.items(), strict=False):
            variances.plot(burn_ins, curve, color=colour, label=f"mean of {members}")
            variances.plot(burn_ins[curve.argmin()], curve.min(), "o", color=colour)
        variances.set(title="(c) Variance / window", xlabel="burn-in")
        variances.set(yscale="log", ylabel="variance / values left")
        legend_below(variances)
    return figure


def signals_figure(record: Record) -> Figure:
    windows = np.array(record["windows"])
    with panels(2, 2, (4.6, 3.0)) as (figure, axes):
        *signals, correlations = axes.flat
        for index, (name, pair) in enumerate(record["shown"].items()):
            for level, series, colour in zip(record["levels"], pair, ("0.6", "0.1"), strict=True):
                signals[index].plot(
                    record["time"], series, color=colour, lw=0.8, label=f"level {level}"
                )
            signals[index].set(xlabel="time in the window", ylabel="drag coefficient")
            signals[index].set_title(f"({'abc'[index]}) One sample, with {name}")
            intervals = [record["findings"][f"{name} at {window:g}"] for window in windows]
            shifted = windows * 1.06 ** (index - 1)
            interval_errorbar(correlations, shifted, intervals, label=name, **look(index + 2))
        signals[0].legend(ncols=2)
        log_axis(correlations, windows, "length of the window")
        correlations.set(title="(d) The two levels' averages", ylabel="correlation")
        legend_below(correlations, 3)
    return figure
