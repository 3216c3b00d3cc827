"""Finds a model by its name."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any, Literal, get_args, get_origin

from pyuq import models
from pyuq.interface.arguments import is_case_file, suggest
from pyuq.models.own.reference import referenced_model
from pyuq.models.protocol import Model, model_name

_EQUATIONS = {
    "sde": "SDE",
    "conservation-law": "ConservationLaw",
    "reaction-diffusion": "ReactionDiffusion",
}


def built_in() -> dict[str, type[Model]]:
    classes = (getattr(models, name) for name in models.__all__)
    return {model_name(cls): cls for cls in classes}


def model_class(name: str) -> type[Model]:
    classes = built_in()
    if name not in classes:
        raise ValueError(f"there is no model {name!r}; {suggest(name, classes)}")
    return classes[name]


def build_model(name: str, parameters: Mapping[str, Any]) -> Model:
    """A built-in model, or a user's own: a case file, `file.py:name` or `module:name`."""
    if is_case_file(name):
        from pyuq.models.own.case import read_case

        return read_case(name, **parameters)
    if ":" in name:
        return referenced_model(name, parameters)
    if name.endswith(".py"):
        raise ValueError(f"name the model in that file too, as in {name}:model")
    if name in _EQUATIONS:
        return _equation(name, parameters)
    return model_class(name)(**parameters)


def _equation(name: str, parameters: Mapping[str, Any]) -> Model:
    """pyuq.equations is a layer above this one, so it is found by name, as a plug-in is."""
    cls = getattr(import_module("pyuq.equations"), _EQUATIONS[name])
    signature = inspect.signature(cls)
    for key in parameters:
        if key not in signature.parameters:
            hint = suggest(key, signature.parameters)
            raise ValueError(f"{name}: there is no parameter {key!r}; {hint}")
    try:
        signature.bind(**parameters)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from None
    return cls(**parameters)


def parameter_choices(cls: type[Model]) -> dict[str, dict[str, Any]]:
    """Each parameter's default, and the words that it may be if it is one of a list."""

    def choices(annotation: Any) -> list[Any]:
        if get_origin(annotation) is Literal:
            return list(get_args(annotation))
        return [choice for part in get_args(annotation) for choice in choices(part)]

    fields = cls.__pydantic_fields__  # type: ignore[attr-defined]
    return {
        name: {"default": field.default, "choices": list(dict.fromkeys(choices(field.annotation)))}
        for name, field in fields.items()
    }
