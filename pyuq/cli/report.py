"""`pyuq report`."""

from pathlib import Path
from typing import Annotated

import typer

import pyuq


def report(
    files: Annotated[
        list[Path],
        typer.Argument(help="A saved result. A sensitivity run of the same model may go with it."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            help="An .html page, or a table as .csv or .tex. By default the first file as .html.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
) -> None:
    """Write a saved result's report, as one HTML page."""
    out = out or files[0].with_suffix(".html")
    if out.expanduser().resolve() in (file.expanduser().resolve() for file in files):
        raise ValueError(f"the report would replace {out}: name another file with --out")
    result, *others = sorted(map(pyuq.load, files), key=lambda one: one.method == "sensitivity")
    if [one.method for one in others] not in ([], ["sensitivity"]):
        raise ValueError(
            "a report is of one result, with at most one sensitivity run: write a report of each"
        )
    result.report(out, sensitivity=others[0] if others else None, title=title)
    print(out)
