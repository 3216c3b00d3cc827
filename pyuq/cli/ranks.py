"""Lets a command use MPI when it was launched on several ranks."""

from collections.abc import Callable
from concurrent.futures import Executor

import pyuq
from pyuq.system.launchers import may_have_peers


def on_first_rank(
    command: Callable[[Executor | None], None], mpi: bool | None, threads: int | None = None
) -> None:
    """Only rank 0 runs `command`, so only it reads, writes, prints and fails."""
    if not (may_have_peers() if mpi is None else mpi):
        command(None)
        return
    with pyuq.mpi_executor(threads=threads) as executor:
        if executor:
            command(executor)
