"""Compares the sums that a hierarchy of levels allows, for the least work or the least error."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pyuq.accuracy import tuning
from pyuq.accuracy.bias import extrapolation_factor
from pyuq.accuracy.decay import Biases
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors, Factors, trend
from pyuq.planning.allocation import Term, for_variance, for_work
from pyuq.planning.weights import factors_of, fitted_weights
from pyuq.sampling.streams import Stream

# One level; the sum from the first level; or any range of levels, which may be weighted
Form = Literal["single", "plain", "free"]
_BEST_POWER = 3  # Scrambled Sobol points give a smooth function's mean a variance ∝ N⁻³.


class Design(NamedTuple):
    """An estimator: Σ fine factor × mean of P_l − coarse factor × mean of P_(l−1)."""

    first: int
    factors: tuple[Factors, ...]  # for each level from `first` on
    order: float | None = None  # that its last correction is extrapolated by

    @property
    def last(self) -> int:
        return self.first + len(self.factors) - 1


class Priced(NamedTuple):
    design: Design
    bias: float
    work: float  # still to be done
    error: float  # in the end


def powers_of(levels: Sequence[Measured], errors: Errors, default: float = 2.0) -> list[float]:
    """The p in variance ∝ N^−p for each term, as its samples grow.

    At Sobol points it is a little above what the doublings have given so far, so that a step may
    fall short but seldom overshoots. What the samples may have missed falls as N⁻².
    """
    powers = []
    for one, missed, likely in zip(levels, errors.missed, errors.likely, strict=True):
        each = one.samples / one.replicates
        if one.replicates > 1 and each >= 4 and one.error > 0 < one.variance:
            seen = max(math.log(one.variance / (one.replicates * one.error), each), 1)
            default = min(seen + min(seen - 0.9, 0.5), _BEST_POWER)
        power = default if one.replicates > 1 else 1.0
        powers.append(power + max(2 - power, 0) * (missed / likely if likely else 0))
    return powers


def sampling_allowance(error: float, bias: float) -> float:
    """The variance that `bias` leaves. Some is held back, in case the bias is larger."""
    return (1 - tuning.BIAS_RESERVE) * error * error - bias * bias


@dataclass
class Designs:
    """All figures are for one output, or for the norm of several.

    `biases` are by the order of extrapolation, or None for none. `start` gives a level that has not
    been sampled as a term with no error, and `single` one level's output as a term.
    """

    levels: Sequence[Measured]
    errors: Errors
    biases: Mapping[float | None, Biases]
    form: Form
    fits_weights: bool
    refinement: float
    least_level: int  # that a design may end on
    max_level: int
    start: Callable[[int], tuple[Term, float]]  # with the work of its fine solve alone
    single: Callable[[int], Term]

    def __post_init__(self) -> None:
        self.lowest, self.finest = self.levels[0].level, self.levels[-1].level
        powers = powers_of(self.levels, self.errors)
        self._corrections = [
            Term(Stream.correction(x.level, self.lowest), x.samples, x.replicates, error, x.work, p)
            for x, error, p in zip(self.levels, self.errors.likely, powers, strict=True)
        ]
        self._corrections = [
            term._replace(is_controlled=bool(one.before))
            for term, one in zip(self._corrections, self.levels, strict=True)
        ]
        self._sobol = self.levels[0].replicates > 1
        self._margin = self.errors.margin(math.inf)
        self._first: int | None = None
        self._terms: dict[Design, list[Term]] = {}
        self._singles: dict[int, Term] = {self.lowest: self._corrections[0]}

    def correction(self, level: int) -> Term:
        """Beyond the sampled levels, its variance goes on falling as it has."""
        while len(self._corrections) <= level - self.lowest:
            scatters, ahead = self.errors.scatters, len(self._corrections) - len(self.levels) + 1
            variance = scatters[-1].variance
            if len(scatters) > 1 and variance:
                variance *= min(trend(tuple(scatters[1:]))[0] / variance, 1) ** ahead
            term, _ = self.start(self.finest + ahead)
            power = min(self._corrections[-1].power, 1.5) if self._sobol else 1.0
            self._corrections.append(term._replace(error=variance / term.samples, power=power))
        return self._corrections[level - self.lowest]

    def _single(self, level: int) -> Term:
        if level not in self._singles and level <= self.finest:
            self._singles[level] = self.single(level)
        elif level not in self._singles:
            (term, work), like = self.start(level), self._single(self.finest)
            count = max(term.samples, like.random_until)
            error = like.error_at(count) * count / term.samples
            self._singles[level] = Term(
                Stream(level), term.samples, 0, error, work, like.power, 0, 0.0, like.random_until
            )
        return self._singles[level]

    def terms(self, design: Design) -> list[Term]:
        if design not in self._terms:
            self._terms[design] = [
                self._term(level, factors, level == design.first)
                for level, factors in enumerate(design.factors, design.first)
            ]
        return self._terms[design]

    def _term(self, level: int, factors: Factors, is_first: bool) -> Term:
        term, (fine, coarse) = self._single(level) if is_first else self.correction(level), factors
        if fine == coarse:
            return term if fine == 1 else term._replace(error=fine * fine * term.error)
        measured, missed = self.levels[level - self.lowest], self.errors.missed[level - self.lowest]
        error = measured.weighted_variance(fine, coarse) / term.samples + coarse**2 * missed
        return term._replace(error=error)

    def bias(self, design: Design, hopeful: bool = False) -> float:
        return self.biases[design.order].on(design.last - self.lowest, hopeful)

    def _design(self, first: int, last: int, order: float | None) -> Design:
        extra = extrapolation_factor(order * math.log2(self.refinement)) if order else 0.0
        weights = [1.0] * (last - first)
        if self.fits_weights and not self._sobol and first < min(last, self.finest):
            sampled = self.levels[first - self.lowest : last - self.lowest + 1]
            weights[: len(sampled) - 1] = fitted_weights(sampled, extra * (last <= self.finest))
        return Design(first, tuple(factors_of(weights, extra)), order)

    def _best_start(
        self, last: int, order: float | None, price: Callable[[Design], Priced]
    ) -> Priced:
        """Of the designs that end on `last`."""
        if self.form == "single":
            return price(Design(last, ((1.0, 1.0),)))
        highest = max(last - 1, self.lowest)
        best = price(self._design(min(self._first or self.lowest, highest), last, order))
        if self.form == "plain":
            return best
        # Coarse levels are left out for as long as that pays. That hardly depends on `last`.
        if self._first is None and highest > self.lowest:
            for first in range(self.lowest + 1, highest + 1):
                if (found := price(self._design(first, last, order)))[2:] >= best[2:]:
                    break
                best = found
            self._first = best.design.first
        if order or last == self.lowest:
            return best
        return min(best, price(Design(last, ((1.0, 1.0),))), key=lambda one: one[2:])

    def allowed_bias(self, error: float, last: int) -> float:
        return error * (tuning.LAST_BIAS_SHARE if last >= self.max_level else tuning.BIAS_SHARE)

    def _lasts(self, order: float | None) -> range:
        return range(max(self.lowest + 2 * bool(order), self.least_level), self.max_level + 1)

    def cheapest(self, error: float, hopeful: bool = False) -> Priced | None:
        """The design that reaches `error` for the least further work, if any does."""

        def price(design: Design) -> Priced:
            terms, bias = self.terms(design), self.bias(design, hopeful)
            counts = for_variance(terms, sampling_allowance(error, bias) / self._margin)
            return self._priced(design, bias, counts)

        found, self._first = list[Priced](), None
        for order, biases in self.biases.items():
            least = math.inf
            for last in self._lasts(order):
                if biases.on(last - self.lowest, hopeful) > self.allowed_bias(error, last):
                    continue
                found.append(self._best_start(last, order, price))
                work = found[-1].work
                if work > 1.5 * least or (last >= self.finest and not 0 < work < least):
                    break
                least = min(work, least)
        return min(found, key=lambda one: one[2:], default=None)

    def most_accurate(self, room: float) -> Priced:
        """The design with the least error once `room` more is spent."""

        def price(design: Design) -> Priced:
            counts = for_work(self.terms(design), room)
            found = self._priced(design, self.bias(design), counts)
            pilots = self._priced(design, 0.0, [term.samples for term in self.terms(design)]).work
            return found._replace(work=0.0 if pilots <= room else math.inf)

        found, self._first = list[Priced](), None
        for order, biases in self.biases.items():
            for last in reversed(self._lasts(order)[: self._furthest(order, room)]):
                if found and biases.on(last - self.lowest) > min(one.error for one in found):
                    break
                best = self._best_start(last, order, price)
                found += [best] * (best.work == 0)
        return min(found, key=lambda one: one.error)

    def _furthest(self, order: float | None, room: float) -> int:
        """How many of `_lasts` have pilots that `room` pays for, and a bias that still matters."""
        last, noise = self.finest, math.sqrt(sum(self.errors.likely))
        spent = sum(one.samples * one.work for one in self.levels)
        negligible = noise * (spent / (spent + room)) ** 1.5 / 10
        while last < self.max_level and self.biases[order].on(last - self.lowest) > negligible:
            term = self.correction(last + 1)
            if (room := room - term.cost(term.samples)) < 0:
                break
            last += 1
        return max(last + 1 - self._lasts(order).start, 0)

    def least_biased(self) -> Design:
        """For a tolerance that no level meets."""
        order = min(self.biases, key=lambda one: self.biases[one].on(self.max_level - self.lowest))
        first = self.max_level if self.form == "single" else self.lowest
        return self._design(first, self.max_level, order)

    def plain_sampling(self, error: float) -> float:
        """The work that random samples of one level would need for `error`, bias test aside."""
        biases, finest = self.biases[None], self.levels[-1]
        for level in range(self.lowest, self.max_level + 1):
            if (bias := biases.on(level - self.lowest)) <= self.allowed_bias(error, level):
                break
        work = self.start(level)[1] if level > self.finest else self._single(level).work
        variance = max(finest.fine_variance, self.levels[len(self.levels) // 2].fine_variance)
        return work * variance / (sampling_allowance(error, min(bias, 0.95 * error)) or math.inf)

    def _priced(self, design: Design, bias: float, counts: Sequence[float]) -> Priced:
        pairs = list(zip(self.terms(design), counts, strict=True))
        work = sum(term.cost(count) for term, count in pairs)
        if design.first > self.finest:  # The bias test needs the corrections up to that level.
            added = map(self.correction, range(self.finest + 1, design.first + 1))
            work += sum(term.cost(term.samples) for term in added)
        variance = sum(term.error_at(count) for term, count in pairs)
        return Priced(design, bias, work, math.sqrt(bias * bias + variance))
