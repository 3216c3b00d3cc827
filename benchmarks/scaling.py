"""Threads, and memory."""

import subprocess
import sys
from collections.abc import Iterator

import pyuq
from benchmarks.timing import Rate, Row, compare, rate

_MODEL = pyuq.models.StochasticHeat("mode", "nearest")
_COUNTS = [4_000_000, 1_000_000, 200_000, 30_000, 4000, 512]  # as mlmc would choose them
_WORK = sum(n * (_MODEL.work(k) + (_MODEL.work(k - 1) if k else 0)) for k, n in enumerate(_COUNTS))


def threads() -> Iterator[Row]:
    def speed(count: int) -> Rate:
        return rate(lambda: pyuq.mlmc(_MODEL, samples=_COUNTS, seed=1, threads=count), _WORK)

    yield compare("mlmc on two threads / one", speed(2), speed(1), 1.8)


def memory() -> Iterator[Row]:
    def peak(samples: int) -> float:
        code = (
            "import pyuq, re\n"
            f"pyuq.mlmc(pyuq.models.StochasticHeat(), samples=[{samples}] * 2, seed=1, threads=2)\n"
            "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
        )
        return int(subprocess.check_output([sys.executable, "-c", code])) / 1024

    for power in (5, 7, 8):
        megabytes = peak(10**power)
        yield Row(f"peak MB with 10^{power} samples a level", [megabytes], "< 300", megabytes < 300)
