"""Figures of the Burgers problems: their random data, and their exact solutions.

A pair of moments is a mean and a variance at the points `x`.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyuq.plots.style import look, look_of, panels

Pair = Sequence[np.ndarray] | np.ndarray


def solution_figure(x: np.ndarray, found: Sequence[Pair], exact: Sequence[Pair]) -> Figure:
    """Each has the moments at the start and at the end."""
    with panels(1, 2, sharey=True) as (figure, (row,)):
        for index, (axes, title) in enumerate(zip(row, ("(a) Start", "(b) End"), strict=True)):
            mean, spread = found[index][0], np.sqrt(found[index][1])
            colour = look_of("qmc")["color"]
            axes.plot(x, mean, label="QMC mean", color=colour)
            axes.fill_between(
                x, mean - spread, mean + spread, color=colour, alpha=0.2, lw=0, label="± deviation"
            )
            mean, variance = exact[index]
            band = mean[:, None] + np.sqrt(np.abs(variance))[:, None] * [0, -1, 1]
            axes.plot(x, band, "k--", linewidth=0.7)[0].set_label("exact")
            axes.set(title=title, xlabel="$x$")
        row[0].set_ylabel("$u$")
        row[0].legend()
    return figure


def patched_figure(x: np.ndarray, exact: Pair, patched: Pair) -> Figure:
    with panels(2, 2, (3.9, 2.3), sharex=True) as (figure, axes):
        parts = zip(axes.T, ("mean", "variance"), exact, patched, strict=True)
        for (top, bottom), name, truth, formula in parts:
            top.plot(x, truth, label="Hopf–Lax")
            top.plot(x, formula, "--", label="patched formula")
            top.set(title=name.capitalize(), ylabel=f"{name} of $u$")
            bottom.plot(x, formula - truth, "k")
            gap = f"$L^1$ gap {np.abs(formula - truth).mean():.1e}"
            bottom.set(title=gap, xlabel="$x$", ylabel="patched − Hopf–Lax")
        axes[0, 0].legend()
    return figure


def _curves(axes: Axes, x: np.ndarray, rows: np.ndarray, label: str) -> np.ndarray:
    """Returns the rows' colours."""
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(rows)))
    axes.set_prop_cycle(color=colours)
    axes.plot(x, rows.T)
    axes.set(xlabel="$x$", ylabel=label)
    return colours


def modes_figure(x: np.ndarray, eigenvalues: np.ndarray, modes: np.ndarray) -> Figure:
    k = np.arange(1, len(modes) + 1)
    with panels(1, 2) as (figure, ((left, right),)):
        colours = _curves(right, x, modes, r"$\sqrt{\lambda_k}\,e_k(x)$")
        left.plot(k, eigenvalues, color=look(0)["color"], zorder=1)
        left.scatter(k, eigenvalues, c=colours)
        left.set(yscale="log", xticks=k, xlabel="$k$", ylabel=r"$\lambda_k$")
    return figure


def realisations_figure(x: np.ndarray, fields: np.ndarray) -> Figure:
    with panels(1, 1) as (figure, ((axes,),)):
        _curves(axes, x, fields, "$X(x)$")
    return figure
