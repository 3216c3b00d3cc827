import os
import subprocess
import sys
import tempfile

import pytest
from hypothesis import settings
from launching import launch  # noqa: F401

os.environ["MPLBACKEND"] = "agg"
if "PYUQ_CACHE" not in os.environ:  # Workers and child processes share the kernels of one run.
    _CACHE = tempfile.TemporaryDirectory(prefix="pyuq-test-kernels-")
    os.environ["PYUQ_CACHE"] = _CACHE.name
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path):
    """Runs `pyuq` in a fresh folder, and checks its exit status."""

    def run(*arguments, status=0, **environment):
        done = subprocess.run(
            [sys.executable, "-m", "pyuq", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
