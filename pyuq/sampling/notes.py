"""What a run has decided so far. It is saved with the samples."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal, NamedTuple, get_args

Purpose = Literal["pilot", "estimate", "bias test", "rare events", "earlier run"]


class Step(NamedTuple):
    purpose: Purpose
    reason: str
    work_before: float


@dataclass
class Notes:
    log: list[Step] = field(default_factory=list)
    # For each question whose tails are heavy: the first level's samples and error, at the time when
    # that error last halved
    halvings: dict[str, list[float]] = field(default_factory=dict)
    # Of mfmc and mlblue: the pilot's samples, and the budget that is left after timing the models
    pilot: int | None = None
    budget: float | None = None
    samples: list[int] | None = None  # that mfmc has planned for each model
    steps: list[dict[str, Any]] = field(default_factory=list)  # of cmlmc, as in its `details`
    earlier_work: float = 0.0  # of sensitivity: what went into a surrogate that did not fit
    search: dict[str, Any] = field(default_factory=dict)  # of probability, whatever its aim

    def account(self, work: float) -> dict[str, Any]:
        """For a result's `details`: each step with its work, and the work of each purpose."""
        ends = [*(step.work_before for step in self.log), work][1:]
        log, totals = [], dict.fromkeys(get_args(Purpose)[:-1], 0.0)
        for (purpose, reason, before), after in zip(self.log, ends, strict=True):
            # Measured work is revised as more is measured, so a step's can come out under zero.
            log.append({"purpose": purpose, "reason": reason, "work": max(after - before, 0.0)})
            totals[purpose] = totals.get(purpose, 0.0) + max(after - before, 0.0)
        return {"log": log, "work": totals}

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Notes":
        """Earlier releases saved other notes too, which no method needs now."""
        known = {one.name: saved[one.name] for one in fields(cls) if one.name in saved}
        known["log"] = [Step(*step) for step in saved.get("log", ())]
        return cls(**known)
