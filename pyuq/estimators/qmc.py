"""Randomised quasi-Monte Carlo: the algorithm of `mc`, at Sobol points."""

from concurrent.futures import Executor

from pyuq.estimators.mc import AdaptiveSingleLevel, FixedSingleLevel, check_single_level_choice
from pyuq.files import PathLike
from pyuq.models.protocol import Model, check_model
from pyuq.planning.goal import Goal
from pyuq.planning.sobol_points import REPLICATES, SobolPoints
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.options import Options
from pyuq.sampling.limits import check_level


def qmc(
    model: Model,
    *,
    rmse: float | None = None,
    level: int | None = None,
    samples: int | None = None,
    replicates: int = REPLICATES,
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
    """Estimate a model's mean on one level, from independent scramblings of the Sobol points.

    The model must have a fixed list of inputs. One that is driven by white noise is refused.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach, bias included. The level is chosen as in `mc`.
    level, samples
        In place of `rmse`. `samples` is the size of each replicate, a power of two.
    replicates
        The number of scramblings, whose spread gives the error bar. With `rmse`, at least 8.
    pilot, max_level, max_work, max_seconds, seed, threads, executor, checkpoint, progress
        As for `mlmc`.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.Burgers("sine")
    >>> sobol = pyuq.qmc(model, level=1, samples=64, replicates=16, seed=1)
    >>> random = pyuq.mc(model, level=1, samples=64 * 16, seed=1)
    >>> sobol.standard_error < random.standard_error / 20
    True
    """
    check_model(model)
    options = Options(seed, threads, executor, checkpoint, progress, max_work, max_seconds)
    points = SobolPoints(replicates, adaptive=rmse is not None, pilot=pilot)
    check_single_level_choice(rmse, level, samples, max_level)
    if rmse is None:
        level = check_level(model, "level", level)
        points.check(model, level)
        return drive("qmc", model, FixedSingleLevel(points, level, points.total(samples)), options)
    goal = Goal.checked(model, points, rmse, max_level, options.budgeted)
    return drive("qmc", model, AdaptiveSingleLevel(goal), options)
