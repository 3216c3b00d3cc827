"""The cores, the memory, the processor and the launcher that pyuq finds."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pyuq import kernels
from pyuq.system import launchers, machine

V1 = "30 25 0:26 {root} {top}/{name} rw shared:9 - cgroup cgroup rw,{name}\n"
V2 = "29 23 0:25 {root} {top} rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"
QUOTA, PERIOD = "cpu,cpuacct/cpu.cfs_quota_us", "cpu,cpuacct/cpu.cfs_period_us"
GROUPS = {  # a process's groups, the root that is mounted, the files, and the limits that follow
    "version 2, in a container": (
        *("0::/", "/"),
        {"cpu.max": "150000 100000", "memory.max": "2000"},
        (1.5, 2000),
    ),
    "version 2, limited further up": (
        *("0::/job/step", "/"),
        {"job/cpu.max": "50000 100000", "job/memory.max": "1000"}
        | {"job/step/cpu.max": "max 100000", "job/step/memory.max": "max"},
        (0.5, 1000),
    ),
    "version 1, in a container": (
        *("4:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab", "/docker/ab"),
        {QUOTA: "100000", PERIOD: "100000", "memory/memory.limit_in_bytes": "3000"},
        (1, 3000),
    ),
    "version 1, under Slurm": (
        *("4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/\n0::/", "/"),
        {QUOTA: "-1", PERIOD: "100000", "memory/slurm/job_7/memory.limit_in_bytes": "4000"}
        | {"memory/memory.limit_in_bytes": "9223372036854771712"},
        (math.inf, 4000),
    ),
}


@pytest.mark.parametrize("name", GROUPS)
def test_threads_and_memory_follow_the_control_groups(name, tmp_path, monkeypatch):
    groups, root, files, (quota, memory) = GROUPS[name]
    top = tmp_path / "groups"
    mounts = [V1.format(root=root, top=top, name=one) for one in ("memory", "cpu,cpuacct")]
    mounts = V2.format(root=root, top=top) if "version 2" in name else "".join(mounts)
    (tmp_path / "cgroup").write_text(groups + "\n")
    (tmp_path / "mountinfo").write_text("22 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounts)
    for file, text in files.items():
        (top / file).parent.mkdir(parents=True, exist_ok=True)
        (top / file).write_text(text + "\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "cpu_quota", machine.cpu_quota.__wrapped__)
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(64)))
    for variable in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(variable, raising=False)
    assert (machine.cpu_quota(), machine.usable_memory.__wrapped__()) == (quota, memory)
    assert machine.default_threads() == math.ceil(min(quota, 64))


def test_info_shows_the_cores_binding_memory_and_launcher():
    core = min(os.sched_getaffinity(0))
    command = f"ulimit -v {2**22}; taskset -c {core} '{sys.executable}' -m pyuq info"
    environment = os.environ | {"OMP_PROC_BIND": "spread", "PMI_RANK": "1", "PMI_SIZE": "4"}
    text, data = (
        subprocess.check_output(command + flag, shell=True, env=environment, text=True)
        for flag in ("", " --json")
    )
    for part in (f"cores {core} of", "OMP_PROC_BIND=spread", "GiB", "PMI, rank 1, size 4"):
        assert part in text
    facts = json.loads(data)
    assert (facts["cores"], facts["bound_to"]) == (1, [core])
    assert facts["memory_limit"] == min(2**32, machine.usable_memory())
    assert machine.ranges({8, 0, 1, 2, 5, 6}) == "0-2,5-6,8"


BOUND = """
import ctypes, os, subprocess, sys
cores = os.sched_getaffinity(0)
if sys.argv[1] == "after a solver's library":
    ctypes.CDLL("libgomp.so.1")
    assert len(os.sched_getaffinity(0)) < len(cores)
import pyuq
from scipy import stats

def width(level, x):  # Its inputs have just come from a kernel, on this thread.
    return 0 * x + len(os.sched_getaffinity(0))

model = pyuq.FunctionModel(width, inputs=[stats.norm()], work=1, thread_safe=True, max_batch=4)
assert pyuq.mc(model, level=0, samples=64, threads=2).mean == len(cores)
assert pyuq.system.machine.usable_cores() == len(cores) == int(subprocess.getoutput("nproc"))
code = "import ctypes, os; ctypes.CDLL('libgomp.so.1'); print(len(os.sched_getaffinity(0)))"
program = pyuq.ProgramModel([sys.executable, "-c", code], work=1)
assert pyuq.mc(program, level=0, samples=2, threads=2).mean == len(cores)
assert os.environ[sys.argv[2]]
"""


@pytest.mark.skipif(machine.usable_cores() < 2, reason="binding needs two cores to show")
@pytest.mark.parametrize(
    ("when", "binding"),
    [
        ("first", {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}),
        ("first", {"GOMP_CPU_AFFINITY": str(min(os.sched_getaffinity(0)))}),
        ("after a solver's library", {"OMP_PROC_BIND": "close", "OMP_PLACES": "threads"}),
        ("after a solver's library", {"OMP_PROC_BIND": "true"}),
    ],
)
def test_openmps_binding_leaves_threads_and_children_every_core(when, binding, tmp_path):
    environment = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"} | binding
    command = [sys.executable, "-c", BOUND, when, next(iter(binding))]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)


def test_the_widest_kernels_are_those_of_the_processors_flags():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    flags = {flag for line in lines if line.startswith("flags") for flag in line.split()}
    expected = ["baseline", *["avx2"] * ("avx2" in flags), *["avx512"] * ("avx512vl" in flags)]
    assert kernels.supported_variants() == expected


@pytest.mark.parametrize(
    ("variables", "peers"),
    [
        ("", False),
        ("SLURM_PROCID=0 SLURM_NTASKS=8", False),  # a batch script
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0", False),
        ("SLURM_STEP_NUM_TASKS=2", True),
        ("PMI_RANK=0 PMI_SIZE=1 SLURM_STEP_NUM_TASKS=2", False),
        ("PMI_ID=0 PMI_PORT=node:1 SLURM_STEP_NUM_TASKS=1", True),
        ("PALS_RANKID=0", True),
        ("ALPS_APP_PE=3", True),
        ("PMIX_RANK=0", True),
    ],
)
def test_a_launch_of_unknown_size_is_left_to_mpi_to_count(variables, peers, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    assert launchers.may_have_peers() == peers


def test_a_child_keeps_the_users_settings_and_loses_the_launch(monkeypatch):
    kept = ["PATH", "SLURM_JOB_ID", "OMPI_MCA_btl", "OMPI_ALLOW_RUN_AS_ROOT", "PMIX_MCA_gds"]
    lost = ["PMI_FD", "PMIX_NAMESPACE", "OMPI_MCA_ess", "PALS_RANKID", "SLURM_STEP_NUM_TASKS"]
    monkeypatch.setattr(os, "environ", dict.fromkeys(kept + lost, "2"))
    assert list(launchers.without_launch(os.environ)) == kept
