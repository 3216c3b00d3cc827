import errno
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from checkout import ROOT
from expensive import INPUTS, WORK, decay
from launching import wait_for
from toys import Breaking, Function, Gaussian, same_bits

import pyuq
from pyuq.models import Burgers, StochasticHeat
from pyuq.models.traits import Hints
from pyuq.results.checkpoint import locked


class TinyBlocks(Gaussian):
    def hints(self, level):
        return Hints(block_size=2)


HEAT, FIELD = StochasticHeat("mode", "nearest"), Burgers("five_shocks")
RUNS = {
    "mlmc": (pyuq.mlmc, HEAT, {"rmse": 1e-3}),
    "mc": (pyuq.mc, HEAT, {"rmse": 2e-3}),
    "qmc": (pyuq.qmc, FIELD, {"rmse": 6e-3, "replicates": 8}),
    "mlqmc": (pyuq.mlqmc, FIELD, {"rmse": 4e-3, "replicates": 8}),
    "counts": (pyuq.mlmc, Gaussian(gamma=3), {"samples": [30_000, 9000, 5000]}),
    "growing blocks": (pyuq.mc, TinyBlocks(), {"level": 0, "samples": 2500}),
    "screen": (pyuq.screen, Gaussian(), {"samples": 10_000}),
}
COMMAND = [sys.executable, "-m", "pyuq", "run", "stochastic-heat", "--set", "coupling=nearest"]
COMMAND += ["--method", "mlmc"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_breaks_again_and_again_ends_with_the_same_bits(name, path):
    estimator, model, options = RUNS[name]
    counter = Breaking(10**9)
    unbroken = estimator(model, seed=1, executor=counter, **options)
    breaks, resumed = -1, None
    while resumed is None:
        breaks += 1
        with suppress(ZeroDivisionError), Breaking(1 + (10**9 - counter.left) // 7) as executor:
            resumed = estimator(model, seed=1, executor=executor, checkpoint=path, **options)
    assert breaks >= 4
    assert same_bits(resumed, unbroken)
    assert same_bits(pyuq.load(path), unbroken)
    assert same_bits(estimator(model, executor=Breaking(0), checkpoint=path, **options), unbroken)


def test_a_process_pool_gives_the_same_bits():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for estimator, model, options in (RUNS["mlmc"], RUNS["mlqmc"]):
            pooled = estimator(model, seed=1, executor=pool, **options)
            assert same_bits(pooled, estimator(model, seed=1, **options))


@pytest.mark.long
def test_runs_killed_at_twenty_moments_resume_to_the_same_bits(tmp_path):
    """The runs save without pause, so that many of the kills land inside a write."""
    unbroken = pyuq.mlmc(HEAT, rmse=5e-4, seed=1)
    caught_unfinished = 0
    for index, share in enumerate(np.random.default_rng(0).uniform(0, 1, 20)):
        path = tmp_path / f"{index}.nc"
        command = [
            *COMMAND,
            "--rmse",
            "5e-4",
            "--seed",
            "1",
            "--threads",
            "1",
            "--checkpoint",
            path,
        ]
        environment = os.environ | {"PYUQ_CHECKPOINT_SECONDS": "0.002"}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            wait_for(path.exists, process)
            time.sleep(share * unbroken.seconds)
            process.kill()
        caught_unfinished += not pyuq.load(path).converged
        assert same_bits(pyuq.mlmc(HEAT, rmse=5e-4, seed=1, checkpoint=path), unbroken)
    assert caught_unfinished >= 10
    assert {file.suffix for file in tmp_path.iterdir()} == {".nc", ".previous"}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, -15)])
def test_a_signal_ends_a_solve_of_hours_and_leaves_a_checkpoint(path, number, status):
    command = [*COMMAND, "--method", "mc", "--level", "12", "--samples", "64", "--checkpoint", path]
    heeded = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, preexec_fn=heeded) as process:
        try:
            wait_for(path.with_suffix(".nc.lock").exists, process)
            time.sleep(1)
            with pytest.raises(ValueError, match="in use by another run"):
                pyuq.mc(HEAT, level=0, samples=10, checkpoint=path)
            process.send_signal(number)
            assert process.wait(timeout=30) == status
        finally:
            process.kill()
    assert pyuq.load(path).warnings == (f"{number.name} interrupted the run",)


def test_a_run_that_meets_its_time_limit_goes_on_to_the_same_bits(path):
    unbroken = pyuq.mlmc(HEAT, rmse=5e-4, seed=1)
    with pytest.warns(pyuq.StatisticsWarning, match="max_seconds"):
        pyuq.mlmc(HEAT, rmse=5e-4, seed=1, max_seconds=unbroken.seconds / 30, checkpoint=path)
    assert same_bits(pyuq.mlmc(HEAT, rmse=5e-4, checkpoint=path), unbroken)


@pytest.mark.parametrize("estimator", [pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.mlqmc])
def test_a_tighter_tolerance_reuses_every_sample(estimator, path):
    solved = []

    class Counting(Gaussian):
        def solve(self, levels, draws):
            solved.append(draws.count * sum(map(self.work, levels)))
            return super().solve(levels, draws)

    loose = estimator(Counting(), rmse=2e-3, seed=1)
    loose.save(path)  # Any saved result is a checkpoint.
    tight = estimator(Counting(), rmse=1e-3, checkpoint=path)
    assert tight.converged
    assert 0 < sum(solved) - tight.work <= 4096 < loose.work  # the solves that check the model


@pytest.mark.parametrize(
    ("call", "difference"),
    [
        (
            lambda **k: pyuq.mlqmc(Gaussian(), rmse=1, **k),
            "model is 'burgers' there and 'gaussian'",
        ),
        (lambda **k: pyuq.mlqmc(Burgers(cells=16), rmse=1, **k), "cells is 32 there and 16 here"),
        (lambda **k: pyuq.mlqmc(Burgers(), rmse=1, seed=2, **k), "seed is 1 there and 2 here"),
        (lambda **k: pyuq.mlmc(Burgers(), rmse=1, **k), "method is 'mlqmc' there and 'mlmc' here"),
        (lambda **k: pyuq.mlqmc(Burgers(), rmse=1, replicates=8, **k), "replicates is 16 there"),
        (lambda **k: pyuq.mlqmc(Burgers(), samples=[2, 2], **k), "it has 4 samples on level 0"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(path, call, difference):
    pyuq.mlqmc(Burgers(), samples=[4, 2], seed=1, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=difference):
        call(checkpoint=path)
    assert path.read_bytes() == before


def test_a_changed_function_of_the_same_name_is_refused(path):
    def model(power):
        return Function(lambda level, u: u**power)

    pyuq.mc(model(1), level=0, samples=10, checkpoint=path)
    with pytest.raises(ValueError, match="other outputs"):
        pyuq.mc(model(2), level=0, samples=20, checkpoint=path)


def test_a_damaged_checkpoint_falls_back_on_the_one_before(path):
    pyuq.mc(HEAT, level=0, samples=100, seed=1, checkpoint=path)
    expected = pyuq.mc(HEAT, level=0, samples=200, checkpoint=path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.warns(RuntimeWarning, match="damaged.*resumes from run.nc.previous"):
        assert same_bits(pyuq.mc(HEAT, level=0, samples=200, checkpoint=path), expected)
    assert pyuq.load(f"{path}.previous").levels.samples[0] == 100


def test_a_file_that_is_no_checkpoint_is_left_alone(path):
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a pyuq result"):
        pyuq.mc(HEAT, level=0, samples=100, checkpoint=path)
    assert path.read_text() == "my notes"


def test_a_full_disk_costs_neither_the_run_nor_the_last_state(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    pyuq.mc(HEAT, level=0, samples=100, seed=1, checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        assert pyuq.mc(HEAT, level=0, samples=200, checkpoint=path).levels.samples[0] == 200
    assert pyuq.load(path).levels.samples[0] == 100


def test_a_second_writer_and_an_unwritable_path_are_refused_before_any_work(path):
    model = Function(lambda level, u: pytest.fail("a sample was solved"))
    with locked(path), pytest.raises(ValueError, match="in use"):
        pyuq.mc(model, level=0, samples=10, checkpoint=path)
    for bad, cause in ((path / "x.nc", "folder does not exist"), (path.parent, "not a file")):
        with pytest.raises(ValueError, match=cause):
            pyuq.mc(model, level=0, samples=10, checkpoint=bad)


SAVED = ROOT / "tests" / "data"


@pytest.mark.filterwarnings("ignore:the checkpoint was made with")
def test_format_1_files_open_and_resume(path):
    """These were written when the format was made, and must never be written again."""
    assert pyuq.load(SAVED / "format-1-screening.nc").regime == "I"
    field = pyuq.load(SAVED / "format-1-field.nc")
    xr.testing.assert_allclose(field.mean, xr.load_dataset(SAVED / "format-1-field.nc")["mean"])
    path.write_bytes((SAVED / "format-1-field.nc").read_bytes())
    more = partial(pyuq.mlqmc, Burgers(cells=4), samples=[8, 4], replicates=2, seed=1)
    xr.testing.assert_allclose(more(checkpoint=path).mean, more().mean, rtol=1e-12)
    path.write_bytes((SAVED / "format-1-checkpoint.nc").read_bytes())
    law = pyuq.load(SAVED / "format-1-distribution.nc")
    np.testing.assert_allclose(law.distribution.integral(np.asarray).value, law.mean, atol=1e-12)
    with pytest.warns(pyuq.StatisticsWarning, match="only 40 samples"):
        np.testing.assert_allclose(law.central_moment(2).value, law.variance, atol=1e-12)
    assert pyuq.load(SAVED / "format-1-multi-fidelity.nc").levels.weight[2] == 1
    assert not pyuq.load(path).converged
    resumed = pyuq.mlmc(HEAT, rmse=2e-3, checkpoint=path)
    assert resumed.converged
    assert abs(resumed.mean - HEAT.exact_mean()) < 3 * 2e-3


def test_a_function_that_changed_on_its_finest_level_alone_is_refused(path):
    def model(shift):
        return Function(lambda level, u: u / 2**level + shift * (level == 9))

    pyuq.screen(model(0), samples=[20] * 10, seed=1, checkpoint=path)
    with pytest.raises(ValueError, match="other outputs for the first samples on level 9"):
        pyuq.screen(model(1e-6), samples=[20] * 10, checkpoint=path)


def test_format_2_targets_and_indices_open():
    """Both are of x₀ + 2 x₁, with standard normal inputs."""
    quantile = pyuq.load(SAVED / "format-2-quantile.nc")
    assert "quantile 0.9" in str(quantile)
    assert quantile.value == pytest.approx(1.28155 * 5**0.5, abs=3 * quantile.rmse)
    assert quantile.variance == pytest.approx(5, rel=0.1)
    indices = pyuq.load(SAVED / "format-2-sensitivity.nc").indices
    assert indices["first"].to_dict() == pytest.approx({"x0": 0.2, "x1": 0.8}, abs=0.01)


@pytest.mark.filterwarnings("ignore:the checkpoint was made with")
def test_format_2_files_open_and_resume(path):
    """As for format 1. What that lacks is unknown, or is taken as it was then."""
    vector = pyuq.load(SAVED / "format-2-vector.nc")
    assert vector.pointwise_bias.sel(output="d") == pytest.approx(6.7e-5, rel=0.01)
    skewed = pyuq.load(SAVED / "format-2-checkpoint.nc")
    reach = 2.093 + 0.319  # Student's for 20 samples, and what the saved skewness adds
    assert skewed.total_error() / skewed.standard_error == pytest.approx(reach, abs=1e-3)
    path.write_bytes((SAVED / "format-2-checkpoint.nc").read_bytes())
    more = partial(pyuq.mc, StochasticHeat("energy"), level=1, samples=40, seed=1)
    assert more(checkpoint=path).mean == pytest.approx(more().mean, rel=1e-12)

    assert pyuq.load(SAVED / "format-1-field.nc").pointwise_bias.isnull().all()
    scalar = pyuq.load(SAVED / "format-1-checkpoint.nc")
    np.testing.assert_equal(scalar.pointwise_bias, scalar.bias)


def test_a_format_1_gas_opens_with_its_old_start_and_never_mixes_with_the_new(path):
    path.write_bytes((SAVED / "format-1-euler-gravity.nc").read_bytes())
    assert pyuq.load(path).parameters["keeps"] == "energy"
    with pytest.raises(ValueError, match="keeps is 'energy' there and 'pressure' here"):
        pyuq.mc(pyuq.models.EulerGravity(2), level=0, samples=64, checkpoint=path)
    model = pyuq.models.EulerGravity(2, keeps="energy")
    with warnings.catch_warnings(action="ignore"):  # of another kernel variant
        resumed = pyuq.mc(model, level=0, samples=64, checkpoint=path)
    xr.testing.assert_allclose(resumed.mean, pyuq.mc(model, level=0, samples=64, seed=1).mean)


def test_a_format_1_estimate_goes_on_at_random_points(path):
    path.write_bytes((SAVED / "format-1-estimate.nc").read_bytes())
    model, before = pyuq.models.StochasticHeat(), pyuq.load(path)
    with warnings.catch_warnings(action="ignore"):
        result = pyuq.estimate(model, rmse=5e-4, checkpoint=path)
    assert (result.converged, set(result.levels.replicates)) == (True, {1})
    assert result.work > before.work
    assert result.mean == pytest.approx(model.exact_mean(), abs=2e-3)


@pytest.mark.filterwarnings("ignore:the checkpoint was made with")
def test_a_checkpoint_with_no_record_of_its_solver_is_checked_and_goes_on(path):
    path.write_bytes((SAVED / "format-2-function.nc").read_bytes())
    more = partial(pyuq.mlmc, pyuq.FunctionModel(decay, inputs=INPUTS, work=WORK), samples=[30, 8])
    with pytest.warns(RuntimeWarning, match="32 of its 32 solves were checked"):
        assert more(checkpoint=path).mean == pytest.approx(more(seed=7).mean, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"target": "std"}, "target is 'mean' there and 'std' here, which"),
        ({"target": pyuq.Exceedance(1)}, "target is 'mean' there and 'exceedance:1.0' here, which"),
        ({"bins": 16}, "bins is not given there and 16 here"),
    ],
)
def test_a_refusal_names_the_users_own_option(path, options, difference):
    pyuq.mc(HEAT, level=0, samples=100, seed=1, checkpoint=path)
    with pytest.raises(ValueError, match=f"another run: {difference}"):
        pyuq.mc(HEAT, level=0, samples=100, checkpoint=path, **options)
