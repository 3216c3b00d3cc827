"""`pyuq check`."""

import sys
import warnings
from contextlib import redirect_stdout
from typing import Annotated

from typer import Option

import pyuq
from pyuq.cli.output import Json, print_json, reserve_stdout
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

    stdout = reserve_stdout() if as_json else sys.stdout
    with warnings.catch_warnings():
        for category in (StatisticsWarning, UnusedWarning):  # The result lists them.
            warnings.simplefilter("ignore", category)
        result = pyuq.check(build_model(model, parameters_of(settings or [])), max_level=max_level)
    with redirect_stdout(stdout):
        if as_json:
            print_json(result._as_data())
        else:
            print(result._summary())
    stdout.flush()
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
