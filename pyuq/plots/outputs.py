"""Panels that show a vector or a field."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from pyuq.models.layout import Layout
from pyuq.plots.style import literal, look, look_of, panels, shared_legend


def cell_edges(layout: Layout, axis: int) -> np.ndarray:
    """The edges along one axis of a field.

    A cell's weight is its size, which places the edges of uneven cells. Where the weights are not
    those of cells around the points, the edges lie halfway between the points.
    """
    points = np.asarray(list(layout.coordinates.values())[axis], float)
    if len(points) == 1:
        return points + np.array([-0.5, 0.5])
    gaps, sizes = np.diff(points), np.moveaxis(layout.weights, axis, 0).reshape(len(points), -1)
    sizes = sizes.sum(axis=1)
    if sizes.min() > 0:
        halves = sizes * gaps[0] / (sizes[0] + sizes[1])
        if np.allclose(halves[:-1] + halves[1:], gaps, rtol=1e-6, atol=0):
            return np.append(points - halves, points[-1] + halves[-1])
    return np.append(points - np.append(gaps[0], gaps) / 2, points[-1] + gaps[-1] / 2)


def output_panel(
    axes: Axes, layout: Layout, values: np.ndarray, label: str, spread: np.ndarray | None = None
) -> None:
    """`values` ± `spread` over the layout's first axes. A 2-D field is drawn without its spread."""
    names, points = list(map(literal, layout.coordinates)), list(layout.coordinates.values())
    if values.ndim == 2 or layout.mesh:
        image: Any
        if mesh := layout.mesh:
            names, grid = (
                ["x", "y"],
                Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells),
            )
            if mesh.on == "nodes":
                image = axes.tripcolor(grid, values, shading="gouraud", rasterized=True)
            else:
                image = axes.tripcolor(grid, facecolors=values, rasterized=True)
        else:
            edges = cell_edges(layout, 0), cell_edges(layout, 1)
            image = axes.pcolormesh(*edges, values.T, rasterized=True)
        axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
        axes.set(xlabel=names[0], ylabel=names[1], aspect="equal")
        axes.grid(False)
    elif points[0].dtype.kind == "U":
        axes.errorbar([literal(name) for name in points[0]], values, spread, ls="", **look(0))
        axes.set_ylabel(label)
    else:
        axes.plot(points[0], values)
        if spread is not None:
            axes.fill_between(points[0], values - spread, values + spread, alpha=0.2, linewidth=0)
        axes.set(xlabel=names[0], ylabel=label)


def moments_figure(
    x: np.ndarray, found: Mapping[str, ArrayLike], truth: ArrayLike, name: str = "exact"
) -> Figure:
    """`truth`, and `found` under each label, are a mean and a variance at the points `x`."""
    with panels(1, 2) as (figure, (row,)):
        for which, (axes, quantity) in enumerate(zip(row, ("Mean", "Variance"), strict=True)):
            for index, (label, fields) in enumerate(found.items()):
                colour = look_of(label.partition(",")[0], index)["color"]
                axes.plot(x, np.asarray(fields)[which], label=label, color=colour)
            axes.plot(x, np.asarray(truth)[which], "k--", linewidth=0.9, label=name)
            axes.set(xlabel="$x$", ylabel=f"{quantity.lower()} of $u$", title=quantity)
        shared_legend(figure, row[0])
    return figure
