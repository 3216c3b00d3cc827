"""`pyuq reproduce`, and the command that the workflow's rules call."""

import os
import sys
from pathlib import Path

import typer

import pyuq


def workflow_folder() -> Path:
    """Inside an installed package, or the root of a checkout."""
    package = Path(pyuq.__file__).parent
    installed = package / "workflow"
    return installed if (installed / "Snakefile").exists() else package.parent


def reproduce(context: typer.Context) -> None:
    """Regenerate the papers' tables and figures in ./results.

    Arguments go on to Snakemake: `pyuq reproduce spde --cores 2 --config preset=smoke`.
    """
    snakefile = workflow_folder() / "Snakefile"
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(snakefile), *context.args]
    os.execv(sys.executable, command)


def step(job: str) -> None:
    """Do one job of the workflow, which describes it in JSON."""
    from pyuq.studies.jobs import parse_job

    os.environ["MPLBACKEND"] = "agg"
    for line in parse_job(job).run():
        print(line)
