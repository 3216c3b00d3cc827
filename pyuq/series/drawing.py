"""The picture of a time average."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyuq.plots.style import COLOURS, GUIDE, literal, log_scale, panels, save, styled_for
from pyuq.series.burn_in import burn_in_curves
from pyuq.series.sampled_signal import Signal
from pyuq.system.files import PathLike

_MOST_SIGNALS = 6
_MOST_RUNS = 4
_MOST_POINTS = 2000
_VAST = 1e100  # Axes overflow on what a blow-up may reach.
Average = Any  # a `TimeAverage`, which imports this


def plot_averages(averages: Mapping[str, Average], clock: str, path: PathLike | None) -> Figure:
    """A row for each of the first signals that vary: itself, its running mean, and the search."""
    varying = [name for name, own in averages.items() if own.variance > 0 or own.warnings] or list(
        averages
    )
    shown, clock = varying[:_MOST_SIGNALS], literal(clock)
    with (
        styled_for(path),
        panels(len(shown), 3, (3.9, 2.4), width_ratios=[2, 1.2, 1]) as (figure, axes),
    ):
        for (left, middle, right), name in zip(axes, shown, strict=True):
            own, signals = averages[name], averages[name]._signals
            if max(max(values.max(), -values.min()) for _, values in signals) > _VAST:
                signals = [Signal(times, values.clip(-_VAST, _VAST)) for times, values in signals]
            _signal_panel(left, signals, own)
            if own.variance < _VAST**2:
                _running_panel(middle, signals, own)
                _search_panel(right, signals, own)
            else:
                middle.set_axis_off()
                right.set_axis_off()
            left.set(xlabel=clock, ylabel=literal(name))
            middle.set_xlabel(clock)
        axes[0, 0].set_title("Signal; the burn-in is shaded")
        axes[0, 1].set_title(f"Running mean, {100 * own.confidence:g}% interval")
        axes[0, 2].set_title("Burn-in search")
        if axes[0, 2].get_legend_handles_labels()[0]:
            axes[0, 2].legend()
        if len(varying) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(varying)} signals", fontsize=9)
    if path is not None:
        save(figure, path)
    return figure


def _signal_panel(axes: Axes, signals: Sequence[Signal], average: Average) -> None:
    for index, (times, values) in enumerate(signals[:_MOST_RUNS]):
        kept = _extremes(values)
        colour = COLOURS[(0, 5, 2, 3)[index]]
        axes.plot(times[kept], values[kept], color=colour, linewidth=0.6, alpha=0.9)
    start, end = average.window
    axes.axvspan(start - average.burn_in, start, color="0.88", zorder=0)
    axes.plot([start, end], [np.clip(average.mean, -_VAST, _VAST)] * 2, color=COLOURS[1])
    # A solver's first steps can be far larger than anything after them.
    settled = [signal.between(start, end).values for signal in signals]
    least, most = min(map(np.min, settled)), max(map(np.max, settled))
    if room := 2 * (most - least):
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, least - room), min(high, most + room))
    if average.warnings:  # A picture travels without what was printed beside it.
        text = textwrap.fill(re.split(r"\. |, so ", average.warnings[0])[0], 70)
        box = {"facecolor": "white", "edgecolor": COLOURS[1], "alpha": 0.9}
        axes.text(0.02, 0.96, literal(text), transform=axes.transAxes, va="top", size=7, bbox=box)


def _extremes(values: np.ndarray) -> np.ndarray:
    """Indices of the least and greatest value of each short stretch, which draw as all would."""
    if len(values) <= 2 * _MOST_POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), _MOST_POINTS + 1).astype(int)
    parts = zip(edges, np.split(values, edges[1:-1]), strict=False)
    return np.unique([(start + part.argmin(), start + part.argmax()) for start, part in parts])


def _running_panel(axes: Axes, signals: Sequence[Signal], average: Average) -> None:
    kept = (signal.between(*average.window).condensed() for signal in signals)
    cells = np.mean([signal.cell_averages(400) for signal in kept], axis=0)
    start, end = average.window
    times = np.linspace(start, end, len(cells) + 1)[1:]
    axes.plot(times, np.cumsum(cells) / np.arange(1, len(cells) + 1), color=COLOURS[0])
    low, high = average.interval
    axes.axhspan(low, high, color=COLOURS[1], alpha=0.2, linewidth=0)
    axes.axhline(average.mean, color=COLOURS[1])
    if high > low:
        axes.set_ylim(low - 2.5 * (high - low), high + 2.5 * (high - low))


def _search_panel(axes: Axes, signals: Sequence[Signal], average: Average) -> None:
    start, end = average.window
    burn_ins, curves = burn_in_curves([s.between(start - average.burn_in, end) for s in signals])
    for curve, label in zip(curves, ("raw values", "smoothed"), strict=True):
        axes.plot(burn_ins, np.where(curve > 0, curve, np.nan), label=label)
    axes.axvline(average.burn_in, **GUIDE)
    axes.set(xlabel="burn-in", ylabel="variance of the mean")
    if curves.max() > 0:
        log_scale(axes)
