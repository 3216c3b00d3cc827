"""Each rule of the error model and the planner by itself, in the order of accuracy/tuning.py."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats

import pyuq
from pyuq.accuracy import tuning
from pyuq.accuracy.bias import BiasTest
from pyuq.accuracy.decay import remaining, slowest_seen
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors
from pyuq.planning.allocation import Term, for_variance, for_work, with_equal_work
from pyuq.planning.giving_up import last_check
from pyuq.planning.sobol_points import SobolPoints
from pyuq.planning.weights import fitted_weights
from pyuq.sampling.streams import Stream

NORMAL = stats.norm()


def level(index, samples, variance, mean=0.0, kurtosis=3.0, **others):
    """Random samples of a correction, whose output has the variance 1."""
    figures = {
        "replicates": 1,
        "work": 4.0**index,
        "fine_work": 4.0**index,
        "is_scalar": True,
        "error": variance / samples,
        "skewness": 0.0,
        "fine_variance": 1.0,
        "fine_error": 1 / samples,
        "fine_kurtosis": 3.0,
        "coarse_variance": 1.0,
    }
    return Measured(
        index, samples, mean=mean, variance=variance, kurtosis=kurtosis, **figures | others
    )


FIRST = level(0, 10**6, 1.0)


def bias_test(means, slowest=0.5, refinement=2.0, samples=10**9, variance=1e-12, **others):
    levels = [FIRST, *(level(k, samples, variance, m, **others) for k, m in enumerate(means, 1))]
    return BiasTest(levels, Errors(levels), slowest, refinement)


def smooth(error=lambda k: 0.1 / 4**k, growth=8, **options):
    """Its mean is 1."""
    return pyuq.FunctionModel(
        lambda k, x: np.exp(0.2 * x[:, 0] - 0.02) + error(k) * (1 + 0.3 * x[:, 1]),
        inputs=[NORMAL] * 2,
        **{"work": lambda k: float(growth) ** k} | options,
    )


def reasons(result):
    return [step["reason"] for step in result.details["log"]]


def counts(result):
    """On each level that was sampled, whether the sum uses it or not."""
    found = {}
    for stream, tally in result._state.tallies.items():
        found[stream.level] = found.get(stream.level, 0) + tally.count
    return found


def test_a_variance_that_few_samples_decide_is_raised_by_the_square_of_the_shortage():
    assert Errors([level(0, 800, 1.0, kurtosis=100)]).shortage() == pytest.approx(16)
    assert Errors([level(0, 3200, 1.0, kurtosis=100)]).shortage() == pytest.approx(1)


def test_a_level_that_missed_its_jumps_follows_the_trend_and_shares_the_evidence_below():
    below = [FIRST, level(1, 10**5, 1e-2, kurtosis=100), level(2, 10**5, 5e-3, kurtosis=200)]
    errors = Errors([*below, level(3, 10, 1e-9)])
    assert errors.likely[3] == pytest.approx(2.5e-3 / 10, rel=0.1)
    assert errors.shortage() == 1


def test_an_outputs_variance_follows_a_fall_only_where_the_levels_show_one():
    def predicted(variances):
        others = [level(k, 1000, 1.0, fine_variance=x) for k, x in enumerate(variances)]
        return Errors([level(len(others), 4, 1e-9)], others=others).scatters[0].variance

    def drawn_to(trend):  # Its four samples have the variance 1e-9.
        prior = 3 * tuning.TREND_SAMPLES
        return trend * prior / (prior + 4)

    assert drawn_to(0.8) < predicted([1]) <= drawn_to(1)
    assert drawn_to(0.0625) <= predicted([1, 0.5, 0.25, 0.125]) < drawn_to(0.1)


def test_the_first_correction_may_have_missed_one_sample_as_large_as_the_output():
    assert Errors([FIRST, level(1, 100, 1e-8)]).missed[1] == pytest.approx(1e-4)


def test_a_long_tail_triples_the_variance_between_sobol_replicates():
    def likely(kurtosis):
        own = level(0, 2**20, 1.0, kurtosis=kurtosis, replicates=16, error=1e-8)
        return Errors([own]).likely[0]

    assert (likely(5), likely(20)) == pytest.approx((1e-8, 3e-8), rel=0.01)


def test_the_bias_has_a_margin_for_noise(monkeypatch):
    means = 2.0 ** -np.arange(4)  # The rest add up to the last.
    clean, noisy = (remaining(means, noise * means, 1).cautious[-1] for noise in (0, 0.2))
    monkeypatch.setattr(tuning, "BIAS_MARGIN", 0)
    assert remaining(means, 0.2 * means, 1).cautious[-1] < means[-1] < clean < noisy


def test_a_correction_that_vanishes_after_a_clear_one_leaves_a_bias():
    found = remaining([1, 0.25, 0.0], [0.001, 0.001, 0.1], 0.5)
    assert found.cautious[-1] >= 0.7 * 0.25 * 2**-0.5 / (2**0.5 - 1) * (1 - 1e-9)
    assert found.hopeful[-1] < 0.1 * found.cautious[-1]


def test_a_plainly_slower_fall_than_the_declared_one_is_used_as_measured():
    means = 1.3 ** -np.arange(5)
    assert slowest_seen(means, 0.02 * means, 1.0) == pytest.approx(math.log2(1.3))
    assert slowest_seen(np.array([0.1, 1, 0.5, 0.25]), np.zeros(4), 1.0) == 1


def test_a_slow_fall_is_forgotten_once_two_later_corrections_are_plainly_small():
    means, errors = np.array([0.1, -5, 0.1, -0.1]), np.array([0.01, 0.5, 0.1, 0.1])
    assert slowest_seen(means[:3], errors[:3], 0.5) == 1 / 8
    assert slowest_seen(means, errors, 0.5) == 0.5


def test_a_small_first_order_error_shows_under_a_declared_second_order():
    error = 0.3 * 4.0 ** -np.arange(6) - 0.02 * 2.0 ** -np.arange(6)
    assert bias_test(np.diff(error), slowest=2).plain.cautious[-1] > 0.9 * abs(error[-1])


def test_one_sided_jumps_give_a_bias_though_a_smooth_error_cancels_their_mean():
    def bias(side):
        levels = [FIRST]
        for k in range(1, 5):
            chance = 0.01 * 2 ** (-k / 2)  # of a jump by 1
            shape = {"kurtosis": 1 / chance, "skewness": side * chance**-0.5}
            levels.append(level(k, 20_000, chance, 0.004 * 2.0**-k, **shape))
        return BiasTest(levels, Errors(levels), 0.5).plain.cautious[-1]

    assert bias(side=1) > 1.3 * bias(side=0)


def test_few_jumps_widen_the_bias(monkeypatch):
    def bias():
        return bias_test([0, 0], samples=400, variance=0.01, kurtosis=100).plain.cautious[-1]

    def without_prior(*_):
        return []

    monkeypatch.setattr(BiasTest, "_one_sided_jumps", without_prior)
    widened = bias()
    # The first correction has seen 400/100 jumps. The trend raises the second one's kurtosis.
    monkeypatch.setattr(tuning, "JUMPS_TO_SEE", 0)
    assert 32 / (4 + 4) <= widened / bias() <= 32 / (4 + 2)


@pytest.mark.parametrize(
    ("orders", "declared", "refinement", "used"),
    [
        ([2.2], 2, 2, 2),
        ([1.2], 2, 2, None),
        ([1], 1, 1.3, 1),
        ([1], None, 2, None),
        ([1.2, 1.1], None, 2, 1),
        ([1.4, 0.9], None, 2, None),
        ([2, 2], 1, 2, 2),
        ([0.4, 0.6], None, 2, None),
        ([0.4, 0.6], 0.5, 2, 0.5),
    ],
)
def test_the_order_to_extrapolate_by(orders, declared, refinement, used):
    means = float(refinement) ** -np.cumsum([0, *orders])
    assert bias_test(means, declared or 0.5, refinement).order(declared) == used


def test_three_levels_leave_the_whole_last_change_of_the_extrapolated_sum_as_its_bias():
    error = 4.0 ** -np.arange(3) + 0.05 * 2.0 ** -np.arange(3)
    left = error[2] + np.diff(error)[-1] / 3
    assert left <= bias_test(np.diff(error), 2).extrapolated(2).cautious[-1] * (1 + 1e-6) < 2 * left


@pytest.mark.parametrize("method", [pyuq.mlmc, pyuq.mlqmc])
def test_an_expensive_level_starts_with_four_samples(method):
    result = method(smooth(growth=100), rmse=1.0, seed=1)
    assert counts(result) == {0: 256, 1: 4, 2: 4}
    assert result.details["work"]["pilot"] == result.work


def test_higher_moments_start_a_level_with_sixteen():
    assert counts(pyuq.mlmc(smooth(growth=100), rmse=1.0, moments=True, seed=1))[2] == 16


def test_a_budget_gives_each_pilot_a_sixteenth():
    result = pyuq.mlmc(smooth(growth=2), budget=1600, seed=1)
    assert result.details["log"][0]["work"] == 100 + 33 * 3 + 16 * 6


def test_the_bias_and_the_variance_keep_to_their_shares():
    for seed in range(5):
        result = pyuq.mlmc(smooth(), rmse=2e-3, seed=seed)
        assert result.bias <= 0.75 * 2e-3
        assert result.rmse**2 <= 0.95 * 2e-3**2


def test_the_finest_level_is_tried_and_may_take_most_of_the_tolerance():
    model = smooth(work=[1, 8, 64, 512], weak_order=2)
    assert pyuq.mlqmc(model, rmse=0.1 / 64 / 0.75, seed=1).bias > 0.75 * 0.1 / 64 / 0.75
    with pytest.warns(pyuq.StatisticsWarning, match="at max_level=3"):
        assert max(counts(pyuq.mlqmc(model, rmse=0.1 / 64 / 1.5, seed=1))) == 3


def test_the_bias_test_spends_only_where_doubt_costs_work(monkeypatch):
    model = smooth(lambda k: 0.0, growth=4)
    noisy = pyuq.FunctionModel(
        lambda k, x: x[:, 0] + x[:, 1] / 2**k, inputs=[NORMAL] * 2, work=lambda k: 4**k
    )

    def work(method, one, purpose):
        runs = (method(one, rmse=0.02, seed=seed) for seed in range(4))
        return sum(run.details["work"][purpose] if purpose else run.work for run in runs)

    assert work(pyuq.mc, noisy, "bias test") > 10 * work(pyuq.mc, model, "bias test")
    tested = work(pyuq.mc, noisy, None)
    monkeypatch.setattr(tuning, "DOUBT_SHARE", 0)
    assert work(pyuq.mc, noisy, None) > 1.5 * tested


def test_the_corrections_get_equal_work_up_to_what_each_needs():
    terms = [Term(Stream(k, True), 10, 1, 1.0, 4.0**k) for k in (1, 2, 3)]
    found = with_equal_work(list(zip(terms, [50, 1e9, 1e9], strict=True)), 160 + 840 + 360)
    assert found == pytest.approx([50, 1000 / 16, 1000 / 64])


def test_a_cheap_finer_level_is_tried(monkeypatch):
    def finest():
        model = smooth(lambda k: 0.05 / 2**k, growth=1.5, weak_order=1)
        return sum(max(counts(pyuq.mc(model, rmse=2e-3, seed=seed))) for seed in range(3))

    tried = finest()
    monkeypatch.setattr(tuning, "CHEAP_LEVEL", 0)
    assert finest() < tried


def test_a_weight_is_fitted_only_to_enough_random_samples():
    work = {"work": 21.0, "fine_work": 20.0}

    def weight(samples, **others):
        return fitted_weights([FIRST, level(1, samples, 0.4, **work, **others)])[0]

    assert weight(47) == weight(1024, replicates=16) == 1
    # The correlation is 0.8, so the root of work times variance is this function of the weight.
    best = optimize.minimize_scalar(lambda t: math.sqrt(21 * (1 - 1.6 * t + t * t)) + t, (0, 1))
    assert weight(48) == pytest.approx(best.x)


def test_no_step_grows_the_work_more_than_sixteenfold():
    model = pyuq.FunctionModel(lambda k, x: x[:, 0], inputs=[NORMAL], work=[1])
    log = pyuq.mc(model, rmse=1e-3, seed=1).details["log"]
    totals = np.cumsum([step["work"] for step in log])
    assert totals[-1] > 1e6
    assert np.max(totals[1:] / totals[:-1]) <= 16


@pytest.mark.parametrize(("count", "shape"), [(280, (20, 16)), (400, (16, 32)), (1000, (16, 64))])
def test_sobol_points_double_unless_a_few_more_replicates_do(count, shape):
    term = Term(Stream(0), 256, 16, 1.0, 1.0, power=2)
    request = SobolPoints().towards(smooth(), [(term, count)], math.inf)
    assert (len(request), *set(request.values())) == shape


def test_rare_jumps_are_sought_unless_an_order_is_declared():
    sought, declared = (pyuq.estimate(smooth(weak_order=x), rmse=4e-3, seed=1) for x in (None, 2))
    assert counts(sought)[1] >= 16 * 0.2 / 4e-3 / 1.5
    assert sought.details["work"]["rare events"] > 0 == declared.details["work"]["rare events"]


@pytest.mark.parametrize("powers", [(1, 1, 1), (3, 1.5, 1)])
def test_the_allocation_is_the_least_work_that_an_optimiser_finds(powers):
    errors, work, have = np.array([1, 0.3, 1e-5]), np.array([1, 5, 20.0]), np.array([100, 20, 8])
    terms = [
        Term(Stream(k), int(have[k]), 1, errors[k], work[k], float(powers[k])) for k in range(3)
    ]
    best = optimize.minimize(
        lambda t: np.exp(t) @ (have * work) / 1e4,
        np.full(3, 5.0),
        bounds=[(0, None)] * 3,
        constraints={"type": "ineq", "fun": lambda t: 1 - errors @ np.exp(-t * powers) / 0.01},
        tol=1e-12,
    )
    found = np.array(for_variance(terms, 0.01))
    assert found == pytest.approx(have * np.exp(best.x), rel=2e-3)
    assert for_work(terms, (found - have) @ work) == pytest.approx(found, rel=2e-3)


def test_the_log_accounts_for_all_the_work(tmp_path):
    options = {"seed": 1, "checkpoint": tmp_path / "run.nc", "surrogate": False}
    first = pyuq.estimate(smooth(), rmse=3e-3, **options)
    second = pyuq.estimate(smooth(), rmse=3e-4, **options)
    assert second.details["work"]["earlier run"] == first.work
    for result in first, second:
        assert sum(result.details["work"].values()) == pytest.approx(result.work)
        assert sum(step["work"] for step in result.details["log"]) == pytest.approx(result.work)
    assert "the sampling error is too large" in reasons(second)
    assert "spent on" in str(second)


@pytest.mark.parametrize("refinement", [1.3, 4])
def test_an_order_is_a_power_of_the_declared_mesh_size(refinement):
    model = smooth(
        lambda k: 0.02 * refinement**-k, refinement**2, weak_order=1, refinement=refinement
    )
    runs = [pyuq.estimate(model, rmse=3e-4, seed=seed) for seed in range(8)]
    assert {run.details.get("extrapolated") for run in runs} == {1}
    assert sum((run.mean - 1) ** 2 for run in runs) / 3e-4**2 < stats.chi2.ppf(0.999, 8)


@pytest.mark.parametrize("refinement", [1, 0.5, "2", math.nan])
def test_a_refinement_must_be_above_one(refinement):
    with pytest.raises(ValueError, match="refinement"):
        smooth(refinement=refinement)


def test_the_first_correction_is_sampled_until_it_reaches_the_tail(monkeypatch):
    def solve(level, x):  # The grid's error is large in the top 2% of the outputs alone.
        return x[:, 0] + (0.01 + 2 * (x[:, 0] > 2.05)) / 4**level

    model = pyuq.FunctionModel(solve, inputs=[NORMAL], work=lambda k: 16**k, weak_order=2)

    def ratio():
        options = {"target": pyuq.Quantile(0.99), "rmse": 0.25, "threads": 1}
        with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
            values = np.array([pyuq.mlmc(model, seed=seed, **options).value for seed in range(8)])
        return np.sqrt(np.mean((values - NORMAL.ppf(0.99)) ** 2)) / 0.25

    assert ratio() < 1.1
    monkeypatch.setattr(tuning, "TAIL_SIGHTINGS", 0)
    assert ratio() > 2


@pytest.mark.parametrize(("mean", "count"), [(2.0, 1), (10.0, 0)])
def test_a_run_does_not_give_up_on_a_correction_that_four_samples_barely_show(mean, count):
    designs = SimpleNamespace(correction=lambda index: index)
    order = last_check([FIRST, level(1, 4, 1.0, mean)], designs)
    assert order.wanted == [(1, 16)] * count
