"""The warnings of a time average. Each function gives the texts of those that apply."""

import math
from collections.abc import Sequence

import numpy as np

from pyuq.series import trend
from pyuq.series.breakdown import Saturation, blow_up, frozen
from pyuq.series.burn_in import at_a_value, search
from pyuq.series.choice import Choice
from pyuq.series.members import odd_one
from pyuq.series.sampled_signal import FEWEST_VALUES, Signal, moments
from pyuq.series.window import ENOUGH_MEMBERS, Window

Growths = Sequence[Saturation | None]  # one for each member

_LARGE_SHARE = 0.1  # of the window, for a gap; of a member, for what is cut from it
_FEWEST_EFFECTIVE = 15
_MOST_NAMED = 3  # members that have broken down
# In standard errors:
_SHIFT = 2.5  # by which the longest burn-in must move the mean to show a drift
# A decay or a slope is real above _DRIFT + _SHORT_FIT / cells. A short fit understates the noise.
_DRIFT, _SHORT_FIT = 2.35, 40
_STEP = 3.7  # for a step's height; it is higher because many places are tried
_REFUTED = 3.0  # by which the window must lack a fitted decay to rule it out
# A step must fit better than every decay by the first to be reported, and by the second to keep a
# decay from being reported.
_LEADS = (0.5, 1.3)
_SLOW_FIRST = 0.1  # by which a fast decay must fit better than a slow one
_REMAINDERS = (0.3, 1.0)  # what a slow and a fast transient must leave in the mean to matter
_FAST = 0.15  # of the record: a shorter decay time is fast


def of_record(whole: Sequence[Signal], kept: Sequence[Signal], shared: float) -> list[str]:
    doubts = []
    longest = max(times[-1] - times[0] for times, _ in whole)
    if shared < (1 - _LARGE_SHARE) * longest:
        doubts.append(
            f"the members share a span of {shared:g}, and the longest has {longest:g}: only the "
            "shared span is averaged"
        )
    for times, _ in kept:
        steps = np.diff(times)
        gap = steps.argmax()
        if steps[gap] > _LARGE_SHARE * (times[-1] - times[0]) and steps[gap] > 10 * np.median(
            steps
        ):
            doubts.append(
                f"there are no values between the times {times[gap]:g} and {times[gap + 1]:g}, so "
                "the two at the ends of that gap weigh heavily in the mean"
            )
            break
    return doubts


def of_growth(signals: Sequence[Signal], growths: Growths, window: Window, auto: bool) -> list[str]:
    """For signals that grow late in the record and then level off."""
    found = [
        own.times[list(growth)] for own, growth in zip(signals, growths, strict=True) if growth
    ]
    if not found:
        return []
    reached, settled = np.max(found, axis=0)
    what = f"the signal grows late in the record, and levels off at about time {settled:.4g}"
    if auto:
        return [f"{what}. Only the time after that is averaged: check that this state is physical"]
    if window.start < reached:
        return [f"{what}. The average mixes the states before and after: give a longer burn-in"]
    return []


def breakdowns(
    signals: Sequence[Signal], growths: Growths, window: Window, names: Sequence[str]
) -> list[str]:
    """Over the whole record after any late growth, since the burn-in may hide a breakdown."""
    doubts = []
    for name, signal, growth in zip(names, signals, growths, strict=True):
        times, values = (part[growth.reached if growth else 0 :] for part in signal)
        who = name if len(signals) > 1 else "the signal"
        if excursion := blow_up(values):
            onset, peak, returns = excursion
            what = "bursts out of its range" if returns else "blows up"
            what += f" at time {times[onset]:.10g}, and reaches {values[peak]:.3g}"
        elif (stretch := frozen(values)) and (stretch[0] or times[stretch[1]] > window.start):
            onset, end = stretch
            until = "the end" if end == len(times) - 1 else f"{times[end]:.10g}"
            what = f"is frozen at {values[end]:.6g} from time {times[onset]:.10g} to {until}"
        else:
            continue
        before = ""
        if onset >= 2 * FEWEST_VALUES:
            sound = Signal(times[:onset], values[:onset])
            _, best, limit, _ = search([sound])
            sound = sound.between(times[0] + at_a_value([sound], min(best, limit)), math.inf)
            before = (
                f". From {sound.times[0]:.10g} until then its mean was {moments([sound])[0]:.4g}"
            )
        doubts.append(f"{who} {what}, so the solver may have failed{before}")
    if len(doubts) > _MOST_NAMED:
        doubts[_MOST_NAMED:] = [f"{len(doubts) - _MOST_NAMED:,} more runs blow up or freeze"]
    return doubts


def drift(watched: Window, window: Window) -> list[str]:
    """A step or a slow change in `watched`, which starts earlier, that reaches into the window."""
    if not (error := window.standard_error):
        return []
    count = watched.cells.shape[1]
    shapes = np.concatenate([trend.decays(count), trend.steps(count)])
    heights, scores = trend.fit(watched.cells, shapes)
    fitted = watched.unit * heights[:, None] * shapes
    changes = fitted[:, -1] - fitted[:, 0]
    kept = fitted[:, watched.time_at((np.arange(count) + 1) / count) > window.start]
    decays, slow = len(trend.DECAYS), trend.DECAYS > _FAST
    decay = np.argmax(scores[:decays] + _SLOW_FIRST * slow)
    step = decays + scores[decays:].argmax()
    lead = scores[step] - scores[decay]
    remainder = min(abs(kept[decay].mean()), np.ptp(kept[decay])) / error

    if scores[step] > _STEP and lead > _LEADS[0] and kept[step].std() > error:
        when = watched.time_at(1 - shapes[step].mean())
        what = f"shifts by {changes[step]:.2g} near time {when:.4g}"
    elif (
        scores[decay] > _DRIFT + _SHORT_FIT / count
        and (lead < _LEADS[1] or scores[step] < _STEP)
        and remainder > _REMAINDERS[0 if slow[decay] else 1]
    ):
        if window is not watched and _refutes(window, watched, fitted[decay]):
            return drift(window, window)
        what = f"drifts by {changes[decay]:.2g} from time {watched.start:.6g} to {watched.end:.6g}"
    else:
        return []
    return [
        f"the signal has not settled: its mean {what}. The error bar does not allow for that, so "
        "run for longer, or look for the cause"
    ]


def _refutes(window: Window, watched: Window, fitted: np.ndarray) -> bool:
    """Whether the window lacks the fitted change, as after a start-up of some other shape."""
    own, wider = (w.time_at(np.linspace(0, 1, w.cells.shape[1])) for w in (window, watched))
    expected = np.interp(own, wider, fitted)[None] / window.unit
    (excess,), (score,) = trend.fit(window.cells - expected, expected)
    return bool(excess < -0.5 and score > _REFUTED)


def of_search(choice: Choice) -> list[str]:
    window = choice.window
    if abs(choice.shift) > _SHIFT * window.standard_error > 0:
        return [
            f"the signal has not settled by time {window.start:.6g}, half of the record, which is "
            "as far as the search for a burn-in goes. The mean may still drift, so run for longer"
        ]
    return []


def of_members(window: Window, names: Sequence[str]) -> list[str]:
    if not (found := odd_one(window.cells)):
        return []
    odd, share = found
    means = window.means
    others = names[1 - odd] if len(names) == 2 else "the others"
    return [
        f"{names[odd]} disagrees with {others} from about time {window.time_at(share):.4g} on: its "
        f"mean is {means[odd]:.5g}, against {np.delete(means, odd).mean():.5g}. Check that all are "
        "runs of one process"
    ]


def of_memory(decline: float, widening: float) -> list[str]:
    return [
        "the signal wanders on every time scale: the variance of its mean falls as "
        f"1/length^{decline:.2f}, and not as 1/length. The error bar was widened {widening:.2g} "
        "times for that, and is rough"
    ]


def of_worth(window: Window, effective: float) -> list[str]:
    if effective < _FEWEST_EFFECTIVE and len(window.cells) < ENOUGH_MEMBERS:
        return [
            f"the record is worth only {effective:.1f} independent values, so the error bar is "
            "itself uncertain and a drift would pass for noise: run for longer, or more members"
        ]
    return []
