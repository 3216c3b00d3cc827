import re
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from pyuq.studies.plan import Plan

try:
    plan = Plan(config, Path(workflow.basedir) / "config")
except ValueError as error:
    raise WorkflowError(str(error)) from None

# Snakemake sets OMP_NUM_THREADS to each job's threads, and pyuq follows it.
STEP = shlex.quote(sys.executable) + " -m pyuq step {params.job:q} > {log:q} 2>&1"


wildcard_constraints:
    study="[^/]+",
    name="[^/]+",


def step_of(pattern):
    """Looks up the plan's step for the output that `pattern` and a job's wildcards name."""

    def lookup_step(wildcards):
        output = pattern.format(**wildcards)
        if output not in plan.steps:
            raise WorkflowError(f"No study declares {output} at the {plan.preset} preset.")
        return plan.steps[output]

    return lookup_step


def inputs_of(pattern):
    return lambda wildcards: step_of(pattern)(wildcards).inputs


def job_of(pattern):
    return lambda wildcards: step_of(pattern)(wildcards).job.to_json()


def caption_of(section):
    """A caption, escaped so that reStructuredText shows it as it was written."""

    def caption(wildcards):
        product = getattr(plan.studies[wildcards.study], section)[wildcards.name]
        return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(product.caption.split()))

    return caption
