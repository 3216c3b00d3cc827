import math

import numpy as np
import pytest
from scipy import integrate, stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
UNIT = {"a": stats.uniform(), "b": stats.uniform()}
LIMITS = [0.99, 0.95, 0.9]  # A solve fails where a is above its level's.


def output(level, a):
    return np.exp(2 * a) * (1 + 0.1 * 4.0**-level)


def solve(level, x):
    return np.where(x[:, 0] > LIMITS[level], np.nan, output(level, x[:, 0]))


def raising(level, x):
    if np.any(x[..., 0] > LIMITS[level]):
        raise ArithmeticError("diverged")
    return output(level, x[..., 0])


def model(f=solve, **options):
    return pyuq.FunctionModel(f, inputs=UNIT, work=[1, 4, 16], **options)


SUCCESSES = integrate.quad(lambda a: output(2, a), 0, 0.9)[0] / 0.9
WHOLE = integrate.quad(lambda a: output(2, a), 0, 1)[0]


@pytest.mark.parametrize(
    ("method", "samples"), [(pyuq.mlmc, [400, 200, 100]), (pyuq.mlqmc, [16, 8, 8])]
)
def test_the_mean_is_that_of_the_finest_levels_successes_with_a_true_error(method, samples):
    results = [method(model(), samples=samples, max_failures=0.2, seed=k) for k in range(150)]
    errors = np.array([result.mean - SUCCESSES for result in results])
    stated = math.sqrt(np.mean([result.standard_error**2 for result in results]))
    assert abs(errors.mean()) < 3.5 * stated / math.sqrt(150)
    assert errors.std() == pytest.approx(stated, rel=3.5 / math.sqrt(300))
    bounds = np.array([result.mean_bounds(1, 8.2) for result in results])
    assert np.mean((bounds[:, 0] < WHOLE) & (bounds[:, 1] > WHOLE)) >= 0.95


def test_with_many_samples_the_bounds_are_those_of_the_exact_share():
    result = pyuq.mlmc(model(weak_order=2), samples=[10**6] * 3, max_failures=0.2, seed=1)
    exact = 0.9 * (SUCCESSES + np.array([-1, 1]) * result.bias) + 0.1 * np.array([1, 8.2])
    np.testing.assert_allclose(result.mean_bounds(1, 8.2), exact, rtol=0.01)


def test_against_the_stored_samples(tmp_path):
    def independent(level, x):  # Either solve of a pair may fail alone.
        return np.where((x[:, 1] - 0.1 * level) % 1 < 0.15, np.inf, output(level, x[:, 0]))

    options = {"samples": [50, 300], "max_failures": 0.3, "seed": 1}
    result = pyuq.mlmc(model(independent), store=tmp_path / "run.db", **options)
    table = pyuq.samples(tmp_path / "run.db")
    first = table.query("stream == 'level 0'")["value"]
    pairs = table.query("stream != 'level 0'").pivot(
        index="sample", columns="level", values="value"
    )
    assert result.mean == pytest.approx(first.mean() + pairs[1].mean() - pairs[0].mean())
    influence = ((pairs - pairs.mean()) / pairs.notna().mean()).fillna(0)
    assert result.levels["variance"][1] == pytest.approx((influence[1] - influence[0]).var())
    shares = (table["status"] == "failed").groupby(table["level"]).mean()
    np.testing.assert_allclose(result.levels["failed"], shares)
    assert pyuq.mlmc(model(independent), **options).mean == result.mean


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_exception_counts_as_nan_does(vectorized):
    options = {"samples": [100, 50, 40], "max_failures": 0.2, "seed": 1}
    result = pyuq.mlmc(model(raising, vectorized=vectorized), **options)
    assert result.mean == pytest.approx(pyuq.mlmc(model(), **options).mean, rel=1e-14)
    assert result.failures["cause"].str.contains("diverged").all()


def test_the_result_says_what_failed_and_where_also_when_saved(tmp_path):
    path, options = tmp_path / "run.nc", {"max_failures": 0.2, "seed": 1}
    pyuq.mlmc(model(), samples=[300, 90, 2], checkpoint=path, **options)
    pyuq.mlmc(model(), samples=[2000, 500, 200], checkpoint=path, **options)
    result = pyuq.load(path)
    unbroken = pyuq.mlmc(model(), samples=[2000, 500, 200], **options)
    assert result.mean == pytest.approx(unbroken.mean, rel=1e-13)
    assert "over the samples that succeed" in str(result)
    assert list(result.details["failures"]["clusters"]) == ["a"]
    assert "failures cluster where a is 0.9" in result.warnings[-1]
    failures = result.failures
    assert (failures["a"] > np.take(LIMITS, failures["level"])).all()
    assert math.isnan(pyuq.replay(model(), **failures["sample"][0])[failures["level"][0]])
    with pytest.raises(pyuq.SampleError):
        pyuq.mlmc(model(), samples=[2000, 500, 200], checkpoint=path)


@pytest.mark.parametrize("aim", [{"rmse": 0.05}, {"budget": 2e4}])
@pytest.mark.parametrize("method", ["mc", "mlmc", "qmc", "estimate"])
def test_adaptive_runs_on_a_field(method, aim):
    def field(level, x):
        nodes = np.linspace(0, 1, 2**level + 1)
        return np.where(x[:, :1] > 0.9, np.nan, output(level, x[:, :1]) * nodes)

    def nodes(level):
        return np.linspace(0, 1, 2**level + 1)

    own = pyuq.FunctionModel(field, inputs=UNIT, nodes=nodes, work=lambda level: 2**level)
    result = getattr(pyuq, method)(own, max_failures=0.2, seed=1, **aim)
    exact = (math.exp(1.8) - 1) / 1.8 * result.mean["x"].values
    assert result.converged
    assert result.norm(result.mean - exact) < result.total_error(0.999)


def test_too_many_stop_the_run_soon_and_none_are_allowed_by_default():
    calls = []

    def broken(level, x):
        calls.append(level)
        raise ArithmeticError

    with pytest.raises(pyuq.SampleError, match=r"max_failures is 0\.02"):
        pyuq.mc(model(broken, vectorized=False), budget=200, max_level=0, max_failures=0.02)
    assert len(calls) < 10
    with pytest.raises(pyuq.SampleError, match=r"on level 2 failed, and max_failures is 0\.04"):
        pyuq.mlmc(model(), samples=[10**4, 20, 1000], max_failures=0.04, seed=1)
    with pytest.raises(pyuq.SampleError):
        pyuq.mlmc(model(), samples=[1000, 2], seed=1)


def test_a_share_just_over_the_limit_gives_a_result_that_is_not_converged():
    result = pyuq.qmc(model(), level=2, samples=16, max_failures=0.08, seed=1)
    assert not result.converged
    assert "more than max_failures=0.08" in result.warnings[0]


def test_without_failures_the_bits_are_those_of_a_plain_run():
    heat = pyuq.models.StochasticHeat()
    result = pyuq.mlmc(heat, rmse=3e-3, seed=1, max_failures=0.1)
    assert result.mean == pyuq.mlmc(heat, rmse=3e-3, seed=1).mean
    assert result.failures.empty


def test_refusals():
    def pair(level, n, rng):
        if n > 3 and level:
            raise ArithmeticError
        return rng.normal(size=n), np.zeros(n)

    with pytest.raises(pyuq.SampleError, match="must give NaN on the level that failed"):
        pyuq.mlmc(pyuq.PairModel(pair, work=1), samples=[4, 4], max_failures=0.5)
    with pytest.raises(ValueError, match="max_failures is a share"):
        pyuq.mc(model(), level=0, samples=9, max_failures=5)
