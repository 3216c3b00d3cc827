"""Finds the meshes and the times of a program's outputs, where the user has not given them.

A solve at the median inputs shows them. They are saved, so that other runs need not solve again.
"""

import json
import os
import shutil
import threading
import time
from contextlib import suppress
from hashlib import file_digest, sha256
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from pyuq.meshes.mesh import Mesh
from pyuq.models.own import templates
from pyuq.models.own.program_values import ProgramValues
from pyuq.models.own.readers.base import Solve
from pyuq.models.own.runner import Runner
from pyuq.system.files import write_whole

_finding = threading.RLock()  # so that only one thread makes the solve that shows a grid
os.register_at_fork(after_in_child=lambda: globals().update(_finding=threading.RLock()))


class Grids:
    """`parameters` are those of the model. Saved grids are used only while they stay the same."""

    def __init__(self, runner: Runner, values: ProgramValues, parameters: dict[str, Any]) -> None:
        self._runner, self._values, self._parameters = runner, values, parameters
        self._readers = runner.outputs.readers
        self._shown: dict[int, dict[str, Any]] = {}

    def find(self, name: str, level: int) -> Any:
        """An output's mesh on this level. For a series, the times of level 0 serve every level."""
        reader = self._readers[name]
        if reader.mesh_file:
            return Mesh.read(self.mesh_file(name, level), on=reader.given.get("on", "nodes"))
        level = level if reader.missing_grid == "mesh" else 0
        with _finding:
            if level not in self._shown:
                if saved := _load(self._file(level)):
                    self._shown[level] = saved
                else:
                    solve, _, fault = self.solve_medians(level)
                    if fault:
                        raise ValueError(
                            f"on level {level} at the median inputs, which are solved first to "
                            f"find its grid, the program {fault}. Its files are kept in "
                            f"{solve.folder}"
                        )
                    shutil.rmtree(solve.folder, ignore_errors=True)
        return self._shown[level][name]

    def mesh_file(self, name: str, level: int) -> Path:
        given = self._readers[name].mesh_file or ""
        path = self._runner.base / templates.filled(given, self._values.of_level(level), "mesh")
        if not path.is_file():
            raise ValueError(f"the mesh of level {level}, {str(path)!r}, does not exist")
        return path

    def solve_medians(self, level: int) -> tuple[Solve, float, str | None]:
        """The solve, its seconds, and what went wrong. The grids that it shows are saved."""
        self._values.check_formats(level)
        values, started = self._values.at_medians(level), time.perf_counter()
        solve, fault = self._runner.run(f"level{level}-median-", values)
        seconds, kinds = time.perf_counter() - started, ("mesh",) if level else ("mesh", "times")
        try:
            shown = {} if fault else self._runner.outputs.grids(solve, kinds)
        except ValueError as error:
            return solve, seconds, str(error)
        if shown:
            self._shown[level] = shown
            _save(self._file(level), shown)
        return solve, seconds, fault

    def _file(self, level: int) -> Path:
        """Its name changes with anything that the solve is known to depend on."""
        runner = self._runner
        digest = sha256(json.dumps([self._parameters, self._values.at_medians(level)]).encode())
        for path in [*runner.programs, *runner.copies.sources]:
            with path.open("rb") as file:
                digest.update(file_digest(file, sha256).digest())
        return runner.folder / "grids" / f"level{level}-{digest.hexdigest()[:16]}.npz"


def _save(path: Path, grids: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    about = {}
    for index, (name, grid) in enumerate(grids.items()):
        about[name] = {"on": grid.on, "types": grid._types} if isinstance(grid, Mesh) else None
        arrays[f"points{index}"] = grid.points if about[name] else grid
        arrays |= {f"cells{index}": grid.cells} if about[name] else {}
    np.savez(file := BytesIO(), about=json.dumps(about), **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, file.getvalue())


def _load(path: Path) -> dict[str, Any] | None:
    """None if there is no such file, or it is damaged."""
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(path) as file:
        grids = {}
        for index, (name, mesh) in enumerate(json.loads(str(file["about"])).items()):
            points = file[f"points{index}"]
            grids[name] = Mesh._saved(points, file[f"cells{index}"], **mesh) if mesh else points
        return grids
    return None
