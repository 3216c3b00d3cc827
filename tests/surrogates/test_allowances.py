"""The rules that keep a surrogate's error bar honest, each by itself."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors


def controlled(samples, left, kurtosis=3.0, **others):
    """Random samples of a normal output with the variance 1, of which a fit leaves some."""
    own = {"replicates": 1, "work": 1.0, "fine_work": 1.0, "is_scalar": True, "skewness": 0.0}
    own |= {"fine_variance": 1.0, "fine_error": 1 / samples, "fine_kurtosis": 3.0, "mean": 0.0}
    plain = Measured(
        0, samples, variance=1.0, error=1 / samples, kurtosis=3.0, coarse_variance=math.nan, **own
    )
    changed = {"variance": left, "error": left / samples, "kurtosis": kurtosis}
    return plain._replace(before=plain, **changed, **others)


@pytest.mark.parametrize(("jump", "size"), [(0.0, 2.5), (100.0, 10)])
def test_a_perfect_fit_is_allowed_the_worst_region_that_its_samples_could_miss(jump, size):
    shares = np.geomspace(1e-6, 1, 10_000)
    worst = np.max((shares * size) ** 2 * (1 - shares) ** 1000)
    assert Errors([controlled(1000, 1e-20, jump=jump)]).likely[0] == pytest.approx(worst, rel=0.01)


def test_rare_large_residuals_are_doubted_until_the_error_is_that_of_plain_samples():
    normal, rare, rarest = (Errors([controlled(1000, 0.2, x)]).likely[0] for x in (3, 200, 1000))
    assert normal == pytest.approx(0.2 / 1000, rel=0.05)
    assert 2 * normal < rare < 1 / 1000
    assert rarest == pytest.approx(1 / 1000)


def test_the_error_of_the_surrogates_own_statistic_counts():
    assert Errors([controlled(1000, 0.01, bound=0.5)]).likely[0] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(("noise", "is_used"), [(0.5, True), (2.0, False)])
def test_a_fit_that_leaves_most_of_the_variance_is_not_used(noise, is_used):
    x = np.random.default_rng(1).normal(size=400)
    table = pd.DataFrame({"x": x, "y": x + noise * 2**0.5 * np.sin(977 * x)})
    found = pyuq.analyze(table, drawn_from={"x": stats.norm()})
    assert ("surrogate" in found.details) == is_used


def test_a_long_tail_is_doubted_as_it_is_without_a_surrogate():
    """A polynomial fits the samples of exp(2z) well, and misses the tail that decides its mean."""
    model = pyuq.FunctionModel(lambda _, x: np.exp(2 * x[:, 0]), inputs=[stats.norm()], work=[1])
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        means = np.array([pyuq.estimate(model, rmse=1, seed=seed).mean for seed in range(20)])
    assert np.sqrt(np.mean((means - math.exp(2)) ** 2)) < 1.1


def one_level(f, inputs, **options):
    return pyuq.FunctionModel(lambda _, x: f(x), inputs=inputs, work=[1], **options)


@pytest.mark.filterwarnings("ignore:.*heavy tails")
def test_a_kink_that_one_sample_in_forty_reaches_is_seen():
    model = one_level(lambda x: x[:, 0] + 8 * (x[:, 1] - 2).clip(0), [stats.norm()] * 2)
    moments = [8**k * stats.norm.expect(lambda z, k=k: (z - 2) ** k, lb=2) for k in (1, 2)]
    exact = math.sqrt(1 + moments[1] - moments[0] ** 2)
    runs = [pyuq.estimate(model, target="std", rmse=0.05, seed=seed) for seed in range(12)]
    assert np.sqrt(np.mean([(run.value - exact) ** 2 for run in runs])) < 1.1 * 0.05


@pytest.mark.filterwarnings("ignore:.*heavy tails", "ignore:a polynomial leaves")
def test_indices_look_for_a_declared_rare_value_or_warn():
    laws = {"a": stats.norm(), "b": stats.bernoulli(0.01)}
    model = one_level(lambda x: x @ [1, 10], laws)
    for seed in range(4):
        found = pyuq.sensitivity(model, rmse=0.03, seed=seed).indices.loc["b"]
        assert found["total"] == pytest.approx(0.99 / 1.99, abs=3 * found["total_error"])
    with pytest.warns(pyuq.StatisticsWarning, match="a value of probability 0.01"):
        pyuq.sensitivity(model, budget=100, seed=0)
    table = pd.DataFrame({"a": (a := laws["a"].rvs(100, random_state=1)), "b": 0, "y": a})
    with pytest.warns(pyuq.StatisticsWarning, match="a value of probability 0.01"):
        pyuq.analyze(table, drawn_from=laws, target="indices")


def test_a_point_that_fits_exactly_keeps_its_allowance():
    """At t = 0, one sample in 160 has a kink."""
    t = np.linspace(0, 3, 7)
    model = one_level(
        lambda x: {"u": x[:, :1] + (x[:, 1:] + t - 2.5).clip(0)},
        [stats.norm()] * 2,
        outputs={"u": pyuq.Output(nodes={"t": t})},
    )
    exact = stats.norm.pdf(t - 2.5) + (t - 2.5) * stats.norm.cdf(t - 2.5)
    for seed in range(8):
        found = pyuq.estimate(model, budget=128, seed=seed)["u"]
        assert (np.abs(found.value - exact) < 4 * found.pointwise_error).all()


@pytest.mark.parametrize(
    ("real", "stated"),
    [
        (stats.truncnorm(-2, 2), stats.norm()),
        (stats.norm(), stats.norm(0, 1.3)),
        (stats.uniform(2, 0.5), stats.uniform(2, 0.55)),
    ],
    ids=["a forgotten bound", "a wrong spread", "too wide a range"],
)
def test_a_slightly_wrong_distribution_gets_no_surrogate(real, stated):
    table = pd.DataFrame(real.rvs((500, 2), random_state=1), columns=["a", "b"])
    with pytest.warns(pyuq.StatisticsWarning, match="no surrogate was used"):
        found = pyuq.analyze(
            table.assign(y=table.sum(axis=1)), drawn_from=dict.fromkeys("ab", stated), target="std"
        )
    assert found.value == pytest.approx(2**0.5 * real.std(), abs=3 * found.standard_error)


def test_the_right_distributions_pass_and_are_recorded():
    laws = {"a": stats.gumbel_r(), "b": stats.uniform(), "c": stats.poisson(3)}
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame({k: x.rvs(200, random_state=rng).round(3) for k, x in laws.items()})
        found = pyuq.analyze(table.assign(y=table.sum(axis=1)), drawn_from=laws)
        assert "a ~ gumbel_r()" in found.details["assumptions"][-1]


@pytest.mark.filterwarnings("ignore:.*heavy tails")
def test_a_fit_that_misses_a_kink_adds_little_work_to_pick_freeze_sampling():
    model = one_level(lambda x: np.maximum(x[:, 0] + x[:, 1] / 2, x[:, 2] - 1), [stats.norm()] * 3)
    works = [
        sum(pyuq.sensitivity(model, rmse=0.03, seed=seed, surrogate=x).work for seed in range(3))
        for x in (True, False)
    ]
    assert works[0] < 1.2 * works[1]


def test_indices_from_a_useless_fit_say_so():
    table = pd.DataFrame(stats.uniform.rvs(size=(200, 2), random_state=1), columns=["a", "b"])
    laws = dict.fromkeys("ab", stats.uniform())
    with pytest.warns(pyuq.StatisticsWarning, match="these indices say little"):
        pyuq.analyze(table.assign(y=np.sin(977 * table["a"])), drawn_from=laws, target="indices")
