"""What a result may claim: convergence, an error of zero, and a probability."""

import math
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
NORMALS = [stats.norm()] * 2
LONG = pytest.mark.long


def biased(mean, error, *, spread=1.0, **keywords):
    """A normal output whose level 0 is out by `error`, and each level by a quarter of the last."""

    def solve(level, x):
        return mean + spread * x[:, 0] + error / 4**level * (1 + x[:, 1] / 2)

    keywords = {"work": lambda level: 4**level, "max_level": 12} | keywords
    return pyuq.FunctionModel(solve, inputs=NORMALS, **keywords)


def assert_within(results, exact, tolerance):
    """The mean of n squared normal errors has a relative standard deviation of √(2 / n)."""
    squares = [(one.value - exact) ** 2 for one in results]
    assert np.mean(squares) <= tolerance**2 * (1 + 4 * math.sqrt(2 / len(squares)))


@pytest.mark.parametrize("seeds", [2, pytest.param(20, marks=LONG)])
@pytest.mark.parametrize(
    ("method", "mean", "error", "rtol", "order"),
    [
        (pyuq.estimate, 0.05, 1.0, 0.01, 2),
        (pyuq.estimate, -0.05, 0.8, 0.01, None),  # The first levels have the wrong sign.
        (pyuq.mlqmc, 0.05, -0.2, 0.02, None),  # Level 1 has a mean of zero.
        (pyuq.qmc, 0.1, 2.0, 0.05, 2),
        (pyuq.mlmc, 0.1, 1.0, 0.1, None),
        (pyuq.mc, -0.1, -1.0, 0.1, 2),
        (pyuq.cmlmc, 0.2, 2.0, 0.1, None),
    ],
)
def test_rtol_holds_for_a_mean_that_is_smaller_than_the_coarse_error(
    method, mean, error, rtol, order, seeds
):
    model = biased(mean, error, weak_order=order)
    results = [method(model, rtol=rtol, seed=seed, threads=1) for seed in range(seeds)]
    assert all(one.converged and one.rmse <= rtol * abs(one.value) for one in results)
    assert_within(results, mean, rtol * abs(mean))


@pytest.mark.parametrize("seeds", [2, pytest.param(12, marks=LONG)])
@pytest.mark.parametrize(
    ("method", "chance", "error"),
    [(pyuq.estimate, 1e-3, 0.5), (pyuq.estimate, 3e-3, -1.0), (pyuq.mlmc, 3e-3, 0.3)],
)
def test_rtol_holds_for_a_small_probability(method, chance, error, seeds):
    model, target = biased(0, error, weak_order=2), pyuq.Exceedance(stats.norm.isf(chance))
    results = [method(model, target=target, rtol=0.1, seed=n, threads=1) for n in range(seeds)]
    converged = [one for one in results if one.converged]
    assert len(converged) >= seeds / 2
    assert all(0 < one.rmse <= 0.1 * one.value for one in converged)
    assert_within(converged, chance, 0.1 * chance)


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.mlqmc, pyuq.estimate])
@pytest.mark.parametrize(
    "law", [stats.bernoulli(2e-5), stats.rv_discrete(values=([0, 1], [1 - 2e-5, 2e-5]))()]
)
def test_a_budget_too_small_to_meet_a_declared_rare_value_warns(method, law):
    def loss(level, x):  # The accident carries the mean, which is 2.
        return 1e5 * x[:, 0] + x[:, 1] * (1 + 4.0**-level)

    model = pyuq.FunctionModel(loss, inputs=[law, stats.norm()], work=[1, 2, 4])
    with pytest.warns(pyuq.StatisticsWarning, match="a value of probability 2e-05"):
        assert method(model, budget=3000, seed=1, threads=1).work <= 3000


def test_given_counts_too_small_to_meet_a_declared_rare_value_warn():
    inputs = [stats.bernoulli(1e-3), stats.norm()]
    model = pyuq.FunctionModel(lambda level, x: x @ [1e3, 1], inputs=inputs, work=[1])
    with pytest.warns(pyuq.StatisticsWarning, match="a value of probability 0.001"):
        pyuq.mc(model, level=0, samples=200, seed=1, threads=1)
    enough = pyuq.mc(model, level=0, samples=50_000, seed=1, threads=1)
    assert not any("may have missed" in one for one in enough.warnings)
    assert enough.value == pytest.approx(1, abs=4 * enough.standard_error)


@pytest.mark.parametrize(("threshold", "seen"), [(5, 0), (-5, 1)])
@pytest.mark.parametrize(
    ("method", "counts"),
    [
        (pyuq.mc, {"level": 2, "samples": 512}),
        (pyuq.qmc, {"level": 2, "samples": 32}),
        (pyuq.mlmc, {"samples": [512, 64, 16]}),
        (pyuq.mlqmc, {"samples": [32, 4, 1]}),
    ],
)
def test_an_event_that_no_sample_met_gets_an_upper_bound(method, counts, threshold, seen):
    with pytest.warns(pyuq.StatisticsWarning, match="fell on one side of the threshold"):
        result = method(biased(0, 0.1), target=pyuq.Exceedance(threshold), seed=1, **counts)
    assert result.value == seen
    # With these probabilities, a level's samples all miss the event one time in twenty.
    bounds = 1 - 0.05 ** (1 / result.levels["samples"])
    assert 0.95 * bounds.min() < result.total_error(0.95) < 1.5 * bounds.max()


@pytest.mark.parametrize("kind", ["nodes", "edges"])
@pytest.mark.parametrize(
    ("method", "samples"), [(pyuq.mlmc, [300, 9, 5]), (pyuq.mlqmc, [16, 1, 1])]
)
def test_a_fields_probabilities_lie_between_0_and_1(method, samples, kind):
    places = np.linspace(-3, 3, 60)

    def solve(level, x):
        return places + x[:, :1] + x[:, 1:] / 2**level

    grid = places if kind == "nodes" else np.linspace(0, 1, 61)
    model = pyuq.FunctionModel(solve, inputs=NORMALS, work=[1, 2, 4], **{kind: grid})
    exact = stats.norm.cdf(places / math.hypot(1, 1 / 4))
    for seed in range(4):
        result = method(model, samples=samples, target=pyuq.Exceedance(0), seed=seed, threads=1)
        assert 0 <= result.value.min() <= result.value.max() <= 1
        assert (result.pointwise_error > 0).all()
        assert result.norm(result.value - exact) < 4 * result.standard_error


@pytest.mark.parametrize("aim", [{"level": 0, "samples": 100}, {"budget": 100}])
def test_an_output_that_never_varied_has_no_error_of_zero(aim):
    model = pyuq.FunctionModel(lambda level, x: 1.0 * (x[:, 0] > 6), inputs=NORMALS, work=[1])
    with pytest.warns(pyuq.StatisticsWarning, match="the same in all"):
        assert math.isnan(pyuq.mc(model, seed=1, threads=1, **aim).standard_error)


CONSTANT = pyuq.FunctionModel(lambda level, x: 3.5, inputs=NORMALS, work=[1], vectorized=False)


@pytest.mark.parametrize("method", [pyuq.estimate, pyuq.mc, pyuq.mlmc, pyuq.mlqmc, pyuq.cmlmc])
@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (biased(1, 0.1), {"max_work": 5000}),
        (biased(1, 2.0), {"max_level": 2}),
        (biased(0, 0.1), {"max_work": 1e5}),
    ],
    ids=["work", "level", "zero"],
)
def test_a_warning_quotes_only_the_relative_tolerance_that_was_given(method, model, limit):
    result = method(model, rtol=1e-4, seed=1, threads=1, **limit)
    assert not result.converged
    assert quoted(result) == {"rtol=0.0001"}


def quoted(result):
    return set(re.findall(r"\b(?:rmse|rtol|tolerance)=[\d.e+-]*\d", " ".join(result.warnings)))


@pytest.mark.parametrize(
    ("method", "aim", "expected"),
    [
        (pyuq.estimate, {"rtol": 0.02}, {"rtol=0.02"}),
        (pyuq.mc, {"rmse": 0.03, "rtol": 0.02}, {"rmse=0.03", "rtol=0.02"}),
        (pyuq.mc, {"rmse": 0.03, "target": "std"}, {"rmse=0.03"}),
        (pyuq.sensitivity, {"rmse": 0.03}, {"rmse=0.03"}),
    ],
)
def test_a_constants_warning_quotes_the_tolerance_that_was_given(method, aim, expected):
    assert quoted(method(CONSTANT, seed=1, threads=1, **aim)) == expected


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
@pytest.mark.parametrize("rmse", [1e-300, 1e-100, 1e-12, 1e100, 1e300])
def test_no_numpy_warning_leaks_at_extreme_scales_and_tolerances(scale, rmse):
    model = biased(scale, scale / 10, spread=scale)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        result = pyuq.estimate(model, rmse=rmse, max_work=1e5, seed=1, threads=1)
        screening = pyuq.screen(model, max_level=3, samples=64, seed=1, threads=1)
        try:
            outcome = pyuq.advise(screening, rmse=rmse).reason
        except ValueError as refusal:
            outcome = str(refusal)
    assert len(outcome.split()) > 5
    assert result.converged == (rmse > scale)
    assert result.value == pytest.approx(scale, abs=5 * result.rmse)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("aim", [{"rmse": 0.01}, {"rtol": 1e-300}, {"rtol": 1e300}])
def test_no_numpy_warning_leaks_with_extreme_units_of_work(unit, aim):
    results = []
    for one in (unit, 1):
        model = biased(1, 0.1, work=lambda level, one=one: one * 4**level)
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            results.append(pyuq.estimate(model, max_work=1e5 * one, seed=1, threads=1, **aim))
    assert results[0].value == pytest.approx(results[1].value, rel=1e-9)


def test_moments_from_a_level_with_too_few_samples_for_a_rare_value_warn():
    def solve(level, x):  # The accident hardly moves the mean, but carries the third moment.
        return (10 * x[:, :1] + x[:, 1:2]) * (1 + 0.2 / 4**level * x[:, 2:]) + 0.5 / 4**level

    inputs = [stats.bernoulli(1e-3), *NORMALS]
    model = pyuq.FunctionModel(solve, inputs=inputs, work=[1, 4, 16, 64], outputs=["loss"])
    result = pyuq.qmc(model, rmse=0.1, moments=True, seed=1, threads=1)
    has_enough = result.levels["samples"].max() >= 5000
    assert has_enough or any("may have missed" in one for one in result.warnings)
