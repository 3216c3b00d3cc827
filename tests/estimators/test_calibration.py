"""Over many seeds, the real root-mean-square error is within the one asked for."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from toys import Gaussian

import pyuq
from pyuq.models import Burgers, DeanKawasaki, StochasticHeat
from pyuq.studies.calibration import families
from pyuq.studies.calibration.oracle import oracle
from pyuq.studies.calibration.repeated_runs import Calibration, repeated
from pyuq.workflow.runner import Runner

SEEDS = 60
# An estimator whose error were exactly the tolerance would pass this 999 times in 1000.
BOUND = np.sqrt(stats.chi2.ppf(0.999, SEEDS) / SEEDS)

FAMILIES = {
    "half order": (Gaussian(terms=((0.02, 0.5),), beta=1), 4e-3),
    "first order": (Gaussian(), 3e-3),
    "second order, expensive levels": (Gaussian(terms=((-0.075, 2),), gamma=3), 3e-3),
    "corrections change sign": (Gaussian(terms=((0.05, 1), (-0.4, 2))), 2e-3),
    "heat energy": (StochasticHeat("energy", "nearest"), 7e-3),
    "Dean-Kawasaki": (DeanKawasaki("nearest"), 8e-3),
}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")  # One run in many looks doubtful.
@pytest.mark.parametrize(
    ("estimator", "family"),
    [
        *product([pyuq.mc, pyuq.mlmc], FAMILIES),
        *product([pyuq.qmc, pyuq.mlqmc], ["first order"]),
    ],
)
def test_real_error_is_near_the_tolerance(estimator, family):
    model, rmse = FAMILIES[family]
    exact = 0 if isinstance(model, Gaussian) else model.exact_mean()
    results = [estimator(model, rmse=rmse, seed=seed, threads=1) for seed in range(SEEDS)]
    assert all(result.converged and result.rmse <= rmse for result in results)
    assert 0.4 < np.sqrt(np.mean([(result.mean - exact) ** 2 for result in results])) / rmse < BOUND


def holds(row):
    """As an estimator at the limits of the standard would, 999 times in 1000."""
    seeds = row["seeds"]
    assert row["converged"] == seeds
    assert 0 < row["ratio"] < np.sqrt(stats.chi2.ppf(0.999, seeds) / seeds), row
    assert row["coverage"] * seeds >= stats.binom.ppf(0.001, seeds, 0.95) - 0.01, row


def judged(model, methods, seeds, **settings):
    model = f"pyuq.studies.calibration.{model}"
    study = Calibration(kind="calibration", model=model, methods=methods, seeds=seeds, **settings)
    return study.compute(1, Runner(), None)["rows"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")  # These models are doubtful.
@pytest.mark.parametrize(
    ("name", "rmse"),
    [("digital_option", 2e-2), ("rare_event", 5e-4), ("sign_change", 3e-3), ("offset_decay", 5e-3)],
)
def test_awkward_models_in_a_small_calibration_study(name, rmse):
    methods = ["mc", "qmc", "mlmc", "mlqmc", "cmlmc", "estimate"]
    for row in judged(f"known:{name}", methods, 16, tolerances=[rmse]):
        holds(row)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("name", ["down_and_out", "exit_time", "corner_peak", "rare_loss"])
def test_the_known_hard_cases(name):
    holds(*judged(f"known:{name}", ["mc" if name in ("corner_peak", "rare_loss") else "mlmc"], 16))


def pooled_runs_hold(errors, stated, bounds):
    """As runs with exactly true error bars would, 999 times in 1000 for each of the two figures."""
    runs = len(errors)
    in_size = np.sum((errors / stated) ** 2) < stats.chi2.ppf(0.999, runs)
    return in_size and np.sum(errors <= bounds) >= stats.binom.ppf(0.001, runs, 0.95)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("method", ["mlmc", "estimate"])
def test_the_pooled_runs_of_all_families_have_true_error_bars(method):
    """A few seeds of one problem would pass at twice the tolerance, so all are judged together."""
    rows = []
    for index, family in enumerate(families.FAMILIES):
        model = families.drawn(family, 2)
        seeds = range(100 * index, 100 * index + (2 if family == "heston" else 8))
        rows.append(repeated(model, method, model.tolerance, seeds, Runner()))
        assert np.all(rows[-1][:, 1] < 5 * model.tolerance), family  # as with a wrong exact mean
    converged, errors, stated, bounds, _ = np.vstack(rows).T
    assert converged.mean() > 0.97
    assert pooled_runs_hold(errors, stated, bounds)
    if method == "mlmc":  # Those of `estimate` have more to spare, since Sobol points overshoot.
        assert not pooled_runs_hold(errors, 0.7 * stated, 0.7 * bounds)


def test_the_oracle_finds_the_least_work_of_a_model_whose_levels_are_known():
    model = Gaussian(terms=((0.008, 1.0),))
    found, rmse = oracle(model, 0, 1.5e-3, seed=1, threads=1), 1.5e-3
    levels = np.arange(1, 12)
    variances = 2 * 0.07**2 * (1 - np.cos(2.0**-levels))
    roots = 0.07 + np.cumsum(np.sqrt(variances * 1.5 * 2**levels))
    # It measures a bias to a fifth of the tolerance, so allow twice that either way.
    biases = np.maximum(model.level_mean(levels) + rmse * np.array([[-0.4], [0.4]]), 0)
    left = np.maximum(rmse**2 - biases**2, 1e-30)
    for work, costs in ((found.multilevel, roots**2), (found.single_level, 0.07**2 * 2**levels)):
        low, high = np.min(costs / left, axis=1)
        assert low < work < high < 5 * low
    assert found.either <= found.multilevel


def test_replicates_that_agree_by_chance_do_not_end_in_a_false_bound():
    """With 32 points, each replicate sees 17 events nine times in ten."""
    exact = 17.1 / 32
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] < exact, inputs=[stats.uniform()], work=1, max_level=0
    )
    results = [pyuq.qmc(model, rmse=4e-3, seed=seed) for seed in range(SEEDS)]
    assert any(result.levels.standard_error.iloc[0] == 0 for result in results)
    covered = sum(abs(result.mean - exact) <= result.total_error() for result in results)
    assert covered >= stats.binom.ppf(0.001, SEEDS, 0.95)
    assert all(result.standard_error > 0 for result in results)
    with pytest.warns(pyuq.StatisticsWarning, match="every replicate gave the same mean"):
        _ = [pyuq.qmc(model, level=0, samples=32, seed=seed) for seed in range(SEEDS)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("initial", ["uniform_height", "sine"])
def test_a_rough_fields_bias_is_known_from_two_corrections(initial, order):
    """Of order 1/2 and about 3/4."""
    model = Burgers(initial, cells=8, order=order)
    result = pyuq.mlqmc(model, samples=[128] * 3, seed=1)
    gap = np.repeat(result.mean.values, 2**5) - model.exact_moments(7)[0]
    real = np.sqrt(np.mean(gap**2) * result.norm(np.ones(32)) ** 2)
    assert 1 <= result.bias / real < 2


@pytest.mark.filterwarnings("ignore:heavy tails")
def test_only_a_long_tail_widens_the_error_of_sobol_replicates():
    def widening(f):
        model = pyuq.FunctionModel(f, inputs=[stats.norm()], work=1, max_level=0)
        result = pyuq.qmc(model, rmse=3e-3, seed=1)
        return result.standard_error / result.levels.standard_error.iloc[0]

    assert widening(lambda level, x: np.tanh(x[:, 0])) == pytest.approx(1)
    assert 1.1 < widening(lambda level, x: np.exp(x[:, 0])) <= 2 + 1e-12
