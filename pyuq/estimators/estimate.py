"""Chooses the method from a pilot, and runs it on the pilot's samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

from pyuq.arguments import positive
from pyuq.estimators.mc import AdaptiveSingleLevel
from pyuq.estimators.mlblue import AdaptiveBestLinear
from pyuq.estimators.mlmc import AdaptiveMultilevel
from pyuq.models.protocol import Model, check_model
from pyuq.options import DEFAULTS, REPLICATES, AtRandomPoints, with_options
from pyuq.planning.advise import explain, penalised_work
from pyuq.planning.budget import Budgeted
from pyuq.planning.catalogue import MULTILEVEL_METHODS, SOBOL_METHODS
from pyuq.planning.forecast import Forecast, Forecaster
from pyuq.planning.goal import Adaptive, Goal
from pyuq.planning.points import PILOT, Points, RandomPoints
from pyuq.planning.sobol_points import SobolPoints
from pyuq.planning.terms import takes_weights
from pyuq.random.sobol import DIMENSION_LIMIT
from pyuq.results.estimate import Estimate
from pyuq.results.screening import ModelFacts
from pyuq.running.driver import drive
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators
from pyuq.stats.bias import is_constant
from pyuq.stats.levels import Level
from pyuq.stats.rates import fit_rates
from pyuq.stats.table import level_table
from pyuq.target import tolerance_of

_PILOT_SHARE = 0.02  # of the predicted work, which the pilot grows to
_WORTH_A_CHANGE = 0.85  # of the work that the method in hand has left
_LEAVE_SOBOL = 1.3  # Random points must promise this much better: their pilot is still to pay.
_MOST_CHOICES = 8
_SOBOL_PILOTS = 32  # that a budget must be worth, for Sobol points to be used


class Automatic(Adaptive):
    """Every method begins with the corrections, and follows from the samples that there are.

    So the choice can be looked at again before each step, as finer levels show more, and a change
    loses little. The goal's points are those of the pilot.
    """

    def after_pilot(self, sampler: Sampler) -> Iterator[Request]:
        choices = sampler.notes.setdefault("choices", [])
        while True:
            while request := sampler.shortfall(full := self._evidence(sampler)):
                yield {stream: full[stream] for stream in request}
            if len(choices) < _MOST_CHOICES and "pilot" not in sampler.notes:
                count = len(choices)
                if larger_pilot := self._choose(sampler):
                    yield larger_pilot
                if larger_pilot or len(choices) > count:
                    continue
            steps = self._method(sampler).requests(sampler)
            if (step := next((step for step in steps if sampler.shortfall(step)), None)) is None:
                return
            yield step

    def continuing(self, settings: Mapping[str, Any]) -> "Automatic":
        """A run that began at random points stays with them."""
        if settings.get("replicates") != 1:
            return self
        return Automatic(replace(self.goal, points=self._random_points()))

    def _random_points(self) -> Points:
        return RandomPoints(DEFAULTS | {"pilot": self.goal.points.base})

    def foreseen(self, sampler: Sampler) -> Request:
        return self._method(sampler).foreseen(sampler) if sampler.notes["choices"] else {}

    def _points(self, sampler: Sampler) -> Points:
        choices = sampler.notes.get("choices")
        if choices and choices[-1]["method"] not in SOBOL_METHODS:
            return self._random_points()
        return self.goal.points

    def _evidence(self, sampler: Sampler) -> Request:
        """The least samples that a choice rests on: every correction up to the method's own."""
        choices, points = sampler.notes["choices"], self._points(sampler)
        last = min(choices[-1]["min_level"] + 2 if choices else 2, self.goal.max_level)
        return points.corrections([points.pilot(sampler.model, k) for k in range(last + 1)])

    def _choose(self, sampler: Sampler) -> Request:
        """Note a choice if there is a better one, or ask for more samples to make the first by."""
        goal, points, choices = self.goal, self._points(sampler), sampler.notes["choices"]
        levels = points.telescope(sampler)
        if choices:  # Nothing much is learnt without a new level, or many more samples.
            seen, work = sampler.notes["last_look"]
            if len(levels) == seen and sampler.work() < 4 * work:
                return {}
        sampler.notes["last_look"] = [len(levels), sampler.work()]
        traits = ModelFacts.of(sampler.model, levels[-1].level)._replace(
            finest_level=goal.max_level
        )
        if accumulates := sampler.accumulators.need_random_points:
            traits = traits._replace(inputs=None, joins_any_levels=False)
        if sampler.max_failures or levels[0].raw:
            traits = traits._replace(joins_any_levels=False)
        forecaster = Forecaster(
            level_table(levels),
            fit_rates(levels),
            traits,
            goal.rmse,
            points.base,
            takes_weights(sampler),
        )
        on_sobol = points.replicates > 1
        unfit = {"mfmc", *(() if on_sobol else SOBOL_METHODS)}  # mlblue does all that mfmc does.
        forecasts = [one for one in forecaster.all() if one.method not in unfit]
        # No level is skipped that has not been seen to be useless.
        forecasts = [
            forecaster.forecast(one.method, min(one.min_level, levels[-1].level))
            for one in forecasts
        ]

        def price(one: Forecast) -> float:
            leaves = on_sobol and one.method not in SOBOL_METHODS
            return penalised_work(one) * (_LEAVE_SOBOL if leaves else 1)

        best = min(forecasts, key=price)
        first = best.min_level if best.method in MULTILEVEL_METHODS else 0
        if choices:
            current = forecaster.forecast(choices[-1]["method"], choices[-1]["min_level"])
            if price(best) >= _WORTH_A_CHANGE * (penalised_work(current) - sampler.work() / 2):
                sampler.notes["reason"] = explain(current, forecasts, forecaster, accumulates)
                return {}
        elif larger := self._larger_pilot(sampler, levels, best):
            return larger
        sampler.notes["reason"] = explain(best, forecasts, forecaster, accumulates)
        choices.append(
            {
                "method": best.method,
                "min_level": first,
                "work_so_far": sampler.work(),
                "predicted": {one.method: float(one.work) for one in forecasts},
                "reason": sampler.notes["reason"],
            }
        )
        return {}

    def _larger_pilot(self, sampler: Sampler, levels: Sequence[Level], best: Forecast) -> Request:
        """A finer level, or twice the samples, while they are a small share of the run.

        A level once sampled stays in the sum, so one is added only on the evidence of a mean.
        """
        goal, points, finer = self.goal, self._points(sampler), len(levels)
        if is_constant(levels) or goal.budgeted or goal.deferred:
            return {}
        counts, steps = [level.samples for level in levels], []
        seen = any(level.correction.is_resolved for level in levels[1:])
        if seen and finer <= best.level and goal.reaches(finer):
            steps.append([*counts, points.pilot(sampler.model, finer)])
        if counts[-1] < PILOT:
            steps.append([2 * count for count in counts])
        room = _PILOT_SHARE * best.work - sampler.work()
        return next((one for one in map(points.corrections, steps) if sampler.cost(one) < room), {})

    def _method(self, sampler: Sampler) -> Adaptive:
        choices = sampler.notes.get("choices")
        if not choices:
            return AdaptiveMultilevel(self.goal)
        points = self._points(sampler).starting_on(choices[-1]["min_level"])
        goal = replace(self.goal, points=points)
        if choices[-1]["method"] in MULTILEVEL_METHODS:
            return AdaptiveMultilevel(goal, optimal=True)
        if choices[-1]["method"] in ("mlblue", "mfmc"):  # Older checkpoints may have the second.
            return AdaptiveBestLinear(goal)
        return AdaptiveSingleLevel(goal)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        estimate = self._method(sampler).result(sampler, record, stopped)
        if not (choices := sampler.notes.get("choices")):
            return estimate
        details = {**estimate.details, "reason": sampler.notes["reason"], "choices": list(choices)}
        return replace(estimate, method=choices[-1]["method"], details=details)


@with_options
def estimate(
    model: Model,
    *,
    rmse: float | Mapping[str, float] | None = None,
    budget: float | None = None,
    **options: Unpack[AtRandomPoints],
) -> Estimate:
    """Estimate a model's mean to within `rmse` for the least work, or as well as `budget` allows.

    With a `target`, that statistic takes the mean's place. It chooses between `mc`, `qmc`, `mlmc`,
    `mlqmc` and `mlblue`, and chooses the coarsest level too. A sum has `weights="optimal"`. The
    result's `method` is the choice, and `details["reason"]` says why. Its `work` includes the
    pilot's. `bins` and `moments` need random points, so with those it is `mc` or `mlmc`.

    Examples
    --------
    >>> import pyuq
    >>> pyuq.estimate(pyuq.models.StochasticHeat(), rmse=3e-4, seed=1).method
    'mlqmc'
    """
    # With a budget nothing is measured first, so Sobol points must fill all the inputs.
    count = check_model(model).sobol_count if budget is None else model.input_count
    inputs = count(min(2, model.finest_level))
    sobol = inputs is not None and inputs <= DIMENSION_LIMIT
    sobol = sobol and not Accumulators.of(options).need_random_points
    aim = tolerance_of("rmse", rmse, options["rtol"])
    if (aim is None) == (budget is None):
        raise ValueError(
            "give either rmse or rtol, the error to reach, or budget, the work to spend"
        )
    if sobol and budget is not None:  # Each term then needs a sample in every replicate.
        least = REPLICATES * Stream.correction(min(2, model.finest_level)).work(model)
        sobol = model.traits.declares_work and _SOBOL_PILOTS * least <= positive("budget", budget)
    points = (SobolPoints if sobol else RandomPoints)(options)
    if aim is None:
        method = Budgeted.checked(model, points, budget, "either", options)
        return drive("estimate", model, method, options)
    return drive("estimate", model, Automatic(Goal.checked(model, points, aim, options)), options)
