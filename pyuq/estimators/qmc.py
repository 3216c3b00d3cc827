"""Randomised quasi-Monte Carlo: the algorithm of `mc`, at Sobol points."""

from collections.abc import Mapping
from typing import Any, Unpack

from pyuq.estimators.mc import single_level
from pyuq.interface.options import AtSobolPoints
from pyuq.models.protocol import Model
from pyuq.planning.sobol_points import SobolPoints
from pyuq.running.driver import drive
from pyuq.running.entry import with_options


@with_options
def qmc(
    model: Model,
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    level: int | None = None,
    samples: int | None = None,
    **options: Unpack[AtSobolPoints],
) -> Any:
    """Estimate a model's mean by quasi-Monte Carlo, with scrambled Sobol points on one level.

    The error bar comes from independent scramblings. The points supply a model's list of inputs, or
    the most important parts of the noise in most built-in models. They cannot be used with a model
    that draws its own random numbers, such as a `PairModel`.

    Parameters
    ----------
    samples
        With `level`, instead of `rmse`: the number of points per replicate, a power of two.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.Burgers("sine")
    >>> sobol = pyuq.qmc(model, level=1, samples=64, replicates=16, seed=1)
    >>> random = pyuq.mc(model, level=1, samples=64 * 16, seed=1)
    >>> sobol.standard_error < random.standard_error / 20
    True
    """
    method = single_level(model, SobolPoints(options), rmse, budget, level, samples, options)
    return drive("qmc", model, method, options)
