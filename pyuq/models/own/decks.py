"""Shows what a program is given, and finds the inputs and levels that never reach it."""

import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pyuq.models.own import templates
from pyuq.models.own.program import ProgramModel

_FORMULA = re.compile(r"(?<!\$)\{( *-?[\w.]+(?: *[-+*/^]+ *[\w.]+)* *)\}")  # {2*b}, or { b }
_SEARCHED = 2**24  # bytes at the start of each file


class UnusedWarning(RuntimeWarning):
    """An input or a level's value is in no command and no template."""


def filled(model: ProgramModel, level: int) -> dict[str, tuple[str, str]]:
    """Each template's text, and what it becomes at the median inputs, by the filled file's name."""
    values, found = model._values.at_medians(level), {}
    for name, source in model._runner.copies.decks.items():
        text = templates.read_template(source)[0]
        found[str(name.with_suffix(""))] = text, templates.filled(text, values, source.name)
    return found


def command_lines(model: ProgramModel, level: int) -> list[str]:
    values = model._values.at_medians(level)
    return [
        shlex.join(templates.filled(x, values, "command", is_argument=True) for x in words)
        for words in (command.launcher + command.words for command in model._runner.commands)
    ]


def _holders(model: ProgramModel, text: str) -> Iterator[str]:
    """The user's files and commands that have this text."""
    runner = model._runner
    files = runner.copies.others | runner.copies.decks | {x: x for x in runner.programs}
    for name, path in files.items():
        with suppress(OSError), path.open("rb") as file:
            if text.encode() in file.read(_SEARCHED):
                yield str(name)
    yield from (one.words[0] for one in runner.commands if text in " ".join(one.words))


def unused(model: ProgramModel, *, strictly: bool = False) -> list[str]:
    """Warnings. A program that mentions inputs.json is trusted to read it, unless `strictly`."""
    used = {placeholder.name for placeholder in model._values.placeholders}
    inputs = [name for name in model._values.at_medians(0) if name not in model._values.of_level(0)]
    levels = model._values.levels[: model.finest_level + 1]
    values = list(levels[0]) if levels else []
    missing = [name for name in (*inputs, *values) if name not in used]
    varying = {name for name in values if any(one[name] != levels[0][name] for one in levels)}
    is_same = model.finest_level > 0 and used.isdisjoint({"level", *varying})
    if not (missing or is_same):
        return []
    if reader := next(_holders(model, "inputs.json"), None):
        listed = ", ".join(missing)
        note = f"{listed}: in no command or template. Check that {reader} reads it from inputs.json"
        return [note] if missing and strictly else []
    found = []
    for name in missing:
        remedy = f"Write {{{name}}} in a command, or in a file of files that ends in .template"
        for holder in _holders(model, f"{{{name}}}"):
            remedy = f"{holder} has {{{name}}}, but only files that end in .template are filled in"
            if holder.endswith(templates.ENDING):
                remedy = f"In {holder}, braces after $ are left alone: write {{{name}}} with no $"
        kind = "input" if name in inputs else "value"
        found.append(f"the {kind} {name} reaches no deck and no command. {remedy}")
    if is_same and not varying & {*missing}:
        found.append("no deck or command differs between the levels, so their error cannot show")
    return found


def leftovers(model: ProgramModel) -> list[str]:
    """Warnings of text that looks like a placeholder and is none, and of a shell's words."""
    known, found = model._values.at_medians(0), []
    for name, (template, _) in filled(model, 0).items():
        for text in dict.fromkeys(_FORMULA.findall(template)):
            if text not in known and known.keys() & re.findall(r"[A-Za-z_]\w*", text):
                found.append(
                    f"{name} is given the text {{{text}}} as it stands. pyuq fills in only a name "
                    "alone in its braces, so check that the solver evaluates this by itself"
                )
    for command in model._runner.commands:
        for name in re.findall(r"(?:^|\s|=)\{(\w+)\}(?=\s|$)", " ".join(command.words)):
            if name not in known:
                found.append(f"{command.words[0]} is given the text {{{name}}}, which is no input")
        found += filter(None, [command.advice(Path())])
    return found
