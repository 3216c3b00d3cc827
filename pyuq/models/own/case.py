"""A case file: a `ProgramModel` in YAML, for users who write no Python."""

import re
import shlex
import warnings
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from pyuq.inputs.stated import stated_law, with_correlations
from pyuq.interface.arguments import checked_refinement, positive, suggest
from pyuq.interface.places import Place, at, check_keys, place_of
from pyuq.models.own import decks
from pyuq.models.own.levels import checked_value, level_values
from pyuq.models.own.program import ProgramModel
from pyuq.models.own.reference import module_of, source_file
from pyuq.reading.yaml_files import located_yaml, yaml_text
from pyuq.system.files import PathLike

_KEYS = (
    "inputs",
    "correlations",
    "levels",
    "weak_order",
    "refinement",
    "files",
    "run",
    "outputs",
    "timeout",
    "retries",
    "ranks",
    "folder",
)
_SYNONYMS = dict.fromkeys(("command", "commands", "steps", "solver", "program"), "run")
_SYNONYMS |= dict.fromkeys(("variables", "parameters"), "inputs")
_SYNONYMS |= {"responses": "outputs", "templates": "files", "order": "weak_order", "work": "levels"}
_TEXTS = ("file", "unit", "label", "pattern", "field", "mesh")  # even if they look like numbers
_LIKE_A_LAW = re.compile(
    r"[\w.]+\(.*\d|(law|(log)?normal|uniform)\b.*\d|-?\d.*(,|±|\+/?-)|-?[\d.]+ *(\.\.|to ) *-?\d",
    re.IGNORECASE,
)
_SAMPLES = "pyuq-samples"


class Case(ProgramModel):
    """A program whose paths start at its case file."""

    def __init__(self, path: Path, scripts: list[Path], **settings: Any) -> None:
        self._base, self._scripts = path.parent, scripts
        super().__init__(**settings)

    def sources(self) -> list[Path]:
        """The user's files that its solves depend on, other than the case file."""
        own = [path for path in self._runner.programs if path.is_relative_to(self._base)]
        return [*self._runner.copies.sources, *own, *self._scripts]


def read_case(file: PathLike, /, **constants: Any) -> ProgramModel:
    """The model that a case file describes. Estimators take the file's name too.

    `constants` replace the values of inputs that the file gives as plain numbers or words. A
    mistake in the file raises a `ValueError` that names its line.
    """
    path = Path(file).expanduser()
    try:
        text = yaml_text(path)
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    model = _from_text(path, constants, text, Path.cwd())
    for doubt in decks.unused(model):
        warnings.warn(doubt, decks.UnusedWarning, stacklevel=2)
    return model


def _from_text(path: Path, constants: dict[str, Any], text: str, start: Path) -> Case:
    """Another process is sent the text, so that an edit during a run cannot reach some solves."""
    try:
        data, lines = located_yaml(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    try:
        model = _built(data, start / path, constants, start)
    except ValueError as error:
        place = place_of(error)
        if place[:1] == ("command",) and "command" not in data:  # as ProgramModel calls it
            place = ("run", *place[1:])
        while place and place not in lines:
            place = place[:-1]
        if not place:
            raise ValueError(f"{path}: {error}") from None
        shown = text.split("\n")[lines[place] - 1].strip()[:200]
        raise ValueError(f"{path}: line {lines[place]}: {error}\n    {shown}") from None
    vars(model)["_origin"] = (_from_text, (start / path, constants, text, start))
    return model


def _empty(value: Any, place: Place = ()) -> Iterator[Place]:
    if value is None:
        yield place
    elif isinstance(value, list | dict):
        for key, item in enumerate(value) if isinstance(value, list) else value.items():
            yield from _empty(item, (*place, key))


def _refuse_empty(data: dict[str, Any]) -> None:
    for place in _empty(data):
        key, hint = str(place[-1]), ". Give it one, or delete it"
        if isinstance(place[-1], str) and key[:1].isdigit():
            hint = ". A comma ends a value, so write numbers as 0.5 and 28000"
        elif ":" in key or "=" in key:
            hint = ". Write key: value, with a space after the colon"
        with at(*place):
            raise ValueError(
                f"{key if isinstance(place[-1], str) else 'an entry'} has no value{hint}"
            )


def _built(data: Any, path: Path, changed: Mapping[str, Any], start: Path) -> Case:
    if not isinstance(data, dict):
        raise ValueError("a case file has the keys inputs, levels, files, run and outputs")
    if data.keys() & {"cases", "experiments"}:
        raise ValueError("this is a study, and no case file: give it to pyuq reproduce")
    check_keys(data, _KEYS, "a case file", _SYNONYMS)
    _refuse_empty(data)
    if "run" not in data:
        raise ValueError("it lacks the key run, which lists commands such as [./solver, deck.inp]")
    with at("inputs"):
        laws, constants = _inputs(data.get("inputs", {}))
    for name, value in changed.items():
        if name not in constants:
            hint = f"; {suggest(name, constants)}" if constants else ""
            raise ValueError(
                f"only constants among its inputs can be set, and {name} is none{hint}"
            )
        constants[name] = _constant(name, value)
    with at("correlations"):
        inputs = with_correlations(laws, data["correlations"]) if "correlations" in data else laws
    with at("levels"):
        levels = data.get("levels", [{}])
        for name in constants.keys() & level_values(levels)[0][0].keys():
            with at(0, name):
                raise ValueError(f"{name} is both an input and a value of the levels")
    if "weak_order" in data:
        with at("weak_order"):
            positive("weak_order", data["weak_order"])
    if "refinement" in data:
        with at("refinement"):
            checked_refinement(data["refinement"])
    with at("files"):
        files = _files(data.get("files", []), path.parent)
    with at("run"):
        command = _commands(data["run"])
    scripts: list[Path] = []
    with at("outputs"):
        outputs = _outputs(data.get("outputs"), path.parent, scripts)
    folder = start / _SAMPLES
    if "folder" in data or any(folder.is_relative_to((path.parent / x).resolve()) for x in files):
        folder = path.parent / Path(str(data.get("folder", _SAMPLES))).expanduser()
    plain = ("weak_order", "refinement", "timeout", "retries", "ranks")
    return Case(
        path,
        scripts,
        command=command,
        inputs=inputs,
        levels=[constants | level for level in levels],
        outputs=outputs,
        files=files,
        folder=folder,
        **{key: data[key] for key in plain if key in data},
    )


def _inputs(given: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The random ones, and the constants."""
    if not isinstance(given, dict):
        raise ValueError(
            "inputs must name each one, with no dash before it, as in "
            "load: {law: normal, mean: 10, std: 2}"
        )
    laws, constants = {}, {}
    for name, value in given.items():
        with at(name):
            if name in ("law", "mean", "std", "min", "max") and not isinstance(value, dict):
                raise ValueError(f"{name} belongs to an input: indent it below that input's name")
            if name in ("level", "seed"):
                raise ValueError(f"{{{name}}} is filled in by pyuq, so use another name")
            if name == "work" or {*name} & {*"{}"}:
                raise ValueError(f"an input cannot be called {name}: use another name")
            if isinstance(value, dict):
                laws[name] = stated_law(value)
            else:
                constants[name] = _constant(name, value)
    return laws, constants


def _constant(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise ValueError(
            f"{name} is a list, which is no constant and no law. Write a range as "
            "{law: uniform, min: 1, max: 3}. A fixed list of numbers can go in levels"
        )
    if isinstance(value, str) and _LIKE_A_LAW.match(value):
        raise ValueError(
            f"{value!r} is no number and no law. Write a number as 0.5 or 28000, and a law as "
            "{law: normal, mean: 10, std: 2}"
        )
    return checked_value(name, value)


def _word(value: Any) -> str:
    if not isinstance(value, str | Real):
        raise ValueError(f"{value!r} should be one word here: put it in quotes")
    return str(value)


def _files(given: Any, base: Path) -> list[str]:
    """A folder that is listed first is the one that the commands run in."""
    files = list(map(_word, given if isinstance(given, list) else [given]))
    if files and (base / Path(files[0]).expanduser()).is_dir():
        files[0] += "/."
    return files


def _commands(given: Any) -> list[list[str]]:
    commands = []
    for index, command in enumerate(given if isinstance(given, list) and given else [given]):
        with at(index):
            if not (isinstance(command, list) and command):
                words = ["./solver", "deck.inp"]
                if isinstance(command, str) and not {*command} & {*"'\"\\"}:
                    words = shlex.split(command) or words
                listed = ", ".join(f'"{x}"' if {*x} & {*"{}[],:#"} else x for x in words)
                raise ValueError(
                    "run lists commands, and each is a list of words, since no shell reads it. "
                    f"Give each a line of its own below run, as in: - [{listed}]"
                )
            commands.append(list(map(_word, command)))
    return commands


def _outputs(given: Any, base: Path, scripts: list[Path]) -> Any:
    if given is None:
        return None
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        if not given or len(set(given)) < len(given):
            raise ValueError("outputs must list different names")
        return {name: {} for name in given}
    if not (isinstance(given, dict) and given):
        raise ValueError(
            "outputs must name each one, with no dash before it, as in "
            "drag: {file: forces.dat, column: Cd, take: last}"
        )
    outputs = {}
    for name, entry in given.items():
        if isinstance(entry, dict):
            entry = {
                k: str(x) if k in _TEXTS and isinstance(x, Real) else x for k, x in entry.items()
            }
            if "function" in entry:
                with at(name, "function"):
                    entry["function"] = _function(str(entry["function"]), base, scripts)
        outputs[name] = entry
    return outputs


def _function(reference: str, base: Path, scripts: list[Path]) -> Any:
    place, _, name = reference.rpartition(":")
    if not place:
        raise ValueError(f"function names a file and a function in it, as in post.py:{name}")
    if file := source_file(reference):
        scripts.append(base / file)
        reference = f"{base / file}:{name}"
    functions = {
        key: x for key, x in vars(module_of(reference, current=True)).items() if callable(x)
    }
    if name not in functions:
        raise ValueError(f"{place} defines no function {name!r}; {suggest(name, functions)}")
    return functions[name]
