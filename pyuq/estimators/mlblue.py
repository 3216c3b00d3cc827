"""The multilevel best linear unbiased estimator of Schaden and Ullmann."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from pyuq.fidelities.mlblue import BestLinear
from pyuq.interface.options import OfFidelities, with_options
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive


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
    """Estimate a trusted model's mean, or a `target`, by the best combination with cheaper ones.

    It takes what `mfmc` takes, and is free to run any group of the models on inputs of its own. So
    `mc`, `mlmc` and `mfmc` are all among its plans. The trusted model's own bias is not estimated.

    Parameters
    ----------
    model, levels
        A model and those of its levels to use, or a list of models on the same inputs and the
        level of each (by default 0). The last is the trusted one.
    budget
        The work to spend, pilot included. In core-seconds if the models declare no work.
    rmse
        In place of a budget: the standard error to reach, in the output's norm, or one for each
        named output.
    pilot
        The samples of all the models together that come first. By default a tenth of the budget,
        or with a tolerance at least 32.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlblue(pyuq.models.StochasticHeat(), levels=[0, 1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 10
    (True, True)
    """
    method = BestLinear.checked(model, levels, pilot, rmse, budget, options)
    return drive("mlblue", method.model, method, options)
