"""Answers several questions from one set of solves.

Each question has a method of its own, which sees only its output and chooses its own levels. The
solves are shared, so a step for one question serves them all. The loop takes its next step from the
question that is furthest from its aim.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pyuq.interface.options import Options
from pyuq.interface.questions import Question, are_several, questions_of
from pyuq.interface.target import Exceedance
from pyuq.models.given import check_model
from pyuq.models.protocol import Model
from pyuq.models.selected import selected
from pyuq.planning.loop import Order, Planner
from pyuq.results.estimates import Estimates
from pyuq.running.method import Method, Unreachable
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators, Tracked
from pyuq.surrogates.levels import Surrogates


class Member(NamedTuple):
    """`view` names the tallies that `method` reads. With None it reads the whole model's.

    `converted` makes other samples of those for it, if they are not yet what it needs.
    """

    key: Any
    view: str | None
    method: Method
    converted: Callable[[Sampler], Sampler] = lambda samples: samples

    def samples(self, sampler: Sampler) -> Sampler:
        return self.converted(sampler if self.view is None else sampler.view(self.view))


def method_for(
    model: Model, rmse: Any, options: Options, build: Callable[[Any, Options], Method]
) -> Method:
    """`build(rmse, options)` makes the method for one question. This makes it for any number."""
    layout, target, rtol = check_model(model).layout(0), options["target"], options["rtol"]
    if not (layout.parts or are_several(target, rmse, rtol)):
        return build(rmse, options)
    units = {name: part.unit for name, part in layout.outputs.items()}
    questions = questions_of(units, target, rmse, rtol)
    # The lead only checks the other arguments and makes the pilot, so any tolerance will do.
    stand_in = 1.0 if any(one.tolerance for one in questions) else None
    return Together(build(stand_in, {**options, "target": "mean", "rtol": None}), questions)


class Together(Method):
    """`lead` is a method for the whole model, from which each question's own is made."""

    takes_several = True

    def __init__(self, lead: Method, questions: Sequence[Question]) -> None:
        self.lead, self.questions = lead, questions
        self.members: list[Member] = []
        self._views: dict[str, Tracked] = {}

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.members, self._views = [], {}
        models = {name: selected(model, name) for name in {one.output for one in self.questions}}
        surrogates: dict[str, Surrogates | None] = {}
        for question in self.questions:
            own, target = models[question.output], question.target
            asked = {**options, "target": target}
            view = question.output
            if isinstance(target, Exceedance):  # Each threshold has sums of its own.
                view = f"{view} > {target.threshold!r}"
            method = self.lead.asking(own, question)
            kept = method.accumulators(asked)
            kept = kept.joined(self._views[view].kept) if view in self._views else kept
            self._views[view] = Tracked(own, own.select, kept)
            method.surrogates = surrogates.get(question.output)
            method.begin(own, seed, asked)
            surrogates[question.output] = method.surrogates
            self.members.append(Member(question.key, view, method))

    def accumulators(self, options: Options) -> Accumulators:
        return Accumulators(views=self._views)

    def continuing(self, saved: Collection[Stream], stored: Collection[Stream]) -> "Together":
        self.lead = self.lead.continuing(saved, stored)
        return self

    @property
    def aim(self) -> dict[str, Any]:
        asked = [[one.output, str(one.target), str(one.tolerance)] for one in self.questions]
        return self.lead.aim and self.lead.aim | {"questions": asked}

    @property
    def settings(self) -> dict[str, Any]:
        return self.lead.settings

    @property
    def affords_dry_run(self) -> bool:
        return self.lead.affords_dry_run

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        if isinstance(self.lead, Planner):
            return self.lead.requests(sampler, self._orders)
        return self.lead.requests(sampler)

    def expected(self, sampler: Sampler) -> list[Request]:
        return self.lead.expected(sampler, self._orders) if isinstance(self.lead, Planner) else []

    def _orders(self, sampler: Sampler, room: float) -> Iterator[Order]:
        """A question that must give up does not hold up the others."""
        own = [
            (one.method, one.samples(sampler))
            for one in self.members
            if isinstance(one.method, Planner) and one.method.aim
        ]
        if len(own) > 1:
            own.sort(key=lambda pair: -pair[0].position(pair[1]).need(room))
        # A budget goes in steps that double the work, so that each question has its turn.
        shares = own[0][0].stop.budget and len(own) > 1 and not own[0][0].is_offline
        for method, view in own:
            for most in [sampler.work()] * bool(shares) + [math.inf]:
                try:
                    for order in method.orders(view, room):
                        is_cut = order.purpose == "estimate" and most < order.room
                        yield order._replace(room=most) if is_cut else order
                except Unreachable:
                    break

    def _why_unfinished(self, method: Method, view: Sampler, stopped: str | None) -> str | None:
        if not (isinstance(method, Planner) and method.tolerance):
            return None if any(one.tolerance for one in self.questions) else stopped
        if not method.points.telescope(view) or view.shortfall(method.pilot(view)):
            return stopped
        try:
            return stopped if method.next_step(view) else None
        except Unreachable as reason:
            return str(reason)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        answers, state = {}, record["_state"]
        # Only the whole result can be continued, so the answers need not repeat the samples.
        shared = record | {"_state": replace(state, tallies={}, pending={}), "_solves": None}
        for one in self.members:
            view = one.samples(sampler)
            reason = self._why_unfinished(one.method, view, stopped)
            answers[one.key] = one.method.answer(view, shared, reason)
        return self.gathered(answers, sampler, record)

    def gathered(self, answers: dict[Any, Any], sampler: Sampler, record: dict[str, Any]) -> Any:
        return Estimates._of(answers, sampler, record)

    def answer(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        """Each question's answer has been judged by its own method."""
        return self.result(sampler, record, stopped)
