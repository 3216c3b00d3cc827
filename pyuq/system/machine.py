"""The cores and the memory that this process may use."""

import math
import os
import re
import resource
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path, PurePosixPath

from pyuq.system.openmp import allowed_cores

_PROCESS = Path("/proc/self")
_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", re.MULTILINE)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, of version 1 or 2, and of those above them."""
    try:
        groups, mounts = ((_PROCESS / name).read_text() for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in groups.splitlines()):
        for root, point, kind, options in _MOUNT.findall(mounts):
            both = {*controllers.split(",")} & {*options.split(",")}
            if controller in both or (kind == "cgroup2" and not controllers):
                # A container has its own group mounted, under the name that the host gives it.
                parts = PurePosixPath(os.path.relpath(group, root)).parts
                parts = () if ".." in parts else parts
                yield from (Path(point, *parts[:depth]) for depth in range(len(parts) + 1))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Empty if there is no limit, which the files give as "max" or -1."""
    with suppress(OSError, ValueError):
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


@cache
def cpu_quota() -> float:
    """The cores' worth of time that the control groups allow, as in a container."""
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        if limit := (
            _numbers(folder, "cpu.max") or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        ):
            quotas.append(limit[0] / limit[1])
    return min(quotas)


def usable_cores() -> int:
    return math.ceil(min(len(allowed_cores()), cpu_quota()))


def spans(numbers: Iterable[int], between: str) -> list[str]:
    """Each run of consecutive numbers as text, with `between` between its first and its last."""
    groups = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in group] for _, group in groups)
    return [f"{run[0]}{between}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


def ranges(cores: Iterable[int]) -> str:
    """As taskset writes them: 0-3,8."""
    return ",".join(spans(cores, "-"))


def count_from(variable: str) -> int | None:
    """An environment variable's value, or its first, if that is a positive whole number."""
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) or None if text.isdecimal() else None


def default_threads(processes: int = 1) -> int:
    """OMP_NUM_THREADS, else the Slurm allocation, else a share of the usable cores.

    `processes` is the number of processes that run on those cores.
    """
    given = count_from("OMP_NUM_THREADS") or count_from("SLURM_CPUS_PER_TASK")
    return given or max(1, usable_cores() // processes)


@cache
def usable_memory() -> float:
    """Bytes: the least of the machine's memory, the control groups' limits and `ulimit -v`."""
    limits = [math.inf]
    with suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(addresses)
    for folder in _control_groups("memory"):
        limits += _numbers(folder, "memory.max") or _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


class TooLarge(ValueError):
    """Something does not fit in the memory that this process may use."""


def too_large(subject: str, needed: float, usable: float, remedy: str) -> TooLarge:
    """The refusal of `subject`. An infinite number of bytes `needed` stands for an unknown one."""
    amount = f"{needed / 2**30:.3g}" if needed < math.inf else f"more than {usable / 2**30:.3g}"
    return TooLarge(
        f"{subject} needs {amount} GiB of memory, and there are {usable / 2**30:.3g} GiB: "
        f"use {remedy}"
    )


@contextmanager
def within_memory(subject: str, remedy: str, needed: float = 0.0) -> Iterator[None]:
    """Raise `TooLarge` at once if `needed` bytes do not fit, or later if an allocation fails."""
    if needed > usable_memory():
        raise too_large(subject, needed, usable_memory(), remedy)
    try:
        yield
    except MemoryError as error:
        raise too_large(subject, math.inf, usable_memory(), remedy) from error
