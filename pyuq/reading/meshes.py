"""Reads a mesh and its fields, from any file that meshio reads or from CalculiX's results."""

from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from pyuq.reading.programs import calculix, gmsh


class MeshFile(NamedTuple):
    points: np.ndarray
    cells: list[tuple[str, Any]]  # meshio's name of a type, and the nodes of each such cell
    on_nodes: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]  # for all of `cells`, in their order


def load_meshio() -> ModuleType:
    import meshio

    # meshio 5.3.5 parses these two types, and then fails because its own table lacks them.
    for name in ("wedge15", "pyramid13"):
        getattr(meshio._mesh, "topological_dimension", {}).setdefault(name, 3)
    return meshio


def read_mesh(path: Path) -> MeshFile:
    if not path.is_file():
        raise ValueError(f"there is no file {str(path)!r}")
    if path.suffix.lower() == ".frd":
        return MeshFile(*calculix.read_results(path), {})
    found = _through_meshio(path)
    on_cells = {
        name: np.concatenate([np.reshape(part, (len(part), -1)) for part in parts if len(part)])
        for name, parts in found.cell_data.items()
        if len({np.size(part) // len(part) for part in parts if len(part)}) == 1
    }
    cells = [(block.type, block.data) for block in found.cells]
    return MeshFile(found.points, cells, dict(found.point_data), on_cells)


def _through_meshio(path: Path) -> Any:
    """`meshio.read` prints each failure and then ends the process, so its readers are called."""
    meshio, causes = load_meshio(), []
    endings = meshio.extension_to_filetypes
    formats = [x for end in endings if path.name.lower().endswith(end) for x in endings[end]]
    if not formats:
        raise ValueError(f"{path}: its name shows no format of a mesh, such as .vtu, .msh or .frd")
    for name in sorted(formats, key="gmsh".__ne__):
        try:
            found = meshio._helpers.reader_map[name](str(path))
            if name == "gmsh":
                gmsh.put_in_order(path, found)
            return found
        except (Exception, SystemExit) as error:  # A damaged file can raise anything.
            causes.append(f"as {name} ({type(error).__name__}: {error})")
    raise ValueError(f"{path}: meshio cannot read it {' or '.join(causes)}")
