"""Refuses several questions, for the methods that answer only one."""

from typing import Any

from pyuq.interface.options import Options
from pyuq.interface.questions import are_several
from pyuq.models.given import check_model


def check_one_question(name: str, model: Any, options: Options, rmse: Any = None) -> None:
    """It comes before the checks of the method `name`, which take one target for granted."""
    if parts := check_model(model).layout(0).parts:
        raise ValueError(
            f"{name} takes one output, and this model has {', '.join(parts)}. For them all, use "
            "estimate with one model. To choose one, give "
            f"pyuq.Selected(model, {next(iter(parts))!r}), or --output on the command line"
        )
    if isinstance(options["target"], list | dict):
        raise ValueError(f"{name} takes one target. For several, use estimate with one model")
    if are_several(options["target"], rmse, options["rtol"]):
        raise ValueError(
            f"{name} takes one number for rtol, and no tolerance by statistic. For those, use "
            "estimate with one model"
        )
