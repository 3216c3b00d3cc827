"""Writes fields on a mesh as a VTU file, for ParaView."""

import tempfile
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.meshes.blocks import GAP, Block, faces_of
from pyuq.meshes.mesh import Mesh
from pyuq.reading.meshes import load_meshio
from pyuq.system.files import PathLike, write_whole


def _for_vtk(block: Block) -> list[tuple[str, Any]]:
    """A cell of a type that VTK lacks is written by its corners."""
    if element := block.element:
        if element.order > 2 or block.kind == "pyramid14":
            return [(element.shape, block.nodes[:, : element.corners])]
        return [block]
    runs = groupby(block.nodes, lambda row: len({*row} - {GAP}))
    if block.kind == "polygon":
        return [("polygon", np.array([row[row != GAP] for row in run])) for _, run in runs]
    return [(f"polyhedron{count}", list(map(faces_of, run))) for count, run in runs]


def shared_mesh(meshes: Sequence[Mesh], calls: str) -> Mesh:
    """The one mesh of several outputs, since a file holds only one. `calls` save them apart."""
    if len({(mesh.on, mesh._digest()) for mesh in meshes}) > 1:
        raise ValueError(
            f"these fields are on different meshes, so each needs a file of its own: call {calls}"
        )
    return meshes[0]


def write_vtu(path: PathLike, mesh: Mesh, fields: Mapping[str, np.ndarray]) -> None:
    meshio = load_meshio()
    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    cells = [own for block in mesh._blocks for own in _for_vtk(block)]
    if mesh.on == "nodes":
        content = meshio.Mesh(points, cells, point_data=dict(fields))
    else:
        ends = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
        by_block = {name: np.split(values, ends) for name, values in fields.items()}
        content = meshio.Mesh(points, cells, cell_data=by_block)
    with tempfile.TemporaryDirectory() as folder:
        content.write(draft := Path(folder, "fields.vtu"))
        write_whole(path, draft.read_bytes())
