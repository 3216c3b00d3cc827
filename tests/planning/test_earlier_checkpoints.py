"""Unfinished runs of `estimate`, as version 0.2.0 saved them, go on under the present planner."""

import shutil
from pathlib import Path

import pytest

import pyuq
from pyuq.models import StochasticHeat

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.filterwarnings("ignore:the solver may have changed")
@pytest.mark.parametrize(
    ("name", "aim"), [("tolerance", {"rmse": 3e-4}), ("budget", {"budget": 2e6})]
)
def test_every_saved_sample_is_kept(name, aim, tmp_path):
    path = shutil.copy(DATA / f"format-2-estimate-{name}.nc", tmp_path)
    saved, model = pyuq.load(path), StochasticHeat()
    result = pyuq.estimate(model, checkpoint=path, **aim)
    assert not saved.converged
    assert result.converged
    assert (
        result.details["work"]["earlier run"] == saved.work < result.work <= aim.get("budget", 3e6)
    )
    before, after = saved._state.tallies, result._state.tallies
    assert all(after[stream].count >= tally.count for stream, tally in before.items())
    assert {s.replicate is None for s in before} == {s.replicate is None for s in after}
    assert abs(result.mean - model.exact_mean()) < result.total_error(0.999)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_budget_goes_on_with_the_random_samples_of_a_store(tmp_path):
    options = {"seed": 1, "store": tmp_path / "solves.db"}
    pyuq.mlmc(StochasticHeat(), samples=[200, 30, 4], **options)
    assert pyuq.estimate(StochasticHeat(), budget=2e4, **options).method in ("mc", "mlmc")
    assert pyuq.estimate(StochasticHeat(), budget=2e4, seed=1).method in ("qmc", "mlqmc")
