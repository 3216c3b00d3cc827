"""Finds the model that `file.py:name` or `module:name` stands for."""

import importlib.util
import inspect
import sys
from collections.abc import Mapping
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from pyuq.interface.arguments import is_case_file, suggest
from pyuq.models.own.checks import USER_ERRORS, explained
from pyuq.models.protocol import Model


def source_file(reference: str) -> Path | None:
    if is_case_file(reference):
        return Path(reference).expanduser()
    place = reference.rpartition(":")[0]
    return Path(place).expanduser() if place.endswith(".py") else None


def module_of(reference: str, *, current: bool = False) -> ModuleType:
    """A `current` file is imported again if it has been edited."""
    file, place = source_file(reference), reference.rpartition(":")[0]
    if file and not file.is_file():
        raise ValueError(f"there is no file {place!r}")
    # As for a script, its neighbours can be imported.
    folder = str(file.resolve().parent if file else Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)
    source = file.read_bytes() if file and current else b""
    name = f"_pyuq_{sha256(bytes(file.resolve()) + source).hexdigest()[:12]}" if file else place
    try:
        if file is None or name in sys.modules:
            return import_module(name)
        spec = importlib.util.spec_from_file_location(name, file.resolve())
        assert spec is not None
        assert spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        if source:  # Cached bytecode can hide an edit that was made within a second.
            exec(compile(source, file.resolve(), "exec"), vars(module))
        else:
            spec.loader.exec_module(module)
    except USER_ERRORS as error:
        sys.modules.pop(name, None)
        raise ValueError(f"importing {place!r} raised {explained(error)}") from error
    return module


def referenced_model(reference: str, parameters: Mapping[str, Any]) -> Model:
    """`name` is a model, or a function that makes one from `parameters`."""
    module, name = module_of(reference), reference.rpartition(":")[2]
    if not hasattr(module, name):
        models = [key for key, value in vars(module).items() if isinstance(value, Model)]
        others = models or [key for key, value in vars(module).items() if inspect.isfunction(value)]
        hint = f"; {suggest(name, others)}" if others else ""
        raise ValueError(f"{reference.rpartition(':')[0]} defines no {name!r}{hint}")
    model = getattr(module, name)
    if isinstance(model, Model):
        if parameters:
            raise ValueError(
                f"{reference} is a finished model, and takes no parameters: to set "
                f"{next(iter(parameters))}, make it a function that returns a model"
            )
    elif callable(model):
        try:
            inspect.signature(model).bind(**parameters)
        except TypeError as error:
            raise ValueError(
                f"{reference} must be a model, or a function of its parameters that returns one, "
                f"and that call fails: {error}. A solver belongs in a pyuq.FunctionModel"
            ) from None
        model = model(**parameters)
    if not isinstance(model, Model):
        raise ValueError(
            f"{reference} gives a {type(model).__name__}, not a model such as a pyuq.FunctionModel"
        )
    file = source_file(reference)
    lasting = f"{file.resolve()}:{name}" if file else reference
    object.__setattr__(model, "_origin", (referenced_model, (lasting, dict(parameters))))
    return model
