"""Checks that what a method asks for is possible."""

from pyuq.interface.options import Options
from pyuq.models.protocol import DeferredModel
from pyuq.running.method import Unreachable
from pyuq.sampling.limits import check_memory
from pyuq.sampling.sampler import Request, Sampler

_MOST_ROWS = 10**6  # in the table of an offline round


def is_affordable(sampler: Sampler, request: Request, options: Options) -> bool:
    limit = options["max_work"]
    return limit is None or sampler.work() + sampler.cost(request) <= limit


def check_first(sampler: Sampler, request: Request, options: Options) -> None:
    """The first request cannot be cut, so one that does not fit is a bad argument."""
    check_memory(sampler.model, max(stream.level for stream in request), sampler.accumulators)
    cost, limit = sampler.cost(request), options["max_work"]
    if limit is not None and cost > limit:
        raise ValueError(
            f"max_work is {limit:.3g}, but the first samples alone take {cost:.3g}: raise it"
        )


def check_next(sampler: Sampler, request: Request) -> None:
    """Raise `Unreachable` for a request that the machine or the user could not meet."""
    rows = sum(sampler.shortfall(request).values()) * sampler.model.hints(0).solves
    if isinstance(sampler.model, DeferredModel) and rows > _MOST_ROWS:
        raise Unreachable(f"it would take a table of {rows:.2g} more samples")
    try:
        check_memory(sampler.model, max(stream.level for stream in request), sampler.accumulators)
    except ValueError as error:
        raise Unreachable(str(error)) from None
