import math
import re
import threading
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toys import Function, Gaussian, same_bits

import pyuq
from pyuq import StatisticsWarning
from pyuq.models import DeanKawasaki, StochasticHeat
from pyuq.sampling import limits
from pyuq.sampling.streams import Block, Stream, cut

ADAPTIVE = [pyuq.mc, pyuq.mlmc]


@pytest.mark.parametrize("estimator", ADAPTIVE)
@pytest.mark.parametrize("model", [StochasticHeat("mode", "central"), DeanKawasaki()], ids=str)
def test_same_bits_on_any_number_of_threads(estimator, model):
    one, *others = (estimator(model, rmse=2e-3, seed=0, threads=n) for n in (1, 2, 3))
    assert all(same_bits(one, other) for other in others)


def test_a_run_without_a_seed_records_one_that_repeats_it():
    first, second = (pyuq.mc(Gaussian(), level=1, samples=100) for _ in range(2))
    assert first.mean != second.mean
    assert same_bits(first, pyuq.mc(Gaussian(), level=1, samples=100, seed=first.seed))


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_every_sample_is_solved_once_and_counted(estimator):
    solved = []

    class Recording(Gaussian):
        def solve(self, levels, draws):
            solved.extend((tuple(levels), draws.start + i) for i in range(draws.count))
            return super().solve(levels, draws)

    result = estimator(Recording(), rmse=1e-3, seed=1)
    assert len(set(solved)) == len(solved)
    assert result.work == sum(2.0**level for levels, _ in solved for level in levels)


def test_given_counts_give_the_plain_sums_of_their_samples():
    model, counts = Gaussian(), [50, 20, 10]
    result = pyuq.mlmc(model, samples=counts, seed=4)
    mean = variance = error = 0
    for level, count in enumerate(counts):
        found = [
            pyuq.replay(model, level=level, coupled=level > 0, index=i, seed=4)
            for i in range(count)
        ]
        fine, coarse = (np.array([one.get(k, 0) for one in found]) for k in (level, level - 1))
        mean += np.mean(fine - coarse)
        variance += fine.var(ddof=1) - coarse.var(ddof=1)
        error += (fine - coarse).var(ddof=1) / count
    assert (result.mean, result.variance) == pytest.approx((mean, variance))
    assert result.standard_error == pytest.approx(math.sqrt(error))
    assert result.levels.samples.tolist() == counts


@pytest.mark.parametrize("estimator", ADAPTIVE)
@pytest.mark.parametrize(
    "change", [{"offset": 1e6}, {"unit": 2.0**-100}, {"unit": 2.0**100}, {"cost_unit": 2.0**-40}]
)
def test_scale_changes_no_decision(estimator, change):
    changed = replace(Gaussian(), **change)
    plain = estimator(Gaussian(), rmse=2e-3, seed=2)
    result = estimator(changed, rmse=2e-3 * changed.unit, seed=2)
    assert result.levels.samples.equals(plain.levels.samples)
    assert (result.mean - changed.offset) / changed.unit == pytest.approx(plain.mean, abs=1e-8)


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_a_model_with_no_discretisation_error(estimator):
    result = estimator(Function(lambda level, u: u), rmse=3e-3, seed=1)
    assert result.converged
    assert abs(result.mean - 0.5) < 9e-3
    assert result.levels.index[-1] <= 4


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_a_model_with_no_randomness(estimator):
    result = estimator(Function(lambda level, u: 1 + 2.0**-level + 0 * u), rmse=1e-2, seed=1)
    assert result.standard_error == 0
    assert abs(result.mean - 1) <= result.bias <= 1e-2


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_an_output_that_never_varies_is_not_called_converged(estimator):
    with pytest.warns(StatisticsWarning, match="was the same in all"):
        result = estimator(Function(lambda level, u: 0 * u), rmse=1e-3, max_level=5, seed=1)
    assert not result.converged


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_a_constant_output_is_given_up_without_limits_too(estimator):
    with pytest.warns(StatisticsWarning, match="was the same in all"):
        result = estimator(Function(lambda level, u: 0 * u), rmse=1e-3, seed=1)
    assert result.levels.samples.max() < 1e8


@pytest.mark.parametrize("estimator", ADAPTIVE)
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"rmse": 1e-12}, "would"),
        ({"rmse": 1e-300}, "would"),
        ({"rmse": 1e-5, "max_level": 2}, "bias is .* at max_level=2"),
        ({"rmse": 1e-5, "max_work": 1e7}, "max_work"),
        ({"rmse": 1e-7, "max_seconds": 0.2}, "max_seconds"),
    ],
)
def test_an_unreachable_tolerance_warns_and_keeps_an_honest_error(estimator, options, reason):
    model = StochasticHeat()
    with pytest.warns(StatisticsWarning, match=reason):
        result = estimator(model, seed=1, **options)
    assert not result.converged
    assert result.work <= options.get("max_work", math.inf)
    assert abs(result.mean - model.exact_mean()) < 4 * result.rmse


@pytest.mark.parametrize("estimator", ADAPTIVE)
def test_a_budget_is_spent_to_good_effect(estimator):
    free = estimator(StochasticHeat(), rmse=1e-3, seed=1)
    with pytest.warns(StatisticsWarning, match="max_work"):
        limited = estimator(StochasticHeat(), rmse=1e-6, max_work=free.work, seed=1)
    assert limited.rmse < 4e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pyuq.mlmc(m), "either rmse"),
        (lambda m: pyuq.mlmc(m, rmse=1e-3, samples=[10]), "either rmse"),
        (lambda m: pyuq.mlmc(m, rmse=0), "rmse must be a positive"),
        (lambda m: pyuq.mlmc(m, rmse=math.nan), "rmse must be a positive"),
        (lambda m: pyuq.mlmc(m, rmse="1e-3"), "rmse must be a positive"),
        (lambda m: pyuq.mlmc(m, samples=100), "samples must list"),
        (lambda m: pyuq.mlmc(m, samples=[10, 1]), r"samples\[1\]"),
        (lambda m: pyuq.mlmc(m, rmse=1, seed=-1), "seed"),
        (lambda m: pyuq.mlmc(m, rmse=1, seed=1.5), "seed"),
        (lambda m: pyuq.mlmc(m, rmse=1, threads=0), "threads"),
        (lambda m: pyuq.mlmc(m, rmse=1, executor=2), "executor"),
        (lambda m: pyuq.mlmc(m, rmse=1, max_work=1), "max_work is 1, but"),
        (lambda m: pyuq.mlmc(m, samples=[5], max_seconds=1), "max_seconds"),
        (lambda m: pyuq.mlmc(StochasticHeat, rmse=1), "parentheses"),
        (lambda m: pyuq.mlmc("heat", rmse=1), "model must be"),
        (lambda m: pyuq.mc(m, level=2), "level and samples"),
        (lambda m: pyuq.mc(m, level=2.5, samples=10), "level must be a whole"),
        (lambda m: pyuq.mc(m, level=99, samples=10), "finest level .* is 30"),
        (lambda m: pyuq.screen(m, max_level=1), "max_level"),
        (lambda m: pyuq.screen(m, max_level=3, samples=[5, 5, 5]), "needs 4"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(call, message):
    with pytest.raises(ValueError, match=message):
        call(Function(lambda level, u: pytest.fail("a sample was solved")))


def test_a_level_that_does_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 2**24)
    with pytest.raises(ValueError, match=r"needs 0.0312 GiB"):
        pyuq.mc(StochasticHeat(), level=14, samples=2)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e200])
def test_a_sample_that_is_not_finite_can_be_replayed(bad):
    model = Function(lambda level, u: np.where((level == 2) & (u > 0.999), bad, u))
    with pytest.raises(pyuq.SampleError, match=r"sample \d+ on level 2 with seed 7") as caught:
        pyuq.mlmc(model, samples=[10, 10, 20_000], seed=7)
    np.testing.assert_equal(pyuq.replay(model, **caught.value.sample)[2], bad)


def test_a_model_that_returns_the_wrong_shape_is_told_so():
    with pytest.raises(ValueError, match=r"returned shapes \[\(3,\)\]"):
        pyuq.mc(Function(lambda level, u: u[:3]), level=0, samples=10)


def test_heavy_tails_and_a_broken_sum_warn():
    with pytest.warns(StatisticsWarning, match="heavy tails"):
        pyuq.mc(Function(lambda level, u: u > 0.999), level=0, samples=20_000, seed=1)
    with pytest.warns(StatisticsWarning, match="telescoping sum looks broken"):
        pyuq.screen(Gaussian(coarse_shift=0.02), samples=2000, seed=1)


@pytest.mark.filterwarnings("ignore:the corrections' variance does not decay")
@pytest.mark.parametrize(
    ("beta", "beta0", "samples", "regime"),
    [(2, 0, 20_000, "I"), (1, 1, 20_000, "II"), (0, 0, 20_000, "III"), (0.4, 0, 40, None)],
)
def test_screen_finds_the_rates_and_the_regime(beta, beta0, samples, regime):
    model = Gaussian(terms=((1.0, 1.5),), beta=beta, beta0=beta0, gamma=2)
    screening = pyuq.screen(model, max_level=5, samples=samples, seed=1)
    assert screening.regime == regime
    for name, exact in {"alpha": 1.5, "beta": beta, "beta0": beta0, "gamma": 2}.items():
        low, high = screening.rates.intervals[name]
        assert not abs(getattr(screening.rates, name) - exact) > high - low + 0.02


def test_variance_that_does_not_decay_warns():
    with (
        pytest.warns(StatisticsWarning, match="levels do not pay"),
        pytest.warns(StatisticsWarning, match="variance does not decay"),
    ):
        pyuq.mlmc(Gaussian(beta=0), samples=[5000] * 4, seed=1)


def test_memory_does_not_grow_with_the_samples():
    def peak(samples):
        tracemalloc.start()
        pyuq.mc(Gaussian(), level=0, samples=samples, seed=1, threads=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(100)
    assert peak(4_000_000) < 1.5 * peak(100_000)


def test_a_time_limit_ends_a_kernel_in_mid_solve():
    class Slow(StochasticHeat):
        def solve(self, levels, draws):
            return super().solve([12 + level for level in levels] if draws.start else levels, draws)

    earlier = set(threading.enumerate())
    with pytest.warns(StatisticsWarning, match="max_seconds"):
        pyuq.mlmc(Slow(), rmse=1e-3, max_seconds=0.2, seed=1)
    deadline = time.monotonic() + 60  # The solves would take hours.
    while any(re.match(r"pyuq(?!-factors)", x.name) for x in {*threading.enumerate()} - earlier):
        assert time.monotonic() < deadline
        time.sleep(0.01)


@given(st.integers(0, 10**5), st.integers(1, 10**4), st.integers(1, 5))
def test_blocks_tile_a_run_and_any_tail_of_it_is_cut_alike(start, count, size):
    run = Block(1, Stream(0, False), start, count)
    blocks = list(cut(run, size, growing=True))
    ends = [block.start + block.count for block in blocks]
    assert [block.start for block in blocks] + [start + count] == [start, *ends]
    assert all(block.count <= max(size, min(block.start / 256, 32 * size)) for block in blocks)
    tail = blocks[len(blocks) // 2 :]
    rest = replace(run, start=tail[0].start, count=start + count - tail[0].start)
    assert list(cut(rest, size, growing=True)) == tail


def test_rounding_in_a_constant_correction_is_no_heavy_tail():
    result = pyuq.mlmc(Function(lambda level, u: u + 4.0**-level), samples=[4096] * 6, seed=1)
    assert result.levels["kurtosis"].max() > 100
    assert not result.warnings


def test_levels_that_are_all_alike_are_pointed_out():
    assert "max_level=0" in str(pyuq.mlmc(Function(lambda level, u: u), rmse=0.01, seed=1))
    assert "max_level=0" not in str(pyuq.mlmc(Gaussian(), rmse=0.01, seed=1))


def test_a_multi_fidelity_sample_is_replayed():
    model = Function(lambda level, u: np.where(u > 0.99, np.nan, u + level))
    with pytest.raises(pyuq.SampleError) as caught:
        pyuq.mfmc(model, levels=[0, 2, 5], budget=1e6, seed=1)
    assert caught.value.sample["other_levels"] == [0, 2]
    np.testing.assert_equal(
        pyuq.replay(model, **caught.value.sample), dict.fromkeys([0, 2, 5], np.nan)
    )
