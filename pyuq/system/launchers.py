"""What an MPI launcher leaves in the environment of the processes that it starts."""

import os
import re
from collections.abc import Mapping
from typing import NamedTuple

# Each launcher's variables for the rank and the size. One launcher may start through a later one.
_LAUNCHERS = (
    ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI", "PMI_RANK", "PMI_SIZE"),
    ("PMI on a port", "PMI_ID", ""),
    ("MVAPICH", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("Cray PALS", "PALS_RANKID", ""),
    ("Cray ALPS", "ALPS_APP_PE", ""),
    ("Flux", "FLUX_TASK_RANK", "FLUX_JOB_SIZE"),
    ("Slurm", "", "SLURM_STEP_NUM_TASKS"),  # A batch script has a SLURM_PROCID too.
    ("PMIx", "PMIX_RANK", ""),
)
# What ties a process to its launch. Users' settings of MPI, and the Slurm allocation, are not here.
_OF_A_LAUNCH = re.compile(
    r"(PMIX?_(?!MCA_)|HYDI_|PALS_|ALPS_APP_|MPIRUN_|MV2_COMM_WORLD_|FLUX_(TASK|PMI)_|PRTE_LAUNCHED"
    r"|MPI_LOCAL|MPIR_CVAR_CH3_INTERFACE_HOSTNAME|OMPI_(?!MCA_|ALLOW_RUN_AS_ROOT|CC|CXX|FC)"
    r"|OMPI_MCA_(ess|orte_|pmix|initial_wdir|num_procs|cpu_type|shmem_RUNTIME|mpi_oversubscribe)"
    r"|SLURM_(STEP|PMI|PROCID|LOCALID|GTIDS|TASK_PID|CPU_BIND|SRUN_COMM))"
)
SRUN_ADVICE = (
    "Under Slurm, use 'srun --mpi=pmix' with Open MPI, whose version 5 cannot use pmi2, and "
    "'srun --mpi=pmi2' with MPICH. 'srun --mpi=list' shows what your cluster has"
)


class Launch(NamedTuple):
    launcher: str
    rank: int | None
    size: int | None  # Some launchers tell it to the MPI library alone.

    def __str__(self) -> str:
        rank = "" if self.rank is None else f", rank {self.rank}"
        return f"{self.launcher}{rank}" + (f", size {self.size}" if self.size else "")


def launch() -> Launch | None:
    """How this process was started, if by a launcher."""
    for launcher, *names in _LAUNCHERS:
        texts = (os.environ.get(name, "") for name in names)
        rank, size = (int(text) if text.isdecimal() else None for text in texts)
        if (rank, size) != (None, None):
            return Launch(launcher, rank, size)
    return None


def may_have_peers() -> bool:
    return (found := launch()) is not None and found.size != 1


def without_launch(environment: Mapping[str, str]) -> dict[str, str]:
    """For a child process, which would otherwise take itself for this rank of this job."""
    launched = launch() is not None
    return {k: v for k, v in environment.items() if not (launched and _OF_A_LAUNCH.match(k))}
