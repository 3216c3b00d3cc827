"""A user's script, for tests/sampling/test_mpi.py. Its argument says what to do."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from toys import Function

import pyuq
from pyuq.models import Burgers, StochasticHeat

RANK = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK", 0))
RUNS = {
    "mlmc": lambda **k: pyuq.mlmc(StochasticHeat("mode", "nearest"), rmse=1e-3, seed=1, **k),
    "mlqmc": lambda **k: pyuq.mlqmc(Burgers("five_shocks"), rmse=1e-2, seed=1, **k),
    "one-block": lambda **k: pyuq.mc(StochasticHeat(), level=2, samples=10, seed=1, **k),
    "large-moments": lambda **k: pyuq.mc(
        Burgers(cells=2**16, final_time=1e-5), level=0, samples=32, seed=1, **k
    ),
}


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def note_rank(level, u):
    Path(f"rank-{RANK}").touch()
    return u


def large():
    return RANK, bytes(2**31 + 8)


def misbehave(level, u):
    if RANK == 0:
        time.sleep(3600)  # The job must end all the same.
    if sys.argv[1] == "nan":
        return np.nan * u
    if sys.argv[1] == "crash":
        os._exit(9)
    raise {
        "raise": KeyError("solver broke"),
        "odd": Unpicklable("solver", "broke"),
        "exit": SystemExit("solver broke"),
    }[sys.argv[1]]


if __name__ == "__main__":
    if sys.argv[1] == "early" and RANK == 1:
        raise KeyError("solver broke")
    with pyuq.mpi_executor(threads=1) as executor:
        if executor and sys.argv[1] == "runs":
            for name, run in RUNS.items():
                run(executor=executor).save(f"{name}.nc")
            pyuq.mc(Function(note_rank), level=0, samples=10**5, executor=executor)
        elif executor and sys.argv[1] == "program":
            code = "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"
            program = pyuq.ProgramModel([sys.executable, "-c", code], work=1, timeout=30)
            with warnings.catch_warnings(action="ignore"):  # The output is constant.
                print(pyuq.mc(program, level=0, samples=4, executor=executor).mean)
        elif executor and sys.argv[1] == "large":
            rank, answer = executor.submit(large).result()
            print(rank, len(answer))
        elif executor:
            pyuq.mc(Function(misbehave), level=0, samples=10**5, executor=executor)
