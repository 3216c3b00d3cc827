"""A tolerance: how it is split between bias and sampling error, and when it needs a finer level."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, takewhile
from typing import Any

import numpy as np

from pyuq.arguments import whole
from pyuq.models.protocol import DeferredModel, Model
from pyuq.models.traits import Feature
from pyuq.options import Options, is_limited
from pyuq.planning.points import Points
from pyuq.planning.rare import SEARCH_SAMPLES, check_rare_values, most_searched, rare_samples
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method, Unreachable
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.bias import combined, is_constant, levels_to, output_biases
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level
from pyuq.target import Tolerance
from pyuq.targets.view import View

_FIRST_LEVELS = 3  # two corrections: the fewest that the bias test can pass on with care
_SEARCH_SHARE = 16  # A new level's pilot may have one part in so many of the first level's work.
_FLAT_LEVELS, _FLAT_WORK = 4, 256  # so many levels on, and so much dearer, a bias has fallen
_SHARP = 25  # A correction that is known to one part in this many tells all that it can.
_LEAST_SHARE, _RESERVE = 0.02, 0.15  # of the squared tolerance, that the bias is given and is kept
_PATIENCE = 64
_SPARE = 1.15  # times the samples that an offline round seems to need, to spare the next
LAST_LOOK = 1 / 32  # of a run's work: what each correction gets before the bias is believed
CONTROLS = 7  # levels under the chosen one that may serve as its control variates
FIRST_LOOK = 1 / 16  # of a one-level estimate's work: what each correction gets to choose its level
SECOND_LOOK = 1 / 4  # of the work that a finer level would add


def bias_allowance(rmse: float, growth: float = math.inf) -> float:
    """The bias up to which a finer level does not pay, if it makes the work `growth` times more.

    The work is inversely as the square that the bias leaves, and a level takes two thirds off that
    of the bias. So cheap levels are added freely, which also shows an error that lay hidden.
    """
    share = 1 - (2 / 3) / (growth - 1 / 3)
    return rmse * math.sqrt(min(max(share, _LEAST_SHARE), 1 / 2))


def sampling_allowance(rmse: float, bias: float) -> float:
    """The variance that an acceptable bias leaves. Some is held back, in case it is wrong."""
    return rmse * rmse - max(bias * bias, rmse * rmse * _RESERVE)


@dataclass(frozen=True)
class Goal:
    model: Model
    points: Points
    rmse: float
    max_level: int
    capped: bool  # whether max_level is the user's, and not the model's own
    budgeted: bool  # whether the user has limited the work or the time
    growth: float = math.inf  # of the work, from a finer level, where the method can tell
    tolerance: Tolerance | None = None  # Levels are then seen in its units, and `rmse` is 1.

    @classmethod
    def checked(
        cls, model: Model, points: Points, rmse: float | Tolerance, options: Options
    ) -> "Goal":
        whole("replicates", points.replicates, points.fewest_replicates, 4096)
        check_level(model, "min_level", points.first)
        model.traits.require(Feature.TELESCOPING, "give sample counts, and no tolerance")
        capped = options["max_level"] is not None
        max_level = options["max_level"] if capped else model.finest_level
        least = points.first + 1 if model.finest_level else 0  # One level shows no bias.
        if least > model.finest_level:
            raise ValueError("min_level is the finest level, and a tolerance needs one above it")
        if least == 1 and max_level == 0:
            raise ValueError(
                "max_level must be at least 1, since one level shows no bias. If level 0 is "
                "exact, build the model with max_level=0 instead"
            )
        max_level = check_level(model, "max_level", max_level, least)
        points.check(model, min(points.first + _FIRST_LEVELS - 1, max_level))
        each = rmse if isinstance(rmse, Tolerance) else None
        limits = max_level, capped, is_limited(options)
        return cls(
            model, points, 1.0 if isinstance(rmse, Tolerance) else rmse, *limits, tolerance=each
        )

    @property
    def deferred(self) -> bool:
        """Whether the user must solve each request, so that few are worth some waste."""
        return isinstance(self.model, DeferredModel)

    def pilot(self) -> Request:
        levels = range(self.points.first, self.max_level + 1)[:_FIRST_LEVELS]
        return self.points.corrections([self.points.pilot(self.model, level) for level in levels])

    def output_biases(self, levels: Sequence[Level]) -> np.ndarray:
        """Shape (levels, outputs). A model that has only one level is taken to be exact."""
        biases = output_biases(levels, self.model.traits.slowest_decay)
        exact = self.model.finest_level == 0 and not is_constant(levels)
        return np.zeros_like(biases) if exact else biases

    def biases(self, levels: Sequence[Level]) -> list[float]:
        return combined(self.output_biases(levels), levels).tolist()

    def stated_biases(self, levels: Sequence[Level]) -> np.ndarray:
        """As `output_biases`, in the statistic's own units."""
        return self.output_biases([level.unscaled or level for level in levels])

    def bias(self, levels: Sequence[Level]) -> float:
        return self.biases(levels)[-1] if levels else math.nan

    def reaches(self, level: int) -> bool:
        return level <= self.max_level and self.points.can_drive(self.model, level)

    def at_limit(self, levels: Sequence[Level]) -> bool:
        return levels[-1].level >= self.max_level

    def accepts(self, bias: float, levels: Sequence[Level]) -> bool:
        """Where no finer level may be added, the bias may take nearly all the tolerance."""
        return bias <= (
            0.95 * self.rmse if self.at_limit(levels) else bias_allowance(self.rmse, self.growth)
        )

    def is_met(self, bias: float, variance: float) -> bool:
        """A sampling error far under its share, as with Sobol points, leaves the bias more."""
        return math.hypot(bias, math.sqrt(variance)) <= 0.85 * self.rmse

    def variance_target(self, bias: float, levels: Sequence[Level]) -> float:
        if self.accepts(bias, levels):
            return sampling_allowance(self.rmse, bias)
        if not self.at_limit(levels):
            return sampling_allowance(self.rmse, 0.0)
        # Enough to be sure that the bias is real; more would not lessen the error.
        return max(self.rmse**2 / 10, 0.0 if math.isnan(bias) else bias**2 / 100)

    def is_plainly_biased(self, bias: float, noise: float, levels: Sequence[Level]) -> bool:
        """Whether a finer level is needed whatever more samples show. `noise` is a variance."""
        if self.accepts(bias, levels) or self.at_limit(levels):
            return False
        return math.isnan(bias) or bias > 4 * math.sqrt(noise)

    def sharpen(self, levels: Sequence[Level], work: float, precision: float) -> Request:
        """The samples that show the last corrections to within `precision` of the tolerance.

        A level is given at most `work`. Where corrections are noisy, the cheap levels then fix the
        law that the dear ones are taken to follow.
        """
        request: dict[Stream, int] = {}
        errors = Errors(levels).likely
        for level, error in list(zip(levels, errors, strict=True))[1:]:
            target = max(precision * self.rmse, level.correction.size / _SHARP) ** 2
            if error > target:
                (wanted,) = self.points.counts([level], np.array([error]), target)
                if (count := min(wanted, work / level.work)) >= 1.5 * level.samples:
                    request |= self.points.request(Stream(level.level, True), int(count))
        return request

    def second_look(self, levels: Sequence[Level], step: float) -> Request:
        """Samples that may show a finer level to be needless, for a part of the `step` it costs."""
        last = levels[-1].correction
        if last.is_resolved and last.size > 2 * self.rmse:
            return {}
        return self.sharpen(levels, SECOND_LOOK * step, 1 / 20)

    def refine(self, bias: float, levels: Sequence[Level]) -> Request:
        """The request that adds a level. Raises `Unreachable` if none may be, or none would do."""
        if is_constant(levels):
            return self._search(levels)
        if self.at_limit(levels):
            raise self.too_biased(bias)
        self.check_reachable(levels)
        return self._finer(levels, [level.samples for level in levels])

    def _search(self, levels: Sequence[Level]) -> Request:
        """Nothing has varied: the event may be rare, or the grids too coarse to show it.

        So the samples grow fourfold, and a level is added whenever its pilot is a small share.
        """
        counts, finer = [4 * level.samples for level in levels], levels[-1].level + 1
        if not self.budgeted and counts[0] > most_searched(self.model, levels[0].level):
            raise Unreachable(
                f"the {'statistic' if levels[0].raw else 'output'} was the same in all "
                f"{sum(counts) // 4:,} samples on levels {levels[0].level} to {finer - 1}, so its "
                "error is unknown. To look further, give max_work or max_seconds"
            )
        if not self.at_limit(levels):
            pilot = self.points.pilot(self.model, finer) * self.model.work(finer)
            if pilot <= counts[0] * self.model.work(levels[0].level) / _SEARCH_SHARE:
                return self._finer(levels, counts)
        return self.points.corrections(counts)

    def _finer(self, levels: Sequence[Level], counts: list[int]) -> Request:
        finer = levels[-1].level + 1
        try:
            self.points.check(self.model, finer)
        except ValueError as error:
            raise Unreachable(str(error)) from None
        more = levels_to(levels, self.rmse / 3) if self.deferred and not self.budgeted else 1
        added = takewhile(self.reaches, range(finer + 1, finer + more))
        pilots = [self.points.pilot(self.model, level) for level in (finer, *added)]
        return self.points.corrections([*counts, *pilots])

    def check_reachable(self, levels: Sequence[Level]) -> None:
        """Raise `Unreachable` if no level would do, unless the user has said how far to go."""
        if self.capped or self.budgeted:
            return
        if (needed := self._least_level(levels)) > self.max_level:
            raise Unreachable(
                f"the bias would need level {needed} or more, and the finest is {self.max_level}. "
                "Loosen the tolerance"
            )
        last = levels[-1]
        cheap = [one for one in levels[1:-_FLAT_LEVELS] if one.work * _FLAT_WORK <= last.work]
        if not (cheap and last.correction.is_resolved):
            return
        usual = np.median([one.correction.size for one in levels if one.level >= cheap[-1].level])
        size, error = last.correction.size, math.sqrt(last.correction.error_variance)
        # A few dear samples can hide a slow fall.
        if size >= 0.9 * usual > self.rmse / 10 and size - 2 * error >= 0.7 * usual:
            raise Unreachable(
                f"the corrections have not fallen from level {cheap[-1].level} to {last.level}, so "
                "the bias is unknown. Check that the solver converges, or give max_level to go on"
            )

    def too_biased(self, bias: float) -> Unreachable:
        declared = self.model.traits.slowest_decay > 0.5
        hint = "" if declared else ", declare a weak_order if you know it,"
        return Unreachable(
            f"the bias is {bias:.2g}{' times the tolerance' * bool(self.tolerance)} at "
            f"max_level={self.max_level}. Allow a finer level{hint} or loosen the tolerance"
        )

    def _least_level(self, levels: Sequence[Level]) -> int:
        """The level that the bias needs, on a hopeful view of its rate."""
        for below, level in reversed(list(pairwise(levels[1:]))):
            before, last = below.correction, level.correction
            if before.is_resolved and last.is_resolved:
                rate = min(max(math.log2(before.size / last.size) + 0.25, 1), 2)
                return level.level + int((math.log2(last.size) - math.log2(self.rmse)) / rate)
        return 0


@dataclass
class Adaptive(Method[Estimate]):
    """A method that samples until it meets a goal."""

    goal: Goal

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        goal = self.goal
        yield goal.pilot()
        rare, rest = (
            rare_samples(sampler, goal.points, goal.rmse, goal.budgeted),
            self.after_pilot(sampler),
        )
        for request in self._in_rounds(sampler, rare, rest) if goal.deferred else chain(rare, rest):
            self._check_settled(sampler)
            yield request
        check_rare_values(sampler)

    def _check_settled(self, sampler: Sampler) -> None:
        """Raise `Unreachable` if it has searched for as long as it would for a rare event."""
        model, first = self.goal.model, self.goal.points.first
        latest = sampler.view.unsettled() if isinstance(sampler.view, View) else ()
        if not latest or self.goal.budgeted:
            return
        work = sum(tally.count * stream.work(model) for stream, tally in sampler.tallies.items())
        # A dear level that has only just begun is given longer.
        noisiest = max(latest, key=lambda level: level.correction.error_variance)
        patience = 1 if noisiest.samples >= SEARCH_SAMPLES else _PATIENCE
        if work > patience * most_searched(model, first) * model.work(first):
            raise Unreachable(latest[0].unsettled)

    def _in_rounds(
        self, sampler: Sampler, rare: Iterator[Request], rest: Iterator[Request]
    ) -> Iterator[Request]:
        """Each request takes in what the next ones would most likely add."""
        for request in rest:
            parts = [request, next(rare, {}), self.foreseen(sampler)]
            counts = {stream: max(one.get(stream, 0) for one in parts) for stream in chain(*parts)}
            yield {
                stream: max(count, stream.round_down(_SPARE * count))
                for stream, count in counts.items()
                if count > sampler.count(stream)
            }
        yield from rare

    def foreseen(self, sampler: Sampler) -> Request:
        """The samples that the levels so far will need in the end, where that is known."""
        return {}

    @abstractmethod
    def after_pilot(self, sampler: Sampler) -> Iterator[Request]: ...

    @property
    def aim(self) -> dict[str, Any]:
        return {"rmse": list(self.tolerance) if self.tolerance else self.goal.rmse}

    @property
    def tolerance(self) -> Tolerance | None:
        return self.goal.tolerance

    @property
    def settings(self) -> dict[str, Any]:
        return self.goal.points.settings
