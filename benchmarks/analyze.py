"""`pyuq.analyze` on a large table, against pandas' reading of it."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import pyuq
from benchmarks.own_data import cpu_seconds
from benchmarks.timing import Row, benchmark, peak_megabytes, under

ROWS, OUTPUTS, TURNS = 10**5, 100, 3
INPUTS = ["a", "b", "c", "d"]
TARGETS = ["mean", "std", "quantile:0.05", "quantile:0.95", "exceedance:2"]
_AT_ONCE = 10**4


def write(path: Path, rows: int, levels: int = 1) -> None:
    """Outputs of six digits. With three levels, a tenth of the rows are in each set of pairs."""
    rng = np.random.default_rng(0)
    slopes = rng.normal(0, 0.2, (len(INPUTS), OUTPUTS))
    line = ",".join(["%d", *["%.10g"] * len(INPUTS), *["%.6g"] * OUTPUTS]) + "\n"
    with path.open("w") as file:
        file.write(",".join(["level", *INPUTS, *(f"y{k}" for k in range(OUTPUTS))]) + "\n")
        for _ in range(rows // _AT_ONCE):
            x, level = rng.normal(size=(_AT_ONCE, len(INPUTS))), np.zeros((_AT_ONCE, 1))
            for k in range(1, levels):
                fine, coarse = np.arange(_AT_ONCE // 10).reshape(2, -1) + k * _AT_ONCE // 10
                x[coarse], level[coarse], level[fine] = x[fine], k - 1, k
            table = np.hstack([level, x, np.exp(x @ slopes) * (1 + 0.1 / 2**level)])
            file.write(line * _AT_ONCE % tuple(table.ravel().tolist()))


def _analyze(path: Path, target: list[str]) -> None:
    pyuq.analyze(path, inputs=INPUTS, target=target)


@benchmark
def analyze_speed() -> Iterator[Row]:
    """10⁵ solves of 100 outputs in a CSV file, in CPU time. Ours includes the reading."""
    import pandas as pd

    cases = {"means": (1, ["mean"]), "5 targets": (1, TARGETS), "5 targets, 3 levels": (3, TARGETS)}
    with tempfile.TemporaryDirectory() as folder:
        for name, (levels, target) in cases.items():
            write(path := Path(folder) / "solves.csv", ROWS, levels)
            contenders = partial(_analyze, path, target), partial(pd.read_csv, path)
            seconds = np.array([list(map(cpu_seconds, contenders)) for _ in range(TURNS + 1)])[1:]
            detail = "{:.2f} s against {:.2f} s at best".format(*seconds.min(axis=0))
            ratios = list(seconds[:, 0] / seconds[:, 1])
            yield under(f"analyze over pandas' read_csv: {name}", ratios, 10, detail)


@benchmark
def analyze_growth() -> Iterator[Row]:
    """From 10⁵ solves to 10⁶, on three levels with five targets. Linear growth gives 10."""
    seconds, peaks = [], []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (ROWS, 10 * ROWS):
            write(path := Path(folder) / "solves.csv", rows, 3)
            clock = path.with_suffix(".txt")
            code = (
                "import pathlib, time, warnings, pandas, scipy.stats, pyuq\n"
                "warnings.simplefilter('ignore')\n"
                "analyze, started = pyuq.analyze, time.process_time()\n"
                f"analyze({str(path)!r}, inputs={INPUTS}, target={TARGETS})\n"
                f"pathlib.Path({str(clock)!r}).write_text(str(time.process_time() - started))"
            )
            peaks.append(peak_megabytes(code))
            seconds.append(float(clock.read_text()))
    for what, (small, large), unit in (("time", seconds, "s"), ("memory", peaks, "MB")):
        detail = f"{large:.4g} {unit} against {small:.4g} {unit}"
        yield under(f"analyze's {what} for ten times the solves", [large / small], 11, detail)
