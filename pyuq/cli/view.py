"""`pyuq show`, `pyuq plot` and `pyuq samples`."""

import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import pyuq
from pyuq.cli.output import Json, figure_path, print_json, print_result
from pyuq.system.files import check_writable, is_in_use, write_whole

Saved = Annotated[Path, typer.Argument(help="A saved result, screening or checkpoint.")]


def show(
    file: Annotated[Path, typer.Argument(help="A saved result, a checkpoint or a store.")],
    rmse: Annotated[
        float | None,
        typer.Option(help="For a screening: recommend a method for reaching this RMSE."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print a saved result, or the progress of a run."""
    from pyuq.storing.opening import store_file
    from pyuq.storing.watching import is_store

    file = store_file(file) if store_file(file).is_file() else file
    if not (file.exists() and file.stat().st_size) and is_in_use(file):
        progress, text = _progress(file, None)
        print_json({"progress": progress}) if as_json else print(text)
    elif is_store(file):
        if rmse is not None:
            raise ValueError(f"--rmse is for a screening, and {str(file)!r} is a store")
        _show_store(file, as_json)
    elif (result := pyuq.load(file))._status:
        progress, text = _progress(file, result._status)
        if not as_json:
            print(text, end="\n\n")
        print_result(result, as_json, rmse, progress=progress)
    else:
        print_result(result, as_json, rmse)


def _progress(file: Path, saved: Mapping[str, Any] | None) -> tuple[dict[str, Any], str]:
    """For JSON, and as text."""
    from pyuq.running.status import Status, duration

    is_running = is_in_use(file)
    data = {"running": is_running, **(saved or {})}
    if not saved:
        return data, "A run is using this file, and has no figures in it yet." * is_running
    status = Status(**saved)
    age = duration(max(time.time() - status.time, 0))
    if status.ending:
        return data, str(status)
    if is_running:
        return data, f"{status}\nThe run is going on. It saved this {age} ago."
    left = f" with {status.time_left}" if status.seconds_left > 0 else ""
    status = replace(status, ending=f"stopped{left}")
    return data, f"{status}\nThe run saved this {age} ago, and has stopped. Run it again to resume."


def _show_store(file: Path, as_json: bool) -> None:
    from pyuq.storing.watching import stock_of

    saved, solves = stock_of(file)
    progress, text = _progress(file, saved)
    if as_json:
        rows = [{"level": level, **counts} for level, counts in solves.items()]
        print_json({"progress": progress, "solves": rows})
        return
    lines = [text, ""] * bool(text) + [f"  {'level':>5}{'solved':>12}{'failed':>12}{'pending':>12}"]
    for level, counts in solves.items():
        cells = (f"{counts.get(kind, 0):12,}" for kind in ("ok", "failed", "pending"))
        lines.append(f"  {level:5}{''.join(cells)}")
    hint = "`pyuq analyze` gives the statistics of these solves, unless `probability` chose them."
    print(*lines, "", hint, sep="\n")


def plot(
    file: Saved,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A .png, .svg or .pdf file, or .vtu for a mesh. A PDF is sized for a paper. By "
            "default FILE as .png."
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
        int | None,
        typer.Option(
            help="The level to export. By default every level, or for a field the finest."
        ),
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
