"""Stores, checkpoints and offline folders of models whose outputs differ in shape."""

import io
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import mixed_models as mixed
import numpy as np
import pandas as pd
import pytest
from mixed_models import INPUTS, OUTPUTS, WORK, assert_right, bits, factor, shapes
from toys import Breaking

import pyuq
from pyuq.storing.export import csv_lines

RUN = {"samples": [24, 8, 4], "seed": 1, "threads": 1}
SCALARS = {"peak": pyuq.Output(unit="MPa"), "time": pyuq.Output(unit="s")}


def only(*names):
    return mixed.model(
        lambda level, x: {name: mixed.many(level, x)[name] for name in names},
        {name: OUTPUTS[name] for name in names},
    )


def as_csv(store, level=None):
    return pd.read_csv(io.StringIO("".join(csv_lines(store, level))), index_col="id")


@pytest.mark.parametrize("level", [None, 1])
def test_samples_has_a_variable_for_each_output(tmp_path, level):
    pyuq.mlmc(mixed.model(), store=tmp_path / "s.db", **RUN)
    data, table = pyuq.samples(tmp_path / "s.db", level=level), as_csv(tmp_path / "s.db", level)
    level = level or 2
    sizes = factor(level, data["a"].values, data["b"].values)
    assert len(sizes) == {1: 12, 2: 4}[level]
    for name, shape in shapes(level).items():
        np.testing.assert_array_equal(data[name], np.multiply.outer(sizes, shape))
        assert data[name].attrs["units"] == OUTPUTS[name].unit
        column = f"{name}[{shape.size - 1}]" if shape.ndim else name
        np.testing.assert_allclose(table[column], sizes * shape.flat[-1], rtol=1e-14)
    assert data["path"].dims == ("id", "t")
    assert data["id"].values.tolist() == table.index.tolist()
    np.testing.assert_array_equal(data["heat_x"], mixed.edges(level + 1)[1::2])
    np.testing.assert_array_equal(data["stress_x"], mixed.MESHES[level].points[:, 0])


def test_samples_has_every_level_where_the_grids_are_the_same(tmp_path):
    pyuq.mlmc(only("peak", "path"), store=tmp_path / "s.db", **RUN)
    data = pyuq.samples(tmp_path / "s.db")
    assert np.bincount(data["level"]).tolist() == [32, 12, 4]
    np.testing.assert_array_equal(data["peak"], 100 * factor(data["level"], data["a"], data["b"]))


def test_scalars_with_units_are_a_table(tmp_path):
    pyuq.mlmc(mixed.model(lambda _, x: x, SCALARS), store=tmp_path / "s.db", **RUN)
    table = pyuq.samples(tmp_path / "s.db")
    np.testing.assert_array_equal(table[["peak", "time"]], table[["a", "b"]])
    assert table.attrs["units"] == {"peak": "MPa", "time": "s"}
    assert list(as_csv(tmp_path / "s.db"))[-2:] == ["peak", "time"]


def test_names_that_clash_are_kept_apart(tmp_path):
    outputs = {"level": pyuq.Output(), "a": pyuq.Output(nodes={"id": [0, 1]}), "=1": pyuq.Output()}
    model = mixed.model(lambda _, x: {"level": x[:, 0], "a": x, "=1": x[:, 1]}, outputs)
    pyuq.mlmc(model, store=tmp_path / "s.db", **RUN)
    data = pyuq.samples(tmp_path / "s.db")
    assert data["a"].dims == ("id", "axis id")
    np.testing.assert_array_equal(data["output level"], data["input a"])
    assert "'=1" in as_csv(tmp_path / "s.db")


SAME_SIZE = {
    "u": pyuq.Output(unit="m", nodes=[0.25, 0.75]),
    "v": pyuq.Output(unit="m", nodes=[0.25, 0.75]),
}


def alike(outputs):
    """Its numbers are the same whatever its outputs are declared to be."""
    return mixed.model(lambda _, x: dict.fromkeys(outputs, x), outputs)


@pytest.mark.parametrize("option", ["store", "checkpoint"])
@pytest.mark.parametrize(
    "changed",
    [
        {"u": SAME_SIZE["u"], "w": SAME_SIZE["v"]},
        dict(reversed(SAME_SIZE.items())),
        {"u": SAME_SIZE["u"]},
        SAME_SIZE | {"w": SAME_SIZE["v"]},
        SAME_SIZE | {"v": replace(SAME_SIZE["v"], unit="mm")},
        SAME_SIZE | {"v": pyuq.Output(unit="m", nodes=[0.25, 0.8])},
        SAME_SIZE | {"v": pyuq.Output(unit="m", nodes={"t": [0.25, 0.75]})},
        SAME_SIZE | {"v": pyuq.Output(unit="m", edges=[0, 0.5, 1])},
    ],
)
def test_a_changed_output_is_refused(tmp_path, option, changed):
    options = RUN | {option: tmp_path / "kept", "target": {"u": "mean"}}
    pyuq.mlmc(alike(SAME_SIZE), **options)
    with pytest.raises(ValueError, match=r"from another run: .* has changed"):
        pyuq.mlmc(alike(changed), **options)


@pytest.mark.parametrize("option", ["store", "checkpoint"])
def test_a_reordered_list_of_names_is_refused(tmp_path, option):
    options = RUN | {option: tmp_path / "kept", "target": ["mean", "std"]}
    pyuq.mlmc(mixed.model(lambda _, x: x, ["p", "q"]), **options)
    with pytest.raises(ValueError, match="from another run"):
        pyuq.mlmc(mixed.model(lambda _, x: x, ["q", "p"]), **options)


@pytest.mark.parametrize("option", ["store", "checkpoint"])
def test_a_change_in_an_output_of_small_numbers_is_found(tmp_path, option):
    def model(scale):
        return mixed.model(lambda _, x: x * [1e9, scale], SCALARS)

    pyuq.mlmc(model(1e-9), **RUN, **{option: tmp_path / "kept"})
    with pytest.raises(ValueError, match="other outputs" + ".*time is" * (option == "store")):
        pyuq.mlmc(model(1.001e-9), **RUN, **{option: tmp_path / "kept"})


ASKED = {
    "target": {"peak": ["mean", "quantile:0.9"], "path": "std", "stress": "mean"},
    "rtol": {"peak": 0.004, "path": 0.02},
    "seed": 1,
}


@pytest.mark.long
def test_the_same_bits_however_the_run_is_made(tmp_path):
    model = mixed.model(thread_safe=True, max_batch=64)
    plain = pyuq.estimate(model, threads=1, **ASKED)
    assert plain.converged
    assert_right(plain)
    assert bits(pyuq.estimate(model, threads=3, **ASKED)) == bits(plain)
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        assert bits(pyuq.estimate(model, executor=pool, **ASKED)) == bits(plain)
    for option in ("checkpoint", "store"):
        kept = ASKED | {option: tmp_path / option}
        for blocks in (2, 7):
            with pytest.raises(ZeroDivisionError):
                pyuq.estimate(model, executor=Breaking(blocks), **kept)
        assert bits(pyuq.estimate(model, **kept)) == bits(plain)


def as_lists(found):
    return json.loads(json.dumps(found, default=np.ndarray.tolist))


def offline(folder, outputs=OUTPUTS):
    return pyuq.OfflineModel(folder, inputs=INPUTS, work=WORK, outputs=outputs)


def pending(model):
    with pytest.raises(pyuq.Pending) as waiting:
        pyuq.mlmc(model, **RUN)
    return pd.read_csv(waiting.value.path)


def test_offline_results_come_in_a_file_for_each_solve(tmp_path):
    model = offline(tmp_path)
    for row in pending(model).itertuples():
        found = mixed.one(row.level, (row.a, row.b)) | {"seconds": 2, "level": row.level}
        if row.id % 2:
            np.savez(tmp_path / "results" / f"{row.id}.npz", **found)
        else:
            (tmp_path / "results" / f"{row.id}.json").write_text(json.dumps(as_lists(found)))
    result = pyuq.mlmc(model, target=["mean", "std"], **RUN)
    direct = pyuq.mlmc(mixed.model(mixed.one, vectorized=False), target=["mean", "std"], **RUN)
    for key in direct:
        np.testing.assert_allclose(result[key].value, direct[key].value, rtol=1e-12)
    assert (pyuq.samples(tmp_path)["seconds"] == 2).all()


GOOD = {"peak": 1, "path": [1, 2, 3, 4, 5]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("1.json", json.dumps({"peak": 1}), "lacks the output 'path'"),
        ("1.json", json.dumps(GOOD | {"path": [1, 2]}), "'path' has shape"),
        ("1.json", json.dumps(GOOD | {"path": [[0, 0.1, 0.2], [1, 1, 1]]}), "do not cover"),
        ("1.json", json.dumps(GOOD | {"peak": "1,5"}), "'peak' must be real numbers"),
        ("1.json", json.dumps(GOOD)[:-2], "cut short"),
        ("1.json", json.dumps(GOOD | {"a": 7}), "a is 7, which conflicts"),
        ("1.json", json.dumps(GOOD | {"id": 2}), "holds the id 2"),
        ("1.npz", "PK\x03\x04", "cut short"),
        ("999.json", json.dumps(GOOD), "unknown"),
        ("all.csv", "id,peak\n1,2\n", "a file for each solve"),
    ],
)
def test_an_offline_result_that_cannot_be_used_is_named(tmp_path, name, text, message):
    model = offline(tmp_path, {x: OUTPUTS[x] for x in GOOD})
    pending(model)
    (tmp_path / "results" / name).write_text(text)
    (tmp_path / "results" / "2.json").write_text(json.dumps(GOOD))
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        pyuq.mlmc(model, **RUN)
    assert pyuq.samples(tmp_path)["status"].values.tolist().count("ok") == 1


@pytest.mark.parametrize("text", ["failed\n", json.dumps(GOOD | {"peak": None})])
def test_an_offline_solve_can_be_marked_as_failed(tmp_path, text):
    model = offline(tmp_path, {x: OUTPUTS[x] for x in GOOD})
    pending(model)
    (tmp_path / "results" / "1.json").write_text(text)
    pending(model)
    assert pyuq.samples(tmp_path)["status"].sel(id=1) == "failed"


@pytest.mark.parametrize("file", ["all.csv", "1.npz"])
def test_offline_scalars_with_units_come_in_a_table(tmp_path, file):
    model = offline(tmp_path, SCALARS)
    first, *_ = (rows := pending(model)).itertuples()
    columns = {"time": rows.b[1:], "id": rows.id[1:], "Peak [MPa]": rows.a[1:]}
    if file == "all.csv":
        pd.DataFrame(columns).to_csv(tmp_path / "results" / file, index=False)
    else:
        np.savez(tmp_path / "results" / file, **columns)
    (tmp_path / "results" / "1.json").write_text(json.dumps({"peak": first.a, "time": first.b}))
    direct = pyuq.mlmc(mixed.model(lambda _, x: x, SCALARS), **RUN)
    np.testing.assert_allclose(pyuq.mlmc(model, **RUN).table.value, direct.table.value, 1e-14)


def test_a_column_in_another_unit_is_refused(tmp_path):
    pending(model := offline(tmp_path, SCALARS))
    (tmp_path / "results" / "all.csv").write_text("id,peak (kPa),time\n1,2.5,3.5\n")
    with pytest.raises(ValueError, match=r"'peak \(kPa\)' is not in the unit .* 'MPa'"):
        pyuq.mlmc(model, **RUN)
