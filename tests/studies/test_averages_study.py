import math

import numpy as np
import pytest

from pyuq.studies.averages.rare_paths import trimmed_variances
from pyuq.studies.averages.short_windows import ShortWindows, decay_lost
from pyuq.studies.averages.spring import beta_of_finest
from pyuq.studies.averages.sweep import savings
from pyuq.workflow.plan import SHIPPED
from pyuq.workflow.runner import Runner
from pyuq.workflow.study import checked, read_study

STUDY = SHIPPED / "averages" / "averages.yaml"


def test_savings_are_those_of_the_best_coarsest_level():
    variances, own_variances = np.array([1, 4, 0.1, 0.01, 1e-3]), np.array([1, 1.1, 0.9, 1, 1.2])
    own_work = 2.0 ** np.arange(5)
    work = 1.5 * own_work
    for finest, saving in enumerate(savings(variances, work, own_variances, own_work)):
        costs = [
            math.sqrt(own_variances[first] * own_work[first])
            + np.sqrt(variances * work)[first + 1 : finest + 1].sum()
            for first in range(finest + 1)
        ]
        assert saving == pytest.approx((costs[-1] / min(costs)) ** 2)


def test_the_springs_beta_covers_the_truth_and_ignores_the_tails_of_coarse_levels():
    from scipy import stats

    level, samples, rng = np.arange(6), 2000, np.random.default_rng(1)
    findings = []
    for _ in range(400):
        # A product of two normal numbers has a kurtosis of 9.
        corrections = rng.normal(size=(2, samples, 6)).prod(axis=0) * 2.0**-level
        corrections[0, 1] = 1e3  # one huge weight on a coarse level
        table = {"level": level, "samples": np.full(6, samples)}
        table |= {"variance": corrections.var(axis=0)}
        table |= {"kurtosis": stats.kurtosis(corrections, fisher=False)}
        findings.append(beta_of_finest(table))
    values, lows, highs = np.transpose(findings)
    assert np.mean((lows < 2) & (highs > 2)) > 0.95 - 3 * 0.011
    assert np.median(highs - lows) < 1.5 * 2 * 1.96 * values.std()


def test_the_window_that_loses_the_decay_is_interpolated_and_never_extrapolated():
    windows = np.array([1, 4, 16])
    assert decay_lost(windows, np.array([2, 1.5, 0.5])) == pytest.approx(8)
    assert math.isnan(decay_lost(windows, np.array([2, 2, 1.5])))
    assert math.isnan(decay_lost(windows, np.array([0.5, 0, 0])))


def test_table_4_has_the_variances_of_the_estimators_own_formula():
    """Estimator (47) is linear in the samples, so least squares gives its least variance."""
    plans = read_study(STUDY, "smoke").experiments["plans"]
    covariance, record = np.array(plans.covariance), plans.compute(0, Runner(), None)
    shares = {row["estimator"]: row["variance_reduction"] for row in record["tables"]["plans"]}
    for name in ("MFMC-4", "MFMC-3", "MFMC-2"):
        counts = plans.published[name].samples
        means = {count: (np.arange(max(counts)) < count) / count for count in counts if count}
        used = np.flatnonzero(counts)
        terms = [means[counts[j]] - means[counts[3]] for j in used[:-1]] + [means[counts[3]]]
        gram = covariance[np.ix_(used, used)] * np.inner(terms, terms)
        least = 1 / np.linalg.inv(gram)[-1, -1]
        assert shares[name] == round(least / (covariance[3, 3] / 50), 4)
    assert record["findings"]["best"].value <= 0.64101


def test_an_experiment_on_another_model_is_refused_before_any_work():
    settings = read_study(STUDY, "smoke").experiments["short-windows"].model_dump()
    with pytest.raises(ValueError, match="no parameter"):
        checked(ShortWindows, settings | {"model": "burgers", "parameters": {}}, "study")


def test_a_printed_count_is_raised_to_fill_the_budget_and_simulation_agrees():
    record = read_study(STUDY, "smoke").experiments["plans"].compute(1, Runner(), None)
    assert record["findings"]["MFMC-2"].value == pytest.approx(0.6573, abs=1e-4)
    for row in record["tables"]["plans"]:
        assert row["simulated"] == pytest.approx(row["variance_reduction"], rel=0.01)


def test_a_trimmed_variance_is_that_of_the_normal_law_less_its_tails():
    from scipy import stats

    corrections = 3 + np.random.default_rng(1).normal(size=(10**5, 2)) * [1, 2]
    kept = stats.chi2(3).cdf(stats.chi2(1).ppf(0.9))
    assert trimmed_variances(corrections, 0.9) == pytest.approx([kept, 4 * kept], rel=0.02)
    assert trimmed_variances(corrections, 1) == pytest.approx(corrections.var(axis=0))
