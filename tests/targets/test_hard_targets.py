"""Statistics that are easy to get wrong, or to spend too much on."""

import math
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
UNIFORMS = {"a": stats.uniform(), "b": stats.uniform()}


@pytest.mark.parametrize("seeds", [30, pytest.param(200, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("law", "chance", "budget"),
    [(stats.gumbel_r(10, 1), 0.95, 800), (stats.norm(50, 1), 0.1, 500)],
    ids=["skewed", "steep"],
)
def test_the_interval_of_a_quantile_from_bins_covers_on_a_small_budget(law, chance, budget, seeds):
    factors = [0.8, 0.95, 0.99, 1]  # A coarse mesh misses the peak stress.
    model = pyuq.FunctionModel(
        lambda level, x: factors[level] * x[:, 0], inputs=[law], work=[1, 1.5, 3, 10]
    )
    gaps = []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = pyuq.mlmc(model, budget=budget, bins=512, seed=seed, threads=1)
            value, error = result.distribution.quantile(chance)
        if not caught:
            gaps.append(abs(value - factors[result.levels.index[-1]] * law.ppf(chance)) / error)
    assert len(gaps) >= seeds / 4
    assert np.sum(np.array(gaps) > 1.96) <= stats.binom.isf(1e-3, len(gaps), 0.05)
    assert max(gaps) < 4.5


@pytest.mark.parametrize("sizes", [(1e5, 1), (1e-6, 1e-3), (1, 20)])
@pytest.mark.parametrize("aim", [{"rmse": 0.02}, {"budget": 4000}])
def test_sensitivity_warns_when_one_output_hides_another(sizes, aim):
    model = pyuq.FunctionModel(
        lambda level, x: x * sizes, inputs=UNIFORMS, outputs=["pressure", "lift"], work=[1]
    )
    hidden = "lift" if sizes[0] > sizes[1] else "pressure"
    with pytest.warns(pyuq.StatisticsWarning, match=hidden):
        pyuq.sensitivity(model, seed=1, threads=1, **aim)


def test_cmlmc_refuses_optimal_weights():
    model = pyuq.FunctionModel(lambda level, x: x[:, 0], inputs=UNIFORMS, work=[1, 2, 4])
    with pytest.raises(ValueError, match="leave out weights"):
        pyuq.cmlmc(model, tolerance=0.01, weights="optimal")


@pytest.mark.parametrize("method", [pyuq.mlmc, pyuq.mlqmc])
@pytest.mark.parametrize("aim", [{"rmse": 2e-3}, {"budget": 2e4}, {"samples": [64, 16, 4]}])
def test_optimal_weights_are_used_or_refused(method, aim):
    def solve(level, x):  # Each level is a poor control for the next, until it is scaled.
        return np.exp(x[:, 0]) * (1 + 2 * 4.0**-level) + x[:, 1] / 2**level

    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, work=lambda level: 4**level, weak_order=1)
    if "samples" in aim:
        with pytest.raises(ValueError, match="weights"):
            method(model, weights="optimal", **aim)
        return
    plain, best = (method(model, weights=x, seed=1, threads=1, **aim) for x in ("plain", "optimal"))
    assert "weights" in best.details.keys() - plain.details.keys()
    # At Sobol points only extrapolation can gain, and a small budget seldom shows the order.
    if method is pyuq.mlmc or "rmse" in aim:
        assert best.work * best.rmse**2 < plain.work * plain.rmse**2
    assert best.value == pytest.approx(math.e - 1, abs=4 * best.rmse)


@pytest.mark.parametrize("target", [pyuq.Quantile(0.9), pyuq.CVaR(0.9)], ids=str)
def test_memory_is_linear_in_the_number_of_named_outputs(target):
    def peak(count):
        sizes = np.arange(1, count + 1)
        model = pyuq.FunctionModel(
            lambda level, x: np.outer(x[:, 0] + x[:, 1] / 4**level, sizes),
            inputs=UNIFORMS,
            outputs=[f"probe {size}" for size in sizes],
            work=[1, 4],
        )
        tracemalloc.start()
        try:
            result = pyuq.mlmc(model, samples=[500, 100], target=target, seed=1, threads=1)
            most = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        np.testing.assert_allclose(result.value, float(result.value[0]) * sizes, rtol=1e-3)
        return most

    peak(2)  # for the imports
    assert peak(120) < 1.25 * 4 * peak(30)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (pyuq.estimate, {"rmse": 0.01}),
        (pyuq.estimate, {"rtol": 0.01, "target": pyuq.Exceedance(9)}),
        (pyuq.mc, {"rmse": 0.01, "target": "std"}),
        (pyuq.qmc, {"rtol": 0.01}),
        (pyuq.mlmc, {"rmse": 0.01}),
        (pyuq.mlqmc, {"rmse": 0.01}),
        (pyuq.sensitivity, {"rmse": 0.01}),
    ],
)
@pytest.mark.parametrize("work", [[1], [1, 4, 16]], ids=["one level", "three levels"])
def test_a_constant_that_is_solved_one_sample_at_a_time_ends_soon(method, options, work):
    solves = [0] * len(work)

    def solve(level, x):
        solves[level] += 1
        return -2.5

    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, work=work, vectorized=False)
    result = method(model, seed=1, threads=1, **options)
    assert not result.converged
    assert result.warnings
    # Level 0 is also solved for the first correction, and a few times to try the function.
    for_a_surrogate = 128 * (method is pyuq.sensitivity)
    assert solves[0] - sum(solves[1:2]) <= 4096 + 64 + for_a_surrogate


@pytest.mark.parametrize("seeds", [1, pytest.param(6, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    "solve",
    [lambda level, x: x[:, 1] / x[:, 0] ** 0.7, lambda level, x: x[:, 0] ** -0.55 + 5 * x[:, 1]],
    ids=["product", "sum"],
)
def test_sensitivity_says_early_that_the_variance_may_be_infinite(solve, seeds):
    solves = [0]

    def counted(level, x):
        solves[0] += len(x)
        assert solves[0] < 2e6, "it goes on in silence"
        return solve(level, x)

    model = pyuq.FunctionModel(counted, inputs=UNIFORMS, work=[1])
    for seed in range(seeds):
        solves[0] = 0
        with pytest.warns(pyuq.StatisticsWarning, match="tails"):
            pyuq.sensitivity(model, rmse=0.01, seed=seed, threads=1)


@pytest.mark.parametrize("target", ["mean", pyuq.Exceedance(-3e6)], ids=str)
def test_cmlmc_ends_soon_when_its_corrections_do_not_vary(target):
    def solve(level, x):  # The offset rounds each output so that corrections are exactly constant.
        return np.column_stack([3e6 + x[:, 0], x[:, 1] - 3e6 - 0.5]) + 0.4 / 4**level

    work = [8**level for level in range(9)]
    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, outputs=["far", "near"], work=work)
    tolerance = 0.01 if target == "mean" else {"far": 0.08, "near": 0.08}
    result = pyuq.cmlmc(model, target=target, tolerance=tolerance, max_work=1e7, seed=1, threads=1)
    assert result.converged
    assert result.levels["samples"].iloc[0] < 200_000


@pytest.mark.long
def test_a_probability_that_stays_level_while_the_output_still_moves_is_not_converged():
    """A discrete input makes the probability a staircase in the level, with flat steps."""

    def solve(level, x):
        return x[:, 0] + 0.1 * x[:, 1] + 4 / 1.5**level

    count = stats.binom(4, 0.3)
    work = [1.5**level for level in range(18)]
    model = pyuq.FunctionModel(solve, inputs=[count, stats.norm()], work=work, refinement=1.5)
    exact = count.pmf(range(5)) @ stats.norm.sf(2.15, range(5), 0.1)
    for seed in range(4):
        result = pyuq.estimate(model, target=pyuq.Exceedance(2.15), rtol=0.2, seed=seed, threads=1)
        assert result.warnings or result.value == pytest.approx(exact, abs=4 * result.rmse)


def test_an_order_that_rises_through_one_half_is_not_extrapolated_by():
    def euler(level, x):  # for u' = 5 k u. The orders are 0.2, 0.5, 0.75 and 0.87 from level 4 on.
        steps = 4 * 2**level
        return x[:, 0] * (1 + 5 * x[:, 1] / steps) ** steps

    inputs = [stats.norm(1, 0.1), stats.uniform(0.5, 1)]
    model = pyuq.FunctionModel(euler, inputs=inputs, work=lambda level: 2**level)
    runs = [pyuq.estimate(model, rmse=15, seed=seed, threads=1) for seed in range(10)]
    errors = np.array([run.mean for run in runs]) - (np.exp(7.5) - np.exp(2.5)) / 5
    assert np.sum(errors**2) / 15**2 < stats.chi2.ppf(0.99, 10)


def test_a_run_far_from_its_tolerance_keeps_its_two_errors_in_balance():
    def solve(level, x):
        if (spent := sum(work) + len(x) * 2**level) > 3e6:
            raise KeyboardInterrupt
        work.append(spent - sum(work))
        first.append(len(x) * (level == 0))
        return x[:, 0] + (1 + x[:, 1]) / 2**level

    work, first = [], []
    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, work=lambda level: 2**level)
    with pytest.raises(KeyboardInterrupt):
        pyuq.mlmc(model, rmse=1e-5, seed=1, threads=1)
    assert sum(first) > 0.01 * sum(work)


@pytest.mark.parametrize("target", [pyuq.Quantile(0.99), pyuq.CVaR(0.98)], ids=str)
def test_a_tail_is_right_though_coarse_levels_end_short_of_it(target):
    def solve(level, x):
        return (x[:, 0] - 0.5) * (1 - 0.25 / 4**level)

    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, work=lambda level: 4**level)
    runs = [pyuq.estimate(model, target=target, rmse=3e-3, seed=s, threads=1) for s in range(6)]
    assert sum((run.value - 0.49) ** 2 for run in runs) / 3e-3**2 < stats.chi2.ppf(0.99, 6)


@pytest.mark.parametrize("share", [0.502, 0.6])
def test_sobol_points_do_not_take_the_middle_of_a_gap_for_a_quantile_near_it(share):
    """Every replicate has half its points on each side of the gap, so they all agree."""
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] + 5 * (x[:, 0] > 0.5), inputs=UNIFORMS, work=1, max_level=0
    )
    result = pyuq.qmc(model, target=pyuq.Quantile(share), level=0, samples=64, seed=1)
    assert abs(result.value - (5 + share)) < 1.5 * result.standard_error < 4


def test_a_quantile_that_is_across_a_gap_on_the_coarsest_level_alone_is_right():
    """The upper mode has 11% of the samples on level 0, and under 10% on the others."""

    def solve(level, x):
        return x[:, 0] + 5 * (x[:, 0] > 0.905 - 0.015 / 4**level)

    model = pyuq.FunctionModel(solve, inputs=UNIFORMS, work=lambda k: 16**k, weak_order=2)
    for seed in range(4):
        run = pyuq.mlmc(model, target="quantile:0.9", rmse=0.2, max_work=3e6, seed=seed, threads=1)
        assert abs(run.value - 0.9) < 3 * run.rmse


def euler_growth(level, x):
    """u' = k u up to t = 1. Its largest value is 3.9, 4.4 and 4.6 on levels 0 to 2, and 4.9."""
    return x[:, 0] * (1 + x[:, 1] / (4 * 2**level)) ** (4 * 2**level)


@pytest.mark.parametrize(("threshold", "rmse"), [(4.5, 2e-3), (4.7, 1e-3), (5.2, 2e-3)])
def test_an_event_that_the_coarse_grids_cannot_reach(threshold, rmse):
    start = stats.uniform(0.9, 0.2)
    model = pyuq.FunctionModel(
        euler_growth, inputs=[start, stats.uniform(0.5, 1)], work=lambda k: 2**k, weak_order=1
    )
    exact = integrate.quad(lambda k: start.sf(threshold * np.exp(-k)), 1.3, 1.5)[0]
    ask = {"target": pyuq.Exceedance(threshold), "rmse": rmse, "threads": 1}
    results = [pyuq.mlmc(model, seed=seed, **ask) for seed in range(6)]
    assert all(one.converged for one in results)
    assert np.sqrt(np.mean([(one.value - exact) ** 2 for one in results])) < 1.7 * rmse


def test_a_tail_that_widens_while_the_mean_stays():
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] * (1 - 0.5 / 2**level), inputs=[stats.norm()], work=lambda k: 2**k
    )
    result = pyuq.estimate(model, target=pyuq.Exceedance(2.5), rmse=1.5e-3, seed=1, threads=1)
    assert abs(result.value - stats.norm.sf(2.5)) < 2 * 1.5e-3


def test_the_end_of_a_series_that_the_coarse_grids_underestimate():
    times, start = np.array([0.5, 0.8, 1]), stats.uniform(0.9, 0.2)
    model = pyuq.FunctionModel(
        lambda level, x: {"u": np.column_stack([euler_growth(level, x * [1, t]) for t in times])},
        inputs=[start, stats.uniform(0.5, 1)],
        outputs={"u": pyuq.Output(nodes={"t": times})},
        work=lambda k: 2**k,
        weak_order=1,
    )
    result = pyuq.mlmc(model, target={"u": pyuq.Exceedance(4.7)}, rmse=1e-3, seed=1, threads=1)
    exact = integrate.quad(lambda k: start.sf(4.7 * np.exp(-k)), 1.3, 1.5)[0]
    assert result["u"].value[-1] == pytest.approx(exact, abs=2.5e-3)


def damped_away(level, x):
    """An oscillator at t = 2, by implicit Euler steps. Level 2 keeps a fiftieth of its swing."""
    rates, steps = x[:, 0] * (1j - 0.03), 4 * 2**level
    return ((1 - 2 * rates / steps) ** -steps).real


OSCILLATOR = {"inputs": [stats.uniform(5.5, 1.5)], "work": lambda k: 2**k}


@pytest.mark.parametrize("target", ["std", pyuq.Quantile(0.9), pyuq.Exceedance(0.5)], ids=str)
def test_a_run_goes_on_while_its_corrections_grow(target):
    model = pyuq.FunctionModel(damped_away, weak_order=1, **OSCILLATOR)
    values = np.exp(2 * np.linspace(5.5, 7, 10**5) * (1j - 0.03)).real
    exact = {"std": values.std(), pyuq.Quantile(0.9): np.quantile(values, 0.9)}
    result = pyuq.mlmc(model, target=target, rmse=0.04, seed=1, threads=1)
    assert result.value == pytest.approx(exact.get(target, np.mean(values > 0.5)), abs=0.1)


def test_corrections_that_grow_up_to_the_last_level_warn():
    model = pyuq.FunctionModel(damped_away, max_level=2, **OSCILLATOR)
    result = pyuq.estimate(model, target="std", rmse=0.04, seed=1, threads=1)
    assert any("still growing on level 2" in one for one in result.warnings)
