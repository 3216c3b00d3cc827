"""`pyuq reproduce`, and the command that the workflow's rules call."""

import argparse
import atexit
import gc
import os
import sys
from concurrent.futures import Executor
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import typer

import pyuq
from pyuq.cli.ranks import on_first_rank
from pyuq.system.machine import usable_cores

_CHOOSE_CORES = ("--cores", "-c", "--jobs", "-j", "--profile", "--executor", "-e")
_ONLY_ASK = {"-n", "--dry-run", "--dryrun", "--report", "--unlock", "--verbose", "-p", "-h"}


def workflow_folder() -> Path:
    """Inside an installed package, or the root of a checkout."""
    package = Path(pyuq.__file__).parent
    installed = package / "workflow"
    return installed if (installed / "Snakefile").exists() else package.parent


def reproduce(
    context: typer.Context,
    show_log: Annotated[
        bool, typer.Option("--show-log", help="Show Snakemake's own output.")
    ] = False,
) -> None:
    """Regenerate the papers' tables and figures.

    They are written to ./results, with a summary in index.html.

    Arguments are passed to Snakemake: `pyuq reproduce spde --cores 2 --config preset=smoke`.
    """
    folder, arguments = workflow_folder(), list(context.args)
    if not Path("slurm").exists():  # The shipped profile stands in for one of the user's own.
        shipped = str(folder / "slurm")
        for index, (before, word) in enumerate(pairwise(["", *arguments])):
            if (before, word) == ("--profile", "slurm") or word == "--profile=slurm":
                arguments[index] = word.replace("slurm", shipped)
    if not any(word.startswith(_CHOOSE_CORES) for word in arguments):
        arguments.insert(0, f"--cores={usable_cores()}")
    command = [sys.executable, "-m", "snakemake", f"--snakefile={folder / 'Snakefile'}"]
    if show_log or not _ONLY_ASK.isdisjoint(arguments):
        os.execv(sys.executable, [*command, *arguments])
    from pyuq.cli.quiet import run_quietly

    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--directory", "-d", type=Path, nargs="?", default=Path(), const=Path())
    raise typer.Exit(
        run_quietly([*command, *arguments], parser.parse_known_args(arguments)[0].directory)
    )


def step(job: str, tasks: int = 1) -> None:
    """Do one job of the workflow, which describes it in JSON, and has launched `tasks` of us."""
    # A short job is mostly imports, whose objects the collector would walk again and again.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    from pyuq.workflow.jobs import parse_job

    os.environ["MPLBACKEND"] = "agg"

    def perform(executor: Executor | None) -> None:
        if executor:
            print(f"on {executor}", flush=True)
        for line in parse_job(job).run(executor):
            print(line, flush=True)

    on_first_rank(perform, tasks > 1)
