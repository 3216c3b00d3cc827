"""MLBLUE's plans against exact optima, and its runs against exact means."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from toys import Breaking, same_bits

import pyuq
from pyuq.models import Burgers, StochasticHeat

POWERS = np.arange(1, 6)
COVARIANCE = 1 / (POWERS[:, None] + POWERS + 1) - 1 / np.outer(POWERS + 1, POWERS + 1)
COSTS = 10.0 ** (POWERS - 5)


def exact(f, work, **options):
    return pyuq.FunctionModel(f, inputs=[stats.uniform()], work=work, max_level=0, **options)


def monomials(offset=0.0, scales=(1,) * 5):
    return [
        exact(lambda _, x, k=k, scale=scale: offset + scale * x[:, 0] ** k, cost)
        for k, cost, scale in zip(POWERS, COSTS, scales, strict=True)
    ]


def check_plan(plan, covariance, costs, budget):
    counts, weights = map(np.array, zip(*plan.groups, strict=True))
    spread = np.sqrt(np.diag(covariance))
    bias = (weights.sum(axis=0) - np.eye(len(costs))[-1]) * spread / spread[-1]
    np.testing.assert_allclose(bias, 0, atol=1e-11)
    assert counts @ (weights != 0) @ costs <= budget * (1 + 1e-9)
    real = np.einsum("gi,ij,gj,g", weights, covariance, weights, 1 / counts)
    assert plan.variance == pytest.approx(real, rel=1e-3, abs=0)


@pytest.mark.parametrize("units", [[1] * 5, [1e-12, 1e9, -3, 1, 1e-30]])
def test_the_plan_for_the_monomials_in_any_units(units):
    covariance = COVARIANCE * np.outer(units, units)
    plan = pyuq.allocate(covariance, COSTS, 1000, method="mlblue")
    assert plan.variance / plan.plain_variance == pytest.approx(0.004303, rel=0.005)
    check_plan(plan, covariance, COSTS, 1000)
    check_plan(pyuq.allocate(covariance, COSTS, 1000), covariance, COSTS, 1000)


def test_a_general_optimiser_finds_no_better_plan():
    factor = np.random.default_rng(1).normal(size=(3, 3)) + 3
    covariance, costs = factor @ factor.T, np.array([0.01, 0.1, 1])
    groups = [[0], [1], [2], [0, 1], [0, 2], [1, 2], [0, 1, 2]]

    def variance(logs):
        psi = np.zeros((3, 3))
        for group, share in zip(groups, np.exp(logs) / np.exp(logs).sum(), strict=True):
            own = np.ix_(group, group)
            psi[own] += 1e5 * share / costs[group].sum() * np.linalg.inv(covariance[own])
        return np.log(np.linalg.inv(psi)[-1, -1])

    least = np.exp(optimize.minimize(variance, np.zeros(7)).fun)
    plan = pyuq.allocate(covariance, costs, 1e5, method="mlblue")
    assert plan.variance == pytest.approx(least, rel=0.005)


@pytest.mark.parametrize("models", [1, 2, 4, 7, 12])
@pytest.mark.parametrize("budget", [1, 3.7, 1e4])
def test_no_plan_is_worse_than_mfmcs_though_models_are_twins_or_constant(models, budget):
    rng = np.random.default_rng([models, int(budget)])
    factor = 1 + rng.normal(size=(models, models)) * 10 ** rng.uniform(-3, 0, (models, 1))
    if models > 3:
        factor[0], factor[1] = 0, factor[2]
    covariance, costs = factor @ factor.T, np.append(10 ** rng.uniform(-4, 0, models - 1), 1)
    plan = pyuq.allocate(covariance, costs, budget, method="mlblue")
    check_plan(plan, covariance, costs, budget)
    assert plan.variance <= pyuq.allocate(covariance, costs, budget).variance * (1 + 1e-6)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("aim", [{"budget": 100}, {"rmse": 1.5e-3}])
def test_the_error_bar_holds_with_a_small_pilot(aim):
    runs = [pyuq.mlblue(monomials(), seed=seed, **aim) for seed in range(100)]
    runs = [run for run in runs if not run.warnings]  # A pilot can miss the largest inputs.
    assert len(runs) >= 95
    real = np.mean([(run.mean - 1 / 6) ** 2 for run in runs])
    low, high = stats.chi2.interval(0.999, len(runs), scale=1 / len(runs))
    # The formula's variance is the real one. The stated error adds what may have been missed.
    assert low < real / np.mean([run.details["variance"] for run in runs]) < high
    assert all(run.details["variance"] <= run.standard_error**2 for run in runs)
    assert all(run.work <= aim.get("budget", np.inf) * (1 + 1e-9) for run in runs)
    assert all(run.standard_error <= aim.get("rmse", np.inf) for run in runs)


def test_offsets_and_units_change_nothing():
    plain = pyuq.mlblue(monomials(), budget=60, seed=1)
    moved = pyuq.mlblue(monomials(1e6, [1e3, -2, 5, 1, 1]), budget=60, seed=1)
    assert moved.mean - 1e6 == pytest.approx(plain.mean, abs=plain.standard_error / 10)
    assert abs(plain.mean - 1 / 6) < 4 * plain.standard_error


def test_each_named_output_has_its_own_weights():
    """The cheap model's two outputs need weights of opposite signs."""
    cheap = exact(lambda _, x: np.hstack([x, -x]), 1e-3, outputs=["a", "b"])
    trusted = exact(lambda _, x: np.hstack([x, x]) ** 1.2, 1, outputs=["a", "b"])
    result = pyuq.mlblue([cheap, trusted], budget=200, seed=1)
    assert result.details["variance"] < result.details["plain_variance"] / 30
    assert (abs(result.mean - 1 / 2.2) < 4 * result.pointwise_error).all()


def test_a_field_agrees_with_a_long_plain_run(tmp_path):
    model = Burgers("sine")
    result = pyuq.mlblue(model, levels=[0, 1, 3], budget=3e6, seed=1)
    plain = pyuq.mc(model, level=3, samples=4000, seed=2)
    assert result.norm(result.mean - plain.mean) < 3 * np.hypot(
        result.standard_error, plain.standard_error
    )
    assert result.work <= 3e6
    result.save(tmp_path / "a.nc")
    pyuq.load(tmp_path / "a.nc").plot(tmp_path / "a.png")


def test_models_whose_cost_is_measured():
    models = [exact(lambda _, x, k=k: x[:, 0] ** k, None) for k in (1, 2)]
    result = pyuq.mlblue(models, rmse=1e-3, seed=1)
    assert result.standard_error <= 1e-3
    assert result.mean == pytest.approx(1 / 3, abs=5e-3)


@pytest.mark.parametrize(
    "aim", [{"budget": 3e6}, {"rmse": 5e-4}, {"budget": 1e7, "target": "quantile:0.8"}]
)
def test_a_broken_run_resumes_to_the_same_bits(aim, tmp_path):
    options = {"levels": [0, 1, 3], "seed": 1, **aim}
    path, unbroken = tmp_path / "run.nc", pyuq.mlblue(StochasticHeat(), **options)
    for blocks in (1, 3, 2):
        with pytest.raises(ZeroDivisionError):
            pyuq.mlblue(StochasticHeat(), executor=Breaking(blocks), checkpoint=path, **options)
    assert same_bits(pyuq.mlblue(StochasticHeat(), checkpoint=path, **options), unbroken)


def test_a_checkpoint_that_kept_no_solves_goes_on_with_all_its_samples(tmp_path, monkeypatch):
    """Earlier releases saved only running sums."""
    options = {"levels": [0, 1, 3], "seed": 1, "checkpoint": tmp_path / "run.nc"}
    with monkeypatch.context() as patch:
        patch.setattr("pyuq.sampling.blocks.with_members", lambda tally, *_: tally)
        first = pyuq.mlblue(StochasticHeat(), rmse=6e-4, **options)
    assert pyuq.mlblue(StochasticHeat(), rmse=6e-4, **options).work == first.work
    later = pyuq.mlblue(StochasticHeat(), rmse=3e-4, **options)
    assert later.converged
    assert later.details["work"]["earlier run"] == first.work


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either budget"),
        ({"budget": 1, "rmse": 1}, "either budget"),
        ({"rmse": 0}, "rmse must"),
        ({"budget": 5}, "a pilot of 8 samples"),
    ],
)
def test_bad_runs(options, message):
    with pytest.raises(ValueError, match=message):
        pyuq.mlblue(monomials(), **options)


def test_a_constant_trusted_model_ends_with_a_warning():
    models = [exact(lambda _, x: x[:, 0], 1), exact(lambda _, x: 0 * x[:, 0] + 2, 10)]
    with pytest.warns(pyuq.StatisticsWarning, match="same in all"):
        assert pyuq.mlblue(models, budget=1e3, seed=1).mean == 2


def test_the_commands(cli, tmp_path):
    x = (np.arange(400)[:, None] + 0.5) / 400
    np.savetxt(tmp_path / "p.csv", x**POWERS, delimiter=",", header="a,b,c,d,e", comments="")
    arguments = "allocate", "p.csv", "--costs", ",".join(map(str, COSTS)), "--budget", 1000
    report = json.loads(cli(*arguments, "--json").stdout)
    assert report["mlblue"]["variance"] / report["plain_variance"] == pytest.approx(0.0043, 0.01)
    assert "By MLBLUE" in cli(*arguments).stdout
    flags = "--method", "mlblue", "--levels", "0,2", "--rmse", 2e-3
    assert "converged" in cli("run", "stochastic-heat", *flags).stdout
