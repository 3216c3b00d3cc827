"""The statistics that a tolerance may be on, and how tolerances are given."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from pyuq.interface.arguments import positive, probability, suggest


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


@dataclass(frozen=True)
class Tolerance:
    """The accuracy that the user asked for. Of its two parts the looser holds."""

    absolute: float | Mapping[str, float] | None
    relative: float | None = None
    each: bool = False  # whether each named output must meet it, and not their norm
    name: str = "rmse"  # of the argument that gave `absolute`
    confidence: float | None = None  # if it bounds the total error at that confidence
    includes_bias: bool = True

    def __str__(self) -> str:
        """As the user wrote it."""
        given = self.absolute
        shown = f"{given:.3g}" if isinstance(given, float) else str(given)
        parts = [f"{self.name}={shown}"] if given else []
        return " or ".join(parts + ([f"rtol={self.relative:.3g}"] if self.relative else []))

    @property
    def saved(self) -> Any:
        """As a checkpoint records it."""
        return [self.absolute, self.relative] if self.each else self.absolute

    def absolutes(self, names: Sequence[str]) -> list[float]:
        """For each of the named outputs, or else one for the norm. With none it is infinite."""
        if not isinstance(given := self.absolute, Mapping):
            return [given or 0.0] * (max(len(names), 1) if self.each else 1)
        if not names:
            raise ValueError("the model has no named outputs, so give its tolerance as one number")
        for name in given.keys() - set(names):
            raise ValueError(
                f"{self.name} names {name!r}, which is not an output; {suggest(name, names)}"
            )
        return [given.get(name, 0.0 if self.relative else math.inf) for name in names]

    def allowed(self, names: Sequence[str], sizes: Sequence[float]) -> list[float]:
        """The errors that values of these `sizes` may have, in the order of `absolutes`."""
        if not self.relative:
            return self.absolutes(names)
        pairs = zip(self.absolutes(names), sizes, strict=True)
        return [max(absolute, self.relative * abs(size)) for absolute, size in pairs]


def tolerance_of(name: str, absolute: Any, relative: float | None) -> Tolerance | None:
    """A plain number is a tolerance in the output's norm."""
    if isinstance(relative, Mapping):
        raise ValueError("this method takes one number for rtol. For one by output, use estimate")
    if isinstance(absolute, Mapping):
        if not absolute:
            raise ValueError(f"{name} must give at least one output a tolerance")
        each = {str(key): positive(f"{name}[{key!r}]", one) for key, one in absolute.items()}
        return Tolerance(each, relative, True, name)
    if absolute is None is relative:
        return None
    absolute = None if absolute is None else positive(name, absolute)
    return Tolerance(absolute, relative, relative is not None, name)
