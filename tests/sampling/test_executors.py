"""What a run owes any executor that a user brings."""

import ctypes
import os
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from checkout import ROOT
from launching import finish, wait_for
from scipy import stats
from toys import same_bits

import pyuq

SCRIPT = ROOT / "tests" / "helpers" / "executor_script.py"


SLOW_TO_START = [pytest.param(kind, marks=pytest.mark.long) for kind in ("spawn", "loky", "dask")]


@pytest.mark.parametrize("kind", ["threads", "fork", "mpi4py", *SLOW_TO_START])
def test_the_contract(launch, tmp_path, kind):
    """Every kind of own model gives the serial bits, passes on an error, and stops on Ctrl-C."""
    if kind == "mpi4py":
        process = launch(3, "-m", "mpi4py.futures", SCRIPT, kind)
    else:
        process = launch(None, SCRIPT, kind)
    wait_for(lambda: (tmp_path / "last").exists() and (tmp_path / "stuck").exists(), process)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    status, output = finish(process)
    assert status != 0 or "KeyboardInterrupt" in output


def run(solver, executor=None, **options):
    model = pyuq.FunctionModel(solver, inputs=[stats.norm()], work=1, max_batch=4)
    return pyuq.mc(model, level=0, samples=400, seed=1, executor=executor, **options)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_is_not_lost_in_an_executors_finaliser():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Pool(ThreadPoolExecutor):
        def submit(self, *args):
            Unlucky()
            return super().submit(*args)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Pool(1) as pool, pytest.raises(KeyboardInterrupt):
            run(lambda level, x: x[:, 0], pool)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


OWN_STATE = """
import ctypes, os, signal, sys, pyuq
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from scipy import stats

def set_up():
    global OWNER
    OWNER = os.getpid()

def with_own_state(level, x):
    return 0 * x + (OWNER == os.getpid())

LIBRARY = ctypes.CDLL(None)

def with_a_library(level, x):
    return 0 * x + LIBRARY.abs(-1)

def on_the_main_thread(level, x):
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    return 0 * x + 1

def mean(solver, pool):
    with pool:
        model = pyuq.FunctionModel(solver, inputs=[stats.norm()], work=1)
        return pyuq.mc(model, level=0, samples=8, executor=pool).mean

if __name__ == "__main__":
    set_up()
    assert mean(with_own_state, ProcessPoolExecutor(1, get_context("spawn"), set_up)) == 1
    for solver in (with_a_library, on_the_main_thread):
        assert mean(solver, ProcessPoolExecutor(1, get_context("fork"))) == 1
    mean(with_a_library, __import__("loky").get_reusable_executor(1))
"""


def test_workers_keep_state_of_their_own_and_say_what_they_cannot_open(launch, tmp_path):
    (tmp_path / "script.py").write_text(OWN_STATE)
    last = finish(launch(None, "script.py"))[1].strip().splitlines()[-1]
    assert last.startswith("ValueError: a worker cannot unpickle the model")
    assert "in a module that the workers can import" in last


def test_a_model_that_cannot_be_pickled_is_explained():
    library = ctypes.CDLL(None)
    with ProcessPoolExecutor(1) as pool, pytest.raises(ValueError, match="cannot be pickled"):
        run(lambda level, x: x * library.abs(1), pool)


def test_a_worker_that_joins_late_is_sent_the_model():
    class Forgetful(ProcessPoolExecutor):
        def submit(self, *arguments):
            self.calls = getattr(self, "calls", 0) + 1
            if self.calls == 20:
                super().submit(exec, "import pyuq.sampling.pickling as s; s._opened.clear()")
            return super().submit(*arguments)

    with Forgetful(1, get_context("fork")) as pool:
        assert same_bits(run(lambda level, x: x, pool), run(lambda level, x: x))
    assert pool.calls > 100


def test_workers_forked_in_a_checkpointed_run_heed_sigterm(tmp_path):
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        run(lambda level, x: x, pool, checkpoint=tmp_path / "run.nc")
        assert pool.submit(signal.getsignal, signal.SIGTERM).result() == signal.SIG_DFL


def test_a_time_limit_frees_the_workers_from_a_kernel():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        model, limits = pyuq.models.StochasticHeat(), {"max_seconds": 0.5, "executor": pool}
        with pytest.warns(pyuq.StatisticsWarning, match="max_seconds"):
            pyuq.mlmc(model, rmse=1e-7, seed=1, **limits)
        assert pool.submit(time.time).result(timeout=30)


def test_the_manuals_dask_script(launch, tmp_path):
    manual = (ROOT / "docs" / "cluster.md").read_text()
    (script,) = (b.partition("```")[0] for b in manual.split("```python\n")[1:] if "Client(" in b)
    (tmp_path / "script.py").write_text(script)
    status, output = finish(launch(None, "script.py"))
    assert status == 0, output
    assert "of function-model" in output


DASK = """
import os, signal, threading, time, pyuq
from distributed import Client
from scipy import stats

THREADS = 300  # more than 128 for each core of a small client

def together(level, x):
    open(f"started-{x[0]}", "w").close()
    while sum(name.startswith("started") for name in os.listdir()) < THREADS:
        time.sleep(0.5)
    return x[0]

def stuck(level, x):
    open("stuck", "w").close()
    time.sleep(3600)

def run(solver, samples, executor):
    model = pyuq.FunctionModel(
        solver, inputs=[stats.uniform()], work=1, vectorized=False, thread_safe=True
    )
    model.dry_run = lambda level: None
    return pyuq.mc(model, level=0, samples=samples, seed=1, executor=executor)

def interrupt():
    while not os.path.exists("stuck"):
        time.sleep(0.1)
    os.kill(os.getpid(), signal.SIGINT)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with Client(n_workers=1, threads_per_worker=THREADS, dashboard_address=None) as client:
        run(together, THREADS, client)
        executor = client.get_executor()
        users_own = executor.submit(lambda: time.sleep(2) or "kept")
        threading.Thread(target=interrupt, daemon=True).start()
        try:
            run(stuck, 20_000, executor)
        except KeyboardInterrupt:
            print(users_own.result(), executor.submit(abs, -1).result())
"""


@pytest.mark.long
def test_dask_has_all_its_threads_used_and_ctrl_c_cancels_only_the_run(launch, tmp_path):
    (tmp_path / "script.py").write_text(DASK)
    status, output = finish(launch(None, "script.py"))
    assert status == 0, output
    assert "kept 1" in output
    assert "tornado" not in output  # dask logs no error
