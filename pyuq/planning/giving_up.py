"""Reasons to end a run short of its tolerance, when the user has set no limit that would end it."""

import math
from collections.abc import Sequence
from statistics import median

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors
from pyuq.planning.designs import Designs
from pyuq.planning.loop import Order
from pyuq.planning.rare import most_searched
from pyuq.planning.setup import Setup
from pyuq.running.method import Unreachable
from pyuq.sampling.sampler import Sampler
from pyuq.stats.levels import RESOLVED
from pyuq.stats.rates import HEAVY_TAILS


def check_doubt(setup: Setup, sampler: Sampler, levels: Sequence[Measured], doubt: str) -> None:
    """A `doubt` that has outlasted a search for rare events ends the run.

    `levels` are those of the sum that the run would end with now.
    """
    model, first = setup.model, setup.points.first
    work = sum(tally.count * stream.work(model) for stream, tally in sampler.tallies.items())
    # An expensive level that has only just begun is given longer.
    noisiest = max(levels, key=lambda one: one.error)
    patience = 1 if noisiest.samples >= tuning.SEARCH_SOLVES else tuning.PATIENCE
    if work > patience * most_searched(model, first) * model.work(first):
        raise Unreachable(doubt)


def check_tails(
    setup: Setup, sampler: Sampler, levels: Sequence[Measured], errors: Errors, tolerance: float
) -> None:
    """With no finite variance, new extremes come so often that the error does not fall."""
    first, halvings = levels[0], sampler.notes.halvings
    if not first.uncontrolled.kurtosis > HEAVY_TAILS:
        return
    error = math.sqrt(errors.likely[0]) / tolerance
    samples, before = halvings.setdefault(setup.question, [first.samples, error])
    # Counts grow in large steps. One that spans several times HALVING_GROWTH must halve as often.
    if error < before / 2 ** max(math.log(first.samples / samples, tuning.HALVING_GROWTH), 1):
        halvings[setup.question] = [first.samples, error]
    hints = setup.model.hints(first.level)
    enough = tuning.SEARCH_SOLVES if hints.one_by_one else tuning.HALVING_SOLVES
    is_stuck = first.samples >= tuning.HALVING_GROWTH * halvings[setup.question][0]
    is_far = error * error > 2  # By its measured error, it needs over twice the samples.
    if is_stuck and is_far and first.samples * hints.solves >= enough:
        raise Unreachable(
            f"the tails are too heavy. A few of the {first.samples:,} samples decide the "
            "variance, which may be infinite, and more samples have not reduced the error. Bound "
            "the inputs, use the output's logarithm, or give max_work to keep sampling"
        )


def check_convergence(levels: Sequence[Measured], errors: Errors, tolerance: float) -> None:
    """Corrections that have not fallen over several levels will never show a small bias."""
    last = levels[-1]
    back = levels[1 : -tuning.FLAT_LEVELS]
    cheap = [one for one in back if one.work * tuning.FLAT_WORK <= last.work]
    if not (cheap and last.is_resolved and levels[-2].is_resolved):
        return
    sizes = [abs(one.mean) for one in levels if one.level >= cheap[-1].level]
    # Corrections that have passed through zero have a small median, though they fall.
    usual = max(median(sizes), max(sizes) / 2)
    size, noise = abs(last.mean), math.sqrt(errors.likely[-1])
    # The noise of a few expensive samples can hide a slow fall.
    if size >= 0.9 * usual > tolerance / 10 and size - 2 * noise >= 0.7 * usual:
        raise Unreachable(
            f"the corrections have not fallen from level {cheap[-1].level} to {last.level}, so "
            "the bias is unknown. Check that the solver converges, or give max_level to keep "
            "refining"
        )


def check_levels(designs: Designs, tolerance: float) -> None:
    """A run does not climb many levels for a bias that even the finest would leave too large."""
    if designs.max_level - designs.finest <= tuning.LEVELS_TO_TRY:
        return
    hopeful, rate = designs.biases[None][1:]
    if hopeful[-1] <= tolerance:
        return
    # Extrapolation may add one order, or more.
    rate = max(rate + 0.25, 1) * (2 if designs.form == "free" else 1)
    needed = designs.finest + int((math.log2(hopeful[-1]) - math.log2(tolerance)) / rate)
    if needed > designs.max_level:
        raise Unreachable(
            f"the bias would need level {needed} or more, and the finest is {designs.max_level}. "
            "Loosen the tolerance"
        )


def last_check(levels: Sequence[Measured], designs: Designs) -> Order:
    """The samples that a run takes before it gives up on its bias."""
    plain = (one.uncontrolled for one in levels[1:])
    unsure = [x for x in plain if x.mean**2 < tuning.PLAIN_CORRECTION**2 * x.error]
    wanted = [(designs.correction(one.level), float(tuning.FEWEST_TO_GIVE_UP)) for one in unsure]
    return Order("bias test", "a correction needs more samples before the run gives up", wanted)


def too_biased(setup: Setup, bias: float, tolerance: float) -> str:
    """For a run that has used its finest level."""
    declared = setup.model.traits.slowest_decay > 0.5
    hint = "" if declared else ", declare a weak_order if you know it,"
    relative = setup.stop.tolerance and setup.stop.tolerance.each
    size = f"{bias / tolerance:.2g} times the tolerance" if relative else f"{bias:.2g}"
    return (
        f"the bias is {size} at max_level={setup.max_level}. Allow a finer level{hint} or loosen "
        "the tolerance"
    )


def near_zero(names: Sequence[str], index: int, size: float, error: float) -> str | None:
    """The doubt about a relative tolerance, if the value of output `index` is lost in its error."""
    if not size < RESOLVED * error:
        return None
    return (
        f"{names[index] if names else 'the value'} is within {size + RESOLVED * error:.2g} of "
        "zero, so a relative tolerance may never be met. Give an absolute one too, or a larger "
        "max_work or max_seconds"
    )
