import json

import mixed_models as mixed
import pytest
from checkout import ROOT
from typer.testing import CliRunner

import pyuq
from pyuq.cli import app

MODEL = f"{ROOT / 'tests' / 'helpers' / 'mixed_models.py'}:model"


def invoke(command, *arguments):
    common = [command, MODEL, "--seed", "1", "--threads", "1"]
    return CliRunner().invoke(app, [*common, *map(str, arguments)], catch_exceptions=False)


def test_json_has_each_estimate_and_one_missed_tolerance_gives_status_3(cli, tmp_path):
    asked = "--target", "peak=mean,peak=std,path=mean", "--rmse", "peak=1,peak:std=1e-9"
    done = cli("run", MODEL, *asked, "--max-work", 2e4, "--json", "--out", "r.nc", status=3)
    data = json.loads(done.stdout, parse_constant=pytest.fail)
    rows = [
        (x["output"], x["statistic"], x["tolerance"], x["converged"]) for x in data["estimates"]
    ]
    assert rows == [
        ("peak", "mean", 1, True),
        ("peak", "std", 1e-9, False),
        ("path", "mean", None, True),
    ]
    assert not data["converged"]
    assert "peak std" in done.stderr
    assert (
        data["estimates"][2]["value"] == pyuq.load(tmp_path / "r.nc")["path"].value.values.tolist()
    )


@pytest.mark.parametrize(
    "flags",
    [
        "--target peak=mean,peak=quantile:0.9,heat=std --rmse peak=1,peak:quantile:0.9=2",
        "--target peak=mean --target peak=quantile:0.9 --target heat=std --rmse peak=1 "
        "--rmse quantile=2",
    ],
)
def test_flags_mean_what_the_arguments_do(tmp_path, flags):
    done = invoke("run", *flags.split(), "--rtol", "heat=0.05", "--out", tmp_path / "r.nc")
    expected = pyuq.estimate(
        mixed.model(),
        target={"peak": ["mean", pyuq.Quantile(0.9)], "heat": "std"},
        rmse={"peak": 1, ("peak", pyuq.Quantile(0.9)): 2},
        rtol={"heat": 0.05},
        seed=1,
    )
    assert done.exit_code == 0
    assert mixed.bits(pyuq.load(tmp_path / "r.nc")) == mixed.bits(expected)


def test_output_chooses_one_for_the_methods_that_take_one(tmp_path):
    invoke("screen", "--output", "peak", "--out", tmp_path / "s.nc")
    assert pyuq.load(tmp_path / "s.nc").rates.alpha == pytest.approx(2, abs=0.1)
    flags = "--method", "cmlmc", "--tolerance", 2, "--out", tmp_path / "r.nc"
    assert invoke("run", "--output", "peak", *flags).exit_code == 0
    assert pyuq.load(tmp_path / "r.nc").mean == pytest.approx(150, abs=4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("screen", "takes one output.*--output"),
        ("screen --output peek", "did you mean 'peak'"),
        ("run --rmse 1 --output r.nc", "use --out"),
        ("run --rmse 1 --target peek=mean", "did you mean 'peak'"),
        ("run --rmse 1 --target peak=mean,std", "target"),
        ("run --rmse peak=1 --rmse peak=2", "gives peak twice"),
        ("run --rmse peak=1 --rmse 2", "--rmse takes a number"),
        ("run --rmse peak:std=1", "not asked for"),
        ("run --rtol peak=tight", "--rtol takes a number"),
    ],
)
def test_a_mistake_is_named(flags, message):
    with pytest.raises(ValueError, match=message):
        invoke(*flags.split())
