"""A probability has the same bits however it is run, and its files keep it."""

import shutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launching import finish
from scipy import stats

import pyuq

DATA = Path(__file__).parents[1] / "data"
SOURCE = """
import numpy as np, pyuq, scipy.stats
def solve(level, x):
    second = 3 * (3.6 + x[:, 1]) if level else np.inf
    return np.minimum(3.5 - x[:, 0], second) - (0.3 + 0.05 * np.sin(x[:, 1])) / 4**level
declared = {"inputs": {"a": scipy.stats.norm(), "<b>": scipy.stats.norm()}, "weak_order": 2}
declared["work"] = [1, 4, 16, 64, 256]
model = pyuq.FunctionModel(solve, thread_safe=True, max_batch=64, **declared)
"""
exec(SOURCE, NAMES := {})
MODEL, SOLVE, DECLARED = NAMES["model"], NAMES["solve"], NAMES["declared"]
ASK = {"below": 0, "rtol": 0.15, "seed": 1, "threads": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*(solver|solves were).*(checked|compared|changed)")


def bits(result):
    numbers = result.value, result.standard_error, result.bias, result.work
    return *numbers, result.regions.to_dict(), result.design_points.to_dict()


@pytest.fixture(scope="module")
def plain():
    return pyuq.probability(MODEL, **ASK)


def test_threads_change_no_bit(plain):
    assert bits(pyuq.probability(MODEL, **ASK | {"threads": 3})) == bits(plain)


@pytest.mark.long
def test_processes_and_ranks_change_no_bit(plain, launch, tmp_path):
    from pyuq.models.registry import build_model

    (tmp_path / "two.py").write_text(SOURCE)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        model = build_model(f"{tmp_path / 'two.py'}:model", {})
        assert bits(pyuq.probability(model, **ASK, executor=pool)) == bits(plain)
    words = ["two.py:model", "--below", "0", "--rtol", "0.15", "--seed", "1", "--out", "p.nc"]
    assert finish(launch(2, "-m", "pyuq", "probability", *words))[0] == 0
    assert bits(pyuq.load(tmp_path / "p.nc")) == bits(plain)


def test_a_store_makes_no_solve_twice(plain, tmp_path, monkeypatch):
    model, store = MODEL, tmp_path / "solves.db"
    assert bits(pyuq.probability(model, **ASK, store=store)) == bits(plain)
    before = pyuq.samples(store)
    assert len(before) == plain.levels["solves"].sum()
    assert before["value"].tolist() == pytest.approx(
        [SOLVE(row[0], np.array([row[1:]]))[0] for row in before[["level", "a", "<b>"]].to_numpy()]
    )
    tighter = pyuq.probability(model, **ASK | {"rtol": 0.08}, store=store)
    assert bits(tighter) == bits(pyuq.probability(MODEL, **ASK | {"rtol": 0.08}))
    after = pyuq.samples(store)
    assert len(after) < tighter.levels["solves"].sum() + len(before) / 10
    with pytest.raises(ValueError, match="is from probability"):
        pyuq.analyze(store)


def test_analyze_leaves_out_the_placed_samples_of_a_shared_store(tmp_path):
    ask = {"rmse": 0.1, "seed": 1, "threads": 1, "store": tmp_path / "solves.db"}
    pyuq.estimate(MODEL, **ask)
    before = pyuq.analyze(ask["store"], target="mean")
    pyuq.probability(MODEL, **ASK, store=ask["store"])
    after = pyuq.analyze(ask["store"], target="mean")
    assert (after.value, after.standard_error) == (before.value, before.standard_error)


@pytest.mark.parametrize("calls", [9, *(pytest.param(n, marks=pytest.mark.long) for n in (2, 30))])
def test_an_interrupted_run_goes_on_to_the_same_bits(plain, tmp_path, monkeypatch, calls):
    left, path = iter(range(calls)), tmp_path / "run.nc"
    solve = type(MODEL).solve

    def interrupted(self, levels, draws):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return solve(self, levels, draws)

    with monkeypatch.context() as patch:
        patch.setattr(type(MODEL), "solve", interrupted)
        with pytest.raises(KeyboardInterrupt):
            pyuq.probability(MODEL, **ASK, checkpoint=path)
    assert "NOT met" in str(pyuq.load(path))
    pyuq.load(path).report(tmp_path / "table.csv")
    assert bits(pyuq.probability(MODEL, **ASK, checkpoint=path)) == bits(plain)


def test_a_saved_result_opens_and_goes_on_to_a_tighter_tolerance(tmp_path):
    path = shutil.copy(DATA / "format-3-probability.nc", tmp_path)
    saved, chance = pyuq.load(path), stats.norm.sf([3.5, 3.6]).sum()
    assert abs(saved.value - chance) < saved.total_error(0.999)
    assert sorted(saved.design_points.round().abs().max(axis=1) >= 3) == [True, True]
    with pytest.raises(ValueError, match="below"):
        pyuq.probability(MODEL, **ASK | {"below": 0.1}, checkpoint=path)
    later = pyuq.probability(MODEL, **ASK | {"rtol": 0.08}, checkpoint=path)
    assert later.details["densities"] == saved.details["densities"]
    assert later.details["work"]["earlier run"] == saved.work
    assert abs(later.value - chance) < 3.5 * 0.08 * chance


@pytest.mark.long
def test_a_larger_budget_finishes_the_search_that_a_small_one_left(tmp_path):
    ask = ASK | {"rtol": None, "checkpoint": tmp_path / "run.nc"}
    with pytest.warns(pyuq.StatisticsWarning):
        assert not pyuq.probability(MODEL, **ask, budget=100).converged
    result = pyuq.probability(MODEL, **ask, budget=10_000)
    assert (result.converged, len(result.regions)) == (True, 2)


@pytest.mark.long
def test_an_offline_model_ends_in_a_few_dozen_rounds(tmp_path):
    model = pyuq.OfflineModel(tmp_path, **DECLARED)
    for turn in range(40):
        try:
            result = pyuq.probability(model, **ASK)
            break
        except pyuq.Pending as waiting:
            rows = pd.read_csv(waiting.path)
            inputs = rows[["level", "a", "<b>"]].to_numpy()
            rows["value"] = [SOLVE(row[0], np.array([row[1:]]))[0] for row in inputs]
            rows[["id", "value"]].to_csv(tmp_path / "results" / f"{turn}.csv", index=False)
    assert result.converged
    assert abs(result.value - stats.norm.sf([3.5, 3.6]).sum()) < 3.5 * result.rmse
    assert bits(pyuq.probability(model, **ASK)) == bits(result)


def test_it_saves_plots_and_reports(plain, tmp_path):
    plain.save(tmp_path / "p.nc")
    saved = pyuq.load(tmp_path / "p.nc")
    assert (bits(saved), str(saved)) == (bits(plain), str(plain))
    assert saved.importance.equals(plain.importance)
    assert len(saved.plot(tmp_path / "p.png").axes) == 4
    saved.report(tmp_path / "p.html")
    page = (tmp_path / "p.html").read_text()
    for text in ("Failure regions", "cannot be ruled out", "Elfverson", "&lt;b&gt;", "Converged."):
        assert text in page
    assert "<b>" not in page
    saved.report(tmp_path / "p.csv")
    row = pd.read_csv(tmp_path / "p.csv").iloc[0]
    assert (row["probability"], row["high"]) == pytest.approx((plain.value, plain.interval()[1]))
