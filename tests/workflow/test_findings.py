"""The intervals that claims are judged by, and the digits that they are written with."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from pyuq.models import StochasticHeat
from pyuq.studies.generic.claims import CostClaim, MeanClaim
from pyuq.studies.generic.figures import _common_mean
from pyuq.workflow import paths
from pyuq.workflow.findings import Finding, jackknife, limit, trend
from pyuq.workflow.products import Evidence
from pyuq.workflow.tabulating import as_csv


def test_the_jackknife_of_a_mean_is_students_interval():
    values = np.random.default_rng(1).normal(size=7)
    assert jackknife(np.mean, values)[1:] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )


def test_a_trend_has_the_interval_of_a_regression():
    x, y = np.arange(5), np.random.default_rng(1).normal(size=5)
    line = stats.linregress(x, y)
    assert trend(x, 2**y) == pytest.approx(
        Finding.within(line.slope, stats.t.ppf(0.975, 3) * line.stderr)
    )
    assert math.isnan(trend(x[:2], 2 ** y[:2]).low)


@pytest.mark.parametrize("scatter", [0.25, 1.0])
def test_a_trend_covers_the_slope_however_far_few_points_scatter(scatter):
    x, noise = np.arange(3), np.random.default_rng(2).normal(size=(1000, 3))
    findings = [trend(x, 4.0**x * np.exp(scatter * row), least_scatter=0.25) for row in noise]
    assert np.mean([low < 2 < high for _, low, high in findings]) > 0.95 - 3 * 0.007


def test_a_narrow_interval_keeps_its_digits():
    row = Finding.within(1e6 + 0.123456789, 1e-3).rounded()._asdict() | {"other": math.pi}
    assert as_csv([row]).split()[1] == "1000000.1235,1000000.1225,1000000.1245,3.141593"
    assert Finding(0.123456, 0.0, math.inf).rounded() == (0.1235, 0, math.inf)


def test_a_run_that_missed_its_tolerance_is_no_evidence(tmp_path):
    files = []
    for rmse in (0.8, 0.4, 0.2, 0.1):
        run = {"method": "mlmc", "requested_rmse": rmse, "predicted": False, "total_error": rmse}
        run |= {"converged": True, "mean": 1.0, "work": rmse**-2}
        run |= {"converged": False, "mean": 5.0, "work": 1.0} if rmse == 0.1 else {}
        files.append(paths.run("it", "mlmc", rmse))
        (tmp_path / files[-1]).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / files[-1]).write_text(json.dumps(run))
    evidence = Evidence(folder=str(tmp_path), files=files, labels={}, problems={})
    claim = {"case": "it", "claim": "", "source": "", "published": 0, "margin": 1}
    assert MeanClaim(kind="mean", **claim).measure(evidence) == pytest.approx([1, 0.8, 1.2])
    assert CostClaim(kind="cost-exponent", **claim).measure(evidence).value == pytest.approx(2)


def test_a_cost_exponent_is_fitted_to_as_many_of_the_tightest_runs_as_the_claim_asks_for(tmp_path):
    tolerances = 2.0 ** -np.arange(6)
    work = 100 + tolerances**-3  # The pilot hides the exponent at loose tolerances.
    files = [paths.run("it", "mlmc", float(rmse)) for rmse in tolerances]
    (tmp_path / files[0]).parent.mkdir(parents=True)
    for file, rmse, cost in zip(files, tolerances, work, strict=True):
        run = {"method": "mlmc", "requested_rmse": rmse, "predicted": False, "converged": True}
        (tmp_path / file).write_text(json.dumps(run | {"work": cost}))
    evidence = Evidence(folder=str(tmp_path), files=files, labels={}, problems={})
    claim = {"kind": "cost-exponent", "case": "it", "claim": "", "source": "", "published": 3}
    for keys, count in (({}, 4), ({"runs": 3}, 3), ({"runs": 9}, 6)):
        line = stats.linregress(-np.log(tolerances[-count:]), np.log(work[-count:]))
        assert CostClaim(**claim, **keys).measure(evidence).value == pytest.approx(line.slope)
    with pytest.raises(ValueError, match="runs"):
        CostClaim(**claim, runs=2)


def test_cases_are_drawn_against_an_exact_mean_only_if_they_share_it():
    mode, energy = StochasticHeat(qoi="mode"), StochasticHeat(qoi="energy")
    assert _common_mean([mode, StochasticHeat(coupling="nearest")]) == pytest.approx(0.0502962)
    assert _common_mean([mode, energy]) is None


@pytest.mark.parametrize(
    ("rates", "errors", "ends"),
    [
        ([2, 2], 0.01, (1.9, 2.1)),  # settled
        ([1.5, 2], 0.3, (1.9, 2.1)),  # or no change can be seen
        ([1.8, 1.9], 0, (1.9, 2.1)),
        ([0.3, 0.7], 0, (0.7, np.inf)),
        ([3.5, 2.5], 0, (-np.inf, 2.5)),
        ([2], 0, (-np.inf, np.inf)),
    ],
)
def test_a_rate_that_is_still_changing_has_an_interval_that_runs_on(rates, errors, ends):
    values = 2.0 ** -np.cumsum([0, *rates])
    assert limit(Finding(2, 1.9, 2.1), values, np.full(len(values), errors))[1:] == pytest.approx(
        ends
    )
