"""Uses a surrogate as a control variate for any statistic.

With the statistic's influence function g, a solve y and its prediction s, a sample counts as

    g(y) - g(s) + the statistic of the surrogate.

The last is known without a solve. The mean is that of g(y) however poor the fit is, and the spread
is small where the fit is good. Each term of a sum is replaced only if that reduces its error.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import by_output
from pyuq.accuracy.variance import Errors
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, Summary, Uncontrolled
from pyuq.stats.moments import Moments
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.fitting import FOLDS
from pyuq.surrogates.latest import Latest
from pyuq.surrogates.levels import Fitted, Side, Surrogates
from pyuq.surrogates.samples import Samples
from pyuq.surrogates.virtual import virtual_count
from pyuq.targets.influence import Linearisation, Linearised, squared_norms, summary

Array = np.ndarray


class Known(NamedTuple):
    """A statistic of a surrogate."""

    values: Array  # estimates of it, shape (folds, repeats, components); exact with one repeat
    jump: Array | float = 0.0  # the most that a sample which the fit has missed could count for


class Control(ABC):
    """What a statistic other than the mean needs for a control variate."""

    tail = 1.0  # the share of the samples that decide it
    is_smooth = True  # whether a correction's influences shrink in proportion to the output's

    @abstractmethod
    def known(self, fit: Expansion, seed: int, count: int) -> Known:
        """If it has no formula, from `count` values of the fit."""

    @abstractmethod
    def differences(self, side: Side) -> Sequence[Array]:
        """g(y) - g(s) for each sample. A second array, by a cruder rule, shows that rule's bias."""


class _Rows(NamedTuple):
    """What a term's samples count as."""

    summary: Summary
    square: Moments | None  # as in a `Level`
    jump: Array | float = 0.0  # as in `Known`
    # The squared error of the surrogate's own statistic, and of the rule
    bound: Array | float = 0.0


def _summary(samples: Samples, rows: Array) -> Summary:
    return summary(rows, samples.replicate_means(rows), len(rows), samples.term.fine)


def _of_mean(samples: Samples, fit: Expansion) -> _Rows:
    """The mean is linear, so a correction needs only its own fit."""
    predicted = fit(samples.uniforms(fit.reach), samples.folds) - fit.means[samples.folds]
    rows = samples.values - predicted
    return _Rows(_summary(samples, rows), squared_norms(samples.term, rows))


def _of_statistic(control: Control, fitted: Fitted, known: Sequence[Known]) -> _Rows:
    samples = fitted.samples
    by_rule = zip(*map(control.differences, fitted.sides), strict=True)
    own, *cruder = (samples.difference(*sides) for sides in by_rule)
    values = samples.difference(*(x.values.reshape(-1, x.values.shape[2]) for x in known))
    values = values.reshape(FOLDS, -1, values.shape[1])
    found = _summary(samples, rows := own + values.mean(axis=1)[samples.folds])
    errors = np.zeros(rows.shape[1])
    for change in (_summary(samples, own - other) for other in cruder):
        errors += tuning.FIT_MARGIN * (change.mean**2 - change.pointwise_error_variance).clip(0)
    if (repeats := values.shape[1]) > 1:
        errors += values.var(axis=1, ddof=1).mean(axis=0) / (FOLDS * repeats)
    return _Rows(
        found, squared_norms(samples.term, rows), 0.0 if fitted.below else known[0].jump, errors
    )


def _paying(levels: Sequence[Level], is_smooth: bool) -> list[bool]:
    """Whether each term's control variate is kept. Named outputs share one fit.

    The first term's must gain. For a smooth statistic, a correction's with no rare jumps need only
    do no harm, since its small residuals are also evidence about the next level's.
    """
    outputs = by_output(levels)
    savings = np.array([Errors(own).savings for own in outputs])
    has_jumps = np.array([[x.kurtosis > tuning.REGULAR_KURTOSIS for x in own] for own in outputs])
    is_evidence = is_smooth & ~has_jumps.any(axis=0) & (np.arange(len(levels)) > 0)
    gains = savings.max(axis=0) > tuning.SURROGATE_GAIN
    return ((savings.min(axis=0) * tuning.SURROGATE_HARM > 1) & (gains | is_evidence)).tolist()


class Controlled:
    """The linearisation `plain`, with a control variate on each term where that pays.

    `control` is None for the mean.
    """

    def __init__(
        self, plain: Linearisation, control: Control | None, surrogates: Surrogates
    ) -> None:
        self._plain, self._control, self._surrogates = plain, control, surrogates
        self._is_smooth, self._latest = control is None or control.is_smooth, Latest()

    def __call__(self, model: Model, raw: Sequence[Level]) -> Linearised:
        seen = self._plain(model, raw)
        levels, count = list(seen.levels), 0
        for index, fitted in enumerate(self._surrogates.of(raw)):
            if not index and fitted.fit.left > tuning.MOST_LEFT:
                return seen
            count = count or virtual_count(raw[0].samples, fitted.fit.left)
            if self._has_samples(fitted, raw[index]) and levels[index].correction.variance > 0:
                levels[index] = self._term(levels[index], fitted, count)
        if levels == list(seen.levels) or not any(pays := _paying(levels, self._is_smooth)):
            return seen
        levels = [x if keep else y for x, y, keep in zip(levels, seen.levels, pays, strict=True)]
        pairs = zip(levels, seen.levels, seen.changes, strict=False)
        changes = [new if change is old else change for new, old, change in pairs]
        # The allowance for missed samples takes the place of the doubt about their number.
        scarcity = seen.scarcity if levels[0] is seen.levels[0] else None
        return replace(seen, levels=levels, changes=changes, scarcity=scarcity)

    def _has_samples(self, fitted: Fitted, raw: Level) -> bool:
        """Whether it has kept them all, and they are enough."""
        tail = self._control.tail if self._control else 1
        fewest = max(tuning.FEWEST_CONTROLLED, math.ceil(tuning.FEWEST_IN_TAIL / tail))
        return len(fitted.samples) == raw.samples >= (FOLDS if raw.coarse else fewest)

    def _rows(self, fitted: Fitted, count: int) -> _Rows:
        samples, control, seed = fitted.samples, self._control, self._surrogates.seed
        level, fit = samples.term.level, fitted.fit.expansion
        place = level, samples.term.is_borrowed, bool(fitted.below)
        if control is None:
            return self._latest(place, (samples.counts, fit), partial(_of_mean, samples, fit))

        def known_of(one: Fitted) -> Known:
            place, make = ("known", one.samples.term.level, bool(one.below)), control.known
            return self._latest(place, (one.output, count), partial(make, one.output, seed, count))

        known = list(map(known_of, filter(None, [fitted, fitted.below])))
        key = samples.counts, fitted.output, count
        return self._latest(place, key, partial(_of_statistic, control, fitted, known))

    def _term(self, plain: Level, fitted: Fitted, count: int) -> Level:
        own, square, jump, bound = self._rows(fitted, count)
        errors = own.pointwise_error_variance * fitted.overlap
        jumps, bounds = (np.broadcast_to(x, errors.shape) for x in (np.square(jump), bound))
        fall = fitted.fall if self._is_smooth else math.inf
        tail = fitted.samples.term.kurtosis
        before = Uncontrolled(plain.correction, plain.kurtosis, jumps, bounds, fall, tail=tail)
        own = replace(own, pointwise_error_variance=errors, before=before)
        return replace(plain, correction=own, square=square)
