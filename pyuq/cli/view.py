"""`pyuq show` and `pyuq plot`."""

from pathlib import Path
from typing import Annotated

import typer

import pyuq
from pyuq.cli.output import Json, figure_path, print_result

Saved = Annotated[Path, typer.Argument(help="A saved result, screening or checkpoint.")]


def show(
    file: Saved,
    rmse: Annotated[
        float | None, typer.Option(help="Advise from a screening on a method for this error.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a saved result."""
    print_result(pyuq.load(file), as_json, rmse)


def plot(
    file: Saved,
    out: Annotated[
        Path | None, typer.Option(help="A .png, .pdf or .svg file. By default FILE as .png.")
    ] = None,
) -> None:
    """Draw a saved result."""
    import matplotlib

    matplotlib.use("agg")
    result = pyuq.load(file)
    out = figure_path(out or file.with_suffix(".png"), [file])
    result.plot(out)
    print(out)
