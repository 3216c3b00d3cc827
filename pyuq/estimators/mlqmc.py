"""Multilevel quasi-Monte Carlo: the algorithm of `mlmc`, at Sobol points."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from pyuq.estimators.mlmc import multilevel
from pyuq.interface.options import SobolMultilevel
from pyuq.models.protocol import Model
from pyuq.planning.sobol_points import SobolPoints
from pyuq.running.driver import drive
from pyuq.running.entry import with_options


@with_options
def mlqmc(
    model: Model,
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    samples: Sequence[int] | None = None,
    **options: Unpack[SobolMultilevel],
) -> Any:
    """Estimate a model's mean by multilevel quasi-Monte Carlo, with scrambled Sobol points.

    Each term of the multilevel sum has its own scramblings. The points supply a model's list of
    inputs, or the most important parts of the noise in most built-in models. They cannot be used
    with a model that draws its own random numbers, such as a `PairModel`.

    Parameters
    ----------
    samples
        Instead of `rmse`: the number of points per replicate on each level, each a power of two.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlqmc(pyuq.models.Burgers("shock_location"), rmse=5e-3, seed=1)
    >>> round(float(result.mean.interp(x=0.75)), 1)
    0.5
    """
    method = multilevel(model, SobolPoints(options), rmse, budget, samples, options)
    return drive("mlqmc", model, method, options)
