"""Draws a field on triangles or tetrahedra."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.tri import Triangulation

from pyuq.meshes.mesh import Mesh

_TO_VIEWER = np.array([0.55, -0.7, 0.455])
_RIGHT = np.array([0.7, 0.55, 0]) / np.hypot(0.7, 0.55)
_VIEW = np.array([_RIGHT, np.cross(_TO_VIEWER, _RIGHT), _TO_VIEWER])  # right, up, and near
_MOST_OUTLINED = 6000  # faces: more outlines would hide the colours


def draw_mesh(axes: Axes, mesh: Mesh, values: np.ndarray) -> Any:
    """Returns what a colour bar needs. A mesh in space is seen at an angle, from above."""
    if mesh._is_planar:
        grid = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
        axes.margins(0)
        if mesh.on == "nodes":
            return axes.tripcolor(grid, values, shading="gouraud", rasterized=True)
        return axes.tripcolor(grid, facecolors=values, rasterized=True)
    faces, cells = visible_faces(mesh)
    corners = (mesh.points @ _VIEW.T)[faces]
    order = np.argsort(corners[..., 2].mean(axis=1))  # Near faces are painted over far ones.
    colours = values[faces].mean(axis=1) if mesh.on == "nodes" else values[cells]
    edges: Any = (1, 1, 1, 0.35) if len(faces) <= _MOST_OUTLINED else "face"
    image = PolyCollection(
        list(corners[order, :, :2]), edgecolors=edges, linewidths=0.25, rasterized=True
    )
    image.set_array(colours[order])
    if np.isfinite(values).any():
        image.set_clim(np.nanmin(values), np.nanmax(values))
    axes.add_collection(image)
    size = 0.12 * np.ptp(corners[..., :2], axis=(0, 1)).max()
    origin = corners[..., :2].min(axis=(0, 1)) - (1.3 * size, 0)
    for name, step in zip("xyz", size * _VIEW[:2].T, strict=True):
        axes.plot(*np.transpose([origin, origin + step]), color="0.3", linewidth=0.8)
        axes.annotate(
            name, origin + 1.35 * step, annotation_clip=False, ha="center", va="center", fontsize=8
        )
    axes.set_axis_off()
    return image


def visible_faces(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The triangles to draw, and the cell of each.

    A solid loses the quarter that faces the viewer, so that its inside shows too.
    """
    cells = np.arange(len(mesh.cells))
    if mesh.cells.shape[1] == 3:
        return mesh.cells, cells
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    is_near = (mesh.points[mesh.cells].mean(axis=1) - (low + high) / 2) * _TO_VIEWER > 0
    is_cut = is_near[:, np.argsort(high - low, kind="stable")[:2]].all(axis=1)
    cells = cells if is_cut.all() else cells[~is_cut]
    faces = np.sort(mesh.cells[cells])[:, list(combinations(range(4), 3))].reshape(-1, 3)
    order = np.lexsort(faces.T)
    differs = np.r_[True, np.diff(faces[order], axis=0).any(axis=1), True]
    outer = order[differs[:-1] & differs[1:]]  # An inner face belongs to two cells.
    return faces[outer], cells[outer // 4]
