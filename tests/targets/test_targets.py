"""Tolerances on other statistics than the mean, relative ones, and one for each output."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pyuq
from pyuq.stats.sketch import CENTROIDS, Sketch

NORMAL = stats.norm()
GRID = np.linspace(-8, 8, 2**14)
BETA = stats.beta(2, 6, scale=6).ppf(special.ndtr(GRID))


def beta(level, x):
    """6 Beta(2, 6), and an error that shifts it, stretches it and adds noise."""
    return np.interp(x[:, 0], GRID, BETA) * (1 + 0.2 / 4**level) + 0.3 * (1 + x[:, 1]) / 4**level


def model(f=beta, **options):
    return pyuq.FunctionModel(f, inputs=[NORMAL] * 2, work=lambda level: 4**level, **options)


# The quantile and the CVaR are those of Krumscheid and Nobile, "Multilevel Monte Carlo
# approximation of functions". Each has its value and a tolerance.
TARGETS = {
    "variance": (0.75, 0.015),
    "std": (0.75**0.5, 0.01),
    pyuq.Quantile(0.7): (1.885696, 0.02),
    pyuq.CVaR(0.9): (3.236473, 0.03),
    pyuq.Exceedance(2.715390): (0.1, 0.005),
}


@pytest.mark.parametrize("method", ["mc", "qmc", "mlmc", "mlqmc", "cmlmc", "estimate"])
@pytest.mark.parametrize("target", TARGETS, ids=str)
def test_each_target_meets_its_tolerance_by_each_method(target, method):
    exact, rmse = TARGETS[target]
    aim = {"tolerance": 2 * rmse} if method == "cmlmc" else {"rmse": rmse}
    result = getattr(pyuq, method)(model(), target=target, seed=1, **aim)
    assert result.converged
    assert abs(result.value - exact) < 3 * rmse
    assert result.total_error() <= 2 * rmse if method == "cmlmc" else result.rmse <= rmse
    assert result.mean == pytest.approx(1.5, abs=0.3)


@pytest.mark.filterwarnings("ignore:levels do not pay")
@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("method", [pyuq.mlmc, pyuq.mlqmc])
def test_the_standard_error_is_the_spread_over_seeds(method, target):
    samples = [2048, 512] if method is pyuq.mlmc else [128, 32]
    runs = [method(model(), samples=samples, target=target, seed=seed) for seed in range(40)]
    values, errors = np.transpose([(run.value, run.standard_error) for run in runs])
    assert 0.65 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.35  # 40 fix it to 11%.


def test_one_levels_statistics_are_numpys():
    given = []
    kept = model(lambda level, x: given.append(x[:, 0]) or x[:, 0])

    def value(target):
        return pyuq.mc(kept, level=0, samples=1000, target=target, seed=1).value

    variance, x = value("variance"), np.sort(np.concatenate(given)[-1000:])
    assert variance == pytest.approx(x.var(ddof=1))
    assert value("exceedance:0.3") == pytest.approx(np.mean(x > 0.3))
    assert value("cvar:0.9") == pytest.approx(x[900:].mean())
    assert x[890] < value("quantile:0.9") < x[910]


def test_the_bias_test_is_of_the_target():
    """Every level has the same mean, and only the spread converges."""
    stretched = model(lambda level, x: x[:, 0] * (1 + 2.0**-level))
    mean, spread = (pyuq.mlmc(stretched, rmse=0.02, target=t, seed=1) for t in ("mean", "std"))
    assert abs(spread.value - 1) < 0.06
    assert len(spread.levels) >= 7 > len(mean.levels)


@pytest.mark.parametrize("target", ["std", "quantile:0.8", "cvar:0.8"])
def test_an_offset_and_units_change_no_decision(target):
    plain = pyuq.mlmc(model(), rmse=0.03, target=target, seed=1)
    moved = model(lambda level, x: 1e3 + 2.0**-10 * beta(level, x))
    other = pyuq.mlmc(moved, rmse=0.03 * 2.0**-10, target=target, seed=1)
    assert other.work == pytest.approx(plain.work, rel=0.02)
    assert (other.value - 1e3 * (target != "std")) * 2**10 == pytest.approx(plain.value, abs=3e-3)


def test_a_quantile_on_an_atom_is_the_atom():
    payoff = model(lambda level, x: np.maximum(x[:, 0], 0), max_level=0)
    result = pyuq.mc(payoff, rmse=1e-3, target=pyuq.Quantile(0.3), seed=1)
    assert result.converged
    assert abs(result.value) < 1e-3


def test_a_quantile_in_a_gap_is_not_called_converged():
    split = model(lambda level, x: x[:, 1] / 100 + np.sign(x[:, 0]), max_level=0)
    with pytest.warns(pyuq.StatisticsWarning):
        result = pyuq.mc(split, rmse=0.01, target=pyuq.Quantile(0.5), seed=1, max_work=3e5)
    assert not result.converged


def test_a_quantile_past_the_samples_warns():
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        pyuq.mc(model(), level=0, samples=200, target="quantile:0.999", seed=1)
    assert any("beyond the quantile" in str(one.message) for one in caught)


def edges(level):
    return np.linspace(0, 1, 4 * 2**level + 1)


@pytest.mark.parametrize(("target", "power"), [("variance", 2), ("std", 1)])
@pytest.mark.parametrize("method", [pyuq.mc, pyuq.mlmc, pyuq.estimate])
def test_a_fields_spread_has_an_error_bar(method, target, power):
    def ramp(level, x):
        return 7 + x[:, :1] * (1 + (edges(level)[1:] + edges(level)[:-1]) / 2) * (
            1 + 0.3 / 4**level
        )

    result = method(model(ramp, edges=edges), rmse=0.04, target=target, seed=1)
    x = np.linspace(0, 1, 2**12 + 1)[1:] - 2.0**-13
    found = np.repeat(result.value.values, len(x) // result.value.size)
    assert result.converged
    assert np.sqrt(np.mean((found - (1 + x) ** power) ** 2)) < 3 * 0.04
    assert result.pointwise_error[-1] > result.pointwise_error[0] > 0


def forces(level, x):
    return {"drag": 100 + 10 * x[:, 0] + 2.0**-level, "lift": 0.01 + 0.01 * x[:, 1] * 2.0**-level}


FORCES = model(forces, outputs=["drag", "lift"])


@pytest.mark.parametrize("method", ["mc", "qmc", "mlmc", "mlqmc", "estimate"])
@pytest.mark.parametrize(
    ("aim", "tolerances"),
    [
        ({"rmse": {"drag": 0.2, "lift": 1e-4}}, [0.2, 1e-4]),
        ({"rmse": {"lift": 1e-4}}, [np.inf, 1e-4]),
        ({"rtol": 0.01}, [1, 1e-4]),
        ({"rtol": 0.002, "rmse": 1e-4}, [0.2, 1e-4]),
    ],
)
def test_each_output_meets_its_own_tolerance(method, aim, tolerances):
    result = getattr(pyuq, method)(FORCES, seed=1, **aim)
    assert result.converged
    assert (np.hypot(result.pointwise_error, result.pointwise_bias) / tolerances < 1.04).all()
    assert (abs(result.mean - [100, 0.01]) / tolerances < 3).all()
    assert "asked for 0.0001" in str(result) or "asked for 9.9e-05" in str(result)


def test_an_output_with_no_tolerance_costs_nothing():
    lift, both = (pyuq.mlmc(FORCES, rmse={"lift": 3e-4} | x, seed=1) for x in ({}, {"drag": 0.02}))
    assert lift.work < both.work / 20


def test_a_relative_tolerance_near_zero_ends_and_says_why():
    centred = model(lambda level, x: x[:, 0], max_level=0, max_batch=256)
    with pytest.warns(pyuq.StatisticsWarning, match="of zero, so a relative tolerance may never"):
        assert not pyuq.mc(centred, rtol=0.01, seed=1).converged
    assert pyuq.mc(centred, rtol=0.01, rmse=0.02, seed=1).converged


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.mlmc, pyuq.estimate])
def test_a_value_that_is_all_bias_ends_too(method):
    fading = model(lambda level, x: x[:, 0] + 2.0**-level, max_batch=256)
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        assert not method(fading, rtol=0.1, seed=1).converged
    assert "so a relative tolerance may never be met" in str(caught[0].message)


def test_one_levels_bias_is_held_to_the_tolerance_that_its_own_value_gives():
    noisy = model(lambda level, x: 0.1 + x[:, 0] + 0.2 * 2.0**-level)
    for seed in range(6):
        result = pyuq.mc(noisy, rtol=0.1, seed=seed)
        assert result.rmse <= 0.1 * result.mean
        assert 0.2 * 2.0 ** -result.levels.index[-1] < 0.01


def test_a_new_fine_level_does_not_make_a_value_look_like_zero():
    slow = model(lambda level, x: x[:, 0] + 0.3 * 2.0**-level * (1 + x[:, 1]), max_batch=256)
    result = pyuq.mc(slow, rtol=0.1, target=pyuq.Exceedance(1.2816), seed=1)
    assert result.converged
    assert abs(result.value - 0.1) < 0.03


@pytest.mark.filterwarnings("ignore:levels do not pay")
@pytest.mark.parametrize("target", TARGETS, ids=str)
def test_threads_and_a_restart_keep_the_bits_and_a_file_keeps_the_result(target, tmp_path):
    safe, path = model(thread_safe=True, max_batch=512), tmp_path / "run.nc"
    options = {"samples": [6000, 3000], "target": target, "seed": 1}
    whole = pyuq.mlmc(safe, threads=2, **options)
    pyuq.mlmc(safe, **options | {"samples": [4096, 1024]}, threads=1, checkpoint=path)
    resumed = pyuq.mlmc(safe, threads=1, checkpoint=path, **options)
    assert (resumed.value, resumed.standard_error) == (whole.value, whole.standard_error)
    assert str(pyuq.load(path)) == str(resumed)
    with xr.open_dataset(path) as dataset:
        assert dataset["value"] == whole.value
    assert whole.plot().axes


def test_a_store_serves_a_new_target_with_no_new_solve(tmp_path):
    options = {"level": 1, "samples": 500, "seed": 1, "store": tmp_path / "solves.db"}
    pyuq.mc(model(), **options)
    result = pyuq.mc(model(), target="std", **options)
    table = pyuq.samples(options["store"])
    assert len(table) == 500
    assert result.value == pytest.approx(table["value"].std())


def test_a_budget_is_spent_on_the_target():
    result = pyuq.estimate(model(), budget=5e4, target=pyuq.CVaR(0.9), seed=1)
    assert result.work <= 5e4
    assert abs(result.value - 3.236473) < 3 * result.rmse < 0.15


@given(st.integers(0, 2**32), st.lists(st.integers(1, 6000), min_size=1, max_size=5))
def test_a_sketch_keeps_the_count_the_mean_and_the_ranks(seed, sizes):
    parts = [np.random.default_rng([seed, k]).lognormal(size=n) for k, n in enumerate(sizes)]
    sketch, x = sum(map(Sketch.of, parts[1:]), Sketch.of(parts[0])), np.sort(np.concatenate(parts))
    assert len(sketch.centres) <= CENTROIDS
    assert sketch.counts.sum() == len(x)
    assert sketch.centres @ sketch.counts == pytest.approx(x.sum())
    ranks = np.cumsum(sketch.counts) - sketch.counts / 2
    assert np.abs(np.searchsorted(x, sketch.centres) - ranks).max() < 2 + 2e-3 * len(x)


def test_the_command_takes_targets_and_tolerances(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import pyuq, scipy.stats as s\n"
        "model = pyuq.FunctionModel(lambda l, x: x * [1, 10], inputs=[s.uniform()] * 2,\n"
        "                           outputs=['a', 'b'], work=1, max_level=0)\n"
    )
    flags = "--target", "quantile:0.9", "--rmse", "a=0.002,b=0.1", "--seed", 1, "--json"
    data = json.loads(cli("run", "own.py:model", *flags).stdout)
    assert (np.abs(np.subtract(data["value"], [0.9, 9])) < [0.006, 0.3]).all()
    assert data["details"]["tolerances"] == {"a": 0.002, "b": 0.1}


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (model(), {"target": "median", "rmse": 1}, "must be 'mean', 'variance'"),
        (model(), {"target": "quantile:95", "rmse": 1}, "probability"),
        (model(), {"rmse": {"drag": 1}}, "no named outputs"),
        (FORCES, {"rmse": {"dragg": 1}}, "drag"),
        (FORCES, {"rmse": {"drag": 0}}, "drag"),
        (FORCES, {"rtol": -1}, "rtol"),
        (FORCES, {"rtol": 0.1, "budget": 1e4}, "budget"),
    ],
)
def test_bad_aims_are_named(subject, options, message):
    with pytest.raises(ValueError, match=message):
        pyuq.mlmc(subject, **options)


@pytest.mark.filterwarnings("ignore:heavy tails")
@pytest.mark.parametrize("target", [pyuq.Quantile(0.99), pyuq.CVaR(0.99), pyuq.Quantile(0.01)])
def test_a_run_does_not_stop_before_it_has_seen_the_tail(target):
    model = pyuq.FunctionModel(lambda _, x: x[:, 0], inputs=[stats.uniform()], work=1, max_level=0)
    exact = 0.995 if isinstance(target, pyuq.CVaR) else target.probability
    for seed in range(5):
        result = pyuq.mc(model, target=target, rmse=2e-3, pilot=16, seed=seed)
        assert result.value == pytest.approx(exact, abs=8e-3)
        with pytest.warns(pyuq.StatisticsWarning, match="lie beyond"):
            few = pyuq.mc(model, target=target, level=0, samples=16, seed=seed)
        assert abs(few.value - exact) < 3 * few.standard_error
