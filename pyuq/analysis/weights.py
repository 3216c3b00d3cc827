"""The weights that turn samples of some distributions into samples of others."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyuq.analysis.laws import log_density
from pyuq.inputs.laws import description, is_discrete, quantiles
from pyuq.random.draws import Draws

Array = np.ndarray
_POINTS = 2**16  # of the new distributions, at which the weights are examined
_MOST_OUTSIDE = 1e-6  # of a new distribution's probability, where the old one has none
# Of the weights' mean square, the share that may lie in weights too rare for the samples to show
_MOST_UNSEEN, _DOUBTED_UNSEEN = 0.25, 0.1
_REMEDY = "Make new solves with the new inputs, or choose distributions closer to the old ones"


class Weights:
    """The `new` density over the `old` one. Both have a distribution for each changed input."""

    def __init__(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        self.old, self.new = old, new
        for name in (name for name in new if is_discrete(new[name]) != is_discrete(old[name])):
            raise ValueError(
                f"the old and new distributions of {name} must be both discrete or both continuous"
            )

    def __str__(self) -> str:
        return ", ".join(f"{name} ~ {description(law)}" for name, law in self.new.items())

    def _logarithms(self, name: str, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return log_density(self.new[name], values) - log_density(self.old[name], values)

    def __call__(self, names: Sequence[str], inputs: Array) -> Array:
        """A sample that rounding has put on the edge of the old support, or past it, has none."""
        total = sum(self._logarithms(name, inputs[:, names.index(name)]) for name in self.new)
        return np.exp(np.nan_to_num(total, nan=-np.inf, posinf=-np.inf, neginf=-np.inf))

    def doubts(self, samples: int) -> list[str]:
        """Raise `ValueError` if so many samples do not cover the new distributions.

        The error bars rest on the weights' mean square. At points of the new distributions that is
        the mean weight, and a point of weight w has 1/w times its chance among the old samples.
        """
        uniforms, total = Draws(0, (), 0, _POINTS, replicate=0).uniforms(len(self.new)), 0.0
        for (name, law), column in zip(self.new.items(), uniforms.T, strict=True):
            values = np.asarray(quantiles(law, column), float)
            own, (low, high) = self._logarithms(name, values), self.old[name].support()
            beyond = 1 - law.cdf(high) + law.cdf(np.nextafter(float(low), -np.inf))
            if (outside := max(beyond, np.mean(own == np.inf))) > _MOST_OUTSIDE:
                raise ValueError(
                    f"{name} ~ {description(law)} has a probability of {outside:.2g} where "
                    f"{description(self.old[name])} has none, so no solve is there. {_REMEDY}"
                )
            total = total + np.nan_to_num(own, nan=-np.inf)
        weights = np.exp(np.sort(np.clip(total, -300, 300))[::-1])
        is_rare = np.cumsum(1 / weights) / _POINTS < 1 / samples
        unseen = weights[is_rare].sum() / weights.sum()
        cause = (
            f"{unseen:.0%} of the weights' mean square lies in values that are too rare to be "
            f"among {samples:,} samples"
        )
        if unseen > _MOST_UNSEEN:
            raise ValueError(
                f"the solves do not cover {self}: {cause}, so no error bar would hold. {_REMEDY}"
            )
        doubt = f"the solves barely cover the new inputs: {cause}, so the errors may be too small"
        return [doubt] * bool(unseen > _DOUBTED_UNSEEN)
