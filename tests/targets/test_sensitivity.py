"""Sobol' indices against exact ones."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq
from pyuq.inputs import BrownianPath, Constant, MultivariateNormal

NORMAL = stats.norm()


def ishigami(level, x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def kinked(level, x):
    return np.prod((np.abs(4 * x - 2) + [0, 1, 4]) / [1, 2, 5], axis=1)  # noqa: RUF005


def exact(f, inputs, **options):
    return pyuq.FunctionModel(f, inputs=inputs, work=1, max_level=0, **options)


ISHIGAMI = exact(ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, thread_safe=True)


def check(result, first, total):
    table = result.indices
    assert result.converged
    assert table[["first_error", "total_error"]].max(axis=None) <= result.requested_rmse
    for name, values in ("first", first), ("total", total):
        assert (abs(table[name] - values) <= 4 * table[f"{name}_error"] + 1e-6).all()


def test_ishigamis_function():
    result = pyuq.sensitivity(ISHIGAMI, rmse=1e-3, seed=1)
    check(result, [0.313905, 0.442411, 0], [0.557589, 0.442411, 0.243684])


def test_error_bars_and_the_tolerance_hold_where_no_polynomial_fits():
    parts = 1 / 3 / np.array([1, 2, 5]) ** 2
    whole = np.prod(1 + parts)
    truth = np.column_stack([parts, parts * whole / (1 + parts)]) / (whole - 1)
    model = exact(kinked, [stats.uniform()] * 3)
    tables = np.array([pyuq.sensitivity(model, rmse=0.03, seed=s).indices for s in range(12)])
    scores = (tables[..., :2] - truth) / tables[..., 2:]
    assert np.sqrt(np.mean(scores**2)) < 1.1
    assert tables[..., 2:].max() <= 0.03


def test_the_bias_of_the_levels_is_included():
    """On level 0 the second input drives the output, and in the limit it has a fifth."""
    model = pyuq.FunctionModel(
        lambda level, x: 1e6 + 2 * x[:, 0] + (1 + 3 / 4**level) * x[:, 1],
        inputs={"a": NORMAL, "b": NORMAL},
        work=lambda level: 4**level,
    )
    result = pyuq.sensitivity(model, rmse=0.01, seed=1)
    check(result, [0.8, 0.2], [0.8, 0.2])
    assert len(result.levels) > 4


@pytest.mark.long
def test_a_converged_run_states_no_error_above_its_tolerance():
    def decay(level, x):
        return x[:, 0] * (1 - x[:, 1] / 2**level) ** 2**level

    inputs = [stats.norm(1, 0.1), stats.uniform(0.5, 1)]
    model = pyuq.FunctionModel(decay, inputs=inputs, work=lambda level: 2**level)
    for seed in range(10):
        table = pyuq.sensitivity(model, rmse=0.01, seed=seed).indices
        assert table[["first_error", "total_error"]].max(axis=None) <= 0.01


def test_groups_and_blocks_count_as_one_input():
    inputs = {
        "v": MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]]),
        "w": BrownianPath(4, final_time=2),
        "c": Constant(2),
        "a": NORMAL,
        "b": NORMAL,
    }

    def f(level, x):
        return x["v"].sum(axis=1) + x["w"][:, -1] + x["c"] * x["a"] * x["b"]

    apart = pyuq.sensitivity(exact(f, inputs), rmse=0.01, seed=1)
    assert list(apart.indices.index) == ["v", "w", "a", "b"]
    check(apart, np.array([3, 2, 0, 0]) / 9, np.array([3, 2, 4, 4]) / 9)
    joined = pyuq.sensitivity(exact(f, inputs), rmse=0.01, groups={"ab": ["a", "b"]}, seed=1)
    check(joined, *[np.array([4, 3, 2]) / 9] * 2)
    with pytest.raises(ValueError, match="cannot be split"):
        pyuq.sensitivity(exact(f, inputs), rmse=0.1, groups={"one": ["v[0]"]})


def test_a_fields_indices_are_weighted_by_variance_and_cell_size():
    model = exact(lambda level, x: x * [1, 2], [NORMAL] * 2, edges=[0, 0.9, 1])
    check(pyuq.sensitivity(model, rmse=0.01, seed=1), *[np.array([0.9, 0.4]) / 1.3] * 2)


def test_a_built_in_model_has_indices():
    model = pyuq.models.Burgers("five_shocks", cells=8)
    table = pyuq.sensitivity(model, budget=3e8, seed=1).indices
    assert len(table) == model.input_count(0)
    assert (table["first"] <= table["total"] + 4 * table["first_error"]).all()
    assert table["total"].sum() >= 1 - 4 * table["total_error"].sum()


def test_a_budget_is_kept():
    result = pyuq.sensitivity(ISHIGAMI, budget=3000, seed=1)
    assert 1500 < result.work <= 3000
    assert result.indices["total"].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)


def test_it_prints_plots_saves_and_goes_on_from_a_checkpoint(tmp_path):
    model = exact(kinked, {"a $b$": stats.uniform(), "c": stats.uniform(), "d": stats.uniform()})
    path = tmp_path / "run.nc"
    with pytest.warns(pyuq.StatisticsWarning, match="not met"):
        pyuq.sensitivity(model, rmse=2e-3, seed=1, checkpoint=path, max_work=1000)
    resumed = pyuq.sensitivity(model, rmse=2e-3, seed=1, checkpoint=path)
    loaded = pyuq.load(path)
    assert isinstance(loaded, pyuq.Sensitivity)
    pd.testing.assert_frame_equal(loaded.indices, resumed.indices)
    assert resumed.converged
    assert "a $b$" in str(loaded)
    loaded.plot(tmp_path / "indices.png")
    assert (tmp_path / "indices.png").stat().st_size


@pytest.mark.parametrize("surrogate", [True, False])
def test_threads_keep_the_bits(surrogate):
    ask = {"rmse": 0.005, "seed": 1, "surrogate": surrogate}
    one, two = (pyuq.sensitivity(ISHIGAMI, threads=n, **ask) for n in (1, 2))
    assert one.indices.equals(two.indices)


def test_the_command(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import pyuq, scipy.stats as s\n"
        "model = pyuq.FunctionModel(lambda l, x: x @ [1, 1, 2], inputs=dict.fromkeys('abc',\n"
        "                           s.norm()), work=1, max_level=0)\n"
    )
    flags = "--rmse", 0.01, "--group", "ab=a,b", "--seed", 1, "--out", "s.nc", "--json"
    indices = json.loads(cli("sensitivity", "own.py:model", *flags).stdout)["indices"]
    assert indices["ab"]["total"] == pytest.approx(1 / 3, abs=0.03)
    assert "0.333" in cli("show", "s.nc").stdout


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ISHIGAMI, {}, "either rmse"),
        (ISHIGAMI, {"rmse": 0.1, "groups": {"g": ["x7"]}}, "has no input 'x7'"),
        (ISHIGAMI, {"rmse": 0.1, "groups": {"g": ["x0"], "h": ["x0"]}}, "in both"),
        (ISHIGAMI, {"rmse": 0.1, "groups": ["x0"]}, "must map"),
        (pyuq.models.Burgers("shock_location"), {"rmse": 0.1}, "only input"),
        (pyuq.models.StochasticHeat(), {"rmse": 0.1}, "no inputs to rank"),
    ],
)
def test_bad_requests_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        pyuq.sensitivity(model, **options)
