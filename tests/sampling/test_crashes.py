"""A worker that dies is reported with its samples, and no process outlives a killed run."""

import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import get_context

import pytest
from launching import has_ended, wait_for
from scipy import stats

import pyuq


def test_a_crashed_worker_is_reported_with_the_samples_in_flight():
    def model(solver):
        return pyuq.FunctionModel(solver, inputs=[stats.uniform()], work=1, max_batch=4)

    fatal = pyuq.replay(model(lambda level, x: x[:, 0]), level=0, index=101, seed=7)[0]

    def solver(level, x):
        if fatal in x:
            os.kill(os.getpid(), signal.SIGKILL)
        return x[:, 0]

    with (
        ProcessPoolExecutor(2, get_context("fork")) as pool,
        pytest.raises(BrokenProcessPool, match="in flight") as caught,
    ):
        pyuq.mc(model(solver), level=0, samples=400, seed=7, executor=pool)
    named = re.findall(r"level=0, coupled=False, index=(\d+) to (\d+), seed=7", str(caught.value))
    assert ("100", "103") in named
    assert len(named) <= 2


KILLED = """
import os, pyuq
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from scipy import stats

def program(text):
    return pyuq.ProgramModel(["sh", "-c", text], inputs=[stats.norm()], work=1)

pyuq.replay(program("echo 1"), level=0, index=0, seed=1)  # The workers inherit a watchdog.
stuck = program(f"echo $$ $PPID >> '{os.getcwd()}/pids'; exec sleep 60")
pool = ProcessPoolExecutor(2, get_context("fork"))
pyuq.mc(stuck, level=0, samples=2, seed=1, executor=pool, store="run.db")
"""


def test_workers_and_their_programs_end_with_a_killed_run(tmp_path):
    def pids():
        return (tmp_path / "pids").read_text().split()

    (tmp_path / "pids").touch()
    with subprocess.Popen([sys.executable, "-c", KILLED], cwd=tmp_path) as run:
        try:
            wait_for(lambda: len(pids()) == 4, run)
            time.sleep(0.3)  # for each worker to tell its watchdog of its program
        finally:
            run.kill()
    left = [pid for pid in pids() if not has_ended(pid)]
    for pid in left:
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    assert left == []
