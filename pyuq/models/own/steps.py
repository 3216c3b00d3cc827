"""A sample that `srun` starts is a step of the Slurm job, and may have to wait for resources."""

import os
import re
import socket
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress

_QUERY_SECONDS = 10
_STEP = re.compile(r"StartTime=(\S+).* State=(\w+).* SrunHost:Pid=([^\s:.]+)\S*:(\d+)")


def sharing_memory(environment: Mapping[str, str]) -> dict[str, str]:
    """The environment in which steps run side by side in a job that was given `--mem`.

    Each step would reserve all of the job's memory. A size of zero lets it use that memory without
    reserving it. A `--mem` or `--mem-per-cpu` among srun's arguments still takes precedence.
    """
    shared = {"SLURM_MEM_PER_NODE": "0"} if "SLURM_MEM_PER_NODE" in environment else {}
    return {**environment, **shared}


def seconds_running(group: int) -> float | None:
    """How long the step of an `srun` in this process group has run: zero if it is still queued.

    None if there is no such step, or Slurm does not answer.
    """
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    try:
        listing = subprocess.run(
            ["scontrol", "--oneliner", "show", "step", job],
            env=os.environ | {"SLURM_TIME_FORMAT": "%s"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_QUERY_SECONDS,
            check=True,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    for start, state, host, pid in _STEP.findall(listing):
        with suppress(OSError, ValueError):
            if host == socket.gethostname().partition(".")[0] and os.getpgid(int(pid)) == group:
                # Slurm rounds the start down to a whole second.
                return 0.0 if state == "PENDING" else max(time.time() - int(start) - 1, 0.0)
    return None
