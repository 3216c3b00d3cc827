"""Gives the terms of a sum as a run's target sees them."""

from collections.abc import Sequence
from functools import partial

from pyuq.interface.target import CVaR, Exceedance, Quantile, Target
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level
from pyuq.targets import spread
from pyuq.targets.exceedance import exceedance
from pyuq.targets.influence import Linearisation, Linearised
from pyuq.targets.quantiles import Quantiles

_REMEMBERED = 4  # sums


def linearisation(target: Target) -> Linearisation | None:
    """None for the mean, whose influence function is the output itself."""
    if isinstance(target, Exceedance):
        return partial(exceedance, target.threshold)
    if isinstance(target, Quantile | CVaR):
        return Quantiles(target.probability, isinstance(target, CVaR))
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
