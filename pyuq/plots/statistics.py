"""Panels for the statistics of one output, on axes of its own and in its own unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pyuq.interface.questions import kind_of, unit_of
from pyuq.interface.target import CVaR, Exceedance, Quantile, Target
from pyuq.models.layout import Layout
from pyuq.plots.outputs import cell_edges, is_series, output_panel
from pyuq.plots.style import COLOURS, Panel, caption, legend_below, literal, look
from pyuq.stats.rounding import to_digits, to_error

Density = tuple[np.ndarray, np.ndarray]  # evenly spaced values, and the density at them
MOST_OUTPUTS = 12  # that are drawn
MOST_PATHS = 12  # single solves behind a series' bands
_LOCATIONS = ("mean", "quantile", "cvar")  # the statistics that are values of the output
_GREY = "0.72"


def label_of(target: Target, unit: str = "") -> str:
    """A statistic's name in words. `unit` is the output's."""
    if isinstance(target, Quantile | CVaR):
        share = f"{100 * target.probability:.10g}%"
        return f"{share} quantile" if isinstance(target, Quantile) else f"CVaR at {share}"
    if isinstance(target, Exceedance):
        return f"probability above {target.threshold:.12g} {unit}".rstrip()
    return "standard deviation" if target == "std" else target


def with_unit(name: str, unit: str) -> str:
    return caption(f"{name} ({unit})" if unit else name, 36)


class Shown(NamedTuple):
    """One statistic of one output."""

    output: str
    target: Target
    layout: Layout
    value: np.ndarray
    error: np.ndarray  # at 95% confidence, with the bias if that is known; NaN if there is none

    @property
    def label(self) -> str:
        return label_of(self.target, self.layout.unit)

    @property
    def unit(self) -> str:
        return unit_of(self.target, self.layout.unit)

    @property
    def axis(self) -> np.ndarray:
        """Of a series."""
        return next(iter(self.layout.coordinates.values()))


@dataclass(frozen=True, eq=False)
class Portrait:
    """All that there is to draw of one output."""

    statistics: Sequence[Shown]
    solves: np.ndarray = field(default_factory=lambda: np.empty(0))  # a row for each
    grid: np.ndarray | None = None  # that a series has in those solves
    law: Density | None = None

    @property
    def name(self) -> str:
        return self.statistics[0].output

    @property
    def layout(self) -> Layout:
        return self.statistics[0].layout

    @property
    def label(self) -> str:
        return with_unit(self.name, self.layout.unit)

    def of_kind(self, *kinds: str) -> list[Shown]:
        return [one for one in self.statistics if kind_of(one.target) in kinds]

    def panels(self, with_errors: bool = False) -> list[Panel]:
        """`with_errors` gives the errors of a series or a field panels of their own."""
        if is_series(self.layout):
            return _series_panels(self, with_errors)
        if not self.layout.is_field:
            return [(caption(self.name), partial(_scalar, portrait=self))]
        found: list[Panel] = []
        for one in self.statistics:
            draw = partial(output_panel, layout=one.layout, label=caption(one.unit, 36))
            title, largest = f"{self.name}: {one.label}", np.fmax.reduce(one.error, axis=None)
            title = caption(title)
            if not (with_errors or math.isnan(largest)):
                title += f"\nerror up to {to_digits(largest)}"
            found.append((title, partial(draw, values=one.value)))
            if with_errors and not math.isnan(largest):
                error = partial(draw, values=one.error, cmap="Oranges", clim=(0, largest or 1))
                found.append((caption(f"95% error of the {one.label}"), error))
        return found


def _scalar(axes: Axes, portrait: Portrait) -> None:
    """The distribution, with a line at each statistic that is a value of the output."""
    values = portrait.solves
    if portrait.law:
        axes.fill_between(*portrait.law, step="mid", color=_GREY, linewidth=0)
        axes.set_ylabel("density")
    elif len(values) > 1 and np.ptp(values) > 1e-12 * np.abs(values).max():
        counts, edges = np.histogram(values, min(max(math.isqrt(len(values)), 5), 30))
        axes.stairs(counts, edges, fill=True, color=_GREY)
        axes.set_ylabel(f"solves, of {len(values)}")
        axes.locator_params("y", integer=True)
    else:
        axes.set_yticks([])
    for one, colour in zip(portrait.statistics, _colours(portrait.statistics), strict=True):
        value, error = float(one.value), float(one.error)
        bar = "" if math.isnan(error) else f" ± {to_digits(error)}"
        label = caption(f"{one.label}: {to_error(value, error)}{bar} {one.unit}", 46)
        if isinstance(one.target, Exceedance):
            axes.axvline(one.target.threshold, color=colour, linestyle="--", label=label)
        elif kind_of(one.target) in _LOCATIONS and math.isfinite(value):
            axes.axvline(value, color=colour, label=label)
            if math.isfinite(error):
                axes.axvspan(value - error, value + error, color=colour, alpha=0.25, linewidth=0)
        else:
            axes.plot([], [], linestyle="", label=label)
    axes.set(xlabel=portrait.label, ylim=(0, None))
    axes.locator_params("x", nbins=5)
    legend_below(axes, 1)


def _series_panels(portrait: Portrait, with_errors: bool) -> list[Panel]:
    name, unit = portrait.name, portrait.layout.unit
    found: list[Panel] = []

    def add(title: str, kinds: Sequence[str], label: str, draw: Any = _curves) -> None:
        if own := portrait.of_kind(*kinds):
            found.append((caption(title), partial(draw, statistics=own, label=label)))

    add(name, _LOCATIONS, portrait.label, partial(_bands, portrait=portrait))
    add(f"{name}: standard deviation", ["std"], with_unit("standard deviation", unit))
    add(f"{name}: variance", ["variance"], with_unit("variance", unit_of("variance", unit)))
    add(f"{name}: exceedance", ["exceedance"], "probability")
    known = {kind_of(x.target) for x in portrait.statistics if np.isfinite(x.error).any()}
    if with_errors:
        kinds = sorted(known & {*_LOCATIONS, "std"})
        add(f"{name}: 95% errors", kinds, with_unit("error", unit), _errors)
    if portrait.law:
        draw = partial(density_panel, layout=portrait.layout, law=portrait.law, name=name)
        found.append((caption(f"{name}: distribution"), draw))
    return found


def _colours(statistics: Sequence[Shown]) -> list[str]:
    """The mean and the deviation have the same colours in every panel."""
    others = iter(range(len(statistics)))
    fixed = {"mean": COLOURS[0], "std": COLOURS[-1]}
    return [fixed.get(str(x.target)) or COLOURS[1 + next(others) % 5] for x in statistics]


def _curves(axes: Axes, statistics: Sequence[Shown], label: str) -> None:
    for one, colour in zip(statistics, _colours(statistics), strict=True):
        axes.plot(one.axis, one.value, color=colour, label=caption(one.label, 30))
        low, high = one.value - one.error, one.value + one.error
        if isinstance(one.target, Exceedance):
            low, high = np.clip([low, high], 0, 1)
        axes.fill_between(one.axis, low, high, color=colour, alpha=0.3, linewidth=0)
    _series_axes(axes, statistics[0], label)


def _errors(axes: Axes, statistics: Sequence[Shown], label: str) -> None:
    for one, colour in zip(statistics, _colours(statistics), strict=True):
        axes.plot(one.axis, one.error, color=colour, label=caption(one.label, 30))
    axes.set_ylim(bottom=0)
    _series_axes(axes, statistics[0], label)


def _series_axes(axes: Axes, one: Shown, label: str) -> None:
    axes.set(xlabel=literal(next(iter(one.layout.coordinates))), ylabel=label)
    axes.margins(x=0)
    if one.target not in ("std", "variance") or len(axes.lines) > 1:
        legend_below(axes)


def _bands(axes: Axes, statistics: Sequence[Shown], label: str, portrait: Portrait) -> None:
    """The band is between the outer quantiles, or else one standard deviation about the mean."""
    quantiles: list[Any] = portrait.of_kind("quantile")
    quantiles.sort(key=lambda one: one.target.probability)
    shade: dict[str, Any] = {"color": COLOURS[5], "alpha": 0.2, "linewidth": 0}
    if len(quantiles) > 1:  # Two statistics may end on different levels, and so on different grids.
        low, high = quantiles[0], quantiles[-1]
        above, text = np.interp(low.axis, high.axis, high.value), "between the quantiles"
        axes.fill_between(low.axis, low.value, above, label=text, **shade)
    elif (means := portrait.of_kind("mean")) and (spreads := portrait.of_kind("std")):
        mean, text = means[0], "mean ± standard deviation"
        spread = np.interp(mean.axis, spreads[0].axis, spreads[0].value)
        axes.fill_between(mean.axis, mean.value - spread, mean.value + spread, label=text, **shade)
    if portrait.grid is not None:
        paths = [np.c_[portrait.grid, one] for one in portrait.solves[:MOST_PATHS]]
        style: dict[str, Any] = {"color": _GREY, "linewidth": 0.5, "zorder": 1}
        axes.add_collection(LineCollection(paths, label=f"{len(paths)} single solves", **style))
    _curves(axes, statistics, label)


def density_panel(axes: Axes, layout: Layout, law: Density, name: str) -> None:
    """Of a scalar, or of a series at each of its points."""
    (values, density), label = law, with_unit(name, layout.unit)
    if not layout.is_field:
        axes.step(values, density, where="mid")
        axes.set(xlabel=label, ylabel="density")
        return
    half = (values[1] - values[0]) / 2
    bins = np.append(values - half, values[-1] + half)
    ceiling = np.quantile(density[density > 0], 0.98)  # Atoms would leave all else dark.
    mesh = axes.pcolormesh(cell_edges(layout, 0), bins, density, vmax=ceiling, rasterized=True)
    bar = axes.inset_axes((1.03, 0, 0.04, 1))
    axes.figure.colorbar(mesh, cax=bar, label="density", extend="max")
    axes.set(xlabel=literal(next(iter(layout.coordinates))), ylabel=label)
    axes.grid(False)


def scatter_panels(portrait: Portrait, inputs: Mapping[str, np.ndarray], most: int) -> list[Panel]:
    """The output against the `most` inputs that it follows best. Of a field, its largest value."""
    values = portrait.solves.reshape(len(portrait.solves), -1).max(axis=1)
    name = f"largest {portrait.name}" if portrait.layout.is_field else portrait.name

    def explained(key: str) -> float:
        """The variance of the mean rank between bins of the input, which sees a bend too."""
        order = np.argsort(inputs[key][: len(values)], kind="stable")
        parts = np.array_split(ranks[order], min(max(len(values) // 12, 2), 8))
        return float(np.var([part.mean() for part in parts]))

    def draw(axes: Axes, key: str) -> None:
        axes.plot(
            inputs[key][: len(values)], values, "o", alpha=0.6, mew=0, ms=size, rasterized=True
        )
        axes.set(xlabel=caption(key, 22), ylabel=with_unit(name, portrait.layout.unit))
        axes.locator_params(nbins=4)

    ranks, size = np.searchsorted(np.sort(values), values), 2.2 if len(values) > 100 else 4
    return [("", partial(draw, key=key)) for key in sorted(inputs, key=explained)[::-1][:most]]


def failure_panel(
    axes: Axes, names: Sequence[str], sound: Mapping[str, Any], failed: Mapping[str, Any]
) -> None:
    """Where the failed solves lie among the others, in one input or in two."""
    for row, (label, points, style) in enumerate(
        [("succeeded", sound, {"color": _GREY, "marker": "."}), ("failed", failed, look(1))]
    ):
        if all(name in points for name in names):
            x = points[names[0]]
            y = points[names[1]] if len(names) > 1 else np.full(len(x), row)
            axes.plot(x, y, linestyle="", label=label, rasterized=True, markersize=3, **style)
    axes.set_xlabel(caption(names[0]))
    if len(names) > 1:
        axes.set_ylabel(caption(names[1], 36))
    else:
        axes.set(yticks=[], ylim=(-1, 2))
    legend_below(axes)
