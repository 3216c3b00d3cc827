"""Inputs that do not fit in memory are refused, and a field's factors are freed cleanly."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.inputs import BrownianPath, GaussianField, Independent
from pyuq.system import machine

AXIS = np.linspace(0, 1, 10**4)


@pytest.fixture
def memory(monkeypatch):
    """Sets the limit that `ulimit -v` is read as."""

    def limit(size):
        monkeypatch.setattr(machine.resource, "getrlimit", lambda _: (size, size))
        machine.usable_memory.cache_clear()

    yield limit
    machine.usable_memory.cache_clear()


def model(one, output=lambda level, a: a[:, -1], **options):
    return pyuq.FunctionModel(
        lambda level, x: output(level, x["a"]),
        inputs={"a": one},
        work=lambda level: 2**level,
        max_level=40,
        **options,
    )


def line(level):
    assert level < 24, "the field's points were asked for on a level that cannot fit"
    return np.linspace(0, 1, 2 << level)


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.qmc])
@pytest.mark.parametrize(
    "make",
    [
        BrownianPath,
        lambda: Independent(stats.norm(), lambda level: 2**level),
        lambda: GaussianField(line, length=0.3),
        lambda: GaussianField({"x": AXIS, "y": AXIS, "z": AXIS}, length=0.3),
    ],
)
def test_inputs_that_do_not_fit_are_refused_with_their_size(make, method, memory):
    memory(2**28)
    with pytest.raises(ValueError, match=r"needs [\d.e+]+ GiB of memory, and there are 0.25 GiB"):
        method(model(make()), level=36, samples=4)


def test_an_allocation_that_fails_is_a_refusal_too():
    huge = model(stats.norm(), nodes=lambda level: np.arange(2.0 + 2**50 * level))
    with pytest.raises(ValueError, match=r"level 1 needs more than .* GiB of memory"):
        pyuq.mc(huge, level=1, samples=4)


def test_a_run_to_a_tolerance_keeps_its_result_when_the_next_level_does_not_fit(memory):
    memory(2**28)
    sizes = Independent(stats.norm(), lambda level: 1 if level < 4 else 2**40)
    with pytest.warns(pyuq.StatisticsWarning, match=r"level \d+ needs .* GiB"):
        result = pyuq.mlmc(model(sizes, lambda level, a: a[:, 0] + 2.0**-level), rmse=0.02, seed=1)
    assert not result.converged


THREADS = """
import gc, os, threading, numpy as np, pyuq
from pyuq.inputs import GaussianField

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

def used_on_a_thread():
    field = GaussianField(np.linspace(0, 1, 256), length=0.3)
    used = threading.Event()

    def use():
        field._values(0, np.full((1, 256), 0.3))
        used.set()

    # Like the threads of a pool, the last one is still there when Python exits.
    thread = threading.Thread(target=lambda: (use(), hold.wait()), daemon=True)
    thread.start()
    used.wait()
    return field, thread

hold, sizes = threading.Event(), []
hold.set()
for _ in range(24):
    used_on_a_thread()[1].join()
    sizes.append(resident())
print(sizes[-1] - sizes[3])
hold.clear()
field, _ = used_on_a_thread()
before = field._values(0, np.full((1, 256), 0.7))
if not os.fork():
    os._exit(int((field._values(0, np.full((1, 256), 0.7)) != before).any()))
assert os.wait()[1] == 0
"""


def test_a_field_used_on_other_threads_leaks_nothing_and_lets_python_fork_and_exit():
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", THREADS]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) < 4e6  # The factors of these twenty fields take 10 MB.
