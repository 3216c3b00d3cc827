"""Sobol estimators, and field outputs in every estimator."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from toys import Function, Gaussian, same_bits

import pyuq
from pyuq.models import Burgers
from pyuq.studies.sobol.convergence import Convergence, sampling_slope
from pyuq.workflow.runner import Runner

ESTIMATORS = [pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.mlqmc]


@pytest.mark.parametrize("estimator", [pyuq.qmc, pyuq.mlqmc])
def test_white_noise_is_refused(estimator):
    with pytest.raises(ValueError, match=r"white noise.*use mc or mlmc"):
        estimator(pyuq.models.Lorenz(), rmse=1e-2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pyuq.qmc(Burgers(), level=0, samples=100), "use 64 or 128"),
        (lambda: pyuq.mlqmc(Burgers(), samples=[8, 3]), r"samples\[1\] must be a power of two"),
        (lambda: pyuq.qmc(Burgers(), level=0, samples=8, replicates=1), "replicates"),
        (lambda: pyuq.mlqmc(Burgers(), rmse=1, replicates=4), "replicates .* from 8"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_error_bar_of_the_replicates_covers():
    model = Function(lambda level, u: np.exp(u))
    results = [pyuq.qmc(model, level=0, samples=32, replicates=8, seed=s) for s in range(200)]
    scores = [(result.mean - (np.e - 1)) / result.standard_error for result in results]
    assert stats.kstest(scores, stats.t(7).cdf).pvalue > 1e-3


@pytest.mark.parametrize("estimator", [pyuq.qmc, pyuq.mlqmc])
def test_replicates_grow_by_doubling_even_under_a_budget(estimator):
    with pytest.warns(pyuq.StatisticsWarning, match="max_work"):
        result = estimator(Gaussian(), rmse=1e-7, max_work=3e6, replicates=10, seed=1)
    assert 1e6 < result.work <= 3e6
    assert np.all(np.log2(result.levels.samples / result.levels.replicates) % 1 == 0)
    assert abs(result.mean) < 4 * result.rmse


@pytest.mark.parametrize("estimator", [pyuq.qmc, pyuq.mlqmc])
def test_a_hopeless_tolerance_ends_at_once(estimator):
    with pytest.warns(pyuq.StatisticsWarning, match="would"):
        assert estimator(Burgers(), rmse=1e-12, seed=1).work < 1e8


def test_sobol_points_save_work():
    work = [f(Gaussian(), rmse=2e-4, seed=1).work for f in (pyuq.mlqmc, pyuq.mlmc)]
    assert work[0] < work[1] / 2


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_fields_have_the_same_bits_on_any_number_of_threads(estimator):
    one, *others = (
        estimator(Burgers("five_shocks"), rmse=1e-2, seed=0, threads=n) for n in (1, 2, 3)
    )
    assert all(same_bits(one, other) for other in others)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")  # One run in many looks doubtful.
@pytest.mark.parametrize("estimator", [pyuq.mlmc, pyuq.mlqmc])
@pytest.mark.parametrize(
    ("initial", "rmse"),
    [
        ("shock_location", 1e-2),
        ("five_shocks", 8e-3),
        ("sine", 2e-2),
        ("uniform_height", 6e-2),
        ("normal_height", 6e-2),
    ],
)
def test_the_tolerance_is_met_against_the_exact_field(estimator, initial, rmse):
    """On a grid at least as fine as any run's, so that the error within cells counts too."""
    model, seeds, squares = Burgers(initial), 12, []
    known = 3 if initial == "five_shocks" else 7  # That mean is continuous, and slow to find.
    x, known_x = (model.layout(level).coordinates["x"] for level in (7, known))
    truth, weights = np.interp(x, known_x, model.exact_moments(known)[0]), model.layout(7).weights
    for seed in range(seeds):
        result = estimator(model, rmse=rmse, seed=seed, threads=1)
        assert result.converged
        mean = np.repeat(result.mean.values, len(truth) // result.mean.size)
        squares.append(np.sum(weights * (mean - truth) ** 2) / rmse**2)
    assert np.mean(squares) < 1 + 2 * np.std(squares, ddof=1) / np.sqrt(seeds)


@pytest.mark.parametrize("initial", ["shock_location", "sine", "uniform_height"])
def test_a_fields_bias_is_overstated_by_less_than_one_level_at_first_order(initial):
    model = Burgers(initial)
    truth, weights = model.exact_moments(7)[0], model.layout(7).weights
    for level in (3, 4):
        result = pyuq.mlqmc(model, samples=[64] * (level + 1), seed=1)
        mean = np.repeat(result.mean.values, 2 ** (7 - level))
        assert 1 < result.bias / np.sqrt(np.sum(weights * (mean - truth) ** 2)) < 2


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize(
    ("estimator", "options"),
    [(pyuq.mlmc, {"samples": [3, 2, 2]}), (pyuq.mlqmc, {"samples": [2, 1, 1], "replicates": 2})],
)
@pytest.mark.long
def test_the_multilevel_variance_field_is_unbiased_with_very_few_samples(estimator, options):
    model, seeds = Burgers("sine", cells=4), 600
    truth = pyuq.qmc(model, level=2, samples=1024, seed=0).variance.values
    found = np.array(
        [estimator(model, seed=s, threads=1, **options).variance for s in range(seeds)]
    )
    error = found.std(axis=0) / np.sqrt(seeds)
    assert np.all(np.abs(found.mean(axis=0) - truth) < 4 * error)
    assert np.any(4 * error < truth / 4)  # so that dividing by N in place of N - 1 would show


def test_sampling_noise_is_taken_out_of_a_corrections_norm():
    """The corrections have mean zero in 200 components, so all their norm is noise."""
    k = np.arange(1, 201)
    model = Function(
        lambda level, u: (1 + level) * np.cos(np.pi * np.outer(u, k)), tuple(map(str, k))
    )
    table = pyuq.mlmc(model, samples=[100] * 3, seed=1).levels[1:]
    assert np.all(table["mean"] < 0.7 * table.standard_error)


def test_a_field_has_coordinates_errors_and_norms(tmp_path):
    model = Burgers("uniform_height")
    result = pyuq.mc(model, level=1, samples=4000, seed=1)
    assert result.mean.dims == ("x",)
    np.testing.assert_allclose(result.mean.x, (np.arange(64) + 0.5) / 32)
    assert float(result.pointwise_error[0]) == pytest.approx(0.2 / np.sqrt(12 * 4000), rel=0.05)
    assert result.norm(result.pointwise_error) == pytest.approx(result.standard_error)
    assert (result.norm(np.full(64, -3), order=1), result.norm(np.full(64, 3))) == pytest.approx(
        (6, np.sqrt(18))
    )
    result.save(tmp_path / "field.nc")
    with xr.open_dataset(tmp_path / "field.nc") as dataset:
        xr.testing.assert_equal(dataset["variance"], result.variance)
    pyuq.load(tmp_path / "field.nc").plot(tmp_path / "field.pdf")


def test_screening_a_field_finds_half_order_at_a_standing_shock():
    rates = pyuq.screen(Burgers("uniform_height"), samples=200, seed=1).rates
    assert (rates.alpha, rates.beta) == pytest.approx((0.5, 1), abs=0.1)


@pytest.mark.parametrize("initial", ["shock_location", "uniform_height", "normal_height", "sine"])
def test_errors_fall_at_the_rates_of_mc_and_qmc(initial):
    settings = {"parameters": {"initial": initial}, "level": 0, "samples": 2048, "repeats": 24}
    record = Convergence(kind="convergence", model="burgers", **settings).compute(
        1, Runner(1), None
    )
    random, sobol = (sampling_slope(record, method, "mean") for method in ("mc", "qmc"))
    assert abs(random.value + 0.5) < random.high - random.low  # four standard errors
    assert sobol.value < -1 + (sobol.high - sobol.low)
