"""Panels that show a vector or a field."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from pyuq.plots.style import literal, look


def output_panel(
    axes: Axes,
    coordinates: Mapping[str, np.ndarray],
    values: np.ndarray,
    label: str,
    spread: np.ndarray | None = None,
) -> None:
    """`values` ± `spread` over their coordinates. A 2-D field is drawn without its spread."""
    names, points = list(coordinates), list(coordinates.values())
    if values.ndim == 2:
        mesh = axes.pcolormesh(*points, values.T, rasterized=True)
        axes.figure.colorbar(mesh, ax=axes, label=label)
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
