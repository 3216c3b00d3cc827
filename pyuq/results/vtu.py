"""Writes fields on a mesh as a VTU file, for ParaView."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from pyuq.meshes.mesh import Mesh
from pyuq.system.files import PathLike, write_whole


def write_vtu(path: PathLike, mesh: Mesh, fields: Mapping[str, np.ndarray]) -> None:
    import meshio

    points = np.pad(mesh.points, [(0, 0), (0, 3 - mesh.points.shape[1])])
    cells = [("triangle" if mesh.cells.shape[1] == 3 else "tetra", mesh.cells)]
    if mesh.on == "nodes":
        content = meshio.Mesh(points, cells, point_data=dict(fields))
    else:
        content = meshio.Mesh(points, cells, cell_data={name: [x] for name, x in fields.items()})
    with tempfile.TemporaryDirectory() as folder:
        content.write(draft := Path(folder, "fields.vtu"))
        write_whole(path, draft.read_bytes())
