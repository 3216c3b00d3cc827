"""The multilevel best linear unbiased estimator of Schaden and Ullmann."""

from collections.abc import Sequence
from typing import Unpack

from pyuq.arguments import positive
from pyuq.fidelities.mlblue import BestLinear
from pyuq.fidelities.pilot import checked_fidelities
from pyuq.models.protocol import Model
from pyuq.options import Timed, with_options
from pyuq.planning.points import RandomPoints
from pyuq.planning.stopping import Stop
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.target import Tolerance


@with_options
def mlblue(
    model: Model | Sequence[Model],
    *,
    budget: float | None = None,
    rmse: float | None = None,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[Timed],
) -> Estimate:
    """Estimate the mean of a trusted model by the best linear combination with cheaper ones.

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
        In place of a budget: the standard error to reach, in the output's norm.
    pilot
        The samples of all the models together that come first. By default a tenth of the budget.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mlblue(pyuq.models.StochasticHeat(), levels=[0, 1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 10
    (True, True)
    """
    if (budget is None) == (rmse is None):
        raise ValueError("give either budget, the work to spend, or rmse, the error to reach")
    one, chosen, pilot = checked_fidelities(model, levels, pilot)
    aim = None if rmse is None else Tolerance(positive("rmse", rmse), includes_bias=False)
    method = BestLinear(one, RandomPoints(), Stop.of(one, aim, budget, options), chosen, pilot)
    return drive("mlblue", one, method, options)
