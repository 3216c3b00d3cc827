"""Names a model and its parameters in words, from what a result recorded."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

_SOLVERS = {
    "table": "file",
    "function-model": "f",
    "pair-model": "f",
    "level-routine": "f",
    "umbridge-model": "name",
}


def innermost(model: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters and the "model" under any wrapper. Of a list of models, the last one's."""
    return {"model": model, **(parameters["models"][-1] if "models" in parameters else parameters)}


def model_title(model: str, parameters: Mapping[str, Any]) -> str:
    """The name of a user's function or program if it has one, and otherwise that of the class."""
    own = innermost(model, parameters)
    if own["model"] == "difference":
        return " minus ".join(model_title("", own[side]) for side in "ab")
    name = str(own.get(_SOLVERS.get(own["model"], "")) or "").rpartition("<locals>.")[2]
    if own["model"] in ("program-model", "case") and (command := own.get("command")):
        programs = [command[0]] if isinstance(command[0], str) else [one[0] for one in command]
        name = " + ".join(dict.fromkeys(PurePath(program).name for program in programs))
    return own["model"] if name in ("", "<lambda>", "partial") else name


def in_words(value: Any) -> str:
    """With no quotes, and without entries that are None."""
    if isinstance(value, Mapping):
        texts = {
            k: f"({in_words(x)})" if isinstance(x, Mapping) else in_words(x)
            for k, x in value.items()
        }
        return ", ".join(
            f"{name} = {text}" for name, text in texts.items() if value[name] is not None
        )
    if isinstance(value, list | tuple):
        return f"({'; '.join(map(in_words, value))})"
    return str(value)
