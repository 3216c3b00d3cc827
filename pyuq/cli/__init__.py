"""The `pyuq` command."""

import io
import sys
import warnings
from typing import Annotated

import typer

import pyuq
from pyuq.cli import allocate, analyze, average, check, describe, report, sample, view, workflow
from pyuq.cli.output import BAD_INPUT, FAILED, PENDING
from pyuq.interface.errors import Pending, SampleError

app = typer.Typer(
    help="Statistics of time-dependent PDEs and SDEs with random inputs, to a stated accuracy.",
    epilog="Exit status: 0 on success, 2 for invalid input, 3 if a tolerance was not met, 4 "
    "if an offline model is waiting for results, and 1 for any other error.",
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_PASS_ON = {"allow_extra_args": True, "ignore_unknown_options": True}

app.command()(describe.models)
app.command()(check.check)
app.command()(sample.screen)
app.command()(sample.run)
app.command()(sample.sensitivity)
app.command()(sample.probability)
app.command()(analyze.analyze)
app.command()(report.report)
app.command()(view.show)
app.command()(view.plot)
app.command()(view.samples)
app.command()(allocate.allocate)
app.command()(average.average)
app.command(context_settings=_PASS_ON)(workflow.reproduce)
app.command()(describe.info)
app.command(hidden=True)(workflow.step)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pyuq {pyuq.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # An ASCII terminal has no ±.
        sys.stdout.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_: f"warning: {message}\n"
    try:
        app(prog_name="pyuq")
    except Pending as waiting:
        print(f"pending: {waiting}", file=sys.stderr)
        sys.exit(PENDING)
    except (ValueError, OSError, SampleError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename is not None:
            cause = f"{error.filename}: {error.strerror}"
        print(f"error: {cause}", file=sys.stderr)
        bad_input = isinstance(error, ValueError | FileNotFoundError | IsADirectoryError)
        sys.exit(BAD_INPUT if bad_input else FAILED)
