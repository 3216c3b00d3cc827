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


def test_the_short_pilot_is_made_up_where_that_is_cheap_beside_the_finer_levels():
    def first_samples(growth):
        model = pyuq.FunctionModel(
            lambda level, x: x[:, 0] + (1 + 0.1 * x[:, 1]) * 0.1 / 4**level,
            inputs=[stats.norm()] * 2,
            work=lambda level: growth**level,
            weak_order=2,
        )
        return pyuq.estimate(model, rmse=0.1, seed=1).levels["samples"].iloc[0]

    assert first_samples(2) == 64
    assert first_samples(64) == 256


def test_a_long_tail_is_doubted_as_it_is_without_a_surrogate():
    """A polynomial fits the samples of exp(2z) well, and misses the tail that decides its mean."""
    model = pyuq.FunctionModel(lambda _, x: np.exp(2 * x[:, 0]), inputs=[stats.norm()], work=[1])
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        means = np.array([pyuq.estimate(model, rmse=1, seed=seed).mean for seed in range(20)])
    assert np.sqrt(np.mean((means - math.exp(2)) ** 2)) < 1.1
