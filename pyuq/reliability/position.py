"""What `probability` does next, from the samples so far: search, refine, or sample more."""

import math
from collections.abc import Iterator

import numpy as np

from pyuq.accuracy import tuning as shared
from pyuq.planning.allocation import Term
from pyuq.planning.loop import Order, Plan, Position
from pyuq.planning.points import Wanted
from pyuq.planning.stopping import Stop
from pyuq.reliability import adapting, tuning
from pyuq.reliability.course import KEPT, Survey
from pyuq.reliability.refined import Picks
from pyuq.reliability.search import Search
from pyuq.reliability.weighted import Weighted
from pyuq.running.method import Unreachable
from pyuq.sampling.notes import Purpose
from pyuq.sampling.sampler import Request
from pyuq.sampling.streams import Stream
from pyuq.stats.rates import UNSEEN

_PICKS = 4096  # in one stream
_UNSEEN_SAMPLES = 8  # plain samples for each point of a sweep, to bound an event that was not seen
_AUDIT = "the grid's error near the threshold must be measured"
_UNDECIDED = "some samples could still cross the threshold"


class OnDensity(Position):
    """Errors are probabilities. Only `searches` may be asked before the density has its samples."""

    samples: Weighted
    _allowed: float  # the work that is left for the search

    def __init__(self, survey: Survey, stop: Stop, base: int, is_offline: bool) -> None:
        """`base` is the number of points in a sweep."""
        self._survey, self._stop, self._base, self._is_offline = survey, stop, base, is_offline
        self._course, self._space = survey.course, survey.space
        self._obstacle: str | None = None

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        given = self._stop.tolerance
        return tuning.AIM * given.allowed([], [self.samples.value])[0] if given else 0.0

    @property
    def _works(self) -> list[float]:
        return list(map(self._survey.work, range(self._space.first, self._course.top + 1)))

    def _order(self, purpose: Purpose, reason: str, request: Request) -> Order:
        work = self._survey.work
        return Order(
            purpose, reason, [(Term(x, n, 0, 0, work(x.level)), n) for x, n in request.items()]
        )

    def _request(self, picks: Picks) -> Request:
        points, first = self._course.densities[-1], self._space.first
        return {
            Stream(first + row, points=points, picks=tuple(part.tolist())): len(part)
            for row, indices in picks.items()
            for part in np.split(indices, range(_PICKS, len(indices), _PICKS))
        }

    def searches(self, room: float) -> Iterator[Order]:
        while (order := self._next(room)) is None:
            if not self._changes_density(room):
                break
        if order or (order := self._more_evidence(room)):
            yield order
            # The loop comes here only if it merges the later steps into this one, or cannot pay.
            raise Unreachable(self._limited)

    @property
    def _limited(self) -> str:
        name = "budget" if self._stop.budget else "max_work"
        return f"{name}={self._stop.budget or self._stop.limit:.3g} allows no further step"

    def _next(self, room: float) -> Order | None:
        """Finish the present density's samples, and then the search."""
        survey, course = self._survey, self._course
        if survey.sampler.shortfall(survey.pilot):
            return self._order("pilot", "the limit allows a larger pilot", survey.pilot)
        if course.densities:
            points = course.densities[-1]
            if (count := survey.count(points)) < course.trial:
                affordable = count + int(min(room / 2 / self._sample_work(None), course.trial))
                course.trial = min(course.trial, max(affordable, count, 2))
            if count < course.trial:
                if survey.cost(request := {survey.stream(points): course.trial}) > room:
                    raise Unreachable(self._limited)
                return self._order("estimate", "a new density needs its first samples", request)
            self.samples = survey.weighted(points)
            if order := self._refinement(room):
                return order
        limit, estimating = self._stop.limit, set(course.densities)
        tallies = survey.sampler.tallies
        works = {level: survey.work(level) for level in {stream.level for stream in tallies}}
        spent = sum(
            x.count * works[s.level] for s, x in tallies.items() if s.points not in estimating
        )
        allowed = self._allowed = min(tuning.SEARCH_SHARE * limit - spent, room / 1.5)
        search = Search(survey, survey.memory, self._base, allowed, self._is_offline)
        if need := search.next():
            return self._order("rare events", *need)
        if course.densities and survey.weighted(course.densities[-1]) is not self.samples:
            return self._next(room)  # New anchors have changed which samples need finer levels.
        return None

    def _refinement(self, room: float) -> Order | None:
        """With too little work left, the coarser solves and the nearest samples go first."""
        samples, works = self.samples, self._works
        reason, picks = _AUDIT, samples.audits(works)
        if not picks or self._survey.cost(self._request(picks)) > room:
            reason, picks = _UNDECIDED, samples.undecided(self._is_offline) or picks
        for row in sorted(picks):
            merit = (samples.weights * samples.closeness)[picks[row]]
            count = int(min(len(merit), room / works[row]))
            picks[row] = np.sort(picks[row][np.argsort(-merit, kind="stable")[:count]])
            room = (room - count * works[row]) * (count == len(merit))
        request = self._request({row: own for row, own in picks.items() if len(own)})
        # The limit on the bias test's work includes the finer solves of the samples that it adds.
        steps = reversed(self._survey.sampler.notes.log)
        cause = next((x.purpose for x in steps if x.reason not in (_AUDIT, _UNDECIDED)), None)
        purpose: Purpose = "bias test" if reason == _AUDIT or cause == "bias test" else "estimate"
        return self._order(purpose, reason, request) if request else None

    def _sample_work(self, samples: Weighted | None) -> float:
        """Of one more sample, with the finer solves that it is likely to need."""
        works = self._works
        if samples is None:
            return sum(work * 0.3**row for row, work in enumerate(works))
        solved = (~np.isnan(samples.margins)).sum(axis=1)
        spare = np.minimum(solved, tuning.REGION_AUDITS * (np.arange(len(works)) > 0))
        return float(np.sum((solved - spare) * works)) / samples.count

    def _changes_density(self, room: float) -> bool:
        survey, course = self._survey, self._course
        if course.densities and room < 4 * tuning.FEWEST_DRAWN * self._sample_work(None):
            if adapting.unplanned(survey) and course.chance < tuning.COMMON:
                course.give_up("sample a region that it found late")
            return False
        if adapting.build(survey):
            return True
        samples = self.samples
        most = samples.count + room / self._sample_work(samples)
        needed = min(self._count_for(self.tolerance), most) if self.tolerance else most
        return adapting.review(survey, samples, max(needed, 1.0))

    def _finer_level(self, room: float) -> Order | None:
        """For where the levels so far cannot show the bias."""
        samples = self.samples
        if samples.growth > shared.GROWTH_TO_REFINE:
            reason = "the corrections are still growing"
        elif not samples.failed.any() and samples.approaching:
            reason = "finer levels may reach the threshold"
        else:
            return None
        if self._course.top == self._space.last or 2 * self._level_work(1) > room:
            return None
        request = self._request({len(samples.margins): np.sort(samples.nearest())})
        return self._order("bias test", reason, request) if request else None

    def _more_evidence(self, room: float) -> Order | None:
        """A plan needs a variance, so the samples double while that is unknown or large."""
        samples, course, stop = self.samples, self._course, self._stop
        count, term = samples.count, self._term()
        if order := self._finer_level(room):
            return order
        if samples.failed.sum() >= tuning.FEWEST_FAILURES:
            wanted = min(2 * count, tuning.RARE_MOVE_SAMPLES)
            if count < wanted and samples.has_rare_moves and room > 2 * term.cost(wanted):
                return Order("bias test", "few samples move far between levels", [(term, wanted)])
            is_poor = samples.relative_variance > tuning.GOOD_VARIANCE and count < 4 * KEPT
            if not (
                is_poor
                and self._count_for(self.tolerance) > 2 * count
                and room > 2 * term.cost(2 * count)
            ):
                return None
            return Order("estimate", "more failures may show a better density", [(term, 2 * count)])
        absolute = stop.tolerance.allowed([], [0.0])[0] if stop.tolerance else 0.0
        most = _UNSEEN_SAMPLES * self._base
        if stop.budget or samples.failed.any() or not course.is_exhausted:
            most = tuning.MOST_SAMPLES if stop.is_limited else tuning.HOPELESS_SAMPLES
        if absolute and not course.cores and UNSEEN / absolute < tuning.MOST_SAMPLES:
            most = (
                max(most, math.ceil(UNSEEN / absolute))
                if samples.failed.any()
                else math.ceil(UNSEEN / absolute)
            )
        growth = 8 if course.is_exhausted and not samples.failed.any() else 2
        if count < most and room >= term.work:
            wanted = min(growth * count, most)
            return Order("rare events", "too few samples have failed", [(term, wanted)])
        if stop.tolerance and not absolute:
            raise Unreachable(
                f"only {samples.failed.sum()} of {count:,} samples failed"
                if samples.failed.any()
                else "no sample failed"
            )
        return None

    def _term(self) -> Term:
        samples, stream = self.samples, self._survey.stream(self._course.densities[-1])
        return Term(
            stream, samples.count, 1, samples.standard_error() ** 2, self._sample_work(samples)
        )

    def _count_for(self, error: float) -> float:
        """The samples whose standard error would be `error`."""
        samples = self.samples
        if not error:
            return math.inf
        if samples.standard_error() <= error:
            return samples.count
        low, high = float(samples.count), samples.count * (samples.standard_error() / error) ** 2
        for _ in range(20):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if samples.standard_error(middle) > error else (low, middle)
        return max(high * 1.02, samples.count * 1.05)

    def _bias(self, further: int, hopeful: bool) -> float:
        if self._space.model.finest_level == self._space.first:
            return 0.0
        bias = self._survey.bias(self.samples, further, hopeful)
        return 0.0 if math.isnan(bias) else bias  # The verdict then says that it is unknown.

    def _level_work(self, further: int) -> float:
        """Of the sweeps and the audits that so many more levels take."""
        solves = self._base * tuning.FAR_SWEEP_SHARE + 3 * tuning.REGION_AUDITS
        top = self._course.top
        return solves * sum(map(self._survey.work, range(top + 1, top + further + 1)))

    def _next_level(self, further: int) -> Wanted:
        """The first solves of the next level, at the price of all the levels that are added."""
        if not further:
            return []
        samples = self.samples
        chosen = np.sort(samples.telling(samples.failed, len(samples.margins) - 1, 2))
        ((stream, count),) = self._request({len(samples.margins): chosen}).items()
        return [(Term(stream, count, 0, 0, self._level_work(further) / count), count)]

    def _reachable(self) -> int:
        """The levels that may be added. None may once the bias has plainly stopped falling."""
        samples, left = self.samples, self._space.last - self._course.top
        if not samples.is_converging:
            self._obstacle = (
                "the differences between levels are not falling near the threshold. If only the "
                "coarse levels are to blame, raise min_level"
            )
            return 0
        is_known = samples.value > 0 and not math.isnan(samples.bias())
        return min(left, shared.LEVELS_AT_ONCE) * is_known

    def plan(self, error: float, room: float, hopeful: bool = False) -> Plan:
        term, samples, options = self._term(), self.samples, []
        most = self._reachable()
        for further in range(most + 1):
            bias = self._bias(further, hopeful)
            if bias < error * (shared.LAST_BIAS_SHARE if further == most else shared.BIAS_SHARE):
                count = self._count_for(math.sqrt(error**2 - bias**2))
                options.append(
                    Plan([(term, count), *self._next_level(further)], error, True, False)
                )
        if error and not options and most:  # Finer levels may show that the bias falls faster.
            options.append(
                Plan([(term, term.samples), *self._next_level(most)], error, True, False)
            )
        if options:
            best = min(options, key=lambda plan: plan.work)
            if reason := self._hopeless(best.wanted[0][1]):
                self._obstacle = reason
                return Plan([(term, term.samples)], math.inf, False, False)
            if best.work <= room:
                return best
        elif error:
            bias = self._bias(0, hopeful)
            self._obstacle = self._obstacle or (
                f"the bias on level {self._course.top}, the finest that may be used, is {bias:.2g}"
            )
            count = min(self._count_for(max(error, bias / 2)), term.samples + room / term.work)
            return Plan([(term, count)], math.hypot(bias, error), False, False)
        options = []
        for further in range(min(most, 1) + 1):
            # A level is added only if the search can pay for its sweep.
            left = room - self._level_work(further)
            if left >= 0 and (not further or 0.75 * self._level_work(further) <= self._allowed):
                count = min(term.samples + left / term.work, tuning.MOST_SAMPLES)
                least = math.hypot(self._bias(further, hopeful), samples.standard_error(count))
                options.append(
                    Plan([(term, count), *self._next_level(further)], least, False, True)
                )
        return min(options, key=lambda plan: plan.error, default=Plan([], math.inf, False, True))

    def _hopeless(self, count: float) -> str | None:
        samples = self.samples
        if self._stop.is_limited and samples.count < tuning.MOST_SAMPLES:
            return None
        if count > tuning.MOST_SAMPLES and (
            samples.count >= 4 * KEPT or samples.relative_variance < tuning.GOOD_VARIANCE
        ):
            return f"it would take {count:.2g} samples, and the limit is {tuning.MOST_SAMPLES:.2g}"
        is_wild = samples.relative_variance > tuning.HOPELESS_VARIANCE
        if is_wild and tuning.HOPELESS_SAMPLES <= samples.count < count / 4:
            return (
                f"no density that was tried fits the failures, so it would take {count:.2g} "
                "samples. To go on, give max_work or max_seconds"
            )
        return None

    def hope(self, plan: Plan, error: float) -> Plan:
        return self.plan(error, math.inf, True) if error and not plan.is_short_of_work else plan

    def checks(self, plan: Plan, extra: float) -> Iterator[Order]:
        samples, term = self.samples, self._term()
        if len(samples.margins) < 2:
            return
        request = self._request(samples.more_audits())
        if samples.counts_flips:
            if term.cost(2 * samples.count) <= extra:
                yield Order(
                    "bias test",
                    "too few samples have crossed the threshold",
                    [(term, 2 * samples.count)],
                )
        elif request and self._survey.cost(request) <= min(
            extra, (self._stop.limit - self._survey.sampler.work()) / 2
        ):
            yield self._order("bias test", "the bias may be smaller than it seems", request)

    def obstacle(self) -> str | None:
        return self._obstacle
