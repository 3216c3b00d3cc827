"""Chooses the window: past the burn-in that a search finds, and past what it may have missed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pyuq.series.burn_in import at_a_value, search
from pyuq.series.sampled_signal import Signal, cut, moments, shared_span
from pyuq.series.window import Window

# A slow transient may be too weak to prove, and still bias the mean. Its hint is the number of
# standard errors that it seems to add.
_SHARE_PER_HINT = 0.3  # of the window, to drop for each
_LARGEST_SHARE = 1 / 3
_KEPT = 40  # independent values, which that never cuts into
_CHOSEN = 0.07  # A window that was chosen so has this much more variance, times the hint squared,
_LARGEST_HINT = 2.3  # up to where a drift draws a warning.
_LONG, _BRIEF, _NEAR = 0.1, 0.4, 0.9  # of the search's limit


class Choice(NamedTuple):
    """Each of the windows starts no later than the one before."""

    burn_in: float
    window: Window
    settled: Window  # after all that is evidently a transient
    watched: Window  # for a drift: after a brief transient, or as much of one as is above the noise
    widening: float = 1.0  # of the window's standard error
    shift: float = 0.0  # of the mean by the burn-in, if that would go past the search's limit


def given(signals: Sequence[Signal], burn_in: float) -> Choice:
    first, last = shared_span(signals)
    window = Window(cut(signals, first + burn_in, last))
    return Choice(burn_in, window, window, window)


def choose(signals: Sequence[Signal], start: float = -math.inf) -> Choice:
    """The search leaves out the times before `start`. They count as part of the burn-in."""
    first, last = shared_span(signals)
    skipped = at_a_value(signals, max(start - first, 0.0))
    choice = _searched(cut(signals, first + skipped, last) if skipped else signals)
    return choice._replace(burn_in=skipped + choice.burn_in)


def _searched(signals: Sequence[Signal]) -> Choice:
    first, last = shared_span(signals)
    brief, windows = [signal.condensed() for signal in signals], dict[float, Window]()

    def after(time: float) -> Window:
        if (burn_in := at_a_value(brief, time)) not in windows:
            windows[burn_in] = Window(cut(brief, first + burn_in, last))
        return windows[burn_in]

    sharp, best, limit, evident = search(brief)
    settled = after(min(best, limit))
    watched = settled if evident and best < _BRIEF * limit else after(sharp)
    worth = settled.cells.var() / settled.error.value if settled.error.value else 0.0
    # The margin after a transient that stands out was set by its own decay time.
    further = worth > _KEPT and not (evident and best > _LONG * limit)
    hint = min((settled if evident else watched).slow_start(), _LARGEST_HINT) if further else 0.0
    if further:
        share = min(_SHARE_PER_HINT * hint, _LARGEST_SHARE, 1 - _KEPT / worth)
        best += share * (last - first - best)
    window, widening = after(best := min(best, limit)), math.sqrt(1 + _CHOSEN * hint**2)
    if not further or len(signals) > 1:
        # The least of several estimates is too low, by about half of their scatter.
        widening = max(widening, 1 + 0.5 / math.sqrt(2 * window.error.freedom))
    shift = moments(brief)[0] - window.means.mean() if sharp > _NEAR * limit else 0.0
    burn_in = at_a_value(signals, at_a_value(brief, best))
    return Choice(burn_in, window, settled, watched, widening, shift)
