"""Continuation multilevel Monte Carlo (Collier, Haji-Ali, Nobile, von Schwerin and Tempone)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from pyuq.arguments import probability
from pyuq.models.protocol import Model, check_model
from pyuq.options import RandomMultilevel, with_options
from pyuq.planning.goal import Adaptive, Goal
from pyuq.planning.points import RandomPoints, optimal_counts
from pyuq.results.assembly import assemble, pointwise_biases, stated_tolerance
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.sampling.sampler import Request, Sampler
from pyuq.stats.bias import output_biases, remaining_bias
from pyuq.stats.continuation import Fit, fit_models
from pyuq.stats.levels import Level, skewness_of_sum
from pyuq.stats.rates import critical_value
from pyuq.target import tolerance_of

_FALL = 2.0  # of the tolerance at each step, down to the one asked for: the paper's r₁
_CREEP = 1.05  # and at each step after that, until the error is really under it: r₂
_LEAST_SPLIT = 0.1  # of a tolerance that is left to the sampling error
_MOST_NEW_LEVELS = 2


@dataclass
class Continuation(Adaptive):
    """The goal's `rmse` is here the tolerance of the total error."""

    confidence: float

    @property
    def aim(self) -> dict[str, Any]:
        return {"tolerance": super().aim["rmse"], "confidence": self.confidence}

    def after_pilot(self, sampler: Sampler) -> Iterator[Request]:
        goal, points, final = self.goal, self.goal.points, self.goal.rmse
        steps = sampler.notes.setdefault("steps", [])
        while True:
            if steps and sampler.shortfall(request := points.corrections(steps[-1]["samples"])):
                yield request
                continue
            levels = points.telescope(sampler)
            if math.isnan(remaining_bias(levels, sampler.model.traits.slowest_decay)):
                yield goal.refine(math.nan, levels)
                continue
            fit = fit_models(levels, sampler.model.traits.slowest_decay)
            noise = fit.standard_error(levels) * critical_value(
                self.confidence, 1, skewness_of_sum(levels)
            )
            if fit.bias + noise <= final:
                return
            stuck = goal.at_limit(levels) and fit.bias > (1 - _LEAST_SPLIT) * final
            if stuck and noise < max(final, fit.bias) / 5:
                raise goal.too_biased(fit.bias)
            goal.check_reachable(levels)

            # The next tolerance is the first of final 2^k that the samples do not yet meet.
            halvings = max(math.ceil(math.log((fit.bias + noise) / final, _FALL)) - 1, 0)
            tolerance = final * _FALL**halvings / _CREEP
            if steps and tolerance >= steps[-1]["tolerance"]:
                last = steps[-1]["tolerance"]
                tolerance = max(last / _FALL, final / _CREEP) if last > final else last / _CREEP
            steps.append(self._plan(fit, levels, tolerance))

    def _plan(self, fit: Fit, levels: Sequence[Level], tolerance: float) -> dict[str, Any]:
        """The finest level, and so the split of the tolerance, that needs the least work."""
        goal, finest, plans = self.goal, levels[-1].level, []
        room = min(goal.max_level - finest, _MOST_NEW_LEVELS)
        for more in range(room + 1):
            bias, variances, work = fit.extended(more)
            split = 1 - bias / tolerance
            if split < _LEAST_SPLIT:
                if more < room:
                    continue
                split = 0.5  # More samples will show whether the bias is real.
            target = (split * tolerance / critical_value(self.confidence)) ** 2
            least = [level.samples for level in levels]
            least += [goal.points.pilot(goal.model, finest + k + 1) for k in range(more)]
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                wanted = np.nan_to_num(optimal_counts(variances, work, target), posinf=1e300)
                counts = np.maximum(np.ceil(wanted), least)
                plans.append((float(np.sum(counts * work)), more, split, counts))
        _, _, split, counts = min(plans)
        step = {"tolerance": tolerance, "split": split, "samples": [int(n) for n in counts]}
        return step | {"alpha": fit.alpha, "beta": fit.beta, "gamma": fit.gamma}

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels, slowest = self.goal.points.telescope(sampler), sampler.model.traits.slowest_decay
        tolerance = stated_tolerance(levels, self.goal.rmse)
        if stopped:
            stopped = f"tolerance={tolerance:.3g} was not met: {stopped}"
        estimate = assemble(sampler.model, levels, record, stopped)
        details = self.aim | {"tolerance": tolerance, "steps": sampler.notes.get("steps", [])}
        estimate = replace(estimate, details={**estimate.details, **details})
        levels = [level.unscaled or level for level in levels]
        if math.isnan(remaining_bias(levels, slowest)):
            return estimate
        fit = fit_models(levels, slowest)
        error = fit.standard_error(levels)
        arrays = estimate._arrays.copy()
        arrays[2] *= error / (estimate.standard_error or math.inf)
        each = pointwise_biases(estimate._layout, output_biases(levels, slowest)[-1])
        return replace(estimate, bias=fit.bias, _biases=each, standard_error=error, _arrays=arrays)


@with_options
def cmlmc(
    model: Model,
    *,
    tolerance: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    **options: Unpack[RandomMultilevel],
) -> Estimate:
    """Estimate a model's mean to within `tolerance`, with probability `confidence`.

    It meets a falling sequence of tolerances, and keeps all their samples. Each step fits models
    of bias, variance and work, and from those chooses the levels, the counts, and how much of the
    tolerance the bias may take. `details["steps"]` records them.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.cmlmc(model, tolerance=1e-3, confidence=0.99, seed=1)
    >>> abs(result.mean - model.exact_mean()) < result.total_error(0.99) <= 1e-3
    True
    """
    if check_model(model).finest_level == 0:
        raise ValueError("cmlmc needs levels to fit its models to, and this model has one: use mc")
    if (aim := tolerance_of("tolerance", tolerance, options["rtol"])) is None:
        raise ValueError("cmlmc needs a tolerance, or rtol")
    goal = Goal.checked(model, RandomPoints(options), aim, options)
    return drive("cmlmc", model, Continuation(goal, probability("confidence", confidence)), options)
