"""Stores on the file systems of clusters, and stores that were copied or left by a kill."""

import errno
import fcntl
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from checkout import ROOT
from expensive import INPUTS, WORK, decay, logged, solves

import pyuq
from pyuq.storing.export import csv_lines
from pyuq.system import files

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning", "ignore:the solver may")
MODEL = pyuq.FunctionModel(decay, inputs=INPUTS, work=WORK)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path().iterdir()}


def copy_killed_store():
    for ending in ("", "-wal", "-shm"):
        shutil.copy(ROOT / "tests" / "data" / f"store-1-killed.db{ending}", f"run.db{ending}")


def test_a_reader_changes_no_file_and_a_killed_store_of_version_1_goes_on():
    copy_killed_store()
    before = contents()
    assert len(pyuq.samples("run.db")) == 7
    assert contents() == before
    result = pyuq.mlmc(logged("log"), samples=[10, 3], store="run.db")
    assert len(solves("log")) == 16 - 7 + 2  # One solve on each level is checked.
    assert result.mean == pytest.approx(pyuq.mlmc(MODEL, samples=[10, 3], seed=7).mean, rel=1e-13)
    before = contents()
    assert (len(pyuq.samples("run.db")), sorted(before)) == (16, ["log", "run.db"])
    assert contents() == before


@pytest.mark.parametrize("missing", [1, 30, 4096])
@pytest.mark.parametrize("nodes", [2, 200])  # Outputs are then text, and bytes.
def test_a_store_that_is_cut_short_is_refused_and_left_alone(missing, nodes):
    places = np.arange(nodes)
    model = pyuq.FunctionModel(lambda _, x: x[:, :1] + places, inputs=INPUTS, work=1, nodes=places)
    pyuq.mc(model, level=0, samples=20, store="run.db")
    os.truncate("run.db", Path("run.db").stat().st_size - missing)
    before = contents()
    with pytest.raises(ValueError, match=f"is damaged.*cut short by {missing:,} bytes"):
        pyuq.samples("run.db")
    with pytest.raises(ValueError, match="cut short"):
        pyuq.mc(model, level=0, samples=20, store="run.db")
    assert contents() == before


def test_a_damaged_entry_is_named():
    pyuq.mc(MODEL, level=0, samples=5, store="run.db")
    with closing(sqlite3.connect("run.db")) as file, file:
        file.execute("UPDATE solves SET outputs = '[0.3' WHERE id = 2")
    with pytest.raises(ValueError, match=r"is damaged.*'\[0\.3' cannot be read"):
        pyuq.samples("run.db")


def test_a_run_that_starts_during_an_export_is_noticed():
    pyuq.mc(MODEL, level=0, samples=5, store="run.db")
    next(lines := csv_lines("run.db", None))
    pyuq.mc(MODEL, level=0, samples=500, store="run.db")
    with pytest.raises(OSError, match="while it was read: read it again"):
        list(lines)


def test_a_store_works_without_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.warns(RuntimeWarning, match="has no file locks"):
        result = pyuq.mc(MODEL, level=0, samples=5, store="run.db")
    assert pyuq.samples("run.db")["value"].mean() == pytest.approx(result.mean)


def test_a_run_on_another_node_is_waited_for_only_while_it_lives(monkeypatch):
    monkeypatch.setattr(files, "_BEAT_SECONDS", 0.05)
    lock, ended = Path("run.db.lock"), threading.Event()

    def beat():
        while not ended.wait(0.01):
            with lock.open("a") as file:
                file.write("1")

    lock.write_text("another-node 1 ")
    (owner := threading.Thread(target=beat)).start()
    try:
        with pytest.raises(ValueError, match="in use by another run"):
            pyuq.mc(MODEL, level=0, samples=5, store="run.db")
    finally:
        ended.set()
        owner.join()
    pyuq.mc(MODEL, level=0, samples=5, store="run.db")
    assert [path.name for path in Path().iterdir()] == ["run.db"]


# The C library as it behaves with no shared mmap, and with locks that fail or that no one else sees
MOCK = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <sys/mman.h>

int fcntl64(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    struct flock *lock = va_arg(rest, struct flock *);
    va_end(rest);
    if (command != F_GETLK && command != F_SETLK && command != F_SETLKW)
        return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, "fcntl64"))(file, command, lock);
    if (command == F_GETLK) lock->l_type = F_UNLCK;
    return (errno = LOCK_ERROR) ? -1 : 0;
}
int fcntl(int file, int command, ...) __attribute__((alias("fcntl64")));

void *mmap64(void *at, size_t size, int access, int flags, int file, off64_t offset) {
    if (file >= 0 && flags & MAP_SHARED) return errno = ENODEV, MAP_FAILED;
    __typeof__(mmap64) *real = dlsym(RTLD_NEXT, "mmap64");
    return real(at, size, access, flags, file, offset);
}
void *mmap(void *, size_t, int, int, int, off_t) __attribute__((alias("mmap64")));
"""
WATCHED_RUN = """
import os, signal, subprocess, sys
import pyuq
from expensive import INPUTS, decay

def solve(level, x):
    global count
    count += 1
    if count == 10:
        subprocess.run([sys.executable, __file__, "watch"], check=True)
    if count == 20:
        os.kill(os.getpid(), signal.SIGKILL)
    return decay(level, x)

count, model = 0, pyuq.FunctionModel(solve, inputs=INPUTS, work=1, vectorized=False)
if sys.argv[1:]:
    print("read", len(pyuq.samples("run.db")))
try:
    pyuq.mc(model, level=0, samples=30, seed=1, store="run.db")
except ValueError as error:
    print(error)
"""


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("cc") or sys.platform != "linux", reason="needs Linux and cc")
@pytest.mark.parametrize("error", ["0", "ENOLCK", "ENOSYS"])
def test_a_live_store_survives_a_reader_and_a_second_run_and_a_kill(error, tmp_path):
    Path("mock.c").write_text(MOCK)
    Path("script.py").write_text(WATCHED_RUN)
    build = ["cc", "-shared", "-fPIC", f"-DLOCK_ERROR={error}", "mock.c", "-o", "mock.so", "-ldl"]
    subprocess.run(build, check=True)
    mocked = {"LD_PRELOAD": str(tmp_path / "mock.so"), "PYTHONPATH": str(ROOT / "tests/helpers")}
    done = subprocess.run(
        [sys.executable, "script.py"], env=os.environ | mocked, capture_output=True, text=True
    )
    assert done.stdout.startswith("read 9\nstore 'run.db' is in use"), done.stderr
    assert len(pyuq.samples("run.db")) == 19


@pytest.mark.long
def test_every_reading_of_a_busy_store_is_whole():
    script = (
        "import pyuq, numpy, scipy.stats as s; at = numpy.arange(2000)\n"
        "m = pyuq.FunctionModel(lambda l, x: x + at, inputs=[s.norm()], work=1, nodes=at,"
        " vectorized=False)\n"
        "for n in range(1, 11): pyuq.mc(m, level=0, samples=250 * n, seed=1, store='run.db')"
    )
    subprocess.run([sys.executable, "-c", script.replace("11", "2")], check=True)
    counts = []
    with subprocess.Popen([sys.executable, "-c", script]) as writer:
        while writer.poll() is None:
            found = pyuq.samples("run.db")
            np.testing.assert_array_equal(found["value"][:, -1], found["x0"] + 1999)
            counts.append(found.sizes["id"])
    assert writer.returncode == 0
    assert counts == sorted(counts)
    assert len(set(counts)) > 3
