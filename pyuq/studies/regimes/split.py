"""The two parts of a field's correction: on the coarse cells, and within them."""

from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pyuq.models.protocol import Model, block_size
from pyuq.sampling.limits import block_memory, check_level
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.stats.moments import Moments
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Problem, Samples, Whole
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner
from pyuq.workflow.workloads import telescope_work

_PARTS = ("whole", "on_coarse_cells", "within_coarse_cells")


def _parts(model: Model, block: Block) -> Moments:
    """In each coarse cell: the fine pair's mean less the coarse value, and half its difference."""
    coarse, fine = model.solve(block.stream.levels, block.draws())
    left, right = fine[:, ::2], fine[:, 1::2]
    return Moments.of(np.hstack([(left + right) / 2 - coarse, (right - left) / 2]))


class SplitVariances(Measuring, Problem):
    """The parts' variances add up to the correction's. The second falls as h² at best."""

    kind: Literal["split-variances"]
    max_level: Whole = Field(ge=2)
    samples: Samples

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        model = self.build()
        check_level(model, "max_level", self.max_level)
        if model.layout(1).shape != (2 * model.layout(0).size,):
            raise ValueError("the model's output must be a field on a line, whose cells halve")
        return self

    def workload(self) -> Workload:
        model = self.build()
        work = telescope_work(model, [self.samples] * (self.max_level + 1))
        return Workload(work, block_memory(model, self.max_level), distributed=True)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model, rows = self.build(), []
        before = np.full(len(_PARTS), np.nan)
        for level in range(1, self.max_level + 1):
            whole = Block(seed, Stream.correction(level), 0, self.samples)
            found: dict[Block, Moments] = {}
            blocks = cut(whole, block_size(model, level))
            runner.spread(model, partial(_parts, model), blocks, found.__setitem__)
            parts = Moments.pool(list(found.values())).central(2).reshape(2, -1)
            parts = parts * model.layout(level - 1).weights
            variances = np.append(parts.sum(), parts.sum(axis=1))
            row: Record = {"level": level}
            for name, now, last in zip(_PARTS, variances, before, strict=True):
                row |= {name: float(f"{now:.3g}"), f"{name}_beta": round(np.log2(last / now), 2)}
            rows.append(row)
            before = variances
        return {"tables": {"parts": rows}}
