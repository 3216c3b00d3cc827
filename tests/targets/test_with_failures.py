"""Targets, bins and moments over the solves that succeed."""

import math

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
UNIT = {"a": stats.uniform(), "b": stats.uniform()}
OPTIONS = {"max_failures": 0.3, "threads": 1}
METHODS = [(pyuq.mlmc, [400, 200, 200]), (pyuq.mlqmc, [16, 8, 8])]


def output(level, a):
    return np.exp(2 * a) * (1 + 0.1 * 4.0**-level)


def solve(level, x):
    """Coarse levels fail at low a and fine ones at high a, so either solve may fail alone."""
    low, high = [(0.2, 1), (0.1, 0.95), (0, 0.9)][level]
    return np.where((x[:, 0] < low) | (x[:, 0] > high), np.nan, output(level, x[:, 0]))


MODEL = pyuq.FunctionModel(solve, inputs=UNIT, work=[1, 4, 16])
FINEST = output(2, 0.9 * (np.arange(10**5) + 0.5) / 10**5)
EXACT = {
    "variance": FINEST.var(),
    "std": FINEST.std(),
    "quantile:0.8": np.quantile(FINEST, 0.8),
    "cvar:0.8": FINEST[80000:].mean(),
    "exceedance:4": np.mean(FINEST > 4),
}


def statistics(result):
    """Each with its exact value."""
    law = result.distribution
    return [
        *((result.central_moment(p), stats.moment(FINEST, p)) for p in (2, 3, 4)),
        (law.cvar(0.8), EXACT["cvar:0.8"]),
        (law.integral(np.log), np.log(FINEST).mean()),
    ]


@pytest.mark.parametrize("target", EXACT)
@pytest.mark.parametrize(("method", "samples"), METHODS)
def test_a_target_is_that_of_the_finest_levels_successes(method, samples, target):
    result = method(MODEL, samples=[256 * n for n in samples], target=target, seed=1, **OPTIONS)
    assert abs(result.value - EXACT[target]) < 4 * result.standard_error < 0.06 * EXACT[target]
    assert "the value over the samples that succeed" in result.warnings[-1]


@pytest.mark.long
@pytest.mark.parametrize("target", EXACT)
@pytest.mark.parametrize(("method", "samples"), METHODS)
def test_a_targets_error_is_true(method, samples, target):
    runs = [method(MODEL, samples=samples, target=target, seed=k, **OPTIONS) for k in range(100)]
    real = math.sqrt(np.mean([(run.value - EXACT[target]) ** 2 for run in runs]))
    stated = math.sqrt(np.mean([run.standard_error**2 for run in runs]))
    assert 0.6 < real / stated < 1 + 3.5 / math.sqrt(200)


@pytest.mark.parametrize(("method", "samples"), METHODS)
def test_bins_and_moments_have_true_errors(method, samples):
    options = {"samples": samples, "bins": 256, "moments": True} | OPTIONS
    runs = [statistics(method(MODEL, seed=k, **options)) for k in range(50)]
    found = np.array([[(x.value - exact, x.standard_error) for x, exact in run] for run in runs])
    real, stated = np.sqrt(np.mean(found**2, axis=0)).T
    np.testing.assert_allclose(real / stated, 1, atol=3.5 / math.sqrt(100))


def test_against_the_stored_samples(tmp_path):
    options = {"samples": [50, 300], "seed": 1, "store": tmp_path / "run.db"} | OPTIONS
    result = pyuq.mlmc(MODEL, target="variance", bins=64, moments=True, **options)
    table = pyuq.samples(tmp_path / "run.db").dropna(subset="value")
    sides = [side["value"] for _, side in table.groupby(["stream", "level"])]

    def total(statistic):
        return np.dot([1, -1, 1], list(map(statistic, sides)))

    assert result.value == pytest.approx(total(lambda x: x.var(ddof=1)))
    assert result.central_moment(3).value == pytest.approx(total(lambda x: stats.kstat(x, 3)))
    assert result.distribution.integral(lambda x: x).value == pytest.approx(total(np.mean))
    above = pyuq.mlmc(MODEL, target="exceedance:4", **options)
    assert above.value == pytest.approx(total(lambda x: np.mean(x > 4)))


@pytest.mark.parametrize(("method", "samples"), METHODS)
def test_a_field_on_nodes(method, samples):
    def nodes(level):
        return np.linspace(0, 1, 2**level + 1)

    def field(level, x):
        return solve(level, x)[:, None] * (2 * nodes(level) - 1)

    model = pyuq.FunctionModel(field, inputs=UNIT, nodes=nodes, work=[1, 4, 16])
    samples, slope = [16 * n for n in samples], np.abs(2 * nodes(2) - 1)
    result = method(model, samples=samples, target="std", bins=512, moments=True, seed=1, **OPTIONS)
    assert result.norm(result.value - EXACT["std"] * slope) < 4 * result.standard_error
    value, error = result.central_moment(2)
    assert (abs(value - EXACT["variance"] * slope**2) <= 4 * error + 1e-12).all()
    assert result.distribution.quantile(0.8).value[3] == pytest.approx(
        EXACT["quantile:0.8"] / 2, rel=0.05
    )


@pytest.mark.parametrize("target", EXACT)
def test_a_level_with_one_success_still_gives_numbers(target):
    def seldom(level, x):
        return np.where((x[:, 1] > 0.5) & (level > 0), np.nan, output(level, x[:, 0]))

    model = pyuq.FunctionModel(seldom, inputs=UNIT, work=[1, 4])
    options = {"replicates": 2, "max_failures": 0.7, "bins": 16, "moments": True}
    lone = 0
    for seed in range(8):
        try:
            result = pyuq.mlqmc(model, samples=[16, 1], target=target, seed=seed, **options)
        except pyuq.SampleError:  # Both failed.
            continue
        lone += len(result.failures) == 1
        assert np.isfinite([result.value, result.standard_error, *result.central_moment(4)]).all()
    assert lone


@pytest.mark.parametrize("target", ["std", "quantile:0.8", "exceedance:4"])
@pytest.mark.parametrize("method", [pyuq.mlmc, pyuq.mlqmc])
def test_an_interrupted_run_goes_on_to_the_same_bits(method, target, tmp_path):
    calls = []

    def interrupted(level, x):
        calls.append(level)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return solve(level, x)

    model, stop = pyuq.FunctionModel(interrupted, inputs=UNIT, work=[1, 4, 16]), 0
    options = {"budget": 2e4, "target": target, "bins": 32, "moments": True, "seed": 1} | OPTIONS
    whole = method(model, **options)
    stop = 2 * len(calls) - 1
    with pytest.raises(KeyboardInterrupt):
        method(model, checkpoint=tmp_path / "run.nc", **options)
    assert 0 < pyuq.load(tmp_path / "run.nc").work < whole.work
    resumed = method(model, checkpoint=tmp_path / "run.nc", **options)
    assert (resumed.value, resumed.standard_error) == (whole.value, whole.standard_error)
    assert statistics(resumed) == statistics(whole)
