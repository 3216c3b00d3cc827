"""Screenings over windows of several lengths, by which both cures for chaos are judged."""

from abc import abstractmethod
from typing import Self

import numpy as np
from pydantic import Field, model_validator

import pyuq
from pyuq.models.oscillators.base import Oscillator
from pyuq.studies.averages.problem import OscillatorProblem
from pyuq.workflow.declarations import Positive, Samples, Whole
from pyuq.workflow.findings import Finding, rate_in
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import telescope_work


def savings(
    variances: np.ndarray, work: np.ndarray, own_variances: np.ndarray, own_work: np.ndarray
) -> np.ndarray:
    """Plain sampling's work over multilevel sampling's, for the same bias and sampling error.

    There is one for each finest level, with the best coarsest level. It is 1 where no level
    below pays. `own_` marks a level alone, and the others are of its correction.
    """
    alone, added = np.sqrt(own_variances * own_work), np.cumsum(np.sqrt(variances * work))
    return (alone / (np.minimum.accumulate(alone - added) + added)) ** 2


class Sweep(OscillatorProblem):
    """A screening for each length of window, with level 0 taking `steps_per_time`."""

    windows: list[Positive] = Field(min_length=1)
    steps_per_time: Samples
    max_level: Whole = Field(ge=2)
    samples: Samples

    def _lasting(self, final_time: float, **changes: float | None) -> Oscillator:
        steps = round(final_time * self.steps_per_time)
        return self.oscillator(final_time=final_time, steps=steps, **changes)

    @abstractmethod
    def _models(self) -> list[Oscillator]: ...

    @model_validator(mode="after")
    def _models_are_buildable(self) -> Self:
        self._models()
        return self

    def workload(self) -> Workload:
        counts, models = [self.samples] * (self.max_level + 1), self._models()
        work = sum(telescope_work(model, counts) for model in models)
        most = models[0].hints(self.max_level).useful_threads(self.samples)
        return Workload(work, distributed=True, most_cores=most)

    def _screened(self, model: Oscillator, seed: int, runner: Runner) -> Record:
        sizes = {"max_level": self.max_level, "samples": self.samples}
        sweep = runner.run(pyuq.screen, model, _table_and_beta, **sizes, seed=seed)
        own_work = np.array([model.work(level) for level in range(self.max_level + 1)])
        rates = {name: Finding(*sweep[name]) for name in ("beta", "limit")}
        return {"table": sweep["table"] | {"own_work": own_work}, **rates}


def _table_and_beta(screening: "pyuq.Screening") -> Record:
    fitted = Finding.of_rate(vars(screening.rates), "beta")
    return {
        "table": dict(screening._table),
        "beta": fitted,
        "limit": rate_in(screening._table, "beta", fitted),
    }
