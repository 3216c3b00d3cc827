"""Runs one external program, and makes sure that neither it nor its children outlive the call."""

import os
import signal
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pyuq import kernels
from pyuq.models.own import steps
from pyuq.system import watchdog
from pyuq.system.launchers import without_launch
from pyuq.system.machine import count_from
from pyuq.system.openmp import BINDING_VARIABLES

PRINTED, ERRORS = "stdout.txt", "stderr.txt"
_POLL_SECONDS = 0.1  # between checks of the clock and the halt flag
_RECHECK_SECONDS = 1  # the least time between two questions to Slurm about one step
_THREAD_VARIABLES = (  # Snakemake sets each to a job's threads.
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "JULIA_NUM_THREADS"),
)
_OPEN_MPI_BINDING = ("OMPI_MCA_hwloc_base_binding_policy", "PRTE_MCA_hwloc_default_binding_policy")
_TERM_SECONDS = 2  # for a launcher to end its ranks, which are in other process groups


def _environment() -> dict[str, str]:
    """The program's environment: no trace of an MPI launch, and its share of the run's threads."""
    environment, programs = without_launch(os.environ), kernels.blocks_at_once()
    environment.setdefault("OMP_NUM_THREADS", "1")
    for name in _OPEN_MPI_BINDING:  # Open MPI would bind every job to the same first cores.
        environment.setdefault(name, "none")
    for name in _THREAD_VARIABLES:
        if total := count_from(name):
            environment[name] = str(max(total // programs, 1))
    # Bound by OpenMP, the programs of a machine would all take the same first cores.
    return {name: text for name, text in environment.items() if name not in BINDING_VARIABLES}


def run(
    arguments: Sequence[str], folder: Path, timeout: float | None, *, launched: bool = False
) -> str | None:
    """What went wrong, or None. The output is added to stdout.txt and stderr.txt in `folder`.

    A program that is `launched` as an MPI job may be a Slurm step. Its wait for resources does not
    count against `timeout`.
    """
    environment = steps.sharing_memory(_environment()) if launched else _environment()
    with (folder / PRINTED).open("ab") as out, (folder / ERRORS).open("ab") as err:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                process_group=0,
            )
        except OSError as error:
            return f"could not be started: {error.strerror}"
    watchdog.watch(-process.pid)
    limit = timeout or float("inf")
    deadline = time.monotonic() + limit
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
                running = steps.seconds_running(process.pid) if launched else None
                if running is not None and running < limit:
                    deadline = time.monotonic() + max(limit - running, _RECHECK_SECONDS)
                elif waiter.is_alive():
                    return f"was still running after timeout={timeout:g} seconds"
    finally:
        if waiter.is_alive():
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGTERM)
            waiter.join(_TERM_SECONDS)
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        waiter.join()
    if process.returncode < 0:
        return (
            f"was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        )
    return f"exited with status {process.returncode}" if process.returncode else None
