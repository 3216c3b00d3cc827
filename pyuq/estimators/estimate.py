"""Chooses the points, the levels and their weights, as the samples come in."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from pyuq.fidelities.mlblue import BestLinear
from pyuq.interface.options import DEFAULTS, OfAutomatic, Options
from pyuq.interface.target import tolerance_of
from pyuq.models.given import check_model
from pyuq.models.protocol import Model, input_level
from pyuq.planning import reasons
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.points import RandomPoints
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.planning.together import method_for
from pyuq.random.sobol import DIMENSION_LIMIT
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Stream


class Automatic(OnLevels):
    """The planner compares one level with sums of levels anyway. This names what it ended with."""

    def continuing(self, saved: Collection[Stream], stored: Collection[Stream]) -> "Automatic":
        """A run of an earlier release may have chosen random points. It then stays with them."""
        in_checkpoint = any(stream.replicate is None for stream in saved)
        in_store = stored and all(stream.replicate is None for stream in stored)
        if not (in_checkpoint or (in_store and self.stop.budget and not saved)):
            return self
        points = RandomPoints(DEFAULTS | {"pilot": self.points.base})
        return Automatic(replace(self.setup, points=points, surrogates=False))

    @property
    def settings(self) -> dict[str, Any]:
        return {"min_level": 0, "pilot": self.points.base}

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        estimate = super().result(sampler, record, stopped)
        if not len(levels := estimate._table["level"].tolist()):
            return estimate
        position, sobol = self.position(sampler), self.points.replicates > 1
        method = "ml" * (len(levels) > 1) + "q" * sobol + "mc"
        if not self.tolerance:
            return replace(estimate, method=method)
        last = position.levels[levels[-1]]
        if sobol:
            power = position.designs.correction(0).power
            points = f"at Sobol points the error on level 0 falls about as n^-{power / 2:.2g}"
        elif sampler.accumulators.bins or sampler.accumulators.moments:
            points = "bins and moments use random points"
        else:
            points = "it has no list of inputs for Sobol points to fill"
        plain = position.designs.plain_sampling(position.tolerance)
        share = last.variance / last.fine_variance if last.fine_variance else math.nan
        choice = reasons.Choice(method, levels[0], levels[-1], share, plain / estimate.work, points)
        chosen = {
            "method": method,
            "min_level": levels[0] * (len(levels) > 1),
            "work_so_far": estimate.work,
            "predicted": {"mc": plain, method: estimate.work},
            "reason": (
                reason := reasons.of_choice(choice) + reasons.of_surrogates(estimate.details)
            ),
        }
        details = {**estimate.details, "reason": reason, "choices": [chosen]}
        return replace(estimate, method=method, details=details)


def _for_models(models: list[Model], rmse: Any, budget: Any, options: Options) -> BestLinear:
    if options["bins"] or options["moments"]:
        raise ValueError(
            "a list of models is combined for one statistic, and gives no distribution or higher "
            "moments: leave out bins and moments, and give a target"
        )
    if options["max_level"] is not None:
        raise ValueError(
            "each model of a list runs on its level 0, so max_level has no meaning: leave it out, "
            "or call mlblue with levels"
        )
    method = BestLinear.checked(models, None, options["pilot"], rmse, budget, options)
    method.reason = (
        "a list of models need not converge, so mlblue runs each on its level 0 and uses the "
        "others as control variates for the last. The last model's own bias is not estimated"
    )
    return method


@with_options
def estimate(
    model: Model | Sequence[Model],
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    **options: Unpack[OfAutomatic],
) -> Any:
    """Estimate a model's mean to within `rmse` for the least work, or as well as `budget` allows.

    Give a `target` to estimate another statistic instead. It chooses the method (`mc`, `qmc`,
    `mlmc` or `mlqmc`) and the coarsest level, and uses `weights="optimal"` for a multilevel sum.
    The result's `method` is the choice, and `details["reason"]` says why. Its `work` includes the
    pilot samples. With `bins` or `moments` it uses random points, so the method is `mc` or `mlmc`.

    Where the output is smooth in its inputs, it fits a polynomial to the solves and uses that as a
    control variate. Other solves correct the fit, so the error bar holds even if the fit is poor.

    Given a list of models with the same inputs, and the trusted one last, it runs `mlblue`.

    Examples
    --------
    >>> import pyuq
    >>> pyuq.estimate(pyuq.models.StochasticHeat(), rmse=3e-4, seed=1).method
    'mlqmc'
    """
    if isinstance(model, Sequence) and not isinstance(model, str):
        blue = _for_models(list(model), rmse, budget, options)
        return drive("mlblue", blue.model, blue, options)
    method = method_for(model, rmse, options, partial(automatic, model, budget))
    return drive("estimate", model, method, options)


def automatic(model: Model, budget: Any, rmse: Any, options: Options) -> Automatic:
    tolerance = tolerance_of("rmse", rmse, options["rtol"])
    if (tolerance is None) == (budget is None):
        raise ValueError(
            "give either rmse or rtol, the error to reach, or budget, the work to spend"
        )
    inputs = check_model(model).sobol_count(input_level(model))
    sobol = inputs is not None and inputs <= DIMENSION_LIMIT
    points = SobolPoints if sobol and not (options["bins"] or options["moments"]) else RandomPoints
    setup = Setup.checked(model, points(options), "free", tolerance, budget, options)
    return Automatic(setup.with_surrogates(options) if points is SobolPoints else setup)
