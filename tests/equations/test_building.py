import os
import subprocess
import sys

import pytest

LOAD = """
from pyuq.kernels.building import library
for value in (7, 8):
    found = library(f"integer function f() bind(C)\\nf = {value}\\nend function\\n")
    print(found.code and found.code.f())
"""


def started(cache, **environment):
    environment = os.environ | {"PYUQ_CACHE": str(cache)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", LOAD], env=environment, **pipes)


@pytest.mark.long
def test_processes_share_a_cache_and_replace_a_damaged_library(tmp_path):
    for process in [started(tmp_path) for _ in range(3)]:
        assert process.communicate() == ("7\n8\n", "")
    damaged, whole = tmp_path.glob("*.so")
    made = whole.stat().st_mtime_ns
    damaged.write_bytes(damaged.read_bytes()[:2000])
    assert started(tmp_path).communicate() == ("7\n8\n", "")
    assert whole.stat().st_mtime_ns == made


@pytest.mark.long
def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert started(tmp_path / "file" / "cache").communicate() == ("7\n8\n", "")


def test_no_compiler_gives_one_warning(tmp_path):
    output, warned = started(tmp_path, PATH=str(tmp_path), FC="").communicate()
    assert (output, warned.count("uses NumPy")) == ("None\nNone\n", 1)
