"""Multilevel quasi-Monte Carlo: the algorithm of `mlmc`, at Sobol points."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from pyuq.estimators.mlmc import multilevel
from pyuq.interface.options import SobolMultilevel, with_options
from pyuq.models.protocol import Model
from pyuq.planning.sobol_points import SobolPoints
from pyuq.running.driver import drive


@with_options
def mlqmc(
    model: Model,
    *,
    rmse: float | Mapping[Any, float] | None = None,
    budget: float | None = None,
    samples: Sequence[int] | None = None,
    **options: Unpack[SobolMultilevel],
) -> Any:
    """Estimate each term of the telescoping sum from its own scramblings of the Sobol points.

    Sobol points fill a model's list of inputs, and steer the noise of most built-in models. A model
    that draws its own random numbers, such as a `PairModel`, is refused.

    Parameters
    ----------
    samples
        In place of `rmse`: the size of a replicate on each level, in powers of two.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlqmc(pyuq.models.Burgers("shock_location"), rmse=5e-3, seed=1)
    >>> round(float(result.mean.interp(x=0.75)), 1)
    0.5
    """
    method = multilevel(model, SobolPoints(options), rmse, budget, samples, options)
    return drive("mlqmc", model, method, options)
