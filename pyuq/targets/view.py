"""Gives the terms of a sum as a run's target sees them."""

from collections.abc import Sequence
from functools import partial

from pyuq.interface.target import CVaR, Exceedance, Quantile, Target
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level
from pyuq.surrogates.levels import Surrogates
from pyuq.targets import spread
from pyuq.targets.controlled import Control, Controlled
from pyuq.targets.exceedance import OfExceedance, exceedance
from pyuq.targets.influence import Linearisation, Linearised
from pyuq.targets.quantiles import OfQuantiles, Quantiles

_REMEMBERED = 4  # sums


def _mean(model: Model, levels: Sequence[Level]) -> Linearised:
    return Linearised.of_mean(levels)


def linearisation(target: Target, surrogates: Surrogates | None = None) -> Linearisation:
    if target == "std":
        return partial(spread.deviation, linearisation("variance", surrogates))
    both: tuple[Linearisation, Control | None]
    if isinstance(target, Exceedance):
        both = partial(exceedance, target.threshold), OfExceedance(target.threshold)
    elif isinstance(target, Quantile | CVaR):
        tail = target.probability, isinstance(target, CVaR)
        both = Quantiles(*tail), OfQuantiles(*tail)
    else:
        both = (_mean, None) if target == "mean" else (spread.variance, spread.OfVariance())
    return Controlled(both[0], both[1], surrogates) if surrogates else both[0]


class View:
    """It remembers its last answers, since a step of the planner asks for the same sum again."""

    def __init__(self, model: Model, linearised: Linearisation = _mean) -> None:
        self._model, self._linearised = model, linearised
        self._seen: list[Linearised] = []

    def __call__(self, levels: Sequence[Level]) -> Linearised:
        if not levels:
            return Linearised.of_mean(levels)
        found = next((one for one in self._seen if one.raw == levels), None)
        if found is None:
            found = self._linearised(self._model, levels)
            self._seen = [found, *self._seen[: _REMEMBERED - 1]]
        return found
