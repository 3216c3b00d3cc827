import math

import numpy as np
import pytest

from pyuq.models import RectangleFlow
from pyuq.random.draws import Draws
from pyuq.studies.flow.burn_in import BestBurnInClaim, FlowBurnIn, ShorterBurnInClaim, StepClaim
from pyuq.studies.flow.ensemble import STATISTICS, EnsembleTable, FlowEnsemble
from pyuq.studies.flow.fidelities import FlowFidelities, variance_ratio
from pyuq.studies.flow.levels import FlowLevels, LevelsClaim, lift_amplitude
from pyuq.studies.flow.signals import Restarted
from pyuq.workflow.findings import jackknife
from pyuq.workflow.runner import Runner
from pyuq.workflow.study import checked

SHORT = {"final_time": 3, "burn_in": 1}
CLAIM = {"experiment": "it", "claim": "", "source": "", "published": 0}


class Given:
    def __init__(self, record):
        self.experiment = lambda name: record


def test_an_ensemble_does_not_depend_on_the_threads():
    model = RectangleFlow(**SHORT)
    direct = np.transpose(model.solve([0, 1], Draws(5, (), 0, 6)))
    for threads in (1, 2):
        assert np.array_equal(Runner(threads).solve(model, [0, 1], Draws(5, (), 0, 6)), direct)


def test_ensemble_statistics_of_a_known_hierarchy():
    level, noise = np.arange(5), np.random.default_rng(1).normal(size=(2000, 5))
    drags = np.cumsum(2.0 ** (-2 * level) + 2.0 ** (-1.5 * level) * noise, axis=1)
    variances = np.cumsum(8.0**-level)
    correlations = [math.sqrt(variances[i] / variances[j]) for j in level for i in range(j)]
    exact = {"alpha": 2, "beta": 3, "correlation": np.mean(correlations), "drag": 341 / 256}
    for name, statistic in STATISTICS.items():
        value, low, high = jackknife(statistic, drags[:400])
        assert abs(value - exact[name]) < 0.8 * (high - low) < 0.8  # some three standard errors
    table = EnsembleTable(kind="flow-ensemble", experiment="it", shows="pairs", caption="")
    first = table.rows(Given({"drags": drags, "winds": noise[:, 0]}))[0]
    assert first["from_wind"] == first["correlation"]  # Level 0 is the wind alone.
    assert first["correlation"] == pytest.approx(correlations[0], abs=first["high"] - first["low"])


@pytest.mark.parametrize(("growth", "ends"), [(-0.01, "falling"), (0, "settled"), (0.01, "rising")])
def test_the_lifts_interval_is_open_while_it_changes(growth, ends):
    time = np.arange(0.05, 200, 0.1)
    lift = 0.3 + np.exp(growth * (time - 175)) * np.sin(1.3 * time)
    value, low, high = lift_amplitude(
        {"time": time, "burn_in": 100, "levels": [{"lift_series": lift}]}, 0
    )
    assert value == pytest.approx(0.5**0.5, rel=0.02)
    assert (low == 0, high == math.inf) == (ends == "falling", ends == "rising")


def test_an_order_is_resolved_only_by_four_levels():
    claim = LevelsClaim(kind="flow-levels", quantity="order", **CLAIM)
    levels = [{"drag": drag} for drag in (13, -3, -7, -6)]
    assert claim.measure(Given({"levels": levels})) == pytest.approx([2, 2, 2])
    for few in (2, 3):
        assert "not resolved" in claim.verdict(claim.measure(Given({"levels": levels[:few]})))


def test_both_methods_get_the_same_budget():
    experiment = FlowFidelities(kind="flow-fidelities", parameters=SHORT, max_level=1, samples=40)
    record = experiment.compute(1, Runner(1), None)
    plain, mixed = record["mc"], record["mfmc"]
    assert 0.95 * plain["work"] < mixed["work"] <= plain["work"]
    assert mixed["mean"] == pytest.approx(plain["mean"], abs=4 * plain["standard_error"])
    # So short a flow is nearly a function of the wind alone, and the coarse grid knows that.
    assert mixed["predicted_ratio"] < 0.5
    # The stated error also allows for a regime that so few trusted solves may have missed.
    assert mixed["predicted_ratio"] < variance_ratio(record, "mfmc") < 1


def test_burn_in_claims_find_a_known_transient():
    time, rng = np.arange(0.05, 100, 0.1), np.random.default_rng(1)
    series = 2 + 0.1 * rng.normal(size=(20, len(time))) + 0.9 * (time < 20)
    drags = series[:, time > 50].mean(axis=1)
    runs = [{"drags": drags}, {"drags": 1.03 * drags}]
    evidence = Given({"time": time, "series": series, "runs": runs})
    best = BestBurnInClaim(kind="flow-best-burn-in", **CLAIM).measure(evidence)
    assert best.value == pytest.approx(20, abs=2)
    shorter = ShorterBurnInClaim(kind="flow-shorter-burn-in", burn_in=10, **CLAIM)
    assert shorter.measure(evidence) == pytest.approx([5, 5, 5], abs=0.3)
    assert StepClaim(kind="flow-step", run=1, **CLAIM).measure(evidence) == pytest.approx([3] * 3)


@pytest.mark.parametrize(
    ("cls", "entry", "message"),
    [
        (FlowLevels, {"kind": "flow-levels", "max_level": 9}, "finest level"),
        (FlowLevels, {"kind": "flow-levels", "max_level": 1, "model": "burgers"}, "rectangle-flow"),
        (FlowEnsemble, {"kind": "flow-ensemble", "max_level": 1, "samples": 4}, "at least 2"),
        (FlowFidelities, {"kind": "flow-fidelities", "max_level": 1, "samples": 4}, "pilot"),
        (FlowBurnIn, {"kind": "flow-burn-in", "level": 0, "samples": 4, "steps": [[2, 1]]}, "step"),
    ],
)
def test_bad_experiments_are_refused_when_the_study_is_read(cls, entry, message):
    with pytest.raises(ValueError, match=message):
        checked(cls, entry, "study")


def test_a_restart_on_its_own_level_goes_on_as_the_flow_would():
    draws, flow = Draws(1, (), 0, 1), {"reynolds": 100, "burn_in": 0}
    whole = RectangleFlow(final_time=12, qoi="drag_series", **flow).solve([0], draws)[0]
    same, finer = Restarted(RectangleFlow(final_time=10, **flow), 0, 2).solve([0, 1], draws)
    np.testing.assert_allclose(same, whole[:, -20:], rtol=2e-3)
    assert finer.mean() == pytest.approx(same.mean(), rel=0.2)
