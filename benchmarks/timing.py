"""Times contenders in turns, so that a drift in the machine's speed hits them alike."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

Rate = Callable[[], float]  # does some work, and returns units of it per second


class Row(NamedTuple):
    what: str
    values: list[float]
    target: str
    met: bool
    detail: str = ""

    def __str__(self) -> str:
        low, middle, high = np.quantile(self.values, [0, 0.5, 1])
        spread = f"({low:.3g} to {high:.3g})" if len(self.values) > 1 else ""
        verdict = "" if self.met else "MISSED"
        return f"{self.what:58}{middle:7.3g} {spread:17}{self.target:8}{verdict:7}{self.detail}"


def rate(work: Callable[[], object], units: float, least_seconds: float = 0.15) -> Rate:
    """`work` does `units` units, and is repeated for at least `least_seconds`."""

    def measure() -> float:
        calls, started = 0, time.perf_counter()
        while not calls or time.perf_counter() - started < least_seconds:
            work()
            calls += 1
        return calls * units / (time.perf_counter() - started)

    return measure


def compare(what: str, ours: Rate, peer: Rate, target: float, turns: int = 7) -> Row:
    """Our rate over the peer's, turn by turn, after one turn to warm up."""
    rates = np.array([(ours(), peer()) for _ in range(turns + 1)])[1:]
    ratios = rates[:, 0] / rates[:, 1]
    detail = "{:.4g} against {:.4g} million/s".format(*np.median(rates, axis=0) / 1e6)
    return Row(what, list(ratios), f">= {target:g}", np.median(ratios) >= target, detail)


def under(what: str, values: list[float], limit: float, detail: str = "") -> Row:
    return Row(what, values, f"< {limit:g}", np.median(values) < limit, detail)


def peak_megabytes(code: str) -> float:
    """Of a new Python process that runs `code`. Linux's getrusage would count this one's too."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", f"{code}\n{report}"])) * 1024 / 1e6


Benchmark = Callable[[], Iterator[Row]]
BENCHMARKS: dict[str, Benchmark] = {}


def benchmark(function: Benchmark) -> Benchmark:
    """Make `python -m benchmarks` run this, under the function's name."""
    BENCHMARKS[function.__name__] = function
    return function
