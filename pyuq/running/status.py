"""One line on how a run is getting on, for a log and for `pyuq show`."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pyuq.results.estimate import Estimate
from pyuq.results.estimates import Estimates
from pyuq.results.headline import known_error, rounded
from pyuq.results.probability import Probability
from pyuq.results.sensitivity import Sensitivity

_MOST_SHOWN = 3  # estimates in a line


@dataclass(frozen=True)
class Status:
    """In JSON's types, as a store and a checkpoint keep it. What is not known is NaN."""

    method: str
    time: float  # since 1970
    seconds: float  # since the run was called
    samples: int = 0
    seconds_left: float = math.nan
    # The name, value, error and tolerance of each. A field has its largest value.
    estimates: list[dict[str, Any]] = field(default_factory=list)
    ending: str = ""  # how the run ended, once it has
    is_lower_bound: bool = False  # whether `seconds_left` covers only the present step

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def time_left(self) -> str:
        if math.isnan(self.seconds_left) or (self.is_lower_bound and not self.seconds_left):
            return "time left not known yet"
        return (
            f"{'at least' if self.is_lower_bound else 'about'} {duration(self.seconds_left)} left"
        )

    def __str__(self) -> str:
        shown = [
            f"{one['name']} {rounded(one['value'], one['error'])}"
            + (f" (asked for {one['tolerance']:.2g})" if one["tolerance"] > 0 else "")
            for one in self.estimates[:_MOST_SHOWN]
        ]
        if more := len(self.estimates[_MOST_SHOWN:]):
            shown.append(f"and {more} more")
        parts = ", ".join(shown) or "no estimate yet", f"{self.samples:,} samples"
        return (
            f"{self.method} after {duration(self.seconds)}: {'; '.join(parts)}; "
            f"{self.ending or self.time_left}"
        )


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 72 * 3600 else f"{seconds / 86400:.3g} days"


def estimates_of(result: Any, output: str = "") -> list[dict[str, Any]]:
    """For a `Status`. Errors include the bias, where that has been estimated."""

    def row(name: str, value: Any, error: Any, tolerance: float) -> list[dict[str, Any]]:
        numbers = {"value": float(value), "error": float(error), "tolerance": float(tolerance)}
        return [{"name": f"{output} {name}".strip(), **numbers}] * math.isfinite(value)

    if isinstance(result, Estimates):
        every = result._answers.items()
        return [x for (name, _), one in every for x in estimates_of(one, name * (name != "value"))]
    if isinstance(result, Sensitivity):
        if not result._columns.size:
            return [x for name, one in result._outputs.items() for x in estimates_of(one, name)]
        _, totals, _, errors = result._columns
        largest = int(np.nan_to_num(totals).argmax())
        name = f"total index of {result._names[largest]}"
        return row(name, totals[largest], errors[largest], result.requested_rmse)
    if isinstance(result, Probability):
        return row("probability", result.value, known_error(result), result.requested_rmse)
    if not isinstance(result, Estimate):
        return []
    target, values = result._target.replace(":", " "), result._known_value
    if names := result._layout.names:
        errors = np.hypot(result._arrays[2], np.nan_to_num(result._known_biases))
        asked = result.details.get("tolerances", {})
        return [
            x
            for name, value, error in zip(names, values, errors, strict=True)
            for x in row(f"{name} {target}", value, error, asked.get(name, math.nan))
        ]
    name = f"largest {target}" if values.shape else target
    return row(name, values.max(), known_error(result), result.requested_rmse)
