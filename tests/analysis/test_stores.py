"""New questions for the solves in a store."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
DATA = Path(__file__).parents[1] / "data"
INPUTS = {"load": stats.norm(10, 1), "strength": stats.uniform(30, 10)}
TIMES = np.array([0.5, 1, 2])


def solver(level, x):
    peak = x[:, 0] * (2 + 0.1 * 4.0**-level)
    return {"peak": peak, "path": np.outer(peak, TIMES)}


def model():
    outputs = {"peak": pyuq.Output(unit="MPa"), "path": pyuq.Output(unit="MPa", nodes=TIMES)}
    return pyuq.FunctionModel(solver, inputs=INPUTS, outputs=outputs, work=[1, 4, 16], weak_order=2)


@pytest.fixture(scope="module", params=["mlmc", "mlqmc"])
def store(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "solves.db"
    counts = [2048, 256, 64] if request.param == "mlmc" else [128, 16, 4]
    getattr(pyuq, request.param)(model(), samples=counts, store=path, seed=1, threads=1)
    return path


def assert_near(estimate, exact, most):
    """Within four standard errors and the bias, which are under the share `most` of the value."""
    error = 4 * np.asarray(estimate.pointwise_error) + np.asarray(estimate.pointwise_bias)
    assert np.all(np.abs(np.asarray(estimate.value) - exact) < error)
    assert np.all(error < most * exact)


@pytest.mark.parametrize("load", [None, stats.norm(10.5, 0.8)])
def test_new_targets_and_new_inputs_have_their_exact_values(store, load):
    targets = {"peak": ["exceedance:22"], "path": []}
    targets = {k: [*own, "mean", "std", "quantile:0.9", "cvar:0.9"] for k, own in targets.items()}
    result = pyuq.analyze(store, target=targets, inputs=load and {"load": load})
    law = load or INPUTS["load"]
    tail = law.mean() + law.std() * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    exact = {"mean": law.mean(), "std": law.std(), "quantile": law.ppf(0.9), "cvar": tail}
    for name, value in exact.items():
        most = 0.12 if name == "std" else 0.04
        assert_near(result["peak", name], 2 * value, most)
        assert_near(result["path", name], 2 * value * TIMES, most)
    # Few pairs straddle a threshold, so the size of this error is not held to a bound.
    assert_near(result["peak", "exceedance"], law.sf(11), np.inf)
    assert result.work == 2048 + 256 * 5 + 64 * 20
    assert ("effective_samples" in result.details) == bool(load)


def test_derived_outputs_use_inputs_scalars_and_series(store):
    outputs = {
        "usage": lambda peak, strength: peak / strength,
        "top [MPa]": "maximum(path)",
        "scaled": "path / strength",
        "chosen": "peak",
    }
    result, inverse = pyuq.analyze(store, target="mean", outputs=outputs), np.log(4 / 3) / 10
    assert_near(result["usage"], 20 * inverse, 0.03)
    assert_near(result["top"], 40, 0.03)
    assert_near(result["scaled"], 20 * inverse * TIMES, 0.03)
    assert result.table["unit"].tolist() == ["", "MPa", "", "MPa"]
    assert result._solves.outputs["usage"] == pytest.approx(
        result._solves.outputs["chosen"] / result._solves.inputs["strength"]
    )


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"inputs": {"strength": "uniform(29, 10)"}}, "probability of 0.1 where"),
        ({"inputs": {"lode": "norm(10, 1)"}}, "did you mean 'load'"),
        ({"inputs": ["load"]}, "a store knows its inputs"),
        ({"drawn_from": {"load": "norm(10.02, 1)"}}, r"were drawn from norm\(10.0, 1.0\)"),
        (
            {"drawn_from": {"load": "norm(10.02, 1)"}, "inputs": {"load": "norm(10.1, 1)"}},
            r"were drawn from norm\(10.0, 1.0\)",
        ),
        ({"outputs": {"two": lambda path: path[:2]}}, r"has shape \(2,\)"),
        ({"outputs": ["peek"]}, "did you mean 'peak'"),
    ],
)
def test_bad_arguments_are_refused(store, settings, reason):
    with pytest.raises(ValueError, match=reason):
        pyuq.analyze(store, **settings)


def test_drawn_from_may_repeat_the_stores_distribution_in_other_words(store):
    asked = {"target": {"peak": "mean"}, "inputs": {"load": "norm(10.1, 1)"}}
    repeated = pyuq.analyze(store, drawn_from={"load": stats.norm(loc=10.0)}, **asked)
    assert repeated["peak"].value == pyuq.analyze(store, **asked)["peak"].value


def test_solves_after_a_gap_are_left_out(store, tmp_path):
    shutil.copy(store, copy := tmp_path / "copy.db")
    with closing(sqlite3.connect(copy)) as connection, connection:
        connection.execute("DELETE FROM solves WHERE level = 0 AND sample = 100")
    result = pyuq.analyze(copy, target={"peak": "variance"})["peak"]
    assert result.levels["samples"][0] in (100, 64 * 16)
    assert "solves are left out" in result.details["assumptions"][0]


@pytest.mark.parametrize("states_its_sets", [True, False])
def test_of_a_sensitivity_run_only_independent_solves_count(tmp_path, states_its_sets):
    inputs = {name: stats.uniform() for name in "abc"}
    plain = pyuq.FunctionModel(lambda _, x: x @ [1, 2, 3], inputs=inputs, work=1, max_level=0)
    path = tmp_path / "sets.db"
    pyuq.sensitivity(plain, budget=700, store=path, seed=1, threads=1, surrogate=False)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM about WHERE name = 'model' AND ?", [not states_its_sets])
    own = pyuq.samples(path).query("sample % 5 < 2")
    result = pyuq.analyze(path)
    assert result.value == pytest.approx(own["value"].mean())
    assert result.standard_error == pytest.approx(own.groupby("stream")["value"].mean().sem())


@pytest.mark.parametrize(
    "name", ["store-1.db", "store-1-field.db", "store-1-killed.db", "offline-1"]
)
def test_stores_of_earlier_releases_are_analysed_and_say_what_they_lack(name):
    before = {file: file.read_bytes() for file in DATA.rglob("*.db*")}
    result = pyuq.analyze(DATA / name)
    assert "lacks the model's work, weak order" in result.warnings[0]
    assert np.isfinite(np.asarray(result.value)).all()
    assert result.standard_error > 0
    assert {file: file.read_bytes() for file in DATA.rglob("*.db*")} == before


def test_an_earlier_store_gives_its_sum_and_knows_its_laws():
    table = pyuq.samples(DATA / "store-1.db")
    table["weight"] = stats.norm(1, 0.09).pdf(table["u0"]) / stats.norm(1, 0.1).pdf(table["u0"])
    for inputs in (None, {"u0": stats.norm(1, 0.09)}):
        means = [
            np.average(rows["value"], weights=rows["weight"] if inputs else None)
            for _, rows in table.groupby(["stream", "level"])
        ]
        result = pyuq.analyze(DATA / "store-1.db", inputs=inputs)
        assert result.value == pytest.approx(means[0] - means[1] + means[2])


def test_an_earlier_store_of_sensitivity_gives_its_independent_solves():
    table = pyuq.samples(DATA / "store-1-sensitivity.db")
    result = pyuq.analyze(DATA / "store-1-sensitivity.db")
    assert result.value == pytest.approx(table[["solve 0", "solve 1"]].to_numpy().mean())
