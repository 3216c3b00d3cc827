"""Plain Monte Carlo, on one level."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Unpack

from pyuq.interface.options import AtRandomPoints, Options
from pyuq.interface.target import tolerance_of
from pyuq.models.protocol import Model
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


def single_level(
    model: Model, points: Points, rmse: Any, budget: Any, level: Any, samples: Any, options: Options
) -> Method:
    build = partial(_single_level, model, points, budget, level, samples)
    return method_for(model, rmse, options, build)


def _single_level(
    model: Model, points: Points, budget: Any, level: Any, samples: Any, rmse: Any, options: Options
) -> Method[Estimate]:
    rmse = tolerance_of("rmse", rmse, options["rtol"])
    aims = sum(one is not None for one in (rmse, budget))
    if aims == 1 and level is None and samples is None:
        return OnLevels(Setup.checked(model, points, "single", rmse, budget, options))
    if aims or options["max_level"] is not None or level is None or samples is None:
        raise ValueError(
            "give either rmse or budget (with max_level if you like), or level and samples"
        )
    points.check(model, level := check_level(model, "level", level))
    return GivenCounts(points, {Stream(level): points.total(samples)})


@with_options
def mc(
    model: Model,
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    level: int | None = None,
    samples: int | None = None,
    **options: Unpack[AtRandomPoints],
) -> Any:
    """Estimate a model's mean by plain Monte Carlo, from independent samples on one level.

    With `rmse` or `budget`, it first samples corrections to choose the level, and that work counts
    too. With `level` and `samples`, the result's `bias` and `rmse` are NaN, because one level
    cannot show its own discretisation error.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mc(pyuq.models.DeanKawasaki(), level=2, samples=10_000, seed=1)
    >>> result.standard_error < 2e-3
    True
    """
    method = single_level(model, RandomPoints(options), rmse, budget, level, samples, options)
    return drive("mc", model, method, options)
