"""What each job asks of a machine or a cluster, from its predicted work."""

import math
import re
import shlex
import sys
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from pyuq.workflow.declarations import Positive, Strict, Whole

AtLeastOne = Annotated[Whole, Field(ge=1)]

_SMALL_SECONDS = 60  # A job under this is grouped with others, since each costs a cluster time.
_BASE_MB = 500  # Python, Snakemake and the libraries


class Cluster(Strict):
    """The `cluster` key of the configuration. The defaults suit one machine."""

    mpi: str = ""  # the launcher, which is given "-n TASKS". Without one, no job uses MPI.
    threads: AtLeastOne = 64  # the most in one task; Snakemake lowers it to --cores
    tasks: AtLeastOne = 1  # the most in one job
    target_minutes: Positive = 1.0  # A job gets the cores to end in about this time.
    max_minutes: AtLeastOne = 1440
    speed: Positive = 2e8  # cell updates a second on one core, on the low side


@dataclass(frozen=True)
class Workload:
    """A job's predicted work, the bytes that each of its threads needs, and how it can spread."""

    work: float = 0.0
    memory: float = 0.0
    distributed: bool = False  # over MPI ranks
    timed: bool = False  # whether it measures time, and so takes a whole task's threads
    most_cores: float = math.inf  # that it can keep busy
    speed: float | None = None  # work a second on one core, in place of the cluster's figure
    unknown: bool = False  # whether nothing tells how long it will take


@dataclass(frozen=True)
class ResourceRequest:
    load: Workload
    cluster: Cluster

    @property
    def seconds(self) -> float:
        """On one core."""
        return self.load.work / (self.load.speed or self.cluster.speed)

    @property
    def _cores(self) -> int:
        if self.load.unknown:
            return int(min(self.cluster.threads, self.load.most_cores))
        wanted = math.ceil(self.seconds / (60 * self.cluster.target_minutes))
        return int(max(1, min(wanted, self.load.most_cores)))

    @property
    def threads(self) -> int:
        return self.cluster.threads if self.load.timed else min(self._cores, self.cluster.threads)

    @property
    def tasks(self) -> int:
        if not (self.cluster.mpi and self.load.distributed):
            return 1
        return min(math.ceil(self._cores / self.threads), self.cluster.tasks)

    @property
    def is_small(self) -> bool:
        short = self.seconds < _SMALL_SECONDS and not self.load.unknown
        return short and self.threads * self.tasks == 1

    def command(self, threads: int) -> str:
        """The start of the shell command that does the job, with `threads` threads in each task."""
        step = f"{shlex.quote(sys.executable)} -m pyuq step"
        if self.tasks == 1:
            return step
        launcher = self.cluster.mpi.replace("{threads}", str(threads))
        # A step does not inherit this from its job, and each task would be bound to one core.
        if re.search(r"\bsrun\b(?!.* (-c|--cpus-per-task))", launcher):
            launcher += f" --cpus-per-task={threads}"
        return f"{launcher} -n {self.tasks} {step} --tasks={self.tasks}"

    def minutes(self, attempt: int) -> int:
        """Three times the prediction, and twice as much again at each new attempt."""
        if self.load.unknown:
            return self.cluster.max_minutes
        cores = 1 if self.load.timed else self.threads * self.tasks
        predicted = self.seconds / 60 / cores
        return min(math.ceil(2 + 3 * predicted) * 2 ** (attempt - 1), self.cluster.max_minutes)

    def megabytes(self, threads: int, attempt: int) -> int:
        """For one task."""
        return attempt * math.ceil(_BASE_MB + threads * self.load.memory / 2**20)
