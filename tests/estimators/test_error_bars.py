"""Problems that are known to break error bars, and what a run must do on each."""

import math

import numpy as np
import pytest
from scipy import stats
from toys import Breaking, Function, same_bits

import pyuq
from pyuq.studies.calibration import known
from pyuq.studies.calibration.hierarchies import failure

pytestmark = pytest.mark.filterwarnings("ignore:heavy tails")
METHODS = ["mc", "qmc", "mlmc", "mlqmc", "estimate"]


def one_level(f, *inputs):
    return pyuq.FunctionModel(lambda level, x: f(*x.T), inputs=list(inputs), work=1, max_level=0)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (known.down_and_out(), 0.09949270),
        (known.exit_time(), 0.912477),
        (known.corner_peak(), 7.167272e-6),
        (known.lognormal(2), 7.389056),
        (known.three_levels(), 1.046028),
        (known.antithetic(), 0.398942),
    ],
)
def test_exact_means_are_the_closed_forms(model, value):
    assert model.exact_mean() == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("law", "value"),
    [
        (stats.bernoulli(0.002), 1),
        (stats.poisson(0.002), 1),
        (stats.binom(2, math.sqrt(0.002)), 2),
        (stats.rv_discrete(values=(range(6), [0.2] * 4 + [0.198, 0.002])), 5),
    ],
    ids=["bernoulli", "poisson", "both of two", "listed"],
)
def test_a_declared_rare_value_is_sampled(method, law, value):
    model = one_level(lambda n, z: 1000 * (n >= value) + z, law, stats.norm())
    for seed in range(4):
        result = getattr(pyuq, method)(model, rmse=0.2, seed=seed)
        assert result.converged
        assert abs(result.mean - 2) < 4 * 0.2


@pytest.mark.parametrize("method", METHODS)
def test_a_rare_value_is_sampled_on_the_finest_level_too(method):
    for seed in range(4):
        result = getattr(pyuq, method)(failure(0.001, 2000, 0.4, 0), rmse=0.2, seed=seed)
        assert abs(result.mean - 2) < 4 * 0.2


@pytest.mark.parametrize(("chance", "options"), [(1e-9, {}), (1e-4, {"pilot": 16})])
def test_a_rare_value_that_was_not_sought_is_owned_up_to(chance, options):
    model = one_level(lambda n, z: n / chance + z, stats.bernoulli(chance), stats.norm())
    with pytest.warns(pyuq.StatisticsWarning, match=r"may have missed. Give pilot=10+\b"):
        assert not pyuq.mc(model, rmse=0.1, seed=1, **options).converged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [{}, {"max_work": 1e8}])
def test_a_run_that_has_seen_nothing_goes_on_looking(method, limit):
    chance = 1e-4
    result = getattr(pyuq, method)(known.rare_event(chance, 0), rmse=chance / 4, seed=1, **limit)
    assert result.converged
    assert abs(result.mean - chance) < chance


@pytest.mark.filterwarnings("ignore:the output was the same")
def test_a_search_uses_the_limit_that_it_is_given():
    with pytest.warns(pyuq.StatisticsWarning, match="max_work"):
        result = pyuq.mc(one_level(np.zeros_like, stats.uniform()), rmse=1, max_work=2e7, seed=1)
    assert result.work > 1.9e7


def test_a_run_does_not_stop_on_a_handful_of_samples():
    for seed in range(20):
        row = pyuq.mc(known.rare_event(1e-3, 0), rmse=4e-4, seed=seed).levels.iloc[0]
        assert row["mean"] * row.samples >= 7  # Six events would meet the tolerance.


def test_an_interval_is_wider_for_a_skewed_output(tmp_path):
    def reach(f):
        pyuq.mc(one_level(f, stats.norm()), level=0, samples=100, seed=1).save(tmp_path / "r.nc")
        result = pyuq.load(tmp_path / "r.nc")
        return result.total_error() / result.standard_error

    assert reach(np.sign) == pytest.approx(stats.t(99).ppf(0.975))
    assert reach(np.exp) == pytest.approx(reach(lambda z: -np.exp(z)))
    assert reach(np.exp) > 2.1


@pytest.mark.parametrize("method", ["mc", "mlmc", "mlqmc", "estimate"])
@pytest.mark.parametrize("rmse", [0.02, 0.04])
def test_two_corrections_show_a_bias_of_second_order(method, rmse):
    for seed in range(5):
        assert getattr(pyuq, method)(known.three_levels(), rmse=rmse, seed=seed).converged
    bias = pyuq.mlmc(known.three_levels(), samples=[10**4] * 3, seed=1).bias
    # No order is declared, so the bias allows for a hidden term of order 1/2.
    assert 1 <= bias / (0.05 / 16 * math.exp(0.045)) < 5


def test_corrections_that_do_not_fall_end_the_run_with_the_reason():
    with pytest.warns(pyuq.StatisticsWarning, match="have not fallen.*Check that the solver"):
        result = pyuq.mlmc(Function(lambda level, u: u + 0.02 * level), rmse=0.01, seed=1)
    assert not result.converged
    assert result.levels.index[-1] < 12


def smoothed(level, n, rng):
    """P(W(1) > 1/2), with the last step integrated. Half of the last coarse step is known."""
    step = 2.0**-level / 2
    chance = stats.norm.cdf((np.sqrt(1 - step) * rng.standard_normal(n) - 0.5) / np.sqrt(step))
    return chance, chance


@pytest.mark.parametrize(
    "model",
    [known.antithetic(), pyuq.PairModel(smoothed, work=[1, 2, 4, 8])],
    ids=["anti", "smooth"],
)
@pytest.mark.filterwarnings("ignore:levels do not pay")
def test_a_coupling_that_keeps_only_the_mean_draws_no_alarm(model):
    for seed in range(5):
        result = pyuq.mlmc(model, samples=[20_000, 5000, 2000, 1000], seed=seed)
        assert not any("telescoping" in text for text in result.warnings)
        assert math.isnan(result.variance)
    with pytest.warns(pyuq.StatisticsWarning, match="the distribution and the moments are wrong"):
        pyuq.mlmc(model, samples=[20_000, 5000], bins=16, seed=1)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_an_exact_coupling_at_sobol_points_draws_no_alarm():
    model = known.digital_option()
    runs = (pyuq.mlqmc(model, samples=[16, 4, 1, 1], seed=seed) for seed in range(200))
    assert not any("telescoping" in text for run in runs for text in run.warnings)


@pytest.mark.parametrize("method", [*METHODS, "cmlmc"])
def test_each_named_output_has_its_own_bias(method, tmp_path):
    def f(level, x):
        return {"p": 1e5 + 1e3 * x[:, 0], "d": 4e-4 * (1 - 0.5 ** (level + 1)) * (1 + x[:, 1] / 10)}

    model = pyuq.FunctionModel(
        f, inputs=[stats.norm()] * 2, outputs=["p", "d"], work=lambda k: 2**k
    )
    aim = {"tolerance" if method == "cmlmc" else "rmse": 100}
    getattr(pyuq, method)(model, seed=1, **aim).save(tmp_path / "r.nc")
    result = pyuq.load(tmp_path / "r.nc")
    real = 4e-4 * 0.5 ** (result.levels.index[-1] + 1)
    bias, error = (
        float(x.sel(output="d")) for x in (result.pointwise_bias, result.pointwise_error)
    )
    assert 0.8 * real < bias < 3 * real
    assert error < 1e-5
    assert abs(result.mean.sel(output="d") - 4e-4) < bias + 3 * error
    assert f"bias {bias:.2g}" in str(result)


@pytest.mark.parametrize("model", [known.rare_loss(), known.exit_time()], ids=["rare", "jumps"])
def test_these_runs_resume_to_the_same_bits(model, tmp_path):
    options = {"rmse": 0.1, "seed": 1}
    for blocks in (1, 2, 2):
        with pytest.raises(ZeroDivisionError):
            pyuq.mlmc(model, **options, checkpoint=tmp_path / "c.nc", executor=Breaking(blocks))
    resumed = pyuq.mlmc(model, **options, checkpoint=tmp_path / "c.nc")
    assert same_bits(resumed, pyuq.mlmc(model, **options))


@pytest.mark.long
def test_a_slow_fall_under_noise_is_not_taken_for_none():
    model = pyuq.models.StochasticHeat("energy", "nearest")
    assert all(pyuq.mlmc(model, rmse=2e-3, seed=seed).converged for seed in range(16))
