"""Multilevel Monte Carlo (Giles, "Multilevel Monte Carlo methods", 2015)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

from pyuq.interface.options import Options, RandomMultilevel
from pyuq.interface.target import tolerance_of
from pyuq.models.protocol import Model
from pyuq.planning.allocation import for_summed_errors
from pyuq.planning.given_counts import GivenCounts
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.points import Points, RandomPoints
from pyuq.planning.setup import Setup
from pyuq.planning.together import method_for
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.running.method import Method
from pyuq.sampling.limits import check_level
from pyuq.sampling.streams import Stream


def multilevel(
    model: Model, points: Points, rmse: Any, budget: Any, samples: Any, options: Options
) -> Method:
    """The plain telescoping sum, or with optimal weights whichever weighted sum is best."""
    return method_for(model, rmse, options, partial(_multilevel, model, points, budget, samples))


def _multilevel(
    model: Model, points: Points, budget: Any, samples: Any, rmse: Any, options: Options
) -> Method[Estimate]:
    check_level(model, "min_level", points.first)
    tolerance = tolerance_of("rmse", rmse, options["rtol"])
    given = sum(one is not None for one in (tolerance, budget, samples))
    if given != 1 or (samples is not None and options["max_level"] is not None):
        raise ValueError(
            "give either rmse or budget (with max_level if you like), or samples=[N0, N1, ...]"
        )
    optimal, lye = options["weights"] == "optimal", options.get("allocation") == "lye"
    if optimal and (samples is not None or lye):
        raise ValueError("weights='optimal' needs a tolerance or a budget, and Giles's allocation")
    if samples is not None:
        counts = enumerate(points.totals(model, samples), points.first)
        return GivenCounts(points, {Stream.correction(k, points.first): n for k, n in counts})
    setup = Setup.checked(model, points, "free" if optimal else "plain", tolerance, budget, options)
    return OnLevels(replace(setup, allocate=for_summed_errors) if lye else setup)


@with_options
def mlmc(
    model: Model,
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    samples: Sequence[int] | None = None,
    allocation: Literal["giles", "lye"] = "giles",
    **options: Unpack[RandomMultilevel],
) -> Any:
    """Estimate a model's mean by multilevel Monte Carlo, as E[P_0] + Σ E[P_l - P_(l-1)].

    P_l is the output on level l, and each term has its own independent samples. With `rmse` or
    `budget`, the levels and the sample counts are chosen for you. To fix them yourself, give
    `samples`, with one count per level from `min_level` up.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.mlmc(model, rmse=1e-3, seed=1)
    >>> result.converged, abs(result.mean - model.exact_mean()) < 3e-3
    (True, True)
    """
    if allocation not in ("giles", "lye") or (
        allocation == "lye" and rmse is options["rtol"] is None
    ):
        raise ValueError(f"allocation must be 'giles', or with rmse 'lye', not {allocation!r}")
    chosen = {**options, "allocation": allocation}
    method = multilevel(model, RandomPoints(options), rmse, budget, samples, chosen)
    return drive("mlmc", model, method, chosen)
