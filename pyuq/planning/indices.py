"""The methods behind `sensitivity`: one for each output, and one more for a field's points."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from pyuq.accuracy import tuning
from pyuq.interface.options import Options
from pyuq.interface.questions import Question
from pyuq.interface.target import Tolerance, tolerance_of
from pyuq.models.pick_freeze import AtPoints, PickFreeze
from pyuq.models.protocol import Model
from pyuq.planning.loop import Order
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.setup import Setup
from pyuq.planning.together import Member, Together
from pyuq.results.estimate import Estimate
from pyuq.results.sensitivity import AT_POINTS, POOLED, WHOLE, Sensitivity
from pyuq.running.method import Method, Unreachable
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators, Tracked
from pyuq.surrogates.levels import Surrogates
from pyuq.system.machine import too_large, usable_memory
from pyuq.targets.indices import Indices
from pyuq.targets.influence import Linearisation
from pyuq.targets.pointwise_indices import pointwise_indices
from pyuq.targets.view import View

KEPT = Accumulators(first=2**13)


def tolerances_by_output(model: Model, rmse: Any) -> dict[str | None, float]:
    """The key None stands for every output. With a budget there are none."""
    if not (tolerance := tolerance_of("rmse", rmse, None)):
        return {}
    given = tolerance.absolute
    values = tolerance.absolutes(names := list(model.layout(0).outputs))
    if not isinstance(given, Mapping):
        return {None: values[0]}
    return {name: value for name, value in zip(names, values, strict=True) if name in given}


def indices_method(setup: Setup, asked: Mapping[str | None, float]) -> Method:
    """`setup` is for a `PickFreeze` model."""
    lead = OfIndices(setup)
    return EachOutput(lead, asked) if lead.model.model.layout(0).shape else lead


class OfIndices(OnLevels):
    """Samples the indices' influence functions, as if each were a named output."""

    model: PickFreeze

    def accumulators(self, options: Options) -> Accumulators:
        return KEPT

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.target, self.view = "mean", View(model, self.linearisation(seed))

    def linearisation(self, seed: int) -> Linearisation:
        serves = self.setup.surrogates and not self.model.is_fitted
        return Indices(self.model, Surrogates(self.model.model, seed) if serves else None)

    def presented(self, result: Estimate) -> Any:
        return Sensitivity._of(result, list(self.model.groups), self.rmse)

    @property
    def rmse(self) -> float:
        return self.tolerance.absolutes([])[0] if self.tolerance else math.nan


class OfPoints(OfIndices):
    """Samples for the point of a field whose indices are least well known."""

    model: AtPoints

    def linearisation(self, seed: int) -> Linearisation:
        return pointwise_indices

    def _too_large(self, sampler: Sampler) -> str | None:
        for level in sorted({0} | {stream.level for stream in sampler.tallies}):
            if not self.model.keeps(level):
                return (
                    f"on level {level} the field has {self.model.model.layout(level).size:,} "
                    "points, and a field that large gets pointwise indices only if it is "
                    f"declared in outputs={{name: pyuq.Output(...)}}"
                )
        return None

    def orders(self, sampler: Sampler, room: float) -> Iterator[Order]:
        if reason := self._too_large(sampler):
            raise Unreachable(reason)
        yield from super().orders(sampler, room)

    def answer(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        """If the field is too large, only the reason."""
        return self._too_large(sampler) or super().answer(sampler, record, stopped)

    def presented(self, result: Estimate) -> Any:
        return Sensitivity._at_points(result, list(self.model.groups), self.rmse, self.model.model)


class EachOutput(Together):
    """For a model with several outputs, or a field.

    A model without `Output`s also has the pooled indices of all its entries. A number for `rmse`
    applies to those, and not to the points of its field.
    """

    lead: OfIndices

    def __init__(self, lead: OfIndices, asked: Mapping[str | None, float]) -> None:
        super().__init__(lead, [])
        self._asked, self._has_views = asked, True

    def continuing(self, saved: Collection[Stream], stored: Collection[Stream]) -> "EachOutput":
        if isinstance(saved, Mapping) and not all(tally.views for tally in saved.values()):
            self._keep_to_pooled("checkpoint")
        return self

    def _keep_to_pooled(self, source: str) -> None:
        """Release 0.2.0 kept only the pooled terms."""
        if self.lead.model.model.layout(0).parts:
            return  # It is from another run, which the driver will say.
        if self._asked.keys() - {None}:
            raise ValueError(
                f"the {source} is from an earlier version, and has only the pooled indices: give "
                "rmse as one number, or name another file"
            )
        self._has_views, self._views = False, {}
        self.members, self.questions = self.members[:1], self.questions[:1]

    def begin(self, model: Model, seed: int, options: Options) -> None:
        sets, asked = self.lead.model, self._asked
        layout, everywhere = sets.model.layout(0), asked.get(None)
        self.members, self._views, self.questions = [], {}, []

        def add(key: tuple[str, str], own: Any, rmse: float | None, is_aim: bool = True) -> None:
            tolerance = None if rmse is None else Tolerance(rmse, each=True)
            question = Question(" ".join(key), "mean", tolerance)
            setup = self.lead.setup.asking(own, question)
            if not is_aim:
                setup = replace(setup, stop=replace(setup.stop, budget=None))
            method = (OfPoints if key[1] == AT_POINTS else OfIndices)(setup)
            method.begin(own, seed, options)
            self.members.append(self._member(key, method, seed))
            self.questions = [*self.questions, question]

        if not layout.parts:
            pooled = asked.get("value", everywhere) if layout.is_field else everywhere
            add(("value", POOLED) if layout.is_field else WHOLE, sets, pooled)
        for name, part in layout.outputs.items() if self._has_views else ():
            if part is layout:
                if part.is_field:
                    add((name, AT_POINTS), sets.of_output(name, True), asked.get(name), False)
                continue
            add((name, POOLED), sets.of_output(name), asked.get(name, everywhere))
            if part.is_field:
                add((name, AT_POINTS), sets.of_output(name, True), asked.get(name, everywhere))
        finest = min(self.lead.points.first + tuning.PILOT_LEVELS - 1, self.lead.setup.max_level)
        if (needed := sets.pointwise_memory(finest)) > usable_memory():
            remedy = "fewer groups, fewer points, or pyuq.Selected for one output"
            raise too_large("an index at each point", needed, usable_memory(), remedy)

    def _member(self, key: tuple[str, str], method: OfIndices, seed: int) -> Member:
        own: Any = method.model
        if view := None if own is self.lead.model else " ".join(key):
            self._views[view] = Tracked(own, own.select, KEPT)
        return Member(key, view, method)

    def accumulators(self, options: Options) -> Accumulators:
        is_pooled = self.members[0].view is None
        return replace(KEPT if is_pooled else Accumulators(), views=self._views)

    @property
    def aim(self) -> dict[str, Any]:
        return super().aim if self._has_views else self.lead.aim

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        if getattr(sampler, "stored", None) is sampler.model:  # It holds sets, not single solves.
            self._keep_to_pooled("store")
            sampler.accumulators = KEPT
        return super().requests(sampler)

    def gathered(self, answers: dict[Any, Any], sampler: Sampler, record: dict[str, Any]) -> Any:
        missing = "" if self._has_views else "an earlier version began this run, and pooled them"
        for key in [key for key, answer in answers.items() if isinstance(answer, str)]:
            missing = answers.pop(key)
        return Sensitivity._gathered(answers, record, missing, needed="value" in self._asked)
