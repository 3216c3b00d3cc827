from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtri
from toys import Breaking, same_bits

import pyuq
from pyuq.models import Burgers, StochasticHeat
from pyuq.models.protocol import Model

# The covariance (59) and Table 2's costs, from the ExaQUte report.
COVARIANCE = 1e-3 * np.array(
    [
        [0.707, 0.726, 0.512, 0.833],
        [0.726, 2.17, 0.559, 1.098],
        [0.512, 0.559, 1.391, 0.64],
        [0.833, 1.098, 0.64, 2.312],
    ]
)
COSTS = np.array([106.0, 423, 2821, 26123])


def published_variance(covariance, samples):
    """Equations (48) to (56) as they are printed, and the weights (55)."""
    kept = np.flatnonzero(np.array(samples[:-1]) > samples[-1])
    r = np.array(samples)[kept] / samples[-1]
    scaled = covariance / covariance[-1, -1]
    big_c, c = scaled[np.ix_(kept, kept)], scaled[-1, kept]
    inverse, less = np.diag(1 / r), np.diag(1 / r - 1)
    a = less @ big_c @ less + inverse @ (big_c * (np.minimum.outer(r, r) - 1)) @ inverse
    variance = covariance[-1, -1] / samples[-1] * (1 - c @ less @ np.linalg.solve(a, less @ c))
    return variance, np.linalg.solve(a, -less @ c)


def hierarchy(rng, models):
    """Each model is the next one plus noise of its own."""
    noise = np.append(np.sort(10.0 ** rng.uniform(-4, 0, models - 1))[::-1], 0)
    index = np.arange(models)
    return 1 + noise[np.maximum.outer(index, index)], np.sort(10.0 ** rng.uniform(0, 4, models))


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-12, 1e9, -3, 1e-30]])
@pytest.mark.parametrize("price", [1, 1e-7])
def test_the_reports_data_in_any_units(units, price):
    covariance = COVARIANCE * np.outer(units, units)
    plan = pyuq.allocate(covariance, COSTS * price, 50 * COSTS[-1] * price)
    assert plan.samples.tolist() == [739, 0, 0, 47]
    assert round(plan.variance / plan.plain_variance, 4) <= 0.6410
    variance, weights = published_variance(covariance, plan.samples)
    assert plan.variance == pytest.approx(variance, rel=1e-8, abs=0)
    np.testing.assert_allclose(plan.weights, [weights[0], 0, 0, 1], rtol=1e-8)


def test_two_models_reach_the_closed_form_optimum():
    for correlation, cost in ((0.5, 1e-3), (0.9, 0.1), (-0.99999, 1e-5)):
        best = (np.sqrt(1 - correlation**2) + abs(correlation) * np.sqrt(cost)) ** 2 / 1e6
        plan = pyuq.allocate([[1, correlation], [correlation, 1]], [cost, 1], 1e6)
        assert plan.variance == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("models", [3, 4, 5, 8])
def test_a_global_search_finds_no_better_plan(models):
    rng = np.random.default_rng(models)
    covariance, costs = hierarchy(rng, models)
    covariance += np.diag(10.0 ** rng.uniform(-3, -1, models))
    budget = 1e5 * costs[-1]

    def variance(x):
        ratios = np.append(np.where(x < -2, 0, 1 + np.exp(x)), 1)
        return published_variance(covariance, budget * ratios / (ratios @ costs))[0]

    bounds = [(-8, 9)] * (models - 1)
    best = optimize.differential_evolution(variance, bounds, maxiter=60, rng=0, polish=False).fun
    assert pyuq.allocate(covariance, costs, budget).variance < 1.005 * best


def test_no_random_plan_beats_the_allocation():
    rng = np.random.default_rng(1)
    for _ in range(8):
        mixing = rng.normal(size=(4, 4)) + 3 * rng.normal(size=4)
        covariance, costs = mixing @ mixing.T, np.append(10 ** rng.uniform(-3, 0, 3), 1)
        plan = pyuq.allocate(covariance, costs, 500)
        assert plan.samples @ costs <= 500 * (1 + 1e-9)
        assert plan.variance == pytest.approx(published_variance(covariance, plan.samples)[0], 1e-5)
        for _ in range(200):
            ratios = np.append((1 + 10 ** rng.uniform(-1, 3, 3)) * (rng.random(3) < 0.7), 1)
            samples = np.floor(500 * ratios / (ratios @ costs))
            if samples[-1]:
                assert published_variance(covariance, samples)[0] > 0.999 * plan.variance


@pytest.mark.parametrize(
    ("covariance", "costs", "kept"),
    [
        ([[1, 0], [0, 1]], [1e-3, 1], [False]),  # uncorrelated
        ([[0, 0], [0, 1]], [1e-3, 1], [False]),  # constant
        ([[1, 0.99], [0.99, 1]], [2, 1], [False]),  # more expensive
        ([[1, 1], [1, 1]], [1e-3, 1], [True]),  # perfect
        ([[1, 1, 0.9], [1, 1, 0.9], [0.9, 0.9, 1]], [0.02, 0.01, 1], [False, True]),  # twins
        ([[1, 0], [0, 0]], [1e-3, 1], [False]),  # nothing to estimate
        ([[4.0]], [1], []),
    ],
)
@pytest.mark.parametrize("budget", [1, 100.5])
def test_awkward_models_are_never_worse_than_plain_sampling(covariance, costs, kept, budget):
    plan = pyuq.allocate(covariance, costs, budget)
    assert plan.variance <= plan.plain_variance
    assert plan.work <= budget * (1 + 1e-9)
    assert (plan.samples[:-1] > 0).tolist() == [keep and budget > 1 for keep in kept]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [2, 1]], [1, 2], 10), "not a valid covariance matrix"),
        (([[1, 0], [0.5, 1]], [1, 2], 10), "symmetric"),
        (([[1, 0], [0, np.nan]], [1, 2], 10), "finite"),
        ((np.eye(3), [1, 2], 10), "2 by 2"),
        ((np.eye(2), [0, 2], 10), "positive cost"),
        ((np.eye(2), [1, 20], 10), "one sample of the trusted model costs 20"),
    ],
)
def test_bad_allocations(arguments, message):
    with pytest.raises(ValueError, match=message):
        pyuq.allocate(*arguments)


@dataclass(frozen=True)
class Correlated(Model):
    """Normal outputs with unrelated means and scales. The last has mean 3."""

    finest_level = 3
    covariance, costs = hierarchy(np.random.default_rng(0), 4)
    scales = np.array([1e-9, -1e6, 1, 2])

    def work(self, level):
        return self.costs[level]

    def input_count(self, level):
        return 4

    def solve(self, levels, draws):
        values = ndtri(draws.uniforms(4)) @ np.linalg.cholesky(self.covariance).T
        return [(values[:, k] + [7, -40, 0, 1.5][k]) * self.scales[k] for k in levels]


@pytest.mark.long
def test_the_real_variance_is_that_of_the_formula():
    model, runs = Correlated(), 200
    budget = 400 * model.costs[-1]
    results = [
        pyuq.mfmc(model, levels=range(4), budget=budget, seed=seed, threads=1)
        for seed in range(runs)
    ]
    assert all(0.99 * budget < result.work <= budget * (1 + 1e-9) for result in results)
    predicted = []
    for table in (result.levels for result in results):
        samples = np.where(table.weight != 0, table.samples, 0)
        predicted.append(4 * published_variance(model.covariance, samples)[0])
    low, high = stats.chi2.interval(0.999, runs, scale=1 / runs)
    real = np.mean([(result.mean - 3) ** 2 for result in results])
    assert low < real / np.mean(predicted) < high
    # The stated error also allows for one missed residual of two deviations, and a deviation is 2.
    shown = [x.standard_error**2 - (2 * 2 / x.levels.samples.iloc[-1]) ** 2 for x in results]
    assert low < real / np.mean(shown) < high
    assert real < 4 / 400 / 3


def test_a_field_agrees_with_a_long_plain_run():
    model = Burgers("sine")
    with pytest.warns(pyuq.StatisticsWarning, match="level 0 is listed last"):
        pyuq.mfmc(model, levels=[3, 0], budget=2e6, seed=1)
    result = pyuq.mfmc(model, levels=[0, 1, 3], budget=2e7, seed=1)
    plain = pyuq.qmc(model, level=3, samples=256, seed=1)
    assert result.norm(result.mean - plain.mean) < 3 * result.standard_error
    assert result.standard_error**2 < result.details["plain_variance"] / 3


def test_unrelated_models_share_their_inputs():
    models = [Burgers("sine", flux="lax_friedrichs"), Burgers("sine", order=2)]
    result = pyuq.mfmc(models, levels=[0, 2], budget=5e6, seed=1)
    assert result.levels.correlation[0] > 0.9
    assert result.mean.shape == (128,)


def test_a_broken_run_resumes_to_the_same_bits(tmp_path):
    options = {"levels": [0, 1, 3], "budget": 3e7, "seed": 2}
    whole = pyuq.mfmc(StochasticHeat(), **options)
    for blocks in (0, 1, 2):
        with pytest.raises(ZeroDivisionError):
            pyuq.mfmc(
                StochasticHeat(), **options, checkpoint=tmp_path / "c.nc", executor=Breaking(blocks)
            )
    assert same_bits(pyuq.mfmc(StochasticHeat(), **options, checkpoint=tmp_path / "c.nc"), whole)
    assert same_bits(pyuq.load(tmp_path / "c.nc"), whole)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (StochasticHeat(), {}, "give levels"),
        (StochasticHeat(), {"levels": [1, 1]}, "twice"),
        (StochasticHeat(), {"levels": [0, 6]}, "a pilot of 5 samples"),
        ([StochasticHeat(), Burgers()], {}, "same inputs"),
        ([Burgers(cells=48), Burgers(cells=64)], {}, "unlike the last's"),
    ],
)
def test_bad_runs(model, options, message):
    with pytest.raises(ValueError, match=message):
        pyuq.mfmc(model, budget=1e6, **options)


def test_levels_that_are_solved_in_between_count_against_the_budget():
    model = pyuq.models.StochasticHeat()
    assert model.joint_work([1, 4]) > 1.1 * (model.work(1) + model.work(4))
    assert 0.98 * 3e7 < pyuq.mfmc(model, levels=[1, 4], budget=3e7, seed=1).work <= 3e7


@pytest.mark.parametrize("method", [pyuq.mfmc, pyuq.mlblue])
@pytest.mark.parametrize("kind", ["inputs", "outputs"])
def test_a_model_that_lists_its_names_in_another_order_is_reported(method, kind):
    def model(work, inputs="ab", outputs="uv"):
        laws = {name: stats.norm() for name in inputs}
        return pyuq.FunctionModel(
            lambda _, x: x + x**2 / work, inputs=laws, outputs=list(outputs), work=[work]
        )

    cheap = model(1, **{kind: "ba" if kind == "inputs" else "vu"})
    with pytest.warns(pyuq.StatisticsWarning, match=f"model 0 lists its {kind} in another order"):
        method([cheap, model(20)], budget=1e4, seed=1)


def test_the_error_bar_allows_for_a_regime_that_the_cheap_model_lacks():
    """The trusted model is steeper beyond 1.5, which few of its samples reach."""

    def model(steepness, work):
        return pyuq.FunctionModel(
            lambda _, x: x[:, 0] + steepness * np.maximum(x[:, 0] - 1.5, 0),
            inputs=[stats.norm()],
            work=[work],
        )

    exact = stats.norm.pdf(1.5) - 1.5 * stats.norm.sf(1.5)
    runs = [pyuq.mfmc([model(0, 1), model(1, 100)], budget=2e4, seed=seed) for seed in range(100)]
    assert sum(abs(one.mean - exact) > one.total_error() for one in runs) <= 10
