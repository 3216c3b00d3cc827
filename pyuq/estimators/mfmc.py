"""Multi-fidelity Monte Carlo: Algorithm 1 of Ayoul-Guilmard et al., in ExaQUte's report D5.4."""

from collections.abc import Sequence
from typing import Unpack

from pyuq.fidelities.mfmc import MultiFidelity
from pyuq.fidelities.pilot import checked_fidelities
from pyuq.interface.arguments import positive
from pyuq.interface.options import Timed
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.entry import with_options


@with_options
def mfmc(
    model: Model | Sequence[Model],
    *,
    budget: float,
    levels: Sequence[int] | None = None,
    pilot: int | None = None,
    **options: Unpack[Timed],
) -> Estimate:
    """Estimate a mean by multi-fidelity Monte Carlo, with cheap models as control variates.

    The cheap models only need to be correlated with the trusted (high-fidelity) one. They need not
    converge to it, or have the same units. A pilot measures the covariances, and `allocate` plans
    the rest of the run, which reuses the pilot's samples. The trusted model's own bias is not
    estimated.

    Parameters
    ----------
    model, levels
        A model and the levels of it to use. Or a list of models with the same inputs, and the level
        of each (0 by default). The last one is the trusted model.
    budget
        The work to spend, including the pilot. It is in core-seconds if the models declare no work.
    pilot
        The number of pilot samples. By default the pilot takes about a tenth of the budget.

    Examples
    --------
    >>> import pyuq
    >>> result = pyuq.mfmc(pyuq.models.StochasticHeat(), levels=[1, 2, 4], budget=3e7, seed=1)
    >>> result.work <= 3e7, result.details["variance"] < result.details["plain_variance"] / 4
    (True, True)
    """
    one, chosen, pilot = checked_fidelities("mfmc", model, levels, pilot, options)
    return drive("mfmc", one, MultiFidelity(chosen, positive("budget", budget), pilot), options)
