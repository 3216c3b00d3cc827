import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from checkout import ROOT
from typer.testing import CliRunner

import pyuq
from pyuq.cli import app

TIMES = 0.05 * np.arange(1, 1001)
SIGNALS = 3 + 5 * np.exp(-TIMES) + 0.1 * np.random.default_rng(1).normal(size=(3, 1000))
# The covariance and the costs of the ExaQUte report's four meshes.
COVARIANCE = 1e-3 * np.array(
    [
        [0.707, 0.726, 0.512, 0.833],
        [0.726, 2.17, 0.559, 1.098],
        [0.512, 0.559, 1.391, 0.64],
        [0.833, 1.098, 0.64, 2.312],
    ]
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, drag in zip(("forces", "run2", "run3"), SIGNALS, strict=True):
        table = np.column_stack([TIMES, drag, 0 * drag])
        np.savetxt(f"{name}.dat", table, header="Drag for model part $a_{$\nTime Fx Fy")
    noise = np.random.default_rng(2).normal(size=(50, 4))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0] * 7  # with a covariance of exactly I
    outputs = np.column_stack([range(50), 3.2 + white @ np.linalg.cholesky(COVARIANCE).T])
    head = "sample,coarse,medium,fine,$fin_{$\ncost,106,423,2821,26123"
    np.savetxt("pilot.csv", outputs, delimiter=",", header=head, comments="")


def run(command):
    done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    assert done.exit_code == 0
    return json.loads(done.stdout) if "--json" in command else done.stdout


def test_average_prints_and_draws(cli):
    expected = pyuq.time_average(SIGNALS[0], times=TIMES)
    printed = cli("average", "forces.dat").stdout
    assert re.search(rf"Fx +{expected.mean:.4f} +{expected.standard_error:.2g}", printed)
    assert re.search("Fy +0 +0 +constant", printed)
    assert Path("forces-average.png").read_bytes().startswith(b"\x89PNG")


def test_files_are_members_of_an_ensemble_or_parts_of_a_run():
    options = "--column FX --burn-in 8 --confidence 0.99 --no-plot --json"
    found = run(f"average forces.dat run2.dat run3.dat {options}")["columns"]["Fx"]
    expected = pyuq.time_average(SIGNALS, times=TIMES, burn_in=8, confidence=0.99)
    assert (found["members"], found["interval"]) == (3, pytest.approx(expected.interval))

    lines = Path("forces.dat").read_text().splitlines(keepends=True)
    Path("a").write_text("".join(lines[:500]))
    Path("b").write_text("".join(lines[:2] + lines[450:]))
    joined, whole = run(f"average b a --join {options}"), run(f"average forces.dat {options}")
    assert joined["columns"] == whole["columns"]
    assert "restart" in joined["warnings"][0]


def test_average_says_what_it_read_and_how_much_longer_to_run():
    su2 = shlex.quote(str(ROOT / "tests" / "data" / "solvers" / "history.dat"))
    printed = run(f"average {su2} --no-plot --rmse 1e-3")
    assert "20 rows, Cur_Time from 0 to 0.019 (format su2: the last row of each" in printed
    assert re.search(r"rms\[Rho\] .* unknown", printed)
    found = run("average forces.dat --burn-in 10 --rmse 1e-3 --no-plot --json")
    # The noise is white, so 10⁴ values of a step of 0.05 are needed, and 800 are there.
    assert found["format"] == "table"
    assert found["columns"]["Fx"]["extra_time"] == pytest.approx(460, rel=0.25)


def test_the_file_of_a_run_that_fails_is_named():
    np.savetxt("run2.dat", np.c_[TIMES, SIGNALS[1] + 1, 0 * TIMES], header="Time Fx Fy")
    found = run("average forces.dat run2.dat run3.dat --burn-in 10 --no-plot --json")
    assert "Fx: run2.dat disagrees with the others" in found["warnings"][0]


def test_allocate_reads_an_array():
    np.save("pilot.npy", np.loadtxt("pilot.csv", delimiter=",", skiprows=2)[:, 1:])
    plan = run("allocate pilot.npy --costs 106,423,2821,26123 --budget 1306150 --json")
    assert plan["samples"] == [739, 0, 0, 47]


def test_allocate_finds_the_best_plan_for_the_reports_data():
    plan = run("allocate pilot.csv --budget 1306150 --out plan.svg --json")
    assert plan["samples"] == [739, 0, 0, 47]
    assert plan["variance"] / plan["plain_variance"] == pytest.approx(0.641, abs=1e-4)
    assert plan["correlations"] == pytest.approx([0.652, 0.490, 0.357, 1], abs=1e-3)
    assert Path("plan.svg").exists()


def test_allocate_finds_the_budget_for_an_error():
    plan = run("allocate pilot.csv --rmse 0.002 --json")
    assert 0.98 * 0.002**2 < plan["variance"] <= 0.002**2


def test_the_manuals_commands_run():
    page = (ROOT / "docs" / "own-data.md").read_text()
    commands = re.findall(r"^pyuq ([^#\n]*)", page, re.MULTILINE)
    assert len(commands) >= 4
    for command in commands:
        assert "standard error" in run(command + " --no-plot" * command.startswith("average"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("average absent.dat", "absent.dat: No such file"),
        ("average forces.dat forces.dat", "named twice"),
        ("average forces.dat pilot.csv --dt 1", "columns are not those of forces.dat"),
        ("average forces.dat --burn-in 50", "shorten --burn-in"),
        ("average forces.dat --burn-in 1,5", "--burn-in takes"),
        ("average forces.dat --confidence 95", "--confidence must"),
        ("average forces.dat --dt 1 --time 1", "not both"),
        ("average forces.dat --rmse 0", "--rmse must"),
        ("average forces.dat --format su3", "did you mean 'su2'"),
        ("average forces.dat --format nek5000", "does not start with a count"),
        ("average forces.dat --out a.txt", "must end in"),
        ("average forces.dat --out absent/a.png", "folder does not exist"),
        ("average forces.dat --encoding klingon", "no encoding"),
        ("average forces.dat --delimiter x", "--delimiter must"),
        ("allocate pilot.csv --budget 100", "one sample of the trusted model costs"),
        ("allocate pilot.csv --budget 1e6 --rmse 1", "not both"),
        ("allocate pilot.csv --rmse 1e-200", "raise it"),
        ("allocate pilot.csv --costs 1;2", "--costs takes"),
        ("allocate pilot.csv --trusted sample", "not among the models"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(command, message):
    with pytest.raises(ValueError, match=message):
        run(command)
    assert not list(Path().glob("*.png"))


def test_bad_input_exits_with_2(cli):
    Path("bad.csv").write_text("time,x\n1,2.5\n2,oops\n")
    assert "bad.csv: line 3: x holds 'oops'" in cli("average", "bad.csv", status=2).stderr
