"""What counts as a failure, and how far each solve is from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.wrapper import Wrapper
from pyuq.random.draws import Draws
from pyuq.reliability import tuning
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.tally import Accumulators, Tracked

_VIEW = "margins"


def _thresholds(model: Model, side: str, given: Any) -> dict[str, float]:
    """By the outputs' names, in the model's order."""
    names = list(model.layout(0).outputs)
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise ValueError(
                f"this model has the outputs {', '.join(names)}, so say which one fails: "
                f"{side}={{{names[0]!r}: {given!r}}}, or --{side} {names[0]}={given}"
            )
        given = {names[0]: given}
    if not given:
        raise ValueError(f"{side} must give a threshold for at least one output")
    for name, value in given.items():
        if name not in names:
            raise ValueError(f"{side} names {name!r}, which is no output; {suggest(name, names)}")
        if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"{side} must be a finite number, not {value!r}")
    return {name: float(given[name]) for name in names if name in given}


@dataclass(frozen=True)
class Event:
    """Any of these outputs lies strictly beyond its threshold, at any of its points."""

    above: Mapping[str, float]
    below: Mapping[str, float]

    @classmethod
    def checked(cls, model: Model, above: Any, below: Any) -> "Event":
        if above is None is below:
            raise ValueError("give above or below: the threshold at which the model fails")
        sides = {"above": above, "below": below}
        event = cls(*({} if x is None else _thresholds(model, k, x) for k, x in sides.items()))
        for name, high in event.above.items():
            if (low := event.below.get(name, -math.inf)) >= high:
                raise ValueError(
                    f"above={high:g} and below={low:g} leave no safe range, since the model fails "
                    "if either holds. For failure between two values, make the output the distance "
                    "from their middle"
                )
        return event

    @property
    def limits(self) -> list[tuple[str, str, float]]:
        """Each output's name, ">" or "<", and its threshold."""
        sides = {">": self.above, "<": self.below}
        return [(name, sign, x) for sign, own in sides.items() for name, x in own.items()]

    def in_words(self, model: Model) -> str:
        """Such as "stress > 250 MPa anywhere"."""
        parts = []
        for name, sign, threshold in self.limits:
            layout = model.layout(0).outputs[name]
            name = model.parameters().get("output", "output") if name == "value" else name
            words = [name, sign, f"{threshold:.12g}", layout.unit, "anywhere" * bool(layout.shape)]
            parts.append(" ".join(filter(None, words)))
        return " or ".join(parts)

    def accumulators(self, model: Model) -> Accumulators:
        view = _Margins(model, self)
        return Accumulators(views={_VIEW: Tracked(view, view.select, _EverySample())})


class _EverySample(Accumulators):
    def first_samples(self, components: int, is_replicate: bool, at_nodes: bool = False) -> int:
        return tuning.MOST_SAMPLES


class _Margins(Wrapper):
    """The distance of each output from its threshold, which is negative where the model fails."""

    def __init__(self, model: Model, event: Event) -> None:
        self._model, self._event = model, event

    def layout(self, level: int) -> Layout:
        above, below = self._event.above, self._event.below
        return Layout.vector([*above, *(f"{name} (below)" if above else name for name in below)])

    def select(self, level: int, outputs: np.ndarray) -> np.ndarray:
        layout, margins = self._model.layout(level), []
        for name, sign, threshold in self._event.limits:
            gaps = (threshold - layout.part(name, outputs)).reshape(len(outputs), -1)
            margins.append((gaps if sign == ">" else -gaps).min(axis=1))
        return np.column_stack(margins)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        return list(map(self.select, levels, self._model.solve(levels, draws)))


class Ledger:
    """The margins of all the solves so far, by their placement's text and their level.

    A sample's margin is the least of its outputs' margins, each over its `scale`. A crash has the
    margin −∞, and a sample that has not been solved on a level has NaN.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.scales: Any = 1.0
        self._found: dict[tuple[str, int], list[tuple[np.ndarray, np.ndarray]]] = {}
        for stream, tally in sampler.tallies.items():
            values = tally.views[_VIEW].extras["first fine"].values
            indices = np.array(stream.picks[: len(values)]) if stream.picks else None
            entry = np.arange(len(values)) if indices is None else indices, values
            self._found.setdefault((stream.points, stream.level), []).append(entry)

    def by_output(self, points: str, level: int, count: int) -> np.ndarray:
        """Of the first `count` samples, which must all have been solved. A crash has NaN."""
        return self._found[points, level][0][1][:count]

    def margins(self, points: str, level: int, count: int) -> np.ndarray:
        margins = np.full(count, np.nan)
        for indices, values in self._found.get((points, level), ()):
            least, kept = (values / self.scales).min(axis=1), indices < count
            margins[indices[kept]] = np.where(np.isnan(least), -np.inf, least)[kept]
        return margins

    def solved(self, level: int) -> dict[str, np.ndarray]:
        """Each placement's margins on this level, in an order that no restart changes."""
        return {
            points: self.margins(points, level, max(x.max(initial=0) for x, _ in own) + 1)
            for (points, k), own in sorted(self._found.items(), key=lambda pair: pair[0])
            if k == level
        }

    def finest(self, points: str) -> int:
        return max((level for own, level in self._found if own == points), default=0)

    def has_failure(self) -> bool:
        return any(not (x >= 0).all() for own in self._found.values() for _, x in own)
