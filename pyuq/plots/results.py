"""The picture of one estimate or screening."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyuq.interface.questions import unit_of
from pyuq.interface.target import checked_target
from pyuq.models.layout import Layout
from pyuq.plots import levels
from pyuq.plots.outputs import is_series, output_panel
from pyuq.plots.statistics import MOST_OUTPUTS, Density, density_panel, label_of, with_unit
from pyuq.plots.style import (
    COLOURS,
    GUIDE,
    Panel,
    caption,
    is_for_paper,
    legend_below,
    level_axis,
    literal,
    log_scale,
    look,
    panels,
    rate_label,
    save,
    styled_for,
)
from pyuq.stats.rates import Rates
from pyuq.stats.table import Table
from pyuq.system.files import PathLike


def draw_panels(title: str, parts: list[Panel], path: PathLike | None) -> Figure:
    most_columns = 3 if is_for_paper(path) else 4
    rows = 1 if len(parts) < 4 else max(2, -(-len(parts) // most_columns))
    with styled_for(path), panels(rows, -(-len(parts) // rows)) as (figure, axes):
        for panel, (heading, draw) in zip(axes.flat, parts, strict=False):
            draw(panel)
            is_narrow = is_for_paper(path) and axes.shape[1] > 2 and "$" not in heading
            panel.set_title(textwrap.fill(heading, 32) if is_narrow else heading)
        for panel in axes.flat[len(parts) :]:
            panel.remove()
        lines = (caption(line, 52 * axes.shape[1]) for line in title.splitlines() if line)
        figure.suptitle("\n".join(lines), fontsize=9)
    if path is not None:
        save(figure, path)
    return figure


def screening_panels(table: Table, rates: Rates, regime: str | None) -> list[Panel]:
    def means(axes: Axes) -> None:
        levels.correction_means(axes, table, **look(0))
        levels.rate_guide(axes, table, "mean", rates.alpha)

    def variances(axes: Axes) -> None:
        levels.correction_variances(axes, table, **look(0))
        levels.rate_guide(axes, table, "variance", rates.beta)

    def work(axes: Axes) -> None:
        axes.plot(table["level"], table["work"], **look(0))
        axes.set(ylabel="work per sample", yscale="log")
        level_axis(axes)

    def checks(axes: Axes) -> None:
        axes.plot(table["level"], table["kurtosis"] / 100, label="kurtosis / 100", **look(0))
        axes.plot(table["level"], table["consistency"], label="consistency", **look(1))
        axes.axhline(1, **GUIDE)
        axes.set_ylabel("doubtful above 1")
        axes.legend()
        level_axis(axes)
        log_scale(axes)

    return [
        (f"Mean: {rate_label('alpha', rates.alpha)}", means),
        (
            f"Variance: {rate_label('beta', rates.beta)}, {rate_label('beta0', rates.beta0)}",
            variances,
        ),
        (f"Work: {rate_label('gamma', rates.gamma)}", work),
        (f"Checks; regime {regime or 'not settled'}", checks),
    ]


def estimate_panels(
    table: Table,
    layout: Layout,
    moments: np.ndarray,
    reach: float,
    laws: Sequence[Density],
    target: str,
) -> list[Panel]:
    """`moments` are the mean and the variance, or else another `target` and its standard error.

    `reach` is a scalar's sampling error at 95% confidence.
    """
    (value, second), statistic = moments, checked_target("target", target)
    name, is_mean = label_of(statistic, layout.unit), target == "mean"
    unit = unit_of(statistic, layout.unit)
    spread = np.sqrt(np.maximum(second, 0)) if is_mean else 2 * second
    title, label = caption(name[0].upper() + name[1:]), with_unit(name, unit)
    band = " ± one standard deviation" if is_mean else " ± two standard errors"

    def field(values: np.ndarray, label: str, spread: Any = None) -> Callable[[Axes], None]:
        return partial(output_panel, layout=layout, values=values, label=label, spread=spread)

    parts: list[Panel] = []
    if layout.names:
        for own, *bar in list(zip(layout.names, value, spread, strict=True))[:MOST_OUTPUTS]:
            parts.append((title + band, partial(_bar, name=caption(own), bar=bar)))
    elif not layout.is_field:
        running = partial(levels.running_estimate, table=table, last=reach, label=label, **look(0))
        parts = [("Estimate, with 95% intervals", running)] * ("weight" not in table)
    elif not layout.mesh or layout.mesh._is_planar:  # The report and ParaView draw the others.
        other = "variance" if is_mean else "standard error"
        unit = unit_of("variance", unit) if is_mean else unit
        parts = [
            (title + band * is_series(layout), field(value, label, spread)),
            (other.capitalize(), field(second, with_unit(other, unit))),
        ]
    if "weight" in table or len(table["level"]) > 1 or not parts:
        parts.append(("Samples", partial(levels.sample_counts, table=table, **look(0))))
    parts += level_panels(table)
    if not layout.is_field or is_series(layout):
        for own, law in list(zip(layout.names or ["output"], laws, strict=False))[:MOST_OUTPUTS]:
            draw = partial(density_panel, layout=layout, law=law, name=own)
            parts.append(("Distribution", draw))
    return parts


def level_panels(table: Table) -> list[Panel]:
    """How the corrections fall. The models of a multi-fidelity run have none."""
    if "weight" in table:
        return [("Correlation with the trusted model", partial(_correlations, table=table))]
    return [
        ("Mean of the corrections", partial(levels.correction_means, table=table, **look(0))),
        (
            "Variance of the corrections",
            partial(levels.correction_variances, table=table, **look(0)),
        ),
    ] * (len(table["level"]) > 1)


def _bar(axes: Axes, name: str, bar: Sequence[float]) -> None:
    axes.errorbar([0], [bar[0]], [bar[1]], **look(0))
    axes.set(xticks=[], ylabel=name)


def _correlations(axes: Axes, table: Table) -> None:
    for index, (label, rows) in enumerate(
        [("used", table["weight"] != 0), ("left out", table["weight"] == 0)]
    ):
        if rows.any():
            axes.plot(
                table["level"][rows], table["correlation"][rows], ls="", label=label, **look(index)
            )
    level_axis(axes)
    axes.set(xlabel="model", ylabel="correlation")
    legend_below(axes)


def index_panel(axes: Axes, names: np.ndarray, columns: np.ndarray) -> None:
    """The twenty inputs that matter most, from the top down."""
    order = np.argsort(-columns[1], kind="stable")[:20]
    rows = np.arange(len(order))
    for index, label in enumerate(("first order", "total")):
        values, errors = columns[index::2, order]
        colour = look(index)["color"]
        axes.barh(
            rows + 0.4 * index - 0.2, values, 0.38, xerr=2 * errors, label=label, color=colour
        )
    axes.set_yticks(rows, [caption(str(name), 24) for name in names[order]])
    axes.set(xlabel="share of the variance", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(False, axis="y")
    legend_below(axes)


def pointwise_panels(
    output: str, names: np.ndarray, layout: Layout, columns: np.ndarray
) -> list[Panel]:
    """The indices of these inputs at each point. `columns` has the shape (4, inputs, *points)."""

    def curves(axes: Axes, values: np.ndarray, errors: np.ndarray) -> None:
        ((axis, at),) = layout.coordinates.items()
        for name, value, error, colour in zip(names, values, errors, COLOURS, strict=False):
            axes.plot(
                at, value, color=colour, label=" " + caption(str(name), 24)
            )  # "_x" would hide.
            axes.fill_between(
                at, value - 2 * error, value + 2 * error, color=colour, alpha=0.2, lw=0
            )
        axes.set(xlabel=literal(axis), ylabel="share of the variance", ylim=(-0.05, 1.05))
        legend_below(axes, 3)

    if is_series(layout):
        return [
            (caption(f"{output}: {kind} index"), partial(curves, values=value, errors=error))
            for kind, value, error in zip(
                ("first-order", "total"), columns, columns[2:], strict=False
            )
        ]
    draw = partial(output_panel, layout=layout, label="share of the variance", clim=(0, 1))
    return [
        (caption(f"{output}: total index of {name}"), partial(draw, values=values))
        for name, values in zip(names, columns[1], strict=True)
    ]
