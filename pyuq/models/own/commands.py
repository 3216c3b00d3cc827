"""A solve's commands, and where their programs and scripts are found."""

import os
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pyuq.interface.places import at
from pyuq.models.own import templates
from pyuq.models.own.copies import Copies

MPIEXEC = ("mpiexec", "-n", "{ranks}")
_SCRIPTS = (".py", ".sh", ".bash", ".awk", ".pl", ".rb", ".jl", ".m", ".r", ".js", ".tcl", ".jar")
_OF_SHELLS = ("|", "<", ">", ">>", "2>", "2>&1", "&>", "&&", "||")

# Gives the user's file that a name in a sample's folder is made from.
Source = Callable[[str], Path | None]


class Command:
    """`found` has the user's own file for each word that names a program or a script."""

    def __init__(
        self, words: list[str], found: dict[int, str], launcher: Sequence[str] = ()
    ) -> None:
        self.words, self.found, self.launcher = words, found, list(launcher)
        self.is_launched = any("{ranks" in word for word in self.launcher)
        self.prefers_folder = False  # whether a file in the sample's folder outranks `found`

    def placeholders(self, values: templates.Values) -> list[templates.Placeholder]:
        own = [word for index, word in enumerate(self.words) if index not in self.found]
        return [
            placeholder
            for source, words in (("command", own), ("launcher", self.launcher[1:]))
            for word in words
            for placeholder in templates.placeholders(word, values, source, is_argument=True)
        ]

    def arguments(self, values: templates.Values, folder: Path) -> list[str]:
        def filled(index: int, word: str) -> str:
            is_path = index > 0 or os.sep in word
            if index in self.found and not (
                self.prefers_folder and is_path and (folder / word).is_file()
            ):
                return self.found[index]
            return templates.filled(word, values, "command", is_argument=True)

        rest = [
            templates.filled(x, values, "launcher", is_argument=True) for x in self.launcher[1:]
        ]
        return [*self.launcher[:1], *rest, *(filled(*pair) for pair in enumerate(self.words))]

    def advice(self, base: Path, folder: Path | None = None) -> str:
        """On a likely reason for a failure in `folder`, or empty."""
        for word in filter(_OF_SHELLS.__contains__, self.words):
            return (
                f"No shell reads the command, so {word!r} is only an argument. What it prints is "
                "kept in stdout.txt. Put anything that needs a shell in a script"
            )
        for index, word in enumerate(self.words):
            is_missing = folder and index not in self.found and not os.path.exists(folder / word)  # noqa: PTH110
            filled = word.removesuffix(templates.ENDING)
            if is_missing and folder and filled != word and os.path.exists(folder / filled):  # noqa: PTH110
                return f"A template loses its ending when it is filled in: write {filled}"
            if is_missing and os.path.exists(base / word):  # noqa: PTH110
                return f"{word} is not in the sample's folder: list it in files"
        return ""


def _is_nested(command: Any) -> bool:
    listed = isinstance(command, list | tuple) and command
    return bool(listed) and all(isinstance(one, list | tuple) for one in command)


def _words(given: Any, wanted: str) -> list[str]:
    listed = isinstance(given, list | tuple) and given
    if not (listed and all(isinstance(word, str | os.PathLike) for word in given)):
        raise ValueError(f"{wanted}, not {given!r}")
    return [os.fspath(word) for word in given]


def _command_words(given: Any) -> list[str]:
    return _words(
        given,
        "command must be a list of the program and its arguments, such as "
        "['./solver', '{level}', '{x0}'], or a list of such lists",
    )


def _program(word: str, base: Path) -> str:
    found = shutil.which(base / Path(word).expanduser() if os.sep in word else word)
    if found is None:
        hint = ": check that it is installed, and on the PATH" * (os.sep not in word)
        if os.path.exists(base / word):  # noqa: PTH110
            hint = f": write './{word.removeprefix('./')}', and make it executable"
        elif " " in word:
            hint = ": give the program and each argument as separate entries of the list"
        raise ValueError(f"there is no program {word!r} to run{hint}")
    return str(Path(found).absolute())


def _is_script(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return path.suffix.lower() in _SCRIPTS or file.read(2) == b"#!"
    return False


def _single(given: Any, base: Path, launcher: Any, is_made: Callable[[str], bool]) -> Command:
    """The program, and a file that follows it, are found from `base`.

    That file is not, if each sample makes its own, since the one in `base` may be an old one.
    """
    words, starter = _command_words(given), []
    found = {0: _program(words[0], base)}
    if len(words) > 1 and not is_made(words[1]) and os.path.isfile(base / words[1]):  # noqa: PTH113
        found[1] = str(base / words[1])
    if launcher is not None:
        first, *rest = _words(launcher, f"launcher must be a list such as {list(MPIEXEC)}")
        if not any("{ranks" in word for word in rest):
            raise ValueError(f"launcher must pass on '{{ranks}}', as {list(MPIEXEC)} does")
        starter = [_program(first, base), *rest]
    return Command(words, found, starter)


def _script_among(words: list[str], base: Path, source: Source) -> dict[int, str]:
    """The first argument that an interpreter or a launcher would run, if it lies in `base`.

    Any later one may be a file to write, which must be the sample's own.
    """
    for place, word in enumerate(words[1:], 1):
        path = source(word) or base / word
        is_program = word.startswith("./") and shutil.which(path)  # as after mpiexec
        if words[place - 1] != "-o" and (is_program or _is_script(path)):
            return {} if source(word) else {place: str(path)}
    return {}


def _in_turn(given: Sequence[Any], base: Path, source: Source, has_ranks: bool) -> list[Command]:
    """A program or a script is the sample's own copy if it has one, and else the one in `base`."""
    commands: list[Command] = []
    for index, one in enumerate(given):
        with at(index):
            words, found = _command_words(one), {}
            first = words[0]
            if os.sep in first and (copied := source(first)):
                if not os.access(copied, os.X_OK):
                    raise ValueError(f"{first} cannot be run: make {copied} executable")
            # An earlier command may build it.
            elif not (index and first.startswith("./") and not (base / first).exists()):
                if os.sep not in first and source(first) and not shutil.which(first):
                    raise ValueError(f"there is no program {first!r} to run: write './{first}'")
                found[0] = _program(first, base)
        if not first.startswith("./") or not _is_script(source(first) or base / first):
            found |= _script_among(words, base, source)
        commands.append(command := Command(words, found))
        command.prefers_folder = True
        command.is_launched = has_ranks and any("{ranks" in word for word in words)
    if has_ranks and not any(command.is_launched for command in commands):
        raise ValueError(
            "no command uses {ranks}. Write the launcher in the one that is an MPI job, as in "
            "[mpiexec, -n, '{ranks}', ./solver]"
        )
    return commands


def commands_of(
    given: Any,
    base: Path,
    copies: Copies,
    launcher: Any,
    has_ranks: bool,
    is_written: Callable[[str], bool],
) -> tuple[list[Command], list[Any]]:
    """From one command or a list of them. Their words are returned too, nested as they came."""
    if launcher is not MPIEXEC and not has_ranks:
        raise ValueError("launcher starts an MPI job: give its ranks too")
    if _is_nested(given):
        if launcher is not MPIEXEC:
            raise ValueError("in a list of commands, write the launcher in the one that needs it")
        commands = _in_turn(given, base, copies.source, has_ranks)
        return commands, [command.words for command in commands]

    def is_made(word: str) -> bool:
        return is_written(word) or copies.is_filled(word)

    command = _single(given, base, launcher if has_ranks else None, is_made)
    return [command], command.words
