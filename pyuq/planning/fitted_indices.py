"""The first way of `sensitivity`: ordinary samples and a surrogate, for as long as that fits."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from pyuq.accuracy import tuning
from pyuq.interface.options import Options
from pyuq.models.protocol import Model
from pyuq.models.selected import selected
from pyuq.planning.allocation import Term
from pyuq.planning.indices import KEPT, EachOutput, OfIndices
from pyuq.planning.loop import Order
from pyuq.planning.setup import Setup
from pyuq.planning.together import Member
from pyuq.running.method import Handover
from pyuq.sampling.notes import Notes, Step
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators, Tracked
from pyuq.stats.doubling import power_of_two_below
from pyuq.stats.levels import Level
from pyuq.surrogates.levels import Surrogates
from pyuq.targets.fitted_indices import FittedSets
from pyuq.targets.view import View

_FITTED = Accumulators(fits=True)


class NoFit(Exception):
    """Pick-freeze sampling is to take over, with this `seed` and this `handover`."""

    def __init__(self, sampler: Sampler, cause: str) -> None:
        super().__init__(cause)
        log = [*sampler.notes.log, Step("pilot", f"{cause}, so sets are solved", sampler.work())]
        self.seed = sampler.seed
        self.handover = Handover(Notes(log, earlier_work=sampler.work()), sampler.unused())


class _Trial(OfIndices):
    """The other levels wait until a surrogate fits on the first."""

    def pilot(self, sampler: Sampler) -> Request:
        setup, first = self.setup, self.points.first
        if self.stop.budget and not self.model.traits.declares_work:
            return self.points.corrections([tuning.FEWEST_CONTROLLED])
        most = tuning.TRIAL_SHARE * expected_solves(setup, self.model.work(first))
        count = min(setup.points.base, max(most, 2 * tuning.FEWEST_CONTROLLED))
        if self.stop.budget:
            count = min(count, tuning.SETS_PILOT, self.stop.limit / self.model.work(first) / 2)
        return self.points.corrections([power_of_two_below(max(count, tuning.FEWEST_SAMPLES))])


def expected_solves(setup: Setup, work: float) -> float:
    """Those that pick-freeze sampling would take on the first level, where one takes `work`."""
    sets: Any = setup.model
    if not (tolerance := setup.stop.tolerance):
        return setup.stop.limit / work
    return sets.solves * max(
        tuning.SETS_BY_TOLERANCE / tolerance.absolutes([])[0], tuning.SETS_PILOT
    )


def _term(level: Level) -> Term:
    stream = Stream(level.level, level.coarse is not None)
    return Term(stream, level.samples, level.replicates, math.nan, level.work)


class FromFits(EachOutput):
    """`setup` is for a `PickFreeze` that `is_fitted`. The model of the run is `PlainSamples`."""

    def __init__(self, setup: Setup, asked: Mapping[str | None, float]) -> None:
        super().__init__(_Trial(setup), asked)
        self._fitted: dict[Any, FittedSets] = {}
        self._surrogates: dict[str | None, Surrogates] = {}

    def continuing(self, saved: Collection[Stream], stored: Collection[Stream]) -> "FromFits":
        return self

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self._fitted, self._surrogates = {}, {}
        super().begin(model, seed, options)

    def _member(self, key: tuple[str, str], method: OfIndices, seed: int) -> Member:
        """An output's pooled and pointwise indices share its samples and its fit."""
        own, view = self.lead.model.model, None
        if own.layout(0).parts or (own.layout(0).names and method.model is not self.lead.model):
            own = selected(own, view := key[0])
            self._views[view] = Tracked(own, own.select, _FITTED)
        surrogates = Surrogates(own, seed, tuning.FITTED_FOR_INDICES)
        fitted = FittedSets(method.model, self._surrogates.setdefault(view, surrogates), KEPT)
        method.view = View(method.model, fitted.linearisation(method.linearisation(seed)))
        self._fitted[key] = fitted
        return Member(key, view, method, partial(self._converted, fitted))

    def _converted(self, fitted: FittedSets, sampler: Sampler) -> Sampler:
        return fitted(sampler, self.lead.points.telescope(sampler))

    def accumulators(self, options: Options) -> Accumulators:
        return replace(_FITTED, views=self._views, fits=None in self._surrogates)

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        return self.lead.requests(sampler, self._orders)

    def _orders(self, sampler: Sampler, room: float) -> Iterator[Order]:
        """Each fit gets more samples until it is close enough, or has had its share of the work."""
        if any(tally.failed for tally in sampler.tallies.values()):
            raise NoFit(sampler, "a solve has failed")
        for one in (one for one in self.members if one.method.aim):
            one.samples(sampler)
            yield from self._for_the_fit(one, sampler, room)
        yield from super()._orders(sampler, room)

    def _for_the_fit(self, member: Member, sampler: Sampler, room: float) -> Iterator[Order]:
        fitted, setup = self._fitted[member.key], cast(OfIndices, member.method).setup
        first, size = fitted.fitted[0].samples.term, self.lead.model.solves
        solves = expected_solves(setup, first.work)
        if setup.stop.tolerance:
            (tolerance,) = setup.stop.tolerance.absolutes([])
            needed = tuning.UNSEEN_IN_INDICES[0] / tolerance
        else:  # A budget is taken to spend half on the first level.
            needed = solves / 2
            tolerance = tuning.SETS_BY_TOLERANCE * size / needed
        is_outgrown = any(len(x.samples) < x.samples.term.samples for x in fitted.fitted)
        if is_outgrown or needed > _FITTED.first_samples(first.fine.weights.size, False):
            raise NoFit(sampler, "a fit would need more samples than are kept")
        shares, is_main = fitted.remainders(len(fitted.fitted))
        shares = shares[:, is_main].max(axis=1)
        if shares[-1] < min(tuning.REMAINDER_SHARE * tolerance, 1):
            if setup.stop.tolerance:
                reason = "the surrogate is checked on new samples"
                yield Order("rare events", reason, [(_term(first), float(setup.points.base))])
            return
        added = np.diff(shares, prepend=0)
        term = fitted.fitted[int(added.argmax())].samples.term
        if term is not first:  # Sets take about so many solves for a correction of this size.
            solves = max(solves * first.work / term.work, size * added.max() / tolerance**2)
        most = min(tuning.TRIAL_SHARE * solves, tuning.FITTED_FOR_INDICES)
        if term.samples < tuning.FEWEST_CONTROLLED or 2 * term.samples <= most:
            wanted = [(_term(term), 2.0 * term.samples)]
            yield Order("pilot", "the surrogate needs more samples", wanted)
        # With only a few sets, the bounds from any fit are the better answer.
        elif room >= tuning.FEWEST_CONTROLLED * size * max(first.work, term.work):
            raise NoFit(sampler, f"a surrogate leaves {shares[-1]:.2g} of the variance")
