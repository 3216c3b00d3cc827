"""Real MPI jobs, each in a network that has only loopback."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import mpi_script
import pytest
from checkout import ROOT
from launching import MPIEXEC, ON_LOOPBACK, OPEN_MPI, finish
from toys import same_bits

import pyuq
from pyuq.models.registry import build_model
from pyuq.system.machine import usable_memory

RUN = ["-m", "pyuq", "run", "stochastic-heat", "--set", "coupling=nearest", "--seed", "1"]
RUN += ["--method", "mlmc"]
HEAT = pyuq.models.StochasticHeat("mode", "nearest")


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_any_number_of_ranks_gives_the_serial_bits_and_all_compute(launch, tmp_path, ranks):
    assert finish(launch(ranks, mpi_script.__file__, "runs")) == (0, "")
    for name, run in mpi_script.RUNS.items():
        assert same_bits(pyuq.load(tmp_path / f"{name}.nc"), run())
    assert len(list(tmp_path.glob("rank-*"))) == ranks


def test_the_command_prints_once_and_keeps_its_exit_status(launch, tmp_path):
    status, output = finish(launch(2, *RUN, "--rmse", "1e-3", "--threads", "2", "--out", "h.nc"))
    assert (status, output.count("mlmc of")) == (0, 1)
    assert same_bits(pyuq.load(tmp_path / "h.nc"), pyuq.mlmc(HEAT, rmse=1e-3, seed=1))
    status, output = finish(launch(2, *RUN, "--rmse", "-1"))
    assert (status, output.count("rmse must be")) == (2, 1)


def test_a_users_file_runs_on_several_ranks_and_threads(launch, tmp_path):
    reference = f"{ROOT}/examples/call_option.py:paths"
    arguments = ["run", reference, "--set", "strike=90", "--rmse", "0.02", "--seed", "1"]
    assert finish(launch(2, "-m", "pyuq", *arguments, "--threads=2", "--out=o.nc"))[0] == 0
    alone = pyuq.estimate(build_model(reference, {"strike": 90}), rmse=0.02, seed=1)
    assert same_bits(pyuq.load(tmp_path / "o.nc"), alone)


@pytest.mark.long
def test_each_kind_of_own_model_goes_on_from_a_checkpoint_on_several_ranks(launch, tmp_path):
    script = ROOT / "tests" / "helpers" / "mpi_own_models.py"
    status, output = finish(launch(2, script))
    assert status == 0, output
    for name in ("lambda", "pairs", "routine", "program", "server"):
        assert same_bits(*(pyuq.load(tmp_path / f"{name}{end}.nc") for end in ("", "-alone")))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", "On MPI rank 1"),
        ("odd", "solver broke"),
        ("exit", "solver broke"),
        ("nan", "pyuq.replay(model, level=0"),
        ("crash", ""),
        ("early", "solver broke"),
    ],
)
def test_an_error_on_one_rank_ends_the_job(launch, fault, message):
    patience = {"PYUQ_MPI_START_SECONDS": "3"} if fault == "early" else {}
    status, output = finish(launch(2, mpi_script.__file__, fault, **patience))
    assert status != 0
    assert message in output


@pytest.mark.parametrize(
    "number", [pytest.param(signal.SIGINT, marks=pytest.mark.long), signal.SIGTERM]
)
def test_a_signalled_job_goes_on_with_other_ranks(launch, tmp_path, number):
    reference, path = f"{ROOT}/tests/helpers/paused_heat.py:model", tmp_path / "run.nc"
    arguments = ["-m", "pyuq", "run", reference, "--seed=1", "--method=mlmc", "--rmse=2e-4"]
    arguments.append("--checkpoint=run.nc")
    process, deadline = launch(2, *arguments, PAUSE="0.1"), time.monotonic() + 120
    while not path.with_suffix(".nc.lock").exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.3)
    process.send_signal(number)
    finish(process)
    number = signal.SIGTERM if OPEN_MPI else number  # which its launcher sends for either
    assert f"{number.name} interrupted" in pyuq.load(path).warnings[0]
    assert finish(launch(3, *arguments))[0] == 0
    assert same_bits(pyuq.load(path), pyuq.mlmc(HEAT, rmse=2e-4, seed=1))


@pytest.mark.skipif(OPEN_MPI, reason="the option is MPICH's")
def test_a_launcher_that_gives_no_size_makes_one_run(launch):
    status, output = finish(launch(2, *RUN, "--rmse", "1e-2", flags=["-pmi-port"]))
    assert (status, output.count("mlmc of")) == (0, 1)


def test_a_program_that_starts_mpi_is_a_job_of_its_own(launch):
    assert finish(launch(2, mpi_script.__file__, "program")) == (0, "1.0\n")


@pytest.mark.skipif(not OPEN_MPI, reason="MPICH 4 has large counts of its own")
def test_an_answer_of_over_two_gibibytes_is_sent(launch):
    if usable_memory() < 12 * 2**30:
        pytest.skip("it takes 10 GiB of memory")
    assert finish(launch(2, mpi_script.__file__, "large")) == (0, f"1 {2**31 + 8}\n")


@pytest.mark.usefixtures("launch")
@pytest.mark.parametrize("left", [{"SLURM_STEP_NUM_TASKS": "2"}, {"PALS_RANKID": "1"}], ids=str)
def test_worlds_of_size_one_are_refused(left):
    """As a plain `srun -n 2` makes them, or a launcher of another library."""
    command = [ON_LOOPBACK, sys.executable, *RUN, "--rmse", "1e-2"]
    environment = os.environ | left
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert "each is alone in its MPI world" in done.stderr
    assert "'srun --mpi=pmix' with Open MPI" in done.stderr


def test_without_a_library_only_mpi_itself_fails(cli, tmp_path):
    absent = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    cli(*RUN[2:], "--rmse", "1e-2", **absent)
    assert "extra 'mpich'" in cli(*RUN[2:], "--rmse", "1e-2", "--mpi", status=2, **absent).stderr


def test_the_manuals_script(launch, tmp_path):
    manual = (ROOT / "docs" / "cluster.md").read_text()
    script = manual.partition("## MPI")[2].partition("```python\n")[2].partition("```")[0]
    assert finish(launch(2, "-c", script))[0] == 0
    assert pyuq.load(tmp_path / "heat.nc").converged


def test_a_sample_may_be_an_mpi_job_whose_ranks_count_against_the_threads(launch, tmp_path):
    status, output = finish(launch(None, ROOT / "tests/helpers/mpi_samples.py", "run", MPIEXEC))
    assert status == 0, output
    table = pyuq.samples(tmp_path / "run.db")
    ranks = table["level"] + 2
    assert table["total"].tolist() == pytest.approx((ranks * table["x0"]).tolist())
    busy = [ranks[(table["start"] <= t) & (t <= table["end"])].sum() for t in table["start"]]
    assert max(busy) <= 4


@pytest.mark.long
def test_an_mpi_sample_past_its_timeout_leaves_no_rank_behind(launch, tmp_path):
    (tmp_path / "hang").touch()
    status, output = finish(launch(None, ROOT / "tests/helpers/mpi_samples.py", "run", MPIEXEC))
    assert status == 1
    assert "still running after timeout" in output
    files = [Path("/proc", mark.name[4:], "cmdline") for mark in tmp_path.glob("pid-*")]
    assert files
    assert not [file for file in files if file.exists() and file.read_bytes()]
