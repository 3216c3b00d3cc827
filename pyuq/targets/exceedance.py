"""The probability of an output above a threshold, whose influence function is the indicator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyuq.models.protocol import Model
from pyuq.sampling.streams import Stream
from pyuq.sampling.summaries import summarise
from pyuq.stats.levels import Level, Summary
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.levels import Side
from pyuq.surrogates.virtual import repeated_means, virtual_values
from pyuq.targets.controlled import Control, Known
from pyuq.targets.influence import Linearised


def exceedance(threshold: float, model: Model, levels: Sequence[Level]) -> Linearised:
    def over(level: Level) -> Level:
        tallies = [
            replace(
                one,
                series={k[:-5]: x for k, x in one.series.items() if k.endswith(" over")},
                extras={},
            )
            for one in level.tallies
        ]
        stream = Stream(level.level, level.coarse is not None)
        term = summarise(model, stream, tallies)
        return _with_missed(term) if term.is_field and stream.coupled else term

    terms = list(map(over, levels))
    return Linearised(levels, terms, threshold=threshold, changes=list(map(_change, terms)))


def _with_missed(term: Level) -> Level:
    """A correction that is constant at a point, but not zero, is only interpolation.

    Its samples have then all missed the event, or all met it, as if that were certain.
    """
    own = term.correction
    missed = (own.pointwise_variance < 1e-20) * np.abs(own.mean % 1 * (1 - own.mean % 1))
    errors = own.pointwise_error_variance + missed / term.samples
    return replace(term, correction=replace(own, pointwise_error_variance=errors))


def _change(term: Level) -> Level:
    """The correction as it is if the coarse values are interpolated before they are compared.

    The term itself interpolates the coarse indicator, so that the sum telescopes. Where a
    probability is steep in space, the term's mean is then mostly an error of interpolation, which
    cancels in the sum and is no sign of bias.
    """
    if not all("change" in tally.series for tally in term.tallies):
        return term
    parts = [tally.series["change"] for tally in term.tallies]
    return replace(term, correction=Summary.of(parts, term.fine.weights, term.fine.everywhere))


class OfExceedance(Control):
    is_smooth = False

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold

    def known(self, fit: Expansion, seed: int, count: int) -> Known:
        values = virtual_values(fit, seed, count)
        return Known(repeated_means(values > self._threshold), 1.0)

    def differences(self, side: Side) -> Sequence[np.ndarray]:
        return [(side.real > self._threshold).astype(float) - (side.predicted > self._threshold)]
