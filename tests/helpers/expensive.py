"""A solver that logs its solves. As a script, a stored run that kills itself at a given solve."""

import csv
import os
import re
import signal
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pyuq

INPUTS = {"u0": stats.norm(1, 0.1), "k": stats.uniform(0.5, 1)}
WORK = [1, 4, 16]


def decay(level, x):
    steps = 4 * 2**level
    return x[..., 0] * (1 - x[..., 1] / steps) ** steps


def logged(log, **options):
    """It dies at the new solve numbered DEAR_KILL, and fails where k is over DEAR_FAIL."""

    def solve(level, x):
        with Path(log).open("a") as file:
            file.write(f"{level} {x.tolist()}\n")
        if str(len(set(solves(log)))) == os.environ.get("DEAR_KILL"):
            os.kill(os.getpid(), signal.SIGKILL)
        if x[1] > float(os.environ.get("DEAR_FAIL", "inf")):
            raise ArithmeticError("diverged")
        return decay(level, x)

    return pyuq.FunctionModel(
        solve, **{"inputs": INPUTS, "work": WORK, "vectorized": False} | options
    )


def checked(caught):
    """The number of solves that the warnings say were made again, to check the solver."""
    return sum(int(n) for one in caught for n in re.findall(r"(\d+) of its", str(one.message)))


def solves(log):
    return Path(log).read_text().splitlines() if Path(log).exists() else []


def answers(path):
    """Each id of a table of pending solves, with its value."""
    with Path(path).open() as file:
        rows = list(csv.DictReader(file))
    inputs = np.array([[row["u0"], row["k"]] for row in rows], float)
    return [
        (int(r["id"]), float(decay(int(r["level"]), x))) for r, x in zip(rows, inputs, strict=True)
    ]


if __name__ == "__main__":
    if sys.argv[1] == "mpi":
        with pyuq.mpi_executor(threads=1) as executor:
            if executor:
                pyuq.mlmc(logged("log"), budget=320, seed=1, store="run.db", executor=executor)
    else:
        pyuq.mlmc(logged("warm-up"), samples=[2, 2], store="warm-up.db")  # for its imports
        for moment in sys.argv[1:]:
            if not (child := os.fork()):
                os.environ["DEAR_KILL"] = moment
                pyuq.mlmc(logged("log"), budget=320, seed=1, store="run.db")
                os._exit(0)
            assert os.waitpid(child, 0)[1] == signal.SIGKILL
