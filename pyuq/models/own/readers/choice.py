"""Chooses the reader for an output. The user's own function is one of them."""

from collections.abc import Mapping
from typing import Any

from pyuq.interface.places import at, check_keys
from pyuq.meshes.mesh import Mesh
from pyuq.models.own.checks import USER_ERRORS, check_callable, explained
from pyuq.models.own.readers.base import SYNONYMS, Reader, Solve
from pyuq.models.own.readers.columns import Column
from pyuq.models.own.readers.fields import Field
from pyuq.models.own.readers.logs import Label, Pattern


class Function(Reader):
    keys = ("function", "file", "times", "mesh", "on", "unit")

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        with at("function"):
            check_callable(given["function"], "folder")
        if "times" in given and "mesh" in given:
            raise ValueError("give times for a series or mesh for a field, and not both")

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        if self.file:
            self._path(solve)
        try:
            return self.given["function"](solve.folder)
        except USER_ERRORS as error:
            raise ValueError(f"its function raised {explained(error)}") from error


_KINDS = {kind.keys[0]: kind for kind in (Column, Label, Pattern, Field, Function)}


def reader_of(given: Any) -> Reader:
    """From a function of the folder, or from a mapping such as {"file": ..., "column": ...}."""
    given = {"function": given} if callable(given) else given
    every = dict.fromkeys(key for kind in (Reader, *_KINDS.values()) for key in kind.keys)
    check_keys(given, every, "an output", SYNONYMS)
    named = [name for name in _KINDS if name in given]
    if len(named) > 1:
        raise ValueError(
            f"an output is read in one way, so give {named[0]} or {named[1]}, not both"
        )
    kind = _KINDS[named[0]] if named else Reader
    for key in (key for key in given if key not in kind.keys):
        fitting = " or ".join(name for name in _KINDS if key in _KINDS[name].keys)
        with at(key):
            raise ValueError(f"{key} is for an output that has a {fitting}")
    return kind(given)
