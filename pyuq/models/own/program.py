"""A model from external programs, which are run once for each sample and level."""

import json
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import positive, whole
from pyuq.interface.places import at
from pyuq.meshes.mesh import Mesh
from pyuq.models import returned
from pyuq.models.layout import Layout
from pyuq.models.own import commands, grids, process, templates
from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.copies import Copies
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.levels import level_values
from pyuq.models.own.outputs import Grid, Meshes, MixedOutputs, Named, Output, Outputs, outputs_of
from pyuq.models.own.readers import Reader, Solve, inside, reader_of
from pyuq.models.protocol import Unseen
from pyuq.models.traits import Hints
from pyuq.random.chosen import medians
from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key
from pyuq.reading.named import parse_object, read_named
from pyuq.reading.printed import last_lines, read_numbers
from pyuq.system.files import PathLike
from pyuq.system.launchers import SRUN_ADVICE

_PROBES = 256  # samples of the inputs that formats are checked on; fewer if the inputs are large
_FEWEST_PROBES, _PROBE_VALUES = 32, 2**18
# What Open MPI prints when it cannot join its ranks, before each runs as a job of its own.
_SINGLETONS = b"No PMIx server was reachable"
_LAST_LINE = 2**22  # bytes of printed JSON, which may hold series at times of their own
_STARTUP_BYTES = 2**16  # of a program's error output, in which that is looked for
_finding_grids = threading.RLock()  # so that one thread makes the solve that shows them
os.register_at_fork(after_in_child=lambda: globals().update(_finding_grids=threading.RLock()))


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
        self._base = vars(self).get("_base") or Path.cwd()
        with at("levels"):
            self._levels, listed_work = ([], None) if levels is None else level_values(levels)
        if listed_work and work is not None:
            raise ValueError("work is given twice: by itself, and in levels")
        self._output_file = None if output_file is None else inside("output_file", output_file)
        with at("outputs"):
            layouts = self._set_readers(outputs, edges, nodes, mesh)
        if self._levels:
            layouts.levels = min(layouts.levels or len(self._levels), len(self._levels))
        super().__init__(listed_work or work, max_level, weak_order, refinement, layouts, 1)
        if not self._lists_levels and any(x.missing_grid == "mesh" for x in self._readers.values()):
            raise ValueError("a field's mesh is found by a solve on each level: give max_level")
        self._inputs = Inputs(inputs, optional=True)
        self._ranks = ranks
        with at("ranks"):
            if isinstance(ranks, list | tuple) and ranks and max_level is None and not levels:
                self._finest = min(self._finest, len(ranks) - 1)
            for level in range(self._finest + 1 if isinstance(ranks, list | tuple) else 1):
                self._own_values(level, 1)
        self._folder = Path(folder).expanduser().resolve()
        with at("files"):
            self._copies = Copies(files, self._base, self._folder)
        with at("command"):
            self._set_commands(command, launcher)
        with at("timeout"):
            self._timeout = None if timeout is None else positive("timeout", timeout)
        with at("retries"):
            self._retries = whole("retries", retries, 0)
        self._grids: dict[int, dict[str, Any]] = {}
        self._placeholders = self._find_placeholders()
        self._checked_levels: set[int] = set()
        for level in range(min(len(self._levels) or 1, self._finest + 1)):
            self._check_formats(level)

    def _set_readers(self, outputs: Any, *given_grids: Any) -> Outputs:
        self._readers: dict[str, Reader] = {}
        if not isinstance(outputs, Mapping) or all(isinstance(x, Output) for x in outputs.values()):
            return outputs_of(outputs, *given_grids)
        for name, given in outputs.items():
            with at(name):
                self._readers[name] = reader_of(given)
        declared = {name: self._declared(name) for name in self._readers}
        printed = [name for name, reader in self._readers.items() if reader.is_printed]
        if len(printed) == len(declared):
            self._readers = {}
            return outputs_of(declared, *given_grids)
        for name in printed:
            with at(name):
                raise ValueError(f"say how {name} is read: by a column, label, pattern or field")
        if any(one is not None for one in (self._output_file, *given_grids)):
            raise ValueError("outputs says how each is read, so leave out output_file and grids")
        return MixedOutputs(declared, lazy=True)

    def _declared(self, name: str) -> Output:
        reader = self._readers[name]
        times: Any = reader.times
        mesh = reader.given.get("mesh")
        if reader.missing_grid == "times":
            times = partial(self._shown_grid, name)
        if reader.missing_grid == "mesh":
            mesh = partial(self._shown_grid, name)
        elif isinstance(mesh, str | os.PathLike):
            mesh = partial(self._given_mesh, name)
        nodes = None if times is None else {"t": times}
        return Output(unit=reader.given.get("unit", ""), nodes=nodes, mesh=mesh)

    def _set_commands(self, command: Any, launcher: Any) -> None:
        is_nested, has_ranks = commands.is_nested(command), self._ranks is not None
        if launcher is not commands.MPIEXEC and not has_ranks:
            raise ValueError("launcher starts an MPI job: give its ranks too")
        if launcher is not commands.MPIEXEC and is_nested:
            raise ValueError("in a list of commands, write the launcher in the one that needs it")
        if is_nested:
            self._commands = commands.in_turn(command, self._base, self._copies.source, has_ranks)
            self._words: list[Any] = [one.words for one in self._commands]
            return
        written = [self._output_file, *(reader.file for reader in self._readers.values())]

        def is_made(word: str) -> bool:
            return word in written or self._copies.is_filled(word)

        self._commands = [
            commands.single(command, self._base, launcher if has_ranks else None, is_made)
        ]
        self._words = self._commands[0].words

    def _find_placeholders(self) -> list[templates.Placeholder]:
        example = self._inputs.named(0, np.ones(self._inputs.size(0)))
        own = ["level", "seed", *["ranks"] * (self._ranks is not None)]
        for name in [*example, *(self._levels or [{}])[0]]:
            with at("inputs", name) if name in example else at("levels", 0, name):
                if name in own:
                    raise ValueError(f"{{{name}}} is filled in by pyuq, so use another name")
                if name in example and name in self._own_values(0, 1):
                    raise ValueError(f"{name} is both an input and a value of the levels")
        example |= self._own_values(0, 1)
        with at("files"):
            found = list(self._copies.placeholders(example))
        for index, command in enumerate(self._commands):
            with at("command", index):
                found += command.placeholders(example)
        for name, reader in self._readers.items():
            with at("outputs", name, "file"):
                templates.placeholders(reader.file or "", example, "file")
            with at("outputs", name, "mesh"):
                if isinstance(reader.given.get("mesh"), str | os.PathLike):
                    for level in range(len(self._levels) or 1):
                        self._mesh_file(name, level)
        return found

    def _check_formats(self, level: int) -> None:
        """Try the formats on typical inputs of `level`, before any solve there."""
        formatted = [placeholder for placeholder in self._placeholders if placeholder.form]
        if not formatted or level in self._checked_levels:
            return
        fitting = max(_PROBE_VALUES // max(self._inputs.size(level), 1), _FEWEST_PROBES)
        draws = Draws(0, (), 0, min(fitting, _PROBES), replicate=0)
        (rows,) = self._inputs.sample([level], draws)
        samples = [self._values(level, x, draws, offset) for offset, x in enumerate(rows)]
        for placeholder in formatted:
            if placeholder.name in samples[0]:
                placeholder.check_format(samples)
        self._checked_levels.add(level)

    def _ranks_on(self, level: int) -> int:
        ranks: Any = 1 if self._ranks is None else self._ranks
        if isinstance(ranks, list | tuple):
            if level >= len(ranks):
                raise ValueError(f"ranks lists no number for level {level}")
            ranks = ranks[level]
        return whole("ranks", ranks(level) if callable(ranks) else ranks, 1)

    def _own_values(self, level: int, seed: int) -> dict[str, Any]:
        ranks = {} if self._ranks is None else {"ranks": self._ranks_on(level)}
        return (
            {"level": level, "seed": seed} | ranks | (self._levels[level] if self._levels else {})
        )

    def _values(self, level: int, x: np.ndarray, draws: Draws, offset: int) -> templates.Values:
        return self._own_values(level, _seed(draws, offset)) | self._inputs.named(level, x)

    def _median_values(self, level: int) -> templates.Values:
        draws = medians(self._inputs.count(level))
        return self._values(level, self._inputs.sample([level], draws)[0][0], draws, 0)

    def hints(self, level: int) -> Hints:
        return replace(super().hints(level), processes=self._ranks_on(level))

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        names, values = super().named_inputs(level, draws)
        seeds = [_seed(draws, offset) for offset in range(draws.count)]
        return [*names, "seed"], np.column_stack([values, seeds])

    def parameters(self) -> dict[str, Any]:
        read = {name: reader.described() for name, reader in self._readers.items()}
        found = {"command": self._words, "inputs": self._inputs.described()}
        return found | ({"outputs": read} if read else {})

    def level_settings(self, level: int) -> dict[str, Any]:
        values = self._levels[level] if self._levels else {}
        return super().level_settings(level) | {f"the value {k}": x for k, x in values.items()}

    def _programs(self) -> list[Path]:
        return [Path(path) for command in self._commands for path in command.found.values()]

    def solvers(self) -> list[Any]:
        unseen = Unseen("the other files and programs that its program may use")
        functions = [x.given["function"] for x in self._readers.values() if "function" in x.given]
        return [*self._programs(), *self._copies.paths, self._output_file, unseen, *functions]

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        def solve_one(level: int, x: np.ndarray, offset: int) -> np.ndarray:
            index, values = draws.start + offset, self._values(level, x, draws, offset)
            for _ in range(self._retries + 1):
                folder = self._prepared(f"level{level}-sample{index}-", values)
                outcome = self._run(folder, values) or self._read(folder, level, values)
                if kernels.halted() or not isinstance(outcome, str):
                    shutil.rmtree(folder, ignore_errors=True)
                if not isinstance(outcome, str):
                    return outcome
                if kernels.halted():
                    break
            tries = f" in the last of {self._retries + 1} tries" if self._retries else ""
            cause = f"the program {outcome}{tries}. Its files are kept in {folder}"
            raise self._failure(level, x, offset, cause)

        for level in levels:
            self._check_formats(level)
        return self._one_by_one(levels, draws, solve_one)

    def _prepared(self, prefix: str, values: templates.Values) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self._folder))
        try:
            self._copies.fill(folder, values)
            for command in self._commands:
                command.arguments(values, folder)
        except ValueError:  # The deck is at fault, so this must not count as a failed sample.
            shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / "inputs.json").write_text(json.dumps(values))
        # The results of a run by hand may have been copied in.
        solve = Solve(folder, values)
        stale = [path for reader in self._readers.values() for path in reader.files(solve)]
        for name in filter(None, (self._output_file, process.PRINTED, process.ERRORS)):
            stale.append(folder / name)
        for path in stale:
            path.unlink(missing_ok=True)
        return folder

    def _run(self, folder: Path, values: templates.Values) -> str | None:
        """What went wrong, or None."""
        logs, several = [folder / process.ERRORS, folder / process.PRINTED], len(self._commands) > 1
        for command in self._commands:
            before = [_size(log) for log in logs]
            arguments = command.arguments(values, folder)
            fault = process.run(arguments, folder, self._timeout, launched=command.is_launched)
            if command.is_launched and _started_singletons(logs[0], before[0]):
                return f"was started as separate MPI jobs of one rank each. {SRUN_ADVICE}"
            written = [log for log, size in zip(logs, before, strict=True) if _size(log) > size]
            if fault:
                with suppress(OSError, IndexError):
                    fault += f", saying {_last_words(written[0])!r}"
                advice = command.advice(self._base, folder)
                return f"{command.words[0]} " * several + fault + f". {advice}" * bool(advice)
        if several and logs[1] not in written and not (self._readers or self._output_file):
            return f"{command.words[0]} printed nothing, and its last line should be the output"
        return None

    def _read(self, folder: Path, level: int, values: templates.Values) -> np.ndarray | str:
        """The outputs, or what is wrong with them."""
        layout = self.layout(level)
        try:
            found = self._by_readers(folder, layout, values) if self._readers else None
            found = self._in_one_file(folder, layout) if found is None else found
        except ValueError as error:
            return str(error)
        for name, own in layout.split(found[None]).items():
            if not np.isfinite(own).all():
                return f"gave a value that is not finite for {name!r}"
        return found

    def _by_readers(self, folder: Path, layout: Layout, values: templates.Values) -> np.ndarray:
        found, solve = {}, Solve(folder, values)
        for name, reader in self._readers.items():
            try:
                found[name] = reader.read(solve, layout.parts[name].mesh)
            except ValueError as error:
                raise ValueError(self._unread(name, folder, error)) from None
        return returned.checked(layout, found, None, "gave a result that cannot be used. The one")

    def _unread(self, name: str, folder: Path, error: ValueError) -> str:
        cause = f"gave no usable {name!r}: {str(error).replace(f'{folder}{os.sep}', '')}"
        advice = [command.advice(self._base) for command in self._commands]
        return ". ".join([cause, *[text for text in advice if text][:1]])

    def _in_one_file(self, folder: Path, layout: Layout) -> np.ndarray:
        path = folder / (self._output_file or process.PRINTED)
        if not path.is_file():
            raise ValueError(f"wrote no {path.name}")
        try:
            if self._output_file:
                named = read_named(path)
            else:
                line = "".join(last_lines(path, _LAST_LINE + 64 * layout.size)[-1:])
                named = parse_object(line) if line.startswith("{") else None
            if named is not None:
                return returned.from_file(layout, named, "the result")
        except ValueError as error:
            source = f"a file {path.name}" if self._output_file else "a last line"
            raise ValueError(f"gave {source} that cannot be used: {error}") from None
        numbers = read_numbers(path, layout.size, last_line=not self._output_file)
        return np.reshape(numbers, layout.shape)

    def _mesh_file(self, name: str, level: int) -> Path:
        given = os.fspath(self._readers[name].given["mesh"])
        path = self._base / templates.filled(given, self._own_values(level, 1), "mesh")
        if not path.is_file():
            raise ValueError(f"the mesh of level {level}, {str(path)!r}, does not exist")
        return path

    def _given_mesh(self, name: str, level: int) -> Mesh:
        return Mesh.read(
            self._mesh_file(name, level), on=self._readers[name].given.get("on", "nodes")
        )

    def _shown_grid(self, name: str, level: int) -> Any:
        """The mesh of this level's solve at the median inputs, or the times of level 0's."""
        level *= self._readers[name].missing_grid == "mesh"
        with _finding_grids:
            if level not in self._grids:
                if saved := grids.load(self._grids_file(level)):
                    self._grids[level] = saved
                else:
                    folder, _, fault = self._solve_medians(level)
                    if fault:
                        raise ValueError(
                            f"on level {level} at the median inputs, which are solved first to "
                            f"find its grid, the program {fault}. Its files are kept in {folder}"
                        )
                    shutil.rmtree(folder, ignore_errors=True)
        return self._grids[level][name]

    def _grids_file(self, level: int) -> Path:
        """Its name changes with anything that the solve is known to depend on."""
        digest = sha256(json.dumps([self.parameters(), self._median_values(level)]).encode())
        for path in [
            *self._programs(),
            *self._copies.decks.values(),
            *self._copies.others.values(),
        ]:
            with path.open("rb") as file:
                digest.update(file_digest(file, sha256).digest())
        return self._folder / "grids" / f"level{level}-{digest.hexdigest()[:16]}.npz"

    def _solve_medians(self, level: int) -> tuple[Path, float, str | None]:
        """Its folder, its seconds, and what went wrong. The grids that it shows are kept."""
        self._check_formats(level)
        values, started = self._median_values(level), time.perf_counter()
        folder = self._prepared(f"level{level}-median-", values)
        fault, seconds = self._run(folder, values), time.perf_counter() - started
        shown, kinds = {}, ("mesh",) if level else ("mesh", "times")
        for name, reader in self._readers.items():
            try:
                if reader.missing_grid in kinds and not fault:
                    shown[name] = reader.grid(Solve(folder, values))
            except ValueError as error:
                fault = self._unread(name, folder, error)
        if shown and not fault:
            self._grids[level] = shown
            grids.save(self._grids_file(level), shown)
        return folder, seconds, fault


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _last_words(log: Path) -> str:
    """The last line, with the one before it that speaks of an error, if a banner follows that."""
    lines = last_lines(log, 2000)[-12:]
    errors = [k for k, line in enumerate(lines) if "error" in line.lower()]
    return " ".join(lines[errors[-1] :][:3] if errors else lines[-1:] or [lines[0]])[-300:]


def _started_singletons(errors: Path, start: int) -> bool:
    with suppress(OSError), errors.open("rb") as file:
        file.seek(start)
        return _SINGLETONS in file.read(_STARTUP_BYTES)
    return False


def _seed(draws: Draws, offset: int) -> int:
    replicate, index = draws.replicate or 0, draws.index(offset)
    key = derive_key(draws.seed, Purpose.NOISE, replicate, index, *draws.stream)
    return 1 + int(key[0]) % (2**31 - 1)
