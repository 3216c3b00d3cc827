import math
import time
import warnings

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.studies.calibration.budgets import three_levels


def polynomial(work=(1, 4, 16), **options):
    def solve(level, x):
        return x[:, 0] + 4.0**-level * (0.1 + 0.2 * x[:, 1])

    return pyuq.FunctionModel(solve, inputs=[stats.norm()] * 2, work=work, **options)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("solves", [20, 50, pytest.param(200, marks=pytest.mark.long)])
def test_coverage_and_error_against_the_best_allocation(solves):
    ratios, covered = [], []
    for draw in range(60):
        problem = three_levels(draw)
        budget = solves * problem.model.work(2)
        result = pyuq.estimate(problem.model, budget=budget, seed=draw, threads=1)
        left = budget - result.work  # It may be too little for one more finest correction.
        assert 0 <= left < max(0.1 * budget, problem.model.joint_work([1, 2]))
        ratios.append((result.mean - problem.exact) / problem.least_error(budget))
        covered.append(abs(result.mean - problem.exact) <= result.total_error())
    assert np.mean(covered) >= 0.9
    assert solves < 50 or math.sqrt(np.mean(np.square(ratios))) < 1.5


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("method", ["mc", "mlmc", "qmc", "mlqmc", "estimate"])
@pytest.mark.parametrize("budget", [60, 1000.5, 1e5])
def test_the_solver_never_does_more_than_the_budget(method, budget):
    work = []

    def solve(level, x):
        work.append(3**level * len(x))
        return np.exp(x[:, 0]) + 2.0**-level * x[:, 0]

    model = pyuq.FunctionModel(solve, inputs=[stats.uniform()], work=lambda level: 3**level)
    result = getattr(pyuq, method)(model, budget=budget, seed=1)
    assert budget / 2 < result.work <= sum(work) <= budget
    assert math.isnan(result.bias) or abs(result.mean - (math.e - 1)) < result.total_error(0.999)


def test_a_pair_models_whole_calls_are_counted():
    work = []

    def pair(level, n, rng):
        work.append(n * 2**level)
        z = rng.normal(size=n)
        return z * (1 + 2.0**-level / 9), z * (1 + 2.0 ** (1 - level) / 9)

    result = pyuq.mlmc(pyuq.PairModel(pair, work=lambda level: 2**level), budget=999, seed=1)
    assert result.work == sum(work) <= 999


def test_more_work_buys_finer_levels_and_the_error_falls_as_its_root():
    model = pyuq.models.StochasticHeat()
    small, large = (pyuq.mlmc(model, budget=budget, seed=1) for budget in (1e5, 1e8))
    assert large.levels.index[-1] > small.levels.index[-1]
    assert 20 < small.rmse / large.rmse < 50
    assert abs(large.mean - model.exact_mean()) < large.total_error(0.999)


def test_few_samples_get_students_interval():
    result = pyuq.mc(polynomial(max_level=0), budget=20, seed=1)
    assert result.total_error() >= stats.t(19).ppf(0.975) * result.standard_error * (1 - 1e-12)
    assert result.total_error() < 1.3 * stats.t(19).ppf(0.975) * result.standard_error


@pytest.mark.parametrize(
    ("budget", "doubt"), [(20, "the bias is unknown"), (60, "rests on one correction"), (320, None)]
)
def test_it_says_what_it_cannot_know_of_the_bias(budget, doubt):
    with warnings.catch_warnings(action="ignore"):
        result = pyuq.mlmc(polynomial(), budget=budget, seed=1)
    assert [doubt in text for text in result.warnings] == [True] * bool(doubt)
    assert math.isnan(result.bias) == (budget == 20)
    assert budget == 20 or "holds if the rest fall at an order of 0.5" in result.details["reason"]


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_budget_in_seconds_follows_the_clock(monkeypatch):
    clock = [0.0]

    def solve(level, x):
        clock[0] += 8**level
        return x[0] + 4.0**-level * x[0] ** 2

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    model = pyuq.FunctionModel(solve, inputs=[stats.norm()], vectorized=False)
    result = pyuq.estimate(model, budget=3000, seed=1)
    assert 0.85 * 3000 < clock[0] <= 3000
    assert result.levels.index[-1] == 2


def test_it_goes_on_from_a_checkpoint_with_a_larger_budget(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "run.nc"}
    first = pyuq.mlmc(polynomial(), budget=400, **options)
    assert pyuq.mlmc(polynomial(), budget=400, **options).mean == first.mean
    assert 3900 < pyuq.mlmc(polynomial(), budget=4000, **options).work <= 4000
    assert pyuq.load(tmp_path / "run.nc").details["budget"] == 4000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 2}, "the first 3 samples"),
        ({"budget": -1}, "budget must be a positive"),
        ({"budget": 100, "rmse": 1}, "give either"),
        ({}, "give either"),
        ({"budget": 100, "max_work": 50}, "leave out max_work"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(ValueError, match=cause):
        pyuq.estimate(polynomial(), **options)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_new_level_gets_a_sample_in_each_fold_if_the_budget_allows():
    """With three samples, level 2 could have no surrogate, which fits this output exactly."""
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] * (1 + 4.0**-level), inputs=[stats.norm(1, 1)], work=[1, 8, 512]
    )
    result = pyuq.estimate(model, budget=6500, seed=1)
    assert result.details["log"][0]["work"] == 256 * 1 + 32 * 9 + 4 * 520
