"""A budget: the levels and the counts that give the least error for the work."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, Literal, NamedTuple

import numpy as np

from pyuq.arguments import positive, whole
from pyuq.models.protocol import DeferredModel, Model
from pyuq.models.traits import Feature
from pyuq.options import Options
from pyuq.planning.points import PILOT, Points
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.stats.bias import is_constant, levels_to, output_biases
from pyuq.stats.caution import Errors
from pyuq.stats.levels import Level

_FEWEST = 3  # samples of a term: with two, Student's interval is 13 standard errors wide
_PILOT_SHARE = 1 / 16  # of the budget, for each of the first levels
_FIRST_LEVELS = 3
_DOUBT = 12  # Few variances are too low by more than this over their degrees of freedom.
_DRY_RUN = 32  # samples of the first correction that a model's dry run takes at most
_MEASURED_SHARE = 0.95  # of a budget in seconds that is planned for, since times vary
Form = Literal["single", "summed", "either"]


class Term(NamedTuple):
    stream: Stream
    variance: float  # that of its mean, times its samples
    work: float  # of a sample
    own: int  # samples so far
    borrowed: int = 0  # from the fine halves of corrections


def _least_variance(terms: Sequence[Term], room: float) -> float:
    """Of the sum, once `room` more is spent: N ∝ √(V/C) wherever that is above what there is."""
    variance, work, have = np.array([(t.variance, t.work, t.own + t.borrowed) for t in terms]).T
    shape, growing = np.sqrt(variance / work), variance > 0
    while growing.any():
        counts = shape * (room + have[growing] @ work[growing]) / (shape[growing] @ work[growing])
        if (counts >= have)[growing].all():
            have = np.where(growing, counts, have)
            break
        growing &= counts >= have
    return float(np.sum(variance / have))


@dataclass
class Budgeted(Method[Estimate]):
    """Spends the budget in a few stages, and chooses the levels anew before each.

    The `form` is one level, a sum from the points' first level, or whichever sum is best.
    """

    model: Model
    points: Points
    budget: float
    max_level: int
    form: Form

    @classmethod
    def checked(
        cls, model: Model, points: Points, budget: Any, form: Form, options: Options
    ) -> "Budgeted":
        if options["max_work"] is not None:
            raise ValueError("budget is already a limit on the work: leave out max_work")
        whole("replicates", points.replicates, points.fewest_replicates, 4096)
        model.traits.require(Feature.TELESCOPING, "give sample counts, and no budget")
        check_level(model, "min_level", points.first)
        points.check(model, points.first)
        most = model.finest_level if options["max_level"] is None else options["max_level"]
        most = check_level(model, "max_level", most, points.first)
        return cls(model, points, positive("budget", budget), most, form)

    @property
    def aim(self) -> dict[str, Any]:
        return {"budget": self.budget}

    @property
    def settings(self) -> dict[str, Any]:
        return self.points.settings

    @property
    def _dry_run_work(self) -> float:
        level = min(self.points.first + 1, self.model.finest_level)
        return _DRY_RUN * Stream.correction(level).work(self.model)

    @property
    def affords_dry_run(self) -> bool:
        return self.model.traits.declares_work and self._dry_run_work <= self.budget / 200

    @property
    def _usable(self) -> float:
        if not self.model.traits.declares_work:
            return _MEASURED_SHARE * self.budget
        return self.budget - self._dry_run_work * self.affords_dry_run

    def _valid(self, stream: Stream, count: float) -> int:
        """The least count from `count` up that the points and the model take."""
        count = sum(self.points.request(stream, math.ceil(count)).values())
        return self.model.hints(stream.level).round_up(count)

    def _pilot(self, level: int, work: float) -> int:
        """For a level whose samples take `work` each."""
        stream, count = (
            Stream.correction(level, self.points.first),
            self.points.pilot(self.model, level),
        )
        if self.points.base == PILOT:
            fitting = _PILOT_SHARE * self.budget / work
            count = min(count, int(fitting if self.points.replicates == 1 else fitting / 2))
        return self._valid(stream, max(count, _FEWEST))

    def _reaches(self, level: int) -> bool:
        return level <= self.max_level and self.points.can_drive(self.model, level)

    def first_request(self) -> Request:
        """As many of the first levels as half of the budget pays for."""
        first, counts, spent = self.points.first, list[int](), 0.0
        if not self.model.traits.declares_work:
            return self.points.corrections([self._valid(Stream(first), _FEWEST)])
        for level in filter(self._reaches, range(first, first + _FIRST_LEVELS)):
            work = Stream.correction(level, first).work(self.model)
            spent += work * (count := self._pilot(level, work))
            if counts and spent > self._usable / 2:
                break
            if spent > self._usable:
                raise ValueError(
                    f"budget is {self.budget:.3g}, but the first {count} samples, on level "
                    f"{level}, take {spent:.3g}. It is in the unit of the model's work: raise it"
                )
            counts.append(count)
        return self.points.corrections(counts)

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        yield self.first_request()
        notes = sampler.notes
        while True:
            request: dict[Stream, int] = {}
            for level, coupled, count in notes.get("counts", ()):
                request |= self.points.request(Stream(level, coupled), count)
            if sampler.shortfall(request):
                yield request
            elif notes.get("spent"):
                return
            else:
                notes["counts"] = [[*stream[:2], n] for stream, n in self._plan(sampler).items()]

    def _plan(self, sampler: Sampler) -> dict[Stream, int]:
        """A finer level's pilot, or the next stage for the best levels that there are."""
        levels, spent = self.points.telescope(sampler), sampler.work()
        room, declared = self._usable - spent, self.model.traits.declares_work
        errors = self._errors(sampler, levels, room)
        first, last = min(errors, key=errors.__getitem__)
        sampler.notes["levels"] = [first, last]
        if finer := self._finer(sampler, levels, room, errors[first, last]):
            if isinstance(self.model, DeferredModel):  # Each request is a wait.
                finer |= self._finer_still(levels, self._terms(sampler, levels, first, last), room)
            return finer
        if declared:
            final = spent > 0.35 * self.budget
            stage = room if final else min(8 * spent, self.budget / 2) - spent
        else:
            stage = min(4 * spent, room / 2)
            final = room < 0.05 * self.budget
        terms = self._terms(sampler, levels, first, last)
        if not (counts := self._spend(terms, stage)):
            counts, final = self._spend(terms, room), True
        sampler.notes["spent"] = final
        return counts

    def _variances(self, levels: Sequence[Level], others: Sequence[Level] = ()) -> list[float]:
        """A few samples most often understate theirs, so the levels below may raise it a little."""
        errors = Errors(levels, others)
        if self.points.replicates > 1:
            return [error * one.samples for error, one in zip(errors.likely, levels, strict=True)]
        most = [one.correction.variance * (1 + _DOUBT / (one.samples - 1)) for one in levels]
        return [
            min(x.variance, top or math.inf) for x, top in zip(errors.scatters, most, strict=True)
        ]

    def _terms(
        self, sampler: Sampler, levels: Sequence[Level], first: int, last: int
    ) -> list[Term]:
        single = self.points.single(sampler, first)
        assert single is not None
        stream = Stream(first)
        own = sum(map(sampler.count, self.points.request(stream, 1)))
        (variance,) = self._variances([single], levels)
        terms = [Term(stream, variance, single.fine_work, own, single.samples - own)]
        for level, variance in zip(levels, self._variances(levels), strict=True):
            if first < level.level <= last:
                terms.append(Term(Stream(level.level, True), variance, level.work, level.samples))
        if not any(term.variance for term in terms):  # Nothing has varied, so look everywhere.
            return [term._replace(variance=1 / term.work) for term in terms]
        return terms

    def _firsts(self, last: int) -> Sequence[int]:
        lowest = self.points.first
        return {"single": [last], "summed": [lowest], "either": range(lowest, last + 1)}[self.form]

    def _biases(self, levels: Sequence[Level]) -> np.ndarray:
        """Shape (levels, outputs). A model that has only one level is taken to be exact."""
        biases = output_biases(levels, self.model.traits.slowest_decay)
        return np.zeros_like(biases) if self.model.finest_level == 0 else biases

    def _errors(
        self, sampler: Sampler, levels: Sequence[Level], room: float
    ) -> dict[tuple[int, int], float]:
        """The squared error that each first and last level would end with."""
        biases, top = np.linalg.norm(self._biases(levels), axis=1), levels[-1].level
        if math.isnan(biases[-1]):
            return {(self._firsts(top)[0], top): math.nan}
        return {
            (first, one.level): bias**2
            + _least_variance(self._terms(sampler, levels, first, one.level), room)
            for one, bias in zip(levels, biases, strict=True)
            for first in self._firsts(one.level)
        }

    def _finer(
        self, sampler: Sampler, levels: Sequence[Level], room: float, error: float
    ) -> dict[Stream, int]:
        """The next level's pilot, if that would lessen `error`. It leaves a third of the bias²."""
        top, stream = levels[-1], Stream(levels[-1].level + 1, True)
        if not self._reaches(stream.level):
            return {}
        work = sampler.unit_work(stream)
        if not self.model.traits.declares_work and len(levels) > 1:
            work = max(work, top.work**2 / levels[-2].work)
        count = self._pilot(stream.level, work)
        if count * work > room / (2 if self.model.traits.declares_work else 6):
            return {}
        if len(levels) < _FIRST_LEVELS or math.isnan(error):
            few = len(levels) < _FIRST_LEVELS or count * work < _PILOT_SHARE * room
            return {stream: count} if few else {}
        *_, before, variance = self._variances(levels)
        variance *= min(variance / before, 1) if before else 1
        bias, room = np.linalg.norm(self._biases(levels)[-1]), room - count * work
        for first in self._firsts(stream.level):
            terms = self._terms(sampler, levels, min(first, top.level), top.level)
            if first > top.level:
                terms = [Term(stream, terms[0].variance, work * top.fine_work / top.work, count)]
            else:
                terms.append(Term(stream, variance, work, count))
            if bias**2 / 3 + _least_variance(terms, room) < error:
                return {stream: count}
        return {}

    def _finer_still(
        self, levels: Sequence[Level], terms: Sequence[Term], room: float
    ) -> dict[Stream, int]:
        """The pilots that would most likely follow the next level's."""
        top, counts = levels[-1].level, {}
        more = levels_to(levels, math.sqrt(_least_variance(terms, room)))
        for level in takewhile(self._reaches, range(top + 2, top + more + 1)):
            work = Stream(level, True).work(self.model)
            if (count := self._pilot(level, work)) * work > room / 8:
                break
            counts[Stream(level, True)] = count
        return counts

    def _spend(self, terms: Sequence[Term], room: float) -> dict[Stream, int]:
        """Whole counts, in small steps, each taken where it removes most variance for its work."""
        counts = {term.stream: term.own for term in terms}

        def step(term: Term) -> tuple[float, float, int, Term]:
            now = counts[term.stream]
            more = max(min((now + term.borrowed) / 32, room / term.work / 2), 1)
            count = self._valid(term.stream, now + int(more))
            gain = term.variance / (now + term.borrowed) - term.variance / (count + term.borrowed)
            work = (count - now) * term.work
            fits = work <= room and count <= term.stream.limit
            return (gain / work if fits else 0.0), work, count, term

        while (best := max(map(step, terms), key=lambda one: one[0]))[0] > 0:
            _, work, counts[best[-1].stream], _ = best
            room -= work * (1 + 1e-14)
        return {
            term.stream: counts[term.stream] for term in terms if counts[term.stream] > term.own
        }

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels, lowest = self.points.telescope(sampler), self.points.first
        if not levels:
            return assemble(self.model, levels, record, stopped)
        top = levels[-1].level
        first, last = sampler.notes.get("levels") or (self._firsts(top)[0], top)
        single = self.points.single(sampler, first)
        assert single is not None
        estimate = assemble(
            self.model,
            sampler.view([single, *levels[first - lowest + 1 : last - lowest + 1]]),
            record,
            stopped,
            biases=self._biases(levels)[last - lowest],
            evidence=levels if first > lowest else (),
        )
        reason, doubts = self._of_the_bias(levels)
        method = record["method"]
        if self.form == "either":
            method = "ml" * (last > first) + "q" * (self.points.replicates > 1) + "mc"
        used = f"Levels {first} to {last} promised" if last > first else f"Level {last} promised"
        details = {"budget": self.budget, "reason": f"{used} the least error. {reason}"}
        warnings = (*estimate.warnings, *doubts)
        return replace(estimate, method=method, details=details, warnings=warnings)

    def _of_the_bias(self, levels: Sequence[Level]) -> tuple[str, list[str]]:
        """What is known of it, and any warning."""
        top, order = levels[-1], self.model.traits.slowest_decay
        if is_constant(levels):
            count = sum(level.samples for level in levels)
            doubt = f"the output was the same in all {count:,} samples, so its error is unknown"
            return "Nothing varied.", [doubt]
        if self.model.finest_level == 0:
            return "The model has no other, and is taken to be exact.", []
        if len(levels) == 1:
            cause = (
                "the budget does not pay for" if top.level < self.max_level else "it may not use"
            )
            doubt = f"the bias is unknown, and in no error bar: {cause} a level above {top.level}"
            return "One level cannot show its own bias.", [doubt]
        seen = sum(level.correction.is_resolved for level in levels[1:])
        reason = (
            f"No level above {top.level} was solved. The bias is extrapolated from "
            f"{len(levels) - 1} correction{'s' * (len(levels) > 2)}, {seen} clear of noise and the "
            f"last with {top.samples:,} samples, and holds if the rest fall at an order of "
            f"{order:g} or more."
        )
        doubt = "the bias rests on one correction, which cannot show that the solver converges"
        return reason, [doubt] * (len(levels) == 2)
