"""Pictures of point sets. Each takes uniforms, shape (points, dimensions)."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pyuq.plots.style import guide, look_of, panels, range_errorbar
from pyuq.random.normals import to_normals


def _square(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    axes.scatter(x, y, s=min(60 / np.sqrt(len(x)), 20), linewidths=0, rasterized=True)
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 1], yticks=[0, 1], aspect="equal")
    axes.spines[:].set_visible(True)


def histograms(points: np.ndarray) -> Figure:
    """Of the first coordinate, and of the Box–Muller normals of the first two."""
    z = np.linspace(-4, 4, 200)
    with panels(1, 2) as (figure, ((left, right),)):
        left.hist(points[:, 0], 50, (0, 1), density=True)
        left.plot([0, 1], [1, 1], "k--", label="exact")
        left.set(title="(a) Uniform", xlabel="$u$", ylabel="density", ylim=(0, 1.4))
        right.hist(to_normals(points[:, :2], "box_muller")[:, 0], 50, (-4, 4), density=True)
        right.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "k--", label="exact")
        right.set(title="(b) Box–Muller normal", xlabel="$z$", ylabel="density")
        right.legend()
    return figure


def filling(sets: Mapping[str, np.ndarray]) -> Figure:
    """The first two coordinates of more and more points, with a row for each set."""
    counts = 2 ** np.arange(6, 13)
    with panels(len(sets), len(counts), (1.55, 1.7), sharex=True, sharey=True) as (figure, axes):
        for row, (name, points) in zip(axes, sets.items(), strict=True):
            for panel, count in zip(row, counts, strict=True):
                _square(panel, points[:count, 0], points[:count, 1])
            row[0].set_ylabel(f"{name}\n$x_2$")
        for top, bottom, count in zip(axes[0], axes[-1], counts, strict=True):
            top.set_title(f"$M$ = {count}")
            bottom.set_xlabel("$x_1$")
    return figure


def projections(points: np.ndarray, names: Sequence[str] = ()) -> Figure:
    """Every pair of coordinates."""
    n = points.shape[1] - 1
    names = names or [f"$x_{index + 1}$" for index in range(n + 1)]
    side = max(1.7, 3 / n)
    with panels(n, n, (side + 0.4 / n, side), sharex=True, sharey=True) as (figure, axes):
        for (row, column), panel in np.ndenumerate(axes):
            if column > row:
                panel.remove()
                continue
            _square(panel, points[:, column], points[:, row + 1])
            panel.set(xlabel=names[column], ylabel=names[row + 1])
            panel.label_outer()
    return figure


def generators_figure(counts: Sequence[int], timings: Mapping[str, ArrayLike]) -> Figure:
    """Each generator's seconds have shape (repeats, len(counts))."""
    with panels(1, 1) as (figure, ((axes,),)):
        for method, (name, seconds) in zip(("qmc", "mc"), timings.items(), strict=True):
            range_errorbar(axes, counts, seconds, label=name, **look_of(method))
        axes.set(xscale="log", yscale="log", xlabel="numbers $M$", ylabel="seconds")
        axes.legend()
    return figure


def discrepancy_figure(counts: np.ndarray, sobol: np.ndarray, random: np.ndarray) -> Figure:
    """`random` has a row for each set of points."""
    with panels(1, 1, (4.6, 3.2)) as (figure, ((axes,),)):
        label = f"pseudo-random: median and range of {len(random)}"
        range_errorbar(axes, counts, random, label=label, **look_of("mc"))
        axes.plot(counts, sobol, label="Sobol", **look_of("qmc"))
        guide(axes, counts, 2.5 / np.sqrt(counts), "$M^{-1/2}$")
        guide(axes, counts, 1.2 / counts, "$M^{-1}$")
        axes.set(xscale="log", yscale="log", xlabel="points $M$", ylabel="star discrepancy")
        axes.margins(x=0.15)
        axes.legend(loc="lower left")
    return figure
