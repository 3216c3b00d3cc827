"""Keeps the meshes and times that a solve has shown, so that other runs need not solve again."""

import json
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from pyuq.meshes.mesh import Mesh
from pyuq.system.files import write_whole


def save(path: Path, grids: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    about = {}
    for index, (name, grid) in enumerate(grids.items()):
        about[name] = {"on": grid.on, "types": grid._types} if isinstance(grid, Mesh) else None
        arrays[f"points{index}"] = grid.points if about[name] else grid
        arrays |= {f"cells{index}": grid.cells} if about[name] else {}
    np.savez(file := BytesIO(), about=json.dumps(about), **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, file.getvalue())


def load(path: Path) -> dict[str, Any] | None:
    """None if there is no such file, or it is damaged."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        grids = {}
        for index, (name, mesh) in enumerate(json.loads(str(file["about"])).items()):
            points = file[f"points{index}"]
            grids[name] = Mesh._saved(points, file[f"cells{index}"], **mesh) if mesh else points
        return grids
    return None
