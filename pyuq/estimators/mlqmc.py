"""Multilevel quasi-Monte Carlo: the algorithm of `mlmc`, at Sobol points."""

from collections.abc import Sequence
from concurrent.futures import Executor

from pyuq.estimators.mlmc import AdaptiveMultilevel, FixedMultilevel, check_multilevel_choice
from pyuq.files import PathLike
from pyuq.models.protocol import Model, check_model
from pyuq.planning.counts import check_counts
from pyuq.planning.goal import Goal
from pyuq.planning.sobol_points import REPLICATES, SobolPoints
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.options import Options
from pyuq.sampling.limits import check_level


def mlqmc(
    model: Model,
    *,
    rmse: float | None = None,
    samples: Sequence[int] | None = None,
    replicates: int = REPLICATES,
    min_level: int = 0,
    pilot: int | None = None,
    max_level: int | None = None,
    max_work: float | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate each term of the telescoping sum from its own scramblings of the Sobol points.

    The model must have a fixed list of inputs. One that is driven by white noise is refused.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach, bias included. Levels and counts are then chosen.
    samples
        In place of `rmse`: the size of a replicate on each level, in powers of two.
    replicates
        The number of scramblings on each level. With `rmse`, at least 8.
    min_level, pilot, max_level, max_work, max_seconds
        As for `mlmc`.
    seed, threads, executor, checkpoint, progress
        As for `mlmc`.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlqmc(pyuq.models.Burgers("shock_location"), rmse=5e-3, seed=1)
    >>> round(float(result.mean.interp(x=0.75)), 1)
    0.5
    """
    check_model(model)
    options = Options(seed, threads, executor, checkpoint, progress, max_work, max_seconds)
    first = check_level(model, "min_level", min_level)
    points = SobolPoints(replicates, rmse is not None, first, pilot)
    check_multilevel_choice(rmse, samples, max_level)
    if rmse is None:
        counts = check_counts(model, samples, points.total, first)
        points.check(model, first + len(counts) - 1)
        return drive("mlqmc", model, FixedMultilevel(points, counts), options)
    goal = Goal.checked(model, points, rmse, max_level, options.budgeted)
    return drive("mlqmc", model, AdaptiveMultilevel(goal), options)
