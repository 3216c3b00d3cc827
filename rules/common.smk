import os
import re

from snakemake.exceptions import WorkflowError

from pyuq.workflow.page import write_page
from pyuq.workflow.plan import Plan
from pyuq.workflow.profiles import keep_profile_settings, keep_slurm_conf
from pyuq.workflow.sampling_jobs import remove_finished

keep_profile_settings(workflow, config)
keep_slurm_conf()
# Snakemake retries a job whose node was lost, so Slurm must not requeue it too. Not every supported
# version of the Slurm plugin has an option for that.
os.environ.setdefault("SBATCH_NO_REQUEUE", "1")
try:
    plan = Plan(config)
except ValueError as error:
    raise WorkflowError(str(error)) from None

# Snakemake sets OMP_NUM_THREADS to each job's threads, and pyuq follows it.
STEP = "{resources.command} {params.job:q} > {log:q} 2>&1"


onsuccess:
    remove_finished()
    for line in write_page(plan):
        print(line)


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


def demand_of(pattern):
    return lambda wildcards: plan.demand(step_of(pattern)(wildcards).job.output)


def threads_of(pattern):
    return lambda wildcards: demand_of(pattern)(wildcards).threads


def priority_of(pattern):
    return lambda wildcards: round(plan.priority(step_of(pattern)(wildcards).job.output))


def group_of(pattern, group, leaves_only=False):
    """`leaves_only` keeps out a job with inputs, through which the group could wait for itself."""

    def choose(wildcards):
        waits = leaves_only and inputs_of(pattern)(wildcards)
        return group if demand_of(pattern)(wildcards).is_small and not waits else None

    return choose


def resources_of(pattern):
    """A resource that is None is left out. Slurm is given mem_mb_per_cpu alone, if set."""
    demand = demand_of(pattern)

    def with_mpi(value):
        return lambda wildcards: value(demand(wildcards)) if demand(wildcards).tasks > 1 else None

    def megabytes(wildcards, threads, attempt):
        return demand(wildcards).megabytes(threads, attempt)

    return {
        "runtime": lambda wildcards, attempt: demand(wildcards).minutes(attempt),
        "tasks": with_mpi(lambda d: d.tasks),
        "mpi": with_mpi(lambda d: d.cluster.mpi),
        "command": lambda wildcards, threads: demand(wildcards).command(threads),
        "mem_mb": megabytes,
        "mem_mb_per_cpu": lambda wildcards, threads, attempt: (
            megabytes(wildcards, threads, attempt) // threads
            if demand(wildcards).tasks > 1
            else None
        ),
    }


def caption_of(section):
    """A caption, escaped so that reStructuredText shows it as it was written."""

    def caption(wildcards):
        product = getattr(plan.studies[wildcards.study], section)[wildcards.name]
        return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(product.caption.split()))

    return caption
