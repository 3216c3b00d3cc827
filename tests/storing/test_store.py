import csv
import io
import json
import multiprocessing
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import expensive
import numpy as np
import pytest
from checkout import ROOT
from expensive import INPUTS, WORK, checked, decay, logged, solves
from launching import finish
from scipy import stats

import pyuq
from pyuq.storing.export import csv_lines

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning", "ignore:the solver may")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def same(one, other):
    return np.array_equal(one._arrays, other._arrays, equal_nan=True) and one.work == other.work


def wrapped(f=decay, **options):
    return pyuq.FunctionModel(f, **{"inputs": INPUTS, "work": WORK} | options)


RUNS = {
    "one by one": (pyuq.mlmc, wrapped(vectorized=False), {"samples": [300, 40, 5]}),
    "Sobol points": (pyuq.mlqmc, wrapped(work=lambda level: 2**level), {"rmse": 5e-3}),
    "white noise": (pyuq.mlmc, pyuq.models.StochasticHeat(), {"rmse": 5e-3, "moments": True}),
    "a field": (pyuq.estimate, pyuq.models.Burgers(cells=64), {"budget": 3e6}),
    "joint levels": (pyuq.mfmc, wrapped(), {"budget": 3000, "levels": [0, 2]}),
}


@pytest.mark.parametrize(("method", "model", "options"), RUNS.values(), ids=RUNS)
def test_a_stored_run_and_its_rerun_have_a_plain_runs_bits(method, model, options):
    plain = method(model, seed=1, **options)
    assert same(method(model, seed=1, store="run.db", **options), plain)
    assert same(method(model, store="run.db", **options), plain)


def test_only_checked_samples_are_solved_twice_and_the_budget_counts_every_solve():
    first = pyuq.mlmc(logged("log"), budget=320, seed=1, store="run.db")
    assert sum(WORK[int(line[0])] for line in solves("log")) == first.work <= 320
    count = len(solves("log"))
    with pytest.warns(RuntimeWarning, match="it depends on whatever it reads") as caught:
        assert pyuq.mlmc(logged("log"), budget=320, store="run.db", bins=16).distribution
    assert len(solves("log")) - count == checked(caught) <= 0.03 * count
    with pytest.warns(RuntimeWarning) as again:
        pyuq.mlmc(logged("log"), budget=640, store="run.db")
    assert len(solves("log")) - checked(caught) - checked(again) == len(set(solves("log")))
    assert count < len(set(solves("log"))) == len(pyuq.samples("run.db"))


def test_a_run_killed_at_twenty_moments_loses_only_the_solves_in_flight():
    moments = np.sort(np.random.default_rng(1).choice(np.arange(1, 150), 20, replace=False))
    subprocess.run([sys.executable, expensive.__file__, *map(str, moments)], check=True)
    assert len(pyuq.samples("run.db")) == moments[-1] - 1
    repeats = len(solves("log")) - len(set(solves("log")))
    with pytest.warns(RuntimeWarning, match="checked by solving") as caught:
        result = pyuq.mlmc(logged("log"), budget=320, store="run.db")
    assert len(solves("log")) - len(set(solves("log"))) == repeats + 1 + checked(caught)
    plain = pyuq.mlmc(wrapped(), samples=result.levels["samples"].tolist(), seed=1)
    assert result.mean == pytest.approx(plain.mean, rel=1e-14)
    assert same(result, pyuq.mlmc(logged("other"), budget=320, seed=1))


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_on_an_executor(kind):
    context = multiprocessing.get_context("fork")
    with ThreadPoolExecutor(3) if kind == "threads" else ProcessPoolExecutor(2, context) as pool:
        result = pyuq.mlmc(logged("log"), budget=320, seed=1, store="run.db", executor=pool)
    assert same(result, pyuq.mlmc(logged("other"), budget=320, seed=1))
    assert len(solves("log")) == len(pyuq.samples("run.db"))


def test_on_mpi_ranks(launch):
    status, output = finish(launch(2, expensive.__file__, "mpi"))
    assert status == 0, output
    count = len(solves("log"))
    result = pyuq.mlmc(logged("log"), budget=320, store="run.db", checkpoint="run.nc")
    assert same(result, pyuq.mlmc(logged("other"), budget=320, seed=1))
    assert len(solves("log")) - count <= 6  # The solver is checked on 2% of the solves.


def test_a_second_writer_is_refused_and_a_reader_is_not():
    seen = []

    def solve(level, x):
        with pytest.raises(ValueError, match="is in use by another run"):
            pyuq.mc(wrapped(), level=0, samples=2, store="run.db")
        seen.append(len(pyuq.samples("run.db")))
        return decay(level, x)

    pyuq.mc(wrapped(solve, vectorized=False), level=0, samples=3, store="run.db")
    assert seen == [0, 1, 2]


def scaled(factor, note=""):
    return wrapped(lambda level, x: factor * decay(level, x) + 0 * len(note))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (scaled(2), {}, "now gives other outputs on level 0"),
        (scaled(1), {"seed": 2}, "seed is 1 there and 2 here"),
        (wrapped(inputs=[stats.norm()] * 2), {}, "inputs is"),
        (pyuq.models.Burgers(), {}, "model is 'function-model' there"),
    ],
)
def test_a_changed_model_is_refused(model, options, cause):
    pyuq.mlmc(scaled(1), samples=[20, 5], seed=1, store="run.db")
    before = pyuq.samples("run.db")
    with pytest.raises(ValueError, match=cause):
        pyuq.mlmc(model, samples=[20, 5], store="run.db", **options)
    assert pyuq.samples("run.db").equals(before)


def test_a_change_of_code_that_keeps_the_outputs_keeps_the_store():
    first = pyuq.mlmc(scaled(1), samples=[20, 5], seed=1, store="run.db")
    assert same(pyuq.mlmc(scaled(1, "a note"), samples=[20, 5], store="run.db"), first)


def test_an_edited_program_is_noticed(tmp_path):
    def run(expression):
        (tmp_path / "solver.sh").write_text(f'awk "BEGIN {{ print {expression} }}"')
        model = pyuq.ProgramModel(["sh", "solver.sh", "{k}"], inputs=INPUTS, work=1)
        return pyuq.mc(model, level=0, samples=3, seed=1, store="run.db")

    run("$1")
    table = pyuq.samples("run.db")
    np.testing.assert_allclose(table["value"], table["k"], rtol=1e-5)
    with pytest.raises(ValueError, match="the solver has changed"):
        run("2 * $1")


def test_a_failure_that_stops_a_run_is_kept_and_then_tried_again(monkeypatch):
    options = {"level": 0, "samples": 60, "seed": 1, "store": "run.db"}
    monkeypatch.setenv("DEAR_FAIL", "1.4")
    with pytest.raises(pyuq.SampleError, match="diverged"):
        pyuq.mc(logged("log"), **options)
    assert pyuq.samples("run.db")["status"].tolist() == ["ok"] * (len(solves("log")) - 1) + [
        "failed"
    ]
    pyuq.mc(logged("log"), max_failures=0.3, **options)
    again = pyuq.mc(logged("log"), max_failures=0.3, **options)
    table = pyuq.samples("run.db")
    assert len(set(solves("log"))) == 60
    assert ((table["status"] == "failed") == (table["k"] > 1.4)).all()
    assert again.mean == pytest.approx(table["value"].mean())
    monkeypatch.delenv("DEAR_FAIL")
    fixed = pyuq.mc(logged("log"), max_failures=0.3, **options)
    assert same(fixed, pyuq.mc(logged("b"), level=0, samples=60, seed=1))


def test_solves_in_flight_are_saved_though_another_fails():
    first, failed = threading.Lock(), threading.Event()

    def solve(level, x):
        if not first.acquire(blocking=False):
            failed.set()
            return np.nan
        failed.wait(10)
        threading.Event().wait(0.3)
        return 1.0

    model = wrapped(solve, vectorized=False, thread_safe=True)
    with pytest.raises(pyuq.SampleError):
        pyuq.mc(model, level=0, samples=50, threads=2, store="run.db")
    assert sorted(pyuq.samples("run.db")["status"]) == ["failed", "ok"]


def test_the_table_has_each_solves_inputs_and_outputs_and_text_stays_text(cli):
    def solve(level, x):
        return np.column_stack([decay(level, x), x[:, 0]])

    model = wrapped(solve, inputs={"level": INPUTS["u0"], "=k": INPUTS["k"]}, outputs=["u", "id"])
    pyuq.mlmc(model, samples=[9, 4], seed=1, store="run.db")
    table = pyuq.samples("run.db")
    x = table[["input level", "=k"]].to_numpy()
    np.testing.assert_allclose(table["u"], decay(table["level"].to_numpy(), x), rtol=1e-14)
    assert table.groupby(["stream", "sample"]).size().value_counts().to_dict() == {1: 9, 2: 4}
    assert (table["seconds"] > 0).all()
    assert len(pyuq.samples("run.db", level=1)) == 4
    header, *rows = csv.reader(io.StringIO(cli("samples", "run.db").stdout))
    assert header[-4:] == ["input level", "'=k", "u", "output id"]
    assert [float(row[-2]) for row in rows] == table["u"].tolist()


def test_a_fields_samples_are_a_dataset():
    model = pyuq.models.Burgers(cells=64)
    result = pyuq.mc(model, level=1, samples=20, seed=1, store="run.db")
    dataset = pyuq.samples("run.db")
    np.testing.assert_allclose(dataset["value"].mean("id"), result.mean, atol=1e-14)
    assert dataset["x"].equals(result.mean["x"])
    assert [line.count(",") for line in csv_lines("run.db", None)] == [
        7 + model.input_count(1) + 127
    ] * 21


def test_it_opens_without_pyuq_as_one_file(tmp_path):
    result = pyuq.mc(wrapped(), level=1, samples=10, seed=1, store="run.db")
    assert [path.name for path in tmp_path.iterdir()] == ["run.db"]
    with closing(sqlite3.connect("run.db")) as file:
        values = [json.loads(text) for (text,) in file.execute("SELECT outputs FROM solves")]
    assert np.mean(values) == pytest.approx(result.mean)


def test_other_files_and_later_versions_are_refused_and_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes\n" * 100)
    pyuq.mc(wrapped(), level=0, samples=2, store="later.db")
    for name, statement in {
        "other.db": "CREATE TABLE t (x)",
        "later.db": "PRAGMA user_version = 99",
    }.items():
        with closing(sqlite3.connect(name)) as file:
            file.execute(statement)
    for name in ("notes.txt", "other.db", "later.db"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(ValueError, match=r"not a pyuq store|upgrade pyuq"):
            pyuq.mc(wrapped(), level=0, samples=2, store=name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(FileNotFoundError):
        pyuq.samples("absent.db")


def test_a_store_of_version_1_opens_and_goes_on():
    shutil.copy(ROOT / "tests" / "data" / "store-1.db", "run.db")
    table = pyuq.samples("run.db")
    assert len(table) == 20 + 2 * 6
    x = table[["u0", "k"]].to_numpy()
    np.testing.assert_allclose(table["value"], decay(table["level"].to_numpy(), x), rtol=1e-14)
    result = pyuq.mlmc(wrapped(), samples=[30, 8], store="run.db")
    assert result.mean == pytest.approx(
        pyuq.mlmc(wrapped(), samples=[30, 8], seed=7).mean, rel=1e-13
    )
    assert len(pyuq.samples("run.db")) == 30 + 2 * 8


def test_a_store_of_a_built_in_field_from_version_1_goes_on():
    shutil.copy(ROOT / "tests" / "data" / "store-1-field.db", "run.db")
    model, options = pyuq.models.Burgers(cells=4), {"samples": [8, 4], "replicates": 2}
    with pytest.warns(RuntimeWarning, match="2 of its 16 solves were checked"):
        result = pyuq.mlqmc(model, store="run.db", **options)
    np.testing.assert_allclose(result.mean, pyuq.mlqmc(model, seed=7, **options).mean, atol=1e-13)
