"""`pyuq average`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pyuq.cli.output import Json, figure_path, print_json
from pyuq.cli.tables import Columns, Decimal, Delimiter, Encoding, print_table, reported
from pyuq.interface.arguments import positive, probability

if TYPE_CHECKING:
    from pyuq.reading.series import Series
    from pyuq.reading.source import Format
    from pyuq.series.result import TimeAverage


def average(
    files: Annotated[
        list[Path], Argument(help="Tables with one row per time. Each file is one independent run.")
    ],
    columns: Columns = None,
    time: Annotated[
        str | None, Option(help="The column of times. By default it is detected.")
    ] = None,
    dt: Annotated[
        float | None, Option(help="The time step between rows, instead of a column of times.")
    ] = None,
    form: Annotated[
        str | None,
        Option(
            "--format",
            help="The file's format: gromacs, lammps, nek5000, plumed, pyfr, starccm, su2, tecplot "
            "or table. If several rows have the same time, inner or probes. By default it is "
            "detected.",
        ),
    ] = None,
    burn_in: Annotated[
        str, Option(metavar="TIME", help="The length of the initial transient to drop, or auto.")
    ] = "auto",
    confidence: Annotated[float, Option(help="The confidence level of the interval.")] = 0.95,
    rmse: Annotated[
        float | None, Option(help="Predict how much longer to run to reach this standard error.")
    ] = None,
    join: Annotated[bool, Option("--join", help="Treat the files as restarts of one run.")] = False,
    out: Annotated[
        Path | None,
        Option(
            help="A .png, .pdf or .svg file for the figure. By default NAME-average.png in the "
            "current folder."
        ),
    ] = None,
    plot: Annotated[bool, Option(help="Whether to draw the figure.")] = True,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Find the burn-in, mean and error bar of a time series."""
    from pyuq.reading.source import Format

    if dt is not None and time is not None:
        raise ValueError("give --time or --dt, not both")
    if out is not None and not plot:
        raise ValueError("give --out or --no-plot, not both")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("a file is named twice: runs must be independent")
    step = None if dt is None else positive("--dt", dt)
    rmse = None if rmse is None else positive("--rmse", rmse)
    confidence, dropped = probability("--confidence", confidence), _burn_in(burn_in)
    if plot:
        out = figure_path(out or Path(f"{_stem(files[0])}-average.png"), files)
    given = Format(delimiter, decimal, encoding)
    with reported() as notes:
        groups = [files] if join else [[file] for file in files]
        read = [_read_run(parts, given, form, columns or [], time, step) for parts in groups]
        runs, (_, form, remark) = [run for run, _, _ in read], read[0]
        averages = _averages(runs, files, dropped, confidence)
        notes += [f"{name}: {text}" for name, own in averages.items() for text in own.warnings]
    if out is not None:
        from pyuq.series.drawing import plot_averages

        plot_averages(averages, runs[0].clock, out)
    if as_json:
        found = {name: own._as_data() for name, own in averages.items()}
        for name, own in averages.items() if rmse else ():
            found[name]["extra_time"] = own.extra_time(rmse or 0)
        report = {"format": form, "time": runs[0].clock, "columns": found}
        print_json(report | {"figure": out and str(out), "warnings": notes})
        return
    first, last = (min(run.times[0] for run in runs), max(run.times[-1] for run in runs))
    rows = f"{sum(len(run.times) for run in runs):,} rows"
    rows += f" in {len(runs)} runs" if len(runs) > 1 else ""
    how = f"format {form}" + f": {remark}" * bool(remark)
    print(f"{rows}, {runs[0].clock} from {first:g} to {last:g} ({how})")
    heads = ["", "mean", "standard error", f"{100 * confidence:g}% interval", "burn-in"]
    table = [[*heads, "effective samples"], *map(_average_row, averages.items())]
    if rmse:
        more = [f"more time for {rmse:g}", *(_extra_time(own, rmse) for own in averages.values())]
        table = [[*row, cell] for row, cell in zip(table, more, strict=True)]
    print_table(table)
    if out is not None:
        print(f"figure: {out}")


def _stem(file: Path) -> str:
    return Path(file.stem).stem if file.suffix in (".gz", ".bz2", ".xz") else file.stem


def _burn_in(text: str) -> float | None:
    try:
        if text == "auto" or 0 <= float(text) < math.inf:
            return None if text == "auto" else float(text)
    except ValueError:
        pass
    raise ValueError(f"--burn-in takes auto or a time such as 12.5, not {text!r}")


def _read_run(
    files: Sequence[Path],
    given: "Format",
    form: str | None,
    columns: Sequence[str],
    time: str | None,
    step: float | None,
) -> tuple["Series", str, str]:
    """With its format, and what was done with the rows."""
    from pyuq.reading.formats import read_history
    from pyuq.reading.series import read_series

    forms, histories = zip(*(read_history(file, given, form, time) for file in files), strict=True)
    return read_series(histories, columns, None, step), forms[0], histories[0].remark


def _averages(
    runs: Sequence["Series"], files: Sequence[Path], burn_in: float | None, confidence: float
) -> dict[str, "TimeAverage"]:
    from pyuq.reading.header import folded
    from pyuq.series.average import average_signals
    from pyuq.series.sampled_signal import FEWEST_VALUES, Signal

    names, times = list(runs[0].signals), [run.times for run in runs]
    for run, file in zip(runs, files, strict=False):
        if list(map(folded, run.signals)) != list(map(folded, names)):
            raise ValueError(f"{file}: its columns are not those of {files[0]}: use --column")
        if len(run.times) < FEWEST_VALUES:
            raise ValueError(f"{file}: it has {len(run.times)} times, and needs {FEWEST_VALUES}")
    if len(runs) > 1 and max(own[0] for own in times) >= min(own[-1] for own in times):
        raise ValueError("the files share no span of time: for parts of one run, give --join")
    labels = list(map(str, files[: len(runs)]))
    members = zip(*(run.signals.values() for run in runs), strict=True)
    try:
        return {
            name: average_signals(list(map(Signal, times, own)), burn_in, confidence, labels)
            for name, own in zip(names, members, strict=True)
        }
    except ValueError as error:
        raise ValueError(f"{files[0]}: {error}".replace("burn_in", "--burn-in")) from None


def _average_row(item: tuple[str, "TimeAverage"]) -> list[str]:
    name, own = item
    if own.standard_error == 0:
        return [
            name,
            own._rounded(own.mean),
            "0",
            "none" if own.warnings else "constant",
            f"{own.burn_in:.4g}",
            "",
        ]
    mean, low, high = map(own._rounded, (own.mean, *own.interval))
    error, effective = f"{own.standard_error:.2g}", f"{own.effective_samples:,.0f}"
    return [name, mean, error, f"{low} to {high}", f"{own.burn_in:.4g}", effective]


def _extra_time(own: "TimeAverage", rmse: float) -> str:
    time = own.extra_time(rmse)
    if math.isinf(time) and own.members > 1:
        return (
            f"{math.ceil(own.members * (min(own.standard_error / rmse, 1e9) ** 2 - 1)):,} more runs"
        )
    return "unknown" if math.isnan(time) else f"{time:.3g}"
