"""`pyuq analyze`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from pyuq.cli.output import Json, check_result_path, finish, print_result
from pyuq.cli.sample import Out
from pyuq.cli.tables import Decimal, Delimiter, Encoding, reported


def _named(flag: str, given: list[str] | None) -> dict[str, Any] | None:
    """Each NAME=TEXT, with None for a name alone."""
    found: dict[str, Any] = {}
    for entry in given or ():
        name, equals, text = (part.strip() for part in entry.partition("="))
        if not name or (equals and not text):
            raise ValueError(f"{flag} takes NAME or NAME=..., not {entry!r}")
        if name in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name] = text or None
    return found or None


def analyze(
    solves: Annotated[
        Path, typer.Argument(help="A run's store, an offline folder, or a table of solves.")
    ],
    target: Annotated[
        str | None,
        Option(
            help="Statistics, such as mean,std,quantile:0.95 or peak=exceedance:300, or indices "
            "for Sobol' indices. By default those of a store's last run, or else the mean."
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option(
            "--input",
            metavar="NAME[=LAW]",
            help="A table's input column. With a distribution, as in 'load=norm(11, 1)', the "
            "solves are reweighted to it. May be repeated.",
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        Option(
            "--output",
            metavar="NAME[=FORMULA]",
            help="An output, or a new one such as 'margin [MPa]=strength - stress'. May be "
            "repeated. By default all.",
        ),
    ] = None,
    drawn_from: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LAW",
            help="The distribution that an input was drawn from. May be repeated.",
        ),
    ] = None,
    weak_order: Annotated[
        float | None, Option(help="The solver's order of convergence in the mesh size.")
    ] = None,
    refinement: Annotated[
        float | None, Option(help="The ratio of mesh sizes between levels; 2 by default.")
    ] = None,
    surrogate: Annotated[
        bool, Option(help="Whether fitted polynomials may serve as control variates.")
    ] = True,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate statistics from runs that you already have."""
    from pyuq.analysis.analyze import analyzed
    from pyuq.reading.parsing import Format

    if out is not None:
        check_result_path(out)
        if out.resolve() == solves.resolve():
            raise ValueError(f"--out would replace {solves}: name another file")
    if any(name.endswith(".nc") for name in outputs or ()):
        raise ValueError("--output names an output of the solves. To save the result, use --out")
    named = _named("--output", outputs)
    with reported():
        result = analyzed(
            solves,
            Format(delimiter, decimal, encoding),
            target,
            _named("--input", inputs),
            named and {name: formula or name for name, formula in named.items()},
            _named("--drawn-from", drawn_from),
            surrogate,
            weak_order=weak_order,
            refinement=refinement,
        )
    finish(result, out, partial(print_result, as_json=as_json))
