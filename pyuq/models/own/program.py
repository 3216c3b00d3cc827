"""A model from external programs, which are run once for each sample and level."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import positive, whole
from pyuq.interface.places import at
from pyuq.models.own import commands, templates
from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.copies import Copies
from pyuq.models.own.grids import Grids
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.levels import level_values
from pyuq.models.own.outputs import Grid, Meshes, Named
from pyuq.models.own.program_outputs import ProgramOutputs
from pyuq.models.own.program_values import ProgramValues, seed_of
from pyuq.models.own.runner import Runner
from pyuq.models.protocol import Unseen
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.system.files import PathLike


class ProgramModel(InputModel):
    """Your own solver, as programs that are run in a new folder for each sample and level.

    They are given the inputs in their arguments, in `inputs.json`, or in files made from templates.
    The outputs are read from the files that they write, or from the last line that they print. If
    a solve fails, the run stops with a `SampleError` and the folder is kept: to drop the sample
    would bias the mean.

    Parameters
    ----------
    command
        The program and its arguments, as a list, or a list of such commands to run in turn. No
        shell reads them. `{level}`, `{seed}` and each input's name in braces (`{x0}` and so on for
        a list of inputs) are filled in, with a format if you like: `{x0:12.5f}`. `{v[1]}` is one
        entry of an array. `${...}` is left alone, and `{x0:literal}` gives the text `{x0}`. A
        format that overflows its width or rounds its input away is refused. The seed is a sample's
        own, the same on each level, from 1 to 2³¹ - 1. A program that draws all of its randomness
        from that needs no `inputs`.
    levels
        Each level's own values, which are filled in like the inputs: `[{"cells": 8, "work": 1},
        {"cells": 16, "work": 8}]`. The key "work" stands for the argument `work`.
    outputs
        As for `FunctionModel`, or a mapping that says how each output is read. An entry has the
        keys of a case file's, as in `{"file": "forces.dat", "column": "Cd", "take": "mean"}`, or is
        a function of the solve's folder.
    files
        Files and folders to copy into each folder. "case/." copies that folder's contents. A file
        named `*.template` has its braces filled in, and loses that ending.
    output_file
        A file in the folder that holds the output's numbers, and otherwise only `#` comments.
        It may instead give `outputs` by name, as a JSON object or in NumPy's .npz format. The last
        line may be a JSON object too.
    timeout, retries
        The seconds that each command may take, and how often a failed solve is tried again.
    ranks, launcher
        To run each sample as an MPI job: its ranks, as a number, a list with one for each level, or
        a function of the level; and the words that start it, which go before `command`. In a list
        of commands, write those words yourself, with `{ranks}`. Each rank takes one of the run's
        `threads`.
    folder
        Where the samples' folders are made. Those of samples that succeed are removed.
    inputs, work, edges, nodes, mesh, max_level, weak_order, refinement
        As for `FunctionModel`.
    """

    _base: Path  # where relative paths start

    def __init__(
        self,
        command: Sequence[PathLike] | Sequence[Sequence[PathLike]],
        *,
        inputs: InputsLike | None = None,
        levels: Sequence[Mapping[str, Any]] | None = None,
        work: Work = None,
        outputs: Named | Mapping[str, Any] | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        files: Sequence[PathLike] = (),
        output_file: PathLike | None = None,
        timeout: float | None = None,
        retries: int = 0,
        ranks: int | Sequence[int] | Callable[[int], int] | None = None,
        launcher: Sequence[PathLike] = commands.MPIEXEC,
        folder: PathLike = "pyuq-samples",
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
    ) -> None:
        self._base = base = vars(self).get("_base") or Path.cwd()
        with at("levels"):
            listed, listed_work = ([], None) if levels is None else level_values(levels)
        if listed_work and work is not None:
            raise ValueError("work is given twice: by itself, and in levels")
        read = ProgramOutputs(outputs, output_file, (edges, nodes, mesh), self._grid)
        if listed:
            read.layouts.levels = min(read.layouts.levels or len(listed), len(listed))
        super().__init__(listed_work or work, max_level, weak_order, refinement, read.layouts, 1)
        if not self._lists_levels and any(x.missing_grid == "mesh" for x in read.readers.values()):
            raise ValueError("a field's mesh is found by a solve on each level: give max_level")
        self._inputs = Inputs(inputs, optional=True)
        self._values = ProgramValues(self._inputs, listed, ranks)
        with at("ranks"):
            if isinstance(ranks, list | tuple) and ranks and max_level is None and not levels:
                self._finest = min(self._finest, len(ranks) - 1)
            for level in range(self._finest + 1 if isinstance(ranks, list | tuple) else 1):
                self._values.ranks_on(level)
        folder = Path(folder).expanduser().resolve()
        with at("files"):
            copies = Copies(files, base, folder)
        with at("command"):
            steps, self._words = commands.commands_of(
                command, base, copies, launcher, ranks is not None, read.is_written
            )
        read.advice = next(filter(None, (step.advice(base) for step in steps)), "")
        with at("timeout"):
            timeout = None if timeout is None else positive("timeout", timeout)
        with at("retries"):
            self._retries = whole("retries", retries, 0)
        self._runner = Runner(base, folder, copies, steps, timeout, read)
        self._grids = Grids(self._runner, self._values, self.parameters())
        self._check_placeholders()

    def _check_placeholders(self) -> None:
        example, levels = self._values.example(), len(self._values.levels) or 1
        self._values.placeholders = self._runner.placeholders(example)
        for name, reader in self._runner.outputs.readers.items():
            with at("outputs", name, "file"):
                templates.placeholders(reader.file or "", example, "file")
            with at("outputs", name, "mesh"):
                for level in range(levels) if reader.mesh_file else ():
                    self._grids.mesh_file(name, level)
        for level in range(min(levels, self._finest + 1)):
            self._values.check_formats(level)

    def _grid(self, name: str, level: int) -> Any:
        return self._grids.find(name, level)

    def hints(self, level: int) -> Hints:
        return replace(super().hints(level), processes=self._values.ranks_on(level))

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        names, values = super().named_inputs(level, draws)
        seeds = [seed_of(draws, offset) for offset in range(draws.count)]
        return [*names, "seed"], np.column_stack([values, seeds])

    def parameters(self) -> dict[str, Any]:
        read = {name: one.described() for name, one in self._runner.outputs.readers.items()}
        found = {"command": self._words, "inputs": self._inputs.described()}
        return found | ({"outputs": read} if read else {})

    def level_settings(self, level: int) -> dict[str, Any]:
        values = self._values.levels[level] if self._values.levels else {}
        return super().level_settings(level) | {f"the value {k}": x for k, x in values.items()}

    def solvers(self) -> list[Any]:
        runner, unseen = (
            self._runner,
            Unseen("the other files and programs that its program may use"),
        )
        given = [reader.given for reader in runner.outputs.readers.values()]
        functions = [one["function"] for one in given if "function" in one]
        return [*runner.programs, *runner.copies.paths, runner.outputs.file, unseen, *functions]

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        def solve_one(level: int, x: np.ndarray, offset: int) -> np.ndarray:
            prefix = f"level{level}-sample{draws.start + offset}-"
            values = self._values.of_sample(level, x, draws, offset)
            for _ in range(self._retries + 1):
                solve, fault = self._runner.run(prefix, values)
                outcome = fault or self._runner.outputs.read(solve, self.layout(level))
                if kernels.halted() or not isinstance(outcome, str):
                    shutil.rmtree(solve.folder, ignore_errors=True)
                if not isinstance(outcome, str):
                    return outcome
                if kernels.halted():
                    break
            tries = f" in the last of {self._retries + 1} tries" if self._retries else ""
            cause = f"the program {outcome}{tries}. Its files are kept in {solve.folder}"
            raise self._failure(level, x, offset, cause)

        for level in levels:
            self._values.check_formats(level)
        return self._one_by_one(levels, draws, solve_one)
