"""Continuation multilevel Monte Carlo (Collier, Haji-Ali, Nobile, von Schwerin and Tempone)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from pyuq.interface.arguments import probability
from pyuq.interface.options import RandomMultilevel
from pyuq.interface.target import tolerance_of
from pyuq.models.protocol import Model
from pyuq.planning.continuation import Continuation
from pyuq.planning.points import RandomPoints
from pyuq.planning.setup import Setup
from pyuq.results.estimate import Estimate
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.running.single import check_one_question


@with_options
def cmlmc(
    model: Model,
    *,
    tolerance: float | Mapping[str, float] | None = None,
    confidence: float = 0.95,
    **options: Unpack[RandomMultilevel],
) -> Estimate:
    """Estimate a model's mean to within `tolerance`, with probability `confidence`.

    This is continuation multilevel Monte Carlo. It meets a sequence of decreasing tolerances, and
    keeps all their samples. Each step fits models of the bias, the variance and the work. From
    those it chooses the levels, the sample counts, and how much of the tolerance to leave for the
    bias. `details["steps"]` records these choices.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(qoi="mode")
    >>> result = pyuq.cmlmc(model, tolerance=1e-3, confidence=0.99, seed=1)
    >>> abs(result.mean - model.exact_mean()) < result.total_error(0.99) <= 1e-3
    True
    """
    check_one_question("cmlmc", model, options, tolerance)
    if model.finest_level == 0:
        raise ValueError("cmlmc needs levels to fit its models to, and this model has one: use mc")
    rtol: Any = options["rtol"]
    if (aim := tolerance_of("tolerance", tolerance, rtol)) is None:
        raise ValueError("cmlmc needs a tolerance, or rtol")
    if options["weights"] != "plain":
        raise ValueError(
            "cmlmc uses the plain sum of its paper, with no weights: leave out weights, or use mlmc"
        )
    aim = replace(aim, confidence=probability("confidence", confidence))
    setup = Setup.checked(model, RandomPoints(options), "plain", aim, None, options)
    return drive("cmlmc", model, Continuation(setup), options)
