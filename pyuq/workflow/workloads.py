"""Predicts the work of a job before any job has run."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import pyuq
from pyuq.models.protocol import Model
from pyuq.planning.forecast import Forecaster
from pyuq.sampling.limits import block_memory
from pyuq.sampling.streams import Stream
from pyuq.workflow.declarations import Problem
from pyuq.workflow.products import Experiment
from pyuq.workflow.resources import Workload

_PILOT_WORK = 1e7  # on each level of the pilot: some tens of milliseconds
_PILOT_SAMPLES = (16, 2000)
_SURELY_BEYOND = 100  # times the study's reach: more than a pilot is ever wrong by
_LIKELY_LEVEL = 4


def _is_unknown(problem: Problem) -> bool:
    """A user's own model counts its work in its own units, and planning does not run it."""
    return problem.is_own and not (problem.speed and problem.build().traits.declares_work)


def experiment_workload(experiment: Experiment) -> Workload:
    """The experiment's own prediction, at its problem's speed."""
    load = experiment.workload()
    if isinstance(experiment, Problem):
        return replace(load, speed=experiment.speed, unknown=_is_unknown(experiment))
    return load


def telescope_work(model: Model, counts: Sequence[int]) -> float:
    """Of counts[l] samples of the correction on each level l."""
    return sum(n * Stream.correction(level).work(model) for level, n in enumerate(counts))


def screening_workload(problem: Problem, counts: list[int]) -> Workload:
    if _is_unknown(problem):
        return Workload(unknown=True)
    model, finest = problem.build(), len(counts) - 1
    return Workload(
        telescope_work(model, counts),
        block_memory(model, finest),
        distributed=True,
        most_cores=sum(model.hints(level).useful_threads(n) for level, n in enumerate(counts)),
        speed=problem.speed,
    )


def run_workload(problem: Problem, method: str, rmse: float, reach: float) -> Workload:
    """From a pilot, since resources are due before the case's screening has run.

    A run takes at most about `reach`, which also stands in where no pilot is run.
    """
    if _is_unknown(problem):
        return Workload(unknown=True)
    model, speed = problem.build(), problem.speed
    pilot = None if problem.is_own else _pilot(problem.model_dump_json())
    if pilot is None:
        memory = block_memory(model, min(_LIKELY_LEVEL, model.finest_level))
        return Workload(reach, memory, distributed=True, speed=speed)
    _, _, level, work, _ = Forecaster.of_record(pilot, rmse).of_run(method)
    if work > _SURELY_BEYOND * reach:
        return Workload()  # The job will only write a prediction.
    memory = block_memory(model, min(level + 1, model.finest_level))
    return Workload(min(work, reach), memory, distributed=True, speed=speed)


@cache
def _pilot(problem: str) -> dict | None:
    model = Problem(**json.loads(problem)).build()
    fewest, most = _PILOT_SAMPLES
    fitting = (_PILOT_WORK / model.work(level) for level in range(model.finest_level + 1))
    counts = [min(int(samples), most) for samples in fitting if samples >= fewest]
    if len(counts) < 3:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pyuq.StatisticsWarning)
        return pyuq.screen(model, samples=counts, seed=0, threads=1)._as_data()
