"""Prepares the folder of one solve, and runs a program's commands in it."""

import json
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pyuq.interface.places import at
from pyuq.models.own import process
from pyuq.models.own.commands import Command
from pyuq.models.own.copies import Copies
from pyuq.models.own.program_outputs import ProgramOutputs
from pyuq.models.own.readers.base import Solve
from pyuq.models.own.templates import Placeholder, Values
from pyuq.reading.printed import last_lines
from pyuq.system.launchers import SRUN_ADVICE

# What Open MPI prints when it cannot join its ranks, before each runs as a job of its own.
_SINGLETONS = b"No PMIx server was reachable"
_STARTUP_BYTES = 2**16  # of a program's error output that are searched for that message


@dataclass
class Runner:
    base: Path  # where relative paths start
    folder: Path  # where the solves' folders are made
    copies: Copies
    commands: list[Command]
    timeout: float | None
    outputs: ProgramOutputs

    @property
    def programs(self) -> list[Path]:
        """The programs and scripts that the commands name, other than those among the copies."""
        return [Path(path) for command in self.commands for path in command.found.values()]

    def placeholders(self, example: Values) -> list[Placeholder]:
        with at("files"):
            found = list(self.copies.placeholders(example))
        for index, command in enumerate(self.commands):
            with at("command", index):
                found += command.placeholders(example)
        return found

    def run(self, prefix: str, values: Values) -> tuple[Solve, str | None]:
        """Solve in a new folder whose name starts with `prefix`, and say what went wrong."""
        folder = self._prepare(prefix, values)
        return Solve(folder, values), self._run_commands(folder, values)

    def _prepare(self, prefix: str, values: Values) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=self.folder))
        try:
            self.copies.fill(folder, values)
            for command in self.commands:
                command.arguments(values, folder)
        except ValueError:  # The deck is at fault, so this must not count as a failed sample.
            shutil.rmtree(folder, ignore_errors=True)
            raise
        (folder / "inputs.json").write_text(json.dumps(values))
        # The results of a run by hand may have been copied in.
        logs = folder / process.PRINTED, folder / process.ERRORS
        for path in (*self.outputs.files(Solve(folder, values)), *logs):
            path.unlink(missing_ok=True)
        return folder

    def _run_commands(self, folder: Path, values: Values) -> str | None:
        errors, printed = logs = folder / process.ERRORS, folder / process.PRINTED
        several = len(self.commands) > 1
        for command in self.commands:
            before = [_size(log) for log in logs]
            arguments = command.arguments(values, folder)
            fault = process.run(arguments, folder, self.timeout, launched=command.is_launched)
            if command.is_launched and _started_singletons(errors, before[0]):
                return f"was started as separate MPI jobs of one rank each. {SRUN_ADVICE}"
            written = [log for log, size in zip(logs, before, strict=True) if _size(log) > size]
            if fault:
                with suppress(OSError, IndexError):
                    fault += f", saying {_last_words(written[0])!r}"
                advice = command.advice(self.base, folder)
                return f"{command.words[0]} " * several + fault + f". {advice}" * bool(advice)
        if several and printed not in written and self.outputs.are_printed:
            return f"{command.words[0]} printed nothing, and its last line should be the output"
        return None


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _last_words(log: Path) -> str:
    """The last line that mentions an error and the two after it, or else the very last line."""
    lines = last_lines(log, 2000)[-12:]
    errors = [k for k, line in enumerate(lines) if "error" in line.lower()]
    return " ".join(lines[errors[-1] :][:3] if errors else lines[-1:] or [lines[0]])[-300:]


def _started_singletons(errors: Path, start: int) -> bool:
    with suppress(OSError), errors.open("rb") as file:
        file.seek(start)
        return _SINGLETONS in file.read(_STARTUP_BYTES)
    return False
