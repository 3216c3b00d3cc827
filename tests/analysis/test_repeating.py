"""`analyze` on the store of a run gives that run's numbers."""

import warnings

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
INPUTS = {"a": stats.norm(1, 0.2), "b": stats.uniform(0, 1)}
TARGETS = ["mean", "std", pyuq.Quantile(0.95), pyuq.Exceedance(2.0)]


def scalar(level, x):
    return np.exp(x[:, 0] * x[:, 1]) + 2.0**-level * (0.3 + 0.2 * np.sin(3 * x[:, 1]))


def failing(level, x):
    return np.where(x[:, 1] > 0.97, np.nan, scalar(level, x))


def edges(level):
    return np.linspace(0, 1, 2 * 2**level + 1)


def mixed(level, x):
    y, centres = scalar(level, x), (edges(level)[1:] + edges(level)[:-1]) / 2
    return {"peak": y, "path": np.outer(y, [1, 2, 3]), "field": y[:, None] + centres}


def model(f=scalar, **settings):
    settings = {"work": lambda level: 4.0**level, "weak_order": 1} | settings
    return pyuq.FunctionModel(f, inputs=INPUTS, **settings)


def mixed_model():
    outputs = {
        "peak": pyuq.Output(unit="MPa"),
        "path": pyuq.Output(unit="MPa", nodes=[0, 1, 2]),
        "field": pyuq.Output(unit="MPa", edges=edges),
    }
    return model(mixed, outputs=outputs, max_level=3)


RUNS = {
    "extrapolated": lambda **k: pyuq.estimate(model(), rmse=4e-3, **k),
    "weighted": lambda **k: pyuq.mlmc(model(), rmse=0.02, weights="optimal", **k),
    "budget": lambda **k: pyuq.estimate(model(), budget=3000, target="quantile:0.9", **k),
    "one level": lambda **k: pyuq.mc(model(), rmse=0.06, **k),
    "given counts": lambda **k: pyuq.qmc(model(), level=2, samples=8, target="std", **k),
    "min_level": lambda **k: pyuq.mlmc(model(), samples=[64, 16], min_level=1, bins=16, **k),
    "cmlmc": lambda **k: pyuq.cmlmc(model(), tolerance=0.1, **k),
    "failures": lambda **k: pyuq.mlmc(model(failing), rmse=0.04, max_failures=0.1, **k),
    "timed": lambda **k: pyuq.mlmc(model(work=None), rtol=0.03, **k),
    "stopped": lambda **k: pyuq.estimate(model(), rmse=1e-6, max_work=3000, **k),
    "built in": lambda **k: pyuq.mlqmc(pyuq.models.Burgers("sine", cells=8), budget=2e5, **k),
    "mixed": lambda **k: pyuq.estimate(mixed_model(), target=TARGETS, rmse={"peak": 0.06}, **k),
}


def answers(result):
    return {key: result[key] for key in result} if hasattr(result, "table") else {"": result}


def assert_same(found, run):
    assert answers(found).keys() == answers(run).keys()
    for one, other in zip(answers(found).values(), answers(run).values(), strict=True):
        for name in ("value", "pointwise_error", "pointwise_bias", "variance", "converged"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)
        assert one.total_error() == other.total_error()
        for name in ("weights", "extrapolated"):
            assert one.details.get(name) == other.details.get(name)


@pytest.mark.parametrize("name", RUNS)
def test_the_numbers_of_a_run_are_repeated_to_the_last_bit(name, tmp_path):
    run = RUNS[name](store=(store := tmp_path / "solves.db"), seed=3, threads=1)
    before = store.read_bytes()
    assert_same(found := pyuq.analyze(store), run)
    assert found.work == pytest.approx(run.work, rel=1e-12)
    assert (store.read_bytes(), [*tmp_path.iterdir()]) == (before, [store])
    if name == "extrapolated":
        assert found.details["extrapolated"] == 1
    if name == "mixed":
        assert_same(pyuq.analyze(store, target=TARGETS), run)
        assert_same(pyuq.analyze(store, target={"field": "std"})["std"], run["field", "std"])


def test_the_last_run_is_repeated_and_a_new_target_uses_every_solve(tmp_path):
    store = tmp_path / "solves.db"
    pyuq.mlmc(model(), samples=[400, 100, 20], store=store, seed=1)
    run = pyuq.mlmc(model(), samples=[100, 10], store=store, target="std")
    with warnings.catch_warnings(action="error"):
        found = pyuq.analyze(store)
    assert_same(found, run)
    assert "520 of the 640 solves are left out" in found.details["assumptions"][0]
    assert pyuq.analyze(store, target="variance").work == 400 + 100 * 5 + 20 * 20


def test_an_offline_folder_is_repeated(tmp_path):
    import pandas as pd

    offline = pyuq.OfflineModel(tmp_path, inputs=INPUTS, work=[1, 4, 16])
    with pytest.raises(pyuq.Pending):
        pyuq.mlmc(offline, samples=[40, 10, 4], seed=1)
    with pytest.raises(ValueError, match="no finished samples"):
        pyuq.analyze(tmp_path)
    asked = pd.read_csv(tmp_path / "pending.csv")
    asked["value"] = scalar(asked["level"].to_numpy(), asked[["a", "b"]].to_numpy())
    asked[["id", "value"]].to_csv(tmp_path / "results" / "all.csv", index=False)
    run = pyuq.mlmc(offline, samples=[40, 10, 4])
    assert_same(pyuq.analyze(tmp_path), run)
