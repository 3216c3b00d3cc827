"""Several cases' rates and estimates side by side. A run is its result in plain Python types."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyuq.plots import levels
from pyuq.plots.style import (
    GUIDE,
    legend_below,
    literal,
    look_of,
    panels,
    rate_label,
    tolerance_axis,
)
from pyuq.stats.rates import Z95
from pyuq.stats.table import Table

_LEAST_TICK_GAP = 1 / 6  # as a part of the axis
Run = Mapping[str, Any]
Styles = Sequence[dict[str, Any]]
Screened = tuple[str, Table, Mapping[str, float]]  # a label, a level table and its rates


def rates_figure(screenings: Sequence[Screened]) -> Figure:
    with panels(1, 2, (4.6, 3.6)) as (figure, ((left, right),)):
        _decay_panels(left, right, screenings)
    return figure


def validation_figure(
    screenings: Sequence[Screened],
    cases: Sequence[Sequence[Run]],
    exact: float | None,
    subject: str = "",
) -> Figure:
    """The runs of an output that is no scalar have a "distance" from the truth.

    `subject` names the runs' statistic, unless that is the mean of the whole output.
    """
    with panels(2, 2, (4.2, 3.3)) as (figure, (top, bottom)):
        _decay_panels(top[0], top[1], screenings)
        styles = [look_of(label, index) for index, (label, *_) in enumerate(screenings)]
        if any("distance" in run for runs in cases for run in runs):
            _distance_panels(bottom[0], bottom[1], cases, styles)
            if subject:
                bottom[0].set_title(f"(c) Error of the {literal(subject)}")
        else:
            _convergence_panels(bottom[0], bottom[1], cases, styles, exact)
            for axes in bottom if subject else ():
                axes.set_ylabel(literal(subject))
    return figure


def _decay_panels(left: Axes, right: Axes, screenings: Sequence[Screened]) -> None:
    for axes, draw, column, name, title in (
        (left, levels.correction_means, "mean", "alpha", "(a) Weak error"),
        (right, levels.correction_variances, "variance", "beta", "(b) Variance decay"),
    ):
        guided = set()
        for index, (label, table, rates) in enumerate(screenings):
            text = f"{literal(label)}, {rate_label(name, rates[name])}"
            draw(axes, table, label=text, **look_of(label, index))
            if np.isfinite(rates[name]) and (whole := round(rates[name])) not in guided:
                guided.add(whole)
                levels.rate_guide(axes, table, column, whole)
        axes.set_title(title)
        legend_below(axes)


def _convergence_panels(
    left: Axes, right: Axes, cases: Sequence[Sequence[Run]], styles: Styles, exact: float | None
) -> None:
    """Each case's estimates against the tolerance, and its tightest run level by level."""
    tolerances = sorted({run["requested_rmse"] for runs in cases for run in runs})
    shared = [tol for tol in tolerances if all(tol in of_runs(r, "requested_rmse") for r in cases)]
    for index, runs in enumerate(cases):
        shift = index - (len(cases) - 1) / 2  # so that the bars do not hide each other
        left.errorbar(
            of_runs(runs, "requested_rmse") * 1.07**shift,
            of_runs(runs, "value"),
            Z95 * of_runs(runs, "standard_error"),
            linestyle="",
            elinewidth=0.8,
            **styles[index],
        )
        for run in runs:
            if shared and run["requested_rmse"] == shared[0]:
                levels.running_estimate(right, run["table"], 0.06 * shift, **styles[index])
    tolerance_axis(left, spaced_ticks(tolerances))
    left.set(title="(c) Estimates, with 95% sampling intervals", ylabel="estimate")
    right.set_title("(d) Running sum" + (rf" at $\varepsilon$ = {shared[0]:g}" if shared else ""))
    if exact is not None and tolerances:
        grid = np.geomspace(tolerances[0] / 1.2, tolerances[-1] * 1.2)
        band = r"exact $\pm\ \varepsilon$"
        left.fill_between(grid, exact - grid, exact + grid, color="0.88", zorder=0, label=band)
        for axes in (left, right):
            axes.axhline(exact, label=f"exact, {exact:.6f}", **GUIDE)
            axes.legend()


def _distance_panels(
    left: Axes, right: Axes, cases: Sequence[Sequence[Run]], styles: Styles
) -> None:
    tolerances = sorted({run["requested_rmse"] for runs in cases for run in runs})
    for index, runs in enumerate(cases):
        distance = of_runs(runs, "distance")
        distance[distance == 0] = np.nan  # the run that stands in for the truth
        left.plot(of_runs(runs, "requested_rmse"), distance, **styles[index])
        if runs:
            levels.sample_counts(right, runs[-1]["table"], **styles[index])
    left.plot(tolerances, tolerances, label=r"$\varepsilon$", **GUIDE)
    tolerance_axis(left, spaced_ticks(tolerances))
    left.set(title="(c) Error of the mean", ylabel="distance, in the output's norm", yscale="log")
    left.legend()
    right.set_title("(d) The tightest run")


def spaced_ticks(tolerances: Iterable[float]) -> list[float]:
    """The tolerances to label on a logarithmic axis, far enough apart that no labels overlap."""
    ordered = sorted(tolerances, reverse=True)
    ticks = ordered[:1]
    for tolerance in ordered[1:]:
        if ticks[-1] / tolerance >= (ordered[0] / ordered[-1]) ** _LEAST_TICK_GAP:
            ticks.append(tolerance)
    return ticks


def of_runs(runs: Sequence[Run], name: str) -> np.ndarray:
    return np.array([run[name] for run in runs], float)
