"""Optimal weights on levels, extrapolation, and few samples on expensive levels."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from toys import Breaking, Gaussian, same_bits

import pyuq
from pyuq.models import RandomAdvection, StochasticHeat
from pyuq.planning.points import RandomPoints
from pyuq.planning.weights import Pair, best_weight
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Block, Stream
from pyuq.stats.terms import weighted_term

NORMAL = stats.norm()


def chain(correlation, growth, levels):
    """Each level is standard normal about its mean, with this correlation to the last."""

    def f(level, x):
        value = x[:, 0]
        for step in range(1, level + 1):
            value = correlation * value + np.sqrt(1 - correlation**2) * x[:, step]
        return value + 1 + 0.2 * 16.0**-level

    return pyuq.FunctionModel(
        f, inputs=[NORMAL] * (levels + 1), work=lambda k: growth**k, max_level=levels, weak_order=4
    )


def euler_like(order, declared, outputs=None):
    def f(level, x):
        h = 2.0**-level
        value = x[:, 0] + h**order * (1 + 0.1 * x[:, 1]) + 0.3 * h ** (order + 1)
        return np.column_stack([value, 10 + 3 * value]) if outputs else value

    return pyuq.FunctionModel(
        f, inputs=[NORMAL] * 2, work=lambda k: 4**k, weak_order=declared, outputs=outputs
    )


@pytest.mark.parametrize("reach", [0, 1 / 3])
@pytest.mark.parametrize(("correlation", "below"), [(0.99, 1.0), (0.8, 1.5), (0.3, 2.0)])
def test_the_weight_is_the_least_of_the_work(correlation, below, reach):
    matrix = np.array([[2, correlation * 3**0.5], [correlation * 3**0.5, 1.5]])

    def root(weight):
        factors = np.array([1 + reach, -reach - weight])
        return np.sqrt(10 * factors @ matrix @ factors) + weight * below

    best = optimize.minimize_scalar(root, bounds=(0, 3), options={"xatol": 1e-9})
    alone = np.inf if reach else np.sqrt(2 * 8)
    pair = Pair(2, 1.5, 3.5 - 2 * matrix[0, 1], 10, 8)
    expected = (best.x, best.fun) if best.fun < alone else (0, alone)
    assert best_weight(pair, below, reach) == pytest.approx(expected, abs=1e-6)


def test_weights_reach_the_least_work_of_the_formula():
    model, rmse, correlation = chain(0.9, 8, 2), 5e-3, 0.9
    least = 1.0
    for work in (9, 72):
        least = correlation * least + np.sqrt((1 - correlation**2) * (work - least**2))
    result = pyuq.mlmc(model, rmse=rmse, weights="optimal", seed=1)
    assert result.work * result.standard_error**2 == pytest.approx(least**2, rel=0.04)
    assert abs(result.mean - 1) < 4 * rmse
    assert result.variance == pytest.approx(1, abs=0.03)
    factors = np.array(result.details["weights"])
    assert factors[-1, 1] == 1
    assert factors[1:, 2] == pytest.approx(factors[:-1, 1])


@pytest.mark.parametrize("first", [0, 1])
def test_unrelated_levels_cost_little_more_than_plain_sampling(first):
    model = chain(0.1, 2, 3)
    ratios = []
    for seed in range(4):
        result = pyuq.mlmc(model, rmse=5e-3, weights="optimal", min_level=first, seed=seed)
        (level,) = result.levels.index
        ratios.append(result.work * result.standard_error**2 / model.work(level))
        assert result.standard_error > 5e-3 / 2
        assert abs(result.mean - 1) < 0.02
    assert np.mean(ratios) < 1.5


@pytest.mark.long
@pytest.mark.parametrize("model", [chain(0.85, 6, 2), euler_like(1, 1)])
def test_the_stated_sampling_error_is_the_real_one(model):
    runs = [pyuq.mlmc(model, rmse=0.02, weights="optimal", seed=seed) for seed in range(150)]
    means, errors = np.array([(run.mean, run.standard_error) for run in runs]).T
    ratio = 149 * means.var(ddof=1) / np.mean(errors**2)
    assert stats.chi2.ppf(0.001, 149) < ratio < stats.chi2.ppf(0.999, 149)


def test_a_weighted_field_has_the_variance_of_its_samples():
    model, stream = RandomAdvection(4), Stream(1, True)
    sampler = Sampler(model, 1)
    sampler.extend({stream: 64})
    term = weighted_term(RandomPoints().summary(sampler, stream), 0.9, 0.4)
    coarse, fine = model.solve((0, 1), Block(1, stream, 0, 64).draws())
    values = 0.9 * fine - 0.4 * np.repeat(coarse, 2, axis=1)
    assert term.mean == pytest.approx(values.mean(axis=0))
    assert term.pointwise_error_variance == pytest.approx(values.var(axis=0, ddof=1) / 64)


@pytest.mark.parametrize("method", [pyuq.mlmc, pyuq.mlqmc])
def test_a_declared_order_is_extrapolated(method):
    model, rmse = euler_like(1, 1), 2e-3
    result, plain = (method(model, rmse=rmse, weights=w, seed=1) for w in ("optimal", "plain"))
    assert result.details["extrapolated"] == 1
    assert len(result.levels) < len(plain.levels) - 2
    assert abs(result.mean) < 3 * rmse
    left = 0.6 * 4.0 ** -result.levels.index[-1]
    assert left < result.bias < rmse


@pytest.mark.parametrize("declared", [None, 1])
def test_an_order_that_the_corrections_belie_is_not(declared):
    result = pyuq.mlmc(euler_like(2, declared), rmse=1e-3, weights="optimal", seed=1)
    assert result.details.get("extrapolated") in (None, 2)
    assert abs(result.mean) < 3e-3


def test_a_rate_that_drifts_past_the_order_is_not_taken_for_it():
    """The biases and the noise are like those of Lorenz's z. The limit is 0."""
    biases = [1.3, 0.634, 0.264, *(0.106 * 0.45 ** np.arange(10))]
    model = pyuq.FunctionModel(
        lambda level, x: biases[level] + 0.07 * x[:, level],
        inputs=[stats.norm()] * len(biases),
        work=[2**level for level in range(len(biases))],
        weak_order=1,
    )
    with warnings.catch_warnings(action="ignore"):  # The variance does not decay.
        runs = [pyuq.mlmc(model, rmse=0.03, weights="optimal", seed=seed) for seed in range(30)]
    assert sum((run.mean / 0.03) ** 2 for run in runs) < stats.chi2.ppf(0.99, 30)


def test_named_outputs_are_extrapolated_each_to_its_tolerance():
    model = euler_like(1, 1, ["a", "b"])
    result = pyuq.mlmc(model, rmse={"a": 1e-2, "b": 1e-2}, weights="optimal", seed=1)
    assert result.details["extrapolated"] == 1
    assert result.mean.values == pytest.approx([0, 10], abs=3e-2)


def test_another_statistic_is_extrapolated_too():
    """The deviation on level l is 1 + 2^-l."""
    model = pyuq.FunctionModel(
        lambda k, x: x[:, 0] * (1 + 2.0**-k), inputs=[NORMAL], work=lambda k: 4**k, weak_order=1
    )
    result = pyuq.estimate(model, rmse=2e-3, target="variance", seed=1)
    assert result.details["extrapolated"] == 1
    assert abs(result.value - 1) < 3 * 2e-3 < 2.0 ** (1 - result.levels.index[-1])


def test_a_weighted_run_resumes_to_the_same_bits(tmp_path):
    model, options = StochasticHeat("energy"), {"rmse": 1e-3, "weights": "optimal", "seed": 1}
    with pytest.raises(ZeroDivisionError):
        pyuq.mlmc(model, checkpoint=tmp_path / "c.nc", executor=Breaking(12), **options)
    resumed = pyuq.mlmc(model, checkpoint=tmp_path / "c.nc", **options)
    assert same_bits(resumed, pyuq.mlmc(model, **options))
    assert pyuq.load(tmp_path / "c.nc").details == resumed.details


def test_weights_need_a_tolerance_or_a_budget():
    with pytest.raises(ValueError, match="needs a tolerance or a budget"):
        pyuq.mlmc(Gaussian(), weights="optimal", samples=[9, 9])


def test_a_budget_gets_weights_and_extrapolation():
    options = {"budget": 3e5, "seed": 1}
    best, plain = (pyuq.mlmc(euler_like(1, 1), weights=w, **options) for w in ("optimal", "plain"))
    assert best.details["extrapolated"] == 1
    assert abs(best.mean) < 3 * best.rmse < 3 * plain.rmse


@pytest.mark.long
def test_expensive_levels_take_few_samples_and_the_tolerance_holds():
    model = Gaussian(beta=4, gamma=3)
    runs = [pyuq.mlmc(model, rmse=2e-3, seed=seed) for seed in range(100)]
    assert np.median([run.levels.samples.iloc[-1] for run in runs]) == 4
    squares = sum((run.mean - model.offset) ** 2 for run in runs)
    assert squares / 2e-3**2 < stats.chi2.ppf(0.999, 100)


def test_a_function_sees_few_batch_sizes():
    sizes = set()

    def f(level, x):
        sizes.add((level, len(x)))
        return np.abs(x[:, 0] + 2.0**-level * (1 + x[:, 1]))

    model = pyuq.FunctionModel(f, inputs=[NORMAL] * 2, work=lambda level: 2**level)
    result = pyuq.mlmc(model, rmse=3e-3, seed=1)
    assert {size for _, size in sizes} <= {3, *(4**power for power in range(8))}
    assert len(sizes) < 5 * len(result.levels)
