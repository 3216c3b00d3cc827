"""Refuses a level that the model or the machine cannot take, before any work on it."""

from typing import Any

from pyuq.arguments import whole
from pyuq.machine import usable_memory
from pyuq.models.protocol import Model


def check_model(model: Any) -> Model:
    if isinstance(model, type) and issubclass(model, Model):
        raise ValueError(f"model must be an instance: write {model.__name__}() with parentheses")
    if not isinstance(model, Model):
        raise ValueError(f"model must be one such as pyuq.models.StochasticHeat(), not {model!r}")
    return model


def check_level(model: Model, name: str, level: Any, least: int = 0) -> int:
    level = whole(name, level, least)
    if level > model.finest_level:
        raise ValueError(
            f"{name} is {level}, but the finest level of this {type(model).__name__} is "
            f"{model.finest_level}, where one solve already takes "
            f"{model.work(model.finest_level):.2g} units of work"
        )
    return level


def block_memory(model: Model, level: int) -> float:
    """Bytes that one block needs: the solver's work space, and its outputs and their moments."""
    space = model.memory(level)
    if space > usable_memory():  # Even the layout may not fit.
        return space
    return space + 8.0 * model.layout(level).size * (4 * model.block_size(level) + 64)


def check_memory(model: Model, level: int) -> None:
    needed, usable = block_memory(model, level), usable_memory()
    if needed > usable:
        raise ValueError(
            f"level {level} needs {needed / 2**30:.3g} GiB of memory, and there are "
            f"{usable / 2**30:.3g} GiB: use a coarser level"
        )
