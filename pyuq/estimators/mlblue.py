"""The multilevel best linear unbiased estimator of Schaden and Ullmann."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from pyuq.fidelities.mlblue import BestLinear
from pyuq.interface.options import OfFidelities
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.entry import with_options


@with_options
def mlblue(
    model: Model | Sequence[Model],
    *,
    budget: float | None = None,
    rmse: float | Mapping[str, float] | None = None,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[OfFidelities],
) -> Estimate:
    """Estimate a mean or a `target` by the best linear unbiased combination of several models.

    It takes the same models as `mfmc`, but may run any group of them on a separate set of inputs.
    So `mc`, `mlmc` and `mfmc` are all special cases of it. The bias of the trusted (high-fidelity)
    model is not estimated.

    Parameters
    ----------
    model, levels
        A model and the levels of it to use. Or a list of models with the same inputs, and the level
        of each (0 by default). The last one is the trusted model.
    budget
        The work to spend, including the pilot. It is in core-seconds if the models declare no work.
    rmse
        Instead of a budget: the standard error to reach, in the output's norm, or a dict with one
        for each named output.
    pilot
        The number of initial samples that are solved with all the models. By default they take a
        tenth of the budget. With a tolerance there are at least 32.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlblue(pyuq.models.StochasticHeat(), levels=[0, 1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 10
    (True, True)
    """
    method = BestLinear.checked(model, levels, pilot, rmse, budget, options)
    return drive("mlblue", method.model, method, options)
