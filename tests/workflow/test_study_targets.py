"""Studies of other statistics than the mean, and of models with outputs of different shapes."""

import csv
import json
from pathlib import Path

import mixed_models as mixed
import numpy as np
import pytest
from matplotlib import pyplot

import pyuq
from pyuq.workflow.jobs import parse_job
from pyuq.workflow.plan import Plan

STUDY = f"""\
title: Several statistics
cases:
  beam:
    model: {mixed.__file__}:model
    screen: {{max_level: 2, samples: 50}}
    methods: [mlmc]
    tolerances: [0.02]
    scales: {{peak: 100, path: 1}}
    options:
      target: {{peak: [mean, quantile:0.9], path: std, heat: mean}}
tables:
  runs: {{kind: runs, cases: [beam], caption: Runs}}
claims:
  - {{kind: statistic, case: beam, target: quantile:0.9, published: 190, margin: 8,
     source: Exact, claim: q}}
  - {{kind: mean, case: beam, output: peak, published: 190, margin: 8, source: Wrong, claim: m}}
"""
FIGURES = """\
figures:
  cost: {kind: cost, panels: {Beam: [beam]}, caption: Cost}
  peak: {kind: validation, cases: [beam], output: peak, target: quantile:0.9, caption: Peak}
  path: {kind: validation, cases: [beam], output: path, caption: Path}
"""
HEAT = """\
title: One statistic
reach: 3e6
cases:
  heat:
    model: stochastic-heat
    screen: {max_level: 2, samples: 50}
    methods: [mlmc]
    tolerances: [1e-2, 1e-6]
    options: {target: std}
figures:
  it: {kind: validation, cases: [heat], caption: It}
tables:
  runs: {kind: runs, cases: [heat], caption: Runs}
"""


def planned(folder, text):
    (folder / "mine.yaml").write_text(text)
    return Plan({"studies": folder / "mine.yaml"}, folder / "none")


def figures_of(plan):
    """It does every other job first."""
    figures = {}
    for output in plan.targets("mine"):
        job = parse_job(plan.steps[output].job.to_json())
        Path(output).parent.mkdir(parents=True, exist_ok=True)
        if "figures" in output:
            pyplot.close(figures.setdefault(Path(output).stem, job.figure.draw(job.evidence)))
        else:
            list(job.run())
    return figures


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_a_study_of_several_statistics_runs(cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(STUDY)
    cli("reproduce", "mine", "--cores", 1, "--config", "studies=mine.yaml")
    folder = tmp_path / "results" / "mine"
    assert [x["verdict"] for x in rows_of(folder / "claims.csv")] == ["reproduced", "differs"]
    mixed.assert_right(pyuq.load(folder / "runs/beam/mlmc/0.02.nc"))


def test_tables_and_figures_name_each_statistic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figures = figures_of(planned(tmp_path, STUDY + FIGURES))
    rows = rows_of("results/mine/tables/runs.csv")
    assert [[x[k] for k in ("output", "statistic", "unit", "requested_rmse")] for x in rows] == [
        ["peak", "mean", "MPa", "2"],
        ["peak", "quantile:0.9", "MPa", "2"],
        ["path", "std", "mm", "0.02"],
        ["heat", "mean", "K", ""],
    ]
    assert "mean" not in rows[0]
    assert [float(x["value"]) for x in rows[:2]] == pytest.approx([150, 190], abs=8)
    assert float(rows[2]["maximum"]) == pytest.approx(2 * 12**-0.5, abs=0.08)
    assert (
        figures["cost"].axes[0].get_title("left") + figures["cost"].axes[0].get_title()
        == "Beam: 4 statistics"
    )
    rates, _, estimates, running = figures["peak"].axes
    assert rates.get_legend().get_texts()[0].get_text().startswith("beam (peak)")
    for axes in (estimates, running):
        assert axes.get_ylabel() == "quantile 0.9 of peak [MPa]"
        assert axes.lines[0].get_ydata()[-1] == pytest.approx(float(rows[1]["value"]), abs=1)
    titles = [figures["path"].axes[2].get_title(side) for side in ("left", "center")]
    assert "(c) Error of the std of path [mm]" in titles


def test_a_target_is_not_predicted_or_compared_as_if_it_were_the_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = planned(tmp_path, HEAT)
    estimates = figures_of(plan)["it"].axes[2]
    assert plan.demand("results/mine/runs/heat/mlmc/0.01.json").load.unknown
    assert (estimates.get_ylabel(), estimates.get_legend()) == ("std", None)  # no exact mean
    loose, tight = rows_of("results/mine/tables/runs.csv")
    saved = pyuq.load("results/mine/runs/heat/mlmc/0.01.nc")
    assert float(loose["value"]) == pytest.approx(np.sqrt(saved.variance), abs=0.01)
    assert (loose["converged"], tight["converged"], tight["predicted"]) == (
        "True",
        "False",
        "False",
    )
    assert json.loads(Path("results/mine/runs/heat/mlmc/1e-06.json").read_text())["work"] <= 3e6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("path: std", "pth: std", "did you mean 'path'"),
        ("path: std", "path: sd", "target.*must be 'mean'"),
        ("path: 1}", "stress: 1}", "scales names 'stress', which is not asked for"),
        ("[mlmc]", "[mlmc, cmlmc]", "cmlmc takes one output"),
        ("samples: 50", "samples: 50, output: peek", "screen.output.*did you mean 'peak'"),
        ("output: peak, published", "published", "claims.1: .* several statistics that fit"),
        ("output: peak, published", "output: path, published", "claims.1: .* no such statistic"),
        ("output: peak, published", "output: heat, published", "must be one number"),
        ("output: path, caption", "output: heat, caption", "mean of heat no tolerance"),
        ("output: path, caption", "caption", "figures.path: .* name one by output and target"),
        ("      target:", "      rtol: 0.1\n      target:", "takes no rtol"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        planned(tmp_path, (STUDY + FIGURES).replace(old, new, 1))


def test_a_claim_about_the_mean_needs_runs_of_the_mean(tmp_path):
    claim = "claims: [{kind: mean, case: heat, published: 0, margin: 1, source: a, claim: b}]"
    with pytest.raises(ValueError, match=r"no such statistic. It estimates std"):
        planned(tmp_path, HEAT + claim)
