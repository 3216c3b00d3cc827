"""Draws a field on an unstructured mesh."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.tri import Triangulation

from pyuq.meshes.blocks import GAP, faces_of, padded
from pyuq.meshes.mesh import Mesh

_TO_VIEWER = np.array([0.55, -0.7, 0.455])
_RIGHT = np.array([0.7, 0.55, 0]) / np.hypot(0.7, 0.55)
_VIEW = np.array([_RIGHT, np.cross(_TO_VIEWER, _RIGHT), _TO_VIEWER])  # right, up, and near
_MOST_OUTLINED = 6000  # faces: more outlines would hide the colours


def draw_mesh(axes: Axes, mesh: Mesh, values: np.ndarray) -> Any:
    """Returns what a colour bar needs. A mesh in space is seen at an angle, from above."""
    if mesh._is_planar:
        points, from_nodes, triangles, owners = mesh._pieces
        used, triangles = np.unique(triangles, return_inverse=True)
        grid = Triangulation(points[used, 0], points[used, 1], triangles.reshape(-1, 3))
        axes.margins(0)
        if mesh.on == "nodes":
            values = (from_nodes @ values)[used]
            return axes.tripcolor(grid, values, shading="gouraud", rasterized=True)
        return axes.tripcolor(grid, facecolors=values[owners], rasterized=True)
    faces, cells = visible_faces(mesh)
    corners = (mesh.points @ _VIEW.T[: mesh.points.shape[1]])[faces]
    order = np.argsort(corners[..., 2].mean(axis=1))  # Near faces are painted over far ones.
    colours = values[faces].mean(axis=1) if mesh.on == "nodes" else values[cells]
    edges: Any = (1, 1, 1, 0.35) if len(faces) <= _MOST_OUTLINED else "face"
    image: Any = LineCollection(list(corners[order, :, :2]), linewidths=2)
    if mesh._dimension > 1:
        image = PolyCollection(
            list(corners[order, :, :2]), edgecolors=edges, linewidths=0.25, rasterized=True
        )
    image.set_array(colours[order])
    if np.isfinite(values := values[mesh._weights > 0]).any():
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


def _faces(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The corners of every face of a solid, or of every cell of a surface, and the cell of each."""
    faces, owners, start = [], [], 0
    for block in mesh._blocks:
        cells, start = start + np.arange(len(block.nodes)), start + len(block.nodes)
        if element := block.element:
            sides = element.sides if element.dimension == 3 else [list(range(element.corners))]
            faces += [block.nodes[:, side] for side in sides]
            owners += [cells] * len(sides)
        else:
            for cell, own in zip(cells, map(faces_of, block.nodes), strict=True):
                faces += [face[None] for face in own]
                owners.append(np.full(len(own), cell))
    return padded(faces), np.concatenate(owners)


def visible_faces(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The faces to draw, and the cell of each. A face with fewer corners repeats its first.

    A solid loses the quarter that faces the viewer, so that its inside shows too.
    """
    faces, cells = _faces(mesh)
    if mesh._dimension == 3:
        used = mesh.points[mesh._lumped > 0]
        low, high = used.min(axis=0), used.max(axis=0)
        is_near = (mesh._centres - (low + high) / 2) * _TO_VIEWER > 0
        is_cut = is_near[:, np.argsort(high - low, kind="stable")[:2]].all(axis=1)
        if not is_cut.all():
            faces, cells = faces[~is_cut[cells]], cells[~is_cut[cells]]
        order = np.lexsort((keys := np.sort(faces)).T)
        differs = np.r_[True, np.diff(keys[order], axis=0).any(axis=1), True]
        outer = order[differs[:-1] & differs[1:]]  # An inner face belongs to two cells.
        faces, cells = faces[outer], cells[outer]
    return np.where(faces == GAP, faces[:, :1], faces), cells
