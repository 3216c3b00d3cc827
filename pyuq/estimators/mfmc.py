"""Multi-fidelity Monte Carlo: Algorithm 1 of Ayoul-Guilmard et al., in ExaQUte's report D5.4."""

from collections.abc import Sequence
from typing import Unpack

from pyuq.fidelities.mfmc import MultiFidelity
from pyuq.fidelities.pilot import checked_fidelities
from pyuq.interface.arguments import positive
from pyuq.interface.options import Timed, with_options
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive


@with_options
def mfmc(
    model: Model | Sequence[Model],
    *,
    budget: float,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[Timed],
) -> Estimate:
    """Estimate the mean of a trusted model, with cheaper ones as control variates.

    The cheap ones need only be correlated with it: they need not converge to it, or share its
    units. A pilot measures the covariances, `allocate` plans the rest, and the pilot's samples are
    the first of the plan. The trusted model's own bias is not estimated.

    Parameters
    ----------
    model, levels
        A model and those of its levels to use, or a list of models on the same inputs and the
        level of each (by default 0). The last is the trusted one.
    budget
        The work to spend, pilot included. In core-seconds if the models declare no work.
    pilot
        The pilot's samples. By default it takes about a tenth of the budget.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mfmc(pyuq.models.StochasticHeat(), levels=[1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 4
    (True, True)
    """
    one, chosen, pilot = checked_fidelities("mfmc", model, levels, pilot, options)
    return drive("mfmc", one, MultiFidelity(chosen, positive("budget", budget), pilot), options)
