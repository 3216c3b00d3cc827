"""Gives the terms of a sum as a run's target sees them."""

from collections.abc import Sequence
from functools import partial

from pyuq.interface.target import CVaR, Exceedance, Quantile, Target
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level
from pyuq.targets import quantiles, ranks, spread
from pyuq.targets.influence import Linearisation, Linearised

_REMEMBERED = 4  # sums


def linearisation(target: Target, layout: Layout) -> Linearisation | None:
    """None for the mean, whose influence function is the output itself."""
    if isinstance(target, Exceedance):
        return quantiles.exceedance
    if isinstance(target, Quantile | CVaR):
        if layout.is_field:
            return ranks.AtEachPoint(target.probability, isinstance(target, CVaR))
        kind = quantiles.cvar if isinstance(target, CVaR) else quantiles.quantile
        return partial(kind, target.probability)
    return {"mean": None, "variance": spread.variance, "std": spread.deviation}[target]


class View:
    """It remembers its last answers, since a step of the planner asks for the same sum again."""

    def __init__(self, model: Model, linearised: Linearisation | None = None) -> None:
        self._model, self._linearised = model, linearised
        self._seen: list[Linearised] = []

    def __call__(self, levels: Sequence[Level]) -> Linearised:
        if not (self._linearised and levels):
            return Linearised(levels, levels)
        found = next((one for one in self._seen if one.raw == levels), None)
        if found is None:
            found = self._linearised(self._model, levels)
            self._seen = [found, *self._seen[: _REMEMBERED - 1]]
        return found
