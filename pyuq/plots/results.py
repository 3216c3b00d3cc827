"""The picture of one estimate or screening."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyuq.models.layout import Layout
from pyuq.plots import levels
from pyuq.plots.outputs import cell_edges, output_panel
from pyuq.plots.style import GUIDE, level_axis, literal, log_scale, look, panels, rate_label, save
from pyuq.stats.rates import Rates
from pyuq.stats.table import Table
from pyuq.system.files import PathLike

Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws it
Density = tuple[np.ndarray, np.ndarray]  # evenly spaced values, and the density at them


def draw_panels(title: str, parts: list[Panel], path: PathLike | None) -> Figure:
    rows = 1 if len(parts) < 4 else 2
    with panels(rows, -(-len(parts) // rows)) as (figure, axes):
        for panel, (heading, draw) in zip(axes.flat, parts, strict=False):
            draw(panel)
            panel.set_title(heading)
        for panel in axes.flat[len(parts) :]:
            panel.remove()
        figure.suptitle(literal(textwrap.fill(title, 52 * axes.shape[1])), fontsize=9)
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
    mean, variance = moments
    while mean.ndim > 2:  # Only the middle slice across the last axis is drawn.
        mean, variance = (values[..., values.shape[-1] // 2] for values in (mean, variance))

    def table_panel(draw: Callable[..., None]) -> Callable[[Axes], None]:
        return partial(draw, table=table, **look(0))

    running = partial(levels.running_estimate, last=reach, of=target)
    parts: list[Panel] = [("Estimate, with 95% intervals", table_panel(running))]
    drawn = layout.mesh._is_planar if layout.mesh else bool(layout.coordinates)
    if drawn and target != "mean":
        name, flat = target.replace(":", " "), mean.ndim == 2 or layout.mesh
        parts = [
            (
                name.capitalize() + " ± two standard errors" * (not flat),
                lambda axes: output_panel(axes, layout, mean, name, 2 * variance),
            ),
            ("Its standard error", lambda axes: output_panel(axes, layout, variance, "error")),
        ]
    elif drawn:
        spread = np.sqrt(np.maximum(variance, 0))
        parts = [
            (
                "Mean" if mean.ndim == 2 or layout.mesh else "Mean ± one standard deviation",
                lambda axes: output_panel(axes, layout, mean, "mean", spread),
            ),
            ("Variance", lambda axes: output_panel(axes, layout, variance, "variance")),
        ]
    elif layout.mesh:  # ParaView draws these.
        parts = [] if len(table["level"]) > 1 else [("Samples", table_panel(levels.sample_counts))]
    if "weight" in table:  # These levels are no terms of a sum.
        parts = parts if layout.coordinates else []
        parts += [("Samples", table_panel(levels.sample_counts))]
        parts += [("Correlation with the trusted model", partial(_correlations, table=table))]
    elif len(table["level"]) > 1:
        parts += [
            ("Samples", table_panel(levels.sample_counts)),
            ("Mean of the corrections", table_panel(levels.correction_means)),
            ("Variance of the corrections", table_panel(levels.correction_variances)),
        ]
    if laws and mean.ndim < 2 and not layout.mesh:
        parts.append(("Distribution", partial(_distribution, layout=layout, laws=laws)))
    return parts


def _correlations(axes: Axes, table: Table) -> None:
    for index, (label, rows) in enumerate(
        [("used", table["weight"] != 0), ("left out", table["weight"] == 0)]
    ):
        if rows.any():
            axes.plot(
                table["level"][rows], table["correlation"][rows], ls="", label=label, **look(index)
            )
    axes.set_ylabel("correlation")
    axes.legend()
    level_axis(axes)


def _distribution(axes: Axes, layout: Layout, laws: Sequence[Density]) -> None:
    if layout.is_field:
        ((values, density),), (name,) = laws, layout.coordinates
        half = (values[1] - values[0]) / 2
        bins = np.append(values - half, values[-1] + half)
        ceiling = np.quantile(density[density > 0], 0.98)  # Atoms would leave all else dark.
        mesh = axes.pcolormesh(cell_edges(layout, 0), bins, density, vmax=ceiling, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label="density", extend="max")
        axes.set(xlabel=literal(name), ylabel="output")
        axes.grid(False)
        return
    names = layout.coordinates.get("output", [""])
    for name, (values, density) in zip(names, laws, strict=True):
        axes.step(values, density, where="mid", label=literal(name))
    axes.set(xlabel="output", ylabel="density")
    if layout.coordinates:
        axes.legend()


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
    axes.set_yticks(rows, [literal(str(name)) for name in names[order]])
    axes.set(xlabel="share of the variance", ylim=(len(rows) - 0.4, -0.6))
    axes.grid(False, axis="y")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)
