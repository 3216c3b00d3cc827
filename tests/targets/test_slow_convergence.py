"""Statistics of outputs that converge only after several levels, against their exact values."""

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
ONCE = {"threads": 1}
SHARES = (np.arange(10**5) + 0.5) / 10**5


def misses(results, exact):
    """The runs whose 95% bound leaves out the exact value."""
    return sum(abs(one.value - exact) > one.total_error() for one in results)


def smeared_peak(level, x):
    """A pulse of mass m and width w, after first-order upwind transport."""
    return x[:, 0] / np.sqrt(x[:, 1] ** 2 + 1 / (32 * 2**level))


PEAK_INPUTS = {"m": stats.lognorm(0.1), "w": stats.lognorm(0.3, scale=0.1)}
PEAK = pyuq.FunctionModel(smeared_peak, inputs=PEAK_INPUTS, work=lambda level: 4**level)
PEAK_LAW = stats.lognorm(np.hypot(0.1, 0.3), scale=10)


@pytest.mark.parametrize("seed", range(3))
def test_indices_where_coarse_grids_have_little_of_the_variance(seed):
    result = pyuq.sensitivity(PEAK, rmse=0.03, seed=seed, **ONCE)
    exact = np.expm1(0.1**2) / np.expm1(0.1**2 + 0.3**2)
    assert result.indices.loc["m", "first"] == pytest.approx(exact, abs=0.06)


def test_a_cvar_whose_corrections_stay_level():
    runs = [
        pyuq.estimate(PEAK, target=pyuq.CVaR(0.95), rtol=0.1, seed=seed, **ONCE)
        for seed in range(16)
    ]
    exact = PEAK_LAW.ppf(0.95 + 0.05 * SHARES).mean()
    assert np.sqrt(np.mean([(one.value / exact - 1) ** 2 for one in runs])) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_an_event_that_only_the_fifth_level_begins_to_show(seed):
    event = pyuq.Exceedance(PEAK_LAW.ppf(0.98))
    result = pyuq.mlmc(PEAK, target=event, rmse=0.005, seed=seed, **ONCE)
    assert result.value == pytest.approx(0.02, abs=0.0125)


@pytest.mark.parametrize("seeds", [3, pytest.param(20, marks=pytest.mark.long)])
def test_a_probability_whose_corrections_peak_after_the_outputs_own(seeds):
    """By implicit Euler steps. The probability is 1, 1, 0.98, 0.93 and 0.88 on levels 0 to 4."""
    rate = stats.lognorm(0.25, scale=8)
    model = pyuq.FunctionModel(
        lambda level, x: (1 + x[:, 0] / (4 << level)) ** -(4 << level),
        inputs=[rate],
        work=lambda level: 2**level,
        weak_order=1,
    )
    event = pyuq.Exceedance(5e-5)
    runs = [pyuq.estimate(model, target=event, rmse=0.02, seed=x, **ONCE) for x in range(seeds)]
    errors = [one.value - rate.cdf(-np.log(5e-5)) for one in runs]
    assert np.sqrt(np.mean(np.square(errors))) < 0.02 * (1 + 2 / np.sqrt(2 * seeds))


PULSE_INPUTS = {"c": stats.norm(1, 0.08), "w": stats.uniform(0.04, 0.04), "a": stats.norm(1, 0.05)}


def at_a_probe(level, x, stretch=1.0):
    speed, width, height = (x * [1, stretch, 1]).T
    spread = width**2 + speed / (32 * 2**level)
    return height * width / np.sqrt(spread) * np.exp(-((1 - speed) ** 2) / (2 * spread))


def probe(stretch=1.0):
    return pyuq.FunctionModel(
        lambda level, x: at_a_probe(level, x, stretch),
        inputs=PULSE_INPUTS,
        work=lambda level: 2**level,
        weak_order=1,
    )


def test_a_spread_whose_corrections_grow_under_a_falling_mean():
    x = np.column_stack([law.rvs(10**5, k) for k, law in enumerate(PULSE_INPUTS.values())])
    exact = np.std(at_a_probe(40, x) - at_a_probe(40, x, 1.2))
    model = pyuq.Difference(probe(), probe(1.2))
    runs = [pyuq.estimate(model, target="std", rtol=0.1, seed=seed, **ONCE) for seed in range(5)]
    assert misses(runs, exact) <= 1


def test_indices_from_a_store_are_right_or_warn_of_coarse_grids(tmp_path):
    """The first index of the speed is 0.92 in the limit, and 0.7 on level 2."""
    pyuq.estimate(probe(), rmse=0.01, seed=0, store=tmp_path / "run.db", **ONCE)
    result = pyuq.analyze(tmp_path / "run.db", target="indices")
    value, error = result.indices.loc["c", ["first", "first_error"]]
    assert abs(value - 0.92) < 2 * error or any("still growing" in x for x in result.warnings)
