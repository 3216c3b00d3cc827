"""Cuts what a method asks for down to what is safe, affordable and possible."""

from pyuq.models.protocol import DeferredModel
from pyuq.options import Options, is_limited
from pyuq.running.method import Unreachable
from pyuq.sampling.limits import check_memory
from pyuq.sampling.sampler import Request, Sampler

_MOST_ROWS = 10**6


def check_first(sampler: Sampler, request: Request, options: Options) -> None:
    """The first request cannot be cut, so one that does not fit is a bad argument."""
    check_memory(sampler.model, max(stream.level for stream in request), sampler.accumulators)
    cost, budget = sampler.cost(request), options["max_work"]
    if budget is not None and cost > budget:
        raise ValueError(
            f"max_work is {budget:.3g}, but the first samples alone take {cost:.3g}: raise it"
        )


def _in_few_sizes(have: int, count: int) -> int:
    """Up to an eighth more, so that what is added is a multiple of a large power of four."""
    unit = max(1 << ((count >> 3 or 1).bit_length() - 1 & ~1), 16)
    return have + -(-(count - have) // unit) * unit


def next_stage(sampler: Sampler, full: Request, options: Options, loose: bool) -> Request:
    """The part of `full` to take before the method thinks again. `loose` counts may be raised."""
    cautious, deferred = {}, isinstance(sampler.model, DeferredModel)  # whose every stage is a wait
    for stream, wanted in full.items():
        # A count far above the present one rests on a rough variance, so go part of the way.
        if wanted <= (have := sampler.count(stream)):
            continue
        far = 0 < 4 * have < wanted and not deferred
        count = stream.round_down(min(16 * have, wanted // 2)) if far else wanted
        hints = sampler.model.hints(stream.level)
        if loose and hints.few_sizes and stream.replicate is None:
            count = _in_few_sizes(have, count)
        cautious[stream] = hints.round_up(count)
    stage = affordable(sampler, cautious, options)
    if deferred and (rows := sum(sampler.shortfall(stage).values())) > _MOST_ROWS:
        raise Unreachable(f"it would take a table of {rows:.2g} more samples")
    # With a budget, a hopeless tolerance just means that all of it is to be spent.
    for stream, count in (stage if is_limited(options) else full).items():
        if count > stream.limit:
            raise Unreachable(
                f"it would take {count:.2g} samples on level {stream.level}, and the limit is "
                f"{stream.limit:.2g}"
            )
    try:
        check_memory(sampler.model, max(stream.level for stream in full), sampler.accumulators)
    except ValueError as error:
        raise Unreachable(str(error)) from None
    return stage


def affordable(sampler: Sampler, stage: Request, options: Options) -> Request:
    if (budget := options["max_work"]) is None:
        return stage
    left, cost = budget - sampler.work(), sampler.cost(stage)
    if cost <= left:
        return stage
    missing = sampler.shortfall(stage)
    if left > 0 and all(map(sampler.count, missing)):  # A new level needs its whole pilot.
        cut = {
            stream: stream.round_down(sampler.count(stream) + count * left / cost)
            for stream, count in missing.items()
        }
        if sampler.shortfall(cut):
            return cut
    raise Unreachable(f"max_work={budget:.3g} allows no further step")
