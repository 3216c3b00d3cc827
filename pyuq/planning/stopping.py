"""When a run is to stop: at a tolerance, at the end of a budget, or at a limit."""

import math
from dataclasses import dataclass
from typing import Any

from pyuq.interface.arguments import positive
from pyuq.interface.options import Options
from pyuq.interface.target import Tolerance
from pyuq.models.protocol import Model
from pyuq.sampling.streams import Stream

_DRY_RUN = 32  # samples of the first correction that a model's dry run takes at most
_MEASURED_SHARE = 0.95  # of a budget in seconds that is planned for, since times vary


@dataclass(frozen=True)
class Stop:
    tolerance: Tolerance | None
    budget: float | None = None
    limit: float = math.inf  # on the work of the samples: the usable budget, or max_work
    is_timed: bool = False
    affords_dry_run: bool = True

    @classmethod
    def of(cls, model: Model, tolerance: Tolerance | None, budget: Any, options: Options) -> "Stop":
        """One of `tolerance` and `budget` is None."""
        is_timed = options["max_seconds"] is not None
        if tolerance:
            tolerance.absolutes(model.layout(0).names)
            return cls(tolerance, None, options["max_work"] or math.inf, is_timed)
        if options["max_work"] is not None:
            raise ValueError("budget is already a limit on the work: leave out max_work")
        budget = positive("budget", budget)
        if not model.traits.declares_work:
            return cls(None, budget, _MEASURED_SHARE * budget, is_timed, False)
        level = min(options["min_level"] + 1, model.finest_level)
        dry_run = _DRY_RUN * Stream.correction(level).work(model)
        affords = dry_run <= budget / 200
        return cls(None, budget, budget - dry_run * affords, is_timed, affords)

    @property
    def is_limited(self) -> bool:
        """Whether the user has said how long the run may go on."""
        return self.is_timed or self.limit < math.inf

    @property
    def out_of_work(self) -> str:
        """Why a run ends that has reached `max_work`."""
        return f"max_work={self.limit:.3g} allows no further step"

    @property
    def aim(self) -> dict[str, Any]:
        """As a checkpoint records it. A question that others' samples must do for has none."""
        if not (tolerance := self.tolerance):
            return {"budget": self.budget} if self.budget else {}
        confidence = {"confidence": tolerance.confidence} if tolerance.confidence else {}
        return {tolerance.name: tolerance.saved, **confidence}
