"""Sobol' indices of each output and at each point, against exact ones."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq
from pyuq import Output

pytestmark = pytest.mark.filterwarnings("ignore:.*heavy tails", "ignore:the solver may have")
INPUTS = dict.fromkeys("abc", stats.uniform(-(3**0.5), 2 * 3**0.5))  # with the variance 1
TIMES = np.linspace(0, 1, 5)
MESH = pyuq.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 2, 3]], on="nodes")
OUTPUTS = {"peak": Output(unit="Pa"), "u": Output(nodes={"t": TIMES}), "s": Output(mesh=MESH)}
LEVELS = {"inputs": INPUTS, "work": lambda level: 4**level, "weak_order": 2}
ONCE = {"seed": 1, "threads": 1}


def series(level, x, t=TIMES):
    a, b, c = x.T[..., None]
    return 5 + a * t + (1 + 0.3 / 4**level) * b * t**2 + a * c * t**3


def of_series(t=TIMES):
    """The exact first and total indices, by input and time."""
    with np.errstate(invalid="ignore"):
        parts = np.array([[t**2, t**4, 0 * t], [t**2 + t**6, t**4, t**6]])
        return parts / (t**2 + t**4 + t**6)


def solve(level, x):
    stress = x[:, :2] @ [[0, 1, 2, 3], [0, 3, 2, 1]]
    return {"peak": 1e6 * (x @ [1, 2, 0]), "u": series(level, x), "s": stress}


def scores(result, truth):
    found = result.pointwise
    gaps = np.array([found["first"], found["total"]]) - truth
    return gaps / (np.array([found["first_error"], found["total_error"]]) + 1e-12)


def exact(f, **options):
    return pyuq.FunctionModel(lambda _, x: f(x), inputs=INPUTS, work=[1], **options)


@pytest.fixture(scope="module")
def mixed():
    return pyuq.sensitivity(pyuq.FunctionModel(solve, outputs=OUTPUTS, **LEVELS), rmse=0.04, **ONCE)


def test_each_output_has_its_own_indices_and_meets_the_tolerance(mixed):
    assert mixed.converged
    assert list(mixed) == ["peak", "u", "s"]
    assert mixed["peak"].indices["total"].tolist() == pytest.approx([0.2, 0.8, 0], abs=0.01)
    u = mixed["u"].pointwise
    assert u["first"].dims == ("input", "t")
    assert np.isnan(u["total"]).all("input").to_numpy().tolist() == [True, *[False] * 4]
    assert np.nanmax(abs(scores(mixed["u"], of_series()))) < 4
    assert max(u["first_error"].max(), u["total_error"].max()) <= 0.04
    np.testing.assert_allclose(u["variance"], TIMES**2 + TIMES**4 + TIMES**6, rtol=0.15)
    on_mesh = mixed["s"].pointwise["total"].sel(input="a")
    np.testing.assert_allclose(on_mesh, [np.nan, 0.1, 0.5, 0.9], atol=0.06)


def test_outputs_are_never_pooled_and_mistakes_are_named(mixed):
    with pytest.raises(ValueError, match=r"result\[name\].indices"):
        _ = mixed.indices
    with pytest.raises(ValueError, match="only a series or a field"):
        _ = mixed["peak"].pointwise
    with pytest.raises(KeyError, match="no output 'peek'"):
        mixed["peek"]
    with pytest.raises(ValueError, match="rmse names 'peek'"):
        pyuq.sensitivity(exact(lambda x: x, outputs=["peak", "p", "q"]), rmse={"peek": 0.1})


def test_it_prints_saves_and_goes_to_vtu(mixed, tmp_path, cli):
    mixed.save(tmp_path / "run.nc")
    loaded = pyuq.load(tmp_path / "run.nc")
    assert str(loaded) == str(mixed)
    assert "4 of 5 points have pointwise indices" in str(loaded)
    assert loaded["s"].pointwise.identical(mixed["s"].pointwise)
    figure = loaded.plot(tmp_path / "run.png")
    assert "u: total index" in [axes.get_title("left") for axes in figure.axes]
    loaded.save(tmp_path / "run.vtu")
    written = meshio.read(tmp_path / "run.vtu").point_data["s total_error b"]
    np.testing.assert_array_equal(written, mixed["s"].pointwise["total_error"].sel(input="b"))
    shown = json.loads(cli("show", "run.nc", "--json").stdout)["outputs"]
    assert shown["u"]["pointwise"]["indices"]["a"]["total"][:2] == [
        None,
        mixed["u"].pointwise["total"][0, 1],
    ]


def test_a_tolerance_by_output_exempts_the_others():
    model = pyuq.FunctionModel(solve, outputs=OUTPUTS, **LEVELS)
    result = pyuq.sensitivity(model, rmse={"peak": 0.005}, **ONCE)
    assert result.converged
    assert result.work < pyuq.sensitivity(model, rmse=0.005, **ONCE).work
    assert (result["peak"].requested_rmse, np.isnan(result["u"].requested_rmse)) == (0.005, True)


def test_named_outputs_have_their_own_indices_beside_the_pooled_ones():
    """One output has a single input, so every sample gives the same indices. The run must end."""
    model = exact(lambda x: np.c_[10 * x[:, 0], x @ [0, 1, 2]], outputs=["p", "q"])
    with pytest.warns(pyuq.StatisticsWarning, match="p, q together"):
        result = pyuq.sensitivity(model, rmse=0.02, **ONCE)
    assert result.converged
    assert not result["q"].warnings
    for one, parts in (result, [100, 1, 4]), (result["p"], [1, 0, 0]), (result["q"], [0, 1, 4]):
        np.testing.assert_allclose(one.indices["total"], np.divide(parts, sum(parts)), atol=0.02)


def test_a_plain_field_has_pointwise_indices_and_a_tolerance_for_them_if_it_is_named():
    model = exact(lambda x: series(99, x), nodes=TIMES)
    pooled, each = (pyuq.sensitivity(model, rmse=x, **ONCE) for x in (0.02, {"value": 0.02}))
    assert pooled["value"] is pooled
    assert np.nanmax(abs(scores(pooled, of_series()))) < 4
    assert each.pointwise["first_error"].max() <= 0.02


@pytest.mark.long
@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("aim", [{"rmse": 0.06}, {"budget": 1e4}], ids=str)
@pytest.mark.parametrize("surrogate", [False, True])
def test_the_errors_at_each_point_hold_over_seeds_and_levels(refined, aim, surrogate):
    def grid(level):
        return np.linspace(0, 1, 4 * 2 ** (level * refined) + 1)

    def f(level, x):
        return {"u": series(level, x, grid(level))}

    model, found = pyuq.FunctionModel(f, outputs={"u": Output(nodes=grid)}, **LEVELS), []
    for seed in range(12):
        result = pyuq.sensitivity(model, seed=seed, threads=1, surrogate=surrogate, **aim)
        times = result.pointwise["x"].to_numpy()
        assert np.isfinite(result.pointwise["total"][:, times >= 0.5]).all()
        found.append(scores(result, of_series(times)).ravel())
    ratio = np.sqrt(np.nanmean(np.concatenate(found) ** 2))
    assert ratio < 1.1
    # A polynomial fits this output exactly, so its errors are only the allowances for missed jumps.
    assert surrogate or ratio > 0.3


def test_points_that_vary_only_by_rounding_or_rarely_have_no_index():
    def f(x):
        a, b = x.T[:2]
        rounding, rare = (1e3 + a) - a, b * (a > 1.7315)
        return {"u": np.c_[a + b, 1e-3 * (a + 2 * b), np.sin(np.pi) * a, rounding, rare]}

    result = pyuq.sensitivity(exact(f, outputs={"u": Output(nodes=TIMES)}), rmse=0.03, **ONCE)
    assert result.converged
    assert result.work < 1e5
    total = result.pointwise["total"].sel(input="a")
    np.testing.assert_allclose(total, [0.5, 0.2, *[np.nan] * 3], atol=0.06)


def test_an_input_that_matters_in_no_sample_so_far_still_has_an_error():
    """b adds 1 in one sample of 500, so its indices are 0.002."""

    def f(x):
        value = x[:, 0] + (x[:, 1] > 0.996 * 3**0.5)
        return {"u": np.c_[value, x[:, 2]]}

    model = exact(f, outputs={"u": Output(nodes=[0, 1])})
    for seed in range(6):
        found = pyuq.sensitivity(model, budget=400, seed=seed).pointwise.sel(input="b", x=0)
        assert abs(found["total"] - 0.002) < 3 * found["total_error"]


@pytest.mark.parametrize("nodes", [None, [0, 1]])
def test_an_output_that_is_constant_but_for_rounding_has_no_index(nodes):
    def f(x):
        mass = (1 + x[:, 0]) - x[:, 0] + (x[:, 1] + 3 - x[:, 1])
        return {"p": x @ [1, 2, 0], "mass": mass if nodes is None else np.c_[mass, mass]}

    model = exact(f, outputs={"p": Output(), "mass": Output(nodes=nodes)})
    with pytest.warns(pyuq.StatisticsWarning, match="mass"):
        result = pyuq.sensitivity(model, rmse={"p": 0.05}, **ONCE)
    assert result["p"].converged
    assert result["mass"].indices.isna().all(axis=None)


def test_a_field_too_large_for_memory_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr("pyuq.planning.indices.usable_memory", lambda: 2**30)
    model = exact(pytest.fail, outputs={"u": Output(nodes=np.arange(10**5))})
    with pytest.raises(ValueError, match=r"an index at each point needs 6\.1 GiB"):
        pyuq.sensitivity(model, rmse=0.1)


def test_a_large_plain_field_keeps_its_pooled_indices(monkeypatch):
    monkeypatch.setattr("pyuq.models.pick_freeze.MOST_OPTIONAL_VALUES", 16)

    def f(level, x):
        return np.outer(x @ [1, 2, 0], np.ones(2**level))

    model = pyuq.FunctionModel(f, edges=lambda level: np.linspace(0, 1, 2**level + 1), **LEVELS)
    result = pyuq.sensitivity(model, rmse=0.05, **ONCE)
    assert result.converged
    assert result.indices["total"].tolist() == pytest.approx([0.2, 0.8, 0], abs=0.1)
    with pytest.raises(ValueError, match="on level 2 the field has 4 points"):
        _ = result.pointwise
    with pytest.warns(pyuq.StatisticsWarning, match="not met: on level 2"):
        assert not pyuq.sensitivity(model, rmse={"value": 0.05}, **ONCE).converged


def failing(level, x):
    """Only one point of one output shows the failure."""
    found = solve(level, x)
    found["s"][x[:, 2] > 0.8 * 3**0.5, 0] = np.nan
    return found


def same(one, other):
    return one["peak"].indices.equals(other["peak"].indices) and all(
        one[name].pointwise.equals(other[name].pointwise) for name in ("u", "s")
    )


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_failures_stores_and_checkpoints_with_mixed_outputs(tmp_path):
    model = pyuq.FunctionModel(failing, outputs=OUTPUTS, **LEVELS)
    options = {"budget": 6000, "max_failures": 0.2, **ONCE}
    plain = pyuq.sensitivity(model, **options)
    assert any("failures cluster where c is" in text for text in plain["peak"].warnings)
    # The solves that succeed have c uniform on a shorter range, with this mean and variance.
    mean, variance, t = -0.1 * 3**0.5, 0.81, TIMES[1:]
    a, b, c = (t + mean * t**3) ** 2, t**4, variance * t**6
    truth = np.pad(np.array([[a, b, 0 * t], [a + c, b, c]]) / (a + b + c), [(0, 0), (0, 0), (1, 0)])
    assert np.nanmax(abs(scores(plain["u"], truth))) < 4
    for extra in [{"store": tmp_path / "run.db"}, *[{"checkpoint": tmp_path / "run.nc"}] * 2]:
        assert same(pyuq.sensitivity(model, **options, **extra), plain)
    table = pyuq.samples(tmp_path / "run.db")
    failed = table["status"] == "failed"
    assert (failed == (table["c"] > 0.8 * 3**0.5)).all()
    table = table.isel({failed.dims[0]: ~failed})
    x = np.column_stack([table[name] for name in INPUTS])
    np.testing.assert_allclose(table["peak"], 1e6 * (x @ [1, 2, 0]), atol=1e-8)
    np.testing.assert_allclose(table["u"], series(table["level"].to_numpy()[:, None], x))


@pytest.mark.filterwarnings("ignore:the solver's code has changed")
def test_a_run_that_is_stopped_in_its_pilot_goes_on_to_the_same_bits(tmp_path):
    calls = []

    def interrupted(level, x):
        calls.append(level)
        if level == 2 and calls.count(2) == 1:
            raise KeyboardInterrupt
        return solve(level, x)

    model = pyuq.FunctionModel(interrupted, outputs=OUTPUTS, **LEVELS)
    options = {"rmse": 0.2, "checkpoint": tmp_path / "run.nc", **ONCE}
    with pytest.raises(KeyboardInterrupt):
        pyuq.sensitivity(model, **options)
    assert "NOT converged" in str(pyuq.load(tmp_path / "run.nc"))
    assert same(pyuq.sensitivity(model, **options), pyuq.sensitivity(model, rmse=0.2, **ONCE))


@pytest.mark.filterwarnings("ignore:.*p, q together")
@pytest.mark.long
def test_an_offline_model_takes_few_rounds(tmp_path):
    model = pyuq.OfflineModel(tmp_path, outputs=["p", "q"], **LEVELS)
    for rounds in range(5):
        try:
            result = pyuq.sensitivity(model, rmse=0.05, seed=1)
            break
        except pyuq.Pending as pending:
            table = pd.read_csv(pending.path)
        values = series(table[["level"]].to_numpy(), table[[*INPUTS]].to_numpy())
        table = table[["id"]].assign(p=values[:, 2], q=values[:, 4])
        table.to_csv(tmp_path / "results" / f"{rounds}.csv", index=False)
    assert result.converged
    for name, truth in zip("pq", of_series()[1].T[2::2], strict=True):
        table = result[name].indices
        assert (abs(table["total"] - truth) <= 4 * table["total_error"]).all()


def pair(level, x):
    return np.c_[x[:, 0] + np.abs(x[:, 1]) * (1 + 0.1 / 4**level), x[:, 0] * x[:, 1]]


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize(
    ("kind", "name"),
    [("checkpoint", "format-2-sensitivity-field.nc"), ("store", "store-1-sensitivity-field.db")],
)
def test_a_fields_run_from_an_earlier_release_goes_on_with_pooled_indices(kind, name, tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / name, tmp_path)
    inputs = [INPUTS["a"]] * 2
    model = pyuq.FunctionModel(pair, inputs=inputs, work=[1, 4, 16], weak_order=2, edges=[0, 1, 3])
    with pytest.raises(ValueError, match="has only the pooled indices"):
        pyuq.sensitivity(model, rmse={"value": 0.05}, **{kind: path})
    result = pyuq.sensitivity(model, rmse=0.05, **{kind: path})
    assert result.converged
    table = result.indices
    assert (abs(table["total"] - np.array([3, 2.25]) / 3.25) < 4 * table["total_error"]).all()
    with pytest.raises(ValueError, match="an earlier version began this run"):
        _ = result.pointwise


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_an_output_with_exact_indices_does_not_take_the_whole_budget():
    def solve(level, x):
        return {"exact": x[:, 1], "sum": x[:, 0] + x[:, 1] * (1 + 4.0**-level)}

    outputs = {"exact": pyuq.Output(), "sum": pyuq.Output()}
    model = pyuq.FunctionModel(solve, inputs=[stats.norm()] * 2, outputs=outputs, work=[1, 4, 16])
    both = pyuq.sensitivity(model, budget=2e4, seed=1, threads=1)["sum"]
    alone = pyuq.sensitivity(pyuq.Selected(model, "sum"), budget=2e4, seed=1, threads=1)
    assert both.indices["total_error"].max() < 2 * alone.indices["total_error"].max()
