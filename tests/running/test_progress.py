"""The lines that a run writes to a log, and what `pyuq show` says while it goes on."""

import json
import re
import subprocess
import sys

import pytest
from launching import wait_for
from scipy import stats
from simulated import cluster
from toys import same_bits

import pyuq
from pyuq.cli.view import show

pytestmark = pytest.mark.filterwarnings(
    "ignore:the solver may have changed", "ignore::pyuq.StatisticsWarning"
)
LINE = (
    r"pyuq \S+ \S+ mlmc after (\d+) s: mean (\S+) ± (\S+) \(asked for 0.02\); .* about (\d+) s left"
)


def model(sleep=lambda seconds: None):
    def solve(level, x):
        sleep(0.1 * 2**level)
        return x[0] * (1 + 0.02 / 2**level) + (x[1] - 0.5) / 10

    options = {"work": [1, 2, 4], "weak_order": 1, "vectorized": False, "thread_safe": True}
    return pyuq.FunctionModel(solve, inputs=[stats.uniform()] * 2, **options)


def test_a_log_gets_the_estimate_its_error_and_the_time_left(capsys, monkeypatch):
    monkeypatch.setenv("PYUQ_PROGRESS_SECONDS", "2")
    options = {"rmse": 0.02, "seed": 1, "pilot": 16}
    with cluster(3) as workers:
        result = pyuq.mlmc(model(workers.sleep), executor=workers, progress=True, **options)
    *lines, last = capsys.readouterr().err.splitlines()
    found = [list(map(float, one.groups())) for line in lines if (one := re.match(LINE, line))]
    assert len(found) >= 4
    for seconds, value, error, left in found:
        assert abs(value - 0.5) < 4 * error
        assert 0.5 * workers.now < seconds + left < 2 * workers.now
    assert last.endswith("finished")
    assert same_bits(result, pyuq.mlmc(model(), threads=1, **options))
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("method", "options", "said"),
    [
        (pyuq.mlmc, {"target": ["mean", "std"], "budget": 400}, r"mean \S+ ± .*, std \S+ ± "),
        (pyuq.sensitivity, {"budget": 1500}, r"total index of \S+ \S+ ± "),
        (pyuq.mc, {"level": 0, "samples": 200}, r"mean \S+ ± "),
        (pyuq.estimate, {"rmse": 2e-4}, r"mean \S+ ± "),
        (pyuq.probability, {"above": 1.0, "budget": 900}, r"probability \S+ ± "),
    ],
)
def test_each_kind_of_result_has_its_line(capsys, method, options, said):
    with cluster(2) as workers:
        slow = model(lambda seconds: workers.sleep(3 * seconds))
        method(slow, executor=workers, progress=True, seed=1, **options)
    left = "at least" if method is pyuq.probability else "about"
    assert re.search(said + rf".* {left} \d+ (s|min) left", capsys.readouterr().err)


LIVE = """
import pathlib, sys, time, pyuq
from scipy import stats

calls = []

def solve(level, x):
    calls.append(level)
    if len(calls) == 50:
        pathlib.Path("waiting").touch()
        time.sleep(600)
    return x[:, 0]

model = pyuq.FunctionModel(solve, inputs=[stats.uniform()], work=1, max_batch=1)
pyuq.mc(model, level=0, samples=100, seed=1, store="run.db", checkpoint="run.nc")
"""


@pytest.mark.long
def test_show_reads_a_live_store_and_checkpoint_and_changes_neither(tmp_path, capsys, monkeypatch):
    def shown(name, **options):
        show(tmp_path / name, **options)
        return capsys.readouterr().out

    def contents():
        return {file.name: file.read_bytes() for file in tmp_path.glob("run.*")}

    monkeypatch.setenv("PYUQ_CHECKPOINT_SECONDS", "0.2")
    with subprocess.Popen([sys.executable, "-c", LIVE], cwd=tmp_path) as run:
        try:
            wait_for((tmp_path / "waiting").exists, run)
            for name in "run.db", "run.nc":
                wait_for(lambda name=name: "49 samples" in shown(name), run)
                assert re.search(r"mean \S+ ± .* left\nThe run is going on", shown(name))
                progress = json.loads(shown(name, as_json=True))["progress"]
                assert progress["running"]
                assert abs(progress["estimates"][0]["value"] - 0.5) < 4 * (12 * 49) ** -0.5
        finally:
            run.kill()
    before = contents()
    assert all("; stopped with about" in shown(name) for name in ("run.db", "run.nc"))
    after = contents()
    assert after.keys() == before.keys()
    assert all(after[name] == before[name] for name in before if not name.endswith(".lock"))


def test_show_says_how_the_run_of_a_store_ended(tmp_path, capsys):
    pyuq.mlmc(model(), samples=[30, 4], seed=1, threads=1, store=tmp_path / "run.db")
    show(tmp_path / "run.db")
    assert re.search(
        r"34 samples; finished\n.*\n +0 +34 .*\n +1 +4 ", capsys.readouterr().out, re.S
    )
