"""Runs one external program, and makes sure that neither it nor its children outlive the call."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pyuq import kernels
from pyuq.launchers import without_launch
from pyuq.machine import count_from
from pyuq.openmp import BINDING_VARIABLES

_POLL_SECONDS = 0.1  # seconds between looks at the clock and the halt flag
_THREAD_VARIABLES = (  # Snakemake sets each to a job's threads.
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "JULIA_NUM_THREADS"),
)
_OPEN_MPI_BINDING = ("OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy")
_TERM_SECONDS = 2  # for a launcher to end its ranks, which are in other process groups
_watchdogs: dict[int, subprocess.Popen] = {}  # by the process that each belongs to
_lock = threading.Lock()
os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
)


def _environment() -> dict[str, str]:
    """That of a job of its own, with its share of the threads that the whole run was given."""
    environment, programs = without_launch(os.environ), kernels.blocks_at_once()
    environment.setdefault("OMP_NUM_THREADS", "1")
    for name in _OPEN_MPI_BINDING:  # Its jobs would each take the machine's first cores.
        environment.setdefault(name, "none")
    for name in _THREAD_VARIABLES:
        if total := count_from(name):
            environment[name] = str(max(total // programs, 1))
    # Bound by OpenMP, the programs of a machine would all take the same first cores.
    return {name: text for name, text in environment.items() if name not in BINDING_VARIABLES}


def _tell_watchdog(number: int) -> None:
    with _lock, suppress(OSError):
        if os.getpid() not in _watchdogs:
            script = Path(__file__).with_name("watchdog.py")
            _watchdogs[os.getpid()] = subprocess.Popen(
                [sys.executable, "-I", "-S", script],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        os.write(_watchdogs[os.getpid()].stdin.fileno(), b"%d\n" % number)  # type: ignore[union-attr]


def run(arguments: Sequence[str], folder: Path, timeout: float | None) -> str | None:
    """What went wrong, or None. The output goes to stdout.txt and stderr.txt in `folder`."""
    with (folder / "stdout.txt").open("wb") as out, (folder / "stderr.txt").open("wb") as err:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=_environment(),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                process_group=0,
            )
        except OSError as error:
            return f"could not be started: {error.strerror}"
    _tell_watchdog(process.pid)
    deadline = time.monotonic() + (timeout or float("inf"))
    # A thread, since `wait` with a time limit polls, and would add to every short run.
    waiter = threading.Thread(target=process.wait, daemon=True)
    waiter.start()
    try:
        while True:
            waiter.join(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0)))
            if not waiter.is_alive():
                break
            if kernels.halted():
                return "was interrupted"
            if time.monotonic() >= deadline:
                return f"was still running after timeout={timeout:g} seconds"
    finally:
        if waiter.is_alive():
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGTERM)
            waiter.join(_TERM_SECONDS)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        waiter.join()
        _tell_watchdog(-process.pid)
    if process.returncode < 0:
        return (
            f"was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        )
    return f"exited with status {process.returncode}" if process.returncode else None
