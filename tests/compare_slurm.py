"""The checks of scripts/test-slurm. Arguments: the two working folders, and Slurm's job log."""

import re
import sys
from pathlib import Path

from toys import same_bits

import pyuq


def compare(local, cluster, log):
    saved = sorted(path.relative_to(local) for path in local.glob("results/**/*.nc"))
    assert len(saved) == 6, saved
    for path in saved:
        assert same_bits(pyuq.load(local / path), pyuq.load(cluster / path)), path
    jobs = re.findall(r"JobState=(\w+).* ProcCnt=(\d+)", log.read_text())
    steps = len(list(cluster.glob("results/logs/**/*.log")))
    spread = [path for path in cluster.glob("results/logs/**/*.log") if "2 MPI" in path.read_text()]
    assert {state for state, _ in jobs} == {"COMPLETED"}, jobs
    assert spread, "no job ran on two ranks"
    assert len(jobs) < steps, "no jobs were grouped"
    print(f"Slurm ran {steps} steps in {len(jobs)} jobs, {len(spread)} of them on two MPI ranks.")
    print(f"All {len(saved)} results have the bits of the local run.")


if __name__ == "__main__":
    compare(*map(Path, sys.argv[1:]))
