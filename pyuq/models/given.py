"""Checks what a user has given as a model, which may be the name of a case file."""

import os
from typing import Any

from pyuq.interface.arguments import is_case_file
from pyuq.models.protocol import Model


def model_or_case(model: Any) -> Any:
    """`model`, or the model in the case file that it names."""
    if not (isinstance(model, str | os.PathLike) and is_case_file(os.fspath(model))):
        return model
    from pyuq.models.own.case import read_case  # It loads SciPy's distributions, which is slow.

    return read_case(model)


def check_model(model: Any) -> Model:
    model = model_or_case(model)
    if isinstance(model, type) and issubclass(model, Model):
        raise ValueError(f"model must be an instance: write {model.__name__}() with parentheses")
    if not isinstance(model, Model):
        raise ValueError(
            "model must be one such as pyuq.models.StochasticHeat(), or a function of your own in "
            f"pyuq.FunctionModel, not {model!r}"
        )
    return model
