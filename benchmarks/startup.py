"""Two waits that every user meets."""

import subprocess
import sys
import time
from collections.abc import Iterator

import yaml

import pyuq
from benchmarks.timing import Row, benchmark, under
from pyuq.workflow.plan import SHIPPED

TURNS = 7


@benchmark
def imports() -> Iterator[Row]:
    """Each in a new process. Names are loaded at their first use, so that is timed too."""
    for statement in ("import pyuq", "import pyuq; pyuq.mlmc, pyuq.models.StochasticHeat"):
        code = f"from time import perf_counter as now; t = now(); {statement}; print(now() - t)"
        seconds = [
            float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(TURNS)
        ]
        yield under(statement, seconds, 0.5)


@benchmark
def allocate() -> Iterator[Row]:
    """On the data of the `averages` study."""
    study = yaml.safe_load((SHIPPED / "averages" / "averages.yaml").read_text())
    data = study["experiments"]["plans"]
    seconds = []
    for _ in range(TURNS + 1):
        started = time.perf_counter()
        pyuq.allocate(data["covariance"], data["costs"], data["budget"])
        seconds.append(time.perf_counter() - started)
    first = f"{seconds[0]:.2g} s at first, with its imports"
    yield under("seconds of allocate on the ExaQUte data", seconds[1:], 0.1, first)
