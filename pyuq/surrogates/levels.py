"""Fits a surrogate to each term of a sum over levels.

It follows El Amri, Mycek, Ricci and De Lozzo, "Multilevel Surrogate-based Control Variates".
A fit depends only on a fixed prefix of the samples, so a restarted run makes the same one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.models.protocol import Model, input_level
from pyuq.models.traits import Feature
from pyuq.stats.levels import Level
from pyuq.surrogates.basis import Basis
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.fitting import cross_fit
from pyuq.surrogates.latest import Latest
from pyuq.surrogates.samples import Samples, refined

Array = np.ndarray


def takes_surrogates(model: Model) -> bool:
    return bool(model.sobol_count(input_level(model))) and model.traits.has(Feature.SAMPLES)


def scales_of(model: Model, level: int, values: Array) -> Array | float:
    """Named outputs may have different units, so each counts by its own spread."""
    layout = model.layout(level)
    if not layout.names:
        return 1.0 if layout.everywhere else np.sqrt(layout.weights.ravel())
    spreads = (values - values[0]).std(axis=0)
    return np.divide(1, spreads, np.zeros_like(spreads), where=spreads > 0)


class Fit(NamedTuple):
    """A term's surrogate, and how it did on the samples that it was cross-fitted to."""

    expansion: Expansion
    samples: int
    left: float  # the share of the variance. Of named outputs, the least.
    is_regular: bool  # whether the residuals show no rare jumps
    noise: Array  # the share of the residuals' variance that comes from the fit's own noise


class Side(NamedTuple):
    """The fine or the coarse solves of a term, shape (samples, components), and their surrogate."""

    real: Array
    predicted: Array
    folds: Array
    fit: Expansion


@dataclass(frozen=True, eq=False)
class Fitted:
    """A term with all the samples that it has kept. `output` is the sum of the fits so far."""

    samples: Samples
    fit: Fit
    output: Expansion
    below: "Fitted | None"

    @property
    def expansions(self) -> list[Expansion]:
        """Of the fine output, and of any coarse one."""
        return [self.output, self.below.output] if self.below else [self.output]

    @cached_property
    def sides(self) -> list[Side]:
        uniforms, folds = self.samples.uniforms(self.output.reach), self.samples.folds
        pairs = zip(self.samples.sides, self.expansions, strict=True)
        return [Side(real, fit(uniforms, folds), folds, fit) for real, fit in pairs]

    @property
    def overlap(self) -> Array:
        """The factor on a measured error for the folds' errors not being independent.

        Each fold has trained the others' fits. The part of the residuals that comes from the fits'
        own noise therefore counts twice.
        """
        return 1 + self.fit.noise * self.fit.samples / len(self.samples)

    @cached_property
    def is_regular(self) -> bool:
        """Whether no correction up to this one shows rare jumps."""
        return not self.below or (self.fit.is_regular and self.below.is_regular)

    @cached_property
    def fall(self) -> float:
        """The most that a correction's variance is expected to be, over that of the one before.

        Few samples give a poor variance, but a good mean square, if the corrections are alike.
        """
        below = self.below
        if not (below and below.below and below.is_regular):
            return math.inf
        pairs = zip(self.samples.term.outputs, below.samples.term.outputs, strict=True)
        squares = [[x.correction.size**2 + x.correction.variance for x in pair] for pair in pairs]
        return tuning.FALL_MARGIN * max(x / y if y else math.inf for x, y in squares)


class Surrogates:
    """Of one model's output in one run. A first term's fit takes at most `most` samples."""

    def __init__(self, model: Model, seed: int, most: int = tuning.FITTED_SAMPLES) -> None:
        self.model, self.seed, self._most = model, seed, most
        self._latest = Latest()

    @cached_property
    def bases(self) -> Sequence[Basis]:
        return Basis.choices(self.model.marginals())

    def of(self, terms: Sequence[Level]) -> Iterator[Fitted]:
        """For the terms of a sum, up to the first that cannot have one."""
        if replaced := terms[0].instead_of:  # The corrections keep the whole sum's fits.
            for single in self.of([replace(terms[0], instead_of=())]):
                yield single
                yield from islice(self.of([*replaced, *terms[1:]]), len(replaced), None)
            return
        below = None
        for term in terms:
            if not (kept := Samples.kept(self.model, self.seed, term)):
                return
            first = kept.first(self._most // (tuning.FEWER_IN_CORRECTIONS if below else 1))
            place, like = (term.level, term.is_borrowed, bool(below)), below and below.fit.expansion
            make = partial(self._fit, first, below, len(kept) >= 4 * len(first))
            fit = self._latest(("fit", place), (first.counts, *make.args[2:], like), make)
            key = fit.expansion, below and below.output
            output = self._latest(("sum", place), key, partial(self._sum, term.level, *key))
            make_whole = partial(Fitted, kept, fit, output, below)
            yield (below := self._latest(place, (kept.counts, output, below), make_whole))

    def _sum(self, level: int, own: Expansion, below: Expansion | None) -> Expansion:
        carry = partial(refined, self.model, level)
        return Expansion.sum_of([below.mapped(carry), own]) if below else own

    def _fit(self, samples: Samples, below: Fitted | None, serves_many: bool) -> Fit:
        """A correction may be proportional to the one before, and the first to the output."""
        level, values, folds = samples.term.level, samples.values, samples.folds
        like = below.fit.expansion.mapped(partial(refined, self.model, level)) if below else None
        bases = [like.basis] if like else self.bases
        uniforms, scales = (
            samples.uniforms(len(bases[0].laws)),
            scales_of(self.model, level, values),
        )
        enough = tuning.ENOUGH_LEFT / len(values) / (tuning.MANY_SERVED if serves_many else 1)
        shares_zero = bool(below and below.below)
        found = cross_fit(bases, uniforms, values, folds, scales, enough, like, shares_zero)

        residuals = values - found(uniforms, folds)
        squares, whole = (residuals - residuals.mean(axis=0)) ** 2, (values - values[0]).var(axis=0)
        left, norms = squares.mean(axis=0), np.sum(squares * np.square(scales), axis=1)
        noise = np.divide(found.noise, left, np.ones_like(left), where=left > 0).clip(0, 1)
        if not samples.term.named:
            left, whole = (np.sum(np.square(scales) * x, keepdims=True) for x in (left, whole))
        share = np.divide(left, whole, np.ones_like(whole), where=whole > 0).min()
        norms /= norms.mean() or 1
        return Fit(found, len(values), share, np.mean(norms**2) <= tuning.REGULAR_KURTOSIS, noise)
