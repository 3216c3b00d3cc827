"""The planner's position for an estimator on converging levels: `mc`, `mlmc` and their kin."""

import math
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.decay import Biases
from pyuq.accuracy.measured import Measured, by_output
from pyuq.accuracy.variance import Errors
from pyuq.planning import giving_up, rare
from pyuq.planning.allocation import Term, for_variance, for_work, with_equal_work
from pyuq.planning.designs import Design, Designs, powers_of, sampling_allowance
from pyuq.planning.evidence import Evidence, errors_of
from pyuq.planning.loop import Order, Plan, Position
from pyuq.planning.points import Wanted
from pyuq.planning.setup import Setup
from pyuq.results.assembly import summed
from pyuq.running.method import Unreachable
from pyuq.sampling.notes import Purpose
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Stream
from pyuq.targets.influence import Linearised
from pyuq.targets.view import View


class Sum(NamedTuple):
    """A design on the samples that there are. Lists have an entry for each output."""

    design: Design
    seen: Linearised
    outputs: list[list[Measured]]
    errors: list[Errors]
    borrowed: int


@dataclass(frozen=True)
class DesignPlan(Plan):
    design: Design = field(kw_only=True)


class Hierarchy(Position):
    """Plans are made for one output: the norm of them all, or the one furthest from its tolerance.

    They are in that output's unit.
    """

    def __init__(self, setup: Setup, view: View, sampler: Sampler) -> None:
        self.setup, self.view, self.sampler, self.model = setup, view, sampler, setup.model
        self.evidence = Evidence(self.model, view(setup.points.telescope(sampler)))
        self._sums: dict[Design, Sum] = {}
        self._given = given = setup.stop.tolerance
        self._apart = bool(given and given.each and len(self.evidence.outputs) > 1)
        self.plain = plain = Design(
            setup.points.first, ((1.0, 1.0),) * len(self.evidence.seen.levels)
        )
        self._aim_at(self.allowed_for(plain) if given else [0.0])
        if given and given.relative and self.current != plain:  # That knows the value best.
            self._aim_at(self.allowed_for(self.current))

    def _aim_at(self, allowed: list[float]) -> None:
        """Take these tolerances, and choose the output to plan for."""
        evidence, self.allowed = self.evidence, allowed
        self._plans: dict[tuple[float, bool], DesignPlan] = {}
        self._worst, self.tolerance = 0, max(allowed[0], 1e-300) if self._given else 0.0
        self._scales = [1.0] * len(evidence.outputs)
        levels, errors = evidence.outputs[0], evidence.errors[0]
        if self._apart:
            noises = [math.sqrt(sum(one.likely)) for one in evidence.errors]
            pairs = zip(self.allowed, noises, strict=True)
            allowed = [max(one, 1e-30 * noise) or 1.0 for one, noise in pairs]
            self._worst = max(
                range(len(allowed)), key=lambda k: (noises[k] / allowed[k], allowed[k] < math.inf)
            )
            self.tolerance = allowed[self._worst]
            self._scales = [self.tolerance / one for one in allowed]
            levels, errors = evidence.outputs[self._worst], evidence.errors[self._worst]
        elif len(evidence.outputs) > 1:
            levels = list(map(Measured.of, evidence.seen.levels))
            errors = Errors(levels)
        self.levels, setup = levels, self.setup
        biases: dict[float | None, Biases] = {None: self._together(evidence.biases())}
        if setup.extrapolates and evidence.tests:
            sizes = [
                x.cautious[-1] * y for x, y in zip(evidence.biases(), self._scales, strict=True)
            ]
            if order := evidence.tests[np.argmax(sizes)].order(self.model.traits.weak_order):
                biases[order] = self._together(evidence.biases(order))
        max_level = setup.max_level if evidence.tests else levels[-1].level
        settings = setup.form, setup.fits_weights, self.model.traits.refinement
        # With no cycle of references, an old position and its samples are freed at once.
        weak = weakref.proxy(self)
        self.designs = Designs(
            levels,
            errors,
            biases,
            *settings,
            setup.least_level(levels[-1].level),
            max_level,
            partial(Hierarchy.start, weak),
            partial(Hierarchy._single, weak),
        )
        vars(self).pop("current", None)

    def allowed_for(self, design: Design) -> list[float]:
        assert self._given
        layout, sizes = self.model.layout(design.last), list[float]()
        if self._given.relative:
            # A run stops when its value looks large, so it aims one tolerance lower.
            value = summed(self.sum(design).seen.levels, design.factors)[0]
            value = value / (1 + self._given.relative)
            sizes = (
                np.abs(value).tolist()
                if layout.names
                else [layout.norm(value.reshape(layout.shape))]
            )
        return self._given.allowed(layout.names, sizes)

    def _together(self, each: Sequence[Biases]) -> Biases:
        """The outputs' biases in their norm, or the largest beside its tolerance."""
        if len(each) == 1:
            return each[0]
        pairs = [(one, scale) for one, scale in zip(each, self._scales, strict=True) if scale]
        scaled = np.array([np.multiply(one[:2], scale) for one, scale in pairs])
        both = scaled.max(axis=0) if self._apart else np.hypot.reduce(scaled, axis=0)
        return Biases(both[0].tolist(), both[1].tolist(), pairs[scaled[:, 0, -1].argmax()][0].rate)

    def start(self, level: int) -> tuple[Term, float]:
        """A new level's correction, and the work of its fine solve alone."""
        stream, levels = Stream(level, True), self.levels
        work = self.sampler.unit_work(stream)
        if not self.model.traits.declares_work and len(levels) > 1:
            growth = max(levels[-1].work / levels[-2].work, 1)
            work = max(work, levels[-1].work * growth ** (level - levels[-1].level))
        term = Term(stream, self.setup.pilot_size(level, work), 0, 0.0, work)
        return term, work * (Stream(level).work(self.model) / stream.work(self.model))

    def _single(self, level: int) -> Term:
        own = self.levels[level - self.levels[0].level].alone()
        borrowed, sampler = own.samples, self.sampler
        if sampler.count(Stream(level)) or sampler.count(Stream(level, False, 0)):
            found = self.sum(Design(level, ((1.0, 1.0),)))
            own = found.outputs[self._worst][0] if self._apart else Measured.of(*found.seen.levels)
            borrowed = found.borrowed
        errors = Errors([own], others=self.levels)
        (power,) = powers_of([own], errors, self.designs.correction(self.designs.lowest).power)
        shape = own.samples, own.replicates
        coarse = self.designs.correction(level).work - own.work
        others = power, borrowed, coarse, self.setup.points.replicates
        return Term(Stream(level), *shape, errors.likely[0], own.work, *others)

    def sum(self, design: Design) -> Sum:
        if design not in self._sums:
            evidence, points = self.evidence, self.setup.points
            seen, outputs, errors, borrowed = evidence.seen, evidence.outputs, evidence.errors, 0
            raw = list(seen.raw[design.first - points.first : design.last - points.first + 1])
            if design.first > points.first:
                single, borrowed = points.single(self.sampler, design.first)
                raw[0] = replace(single, instead_of=seen.raw[: design.first - points.first + 1])
            if len(raw) < len(seen.raw):
                outputs = by_output((seen := self.view(raw)).levels)
            if seen is not evidence.seen or set(design.factors) != {(1, 1)}:
                others = evidence.outputs if design.first > points.first else ()
                errors = errors_of(seen, outputs, design.factors, others)
            self._sums[design] = Sum(design, seen, outputs, errors, borrowed)
        return self._sums[design]

    def _terms(self, design: Design, target: float | None) -> list[Term]:
        """With the errors that its result would state, and for a `target` the margin to plan by."""
        terms = self.designs.terms(design)
        if design.last > self.designs.finest:
            margin = self.designs.errors.margin(math.inf) if target else 1
            return [term._replace(error=margin * term.error) for term in terms]
        found, rows = self.sum(design), []
        total = sum(sum(one.likely) for one in found.errors)
        for errors, scale in zip(found.errors, self._scales, strict=True):
            factor = scale * scale
            if target and factor and (own := sum(errors.likely)):
                factor *= errors.planned_margin(
                    target * (1 / factor if self._apart else own / total)
                )
            rows.append([factor * error for error in errors.likely])
        row = max(rows, key=sum) if self._apart else map(sum, zip(*rows, strict=True))
        first = found.outputs[0][0]
        terms = [terms[0]._replace(samples=first.samples, borrowed=found.borrowed), *terms[1:]]
        return [term._replace(error=error) for term, error in zip(terms, row, strict=True)]

    def _plan(
        self, design: Design, terms: Sequence[Term], counts: Sequence[float], *outcome: bool
    ) -> DesignPlan:
        wanted = list(zip(terms, counts, strict=True))
        variance = sum(term.error_at(count) for term, count in wanted)
        # The bias test needs the corrections up to a new first level.
        added = map(self.designs.correction, range(self.designs.finest + 1, design.first + 1))
        wanted = [(term, term.samples) for term in added] + wanted
        error = math.sqrt(variance + self.designs.bias(design) ** 2)
        return DesignPlan(wanted, error, *outcome, design=design)

    def _for_error(self, error: float, hopeful: bool) -> DesignPlan:
        if (error, hopeful) in self._plans:
            return self._plans[error, hopeful]
        designs, aim = self.designs, min(max(error, self._least), 1e150)
        if found := designs.cheapest(aim, hopeful):
            design, target = found.design, sampling_allowance(aim, found.bias)
        else:  # Enough samples to be sure that the bias is real. More would not reduce the error.
            design = designs.least_biased()
            target = max(aim**2 / 10, designs.bias(design, hopeful) ** 2 / 100)
        terms, allocate = self._terms(design, target), self.setup.allocate
        counts = allocate(terms, target)
        if any(count > term.samples for term, count in zip(terms, counts, strict=True)):
            counts = allocate(terms, 0.98 * target)  # That saves a string of tiny steps.
        plan = self._plans[error, hopeful] = self._plan(design, terms, counts, bool(found), False)
        return plan

    def plan(self, error: float, room: float) -> DesignPlan:
        if error:
            plan = self._for_error(error, hopeful=False)
            if plan.reaches and not plan.work and self._is_aimed_too_high(plan.design):
                return self.plan(self.tolerance, room)
            if plan.work <= room:
                return plan
        design = self.designs.most_accurate(max(room, 0)).design
        terms = self._terms(design, None)
        return self._plan(design, terms, for_work(terms, room), False, True)

    def need(self, room: float) -> float:
        """On a budget it is the error, in standard deviations of one sample's influence."""
        if self.evidence.needs_search:
            return 0.0
        if self.tolerance:
            return super().need(room)
        # A statistic that hardly varies must not take all the work for its small allowances.
        allowed_for = self.designs.errors.likely[0] * self.levels[0].samples
        spread = max(allowed_for, *(one.fine_variance for one in self.levels))
        return self.designs.most_accurate(0.0).error / math.sqrt(spread) if spread else 0.0

    def hope(self, plan: Plan, error: float) -> Plan:
        return self._for_error(error, hopeful=True) if self.evidence.tests else plan

    def _is_aimed_too_high(self, design: Design) -> bool:
        """Whether this design's own value gives a tighter tolerance, which then holds."""
        if not (self._given and self._given.relative):
            return False
        slack = 1 + self._given.relative
        pairs = list(zip(self.allowed_for(design), self.allowed, strict=True))
        if all(own * slack >= used for own, used in pairs):
            return False
        self._aim_at(list(map(min, pairs)))
        return True

    @property
    def _least(self) -> float:
        """A tolerance whose square still has a meaning beside the present error."""
        return 1e-30 * math.sqrt(sum(self.designs.errors.likely)) or 1e-150

    @cached_property
    def current(self) -> Design:
        """The design with the least error on the samples that there are."""
        return self.designs.most_accurate(0.0).design

    @property
    def _is_met(self) -> bool:
        plan = self.plan(self.tolerance, math.inf) if self._given else None
        return bool(plan and plan.reaches and not plan.work)

    @property
    def final(self) -> Design:
        """The design for a result: one that meets the tolerance, or else the most accurate."""
        return self.plan(self.tolerance, math.inf).design if self._is_met else self.current

    @property
    def is_unsure(self) -> bool:  # type: ignore[override]
        return self.lasting_doubt is not None

    @property
    def lasting_doubt(self) -> str | None:
        """Why more samples may never meet the tolerance."""
        given = self.setup.stop.tolerance
        if not (given and given.relative):
            return self.evidence.seen.obstacle if given else None
        found, names = self.sum(self.current), self.model.layout(0).names
        biases = np.nan_to_num(self.evidence.stated_biases(found.design.last, found.design.order))
        for index, absolute in enumerate(given.absolutes(names)):
            error = math.hypot(math.sqrt(sum(found.errors[index].likely)), biases[index])
            size = self.allowed[index] / given.relative
            if not absolute and (doubt := giving_up.near_zero(names, index, size, error)):
                return doubt
        return self.evidence.seen.obstacle

    def searches(self, room: float) -> Iterator[Order]:
        setup, finest = self.setup, self.designs.finest
        terms = [self.designs.correction(one.level) for one in self.levels]
        finer = [self.start(finest + 1)[0]] if finest < setup.max_level else []
        if finer and len(terms) < tuning.PILOT_LEVELS:  # A budget may have cut the pilot short.
            reason = f"the bias test needs level {finest + 1}"
            share = 2 if self.model.traits.declares_work else 6
            yield Order("pilot", reason, [(finer[0], finer[0].samples)], room / share)
        if finer and self.evidence.growth > tuning.GROWTH_TO_REFINE:
            wanted = [(finer[0], finer[0].samples)]
            order = self._adding("bias test", "the corrections are still growing", wanted)
            yield order._replace(room=room / 2)
        rare.advise_if_too_rare(setup, self.sampler, self.evidence, self.tolerance)
        yield from rare.declared_values(setup, terms, room)
        yield from rare.in_the_tail(setup, terms, self.evidence.seen.tail, room)
        yield from rare.near_the_threshold(self.evidence, terms, finer, self.tolerance, room)
        is_relative = self._given and self._given.relative  # A bound on zero cannot meet that.
        if self.evidence.needs_search or (self.evidence.is_constant and is_relative):
            yield from rare.any_variation(setup, self.evidence, terms, finer)
        elif setup.stop.tolerance and not setup.stop.is_limited:
            # A gap does no harm if the error that it causes is within the tolerance.
            if (doubt := self.lasting_doubt) and not self._is_met:
                summed_levels = self.sum(self.current).outputs[self._worst]
                giving_up.check_doubt(setup, self.sampler, summed_levels, doubt)
            giving_up.check_tails(
                setup, self.sampler, self.levels, self.designs.errors, self.tolerance
            )
            if not (doubt or setup.is_capped):
                giving_up.check_convergence(self.levels, self.designs.errors, self.tolerance)
                giving_up.check_levels(self.designs, self.tolerance)

    def finer(self, plan: Plan) -> Order:
        """Further levels come at once while they are cheap, or where each step is a wait."""
        wanted = [pair for pair in plan.new_levels if pair[0].stream.coupled][
            : tuning.LEVELS_AT_ONCE
        ]
        costs = accumulate(term.cost(count) for term, count in wanted)
        cheap = sum(cost <= self.sampler.work() or self.setup.is_offline for cost in costs)
        reason = f"the bias needs a level above {self.designs.finest}"
        return self._adding("pilot", reason, wanted[: max(cheap, 1)])

    def _adding(self, purpose: Purpose, reason: str, wanted: Wanted) -> Order:
        try:
            self.setup.points.check(self.model, wanted[-1][0].stream.level)
        except ValueError as error:
            raise Unreachable(str(error)) from None
        return Order(purpose, reason, wanted)

    def checks(self, plan: Plan, extra: float) -> Iterator[Order]:
        """The corrections get equal work, so the cheap ones fix the law that the others follow."""
        designs = self.designs
        # Extrapolation tests the small differences between corrections.
        relative = tuning.CHECK_RELATIVE_PRECISION * (len(designs.biases) == 1)
        # The more slowly the corrections fall, the more often the bias counts their noise.
        rate = min((test.slowest_rate for test in self.evidence.tests), default=1.0)
        absolute = tuning.CHECK_PRECISION * plan.error * min(2 * rate, 1)
        if not (plan.reaches or plan.is_short_of_work):  # The only other way is to give up.
            absolute, relative = absolute / 4, relative / 4
            yield giving_up.last_check(self.levels, designs)
        useful = []
        for index, one in list(enumerate(self.levels))[1:]:
            term, counts = designs.correction(one.level), []
            for output, errors, scale in self._deciding():
                precision = max(absolute / scale, relative * abs(output[index].mean))
                counts += for_variance(
                    [term._replace(error=errors.likely[index])], precision * precision
                )
            useful.append((term, max(counts)))
        counts = with_equal_work(useful, extra)
        wanted = [(x, n) for (x, _), n in zip(useful, counts, strict=True) if n >= 1.5 * x.samples]
        # The estimate may be about to take these samples anyway.
        planned = {} if plan.new_levels else {term.stream: count for term, count in plan.wanted}
        if any(count > planned.get(term.stream, 0) for term, count in wanted):
            yield Order("bias test", "the corrections are too noisy to show the bias", wanted)
        total = self.sampler.work() + plan.work
        yield from rare.jumps(self.setup, self.levels, designs, plan.error, total)
        # A slow error may lie hidden under a faster one. A cheap level can bring it out.
        bias = min(one.cautious[-1] for one in designs.biases.values())
        if designs.finest < designs.max_level and bias > tuning.NEGLIGIBLE_BIAS * plan.error:
            term = designs.correction(designs.finest + 1)
            if term.error < bias**2 and term.cost(term.samples) <= tuning.CHEAP_LEVEL * total:
                yield self._adding("bias test", "a finer level is cheap", [(term, term.samples)])

    def _deciding(self) -> list[tuple[Sequence[Measured], Errors, float]]:
        """The outputs whose errors count, each with the factor to the plans' unit."""
        if not self._apart:
            return [(self.levels, self.designs.errors, 1.0)]
        every = zip(self.evidence.outputs, self.evidence.errors, self._scales, strict=True)
        return [one for one in every if one[2]]

    def obstacle(self) -> str | None:
        designs = self.designs
        if designs.finest < designs.max_level or designs.cheapest(self.tolerance):
            return None
        return giving_up.too_biased(
            self.setup, designs.bias(designs.least_biased()), self.tolerance
        )
