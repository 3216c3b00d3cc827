"""What the experiments of the flow study share."""

from typing import Any, Literal

from pyuq.models.flow.rectangle_flow import RectangleFlow
from pyuq.workflow.declarations import Positive, Problem
from pyuq.workflow.resources import Workload


class FlowProblem(Problem):
    model: Literal["rectangle-flow"] = "rectangle-flow"
    speed: Positive | None = 1e8

    def build(self, **changes: Any) -> RectangleFlow:
        return RectangleFlow(**self.parameters | changes)

    def load_of(self, work: float, finest: int, samples: int) -> Workload:
        """A sample is solved on one thread."""
        memory = self.build().hints(finest).memory
        return Workload(work, memory, distributed=samples > 1, most_cores=samples)
