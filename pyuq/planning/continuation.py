"""The steps of continuation multilevel Monte Carlo (Collier et al.), for `cmlmc`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.planning import giving_up
from pyuq.planning.allocation import optimal_counts
from pyuq.planning.continuation_fit import Fit, fit_models
from pyuq.planning.hierarchy import Hierarchy
from pyuq.planning.loop import Order
from pyuq.planning.on_levels import OnLevels
from pyuq.results.assembly import assemble, pointwise_biases
from pyuq.results.estimate import Estimate
from pyuq.running.method import Unreachable
from pyuq.sampling.sampler import Sampler
from pyuq.stats.rates import critical_value
from pyuq.stats.terms import skewness_of_sum

_FALL = 2.0  # of the tolerance at each step, down to the one asked for: the paper's r₁
_CREEP = 1.05  # and at each step after that, until the error is really under it: r₂
_LEAST_SPLIT = 0.1  # of a tolerance that is left to the sampling error
_MOST_NEW_LEVELS = 2


class Continuation(OnLevels):
    """Its tolerance is on the total error: the bias plus z standard errors.

    With a relative tolerance, or one for each output, the steps are in units of that.
    """

    def orders(self, sampler: Sampler, room: float) -> Iterator[Order]:
        position, steps = self.position(sampler), sampler.notes.steps
        yield from position.searches(room)
        # New samples change the value, and with it the unit of a relative tolerance's steps.
        is_comparable = not (self.stop.tolerance and self.stop.tolerance.relative)
        while True:
            if steps:
                terms = map(position.designs.correction, range(self.points.first, 2**31))
                wanted = [(x, n) for n, x in zip(steps[-1]["samples"], terms, strict=False)]
                self.check_counts(wanted)
                yield Order(
                    "estimate", f"the tolerance is now {steps[-1]['tolerance']:.2g}", wanted
                )
                if any(term.cost(count) for term, count in wanted):
                    raise Unreachable(self.stop.out_of_work)
            last = steps[-1]["tolerance"] if steps and is_comparable else None
            if not (step := self._next_step(position, last)):
                return
            steps.append(step)
            is_comparable = True

    def _fits(self, position: Hierarchy) -> list[Fit]:
        """For each output."""
        evidence, traits = position.evidence, self.model.traits
        slowest = traits.slowest_decay * math.log2(traits.refinement)
        every = zip(evidence.outputs, evidence.errors, evidence.biases(), strict=True)
        return [fit_models(levels, errors, x.cautious[-1], slowest) for levels, errors, x in every]

    def _next_step(self, position: Hierarchy, last: float | None) -> dict[str, Any] | None:
        """`last` is the tolerance of the step before. None means that the run is done."""
        given, fits, levels = (
            self.stop.tolerance,
            self._fits(position),
            position.evidence.seen.levels,
        )
        assert given
        assert given.confidence
        z = critical_value(given.confidence, 1, skewness_of_sum([x.correction for x in levels]))
        allowed = np.maximum(position.allowed_for(position.plain), 1e-300)
        if not given.each:
            fits = [Fit.of_norm(fits)]
        totals = [fit.bias + z * fit.standard_error for fit in fits]
        worst = int(np.argmax(totals / allowed))
        fit, total, final = fits[worst], totals[worst], float(allowed[worst])
        if total <= final:
            return None
        stuck = levels[-1].level >= self.setup.max_level and fit.bias > (1 - _LEAST_SPLIT) * final
        if stuck and total - fit.bias < max(final, fit.bias) / 2:
            raise Unreachable(giving_up.too_biased(self.setup, fit.bias, final))

        # The next tolerance is the first of final × 2^k that the samples do not yet meet.
        unit = final if given.each else 1.0
        halvings = max(math.ceil(math.log(total, _FALL) - math.log(final, _FALL)) - 1, 0)
        tolerance = min(final * _FALL ** min(halvings, 1000), total) / _CREEP
        if last and tolerance >= (last := last * unit):
            tolerance = max(last / _FALL, final / _CREEP) if last > final else last / _CREEP
        return self._plan(fit, position, tolerance, critical_value(given.confidence), unit)

    def _plan(
        self, fit: Fit, position: Hierarchy, tolerance: float, z: float, unit: float
    ) -> dict[str, Any]:
        """The finest level, and so the split of the tolerance, that needs the least work."""
        finest, plans = position.designs.finest, []
        room = min(self.setup.max_level - finest, _MOST_NEW_LEVELS)
        for more in range(room + 1):
            bias, variances, work = fit.extended(more)
            split = 1 - bias / tolerance
            if split < _LEAST_SPLIT:
                if more < room:
                    continue
                split = 0.5  # More samples will show whether the bias is real.
            levels = range(self.points.first, finest + more + 1)
            least = [position.designs.correction(level).samples for level in levels]
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                wanted = optimal_counts(variances, work, (split * tolerance / z) ** 2)
                counts = np.maximum(np.ceil(np.nan_to_num(wanted, posinf=1e300)), least)
                plans.append((float(np.sum(counts * work)), more, split, counts, least))
        _, _, split, counts, least = min(plans)
        # A variance that has not been seen is only a bound, which falls as the samples grow.
        if not all(x.variance or x.mean for output in position.evidence.outputs for x in output):
            counts = np.minimum(counts, 4 * np.array(least))
        step = {"tolerance": tolerance / unit, "split": split, "samples": [int(n) for n in counts]}
        return step | {"alpha": fit.alpha, "beta": fit.beta, "gamma": fit.gamma}

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        seen = self.view(self.points.telescope(sampler))
        estimate = assemble(self.model, seen, record, compares_cost=not stopped)
        estimate = replace(estimate, details={"steps": sampler.notes.steps})
        if not (seen.levels and (position := self.position(sampler)).evidence.tests):
            return estimate
        fits, layout, arrays = self._fits(position), estimate._layout, estimate._arrays.copy()
        errors, biases = np.array([(fit.standard_error, fit.bias) for fit in fits]).T
        if layout.is_field:  # Its cells share the error as their own samples show.
            arrays[2] *= errors[0] / (estimate.standard_error or math.inf)
        else:
            arrays[2] = errors.reshape(layout.shape)
        return replace(
            estimate,
            bias=math.hypot(*biases),
            standard_error=math.hypot(*errors),
            _biases=pointwise_biases(layout, biases),
            _arrays=arrays,
        )
