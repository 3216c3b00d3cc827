"""Outputs of different shapes, from each kind of user's model."""

import json
import sys

import mixed_models as mixed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mixed_models import INPUTS, OUTPUTS, TIMES, WORK, assert_right, factor, shapes
from scipy import stats

import pyuq
from pyuq.models.own import bridge

SCALARS = {"peak": pyuq.Output(unit="MPa"), "time": pyuq.Output(unit="s")}
RUN = {"seed": 1, "threads": 1}


def solved(model, level=0):
    return pyuq.replay(model, level=level, index=3, seed=1)[level]


def assert_solves_alike(model, level=1):
    found, expected = solved(model, level), solved(mixed.model(), level)
    assert list(found) == list(model.layout(0).outputs)
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-13)


@pytest.mark.parametrize(
    ("f", "vectorized"),
    [(mixed.many, True), (mixed.one, False), (lambda k, x: [mixed.one(k, y) for y in x], True)],
)
def test_a_function_gives_the_exact_statistics_of_each_output(f, vectorized):
    model = mixed.model(f, vectorized=vectorized)
    result = pyuq.mlmc(model, samples=[400, 40, 20, 10], target=["mean", "std"], **RUN)
    assert len(result) == 8
    assert result.table.unit.tolist() == ["MPa", "MPa", "mm", "mm", "K", "K", "Pa", "Pa"]
    assert_right(result)
    assert_solves_alike(model)


def test_a_pair_model_meets_a_tolerance_for_each_output():
    def pair(level, n, rng):
        x = rng.uniform([1, 0], [2, 1], (n, 2))
        return mixed.many(level, x), mixed.many(level - 1, x) if level else None

    rmse = {"peak": 1.0, "stress": 0.02}
    result = pyuq.mlmc(pyuq.PairModel(pair, outputs=OUTPUTS, work=WORK), rmse=rmse, **RUN)
    assert result.converged
    assert all(result[name].rmse <= rmse[name] for name in rmse)
    assert_right(result)


def test_replay_gives_each_output_by_name():
    seen = []

    def f(level, x):
        seen.append(x[0])
        return mixed.many(level, x)

    found = pyuq.replay(mixed.model(f), level=2, index=5, seed=1, coupled=True)
    assert isinstance(found[2]["peak"], float)
    for level in (1, 2):
        for name, shape in shapes(level).items():
            np.testing.assert_array_equal(found[level][name], factor(level, *seen[0]) * shape)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        lambda x: x.tolist(),
        lambda x: {"time": x[:, 1], "peak": x[:, 0]},
        lambda x: pd.DataFrame(x),
        lambda x: pd.DataFrame(x[:, ::-1], columns=["time", "peak"]),
        lambda x: xr.DataArray(x[:, ::-1], {"output": ["time", "peak"]}, ["n", "output"]),
    ],
)
def test_scalars_with_units_come_in_any_form_that_a_list_of_names_takes(form):
    named, plain = (mixed.model(lambda _, x: form(x), names) for names in (SCALARS, [*SCALARS]))
    assert list(solved(named).values()) == solved(plain).tolist()


def series(value, nodes=TIMES, **options):
    outputs = {"path": pyuq.Output(nodes=nodes)}
    return mixed.model(lambda *_: {"path": value}, outputs, **{"vectorized": False} | options)


T = np.array([0, 0.1, 0.7, 1.2])


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ((T, 2 * T), 2 * TIMES),
        ([list(T), list(2 * T)], 2 * TIMES),
        (pd.Series(2 * T, T), 2 * TIMES),
        (xr.DataArray(2 * T, {"time": T}), 2 * TIMES),
        (pd.Series(2 * TIMES), 2 * TIMES),
        (([0, 0.5, 0.5, 1], [0, 2, 10, 12]), [0, 1, 10, 11, 12]),  # a jump at a node
        (([0, 0.6, 0.6, 1, 1], [0, 0, 1, 1, 5]), [0, 0, 0, 1, 5]),
        (([0, 0.5, np.float32(1 - 1e-7)], [1, 1, 1]), np.ones(5)),
        ((T, [0, np.nan, 1, 1]), np.full(5, np.nan)),
        ((np.r_[T[:3], np.nan], T), np.full(5, np.nan)),
        ((T, np.ma.masked_equal([0, -999, 1, 1], -999)), np.full(5, np.nan)),
        (np.nan, np.full(5, np.nan)),
    ],
)
def test_a_series_is_taken_from_its_own_times_to_the_nodes(value, expected):
    np.testing.assert_allclose(solved(series(value))["path"], expected)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ((T[[0, 2, 1, 3]], T), "times that decrease, from 0.7 to 0.1"),
        ((T[:3], T[:3]), "from 0 to 0.7, which do not cover"),
        ((T[1:], T[1:]), "from 0.1 to 1.2, which do not cover"),
        (([0, 0.5, 0.9999], [1, 1, 1]), "do not cover"),
        ((T, T[:3]), r"times of shape \(4,\) for values of \(3,\)"),
        (([], []), "times of shape"),
        ((T, T * 1j), "real numbers"),
        (np.array([T, T]), r"shape \(2, 4\).*the pair \(times, values\)"),
        (np.column_stack([TIMES, TIMES]), r"shape \(5, 2\)"),
        ([[0, 5], [1, 3]], "two points"),
        (pd.Series(T, [0, 1, 3, 4]), "times or row numbers"),
        (T, r"shape \(4,\), not \(5,\)"),
    ],
)
def test_a_doubtful_series_is_refused_by_name(value, message):
    with pytest.raises(ValueError, match=f"'path'.*{message}"):
        solved(series(value))


def test_a_series_must_reach_a_node_that_is_close_to_its_neighbour():
    with pytest.raises(ValueError, match="do not cover"):
        solved(series(([1e-10, 0.5, 1], [1, 1, 1]), np.geomspace(1e-12, 1, 13)))


@pytest.mark.parametrize(
    "form",
    [
        lambda t, rows: (t, rows),
        lambda t, rows: (np.tile(t, (len(rows), 1)), rows),
        lambda t, rows: [(t, row) for row in rows],
        lambda t, rows: pd.DataFrame(rows, columns=t),
        lambda t, rows: xr.DataArray(rows, {"time": t}, ["sample", "time"]),
        lambda t, rows: xr.DataArray(rows.T, {"t": t}, ["t", "sample"]),
    ],
)
def test_several_samples_may_have_as_many_times_as_there_are_nodes(form):
    def f(level, x):
        return {"path": form(TIMES**2, np.outer(factor(level, *x.T), 1 + TIMES**2))}

    model = mixed.model(f, {"path": OUTPUTS["path"]})
    model.dry_run(0)
    assert_solves_alike(model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: {k.replace("heat", "heta"): y[k] for k in y}, "lacks the output 'heat'.*'heta'"),
        (lambda y: {}, "lacks the output 'peak'"),
        (lambda y: list(y.values()), r"must be a dict with the outputs \['peak'"),
        (lambda y: y | {"peak": y["path"]}, "'peak' has shape .* give its Output"),
        (lambda y: y | {"peak": 1.0}, "'peak' has shape .* for each sample"),
        (lambda y: y | {"peak": None}, "'peak' must be real numbers"),
        (lambda y: y | {"stress": y["stress"][:, 1:]}, "'stress' has shape"),
        (lambda y: y | {"heat": y["heat"].T}, "'heat' has shape .* Transpose"),
        (lambda y: y | {"path": (TIMES, y["path"].T)}, "'path' must have a row .* transposed"),
        (lambda y: y | {"path": (TIMES, TIMES)}, "'path' is a tuple"),
    ],
)
def test_a_wrong_result_names_the_output(change, message):
    model = mixed.model(lambda level, x: change(mixed.many(level, x[[0, 0, 0]])))
    with pytest.raises(ValueError, match=message):
        model.solve([0], pyuq.random.draws.Draws(0, (), 0, 3))


def test_a_name_that_is_not_declared_is_left_out_with_a_warning():
    with pytest.warns(RuntimeWarning, match="'heat', 'stress'"):
        assert_solves_alike(mixed.model(outputs={x: OUTPUTS[x] for x in ("path", "peak")}))


def test_a_faulty_grid_on_a_finer_level_names_its_output():
    model = mixed.model(outputs={"heat": pyuq.Output(edges=lambda level: [level, 1])})
    with pytest.raises(ValueError, match="'heat': on level 1"):
        model.layout(1)


def test_stray_randomness_is_found_in_an_output_of_small_numbers():
    rng = np.random.default_rng(1)

    def f(level, x):
        return {"peak": 1e9 * x[:, 0], "time": 1e-6 * rng.random(len(x))}

    with pytest.raises(ValueError, match="random numbers of its own"):
        pyuq.mc(mixed.model(f, SCALARS), level=0, samples=8, **RUN)


PROGRAM = """\
import json, sys
x = json.load(open("inputs.json"))
size = x["a"] + x["b"] / 4 ** (x["level"] + 2)
times = [0, x["b"], 1]
y = {"path": [times, [size * (1 + t) for t in times]], "peak": 100 * size}
print("starting")
exec(sys.argv[1])
"""


def program(folder, code, **options):
    (folder / "solver.py").write_text(PROGRAM)
    options = {"outputs": {name: OUTPUTS[name] for name in ("peak", "path")}} | options
    command = [sys.executable, folder / "solver.py", code]
    return pyuq.ProgramModel(command, inputs=INPUTS, work=WORK, folder=folder / "runs", **options)


@pytest.mark.parametrize(
    ("code", "file"),
    [
        ("print(json.dumps(y))", None),
        ("json.dump(y, open('out', 'w', encoding='utf-16'), indent=2)", "out"),
        ("import numpy; numpy.savez('out.npz', **y)", "out.npz"),
        ("print(100 * size, *(size * (1 + k / 4) for k in range(5)))", None),
    ],
)
def test_a_program_gives_its_outputs_by_name_or_in_order(tmp_path, code, file):
    assert_solves_alike(program(tmp_path, code, output_file=file))


@pytest.mark.long
def test_a_program_gives_the_exact_statistics(tmp_path):
    model = program(tmp_path, "print(json.dumps(y))")
    assert_right(pyuq.mlmc(model, samples=[48, 6, 6], target=["mean", "std"], **RUN))


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("del y['peak']; print(json.dumps(y))", {}, "lacks the output 'peak'"),
        ("y['peak'] = None; print(json.dumps(y))", {}, "not finite for 'peak'"),
        ("times[2] = x['b']; print(json.dumps(y))", {}, "'path' .* do not cover"),
        ("print(json.dumps(y)[:-3])", {}, "cut short"),
        ("print(json.dumps(y).replace('path', 'peak'))", {}, "'peak' twice"),
        ("print(json.dumps(dict(error=3)))", {"outputs": None}, "call one 'value'"),
    ],
)
def test_a_program_whose_result_cannot_be_used_has_failed(tmp_path, code, options, message):
    with pytest.raises(pyuq.SampleError, match=f"{message}.*files are kept"):
        solved(program(tmp_path, code, **options))


class Server:
    """Stands in for the client, with a vector for each output."""

    shown = "a server"

    def __init__(self, *_):
        pass

    def ask(self, call, key, config=None, input=None, name=None):
        if call == "Evaluate":
            outputs = mixed.many(config["level"], np.array(input))
            return json.loads(json.dumps([x.ravel().tolist() for x in outputs.values()]))
        sizes = [x.size for x in shapes(config["level"]).values()] if config else None
        return {"Info": ["forward"], "InputSizes": [2], "OutputSizes": sizes}[call]


def test_a_servers_vectors_fill_the_outputs_in_order(monkeypatch):
    monkeypatch.setattr(bridge, "Client", Server)
    given = {"inputs": INPUTS, "work": WORK}
    model = pyuq.UMBridgeModel("", outputs=OUTPUTS, **given)
    assert_solves_alike(model)
    assert_right(pyuq.mlmc(model, samples=[100, 10, 10], **RUN))
    with pytest.raises(ValueError, match=r"sizes \[1, 5, 2, 4\].*the server's order"):
        solved(pyuq.UMBridgeModel("", outputs=dict(reversed(OUTPUTS.items())), **given))


def test_a_level_routine_refuses_several_targets():
    routine = pyuq.LevelRoutine(lambda level, n: pytest.fail("it was called"))
    with pytest.raises(ValueError, match="gives sums alone"):
        pyuq.estimate(routine, target=["mean", "std"], rmse=0.1)


def test_a_solve_fails_for_every_output_if_it_fails_for_one():
    def f(level, x):
        found = mixed.many(level, x)
        found["path"][x[:, 0] > 1.9, 2] = np.nan
        return found

    targets = {"peak": ["mean", "std"], "heat": "mean"}
    with pytest.raises(pyuq.SampleError):
        pyuq.estimate(mixed.model(f), target=targets, rtol=0.01, **RUN)
    with pytest.warns(pyuq.StatisticsWarning, match="fail"):
        result = pyuq.estimate(mixed.model(f), target=targets, rtol=0.01, max_failures=0.2, **RUN)
    law = stats.uniform(100, 90)
    for target, truth in (("mean", law.mean()), ("std", law.std())):
        assert abs(result["peak", target].value - truth) < 4 * result["peak", target].rmse
    assert abs(result["heat"].value[0] - 1.45) < 4 * result["heat"].rmse
    assert (result["peak", "mean"].failures["a"] > 1.9).all()
