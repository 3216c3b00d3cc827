"""`pyuq average`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import pyuq
from pyuq.arguments import positive, probability
from pyuq.cli.output import Json, figure_path, print_json
from pyuq.cli.tables import Columns, Decimal, Delimiter, Encoding, print_table, reported

if TYPE_CHECKING:
    from pyuq.reading.series import Series
    from pyuq.series.result import TimeAverage


def average(
    files: Annotated[list[Path], Argument(help="A table with a row for each time; one a run.")],
    columns: Columns = None,
    time: Annotated[str | None, Option(help="The column of times. By default it is found.")] = None,
    dt: Annotated[float | None, Option(help="The step between rows, in place of times.")] = None,
    burn_in: Annotated[str, Option(metavar="TIME", help="The time to drop, or auto.")] = "auto",
    confidence: Annotated[float, Option(help="Of the interval.")] = 0.95,
    join: Annotated[bool, Option("--join", help="The files are parts of one run.")] = False,
    out: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg file. By default NAME-average.png, here.")
    ] = None,
    plot: Annotated[bool, Option(help="Whether to draw the figure.")] = True,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Give the burn-in, mean and error bar of a solver's time series."""
    from pyuq.reading.parsing import Format, read_table
    from pyuq.reading.series import read_series

    if dt is not None and time is not None:
        raise ValueError("give --time or --dt, not both")
    if out is not None and not plot:
        raise ValueError("give --out or --no-plot, not both")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("a file is named twice: runs must be independent")
    step = None if dt is None else positive("--dt", dt)
    options = {"confidence": probability("--confidence", confidence), "burn_in": _burn_in(burn_in)}
    if plot:
        out = figure_path(out or Path(f"{files[0].stem}-average.png"), files)
    given = Format(delimiter, decimal, encoding)
    with reported() as notes:
        tables = [read_table(file, given) for file in files]
        groups = [tables] if join else [[table] for table in tables]
        runs = [read_series(parts, columns or [], time, step) for parts in groups]
        averages = _averages(runs, files, options)
        notes += [f"{name}: {text}" for name, own in averages.items() for text in own.warnings]
    if out is not None:
        from pyuq.series.drawing import plot_averages

        plot_averages(averages, runs[0].clock, out)
    if as_json:
        found = {name: own._as_data() for name, own in averages.items()}
        figure = out and str(out)
        print_json({"time": runs[0].clock, "columns": found, "figure": figure, "warnings": notes})
        return
    first, last = (min(run.times[0] for run in runs), max(run.times[-1] for run in runs))
    rows = f"{sum(len(run.times) for run in runs):,} rows"
    rows += f" in {len(runs)} runs" if len(runs) > 1 else ""
    print(f"{rows}, {runs[0].clock} from {first:g} to {last:g}")
    heads = ["", "mean", "standard error", f"{100 * confidence:g}% interval", "burn-in"]
    print_table([[*heads, "effective samples"], *map(_average_row, averages.items())])
    if out is not None:
        print(f"figure: {out}")


def _burn_in(text: str) -> float | str:
    try:
        if text == "auto" or 0 <= float(text) < math.inf:
            return text if text == "auto" else float(text)
    except ValueError:
        pass
    raise ValueError(f"--burn-in takes auto or a time such as 12.5, not {text!r}")


def _averages(
    runs: Sequence["Series"], files: Sequence[Path], options: dict[str, Any]
) -> dict[str, "TimeAverage"]:
    from pyuq.reading.header import folded

    names, times = list(runs[0].signals), [run.times for run in runs]
    for run, file in zip(runs, files, strict=False):
        if list(map(folded, run.signals)) != list(map(folded, names)):
            raise ValueError(f"{file}: its columns are not those of {files[0]}: use --column")
    if len(runs) > 1 and max(own[0] for own in times) >= min(own[-1] for own in times):
        raise ValueError("the files share no span of time: for parts of one run, give --join")
    members = zip(*(run.signals.values() for run in runs), strict=True)
    try:
        return {
            name: pyuq.time_average(list(series), times=times, **options)
            for name, series in zip(names, members, strict=True)
        }
    except ValueError as error:
        raise ValueError(f"{files[0]}: {error}".replace("burn_in", "--burn-in")) from None


def _average_row(item: tuple[str, "TimeAverage"]) -> list[str]:
    name, own = item
    if own.standard_error == 0:
        return [name, own._rounded(own.mean), "0", "constant", f"{own.burn_in:.4g}", ""]
    mean, low, high = map(own._rounded, (own.mean, *own.interval))
    error, effective = f"{own.standard_error:.2g}", f"{own.effective_samples:,.0f}"
    return [name, mean, error, f"{low} to {high}", f"{own.burn_in:.4g}", effective]
