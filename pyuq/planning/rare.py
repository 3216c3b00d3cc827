"""The samples that a run takes so as not to miss what is rare."""

import math
import warnings
from collections.abc import Iterator, Sequence

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured
from pyuq.interface.errors import EarlyWarning
from pyuq.models.protocol import Model, block_size
from pyuq.planning.allocation import Term
from pyuq.planning.crossing import Approach, Outlook
from pyuq.planning.designs import Designs
from pyuq.planning.evidence import Evidence
from pyuq.planning.loop import Order
from pyuq.planning.setup import Setup
from pyuq.results.verdict import probability_call
from pyuq.running.method import Unreachable
from pyuq.sampling.sampler import Sampler

# An event is too rare for plain sampling under this probability, if it takes so many samples.
_RARE, _TOO_MANY = 3e-4, 1e5
_FAR = 3.7  # standard deviations of the output, beyond which a normal tail is that rare


def most_searched(model: Model, level: int) -> int:
    """The samples at which a search ends, if the user has set no limit."""
    hints = model.hints(level)
    in_a_call = 1 if hints.one_by_one else block_size(model, level)
    return max(tuning.SEARCH_CALLS * in_a_call, tuning.SEARCH_SOLVES) // hints.solves


def declared_values(setup: Setup, terms: Sequence[Term], room: float) -> Iterator[Order]:
    """Enough samples of the first two terms to meet the rarest value that an input declares.

    A user who has set `pilot` has said how hard to look.
    """
    model, chance = setup.model, setup.model.traits.rarest
    count = math.ceil(tuning.SIGHTINGS / chance)
    usual = tuning.SETS_PILOT if model.hints(0).solves > 1 else tuning.PILOT
    if setup.points.base not in (usual, tuning.PILOT) or count <= setup.points.base:
        return
    if setup.stop.is_limited or count <= most_searched(model, terms[0].stream.level):
        wanted = [(term, count) for term in terms[:2]]
        if sum(term.cost(count) for term, count in wanted) <= room / 2:
            yield Order("rare events", f"an input has a value of probability {chance:.2g}", wanted)


def advise_if_too_rare(setup: Setup, sampler: Sampler, evidence: Evidence, error: float) -> None:
    """Warn, once and without waiting for the run's end, if `probability` would do far better.

    `error` is the tolerance. While no sample has met the event, a normal tail stands in for it.
    """
    threshold, given, seen = sampler.accumulators.threshold, setup.stop.tolerance, evidence.seen
    is_scalar = not setup.model.layout(0).shape
    if threshold is None or not (given and is_scalar and setup.model.input_count(0)):
        return
    first, output = seen.levels[0], seen.raw[0].fine
    is_below = first.fine.scalar_mean > 0.5
    chance = max(abs(is_below - one.fine.scalar_mean) for one in seen.levels)
    mean = sum(one.correction.scalar_mean for one in seen.raw)
    is_far = not chance and abs(threshold - mean) > _FAR * math.sqrt(output.variance) > 0
    chance = min(0.1 / first.samples, _RARE / 3) if is_far else chance + 3 / first.samples
    error = error if is_below else max(error, (given.relative or 0) * chance)
    key = f"advised {setup.question}"
    if chance < _RARE and chance > _TOO_MANY * error**2 and not sampler.shared.get(key):
        sampler.shared[key] = True
        message = (
            f"the event is too rare for plain sampling, which would take {chance / error**2:.0e} "
            f"samples or more. The run continues, but {probability_call(threshold, is_below)}"
        )
        warnings.warn(message, EarlyWarning, stacklevel=2)


def in_the_tail(setup: Setup, terms: Sequence[Term], tail: float, room: float) -> Iterator[Order]:
    """Enough samples of the first correction to show the grid's error beyond a quantile."""
    if tail < 1 and len(terms) > 1:
        wanted = [(terms[1], math.ceil(tuning.TAIL_SIGHTINGS / tail))]
        if terms[1].cost(wanted[0][1]) <= room / (4 if setup.stop.budget else 2):
            yield Order("rare events", "the grid's error may differ in the tail", wanted)


def near_the_threshold(
    evidence: Evidence, terms: Sequence[Term], finer: Sequence[Term], error: float, room: float
) -> Iterator[Order]:
    """The samples that show an event which finer grids make more likely than the first one does.

    `error` is the tolerance, or 0.
    """
    for found in filter(None, evidence.approaches):
        if error and found.needs_samples:
            yield from _up_to_the_event(found, terms, finer, error, room / 4)
        crossed = abs(float(found.crossed.sum()))
        if evidence.needs_search and finer and found.is_near and found.to_cross[-1] >= crossed:
            reason = "the output is still moving towards the threshold"
            yield Order("rare events", reason, [(finer[0], finer[0].samples)], room / 4)
        if evidence.needs_search and (last := abs(found.crossed[-1])):
            count = min(4 * terms[-1].samples, tuning.SIGHTINGS / last)
            reason = "some samples should cross the threshold on the finest level"
            yield Order("rare events", reason, [(terms[-1], count)], room / 4)


def _up_to_the_event(
    found: Approach, terms: Sequence[Term], finer: Sequence[Term], error: float, room: float
) -> Iterator[Order]:
    """Sample each level in turn, until one shows most of the event, or that it cannot matter.

    The tail may move much further than the rest, so a coarse level cannot rule the event out.
    Corrections that are only noise may never shrink, so for those it is enough to see the event.
    """
    count = min(tuning.SAMPLES_BY_TOLERANCE / error, tuning.MOST_NEAR_THRESHOLD)
    reason, is_steady = "finer grids may take the output across the threshold", False
    for row, term in list(enumerate(terms))[1:]:
        yield Order("rare events", reason, [(term, count)], room)
        now, at_most, is_steady = found.outlooks.get(row, Outlook())
        if at_most <= 2 * now + error or (now and not is_steady):
            return
    if finer and is_steady:
        yield Order("rare events", reason, [(finer[0], finer[0].samples)], room)


def jumps(
    setup: Setup, levels: Sequence[Measured], designs: Designs, error: float, work: float
) -> Iterator[Order]:
    """Enough samples of the first correction to show rare jumps, in a run of this much `work`.

    A jump as large as the output's standard deviation σ matters if one sample in σ/`error` has it.
    """
    declared = setup.model.traits.slowest_decay > 0.5 or setup.points.base != tuning.PILOT
    if declared or len(levels) < 2 or not levels[0].is_scalar or not error:
        return
    term, ratio = designs.correction(levels[1].level), math.sqrt(levels[0].fine_variance) / error
    # A limit may be far short of the tolerance, and is not to be spent on this alone.
    sure = min(tuning.SURE_JUMP_SAMPLES, ratio * ratio / 2) * (not setup.stop.budget)
    count = min(tuning.JUMP_SAMPLES * ratio, max(tuning.JUMP_SHARE * work / term.work, sure))
    if count >= 1.5 * term.samples:
        yield Order("rare events", "the levels may differ by rare jumps", [(term, count)])


def any_variation(
    setup: Setup, evidence: Evidence, terms: Sequence[Term], finer: Sequence[Term]
) -> Iterator[Order]:
    """Nothing has varied: an event may be rare, or the grids may be too coarse to show it.

    So the samples grow fourfold, and the `finer` level is added once its pilot is a small share.
    """
    model, first = setup.model, terms[0]
    solves = sum(term.samples * len(term.stream.levels) for term in terms)
    growth, most = 4.0, most_searched(model, first.stream.level)
    if not setup.stop.is_limited and (growth := min(growth, most / solves)) < 2:
        raise Unreachable(
            f"the {'output' if evidence.seen.is_mean else 'statistic'} was the same in all "
            f"{sum(term.samples for term in terms):,} samples on levels {first.stream.level} to "
            f"{terms[-1].stream.level}, so its error is unknown. To search for longer, give "
            "max_work or max_seconds"
        )
    wanted = [(term, float(int(growth) * term.samples)) for term in terms]
    share = tuning.PILOT_SHARE * growth * first.samples * first.work
    wanted += [
        (one, one.samples) for one in finer if growth == 4 and one.cost(one.samples) <= share
    ]
    yield Order("rare events", "no sample has differed from the others", wanted)
    if setup.stop.tolerance:
        raise Unreachable(setup.stop.out_of_work)
