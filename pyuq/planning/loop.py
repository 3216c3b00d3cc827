"""The one adaptive loop. It serves a tolerance, a budget, an offline run and the forecast.

Before each step it asks the estimator for two plans. One takes the bias at its stated size, and the
other at the least that more samples might show. The difference in their work is what doubt about
the bias costs, and the bias test may spend a share of that.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

from pyuq.accuracy import tuning
from pyuq.interface.target import Tolerance
from pyuq.models.protocol import DeferredModel, Model
from pyuq.planning.allocation import Term
from pyuq.planning.points import Points, Wanted
from pyuq.planning.stopping import Stop
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method, Unreachable
from pyuq.sampling.notes import Purpose, Step
from pyuq.sampling.sampler import Request, Sampler

_EARLY = 0.35  # Up to this share of a limit, a step goes no further than half of the limit.
_FIRST_STEPS = 6  # They take so little time that a limit seldom ends a run among them.
_SPENT, _SPENT_OFFLINE = 0.005, 0.1  # The share of a budget that is not worth another step


class Order(NamedTuple):
    """A step that the loop may take."""

    purpose: Purpose
    reason: str
    wanted: Wanted
    room: float = math.inf  # the most work that it may take
    later: Wanted = ()  # what the plan behind it would go on to


Orders = Callable[[Sampler, float], Iterator[Order]]  # from the samples and the work that is left


@dataclass(frozen=True)
class Plan:
    """How a run would end. Errors are in the estimator's own unit."""

    wanted: Wanted
    error: float  # bias included
    reaches: bool  # whether that is the error that was asked for
    is_short_of_work: bool  # whether it is only the least error that the work allows

    @property
    def work(self) -> float:
        """Still to be done."""
        return sum(term.cost(count) for term, count in self.wanted)

    @property
    def on_sampled_levels(self) -> Wanted:
        return [(term, count) for term, count in self.wanted if term.replicates]

    @property
    def new_levels(self) -> Wanted:
        """The pilots of the levels that it adds."""
        return [(term, term.samples) for term, _ in self.wanted if not term.replicates]


class Position(ABC):
    """What an estimator makes of the samples so far."""

    tolerance: float  # in the unit of its plans; 0 with a budget
    is_unsure = False  # whether the tolerance is still unknown, or may never be met

    def searches(self, room: float) -> Iterator[Order]:
        """The steps that come before any plan. It raises `Unreachable` if the run must give up."""
        return iter(())

    @abstractmethod
    def plan(self, error: float, room: float) -> Plan:
        """The cheapest way to `error`. If that takes more than `room`, the least error for it.

        An `error` of 0 asks for that alone.
        """

    def need(self, room: float) -> float:
        """Ranks the questions of one run. The one with the greatest need has the next step."""
        return self.plan(self.tolerance, room).work

    def hope(self, plan: Plan, error: float) -> Plan:
        """The cheapest way to `error`, if the bias is the least that more samples might show."""
        return plan

    def finer(self, plan: Plan) -> Order:
        """The step that adds the new levels of a plan."""
        return Order("pilot", "a finer level is needed", plan.new_levels)

    def checks(self, plan: Plan, extra: float) -> Iterator[Order]:
        """The steps that reduce the doubt about a plan, for `extra` more work."""
        return iter(())

    def obstacle(self) -> str | None:
        """Why no amount of work would meet the tolerance."""
        return None


def _needed_by_both(one: Plan, other: Plan) -> Wanted:
    counts = {term.stream: count for term, count in other.wanted}
    wanted = one.on_sampled_levels
    return [(x, min(count, counts[x.stream])) for x, count in wanted if x.stream in counts]


def _greatest(each: Iterable[Wanted], margin: float = 1.0) -> Wanted:
    """The greatest count of each term. One that is to grow is multiplied by `margin`."""
    terms, counts = dict[Any, Term](), dict[Any, float]()
    for term, count in chain.from_iterable(each):
        terms[term.stream] = term
        own = count * margin if count > term.samples else count
        counts[term.stream] = max(counts.get(term.stream, 0), own)
    return [(term, counts[stream]) for stream, term in terms.items()]


def _merged(orders: list[Order]) -> Order:
    """One round for an offline model, with all that the next steps would most likely ask for."""
    wanted = _greatest((order.wanted for order in orders), tuning.OFFLINE_SPARE)
    return orders[0]._replace(wanted=wanted, room=max(order.room for order in orders))


@dataclass
class Planner(Method[Estimate]):
    """Samples until `stop`. A subclass is an estimator: it gives the pilot and the `Position`."""

    model: Model
    points: Points
    stop: Stop
    # A forecast knows the variances, and has no limit on its samples.
    is_rehearsal: bool = field(default=False, kw_only=True)

    @abstractmethod
    def pilot(self, sampler: Sampler) -> Request: ...

    @abstractmethod
    def position(self, sampler: Sampler) -> Position: ...

    def requests(self, sampler: Sampler, orders: Orders | None = None) -> Iterator[Request]:
        """`orders` stands in for the method of that name, where a run has several questions."""
        yield self.pilot(sampler)
        while found := self.next_step(sampler, orders):
            order, request = found
            sampler.notes.log.append(Step(order.purpose, order.reason, sampler.work()))
            yield request

    def next_step(
        self, sampler: Sampler, source: Orders | None = None
    ) -> tuple[Order, Request] | None:
        """The first step that adds any sample and fits in the limit."""
        room = self.stop.limit - sampler.work()
        orders = (source or self.orders)(sampler, room)
        for order in orders:
            if self.is_offline:  # Each step is a wait for the user.
                if not sampler.shortfall(self._request(order, room)):
                    continue
                order = _merged([order, *_until_unreachable(orders)])
                # The second half of a budget is planned from the first, not from the pilot alone.
                if self.stop.budget and len(sampler.notes.log) == 1:
                    half = order._replace(room=room / 2)
                    order = half if sampler.shortfall(self._request(half, room)) else order
            elif not self.is_rehearsal:
                order = order._replace(wanted=self.staged(order.wanted))
            request = self._request(order, room)
            if sampler.shortfall(request):
                return order, request
        return None

    def expected(self, sampler: Sampler, source: Orders | None = None) -> list[Request]:
        """All the steps that are worth taking now, in full. Then the plans that they lead to."""
        room = self.stop.limit - sampler.work()
        orders = list(_until_unreachable((source or self.orders)(sampler, room)))
        now, later = [order.wanted for order in orders], [order.later for order in orders]
        return [self.points.towards(self.model, _greatest(x), room) for x in (now, later)]

    def staged(self, wanted: Wanted) -> Wanted:
        """A count far above the present one rests on a rough variance, so go part of the way."""
        if not any(count > 4 * term.samples > 0 for term, count in wanted):
            return wanted
        halves = [(term, max(count / 2, term.samples)) for term, count in wanted]
        return [
            (term, min(count, tuning.GROWTH * term.samples) if term.samples else count)
            for term, count in halves
        ]

    def _request(self, order: Order, room: float) -> Request:
        return self.points.towards(self.model, order.wanted, min(room, order.room))

    def orders(self, sampler: Sampler, room: float) -> Iterator[Order]:
        """The steps that are worth taking now, the most urgent first."""
        position, spent, stop = self.position(sampler), sampler.work(), self.stop
        if stop.budget and room < (_SPENT_OFFLINE if self.is_offline else _SPENT) * stop.limit:
            return
        yield from position.searches(room)

        best = position.plan(position.tolerance, room)
        error = position.tolerance
        if error and not position.is_unsure:
            self.check_counts(position.hope(best, error).wanted)
        account = sampler.notes.account(spent)["work"]
        # A run may be ended at any time, so on a long way it keeps its two errors in balance.
        if best.work > tuning.HORIZON * spent and not (self.is_rehearsal or self.is_offline):
            if len(sampler.notes.log) > _FIRST_STEPS and account["estimate"] < spent / 3:
                wanted = position.plan(0.0, 2 * spent).on_sampled_levels
                yield Order(
                    "estimate",
                    "the bias test has had most of the work, so the sampling error is reduced next",
                    wanted,
                )
            best = position.plan(0.0, tuning.HORIZON * spent)
        error = best.error if best.is_short_of_work else error
        hope = position.hope(best, error)

        stage = self._stage(spent, room)
        if hope.new_levels and best.new_levels:
            yield position.finer(hope)._replace(later=hope.wanted)
        both = replace(hope, wanted=_needed_by_both(best, hope))
        if best.work > 1.5 * both.work > spent / 2:
            yield Order("estimate", "every plan needs these samples", both.wanted, stage)
        # The bias test's own work is left out, or each of its steps would earn the next.
        tested = account["bias test"]
        need, doubt = spent - tested + hope.work, best.work - hope.work
        if hope.reaches and not (best.reaches or best.is_short_of_work):
            doubt = tuning.LAST_CHANCE * need  # The only other way is to give up.
        extra = min(tuning.DOUBT_SHARE * doubt - tested, max(tuning.CHECK_GROWTH * spent, need / 8))
        for order in position.checks(replace(best, error=error), extra):
            yield order._replace(room=room / 2)
        if best.new_levels:
            yield position.finer(best)._replace(later=best.wanted)
        yield Order("estimate", "the sampling error is too large", best.on_sampled_levels, stage)
        if stop.budget:  # Whole samples of its terms may not fit into a part of the budget.
            yield Order("estimate", "the budget has work left", best.on_sampled_levels)
        elif not best.reaches or best.work:
            raise Unreachable(position.obstacle() or stop.out_of_work)

    def _stage(self, spent: float, room: float) -> float:
        """The most work for one step, so that the end of a limit is planned from many samples."""
        if not self.model.traits.declares_work and room > 0.05 * self.stop.limit:
            return min(4 * spent, room / 2) if self.stop.budget else room / 2
        return self.stop.limit / 2 - spent if spent < _EARLY * self.stop.limit else room

    def check_counts(self, wanted: Wanted) -> None:
        for term, count in wanted if not self.is_rehearsal else ():
            if count > (limit := term.stream.limit) and not self.stop.is_limited:
                raise Unreachable(
                    f"it would take {count:.2g} samples on level {term.stream.level}, and the "
                    f"limit is {limit:.2g}"
                )

    @property
    def is_offline(self) -> bool:
        return isinstance(self.model, DeferredModel)

    @property
    def aim(self) -> dict[str, Any]:
        return self.stop.aim

    @property
    def tolerance(self) -> Tolerance | None:
        return self.stop.tolerance

    @property
    def affords_dry_run(self) -> bool:
        return self.stop.affords_dry_run

    @property
    def settings(self) -> dict[str, Any]:
        return self.points.settings


def _until_unreachable(orders: Iterator[Order]) -> Iterator[Order]:
    try:
        yield from orders
    except Unreachable:
        return
