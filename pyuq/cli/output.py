"""What the commands print and write, and their exit codes."""

import json
import math
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

import pyuq
from pyuq.system.files import check_writable

if TYPE_CHECKING:
    from pyuq.results.result import Result

FAILED, BAD_INPUT, NOT_CONVERGED, PENDING = 1, 2, 3, 4

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]

_FIGURES = (".png", ".pdf", ".svg")
_NOT_RESULTS = (*_FIGURES, ".csv", ".json", ".txt", ".vtu")


def figure_path(out: Path, inputs: Sequence[Path]) -> Path:
    if out.suffix.lower() not in _FIGURES:
        raise ValueError(f"--out must end in .png, .pdf or .svg, not {str(out)!r}")
    if check_writable("--out", out) in (file.resolve() for file in inputs):
        raise ValueError(f"the figure would replace {out}: name another file with --out")
    return out


def check_result_path(out: Path) -> None:
    """A slip of the shell's completion must not cost a user the solver's source."""
    if out.suffix.lower() in _NOT_RESULTS:
        raise ValueError(
            f"--out is a NetCDF file, so name it {out.with_suffix('.nc')}. `pyuq plot` draws that, "
            "and --json prints JSON"
        )
    if (target := check_writable("--out", out)).exists():
        with target.open("rb") as file:
            if file.read(4) not in (b"", b"\x89HDF"):
                raise ValueError(
                    f"--out would replace {out}, which is not a pyuq result: name another file"
                )


def reserve_stdout() -> TextIO:
    """Standard output, for JSON alone. Whatever else is printed from now on goes to standard error.

    That is not undone, since a compiled solver may hold its output until the process ends.
    """
    sys.stdout.flush()
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved


def print_json(data: Any) -> None:
    """JSON has no NaN, so what is unknown is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(data), indent=2))


def print_result(result: "Result", as_json: bool, rmse: float | None = None, **more: Any) -> None:
    """With `rmse`, a screening comes with the advice for it. JSON gets the entries `more`."""
    advice = None if rmse is None else pyuq.advise(result, rmse=rmse)  # type: ignore[arg-type]
    if as_json:
        print_json(result._as_data() | more | ({"advice": advice._as_data()} if advice else {}))
    else:
        print(result._summary(), *([advice] if advice else []), sep="\n\n")
    sys.stdout.flush()
    print_warnings(result.warnings)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def reporter(as_json: bool, advice: float | None = None) -> Callable[[Any], None]:
    """What prints the result. Every rank makes one, since a launcher joins their output."""
    stdout = reserve_stdout() if as_json else sys.stdout

    def report(result: Any) -> None:
        with redirect_stdout(stdout):
            print_result(result, as_json, advice)

    return report


def finish(result: "Result", out: Path | None, report: Callable[[Any], None]) -> None:
    """Save the result, report it even if saving fails, and exit with a status if it fell short."""
    try:
        if out is not None:
            result.save(out)
    finally:
        report(result)
    if not getattr(result, "converged", True):
        raise typer.Exit(NOT_CONVERGED)
