"""Threads, MPI ranks, the driver's own cost, and memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import pyuq
from benchmarks.timing import Rate, Row, benchmark, compare, peak_megabytes, rate, under
from pyuq.random.draws import Draws

_ON_LOOPBACK = Path(__file__).parents[1] / "scripts" / "on-loopback"
_MODEL = pyuq.models.StochasticHeat("mode", "nearest")
_COUNTS = [4_000_000, 1_000_000, 200_000, 30_000, 4000, 512]  # as mlmc would choose them
_WORK = sum(n * (_MODEL.work(k) + (_MODEL.work(k - 1) if k else 0)) for k, n in enumerate(_COUNTS))


def _run(threads: int) -> None:
    pyuq.mlmc(_MODEL, samples=_COUNTS, seed=1, threads=threads)


@benchmark
def threads() -> Iterator[Row]:
    """Two virtual cores may be one real one, so two separate runs show what there is to have."""
    one, two = (rate(partial(_run, count), _WORK) for count in (1, 2))
    yield compare("mlmc on two threads / one", two, one, 1.8)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        apart = rate(lambda: list(pool.map(_run, [1, 1])), 2 * _WORK)
        yield compare("mlmc on two threads / two separate processes", two, apart, 0.9)


def _on_ranks(count: int, code: str) -> bytes:
    launcher = Path(sys.executable).with_name("mpiexec")
    if not launcher.exists():
        raise ImportError("mpich is not installed")
    command = [_ON_LOOPBACK, launcher, "-n", str(count), sys.executable, "-c", code]
    return subprocess.check_output(command)


@benchmark
def ranks() -> Iterator[Row]:
    code = (
        "import time, pyuq\n"
        "with pyuq.mpi_executor(threads=1) as executor:\n"
        "    if executor:\n"
        f"        model = pyuq.models.{_MODEL!r}\n"
        "        pyuq.mlmc(model, samples=[99] * 4, executor=executor)\n"  # for the imports
        "        started = time.perf_counter()\n"
        f"        pyuq.mlmc(model, samples={_COUNTS}, seed=1, executor=executor)\n"
        "        print(time.perf_counter() - started)\n"
    )

    def speed(count: int) -> Rate:
        return lambda: _WORK / float(_on_ranks(count, code))

    yield compare("mlmc on two MPI ranks / one", speed(2), speed(1), 1.8)


@benchmark
def dispatch() -> Iterator[Row]:
    """Rank 0's processor time for each block: its main thread's, and its dispatcher's.

    Each sample is a block here, since blocks start to grow only after 512.
    """
    code = (
        "import threading, time, warnings, pyuq\n"
        "warnings.simplefilter('ignore', pyuq.StatisticsWarning)\n"
        "with pyuq.mpi_executor(threads=1) as executor:\n"
        "    if executor:\n"
        "        own = [t for t in threading.enumerate() if t.name in ('MainThread', 'pyuq-mpi')]\n"
        "        clocks = [time.pthread_getcpuclockid(thread.ident) for thread in own]\n"
        "        model = pyuq.PairModel(lambda k, n, rng: tuple(rng.random((2, n))), max_batch=1)\n"
        "        for _ in range(6):\n"
        "            before = sum(map(time.clock_gettime, clocks))\n"
        "            pyuq.mlmc(model, samples=[500] * 4, executor=executor)\n"
        "            print((sum(map(time.clock_gettime, clocks)) - before) / 2000 * 1e6)\n"
    )
    found = list(map(float, _on_ranks(2, code).split()))[1:]
    yield Row("rank 0's microseconds for a block", found, "", True)


@benchmark
def driver() -> Iterator[Row]:
    """Everything but the solves: moments, merging, planning and a checkpoint."""
    inside = []

    class Timed(pyuq.models.StochasticHeat):
        def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
            started = time.perf_counter()
            outputs = super().solve(levels, draws)
            inside.append(time.perf_counter() - started)
            return outputs

    shares = []
    for seed in range(3):
        inside.clear()
        with tempfile.TemporaryDirectory() as folder:
            options = {"seed": seed, "threads": 1, "checkpoint": Path(folder, "run.nc")}
            started = time.perf_counter()
            pyuq.mlmc(Timed("mode", "nearest"), rmse=1e-4, **options)
            seconds = time.perf_counter() - started
        shares.append(100 * (1 - sum(inside) / seconds))
    yield under("per cent of a run outside the solver", shares, 5, f"{seconds:.0f} s runs")


@benchmark
def memory() -> Iterator[Row]:
    for power in (5, 7, 8):
        code = (
            "import pyuq, warnings\n"
            "warnings.simplefilter('ignore', pyuq.StatisticsWarning)\n"
            f"pyuq.mlmc(pyuq.models.StochasticHeat(), samples=[10**{power}] * 2, seed=1, threads=2)"
        )
        yield under(f"peak MB with 10^{power} samples a level", [peak_megabytes(code)], 300)
