"""The workflow on the two nodes of scripts/test-slurm. The last test loses one of them."""

import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from checkout import ROOT
from launching import wait_for
from toys import same_bits

import pyuq
from pyuq.models.registry import build_model
from pyuq.workflow.plan import Plan
from pyuq.workflow.records import read_record

CLUSTER = Path(os.environ["PYUQ_TEST_CLUSTER"])
CORES = os.cpu_count()
ON_SLURM = ["--profile", "slurm", "--configfile", "site.yaml"]
ON_SLURM += ["--slurm-init-seconds-before-status-checks", "2"]


def start(folder, *arguments, **environment):
    folder.mkdir(exist_ok=True)
    with (folder / "snakemake.txt").open("w") as log:
        command = ["pyuq", "reproduce", *map(str, arguments)]
        return subprocess.Popen(
            command, cwd=folder, env=os.environ | environment, stdout=log, stderr=log
        )


def complete(process, folder):
    try:
        assert process.wait(timeout=150) == 0
    except BaseException:
        for log in (folder / "snakemake.txt", *folder.rglob("*.log")):
            print(log, log.read_text()[-2000:], sep="\n")
        raise


def states():
    return re.findall(r"JobState=(\w+)", (CLUSTER / "jobs.log").read_text())


def test_the_nodes_reach_each_other_and_nothing_else():
    routes = subprocess.check_output(["srun", "--nodes=2", "ip", "route"], text=True).splitlines()
    assert sorted(line.split()[::8] for line in routes) == [
        ["10.77.0.0/24", f"10.77.0.{number}"] for number in (1, 2)
    ]


def test_the_manuals_job_array_solves_an_offline_model(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    page = (ROOT / "docs" / "expensive-solvers.md").read_text()
    (loop,) = re.findall(r"^```sh\n(until .*?)^```", page, re.DOTALL | re.MULTILINE)
    subprocess.run(["bash", "-c", loop], cwd=tmp_path, check=True, timeout=240)

    solves = pyuq.samples(tmp_path / "cooling")
    steps = 4 * 2 ** solves["level"]
    assert solves["value"].to_numpy() == pytest.approx(20 + 70 * (1 - solves["k"] / steps) ** steps)
    result = pyuq.load(tmp_path / "cooling.nc")
    assert abs(result.mean - 20 - 70 * (math.exp(-0.5) - math.exp(-1.5))) < result.total_error(0.99)
    assert result.work == (2 ** solves["level"]).sum() <= 400
    assert len(list(tmp_path.glob("cooling/*.log"))) in (3 * 4, 4 * 4)


STEPS = """
import sys, pyuq
from scipy import stats

seconds, timeout, threads, *launcher = sys.argv[1:]
model = pyuq.ProgramModel(
    ["sh", "-c", f"start=$(date +%s.%N); sleep {seconds}; echo $start $(date +%s.%N)"],
    inputs=[stats.norm()], outputs=["start", "end"], work=1,
    ranks=1, launcher=launcher, timeout=float(timeout),
)
pyuq.mc(model, level=0, samples=int(threads), seed=1, threads=int(threads), store="steps.db")
"""


def run_steps(folder, cores, seconds, timeout, threads, launcher):
    """Runs a sample on each thread, in a job with `--mem`. It gives the job's output."""
    (folder / "steps.py").write_text(STEPS)
    command = shlex.join(map(str, ["python", "steps.py", seconds, timeout, threads, *launcher]))
    job = ["--nodes=1", f"--ntasks={cores}", "--mem=1000", "--output=job.txt", "--wrap", command]
    subprocess.run(["sbatch", "--wait", *job], cwd=folder, timeout=120)
    return (folder / "job.txt").read_text()


EXACT = ["srun", "--exact", "--ntasks={ranks}"]


def test_samples_run_side_by_side_in_a_job_with_a_memory_limit(tmp_path):
    whole_cores = int(subprocess.check_output(["sinfo", "--noheader", "--format=%Z"]))
    if 2 * whole_cores > CORES:  # Slurm gives a step all the hardware threads of a core.
        pytest.skip("it needs two cores on a node")
    assert run_steps(tmp_path, CORES, 3, 60, 2, EXACT) == ""
    solves = pyuq.samples(tmp_path / "steps.db")
    assert solves["start"].max() < solves["end"].min()


def test_waiting_for_a_core_does_not_count_against_the_timeout(tmp_path):
    assert "Error" not in run_steps(tmp_path, 1, 2, 3, 4, EXACT)
    solves = pyuq.samples(tmp_path / "steps.db")
    assert len(solves) == 4
    assert solves["end"].max() - solves["start"].min() > 4, "no sample had to wait"


def test_a_step_that_runs_too_long_is_still_ended(tmp_path):
    assert "still running after timeout=1 seconds" in run_steps(tmp_path, 1, 100, 1, 2, EXACT)


def test_grouped_jobs_and_mpi_jobs_give_the_bits_of_a_local_run(tmp_path):
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    targets = ["results/spde/tables/table-3.3.csv"]
    targets += [f"results/spde/runs/mode-element/{name}/0.001.json" for name in ("mc", "mlmc")]
    cluster.mkdir()
    # With so short a target the heat equation's screening gets two tasks, and the others one.
    site = "preset: smoke\ncluster: {threads: 1, tasks: 2, target_minutes: 0.0016}"
    (cluster / "site.yaml").write_text(site)
    before = len(states())
    process = start(cluster, *targets, *ON_SLURM, "--cores", 2, "--retries", 0)
    complete(start(local, *targets, "--config", "preset=smoke"), local)
    complete(process, cluster)

    saved = sorted(path.relative_to(local) for path in local.glob("results/**/*.nc"))
    assert len(saved) == 6, saved
    for path in saved:
        assert same_bits(pyuq.load(local / path), pyuq.load(cluster / path)), path
    logs = [path.read_text() for path in cluster.glob("results/logs/**/*.log")]
    assert set(states()[before:]) == {"COMPLETED"}
    assert any("2 MPI ranks" in log for log in logs)
    assert len(states()) - before < len(logs), "no jobs were grouped"


# One sample of the largest 2-D jobs takes too long, so `measures` and `flow` have jobs that save
# each level as they finish it.
PAPER_JOBS = [
    "results/spde/screenings/mode-nearest.nc",
    "results/sobol/screenings/shock-location.nc",
    "results/regimes/screenings/euler-1.nc",
    "results/measures/experiments/burgers.json",
    "results/averages/screenings/van-der-pol.nc",
    "results/flow/experiments/re-130000.json",
]


def test_a_paper_job_of_each_study_reaches_its_first_checkpoint(tmp_path):
    saved = {}  # what each job's folder of checkpoints held, when it first held any finished work

    def count_saved():
        time.sleep(0.1)
        for file in tmp_path.glob("results/checkpoints/*/[!.]*"):
            if file.parent in saved:
                continue
            if file.suffix == ".json":
                saved[file.parent] = read_record(file)
            elif file.suffix == ".nc" and (result := pyuq.load(file)).work > 0:
                saved[file.parent] = result
        return len(saved)

    def running():
        command = ["squeue", "--noheader", "--states=RUNNING", "--format=%i"]
        return subprocess.check_output(command, text=True).split()

    (tmp_path / "site.yaml").write_text("preset: paper\ncluster: {threads: 1, tasks: 1}")
    # The jobs share a name, so Slurm runs one at a time, and a new checkpoint is that job's.
    options = ["--show-log", "--retries", 0]
    options += ["--default-resources", "slurm_extra=\"'--dependency=singleton'\""]
    before = len(states())
    process = start(tmp_path, *PAPER_JOBS, *ON_SLURM, *options, PYUQ_CHECKPOINT_SECONDS="0.2")
    try:
        for count in range(len(PAPER_JOBS)):
            wait_for(lambda count=count: count_saved() > count, process)
            (job,) = running()
            subprocess.run(["scancel", job], check=True)
        wait_for(lambda: len(states()) == before + len(PAPER_JOBS), process)
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(timeout=60)

    assert set(states()[before:]) == {"CANCELLED"}
    assert not any((tmp_path / output).exists() for output in PAPER_JOBS)
    steps = Plan({"preset": "paper"}).steps
    screenings = {steps[name].job.seed: steps[name] for name in PAPER_JOBS if name.endswith(".nc")}
    results = {one.seed: one for one in saved.values() if isinstance(one, pyuq.Screening)}
    assert results.keys() == screenings.keys()
    assert all(results[seed].work < step.workload().work for seed, step in screenings.items())
    records = [one for one in saved.values() if isinstance(one, dict)]
    assert [record.get("level", record)["work"] > 0 for record in records] == [True, True]


SOLVER = """
import os, socket, time
import numpy as np, pyuq
from scipy import stats

def solve(level, x):
    if "SLURM_STEP_ID" in os.environ:
        with open(f"solved-{socket.gethostname()}", "a") as file:
            file.write(f"{os.environ['SLURM_JOB_ID']} {len(os.sched_getaffinity(0))} {len(x)}\\n")
        time.sleep(PAUSE)
    return np.exp(x[:, 0] / 2**level)

model = pyuq.FunctionModel(solve, inputs=[stats.norm()], work=1, max_batch=16, thread_safe=True)
"""
STUDY = """
title: Own
reach: 1
cases:
  slow: {model: "solver.py:model", speed: 1, screen: {max_level: 2, samples: 2560}}
"""
SCREENING = "results/own/screenings/slow.nc"


@pytest.fixture
def own(tmp_path):
    """Starts a screening of a solver that notes where it runs."""

    def begin(cluster, pause, *arguments, **environment):
        (tmp_path / "solver.py").write_text(SOLVER.replace("PAUSE", str(pause)))
        (tmp_path / "own.yaml").write_text(STUDY)
        (tmp_path / "site.yaml").write_text(f"studies: own.yaml\ncluster: {cluster}")
        return start(tmp_path, SCREENING, *ON_SLURM, *arguments, **environment)

    return begin


def has_the_serial_bits(folder):
    result, model = pyuq.load(folder / SCREENING), build_model(f"{folder}/solver.py:model", {})
    return same_bits(result, pyuq.screen(model, max_level=2, samples=2560, seed=result.seed))


def solves(folder, node):
    """The job, the cores and the samples of each call of the solver."""
    file = folder / f"solved-{node}"
    return [tuple(map(int, line.split())) for line in file.read_text().splitlines()]


def test_a_job_spans_both_nodes_and_a_task_of_two_threads_is_bound_to_two_cores(own, tmp_path):
    complete(own({"threads": 2, "tasks": 2 * (CORES // 2)}, 0.001, "--retries", 0), tmp_path)
    assert has_the_serial_bits(tmp_path)
    for node in ("node1", "node2"):
        assert {cores for _, cores, _ in solves(tmp_path, node)} == {2}
    log = (tmp_path / "results/logs/own/screen/slow.log").read_text()
    assert re.search(r"rank \d+: node2, cores \S+, threads 2", log)


def test_losing_a_node_costs_no_saved_sample_and_the_retry_finishes(own, tmp_path):
    def saved():
        files = tmp_path.glob("results/checkpoints/*/*.nc")
        return sum(int(pyuq.load(file).levels.samples.sum()) for file in files)

    # These two tasks take a node each. After the loss they have to share one.
    cluster = {"threads": 1, "tasks": 2}
    spread = {"SBATCH_DISTRIBUTION": "cyclic", "SBATCH_SPREAD_JOB": "1"}
    process = own(cluster, 0.04, PYUQ_CHECKPOINT_SECONDS="0.2", **spread)
    wait_for(lambda: saved() >= 1000, process)
    kept = saved()
    os.kill(int((CLUSTER / "node2.pid").read_text()), signal.SIGKILL)
    complete(process, tmp_path)

    assert has_the_serial_bits(tmp_path)
    first, cores, _ = solves(tmp_path, "node2")[0]
    assert cores == 1  # so binding is on
    assert "NODE_FAIL" in states()
    assert not list(tmp_path.glob("results/checkpoints/*"))
    again = sum(samples for job, _, samples in solves(tmp_path, "node1") if job != first)
    # A correction is two solves. Under 200 more dry_run the model and check the checkpoint.
    assert 0 < again <= min(2 * (3 * 2560 - kept), 5 * 2560 - kept) + 200
