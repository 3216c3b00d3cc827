import csv
import json
import math
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from checkout import ROOT
from matplotlib import pyplot
from toys import Breaking

import pyuq
from pyuq.planning.catalogue import MethodName
from pyuq.planning.forecast import Forecaster
from pyuq.studies.generic.claims import RateClaim
from pyuq.workflow.catalogue import public_kinds
from pyuq.workflow.findings import Finding
from pyuq.workflow.jobs import parse_job
from pyuq.workflow.plan import Plan
from pyuq.workflow.products import ClaimKind
from pyuq.workflow.reading import PRESETS, at_preset
from pyuq.workflow.records import read_record
from pyuq.workflow.sampling_jobs import ScreenJob, remove_finished
from pyuq.workflow.study import Case, Study, read_study

STUDY = """\
title: Tiny
reach: 1e7
cases:
  heat:
    label: "=1+1 $\\\\bad{ <b>"
    model: stochastic-heat
    parameters: {coupling: element}
    screen: {max_level: 4, samples: 4e3}
    methods: [mc, mlmc]
    tolerances: {smoke: [1e-2], laptop: [1e-2, 3e-4], paper: [1e-5]}
figures:
  cost: {kind: cost, panels: {Heat: [heat]}, caption: "It's *not* {bold} $(touch x) <i>"}
tables:
  rates: {kind: rates, cases: [heat], caption: Rates}
  runs: {kind: runs, cases: [heat], caption: Runs, only: [paper]}
claims:
  - {kind: rate, case: heat, rate: beta, published: 4, source: "<b>", claim: "@β"}
  - {kind: mean, case: heat, published: 0.1, margin: 0.01, source: here, claim: mean}
"""


@pytest.mark.parametrize("preset", PRESETS)
def test_the_shipped_studies_are_valid(preset):
    assert "results/spde/figures/figure-3.1.png" in Plan({"preset": preset}).steps


def test_workstation_takes_laptops_values_where_it_has_none():
    study = {"a": {"laptop": 1, "paper": 2}, "b": {"laptop": 1, "workstation": 3}}
    study["c"] = [{"only": ["laptop"]}, {"only": ["paper"]}]
    assert at_preset(study, "workstation") == {"a": 1, "b": 3, "c": [{}]}


def test_a_failed_job_shows_its_own_log(cli, tmp_path):
    (tmp_path / "bad.yaml").write_text(
        "title: Bad\n"
        "cases: {it: {model: euler-gravity, parameters: {gravity: 0.9, final_time: 40},\n"
        "             screen: {samples: [16, 16, 16]}}}\n"
    )
    arguments = "results/bad/screenings/it.nc", "--config", "studies=bad.yaml"
    error = cli("reproduce", *arguments, status=1).stderr
    assert "CFL" in error
    assert "results/logs/snakemake.log" in error


@pytest.mark.long
def test_a_study_runs_and_a_changed_tolerance_reruns_only_what_needs_it(cli, tmp_path):
    (tmp_path / "tiny.yaml").write_text(STUDY)
    command = ["reproduce", "tiny", "--cores", 2, "--config", "studies=tiny.yaml"]
    done, folder = cli(*command), tmp_path / "results" / "tiny"
    assert done.stdout.splitlines() == [
        "tiny    1 reproduced,  0 not resolved,  1 differ",
        f"The figures and verdicts are in {folder.parent / 'index.html'}",
    ]
    assert not done.stderr
    assert "rule figure" in (folder.parent / "logs" / "snakemake.log").read_text()
    page = (folder.parent / "index.html").read_text()
    assert 'src="tiny/figures/cost.png"' in page
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    assert "(<b>)" not in page
    claims = list(csv.DictReader((folder / "claims.csv").open()))
    assert [row["verdict"] for row in claims] == ["reproduced", "differs"]
    assert claims[0]["claim"] == "'@β"
    assert "'=1+1" in (folder / "tables" / "rates.csv").read_text()
    assert json.loads((folder / "runs/heat/mc/0.0003.json").read_text())["predicted"]
    assert pyuq.load(folder / "runs/heat/mlmc/0.0003.nc").converged
    assert not (tmp_path / "x").exists()

    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*.*")}
    (tmp_path / "tiny.yaml").write_text(STUDY.replace("[1e-2, 3e-4]", "[2e-2, 3e-4]"))
    cli(*command)
    changed = {
        path.name for path in folder.rglob("*.*") if path.stat().st_mtime_ns != before.get(path)
    }
    assert changed == {"0.02.json", "0.02.nc", "cost.png", "cost.pdf", "claims.json", "claims.csv"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tolerances", "tolerences", "cases.heat: there is no key 'tolerences'; did you mean"),
        ("laptop:", "labtop:", "no preset 'labtop'"),
        ("[paper]", "[papr]", "tables.runs.only: there is no preset 'papr'"),
        (
            "    methods: [mc,",
            "  other:\n    model: lorenz\n    screen: {samples: [4, 4, 4]}\n    methods: [qmc,",
            "white noise",
        ),
        ("coupling:", "couplin:", "no parameter 'couplin'"),
        ("3e-4", "'3e-4'", "tolerances.1: must be a valid number"),
        ("3e-4", "-3e-4", "greater than 0"),
        ("3e-4", "0.01", "tolerances has a value twice"),
        ("cases: [heat]", "cases: [heet]", "tables.rates: there is no case 'heet'"),
        ("[mc, mlmc]", "[mc]", "needs the method 'mlmc'"),
        (
            "kind: cost",
            "kind: costs",
            "figures.cost: there is no kind 'costs'; did you mean 'cost'",
        ),
        ("kind: cost", "kind: zzz", "choose from rates, validation, cost$"),
        ("kind: cost, ", "", "figures.cost.kind is missing"),
        ("margin: 0.01, ", "", r"claims\.1\.margin is missing"),
        ("max_level: 4, ", "", "give max_level"),
        ("samples: 4e3", "samples: [9, 9, 9]", "each of levels 0 to 4"),
        ("stochastic-heat\n    parameters: {coupling: element}", "burgers", "must be one number"),
        ("reach: 1e7", "title: Again", "line 2 repeats the key 'title'"),
        ("reach: 1e7", "reach: [", r"line \d"),
        ("reach: 1e7", "reach: &a [*a]", "nest over 32 deep"),
        ("reach: 1e7", "reach: " + "[" * 99, "nested more than 32 deep"),
        ("  heat:", "  ../heat:", "pattern"),
    ],
)
def test_a_mistake_in_a_study_is_named(tmp_path, old, new, message):
    (tmp_path / "tiny.yaml").write_text(STUDY.replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        read_study(tmp_path / "tiny.yaml", "laptop")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_study_reads_alike_in_any_unicode_encoding(tmp_path, encoding):
    (tmp_path / "plain.yaml").write_text(STUDY)
    (tmp_path / "other.yaml").write_text(STUDY, encoding, newline="\r\n")
    assert read_study(tmp_path / "other.yaml", "smoke") == read_study(
        tmp_path / "plain.yaml", "smoke"
    )


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"cluster": {"task": 2}}, "did you mean 'tasks'"),
        ({"presett": "smoke"}, "did you mean 'preset'"),
        ({"preset": "smok"}, "did you mean 'smoke'"),
        ({"studies": "a/it.yaml, b/it.yaml"}, "two studies are named 'it'"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(config, message):
    with pytest.raises(ValueError, match=message):
        Plan(config)


@pytest.mark.parametrize(
    ("finding", "verdict"),
    [
        ((2.1, 2.0, 2.2), "reproduced"),
        ((2.4, 2.3, 2.5), "differs"),
        ((2.3, 2.15, 2.45), "not resolved at this preset"),
        ((2.0, 1.0, 3.0), "not resolved at this preset"),
        ((math.nan,) * 3, "not resolved at this preset"),
    ],
)
def test_verdicts(finding, verdict):
    claim = RateClaim(kind="rate", case="a", rate="beta", published=2, source="", claim="")
    assert claim.verdict(Finding(*finding)) == verdict


@pytest.mark.parametrize(("method", "rmse"), [("mc", 1.5e-3), ("mlmc", 2e-4)])
def test_a_forecast_is_within_a_factor_of_two_of_the_run(method, rmse):
    model = pyuq.models.StochasticHeat()
    data = pyuq.screen(model, samples=4000, seed=1)._as_data()
    predicted = Forecaster.of_record(data, rmse).of_run(method)
    works = [getattr(pyuq, method)(model, rmse=rmse, seed=seed).work for seed in range(5)]
    assert 0.5 < predicted.work / sorted(works)[2] < 2


@pytest.mark.parametrize("tolerance", [2e-2, 2e-4])
def test_a_forecast_of_cmlmc_holds_whether_or_not_pilots_are_most_of_the_run(tolerance):
    model = pyuq.models.StochasticHeat()
    data = pyuq.screen(model, samples=4000, seed=1)._as_data()
    predicted = Forecaster.of_record(data, tolerance).of_run("cmlmc")
    assert 0.5 < predicted.work / pyuq.cmlmc(model, tolerance=tolerance, seed=2).work < 2


def test_resources_follow_the_predicted_work():
    cluster = {"mpi": "srun", "threads": 8, "tasks": 32, "target_minutes": 30}
    plan = Plan({"preset": "paper", "cluster": cluster})
    small, large = (
        plan.demand(f"results/spde/runs/mode-nearest/mc/{e}.json") for e in (0.01, 3e-5)
    )
    beyond = Plan({}).demand("results/spde/runs/energy-nearest/mc/0.001.json")
    assert small.is_small
    assert beyond.is_small  # It is only predicted.
    assert (large.threads, large.is_small) == (8, False)
    assert 1 < large.tasks <= 32
    assert large.minutes(1) * 60 * large.threads * large.tasks > large.seconds
    assert large.minutes(2) == 2 * large.minutes(1)


@pytest.mark.long
def test_long_chains_and_wide_jobs_start_first():
    plan = Plan({})
    order = sorted(plan.default_targets(), key=plan.priority, reverse=True)
    assert plan.demand(order[0]).threads > 1
    assert max(plan.demand(output).seconds for output in order[-100:]) < 2
    for output in order:
        assert all(
            plan.priority(file) > plan.priority(output) for file in plan.steps[output].inputs
        )


def test_the_manual_lists_exactly_the_public_kinds_and_their_keys():
    manual, listed = (ROOT / "docs" / "workflow.md").read_text(), {}
    rows = re.findall(r"^\| `(figures|tables|claims)` \| `([\w-]+)` \| (.*?) \|", manual, re.M)
    for section, kind, keys in rows:
        listed[section, kind] = set(re.findall(r"`(\w+)`", keys))
    shared = {"kind", "caption", *ClaimKind.model_fields}
    assert listed == {
        (section, kind): set(cls.model_fields) - shared
        for section in ("experiments", "figures", "tables", "claims")
        for kind, cls in public_kinds(section).items()
    }
    for key in {*Study.model_fields, *Case.model_fields, *shared}:
        assert f"`{key}`" in manual


def test_a_retried_job_goes_on_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    problem = {"model": "dean-kawasaki"}
    job = ScreenJob(output="s.nc", problem=problem, samples=[100] * 4, seed=1)
    with pytest.raises(ZeroDivisionError):
        list(job.run(Breaking(3)))
    list(job.run(Breaking(1)))  # one block of the four is left
    assert pyuq.load("s.nc").levels.samples.tolist() == [100] * 4
    list(job.run(Breaking(0)))  # as if its node had been lost just then
    remove_finished()
    assert not list((tmp_path / "results" / "checkpoints").iterdir())


def planned(folder, text):
    (folder / "mine.yaml").write_text(text)
    return Plan({"studies": folder / "mine.yaml"}, folder / "none")


def perform(plan, output, executor=None):
    Path(output).parent.mkdir(parents=True, exist_ok=True)
    list(parse_job(plan.steps[output].job.to_json()).run(executor))


EULER = "model: euler-2d, parameters: {initial: kelvin_helmholtz, cells: 4, final_time: 0.1}"
EXPERIMENTS = f"""\
title: Each way to take samples
experiments:
  parts: {{kind: convergence, model: burgers, level: 0, samples: 64, repeats: 2}}
  runs: {{kind: spring, model: lorenz, spring: 10, windows: [1], steps_per_time: 512, max_level: 2,
         samples: 32}}
  samples: {{kind: pathwise, model: van-der-pol, max_level: 2, reference_level: 5, samples: 96,
            shown_time: 1}}
  outputs: {{kind: level-variances, {EULER}, samples: [8, 8, 8]}}
"""


@pytest.mark.parametrize("name", ["parts", "runs", "samples"])
def test_a_retried_experiment_repeats_no_finished_work(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    plan, output = planned(tmp_path, EXPERIMENTS), f"results/mine/experiments/{name}.json"
    counting = Breaking(10**6)
    perform(plan, output, counting)
    remove_finished()
    blocks, unbroken = 10**6 - counting.left, read_record(Path(output))
    with pytest.raises(ZeroDivisionError):
        perform(plan, output, Breaking(blocks - 1))
    perform(plan, output, Breaking(blocks // 3))
    np.testing.assert_equal(untimed(read_record(Path(output))), untimed(unbroken))
    remove_finished()
    assert not list((tmp_path / "results" / "checkpoints").iterdir())


def untimed(value):
    if isinstance(value, dict):
        return {key: untimed(item) for key, item in value.items() if "seconds" not in key}
    return list(map(untimed, value)) if isinstance(value, list) else value


def test_experiments_give_the_same_bits_in_other_processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = planned(tmp_path, EXPERIMENTS)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for output in (file for file in plan.steps if "experiments" in file):
            records = []
            for place in (None, executor):
                perform(plan, output, place)
                records.append(untimed(read_record(Path(output))))
            np.testing.assert_equal(*records)


def test_an_experiment_is_planned_at_its_problems_speed(tmp_path):
    text = EXPERIMENTS.replace("kind: level-variances", "kind: level-variances, speed: 10")
    demand = planned(tmp_path, text).demand("results/mine/experiments/outputs.json")
    assert demand.seconds == demand.load.work / 10
    assert demand.threads == 24  # one for each sample


def test_a_field_is_validated_by_its_distance_from_the_exact_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = planned(
        tmp_path,
        "title: A field\n"
        "cases: {wave: {model: random-advection, screen: {max_level: 3, samples: 200},\n"
        "               methods: [mlmc], tolerances: [2e-2, 5e-3]}}\n"
        "figures: {it: {kind: validation, cases: [wave], caption: It}}\n",
    )
    for output in plan.targets("mine"):
        perform(plan, output)
    job = plan.steps["results/mine/figures/it.png"].job
    figure = job.figure.draw(job.evidence)
    pyplot.close(figure)
    rmse, distance = figure.axes[2].lines[0].get_data()
    assert np.all((rmse / 20 < distance) & (distance < 2 * rmse))


def test_a_table_job_imports_no_model_and_no_other_kind(tmp_path):
    (tmp_path / "tiny.yaml").write_text(STUDY)
    plan = Plan({"studies": tmp_path / "tiny.yaml"}, tmp_path / "none")
    script = "import sys, pyuq.workflow.jobs as j; j.parse_job(sys.argv[1]); print(*sys.modules)"
    job = plan.steps["results/tiny/tables/rates.csv"].job.to_json()
    loaded = subprocess.check_output([sys.executable, "-c", script, job], text=True).split()
    assert "pyuq.studies.generic.tables" in loaded
    assert not {"pyuq.models.registry", "pyuq.studies.flow", "matplotlib"} & set(loaded)


def test_the_cost_figure_draws_every_method():
    from pyuq.studies.generic.draw_cost import cost_figure

    run = {"requested_rmse": 1.0, "seconds": 1.0, "predicted": False}
    runs = [run | {"method": name, "work": k} for k, name in enumerate(get_args(MethodName), 1)]
    figure = cost_figure({"": [("", runs)]})
    pyplot.close(figure)
    lines = figure.axes[0].lines
    assert sorted(y for line in lines for y in line.get_ydata()) == [one["work"] for one in runs]


@pytest.mark.parametrize(
    ("mine", "launcher"),
    [
        ("{}", "srun --mpi=pmi2 --kill-on-bad-exit=1 --cpus-per-task=8 -n 32 "),
        ("{threads: 4}", "srun --mpi=pmi2 --kill-on-bad-exit=1 --cpus-per-task=4 -n 32 "),
        ("{mpi: 'mpirun --map-by slot:PE={threads}'}", "mpirun --map-by slot:PE=8 -n 32 "),
    ],
)
def test_a_profile_and_a_configuration_file_both_apply(cli, tmp_path, mine, launcher):
    (tmp_path / "mine.yaml").write_text(f"preset: paper\ncluster: {mine}")
    target = "results/measures/experiments/kelvin-helmholtz-reference.json"
    options = ["--profile", "slurm", "--configfile", "mine.yaml", "--dry-run", "--printshellcmds"]
    assert launcher in cli("reproduce", target, *options).stdout
