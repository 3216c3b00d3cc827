"""Starts jobs in a network that has only loopback, since launchers listen on every interface."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from checkout import ROOT

ON_LOOPBACK = ROOT / "scripts" / "on-loopback"
OPEN_MPI = "PYUQ_TEST_MPIEXEC" in os.environ
MPIEXEC = os.environ.get("PYUQ_TEST_MPIEXEC", Path(sys.executable).with_name("mpiexec"))


@pytest.fixture
def launch(tmp_path):
    """Starts Python on so many ranks, or with None by itself, in a process group of its own."""
    if subprocess.run([ON_LOOPBACK, "true"], capture_output=True).returncode:
        if os.environ.get("CI"):
            pytest.fail("scripts/on-loopback does not work here")
        pytest.skip("this user cannot make a network namespace")
    started = []

    def start(ranks, *arguments, flags=(), **environment):
        launcher = [MPIEXEC, *flags, "-n", str(ranks)] if ranks else []
        started.append(
            subprocess.Popen(
                [ON_LOOPBACK, *launcher, sys.executable, *arguments],
                cwd=tmp_path,
                env=os.environ | {"no_proxy": "127.0.0.1"} | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                process_group=0,
            )
        )
        return started[-1]

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finish(process):
    output = process.communicate(timeout=90)[0]
    return process.returncode, output


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stdout and process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def has_ended(pid):
    for _ in range(100):
        try:
            if Path(f"/proc/{int(pid)}/stat").read_text().rpartition(") ")[2].startswith("Z"):
                return True
        except OSError:
            return True
        time.sleep(0.1)
    return False
