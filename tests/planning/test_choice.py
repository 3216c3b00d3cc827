"""`advise`, `estimate` and the cost exponents."""

from dataclasses import replace

import numpy as np
import pytest
from toys import Breaking, Gaussian, same_bits

import pyuq
from pyuq.models import Burgers, StochasticHeat
from pyuq.stats.rates import cost_exponents
from pyuq.studies.calibration.known import rare_event


class Noisy(Gaussian):
    def input_count(self, level):
        return None


DECAYING = Noisy(gamma=2)
CHAOTIC = Noisy(beta=0, spread=0.105, gamma=2)  # Its levels are all but independent.


@pytest.mark.parametrize(
    ("beta0", "beta", "exponents"),
    [(0, 2, (4, 2)), (1, 1, (3, 3)), (0, 1.5, (4, 2.5)), (0.5, 0.5, (3.5, 3.5)), (0, 0, (4, 4))],
)
def test_cost_exponents_are_those_of_hu_et_als_table_1(beta0, beta, exponents):
    assert cost_exponents(1, beta, beta0, 2) == exponents


def test_mlmc_warns_where_it_is_the_more_expensive_method():
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        multilevel = pyuq.mlmc(CHAOTIC, rmse=3e-3, seed=1)
    assert any("levels do not pay" in str(warning.message) for warning in caught)
    assert multilevel.work > pyuq.mc(CHAOTIC, rmse=3e-3, seed=1).work


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize(("model", "best"), [(DECAYING, "mlmc"), (CHAOTIC, "mc")])
def test_advice_predicts_the_real_work(model, best, tmp_path):
    pyuq.screen(model, max_level=4, samples=40_000, seed=1).save(tmp_path / "s.nc")
    advice = pyuq.advise(pyuq.load(tmp_path / "s.nc"), rmse=2e-3)
    assert (advice.method, set(advice.table.index)) == (best, {"mc", "mlmc", "mfmc", "mlblue"})
    assert advice.reason.startswith(f"Use {best}")
    first = {"min_level": int(advice.table.min_level["mlmc"])}
    for method, options in [("mc", {}), ("mlmc", first)]:
        runs = [getattr(pyuq, method)(model, rmse=2e-3, seed=s, **options) for s in range(5)]
        ratio = np.median([run.work for run in runs]) / advice.table.work[method]
        assert 1 / 4 < ratio < 4


def test_a_sum_may_start_above_level_0():
    model = StochasticHeat(mode=5, coupling="fourier")  # Levels 0 and 1 cannot hold this mode.
    result = pyuq.mlmc(model, rmse=2e-5, min_level=2, seed=1)
    assert result.levels.index[0] == 2
    assert abs(result.mean - model.exact_mean()) < 6e-5


@pytest.mark.parametrize(
    ("model", "rmse", "methods"),
    [
        (DECAYING, 1e-3, ["mlmc"]),
        (replace(CHAOTIC, terms=((0.002, 1.0),)), 2e-3, ["mc"]),
        (Burgers("shock_location"), 2e-3, ["qmc", "mlqmc"]),
    ],
)
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_estimate_chooses_and_resumes_to_the_same_bits(model, rmse, methods, tmp_path):
    whole = pyuq.estimate(model, rmse=rmse, seed=1)
    assert whole.method in methods
    assert whole.converged
    assert whole.rmse <= rmse
    for blocks in (2, 7, 7):
        with pytest.raises(ZeroDivisionError):
            pyuq.estimate(
                model, rmse=rmse, seed=1, checkpoint=tmp_path / "c.nc", executor=Breaking(blocks)
            )
    resumed = pyuq.estimate(model, rmse=rmse, checkpoint=tmp_path / "c.nc")
    assert same_bits(resumed, whole)
    assert pyuq.load(tmp_path / "c.nc").details == whole.details


@pytest.mark.parametrize("estimator", ["estimate", "cmlmc"])
def test_units_change_no_decision(estimator):
    name = "rmse" if estimator == "estimate" else "tolerance"
    plain, scaled = (
        getattr(pyuq, estimator)(model, seed=1, **{name: 2e-3 * model.unit})
        for model in (DECAYING, Noisy(gamma=2, unit=2.0**-40, cost_unit=2.0**20, offset=2.0**-33))
    )
    assert scaled.levels.samples.tolist() == plain.levels.samples.tolist()


def test_continuation_falls_to_its_tolerance_and_keeps_its_samples():
    result = pyuq.cmlmc(DECAYING, tolerance=1e-3, confidence=0.9, seed=1)
    steps = result.details["steps"]
    assert len(steps) > 3
    assert np.all(np.diff([step["tolerance"] for step in steps]) < 0)
    assert result.levels.samples.tolist() == steps[-1]["samples"]
    assert result.work == (result.levels.samples * result.levels.work).sum()
    assert result.total_error(0.9) == pytest.approx(result.bias + 1.6448536 * result.standard_error)
    runs = (pyuq.cmlmc(DECAYING, tolerance=1e-3, confidence=0.9, seed=seed) for seed in range(11))
    errors = [run.total_error(0.9) for run in runs]
    assert 0.8e-3 < np.median(errors) <= max(errors) <= 1e-3
    assert (steps[-1]["alpha"], steps[-1]["beta"]) == pytest.approx((1, 2), abs=0.2)


def test_continuation_says_when_the_levels_run_out():
    with pytest.warns(pyuq.StatisticsWarning, match="tolerance=0.001 was not met: the bias"):
        assert not pyuq.cmlmc(DECAYING, tolerance=1e-3, max_level=3, seed=1).converged


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_few_rare_events_decide_nothing():
    advice = pyuq.advise(pyuq.screen(rare_event(), samples=3000, seed=1), rmse=2e-5)
    assert "mfmc" not in advice.table.index
    assert advice.table.min_level["mlmc"] == 0
    blind = pyuq.mfmc(rare_event(1e-9), levels=[2, 4], budget=1e5, seed=1)
    assert "its error is unknown" in blind.warnings[0]


def test_the_pilot_adds_no_level_on_a_forecast_that_is_all_noise():
    """A level costs eight times the last here, and the first pilot resolves no correction."""
    model = pyuq.models.StochasticHeat()
    chosen, direct = (
        [len(run(model, rmse=3e-4, seed=seed).levels) for seed in range(9)]
        for run in (pyuq.estimate, pyuq.mlmc)
    )
    assert np.median(chosen) <= np.median(direct)
