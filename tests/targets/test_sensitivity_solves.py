"""Sobol' indices from single solves: those that fail, are stored, or are made offline."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
INPUTS = {"a": stats.uniform(10, 1), "b": stats.uniform(), "c": stats.uniform()}
LEVELS = {"inputs": INPUTS, "work": [1, 4, 16], "weak_order": 2}


def linear(level, x):
    return 2 * x[..., 0] + (1 + 0.1 / 4**level) * x[..., 1] + x[..., 2]


def clustered(level, x):
    return np.where(x[..., 0] > 10.8, np.nan, linear(level, x))


def scattered(level, x):
    return np.where(1e6 * x.sum(axis=-1) % 1 < 0.05, np.nan, linear(level, x))


def raising(level, x):
    if np.any(x[..., 0] > 10.8):
        raise ArithmeticError("diverged")
    return linear(level, x)


def exact(f, **options):
    return pyuq.FunctionModel(lambda _, x: f(99, x), inputs=INPUTS, work=1, max_level=0, **options)


@pytest.mark.parametrize(("f", "width"), [(clustered, 0.8), (scattered, 1)])
def test_indices_are_those_of_the_inputs_that_succeed_with_true_errors(f, width):
    parts = np.array([(2 * width) ** 2, 1, 1])
    runs = [pyuq.sensitivity(exact(f), rmse=0.02, max_failures=0.25, seed=k) for k in range(12)]
    tables = np.array([run.indices for run in runs])
    scores = (tables[..., :2] - parts[:, None] / parts.sum()) / tables[..., 2:]
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.25
    assert all(run.converged for run in runs)
    warned = [any("failures cluster where a is 10.8" in x for x in run.warnings) for run in runs]
    assert warned == [f is clustered] * len(runs)


def test_the_limit_is_on_single_solves_and_not_on_sets():
    """5% of the solves fail, and so 23% of the sets of five."""
    result = pyuq.sensitivity(exact(scattered), budget=2e4, max_failures=0.06, seed=1)
    assert result.converged
    assert result.levels["failed"][0] == pytest.approx(0.05, abs=0.006)
    assert "over the samples whose solves all succeed" in str(result)
    with pytest.raises(pyuq.SampleError, match=r"max_failures is 0\.02"):
        pyuq.sensitivity(exact(scattered), budget=2e4, max_failures=0.02, seed=1)
    with pytest.raises(pyuq.SampleError):
        pyuq.sensitivity(exact(scattered), budget=2e4, seed=1)


@pytest.mark.parametrize("vectorized", [True, False])
def test_exceptions_stores_and_checkpoints_keep_the_bits(vectorized, tmp_path):
    options = {"budget": 3000, "max_failures": 0.3, "seed": 1, "surrogate": False}
    plain = pyuq.sensitivity(pyuq.FunctionModel(clustered, **LEVELS), **options)
    model = pyuq.FunctionModel(raising, vectorized=vectorized, **LEVELS)
    for extra in [{}, *[{"store": tmp_path / "run.db"}, {"checkpoint": tmp_path / "run.nc"}] * 2]:
        result = pyuq.sensitivity(model, **options, **extra)
        assert result.indices.equals(plain.indices)
        assert result.levels["failed"].equals(plain.levels["failed"])
    table = pyuq.samples(tmp_path / "run.db")
    assert (table["status"] == "failed").equals(table["a"] > 10.8)
    shares = (table["status"] == "failed").groupby(table["level"]).mean()
    np.testing.assert_allclose(result.levels["failed"], shares[result.levels.index])
    solved = table.dropna(subset="value")
    assert (solved["value"] == linear(solved["level"], solved[[*INPUTS]].to_numpy())).all()


@pytest.mark.parametrize("surrogate", [True, False])
def test_a_store_serves_other_groups_and_methods_and_refuses_other_laws(surrogate, tmp_path):
    model, store = pyuq.FunctionModel(linear, **LEVELS), tmp_path / "run.db"
    options = {"budget": 500, "seed": 1, "surrogate": surrogate}
    pyuq.sensitivity(model, store=store, **options)
    wider = pyuq.FunctionModel(linear, **LEVELS | {"inputs": INPUTS | {"b": stats.uniform(0, 2)}})
    with pytest.raises(ValueError, match="the law of the input b has changed"):
        pyuq.sensitivity(wider, store=store, **options)
    options["groups"] = {"g": ["a", "b"]}
    grouped = pyuq.sensitivity(model, store=store, **options)
    assert grouped.indices.equals(pyuq.sensitivity(model, **options).indices)
    means = [pyuq.mlqmc(model, samples=[64, 32], seed=1, store=x).mean for x in (store, None)]
    assert means[0] == means[1]


def test_a_store_of_whole_sets_from_an_earlier_version_goes_on(tmp_path):
    store = shutil.copy(Path(__file__).parents[1] / "data" / "store-1-sensitivity.db", tmp_path)
    model, before = pyuq.FunctionModel(linear, **LEVELS), pyuq.samples(store)
    with pytest.warns(RuntimeWarning, match="the solver may have changed"):
        result = pyuq.sensitivity(model, rmse=0.03, store=store)
    assert result.converged
    assert result.indices["total"].values == pytest.approx(np.array([4, 1, 1]) / 6, abs=0.03)
    after = pyuq.samples(store)
    assert len(after) > len(before)
    pd.testing.assert_frame_equal(after[: len(before)], before)
    with pytest.raises(ValueError, match="leave out max_failures"):
        pyuq.sensitivity(model, rmse=0.03, store=store, max_failures=0.1)


def offline(folder, f, **options):
    """The result, and the number of tables that it took."""
    model = pyuq.OfflineModel(folder, **LEVELS)
    for rounds in range(9):
        try:
            return pyuq.sensitivity(model, seed=1, **options), rounds
        except pyuq.Pending as pending:
            table = pd.read_csv(pending.path, dtype=str).astype(float).astype({"id": int})
        assert list(table) == ["id", "level", *INPUTS]
        values = f(table["level"].to_numpy(), table[[*INPUTS]].to_numpy())
        results = pd.DataFrame({"id": table["id"], "value": values})
        results.to_csv(folder / "results" / f"{rounds}.csv", index=False, na_rep="failed")
    raise AssertionError("the run takes too many rounds")


@pytest.mark.parametrize(("f", "width"), [(linear, 1), (clustered, 0.8)])
def test_an_offline_model_takes_few_rounds_and_has_the_bits_of_a_direct_run(f, width, tmp_path):
    options = {"max_failures": 0.3, "rmse": 0.05}
    result, rounds = offline(tmp_path, f, checkpoint=tmp_path / "run.nc", **options)
    assert result.converged
    assert rounds <= 4
    parts, table = np.array([(2 * width) ** 2, 1, 1]), result.indices
    assert (abs(table["total"] - parts / parts.sum()) < 4 * table["total_error"]).all()
    # With so loose a tolerance, both runs end after the same pilot.
    options["rmse"] = 5
    direct = pyuq.sensitivity(pyuq.FunctionModel(f, **LEVELS), seed=1, **options)
    assert offline(tmp_path / "loose", f, **options)[0].indices.equals(direct.indices)
