import os
import subprocess
import sys

import pytest
from launching import finish
from toys import same_bits

import pyuq
from pyuq.models.registry import build_model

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


MODEL = """
from pyuq.equations import SDE
model = SDE(drift={"x": "-x"}, diffusion={"x": 1}, initial={"x": 0}, final_time=1,
            outputs="final(x**2)")
"""


@pytest.mark.long
def test_ranks_that_start_with_an_empty_cache_compile_once(launch, tmp_path):
    (tmp_path / "decay.py").write_text(MODEL)
    (compiler := tmp_path / "counting").write_text(
        f'#!/bin/sh\necho "$1" >>"{tmp_path}/calls"\nexec gfortran "$@"\n'
    )
    compiler.chmod(0o755)
    run = ["-m", "pyuq", "run", "decay.py:model", "--rmse=1e-3", "--seed=1", "--out=ranks.nc"]
    status, output = finish(launch(3, *run, FC=str(compiler), PYUQ_CACHE=str(tmp_path / "cache")))
    assert status == 0, output
    assert (tmp_path / "calls").read_text().split().count("-O3") == 1
    found, (library,) = pyuq.load(tmp_path / "ranks.nc"), (tmp_path / "cache").glob("*.so")
    assert found.kernels.endswith(library.stem)
    alone = pyuq.estimate(build_model(f"{tmp_path}/decay.py:model", {}), rmse=1e-3, seed=1)
    assert same_bits(found, alone)


def test_no_compiler_gives_one_warning(tmp_path):
    output, warned = started(tmp_path, PATH=str(tmp_path), FC="").communicate()
    assert (output, warned.count("uses NumPy")) == ("None\nNone\n", 1)
