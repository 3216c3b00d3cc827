"""`pyuq average` on long files, against pandas' reading of them."""

import contextlib
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, benchmark, peak_megabytes, under

TURNS = 7
_AT_ONCE = 10**6


def write(path: Path, rows: int, signals: int, form: str, delimiter: str = ",") -> None:
    """A time, and signals whose memory is short."""
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    line = delimiter.join(["%.3f", *[form] * signals]) + "\n"
    with path.open("w") as file:
        file.write(delimiter.join(["time", *"abcdefgh"[:signals]]) + "\n")
        for start in range(0, rows, _AT_ONCE):
            noise = lfilter([0.1], [1, -0.9], rng.normal(size=(signals, _AT_ONCE)))
            table = np.column_stack([1e-3 * np.arange(start, start + _AT_ONCE), *(3 + noise)])
            file.write(line * _AT_ONCE % tuple(table.ravel().tolist()))


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        work()
    return time.process_time() - started


@benchmark
def average_speed() -> Iterator[Row]:
    """The whole command but its figure and its imports, in CPU time, on 10⁶ rows of 3 columns."""
    import pandas as pd

    from pyuq.cli.average import average

    cases = {
        "CSV, 6 digits": ("%.6g", ","),
        "CSV, 17 digits": ("%.17g", ","),
        "spaces": ("%.8e", " "),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (form, delimiter) in cases.items():
            write(path := Path(folder) / "long.txt", 10**6, 2, form, delimiter)
            contenders = (
                lambda path=path: average([path], plot=False),
                lambda path=path, delimiter=delimiter: pd.read_csv(path, sep=delimiter),
            )
            seconds = np.array([list(map(cpu_seconds, contenders)) for _ in range(TURNS + 1)])[1:]
            detail = "{:.2f} s against {:.2f} s at best".format(*seconds.min(axis=0))
            ratios = list(seconds[:, 0] / seconds[:, 1])
            yield under(f"average over pandas' read_csv: {name}", ratios, 3, detail)


@benchmark
def average_memory() -> Iterator[Row]:
    """The peak of the whole process, with its figure, on 2 × 10⁷ rows."""
    with tempfile.TemporaryDirectory() as folder:
        for signals in (1, 2):
            write(path := Path(folder) / "long.csv", 2 * 10**7, signals, "%.6g")
            size = path.stat().st_size / 1e6
            peak = peak_megabytes(
                "import contextlib, io, pathlib\n"
                "from pyuq.cli.average import average\n"
                f"path = pathlib.Path({str(path)!r})\n"
                "with contextlib.redirect_stdout(io.StringIO()):\n"
                "    average([path], out=path.with_suffix('.png'))"
            )
            what = f"average's memory over the file's size: {signals + 1} columns"
            yield under(what, [peak / size], 4, f"{peak:.0f} MB for {size:.0f} MB")
