"""The reference solution of a 2-D field."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

import pyuq
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws
from pyuq.sampling.limits import block_memory, check_level
from pyuq.workflow.declarations import Problem, Samples, Whole
from pyuq.workflow.products import Evidence, Experiment
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner


class OnLevel(Experiment, Problem):
    level: Whole

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        model = self.build()
        check_level(model, "level", self.level)
        if len(model.layout(0).shape) != 2:
            raise ValueError("the model's output must be a field on a plane")
        return self


def _picture(model: Model, level: int, **fields: np.ndarray) -> Record:
    return {"coordinates": dict(model.layout(level).coordinates), **fields}


def moments_picture(model: Model, level: int, run: "pyuq.Estimate") -> Record:
    mean, variance = run._arrays[:2]
    return _picture(model, level, mean=mean, variance=variance)


class Reference(OnLevel):
    """A large run of plain Monte Carlo, and one sample on `shown_level` and the level below."""

    kind: Literal["reference"]
    samples: Samples
    shown_level: Whole = Field(ge=1)

    @model_validator(mode="after")
    def _shown_level_exists(self) -> Self:
        check_level(self.build(), "shown_level", self.shown_level)
        return self

    def workload(self) -> Workload:
        model = self.build()
        work = self.samples * model.work(self.level) + model.work(self.shown_level)
        memory = block_memory(model, max(self.level, self.shown_level))
        most = model.hints(self.level).useful_threads(self.samples)
        return Workload(work, memory, distributed=True, most_cores=most)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, sizes = self.build(), {"level": self.level, "samples": self.samples}

        def keep(run: "pyuq.Estimate") -> Record:
            return moments_picture(model, self.level, run) | {"error": run.standard_error}

        def sample(level: int) -> Record:
            values = runner.solve(model, [level], Draws(seed, (), 0, 1))[0, 0]
            return _picture(model, level, values=values)

        record = runner.run(pyuq.mc, model, keep, **sizes, seed=seed)
        return record | sizes | {"pair": [sample(self.shown_level), sample(self.shown_level - 1)]}
