import json
import os
import pty
import re
import subprocess
import sys

import pytest
from checkout import ROOT

import pyuq
from pyuq import kernels
from pyuq.cli.sample import parameters_of
from pyuq.models.protocol import model_name
from pyuq.models.registry import build_model

RUN = ["run", "stochastic-heat", "--seed", "1"]


def test_run_show_and_plot(cli, tmp_path):
    ran = cli(
        *RUN, "--set", "qoi=energy", "--set", "final-time=1e-1", "--rmse", 5e-3, "--out", "h.nc"
    )
    model = pyuq.models.StochasticHeat("energy", final_time=0.1)
    assert json.loads(cli("show", "h.nc", "--json").stdout)["mean"] == (
        pyuq.estimate(model, rmse=5e-3, seed=1).mean
    )
    assert cli("show", "h.nc").stdout == ran.stdout
    assert ran.stderr == ""
    cli("plot", "h.nc")
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")


def test_screen_prints_strict_json(cli):
    text = cli("screen", "dean-kawasaki", "--samples", "1e4", "--seed", 1, "--json").stdout
    data = json.loads(text, parse_constant=pytest.fail)
    assert data["regime"] == "I"
    assert data["levels"][0]["consistency"] is None


def test_models_lists_parameters(cli):
    assert "--set qoi=mode  (or energy)" in cli("models").stdout
    assert "particles" in json.loads(cli("models", "--json").stdout)["dean-kawasaki"]["parameters"]


def test_the_settings_that_models_lists_can_be_pasted(cli):
    for entry in re.split(r"\n(?=\S)", cli("models").stdout):
        name, settings = entry.partition(":")[0], re.findall(r"--set (\S+)", entry)
        assert build_model(name, parameters_of(settings)) == build_model(name, {})


def test_values_may_be_spelt_as_in_json_or_in_python():
    settings = ["a=False", "b=false", "c=.5", "d=(1, 2)", "e=None", "f=sine", "g=a/b.txt", "h=2j"]
    expected = [False, False, 0.5, [1, 2], None, "sine", "a/b.txt", "2j"]
    assert list(parameters_of(settings).values()) == expected


def test_a_users_file_is_not_overwritten_and_its_chatter_stays_out_of_the_json(cli, tmp_path):
    source = """
import ctypes, pyuq, scipy.stats
print("imported")
def f(level, x):
    ctypes.CDLL(None).puts(b"compiled")
    return x
model = pyuq.FunctionModel(f, inputs=[scipy.stats.norm(5)], work=1, max_level=0)
"""
    (tmp_path / "mine.py").write_text(source)
    arguments = ["run", "mine.py:model", "--rmse", 0.01, "--seed", 1]
    done = cli(*arguments, "--json")
    assert json.loads(done.stdout)["mean"] == pytest.approx(5, abs=0.04)
    assert set(done.stderr.split()) == {"imported", "compiled"}
    assert "not a pyuq result" in cli(*arguments, "--out", "mine.py", status=2).stderr
    assert (tmp_path / "mine.py").read_text() == source


def test_the_version_is_the_one_to_cite(cli):
    citation = (ROOT / "CITATION.cff").read_text()
    assert cli("--version").stdout.replace("pyuq", "\nversion:") in citation


def test_a_missed_tolerance_exits_3_and_is_saved(cli, tmp_path):
    done = cli(*RUN, "--rmse", 1e-5, "--max-level", 2, "--out", "h.nc", status=3)
    assert done.stderr.count("was not met") == 1
    assert not pyuq.load(tmp_path / "h.nc").converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "stochastic-hat", "--rmse", 1], "did you mean 'stochastic-heat'"),
        ([*RUN, "--rmse", 1, "--set", "qoi"], "NAME=VALUE"),
        ([*RUN, "--rmse", 1, "--method", "mlcm"], "did you mean 'mlmc'"),
        ([*RUN, "--level", 1, "--samples", 10], "estimate takes no --level: name a --method"),
        ([*RUN, "--rmse", 1, "--method", "mlmc", "--no-surrogate"], "mlmc takes no --no-surrogate"),
        ([*RUN, "--samples", "10,000"], "write 10000"),
        ([*RUN, "--rmse", 1e-6, "--out", "nowhere/h.nc"], "folder does not exist"),
        ([*RUN, "--rmse", 1e-6, "--out", "h.png"], "name it h.nc"),
        (["show", "absent.nc"], "absent.nc: No such file"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, arguments, message):
    (line,) = cli(*arguments, status=2).stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("variant", kernels.supported_variants())
@pytest.mark.parametrize("name", ["StochasticHeat", "DeanKawasaki"])
def test_kernel_variants_agree_to_rounding(cli, variant, name):
    model = getattr(pyuq.models, name)()
    arguments = ["run", model_name(type(model)), "--samples", "99,50,20,20", "--seed", 1, "--json"]
    arguments += ["--method", "mlmc"]
    data = json.loads(cli(*arguments, PYUQ_KERNELS=variant).stdout)
    here = pyuq.mlmc(model, samples=[99, 50, 20, 20], seed=1)
    assert data["kernels"] == variant
    assert data["standard_error"] == pytest.approx(here.standard_error, rel=1e-11)


def test_info_shows_the_variant_and_refuses_an_unknown_one(cli):
    assert "kernels           baseline" in cli("info", PYUQ_KERNELS="baseline").stdout
    assert "PYUQ_KERNELS is 'sse9'" in cli("info", PYUQ_KERNELS="sse9", status=2).stderr


def test_a_terminal_gets_a_progress_bar():
    leader, follower = pty.openpty()
    command = [sys.executable, "-m", "pyuq", *RUN, "--rmse", "1e-3"]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(command, stderr=follower, stdout=subprocess.DEVNULL, env=environment, check=True)
    assert b"estimate to level" in os.read(leader, 2**16)
    os.close(leader)
    os.close(follower)


def test_a_built_in_model_does_not_load_scipys_distributions():
    code = "import pyuq, sys; pyuq.models.Burgers(); sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_importing_the_package_loads_nothing_heavy():
    code = "import pyuq, sys; sys.exit(len({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
