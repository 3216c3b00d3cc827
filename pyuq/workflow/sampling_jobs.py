"""The jobs that sample, which are screenings, runs and experiments, and the fit of rates."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Any

import pyuq
from pyuq.estimators import estimator
from pyuq.models.traits import Feature
from pyuq.planning.catalogue import SOBOL_METHODS
from pyuq.planning.forecast import Forecast, Forecaster
from pyuq.running.method import R
from pyuq.stats.rates import FIT_LEVELS
from pyuq.system.machine import default_threads
from pyuq.workflow.answers import answer_records
from pyuq.workflow.declarations import NO_REACH, Problem
from pyuq.workflow.findings import TIMING_NOISE, trend
from pyuq.workflow.jobs import Job, Subclass
from pyuq.workflow.products import Evidence, Experiment
from pyuq.workflow.runner import Runner

_WARNINGS_SHOWN = 20
_CHECKPOINTS = Path("results", "checkpoints")


@contextmanager
def _runner(job: Job, inputs: Iterable[str], executor: Executor | None) -> Iterator[Runner]:
    """One that goes on from what an earlier attempt at this job left, on these very inputs.

    Its folder is no output of the rule, since Snakemake deletes those before a retry. It outlasts
    the job, which may yet be lost with its node, until `remove_finished`.
    """
    digest = sha256(job.to_json().encode())
    for file in inputs:
        digest.update(Path(file).read_bytes())
    folder = _CHECKPOINTS / digest.hexdigest()[:16]
    yield Runner(default_threads(), executor, folder)
    if folder.exists():
        (folder / "finished").touch()


def remove_finished() -> None:
    for mark in list(_CHECKPOINTS.glob("*/finished")):
        shutil.rmtree(mark.parent, ignore_errors=True)


class _EstimatorJob(Job):
    problem: Problem
    seed: int
    options: dict[str, Any] = {}
    store: bool = False
    selected: str | None = None  # the one output to use

    def sample(
        self, function: Callable[..., R], saved: Path, executor: Executor | None, **options: Any
    ) -> R:
        """Run an estimator and save its result."""
        model = self.problem.build()
        model = pyuq.Selected(model, self.selected) if self.selected else model
        options = self.options | options
        options |= {"store": str(saved.with_suffix(".db"))} if self.store else {}
        # A first solve pays for imports and tables, which would swamp a short run's seconds.
        replicate = 0 if function.__name__ in SOBOL_METHODS else None
        if model.traits.has(Feature.SAMPLES) and not (self.store or options.get("max_failures")):
            pyuq.replay(model, level=0, index=0, seed=self.seed, replicate=replicate)
        with _runner(self, self.problem.sources(), executor) as runner:
            result = runner.resume(function, model, seed=self.seed, **options)
            result.save(saved)
        return result


class ScreenJob(_EstimatorJob):
    samples: list[int]

    def perform(self, executor: Executor | None) -> Iterator[str]:
        yield str(self.sample(pyuq.screen, Path(self.output), executor, samples=self.samples))


class RatesJob(Job):
    """Adds the growth of measured time, which is the γ that papers report, to the other rates."""

    screening: str

    def perform(self, executor: Executor | None) -> Iterator[str]:
        record = pyuq.load(self.screening)._as_data()
        rows = record["levels"][1:][-FIT_LEVELS - 1 :]  # One more, since timings are noisy.
        levels, seconds = ([row[name] for row in rows] for name in ("level", "seconds"))
        value, *interval = trend(levels, seconds, TIMING_NOISE)
        record["rates"]["gamma_seconds"] = value
        record["rates"]["intervals"]["gamma_seconds"] = interval
        self.write(record)
        yield json.dumps(record["rates"], indent=2)


class RunJob(_EstimatorJob):
    """The result goes beside the output, as NetCDF. A run that is out of reach is predicted.

    A screening predicts only the mean of what it has screened. Any other run stops at `reach`.
    """

    rates: str
    method: str
    rmse: float
    reach: float
    scales: dict[str, float] = {}  # of `rmse`, by output or statistic
    is_of_mean: bool = True

    def forecast(self) -> Forecast:
        record = json.loads(Path(self.rates).read_text())
        return Forecaster.of_record(record, self.rmse, **self.options).of_run(self.method)

    def perform(self, executor: Executor | None) -> Iterator[str]:
        saved = Path(self.output).with_suffix(".nc")
        run, limit = {"method": self.method, "requested_rmse": self.rmse}, {}
        if self.is_of_mean:
            _, _, level, work, seconds = self.forecast()
            yield f"predicted: level {level}, work {work:.3g}, {seconds:.3g} core-seconds"
            if work > self.reach:
                saved.unlink(missing_ok=True)  # It would be that of other settings.
                cost = {"finest_level": level, "work": work, "seconds": seconds}
                self.write(run | cost | {"predicted": True})
                yield f"not run: the preset's reach is {self.reach:.3g}"
                return
        elif self.reach < self.options.get("max_work", NO_REACH):
            limit = {"max_work": self.reach}
        rmse = {name: self.rmse * scale for name, scale in self.scales.items()} or self.rmse
        aim = {"tolerance" if self.method == "cmlmc" else "rmse": rmse}
        result = self.sample(estimator(self.method), saved, executor, **aim, **limit)
        data = result._as_data() | run | {"chosen": result.method, "predicted": False}
        if self.is_of_mean:
            data["total_error"] = result.total_error()
        else:
            data["estimates"] = answer_records(result, self.rmse)
        self.write(data | {"finest_level": data["levels"][-1]["level"]})
        yield str(result)


class ExperimentJob(Job):
    experiment: Subclass[Experiment]
    seed: int
    evidence: Evidence

    def perform(self, executor: Executor | None) -> Iterator[str]:
        inputs = [f"{self.evidence.folder}/{file}" for file in self.evidence.files]
        inputs += self.experiment.sources() if isinstance(self.experiment, Problem) else []
        with _runner(self, inputs, executor) as runner:
            record = self.experiment.compute(self.seed, runner, self.evidence)
            self.write(record | {"warnings": sorted(runner.warnings)})
        yield from (f"warning: {text}" for text in sorted(runner.warnings)[:_WARNINGS_SHOWN])
        yield f"wrote {self.output}"
