"""MLBLUE's targets, tolerances, failures and allowance for rare jumps, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from toys import same_bits

import pyuq
from pyuq.fidelities.blue import covariances
from pyuq.models import Burgers

NORMAL, SIGMA = stats.norm(), 0.5
TARGETS = ["mean", "variance", "std", "quantile:0.9", "cvar:0.9", "exceedance:1.8"]
quiet = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")


def models(*functions, inputs=(NORMAL,) * 3, **options):
    """Each costs 30 times the one before."""
    return [
        pyuq.FunctionModel(
            lambda _, x, f=f: f(x), inputs=inputs, work=30**k, max_level=0, **options
        )
        for k, f in enumerate(functions)
    ]


def lognormal(top=np.inf):
    """The trusted model fails where its input is above `top`, and the cheap one a little later."""
    return models(
        lambda x: 2 * x[:, 0] + 0.5 * x[:, 1],
        lambda x: np.where(x[:, 0] > top + 0.1, np.nan, np.exp(SIGMA * (x[:, 0] + x[:, 2] / 20))),
        lambda x: np.where(x[:, 0] > top, np.nan, np.exp(SIGMA * x[:, 0])),
    )


def of_lognormal(target, top=np.inf):
    share = NORMAL.cdf(top)

    def moment(k, low=-np.inf):
        mass = NORMAL.cdf(top - k * SIGMA) - NORMAL.cdf(low - k * SIGMA)
        return np.exp((k * SIGMA) ** 2 / 2) * mass / share

    z, variance = NORMAL.ppf(0.9 * share), moment(2) - moment(1) ** 2
    values = moment(1), variance, variance**0.5, np.exp(SIGMA * z), moment(1, z) / 0.1
    return [*values, moment(0, np.log(1.8) / SIGMA)][TARGETS.index(target)]


def options_for(top):
    return {"threads": 1} | ({"max_failures": 0.2} if top < np.inf else {})


@quiet
@pytest.mark.parametrize("top", [np.inf, 1.5])
@pytest.mark.parametrize("target", TARGETS)
def test_each_target_is_right_and_beats_plain_sampling(target, top):
    result = pyuq.mlblue(lognormal(top), budget=5e6, target=target, seed=1, **options_for(top))
    assert abs(result.value - of_lognormal(target, top)) < 4 * result.standard_error
    assert result.mean == pytest.approx(of_lognormal("mean", top), abs=0.01)
    assert result.details["variance"] < result.details["plain_variance"] / 1.25
    assert result.work <= 5e6


@pytest.mark.long
@quiet
@pytest.mark.parametrize("top", [np.inf, 1.5])
@pytest.mark.parametrize("target", TARGETS)
def test_each_targets_error_bar_holds(target, top):
    options = {"rtol": 0.06 if "exc" in target else 0.02, "target": target} | options_for(top)
    runs = [pyuq.mlblue(lognormal(top), seed=seed, **options) for seed in range(25)]
    assert all(run.converged for run in runs)
    scores = [(run.value - of_lognormal(target, top)) / run.standard_error for run in runs]
    assert np.sum(np.square(scores)) < stats.chi2.ppf(0.999, len(runs))


def test_a_median_beside_a_pole_of_the_density_is_not_smoothed_away():
    pair = models(lambda x: x[:, 0] ** 4, lambda x: x[:, 0] ** 5, inputs=[stats.uniform()])
    result = pyuq.mlblue(pair, budget=2e5, target=pyuq.Quantile(0.5), seed=1)
    assert abs(result.value - 0.5**5) < 4 * result.standard_error < 0.1 * 0.5**5


def test_a_quantile_with_few_samples_beyond_it_warns():
    with pytest.warns(pyuq.StatisticsWarning, match="beyond the quantile"):
        result = pyuq.mlblue(lognormal(), budget=6e4, target="quantile:0.999", seed=1)
    assert result.standard_error > np.sqrt(result.variance) / 3


def test_the_deviation_of_a_field_agrees_with_a_long_plain_run():
    result = pyuq.mlblue(Burgers("sine"), levels=[0, 2], budget=3e6, target="std", seed=1)
    plain = pyuq.mc(Burgers("sine"), level=2, samples=4000, target="std", seed=2)
    errors = np.hypot(result.standard_error, plain.standard_error)
    assert result.norm(result.value - plain.value) < 3 * errors < result.norm(plain.value) / 2


def test_failures_are_counted_for_each_model():
    with pytest.warns(pyuq.StatisticsWarning, match="failures cluster"):
        result = pyuq.mlblue(lognormal(1.5), budget=2e6, max_failures=0.2, seed=1)
    chances = [0, NORMAL.sf(1.6), NORMAL.sf(1.5)]
    for (_, failed, solves), chance in zip(
        result.details["failures"]["levels"], chances, strict=True
    ):
        assert abs(failed - solves * chance) <= 4 * np.sqrt(solves * chance)
    low, high = result.mean_bounds(0, 10)
    assert low < np.exp(SIGMA**2 / 2) < result.mean + 8 * NORMAL.sf(1.5) < high
    with pytest.raises(pyuq.SampleError, match=r"max_failures is 0\.01"):
        pyuq.mlblue(lognormal(1.5), budget=2e6, max_failures=0.01, seed=1)
    with pytest.raises(pyuq.SampleError):
        pyuq.mlblue(lognormal(1.5), budget=2e6, seed=1)


def two_outputs():
    def trusted(x):
        return np.column_stack([np.exp(x[:, 0] / 2), 1e4 * (3 + x[:, 1])])

    return models(lambda x: x[:, :2] + x[:, 2:] / 4, trusted, outputs=["a", "b"])


@pytest.mark.parametrize(
    ("aim", "allowed"),
    [
        ({"rmse": {"a": 0.01, "b": 50}}, [0.01, 50]),
        ({"rmse": {"a": 0.01}}, [0.01, np.inf]),
        ({"rtol": 0.004}, [0.0046, 122]),
    ],
)
def test_each_output_meets_its_own_tolerance_and_no_more(aim, allowed):
    result = pyuq.mlblue(two_outputs(), seed=1, **aim)
    assert result.converged
    assert 0.7 < (result.pointwise_error / allowed).max() <= 1
    assert (abs(result.mean - [np.exp(1 / 8), 3e4]) < 4 * result.pointwise_error).all()


@quiet
def test_a_relative_tolerance_on_zero_ends_with_the_reason():
    pair = models(lambda x: x[:, 0] + x[:, 1], lambda x: x[:, 0])
    result = pyuq.mlblue(pair, rtol=0.01, max_work=1e5, seed=1)
    assert not result.converged
    assert "relative tolerance may never be met" in " ".join(result.warnings)


def test_each_regression_is_taken_to_have_missed_one_jump():
    """Two equal models of variance 1 on 101 samples, where the second may jump by 3."""
    both, sums = np.ones((1, 2), bool), np.full((1, 1, 2, 2), 100.0)
    measured, missed = covariances(both, both, np.array([101.0]), sums, np.array([[0, 9.0]]))
    np.testing.assert_allclose(measured, 1, rtol=1e-8)
    np.testing.assert_allclose(missed[0, 0], [[0, 0], [0, 9 / 101]], rtol=0.05)


def test_a_perfect_cheap_model_still_leaves_room_for_a_jump_of_two_deviations():
    result = pyuq.mlblue(models(lambda x: x[:, 0], lambda x: x[:, 0]), rmse=0.01, seed=1)
    assert 2 / 0.01 < result.levels["samples"].iloc[-1] < 4 / 0.01


@pytest.mark.long
@quiet
def test_a_regime_that_only_the_trusted_model_has():
    pair = models(lambda x: x[:, 0] + x[:, 2] / 20, lambda x: x[:, 0] + 2 * (x[:, 1] > 2))
    runs = [pyuq.mlblue(pair, rmse=0.02, seed=seed, threads=1) for seed in range(60)]
    errors = np.array([run.value - 2 * NORMAL.sf(2) for run in runs])
    assert np.sum(errors**2) < 0.02**2 * stats.chi2.ppf(0.999, len(runs))


@pytest.mark.parametrize("method", [pyuq.mlblue, pyuq.mfmc])
def test_a_rare_declared_value_must_be_met_by_the_trusted_model(method):
    inputs = [NORMAL, stats.bernoulli(0.002)]
    pair = models(lambda x: x[:, 0], lambda x: x[:, 0] + 0.01 * x[:, 1], inputs=inputs)
    with pytest.warns(pyuq.StatisticsWarning, match="value of probability 0.002"):
        result = method(pair, budget=1e4, seed=1)
    assert result.levels["samples"].iloc[0] > 2500  # The cheap model's samples do not count.


@quiet
def test_a_tolerance_waits_for_a_rare_declared_value():
    inputs = [NORMAL, stats.bernoulli(0.002)]
    pair = models(lambda x: x[:, 0], lambda x: x[:, 0] + 30 * x[:, 1], inputs=inputs)
    result = pyuq.mlblue(pair, rmse=0.05, seed=1)
    assert result.converged
    assert result.levels["samples"].iloc[-1] >= 5000


def test_estimate_runs_mlblue_on_a_list_of_models():
    options = {"rtol": 0.03, "target": "std", "seed": 1}
    result = pyuq.estimate(lognormal(), **options)
    assert result.method == "mlblue"
    assert "list of models" in result.details["reason"]
    plain = pyuq.mlblue(lognormal(), **options)
    assert same_bits(result, plain)


@pytest.mark.parametrize("option", [{"bins": 64}, {"moments": True}, {"max_level": 1}])
def test_estimate_refuses_what_a_list_of_models_cannot_use(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        pyuq.estimate(lognormal(), rmse=0.1, **option)
