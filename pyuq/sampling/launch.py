"""Starts MPI, and checks the world against the launch."""

import faulthandler
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyuq.interface.arguments import seconds_from
from pyuq.system.launchers import SRUN_ADVICE, launch, may_have_peers
from pyuq.system.machine import default_threads
from pyuq.system.openmp import allowed_cores


@contextmanager
def _start_timeout() -> Iterator[None]:
    """MPI waits for ever for a rank that failed before it could join, so give up in time.

    The wait holds the GIL, and only faulthandler's timer runs without it.
    """
    if may_have_peers():
        faulthandler.dump_traceback_later(seconds_from("PYUQ_MPI_START_SECONDS", 300), exit=True)
    try:
        yield
    finally:
        if may_have_peers():
            faulthandler.cancel_dump_traceback_later()


def start_mpi() -> Any:
    """mpi4py's MPI module."""
    try:
        with _start_timeout():
            from mpi4py import MPI
    except (ImportError, RuntimeError):  # The second is how mpi4py reports a missing library.
        raise ValueError(
            "MPI needs mpi4py and an MPI library. On a cluster, load its MPI module and install "
            "pyuq's extra 'mpi' (pip install mpi4py). Elsewhere the extra 'mpich' brings both "
            "(pip install mpi4py 'mpich<5'). A command runs without MPI if given --no-mpi"
        ) from None
    found = launch()
    if MPI.COMM_WORLD.size == 1 and found and (found.rank or (found.size or 1) > 1):
        raise ValueError(
            f"several processes were launched ({found}), but each is alone in its MPI world and "
            f"would repeat the whole run. mpi4py loads {MPI.get_vendor()[0]}: start it by that "
            f"library's own mpiexec, or by srun. {SRUN_ADVICE}"
        )
    return MPI


def rank_threads(mpi: Any, communicator: Any) -> int:
    """This rank's share of its cores. Every rank must call it."""
    cores = allowed_cores()
    node = communicator.Split_type(mpi.COMM_TYPE_SHARED)
    sharing = sum(bool(cores & others) for others in node.allgather(cores))
    node.Free()
    return default_threads(sharing)
