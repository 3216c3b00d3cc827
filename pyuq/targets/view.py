"""What a method sees of the levels: the target's influence function, in units of the tolerance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyuq.arguments import suggest
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.stats.levels import RESOLVED, Level
from pyuq.target import CVaR, Exceedance, Quantile, Target, Tolerance
from pyuq.targets import spread, tails
from pyuq.targets.influence import Linearisation, total


def linearisation(target: Target, layout: Layout) -> Linearisation | None:
    if isinstance(target, Exceedance):
        return tails.exceedance
    if isinstance(target, Quantile | CVaR):
        if layout.is_field:
            raise ValueError(
                f"the target {target} needs a scalar or named outputs. For a field, take it of a "
                "pyuq.Functional, or give bins for one in each cell"
            )
        return partial(
            tails.cvar if isinstance(target, CVaR) else tails.quantile, target.probability
        )
    return {"mean": None, "variance": spread.variance, "std": spread.deviation}[target]


def _absolute(tolerance: Tolerance, layout: Layout) -> np.ndarray:
    """For each named output. One that has no tolerance at all has an infinite one."""
    names = layout.coordinates.get("output", np.array([""])).tolist()
    if not isinstance(given := tolerance.absolute, Mapping):
        return np.full(len(names), given or 0.0)
    if names == [""]:
        raise ValueError("the model has no named outputs, so give its tolerance as one number")
    for name in given.keys() - set(names):
        raise ValueError(
            f"the tolerance names {name!r}, which is no output; {suggest(name, names)}"
        )
    return np.array([given.get(name, 0.0 if tolerance.relative else np.inf) for name in names])


def _error(levels: Sequence[Level]) -> float:
    return sum((one.unscaled or one).correction.error_variance for one in levels)


class View:
    def __init__(
        self, model: Model, linearised: Linearisation | None, tolerance: Tolerance | None
    ) -> None:
        self._model, self._linearised, self._tolerance = model, linearised, tolerance
        if tolerance:
            self._absolute = _absolute(tolerance, model.layout(0))
        self._seen: list[tuple[list[Level], list[Level]]] = []
        self._sum: list[Level] = []  # the last that it gave
        self._single: list[Level] = []  # the one that is known best

    def __call__(self, levels: Sequence[Level]) -> list[Level]:
        """`levels` are the terms of a sum."""
        levels = [level.raw or level for level in levels]
        found = next((seen for raw, seen in self._seen if raw == levels), None)
        if found is None:
            found = self._linearised(self._model, levels) if self._linearised and levels else levels
            found = self._scaled(found) if self._tolerance and levels else found
            self._seen = [(levels, found), *self._seen[:3]]
        if len(found) > 1:
            self._sum = found
        elif found:
            others = [one for one in self._single if one.level != found[0].level]
            self._single = (
                [min(*others, *found, key=lambda one: _error([one]))] if others else found
            )
        return found

    def unsettled(self) -> list[Level]:
        """The best estimate so far, if more samples may never bring it to its tolerance."""
        best = min(filter(None, (self._sum, self._single)), key=_error, default=[])
        if not best or best[0].unsettled:
            return best
        if best is self._single and self._sum and self._sum[0].unsettled:
            # One level's value is clear of zero, but it may be that level's bias and no more.
            step = next((one for one in self._sum[1:] if one.level >= best[0].level), self._sum[-1])
            pairs = zip(*((one.unscaled or one).outputs for one in (*best, step)), strict=True)
            if any(value.correction.size <= 3 * bias.correction.size for value, bias in pairs):
                return [replace(best[0], unsettled=self._sum[0].unsettled)]
        return []

    def no_looser(self, levels: Sequence[Level], other: Level) -> list[Level]:
        """`levels`, with no tolerance above that of `other`. It has given both."""
        most = np.minimum(levels[0].tolerances, other.tolerances)  # type: ignore[arg-type]
        return self._scaled([level.unscaled or level for level in levels], most)

    def _scaled(self, levels: Sequence[Level], most: np.ndarray | None = None) -> list[Level]:
        """The norm's weight makes the sum's error that of its worst output."""
        assert self._tolerance
        last, (value, variance) = levels[-1], total(levels)
        step = last.correction.mean * (len(levels) > 1)
        sizes = np.array([value**2, variance, step**2])
        if not last.named:
            sizes = np.array([[last.fine.integral(row)] for row in sizes])
        size, error, step = np.sqrt(sizes)
        tolerances = np.maximum(self._absolute, (self._tolerance.relative or 0) * size)
        # A value that is lost in its error gives no tolerance yet, so that error is halved first.
        doubt = RESOLVED * error + 2 * step
        unknown = (size < doubt) & bool(self._tolerance.relative) & (self._absolute == 0)
        tolerances = np.where(unknown, np.maximum(tolerances, (error + step) / 2), tolerances)
        tolerances = tolerances if most is None else np.minimum(tolerances, most)
        scale = np.divide(1, tolerances, np.ones_like(tolerances), where=tolerances > 0)
        shares = (error * scale) ** 2
        weight = float(shares.max() / shares.sum()) if shares.any() else 1.0
        found = [
            replace(
                one.affine(scale, weight), raw=one.raw or one, unscaled=one, tolerances=tolerances
            )
            for one in levels
        ]
        for index in np.flatnonzero(unknown)[:1]:
            names = self._model.layout(0).coordinates.get("output")
            reason = (
                f"{'the value' if names is None else names[index]} is within "
                f"{size[index] + doubt[index]:.2g} of zero, so a relative tolerance has no meaning "
                "for it. Give an absolute one too"
            )
            found[0] = replace(found[0], unsettled=reason)
        return found
