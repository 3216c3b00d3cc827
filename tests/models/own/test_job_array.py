"""The example job array, run here as Slurm would start its tasks."""

import os
import subprocess

import pytest
from checkout import ROOT


@pytest.mark.parametrize("tasks", [[1, 2, 3, 4], [0, 2, 4], [7]], ids=str)
def test_every_row_is_solved_once_with_any_array_and_a_solver_that_reads_its_input(tasks, tmp_path):
    for folder in ("cooling/results", "bin"):
        (tmp_path / folder).mkdir(parents=True)
    rows = "".join(f"{number},0,{number}.5\n" for number in range(9))
    (tmp_path / "cooling/pending.csv").write_text(f"id,level,k\n{rows}")
    solver = tmp_path / "bin/awk"  # Like mpiexec, it reads all of its standard input.
    solver.write_text('#!/bin/sh\ncat >/dev/null; echo "$4" | tee -a solved\n')
    solver.chmod(0o755)
    environment = os.environ | {
        "PATH": f"{solver.parent}:{os.environ['PATH']}",
        "SLURM_ARRAY_JOB_ID": "12",
        "SLURM_ARRAY_TASK_COUNT": str(len(tasks)),
    }
    started = [
        subprocess.Popen(
            ["bash", ROOT / "examples/offline.sbatch"],
            cwd=tmp_path,
            env=environment | {"SLURM_ARRAY_TASK_ID": str(task)},
        )
        for task in tasks
    ]
    assert [task.wait(timeout=60) for task in started] == [0] * len(tasks)
    assert sorted((tmp_path / "solved").read_text().split()) == [f"{n}.5" for n in range(9)]
    for number in range(9):
        text = (tmp_path / f"cooling/results/{number}.csv").read_text()
        assert text == f"id,value\n{number},{number}.5\n"
