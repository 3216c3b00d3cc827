"""One declaration of an option reaches help(), mypy, the command line and a study."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from checkout import ROOT
from typer.main import get_command

import pyuq
from pyuq.cli import app
from pyuq.planning.catalogue import METHODS
from pyuq.workflow.plan import Plan


@pytest.mark.parametrize("name", [*METHODS, "screen"])
def test_every_option_is_described_once_and_has_a_flag(name):
    estimator = getattr(pyuq, name)
    taken = list(inspect.signature(estimator).parameters)[1:]
    section = estimator.__doc__.partition("----------\n")[2].partition("\nExamples\n")[0]
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.MULTILINE)))
    assert sorted(set(described) - {"model"}) == sorted(taken)
    assert len(described) == len(set(described))
    command = get_command(app).commands["screen" if name == "screen" else "run"]
    assert set(taken) - {one.name for one in command.params} == {"executor"}


def test_an_option_of_another_method_is_refused():
    with pytest.raises(TypeError, match=r"qmc\(\) got an unexpected keyword argument 'min_level'"):
        pyuq.qmc(pyuq.models.Burgers(), rmse=1, min_level=1)


@pytest.mark.long
def test_mypy_knows_each_estimators_options(tmp_path):
    code = "import pyuq\nm = pyuq.models.Burgers()\n"
    code += "pyuq.mlmc(m, rmse=1, seed=1, min_level=1)\npyuq.mlmc(m, seed='1')\npyuq.mc(m, bin=8)"
    (script := tmp_path / "script.py").write_text(code)
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"script.py:(\d): error", said) == ["4", "5"], said


def planned(folder, options):
    case = "model: burgers, screen: {max_level: 2, samples: 8}, methods: [mc, mlqmc]"
    study = f"title: T\ncases:\n  c: {{{case}, tolerances: [0.05], options: {options}}}"
    (folder / "own.yaml").write_text(study)
    return Plan({"studies": folder / "own.yaml"}, folder / "none")


def test_a_cases_options_go_to_the_methods_that_take_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for output, step in planned(tmp_path, "{replicates: 8, bins: 16}").steps.items():
        if "claims" not in output:
            (tmp_path / output).parent.mkdir(parents=True, exist_ok=True)
            list(step.job.run())
    plain, sobol = (pyuq.load(f"results/own/runs/c/{name}/0.05.nc") for name in ("mc", "mlqmc"))
    assert set(sobol.levels.replicates) == {8}
    assert len(plain.distribution.values) <= 16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("{pilots: 8}", "did you mean 'pilot'"),
        ("{pilot: 1}", "pilot must be a whole number"),
        ("{seed: 1}", "no key 'seed'"),
    ],
)
def test_a_cases_options_are_checked_as_a_calls_are(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        planned(tmp_path, options)


def test_a_case_may_keep_its_solves_and_allow_failures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = planned(tmp_path, "{max_failures: 0.1}, store: true").steps
    (step,) = (one for name, one in steps.items() if "screen" in name and name.endswith(".nc"))
    Path(step.job.output).parent.mkdir(parents=True)
    list(step.job.perform(None))
    assert pyuq.load(step.job.output).levels["failed"].tolist() == [0, 0, 0]
    assert len(pyuq.samples(Path(step.job.output).with_suffix(".db"), level=2)["id"]) == 8
    with pytest.raises(ValueError, match="limit them by max_work"):
        planned(tmp_path, "{budget: 100}")
