"""Finds every kind, so that a study's file can name it. A job imports only its own kinds."""

import operator
import pkgutil
from functools import reduce
from importlib import import_module
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import Field

from pyuq.workflow.products import ClaimKind, Experiment, FigureKind, TableKind

_STUDIES = import_module("pyuq.studies")  # as plug-ins: they import the engine
_SECTIONS: dict[str, type] = {
    "experiments": Experiment,
    "figures": FigureKind,
    "tables": TableKind,
    "claims": ClaimKind,
}
_CLASSES = [
    cls
    for found in pkgutil.walk_packages(_STUDIES.__path__, "pyuq.studies.")
    if ".draw" not in found.name
    for cls in vars(import_module(found.name)).values()
    if isinstance(cls, type) and cls.__module__ == found.name and "kind" in cls.__annotations__
]
_PUBLIC = [cls for cls in _CLASSES if cls.__module__.startswith("pyuq.studies.generic.")]


def public_kinds(section: str) -> dict[str, Any]:
    """The classes that any study may name in `section`, by kind."""
    chosen: list[Any] = [cls for cls in _PUBLIC if issubclass(cls, _SECTIONS[section])]
    return {get_args(cls.__annotations__["kind"])[0]: cls for cls in chosen}


def _any_of(base: type) -> Any:
    chosen = (cls for cls in _CLASSES if issubclass(cls, base))
    return Annotated[reduce(operator.or_, chosen), Field(discriminator="kind")]


if TYPE_CHECKING:
    AnyExperiment = Experiment
    AnyFigure = FigureKind
    AnyTable = TableKind
    AnyClaim = ClaimKind
else:
    AnyExperiment, AnyFigure, AnyTable, AnyClaim = map(_any_of, _SECTIONS.values())
