from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri
from toys import Breaking, Function, same_bits

import pyuq
from pyuq.models import Burgers
from pyuq.stats.histogram import Histogram
from pyuq.stats.powers import Powers

# On level l the output is exponential, with the mean 1 + 2^-l.
EXPONENTIAL = Function(lambda level, u: -(1 + 2.0**-level) * np.log(u))
COUNTS = [8000, 2000, 500]
LAW = stats.expon(scale=1.25)


@pytest.fixture(scope="module")
def runs():
    options = {"samples": COUNTS, "bins": 1024, "moments": True, "threads": 1}
    with pytest.warns(pyuq.StatisticsWarning, match="levels do not pay"):
        return [pyuq.mlmc(EXPONENTIAL, seed=seed, **options) for seed in range(100)]


@pytest.mark.parametrize(
    ("statistic", "exact"),
    [
        (lambda result: result.distribution.quantile(0.9), LAW.ppf(0.9)),
        (lambda result: result.distribution.cvar(0.9), LAW.ppf(0.9) + 1.25),
        (lambda result: result.distribution.exceedance(2), LAW.sf(2)),
        (lambda result: result.distribution.integral(np.cos), 1 / (1 + 1.25**2)),
        (lambda result: result.central_moment(2), 1.25**2),
        (lambda result: result.central_moment(3), 2 * 1.25**3),
        (lambda result: result.central_moment(4), 9 * 1.25**4),
    ],
)
def test_statistics_match_closed_forms_and_their_errors_are_true(runs, statistic, exact):
    values, errors = np.array([statistic(result) for result in runs]).T
    assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(len(runs))
    assert 0.7 < np.sqrt(np.mean((values - exact) ** 2) / np.mean(errors**2)) < 1.3


def test_the_signed_measure_keeps_the_mean_and_its_cdf_is_made_monotone(runs):
    result = runs[0]
    distribution, at = result.distribution, np.linspace(-1, 20, 2000)
    assert distribution.weights.min() < 0 <= distribution.histogram().min()
    assert distribution.weights.sum() == pytest.approx(1)
    assert distribution.integral(lambda x: x).value == pytest.approx(result.mean, rel=1e-12)
    assert result.central_moment(2).value == pytest.approx(result.variance, rel=1e-12)
    repaired, raw = distribution.cdf(at), distribution.cdf(at, signed=True)
    assert np.diff(raw).min() < -1e-6 < np.diff(repaired).min()
    assert np.abs(repaired - LAW.cdf(at)).sum() <= np.abs(raw - LAW.cdf(at)).sum()


def test_merged_histograms_are_that_of_all_the_samples():
    values = np.random.default_rng(0).standard_cauchy((1, 400, 2)) + 1e6
    values[:, :100] = 1e6
    whole = Histogram.of(values, 64, 4, 0)
    merged = reduce(add, (Histogram.of(values[:, k : k + 50], 64, 4, k) for k in range(0, 400, 50)))
    assert merged.lattice == whole.lattice
    assert 32 <= whole.lattice.size <= 64
    np.testing.assert_allclose(merged.counts, whole.counts, atol=1e-8)


def test_h_statistics_are_unbiased_on_five_samples():
    """Every outcome of five throws of a biased coin, weighted by its probability."""
    throws = np.array(np.meshgrid(*[[0.0, 1.0]] * 5)).reshape(1, 5, 32)
    chance = stats.bernoulli(0.2).pmf(throws[0]).prod(axis=0)
    powers = Powers.of(throws[:, :2] + 1e3) + Powers.of(throws[:, 2:] + 1e3)
    for order in (2, 3, 4):
        exact = 0.2 * 0.8**order + 0.8 * (-0.2) ** order
        assert chance @ powers.term(order)[0] == pytest.approx(exact)


def test_a_vector_has_statistics_by_name(tmp_path):
    model = Function(lambda level, u: np.column_stack([u, 2 * ndtri(u)]), ("flat", "normal"))
    pyuq.mc(model, level=0, samples=20_000, bins=512, moments=True, seed=1).save(tmp_path / "v.nc")
    result = pyuq.load(tmp_path / "v.nc")
    value, error = result.central_moment(4)
    assert np.all(np.abs(value - [1 / 80, 48]) < 4 * error)
    assert value.output.values.tolist() == ["flat", "normal"]


def test_a_vectors_entries_have_their_own_bins(tmp_path):
    model = Function(lambda level, u: np.column_stack([1e-3 * u, 1e5 + ndtri(u)]), ("a", "b"))
    pyuq.mc(model, level=0, samples=20_000, bins=256, seed=1).save(tmp_path / "v.nc")
    for name, exact, scale in (("a", 8e-4, 1e-3), ("b", 1e5 + ndtri(0.8), 1)):
        value, error = pyuq.load(tmp_path / "v.nc").distribution[name].quantile(0.8)
        assert abs(value - exact) < 4 * error < 0.1 * scale


@pytest.mark.parametrize(
    ("law", "statistic", "exact"),
    [
        (stats.lognorm(1.5), lambda found: found.quantile(0.05), stats.lognorm(1.5).ppf(0.05)),
        (stats.poisson(2), lambda found: found.exceedance(2), stats.poisson(2).sf(2)),
        (stats.poisson(2), lambda found: found.quantile(0.5), 2),
        (
            stats.lognorm(1.5),
            lambda found: found.integral(np.tanh),
            stats.lognorm(1.5).expect(np.tanh),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:heavy tails")
def test_what_the_bins_cannot_resolve_is_in_the_error(law, statistic, exact):
    result = pyuq.mc(Function(lambda level, u: law.ppf(u)), level=0, samples=2e5, bins=256, seed=1)
    value, error = statistic(result.distribution)
    assert abs(value - exact) < 4 * error


def test_wasserstein_is_scipys():
    one, other = (
        pyuq.mc(EXPONENTIAL, level=level, samples=500, bins=bins, seed=1).distribution
        for level, bins in ((0, 40), (3, 100))
    )
    weights = [np.asarray(part.weights) for part in (one, other)]
    expected = stats.wasserstein_distance(one.values, other.values, *weights)
    assert one.wasserstein(other) == pytest.approx(expected)
    samples = np.random.default_rng(0).normal(size=77)
    expected = stats.wasserstein_distance(one.values, samples, weights[0])
    assert one.wasserstein(samples) == pytest.approx(expected)


def test_a_shock_at_a_random_place_has_a_two_point_law_in_each_cell():
    model = Burgers("shock_location")
    result = pyuq.mlmc(model, samples=[4000, 2000, 1000, 1000], bins=20, seed=1)
    behind = model.exact_moments(3)[0]  # the probability of u = 1
    distribution = result.distribution
    assert result.norm(1 - distribution.cdf(0.5) - behind, order=1) < 0.006
    exact = (np.arange(0.5, 500)[:, None] / 500 < np.asarray(behind)).astype(float)
    coarse = pyuq.mc(model, level=0, samples=4000, bins=20, seed=1).distribution
    gap = result.norm(distribution.wasserstein(exact), order=1)
    assert gap < result.norm(distribution.wasserstein(coarse), order=1) / 2

    functions = {"square": np.square, "u": np.asarray}
    functional = pyuq.Functional(model, g=functions, psi=np.sin)
    direct = pyuq.mlmc(functional, samples=[4000, 2000, 1000, 1000], seed=1)
    for name, g in functions.items():
        value = distribution.integral(g, psi=np.sin).value
        assert value == pytest.approx(float(direct.mean.sel(output=name)), abs=1e-4)


@pytest.mark.parametrize("estimator", [pyuq.mc, pyuq.mlmc, pyuq.estimate])
def test_adaptive_runs_resume_with_their_distribution(estimator, tmp_path):
    options = {"rmse": 1e-2, "bins": 64, "moments": True, "seed": 1}
    whole, path = estimator(EXPONENTIAL, **options), tmp_path / "c.nc"
    with pytest.raises(ZeroDivisionError):
        estimator(EXPONENTIAL, **options, checkpoint=path, executor=Breaking(9))
    with pytest.raises(ValueError, match="bins is 64 there and 32 here"):
        estimator(EXPONENTIAL, **options | {"bins": 32}, checkpoint=path)
    resumed = estimator(EXPONENTIAL, **options, checkpoint=path)
    assert same_bits(resumed, whole)
    assert resumed.distribution.cvar(0.5) == whole.distribution.cvar(0.5)
    assert resumed.central_moment(3) == whole.central_moment(3)
    assert whole.distribution.integral(np.asarray).value == pytest.approx(whole.mean)


def test_a_constant_has_a_distribution():
    constant = Function(lambda level, u: 0 * u + 2.5)
    with pytest.warns(pyuq.StatisticsWarning, match="the same in all 9 samples"):
        distribution = pyuq.mc(constant, level=0, samples=9, bins=8).distribution
    with pytest.warns(pyuq.StatisticsWarning, match="lie beyond the quantile"):
        assert distribution.quantile(0.3).value == pytest.approx(2.5)
    assert (distribution.cdf(2.4), distribution.cdf(2.6)) == (0, 1)


def test_lyes_counts_follow_theorem_12():
    table = pyuq.mlmc(EXPONENTIAL, rmse=5e-3, allocation="lye", seed=1).levels
    assert table.standard_error.sum() < 5e-3
    scale = (table.samples / np.cbrt(table.variance / table.work**2))[:4]
    assert scale.max() < 1.15 * scale.min()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pyuq.mc(EXPONENTIAL, level=0, samples=9).distribution, "bins=256"),
        (lambda: pyuq.mc(EXPONENTIAL, level=0, samples=9).central_moment(3), "moments=True"),
        (lambda: pyuq.mc(EXPONENTIAL, level=0, samples=9, bins=2), "bins must"),
        (lambda: pyuq.mc(EXPONENTIAL, level=0, samples=9, bins=9).distribution.cvar(95), "0 and 1"),
        (lambda: pyuq.mc(Burgers(), level=14, samples=9, bins=2**16), "fewer bins"),
        (lambda: pyuq.Functional(EXPONENTIAL, psi=np.sin), "a field"),
        (lambda: pyuq.mc(pyuq.Functional(Burgers(), g=np.sum), level=0, samples=9), "each entry"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("name", ["quantile", "cvar", "exceedance"])
def test_a_list_of_places_gives_each_ones_statistic(name):
    result = pyuq.mc(EXPONENTIAL, level=0, samples=999, bins=64, seed=1)
    find = getattr(result.distribution, name)
    value, error = find([0.2, 0.9])
    assert list(zip(value.values, error.values, strict=True)) == [find(0.2), find(0.9)]
    with pytest.raises(ValueError, match=r"give its \.distribution"):
        result.distribution.wasserstein(result)


@pytest.mark.parametrize(("order", "fewest"), [(2, 64), (3, 512), (4, 1024)])
def test_a_moment_from_too_few_samples_for_its_error_warns(order, fewest):
    few, enough = (
        pyuq.mc(EXPONENTIAL, level=0, samples=count, moments=True, seed=1)
        for count in (fewest // 4, fewest)
    )
    with pytest.warns(pyuq.StatisticsWarning, match=f"moment {order} rests on only"):
        few.central_moment(order)
    assert enough.central_moment(order).standard_error > 0


@pytest.mark.parametrize("chance", [0.6, 0.7, 0.8, 0.9])
def test_cvars_error_allows_for_wide_bins(chance):
    model = pyuq.FunctionModel(lambda level, x: x[:, 0], inputs=[stats.norm()], work=[1])
    result = pyuq.qmc(model, level=0, samples=2**13, bins=32, seed=1)
    value, error = result.distribution.cvar(chance)
    exact = stats.norm.pdf(stats.norm.ppf(chance)) / (1 - chance)
    assert abs(value - exact) < 2 * error < 0.2
