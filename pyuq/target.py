"""The statistics that a tolerance may be on, and how tolerances are given."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

from pyuq.arguments import positive, probability


@dataclass(frozen=True)
class Quantile:
    """The value that the output stays under with this `probability`."""

    probability: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "probability", probability("probability", self.probability))

    def __str__(self) -> str:
        return f"quantile:{self.probability!r}"


@dataclass(frozen=True)
class CVaR:
    """The conditional value at risk: the mean of the outputs above that quantile."""

    probability: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "probability", probability("probability", self.probability))

    def __str__(self) -> str:
        return f"cvar:{self.probability!r}"


@dataclass(frozen=True)
class Exceedance:
    """The probability of an output above `threshold`."""

    threshold: float

    def __post_init__(self) -> None:
        if not (isinstance(self.threshold, Real) and math.isfinite(self.threshold)):
            raise ValueError(f"threshold must be a finite number, not {self.threshold!r}")
        object.__setattr__(self, "threshold", float(self.threshold))

    def __str__(self) -> str:
        return f"exceedance:{self.threshold!r}"


Target = Literal["mean", "variance", "std"] | Quantile | CVaR | Exceedance
_KINDS: dict[str, Any] = {"quantile": Quantile, "cvar": CVaR, "exceedance": Exceedance}


def checked_target(name: str, value: Any) -> Target:
    """Text such as "quantile:0.95" stands for the object, for commands and studies."""
    if isinstance(value, Quantile | CVaR | Exceedance):
        return value
    if isinstance(value, str):
        if value in ("mean", "variance", "std"):
            return value  # type: ignore[return-value]
        found = re.fullmatch(r"(\w+) *[:=(] *([-+]?[\d.]+(?:e[-+]?\d+)?)\)?", value.lower())
        if found and found[1] in _KINDS and found[2].count(".") < 2:
            return _KINDS[found[1]](float(found[2]))
    raise ValueError(
        f"{name} must be 'mean', 'variance', 'std', or pyuq.Quantile(p), CVaR(p) or Exceedance(t), "
        f"which as text are 'quantile:0.95' and so on, not {value!r}"
    )


class Tolerance(NamedTuple):
    """One that each output must meet by itself. Of its two parts the looser holds."""

    absolute: float | Mapping[str, float] | None
    relative: float | None


def tolerance_of(name: str, absolute: Any, relative: float | None) -> float | Tolerance | None:
    """A plain number is a tolerance in the output's norm."""
    if isinstance(absolute, Mapping):
        if not absolute:
            raise ValueError(f"{name} must give at least one output a tolerance")
        each = {str(key): positive(f"{name}[{key!r}]", one) for key, one in absolute.items()}
        return Tolerance(each, relative)
    absolute = None if absolute is None else positive(name, absolute)
    return absolute if relative is None else Tolerance(absolute, relative)
