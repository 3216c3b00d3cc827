"""MLBLUE in the one planner: its pilot, its plans for groups of models, and its result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyuq.accuracy.measured import Measured
from pyuq.fidelities.blue import Groups, candidates, model_weights
from pyuq.fidelities.control_variates import Combined, combine, is_piloted
from pyuq.fidelities.groups import Sampled
from pyuq.fidelities.pilot import checked_fidelities, level_costs, piloting
from pyuq.fidelities.statistics import Statistic, pooled_level, statistic
from pyuq.interface.options import Options
from pyuq.interface.target import CVaR, Quantile, Target, tolerance_of
from pyuq.planning import giving_up, rare
from pyuq.planning.allocation import Term
from pyuq.planning.loop import Order, Plan, Planner, Position
from pyuq.planning.points import RandomPoints
from pyuq.planning.setup import Setup
from pyuq.planning.stopping import Stop
from pyuq.results.assembly import assemble
from pyuq.results.estimate import Estimate
from pyuq.running.method import Unreachable
from pyuq.sampling.members import ByMember
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators
from pyuq.stats.rates import FEWEST_BEYOND
from pyuq.targets.influence import Linearised

Array = np.ndarray
_GROWTH = 8  # of the work, at most, in a step towards a tolerance
_PILOT, _PILOT_EACH = 32, 8  # samples for a tolerance: at least, and for each model


@dataclass
class BestLinear(Planner):
    levels: Sequence[int]
    given_pilot: int | None
    target: Target
    reason: str | None = None  # why `estimate` has chosen this method

    @classmethod
    def checked(
        cls, models: Any, levels: Any, pilot: Any, rmse: Any, budget: Any, options: Options
    ) -> "BestLinear":
        name = "mlblue, which runs a list of models," if isinstance(models, list) else "mlblue"
        model, levels, pilot = checked_fidelities(name, models, levels, pilot, options, rmse)
        tolerance = tolerance_of("rmse", rmse, options["rtol"])
        if (tolerance is None) == (budget is None):
            raise ValueError(
                "give either budget, the work to spend, or rmse or rtol, the error to reach"
            )
        if isinstance(options["target"], Quantile | CVaR) and model.layout(0).is_field:
            raise ValueError(
                f"{name} gives no quantile or CVaR of a field. Use estimate or mlmc with one model"
            )
        own, finest = (model.layout(level).shape for level in (levels[-1], max(levels)))
        if own != finest and options["target"] != "mean":
            raise ValueError("a target needs the trusted field on the finest grid: list that last")
        tolerance = tolerance and replace(tolerance, includes_bias=False)
        stop = Stop.of(model, tolerance, budget, options)
        points = RandomPoints({**options, "pilot": pilot})
        return cls(model, points, stop, levels, pilot, options["target"])

    @property
    def settings(self) -> dict[str, Any]:
        return {"levels": list(self.levels), "pilot": self.given_pilot}

    def accumulators(self, options: Options) -> Accumulators:
        return ByMember(**asdict(Accumulators.of(options)))

    def piloting(self, sampler: Sampler) -> Iterator[Request]:
        least = None if self.stop.budget else max(_PILOT, _PILOT_EACH * len(self.levels))
        return piloting(sampler, self.levels, self.stop.budget, self.given_pilot or least)

    def pilot(self, sampler: Sampler) -> Request:
        return next(self.piloting(sampler))

    def position(self, sampler: Sampler) -> "InGroups":
        return InGroups(self, sampler)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        if not is_piloted(sampler, self.levels):
            return assemble(self.model, Linearised.of_mean([]), record)
        position = self.position(sampler)
        found = position.combined()
        if stopped and position.lasting_doubt not in (None, stopped):
            found = found._replace(doubts=[str(position.lasting_doubt), *found.doubts])
        if self.reason:
            found.details["reason"] = self.reason
        return combine(sampler, self.levels, record, found, self.view)


class InGroups(Position):
    """The trusted model's bias is not estimated, so plans are for the sampling error alone.

    With a tolerance, errors are in units of that tolerance.
    """

    def __init__(self, method: BestLinear, sampler: Sampler) -> None:
        self._method, self._sampler, self._given = method, sampler, method.tolerance
        self.tolerance = float(bool(self._given))

    @cached_property
    def _sampled(self) -> Sampled:
        return Sampled(self._sampler, self._method.levels)

    @cached_property
    def _statistic(self) -> Statistic:
        return statistic(self._sampled, self._method.target)

    @property
    def _lacking(self) -> float:
        """The trusted solves that a quantile still needs, to have enough of them beyond it."""
        if not isinstance(target := self._method.target, Quantile | CVaR):
            return 0
        tail = min(target.probability, 1 - target.probability)
        return max(math.ceil(FEWEST_BEYOND / tail - 1e-9) - self._sampled.pooled[-1].count, 0)

    def combined(self) -> Combined:
        sampled, (value, fit, slopes, _) = self._sampled, self._statistic
        is_mean = self._method.target == "mean"
        plain = fit if is_mean else statistic(sampled, "mean").fit
        shortages = [one.shortage() if self._given else 1 for one in fit.errors]
        error = fit.pointwise(fit.likely * shortages) * slopes**2
        trusted = pooled_level(sampled, -1).fine
        variance = sampled.on_grid(trusted.pointwise_variance, -1)[0]
        details = {
            "variance": float(np.sum(fit.measured * self._statistic.scales)),
            "groups": [
                {"levels": list(stream.levels), "samples": int(count)}
                for stream, count in zip(sampled.streams, sampled.counts, strict=True)
            ],
        }
        doubts = plain.doubts()
        if self._lacking:
            doubts.append(
                f"fewer than {FEWEST_BEYOND} of the trusted model's {trusted.moments.count:,} "
                "samples lie beyond the quantile, so its error bar is unreliable"
            )
        arrays = plain.estimates[-1], variance, error
        weights = model_weights(fit.coefficients).max(axis=0)
        found = Combined(sampled.streams, *arrays, fit.correlations, weights, details, doubts)
        return found if is_mean else found._replace(value=value)

    def _term(self, stream: Stream, work: float | None = None) -> Term:
        work = self._sampler.unit_work(stream) if work is None else work
        return Term(stream, self._sampler.count(stream), 1, 0.0, work)

    def searches(self, room: float) -> Iterator[Order]:
        method, sampler = self._method, self._sampler
        for request in filter(sampler.shortfall, method.piloting(sampler)):
            wanted = [(self._term(stream), float(count)) for stream, count in request.items()]
            yield Order("pilot", "the costs and covariances are not known yet", wanted)
        pilot = self._term(Stream.joint(method.levels))
        if not is_piloted(sampler, method.levels):
            yield Order("pilot", "too few solves have succeeded", [(pilot, 2 * pilot.samples)])
            raise Unreachable("too few solves of the pilot have succeeded")
        setup = Setup(method.model, method.points, method.stop, "free", 0)
        yield from rare.declared_values(setup, [pilot], room)
        if self._lacking:
            wanted = [(pilot, pilot.samples + self._lacking)]
            yield Order("rare events", "few samples lie beyond the quantile", wanted, room / 4)
        if not method.stop.is_limited and (doubt := self.lasting_doubt):
            ends = int(np.argmin(level_costs(sampler, method.levels))), -1  # cheapest and trusted
            measured = [Measured.of(pooled_level(self._sampled, model)) for model in ends]
            giving_up.check_doubt(setup, sampler, measured, doubt)

    def _totals(self, variances: Array) -> Array:
        """For each tolerance, from the variance of each output's `fit`."""
        variances = variances * self._statistic.scales
        return variances if self._given and self._given.each else variances.sum(keepdims=True)

    @cached_property
    def _sizes(self) -> Array:
        return np.sqrt(self._sampled.in_norm(self._statistic.value**2))

    @cached_property
    def lasting_doubt(self) -> str | None:
        """Why more samples may never meet the tolerance."""
        if not self._given:
            return None
        names, errors = self._sampled.layout.names, self._totals(self._statistic.fit.likely) ** 0.5
        for index, absolute in enumerate(self._given.absolutes(names)):
            if absolute:
                continue
            if doubt := giving_up.near_zero(names, index, self._sizes[index], errors[index]):
                return doubt
        return self._statistic.obstacle

    @property
    def is_unsure(self) -> bool:  # type: ignore[override]
        return self.lasting_doubt is not None

    @cached_property
    def _weights(self) -> Array:
        """The factor on each output's variance. A tolerance is met when those add up to 1 or less.

        With a tolerance for each output, each must be so by itself.
        """
        fit, scales = self._statistic.fit, self._statistic.scales
        if not (given := self._given):
            return scales
        # A run stops when its value looks large, so it aims one tolerance lower.
        sizes = self._sizes / (1 + (given.relative or 0))
        squares = np.square(given.allowed(self._sampled.layout.names, sizes.tolist()))
        totals = self._totals(fit.likely)
        squares = np.maximum(squares, 1e-12 * totals)  # A relative tolerance may be 0 so far.
        excess = np.divide(totals, squares, 0 * totals, where=totals > 0)
        weights = np.divide(excess, totals, 0 * totals, where=totals > 0) * scales
        excesses = np.broadcast_to(excess, len(weights)).tolist()
        pairs = zip(fit.errors, excesses, strict=True)
        return weights * [one.planned_margin(sum(one.likely) / x) if x else 1 for one, x in pairs]

    def _candidates(self, weights: Array, growth: float) -> tuple[list[Term], Groups]:
        """The groups to plan with. What samples may have missed falls with their `growth`."""
        sampler, levels, fit = self._sampler, self._method.levels, self._statistic.fit
        own = level_costs(sampler, levels)
        members = np.vstack([self._sampled.members, candidates(fit.correlations, own)])
        members = np.unique(members, axis=0)
        streams = [Stream.joint(np.compress(has, levels).tolist()) for has in members]
        declared = sampler.model.traits.declares_work
        costs = np.array(list(map(sampler.unit_work, streams))) if declared else members @ own
        measured, missed = fit.covariances(members)
        groups = Groups(members, measured + missed / growth, costs, weights)
        return list(map(self._term, streams, costs.tolist())), groups

    def _excess(self, variances: Array) -> float:
        """The squared error, in the unit of the plans."""
        each = variances * self._weights
        return float(each.max() if self._given and self._given.each else each.sum())

    def plan(self, error: float, room: float) -> Plan:
        fit, weights = self._statistic.fit, self._weights
        if (now := self._excess(fit.likely)) <= error**2 or room <= 0:
            return Plan([], math.sqrt(now), now <= error**2, now > error**2)
        growth = 1 + room / self._sampler.work()
        if error:  # The root of measured / growth + missed / growth² = error²
            half = self._excess(fit.measured) / error**2 / 2
            root = half + math.sqrt(half**2 + now / error**2 - 2 * half)
            growth = min(growth, root, 1 + _GROWTH)
        if self._given and self._given.each:  # The outputs that are furthest off count most.
            weights = weights * (fit.likely * weights / now) ** 2
        terms, groups = self._candidates(weights, growth)
        have = np.array([term.samples for term in terms], float)
        work = self._work_for(error, groups, have) if error else math.inf
        counts = have + groups.best(have, min(work, room))
        wanted = list(zip(terms, counts.tolist(), strict=True))
        reaches = bool(error) and work <= room
        return Plan(wanted, math.sqrt(self._excess(groups.variances(counts))), reaches, not reaches)

    def _work_for(self, error: float, groups: Groups, have: Array) -> float:
        now, spent = self._excess(groups.variances(have)), have @ groups.costs
        needed = max(now / error**2, 1.01)
        extra = min(needed - 1, _GROWTH) * spent
        for _ in range(3):  # The variance's reciprocal grows about in step with the extra work.
            gain = now / self._excess(groups.variances(have + groups.real_counts(have, extra))) - 1
            extra = min(extra * (1.03 * needed - 1) / max(gain, 1e-9), _GROWTH * spent)
        return max(extra, 2 * groups.costs.max())
