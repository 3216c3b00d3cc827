"""`pyuq show`, `pyuq plot` and `pyuq samples`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import pyuq
from pyuq.cli.output import Json, figure_path, print_result
from pyuq.system.files import check_writable, write_whole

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
        Path | None,
        typer.Option(
            help="A .png, .pdf or .svg file, or for a mesh .vtu. By default FILE as .png."
        ),
    ] = None,
) -> None:
    """Draw a saved result."""
    import matplotlib

    matplotlib.use("agg")
    result = pyuq.load(file)
    if out and out.suffix.lower() == ".vtu":
        result.save(out)
    else:
        result.plot(out := figure_path(out or file.with_suffix(".png"), [file]))
    print(out)


def samples(
    store: Annotated[Path, typer.Argument(help="A run's --store, or an offline model's folder.")],
    level: Annotated[
        int | None, typer.Option(help="By default every level, or of a field the finest.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A .csv file. By default it is printed.")] = None,
) -> None:
    """Export a store's solves as CSV."""
    from pyuq.storing.export import csv_lines

    if out is None:
        sys.stdout.writelines(csv_lines(store, level))
        return
    if out.suffix.lower() != ".csv" or check_writable("--out", out) == store.resolve():
        raise ValueError(f"--out must end in .csv, and not be the store, but is {str(out)!r}")
    store.stat()
    write_whole(out, csv_lines(store, level))
    print(out)
