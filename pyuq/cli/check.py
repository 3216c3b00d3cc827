"""`pyuq check`."""

import warnings
from typing import Annotated

from typer import Option

import pyuq
from pyuq.cli.output import Json, reporter
from pyuq.cli.sample import ModelName, Settings, parameters_of
from pyuq.interface.errors import StatisticsWarning


def check(
    model: ModelName,
    settings: Settings = None,
    max_level: Annotated[
        int | None, Option(help="The finest level to solve. By default the last listed, or 3.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Test a model by solving each level once.

    It uses the median inputs, and shows the input files, the outputs and the orders of convergence.
    """
    from pyuq.models.own.decks import UnusedWarning
    from pyuq.models.registry import build_model

    report = reporter(as_json)
    with warnings.catch_warnings():
        for category in (StatisticsWarning, UnusedWarning):  # The result lists them.
            warnings.simplefilter("ignore", category)
        result = pyuq.check(build_model(model, parameters_of(settings or [])), max_level=max_level)
    report(result)
