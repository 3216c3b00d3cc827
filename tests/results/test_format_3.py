"""Files of result format 3, and a store with mixed outputs, open and go on."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pyuq

DATA = Path(__file__).parents[1] / "data"
TIMES = np.array([0, 0.5, 1])
TARGET = {"end": ["mean", pyuq.Exceedance(1.2)], "path": ["std", pyuq.Quantile(0.8)]}
pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),  # The solver is checked again.
    pytest.mark.filterwarnings("ignore:the solver's code has changed"),  # So has pyuq's version.
    pytest.mark.filterwarnings("ignore:.*levels do not pay"),
]


def solve(level, x):
    path = (x[:, :1] + x[:, 1:] * TIMES) * (1 + 0.1 / 4**level)
    return {"end": path[:, -1], "path": path}


OUTPUTS = {"end": pyuq.Output(unit="m"), "path": pyuq.Output(unit="m", nodes={"t": TIMES})}
INPUTS = {"a": stats.uniform(), "b": stats.uniform()}
MODEL = pyuq.FunctionModel(solve, inputs=INPUTS, outputs=OUTPUTS, work=[1, 4, 16])


def run(counts=(64, 16), **files):
    return pyuq.mlmc(MODEL, target=TARGET, samples=list(counts), seed=1, threads=1, **files)


def test_estimates_open_with_their_solves_and_go_on(tmp_path):
    path = shutil.copy(DATA / "format-3-estimates.nc", tmp_path)
    saved = pyuq.load(path)
    assert saved["end", "mean"].value == pytest.approx(run()["end", "mean"].value)
    assert saved["path", "std"].value.t.values.tolist() == [0, 0.5, 1]
    assert saved.table["unit"].tolist() == ["m", "", "m", "m"]
    saved.report(tmp_path / "table.csv")
    assert "exceedance" in (tmp_path / "table.csv").read_text()
    later, fresh = run((100, 32), checkpoint=path), run((100, 32))
    for key in fresh:
        assert np.allclose(later[key].value, fresh[key].value)


def test_a_store_of_mixed_outputs_is_analysed_and_goes_on(tmp_path):
    path = shutil.copy(DATA / "store-1-mixed.db", tmp_path)
    assert np.allclose(pyuq.analyze(path)["path", "std"].value, run()["path", "std"].value)
    run((80, 16), store=path)
    assert pyuq.samples(path).sizes["id"] == 80 + 2 * 16


def test_indices_by_output_and_point_open():
    saved = pyuq.load(DATA / "format-3-sensitivity.nc")
    assert saved["end"].indices["first"].tolist() == pytest.approx([0.5, 0.5], abs=0.1)
    assert saved["path"].pointwise["total"].sel(t=0.5, input="a") == pytest.approx(0.8, abs=0.1)


def margin(level, x):
    return x[:, 0] + x[:, 1] ** 2 + 0.1 * x[:, 0] / 4**level


SCALAR = pyuq.FunctionModel(margin, inputs=INPUTS, work=lambda level: 4**level)


def test_an_unfinished_run_with_a_surrogate_goes_on(tmp_path):
    """Version 0.3.0 wrote it, with the same call and max_work=2000."""
    path = shutil.copy(DATA / "format-3-surrogate.nc", tmp_path)
    saved = pyuq.load(path)
    assert saved.details["surrogate"]
    assert not saved.converged
    later = pyuq.estimate(SCALAR, target="std", rmse=1e-4, checkpoint=path, threads=1)
    assert later.details["log"][0] == saved.details["log"][0]
    assert later.converged
    assert later.value == pytest.approx(np.sqrt(1 / 12 + 4 / 45), abs=3e-4)


def test_a_store_of_a_small_probability_goes_on(tmp_path):
    """Version 0.3.0 wrote it, with the same call and max_work=1500."""
    path = shutil.copy(DATA / "store-1-probability.db", tmp_path)
    before = pyuq.samples(path)
    result = pyuq.probability(SCALAR, above=1.95, rtol=0.3, pilot=16, store=path, threads=1)
    assert pyuq.samples(path).iloc[: len(before)].equals(before)
    exact = np.mean(np.maximum(np.linspace(0, 1, 10**5) ** 2 - 0.95, 0))
    assert abs(result.value - exact) < result.total_error(0.999)
