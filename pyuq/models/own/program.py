"""A model from an external program, which is run once for each sample and level."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import positive, whole
from pyuq.models import returned
from pyuq.models.layout import Layout
from pyuq.models.own import process, templates
from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Meshes, Named, outputs_of
from pyuq.models.protocol import Unseen
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key
from pyuq.reading.named import parse_object, read_named
from pyuq.reading.printed import last_lines, read_numbers
from pyuq.system.files import PathLike
from pyuq.system.launchers import SRUN_ADVICE

_MPIEXEC = ("mpiexec", "-n", "{ranks}")
_PROBES = 256  # samples of the inputs that formats are checked on; fewer if the inputs are large
_FEWEST_PROBES, _PROBE_VALUES = 32, 2**18
# What Open MPI prints when it cannot join its ranks, before each runs as a job of its own.
_SINGLETONS = b"No PMIx server was reachable"
_LAST_LINE = 2**22  # bytes of printed JSON, which may hold series at times of their own
_STARTUP_BYTES = 2**16  # of a program's error output, in which that is looked for


class ProgramModel(InputModel):
    """Your own solver, as a program that is run in a new folder for each sample and level.

    It is given its inputs in its arguments, in `inputs.json`, or in files made from templates. It
    prints its output as the last line, or writes it to `output_file`. If it fails, the run stops
    with a `SampleError` and the folder is kept: to drop the sample would bias the mean.

    Parameters
    ----------
    command
        The program and its arguments, as a list. No shell reads them. `{level}`, `{seed}` and each
        input's name in braces (`{x0}` and so on for a list of inputs) are filled in, with a
        format if you like: `{x0:12.5f}`. `{v[1]}` is one entry of an array. `${...}` is left alone,
        and `{x0:literal}` gives the text `{x0}`. A format that overflows its width or rounds its
        input away is refused. The seed is a sample's own, the same on each level, from 1 to
        2³¹ - 1. A program that draws all of its randomness from that needs no `inputs`.
    files
        Files and folders to copy into each folder. A file named `*.template` has its braces filled
        in, and loses that ending.
    output_file
        A file in the folder that holds the output's numbers, and otherwise only `#` comments.
        It may instead give `outputs` by name, as a JSON object or in NumPy's .npz format. The last
        line may be a JSON object too.
    timeout, retries
        The seconds that one run may take, and how often a failed one is tried again.
    ranks, launcher
        To run each sample as an MPI job: its ranks, as a number, a list with one for each level, or
        a function of the level; and the words that start it, which go before `command`. Each rank
        takes one of the run's `threads`.
    folder
        Where the samples' folders are made. Those of samples that succeed are removed.
    inputs, work, outputs, edges, nodes, mesh, max_level, weak_order, refinement
        As for `FunctionModel`.
    """

    def __init__(
        self,
        command: Sequence[PathLike],
        *,
        inputs: InputsLike | None = None,
        work: Work = None,
        outputs: Named | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        files: Sequence[PathLike] = (),
        output_file: PathLike | None = None,
        timeout: float | None = None,
        retries: int = 0,
        ranks: int | Sequence[int] | Callable[[int], int] | None = None,
        launcher: Sequence[PathLike] = _MPIEXEC,
        folder: PathLike = "pyuq-samples",
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
    ) -> None:
        super().__init__(
            work,
            max_level,
            weak_order,
            refinement,
            outputs_of(outputs, edges, nodes, mesh),
            max_batch=1,
        )
        self._inputs = Inputs(inputs, optional=True)
        names = list(self._inputs.laws(0))
        self._ranks, self._launcher = ranks, []
        if ranks is not None:
            self._launcher = _checked_launcher(launcher)
            if isinstance(ranks, list | tuple) and ranks and max_level is None:
                self._finest = min(self._finest, len(ranks) - 1)
            for level in range(self._finest + 1 if isinstance(ranks, list | tuple) else 1):
                self._ranks_on(level)
        elif launcher is not _MPIEXEC:
            raise ValueError("launcher starts an MPI job: give its ranks too")
        own = self._own_values(0, 1)
        for name in set(names) & set(own):
            raise ValueError(f"{{{name}}} is filled in by pyuq, so give the input another name")
        self._words = _checked_words(command)
        example = own | self._inputs.named(0, np.ones(self._inputs.size(0)))
        self._placeholders = [
            placeholder
            for source, words in (("command", self._words), ("launcher", self._launcher[1:]))
            for word in words
            for placeholder in templates.placeholders(word, example, source, is_argument=True)
        ]
        output_file = None if output_file is None else os.fspath(output_file)
        self._command = _located(self._words, output_file)
        if isinstance(files, str | os.PathLike):
            files = [files]
        self._files = [Path(file).expanduser().resolve() for file in files]
        self._folder = Path(folder).expanduser().resolve()
        for file in self._files:
            if not file.exists():
                raise ValueError(f"files lists {str(file)!r}, which does not exist")
            if self._folder.is_relative_to(file):
                raise ValueError(f"folder lies in {str(file)!r}, which would be copied into itself")
            for template in [file] if file.is_file() else file.rglob("*"):
                if template.suffix == templates.ENDING:
                    self._placeholders += templates.template_placeholders(template, example)
        if output_file is not None and (
            Path(output_file).is_absolute() or ".." in Path(output_file).parts
        ):
            raise ValueError(
                "output_file must be a path inside the sample's folder, so that each has its own"
            )
        self._output_file = output_file
        self._timeout = None if timeout is None else positive("timeout", timeout)
        self._retries = whole("retries", retries, 0)
        self._checked_levels: set[int] = set()
        self._check_formats(0)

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
        ranks: Any = self._ranks
        if isinstance(ranks, list | tuple):
            if level >= len(ranks):
                raise ValueError(f"ranks lists no number for level {level}")
            ranks = ranks[level]
        return whole("ranks", ranks(level) if callable(ranks) else ranks, 1)

    def _own_values(self, level: int, seed: int) -> dict[str, Any]:
        ranks = {"ranks": self._ranks_on(level)} if self._launcher else {}
        return {"level": level, "seed": seed} | ranks

    def _values(self, level: int, x: np.ndarray, draws: Draws, offset: int) -> templates.Values:
        return self._own_values(level, _seed(draws, offset)) | self._inputs.named(level, x)

    def hints(self, level: int) -> Hints:
        ranks = self._ranks_on(level) if self._launcher else 1
        return replace(super().hints(level), processes=ranks)

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        names, values = super().named_inputs(level, draws)
        seeds = [_seed(draws, offset) for offset in range(draws.count)]
        return [*names, "seed"], np.column_stack([values, seeds])

    def solvers(self) -> list[Any]:
        unseen = Unseen("the other files and programs that its program may use")
        return [*map(Path, self._command), *self._files, self._output_file, unseen]

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        def solve_one(level: int, x: np.ndarray, offset: int) -> np.ndarray:
            index, values = draws.start + offset, self._values(level, x, draws, offset)
            arguments = self._arguments(values)
            for _ in range(self._retries + 1):
                folder = self._prepared(f"level{level}-sample{index}-", values)
                outcome = self._attempt(folder, level, arguments)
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

    def _arguments(self, values: templates.Values) -> list[str]:
        def filled(source: str, words: list[str]) -> list[str]:
            return [templates.filled(word, values, source, is_argument=True) for word in words]

        launcher = [*self._launcher[:1], *filled("launcher", self._launcher[1:])]
        return [*launcher, *self._command, *filled("command", self._words[len(self._command) :])]

    def _prepared(self, prefix: str, values: templates.Values) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self._folder))
        for file in self._files:
            (shutil.copytree if file.is_dir() else shutil.copy)(file, folder / file.name)
        try:
            for template in list(folder.rglob(f"*?{templates.ENDING}")):
                templates.fill_template(template, values)
        except ValueError:  # The deck is at fault, so this must not count as a failed sample.
            shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / "inputs.json").write_text(json.dumps(values))
        return folder

    def _attempt(self, folder: Path, level: int, arguments: list[str]) -> np.ndarray | str:
        """The output, or what went wrong."""
        if self._output_file:  # An old one may have been copied in.
            (folder / self._output_file).unlink(missing_ok=True)
        fault = process.run(arguments, folder, self._timeout, launched=bool(self._launcher))
        if self._launcher and _started_singletons(folder / "stderr.txt"):
            return f"was started as separate MPI jobs of one rank each. {SRUN_ADVICE}"
        if fault:
            said = ""
            with suppress(OSError, IndexError):
                said = f", saying {last_lines(folder / 'stderr.txt', 300)[-1]!r}"
            return fault + said
        layout = self.layout(level)
        path = folder / (self._output_file or "stdout.txt")
        if not path.is_file():
            return f"wrote no {path.name}"
        try:
            named = self._named(path, layout)
            if named is None:
                numbers = read_numbers(path, layout.size, last_line=not self._output_file)
                return np.reshape(numbers, layout.shape)
        except ValueError as error:
            return str(error)
        for name, own in layout.split(named[None]).items():
            if not np.isfinite(own).all():
                return f"gave a value that is not finite for {name!r}"
        return named

    def _named(self, path: Path, layout: Layout) -> np.ndarray | None:
        """The outputs, if the program gave them by name."""
        try:
            if self._output_file:
                values = read_named(path)
            else:
                line = "".join(last_lines(path, _LAST_LINE + 64 * layout.size)[-1:])
                values = parse_object(line) if line.startswith("{") else None
            return None if values is None else returned.from_file(layout, values, "the result")
        except ValueError as error:
            source = f"a file {path.name}" if self._output_file else "a last line"
            raise ValueError(f"gave {source} that cannot be used: {error}") from None

    def parameters(self) -> dict[str, Any]:
        return {"command": self._words, "inputs": self._inputs.described()}


def _started_singletons(errors: Path) -> bool:
    with suppress(OSError), errors.open("rb") as file:
        return _SINGLETONS in file.read(_STARTUP_BYTES)
    return False


def _seed(draws: Draws, offset: int) -> int:
    replicate, index = draws.replicate or 0, draws.index(offset)
    key = derive_key(draws.seed, Purpose.NOISE, replicate, index, *draws.stream)
    return 1 + int(key[0]) % (2**31 - 1)


def _checked_launcher(launcher: Any) -> list[str]:
    listed = isinstance(launcher, list | tuple) and launcher
    if not (listed and all(isinstance(word, str | os.PathLike) for word in launcher)):
        raise ValueError(f"launcher must be a list such as {list(_MPIEXEC)}, not {launcher!r}")
    program, *rest = map(os.fspath, launcher)
    if not any("{ranks" in word for word in rest):
        raise ValueError(f"launcher must pass on '{{ranks}}', as {list(_MPIEXEC)} does")
    return [*_located([program], None), *rest]


def _checked_words(command: Any) -> list[str]:
    listed = isinstance(command, list | tuple) and command
    if not (listed and all(isinstance(word, str | os.PathLike) for word in command)):
        raise ValueError(
            "command must be a list of the program and its arguments, such as "
            f"['./solver', '{{level}}', '{{x0}}'], not {command!r}"
        )
    return [os.fspath(word) for word in command]


def _located(words: list[str], output_file: str | None) -> list[str]:
    """The program, and a script that follows it, as they are found from here and not the folder."""
    program = shutil.which(words[0])
    if program is None:
        hint = f": write './{words[0]}', and make it executable" if Path(words[0]).exists() else ""
        raise ValueError(f"there is no program {words[0]!r} to run{hint}")
    script = [word for word in words[1:2] if word != output_file and os.path.isfile(word)]  # noqa: PTH113
    return [str(Path(word).absolute()) for word in (program, *script)]
