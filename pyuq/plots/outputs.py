"""Panels that show a series or a field."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pyuq.models.layout import Layout
from pyuq.plots.meshes import draw_mesh
from pyuq.plots.style import literal, look_of, panels, shared_legend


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
    axes: Axes,
    layout: Layout,
    values: np.ndarray,
    label: str,
    spread: np.ndarray | None = None,
    **colours: Any,
) -> None:
    """A field's `values`. With one axis they are a curve, in a band of ± `spread`.

    A grid of three axes or more is drawn in its middle slice across all but the first two.
    `colours` may give a picture's `cmap` and `clim`.
    """
    names, points = list(map(literal, layout.coordinates)), list(layout.coordinates.values())
    if is_series(layout):
        axes.plot(points[0], values)
        if spread is not None:
            axes.fill_between(points[0], values - spread, values + spread, alpha=0.2, linewidth=0)
        axes.set(xlabel=names[0], ylabel=label)
        return
    image: Any
    if mesh := layout.mesh:
        names, image = ["x", "y"], draw_mesh(axes, mesh, values)
    else:
        edges, middle = [cell_edges(layout, k) for k in (0, 1)], [len(x) // 2 for x in points[2:]]
        index: Any = (..., *middle)
        image = axes.pcolormesh(*edges, values[index].T, rasterized=True)
        cuts = zip(names[2:], points[2:], middle, strict=True)
        names[0] += "".join(f", at {name} = {at[k]:.3g}" for name, at, k in cuts)
    image.set(**colours)
    is_space = layout.mesh or {*layout.coordinates} <= {*"xyz"}
    if is_space and 1 / 8 < axes.dataLim.width / axes.dataLim.height < 8:
        axes.set_aspect("equal", anchor="NW")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.grid(False)


def is_series(layout: Layout) -> bool:
    """Whether it is a field on one axis."""
    return layout.is_field and len(layout.shape) == 1 and not layout.mesh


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
