"""Bins and moments at Sobol points."""

import math

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
UNIT = [stats.uniform()] * 2


def solve(level, x):
    return 1e3 + np.exp(2 * x[:, 0]) * (1 + 0.2 * 4.0**-level)


MODEL = pyuq.FunctionModel(solve, inputs=UNIT, work=[1, 4, 16])
FINEST = solve(2, (np.arange(10**6)[:, None] + 0.5) / 10**6)
MOMENTS = stats.moment(FINEST, [2, 3, 4])


def test_moments_have_the_small_errors_of_sobol_points_and_those_are_true():
    runs = [pyuq.mlqmc(MODEL, samples=[32, 4, 1], moments=True, seed=k) for k in range(50)]
    found = np.array([[run.central_moment(p) for p in (2, 3, 4)] for run in runs])
    real, stated = np.sqrt(np.mean((found - np.c_[MOMENTS, [0] * 3]) ** 2, axis=0)).T
    np.testing.assert_allclose(real / stated, 1, atol=3.5 / math.sqrt(100))
    random = pyuq.mlmc(MODEL, samples=[512, 64, 16], moments=True, seed=1)
    assert stated[0] < random.central_moment(2).standard_error / 2


def test_with_one_point_in_each_replicate_the_variance_is_the_samples_own(tmp_path):
    store = tmp_path / "run.db"
    result = pyuq.qmc(MODEL, level=0, samples=1, replicates=4, moments=True, seed=1, store=store)
    assert result.central_moment(2).value == pytest.approx(pyuq.samples(store)["value"].var())


def test_the_distribution_has_the_small_errors_of_sobol_points():
    result = pyuq.qmc(MODEL, level=2, samples=256, bins=1024, seed=1)
    random = pyuq.mc(MODEL, level=2, samples=256 * 16, bins=1024, seed=1)
    for name, at, exact in [
        ("quantile", 0.8, np.quantile(FINEST, 0.8)),
        ("cvar", 0.8, FINEST[800000:].mean()),
        ("exceedance", 1004, np.mean(FINEST > 1004)),
    ]:
        value, error = getattr(result.distribution, name)(at)
        assert abs(value - exact) < 4 * error < getattr(random.distribution, name)(at)[1]


@pytest.mark.parametrize("aim", [{"budget": 600}, {"rmse": 0.02}])
def test_an_adaptive_run_with_named_outputs_saves_and_loads(aim, tmp_path):
    model = pyuq.FunctionModel(
        lambda level, x: np.c_[solve(level, x), 1e-6 * x[:, 1]],
        inputs=UNIT,
        outputs=["large", "small"],
        work=lambda level: 4**level,
    )
    pyuq.mlqmc(model, bins=64, moments=True, seed=1, **aim).save(tmp_path / "run.nc")
    result = pyuq.load(tmp_path / "run.nc")
    value, error = result.distribution["small"].quantile(0.5)
    assert abs(value - 5e-7) < 4 * error < 2e-7
    value, error = result.central_moment(2)
    assert abs(value[1] - 1e-12 / 12) < 4 * error[1] < 1e-13 / 3


@pytest.mark.parametrize("kind", ["nodes", "edges"])
def test_a_field_is_right_between_its_coarse_points(kind):
    def grid(level):
        return np.linspace(-1, 1, 2**level + 1)

    def places(level):
        return grid(level) if kind == "nodes" else (grid(level)[1:] + grid(level)[:-1]) / 2

    model = pyuq.FunctionModel(
        lambda level, x: x[:, :1] * places(level), inputs=UNIT, work=[1, 2, 4], **{kind: grid}
    )
    result = pyuq.mlqmc(model, samples=[256] * 3, bins=512, moments=True, seed=1)
    x = places(2)
    upper = np.where(x > 0, 0.9, 0.1) * x
    np.testing.assert_allclose(result.distribution.quantile(0.9).value, upper, atol=0.01)
    value, error = result.central_moment(4)
    assert (abs(value - x**4 / 80) <= 4 * error + 1e-15).all()
    assert error.max() < 2e-5


@pytest.mark.parametrize(("method", "first"), [(pyuq.mlmc, 2**14), (pyuq.mlqmc, 1024)])
def test_moments_whose_error_is_from_a_few_samples_warn(method, first):
    def warns(*samples):
        options = {"replicates": 4} if method is pyuq.mlqmc else {}
        counts = [max(count // options.get("replicates", 1), 1) for count in samples]
        result = method(MODEL, samples=counts, moments=True, seed=1, **options)
        return any("the moments rest on only 4 samples" in one for one in result.warnings)

    assert warns(first, 4)
    assert not warns(first, 64)
    assert not warns(16, 16, 4)  # The other levels' errors are far larger.
