"""A user's script, for the executors' contract, which defines every kind of own model itself."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from numpy.random import standard_normal

import pyuq

FAULT = None  # It is set after the workers have started, and they must see that.


def misbehave(level):
    """On a level that no dry run reaches."""
    if level == 2 and FAULT == "raise":
        raise KeyError("solver broke")
    if level == 2 and FAULT == "hang":
        Path("stuck").touch()
        time.sleep(3600)


def function(level, x):
    misbehave(level)
    return np.exp(x[..., 0] / 2**level)


class Solver:
    def __call__(self, level, x):
        return function(level, x)


def pair(level, n, rng):
    misbehave(level)
    z = rng.standard_normal(n)
    return np.exp(z / 2**level), np.exp(2 * z / 2**level)


def routine(level, n):
    misbehave(level)
    z = standard_normal(n)  # noqa: NPY002
    fine = np.exp(z / 2**level)
    y = fine - np.exp(2 * z / 2**level) * (level > 0)
    return [*(np.sum(y**k) for k in (1, 2, 3, 4)), fine.sum(), np.sum(fine**2)], n * 2**level


def config(level):
    return {"factor": 2**-level, "fault": FAULT if level == 2 else None}


def square(u):
    return u**2


def models(port):
    from scipy import stats

    options = {"inputs": [stats.norm()], "work": [1, 2, 4]}
    shell = f"""case {FAULT}$1 in
        raise2) echo solver broke >&2; exit 1;; hang2) touch '{Path.cwd()}/stuck'; sleep 3600;; esac
        echo $2"""
    safe = pyuq.FunctionModel(function, **options, max_batch=4, thread_safe=True)
    return {
        "function": safe,
        "object": pyuq.FunctionModel(Solver(), **options, vectorized=False, thread_safe=True),
        "functional": pyuq.Functional(safe, g=square),
        "program": pyuq.ProgramModel(["sh", "-c", shell, "sh", "{level}", "{x0}"], **options),
        "server": pyuq.UMBridgeModel(f"http://127.0.0.1:{port}", config=config, **options),
        "pair": pyuq.PairModel(pair, work=[1, 2, 4], max_batch=4, thread_safe=True),
        "routine": pyuq.LevelRoutine(routine, max_batch=4),
    }


@contextmanager
def executor_of(kind):
    if kind == "dask":
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
            yield client.get_executor()
        return
    if kind == "threads":
        pool = ThreadPoolExecutor(2)
    elif kind == "loky":
        pool = __import__("loky").get_reusable_executor(2)
    elif kind == "mpi4py":
        pool = __import__("mpi4py.futures").futures.MPIPoolExecutor()
    else:
        pool = ProcessPoolExecutor(2, get_context(kind))
    with pool:
        yield pool


def interrupt_when_stuck():
    while not Path("stuck").exists():
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)


def run(model, executor=None):
    return pyuq.mlmc(model, samples=[24, 12, 4], seed=1, executor=executor)


def contract(executor, port):
    global FAULT
    import pytest
    from scipy import stats
    from toys import same_bits

    for name, model in models(port).items():
        assert same_bits(run(model, executor), run(model)), name
    batched = pyuq.FunctionModel(function, inputs=[stats.norm()], work=[1, 2, 4], max_batch=64)
    for model in (batched, pyuq.models.StochasticHeat()):
        runs = (pyuq.estimate(model, rmse=0.1, seed=1, executor=one) for one in (executor, None))
        assert same_bits(*runs)
    FAULT = "raise"
    for model in models(port).values():
        with pytest.raises(RuntimeError, match=r"solver broke|when its model raises"):
            run(model, executor)
    FAULT = "hang"
    # Workers that stayed stuck would soon leave none for the next. The last is the test's to end.
    *others, last = models(port).values()
    for model in others:
        threading.Thread(target=interrupt_when_stuck, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            run(model, executor)
        time.sleep(0.3)
        Path("stuck").unlink()
    Path("last").touch()
    run(last, executor)


if __name__ == "__main__":
    import warnings

    from servers import faulty_server

    warnings.simplefilter("ignore", pyuq.StatisticsWarning)  # The samples are few.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    pyuq.Sobol(64).points(2**16)  # This leaves OpenMP threads, which do not go with a fork.
    with faulty_server() as (_, port), executor_of(sys.argv[1]) as executor:
        contract(executor, port)
