"""Reasons to doubt a level table."""

import math
from collections.abc import Sequence
from itertools import pairwise

from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors
from pyuq.models.protocol import Model
from pyuq.stats.levels import Level, consistency, relative_variance_error
from pyuq.stats.rates import HEAVY_TAILS, REGIME_MARGIN, critical_value, fit_rates
from pyuq.targets.influence import Linearised

_FOUR_ERRORS = 0.99994  # the confidence of four standard errors


def level_warnings(
    model: Model, levels: Sequence[Level], seen: Linearised | None = None
) -> list[str]:
    """`seen` is the sum that the levels are the terms of, if they are added up.

    Its corrections' heavy tails matter only while few samples carry its whole variance. A
    probability's corrections are always rare jumps, and its error allows for missing some.
    """
    raw = seen.comparable if seen else levels
    if not levels:
        return []
    found = list(model.caveats(levels[-1].level))
    tails = [x for x in levels if x.plain_kurtosis > HEAVY_TAILS and not _is_rounding(x)]
    if tails and seen and raw[0].plain_kurtosis <= HEAVY_TAILS:
        is_few = Errors(list(map(Measured.of, levels))).effective_samples <= HEAVY_TAILS
        tails *= is_few and not seen.is_probability
    if tails:
        heavy = max(tails, key=lambda level: level.plain_kurtosis)
        found.append(
            f"heavy tails: the kurtosis on level {heavy.level} is {heavy.plain_kurtosis:.0f}, so a "
            "few rare samples carry the variance, and the error bar may be too small"
        )
    found += telescoping_warnings(raw)
    if len(levels) > 3 and not (seen and seen.controlled):
        rates = fit_rates(levels)
        if rates.intervals["beta"][1] < REGIME_MARGIN:
            found.append(
                f"the corrections' variance does not decay (beta = {rates.beta:.2f}), so "
                "multilevel sampling gains nothing over plain sampling"
            )
    return found


def _is_rounding(level: Level) -> bool:
    """Whether the correction is a constant, but for the last digits of the output."""
    return level.correction.variance < 1e-30 * (level.fine.size**2 + level.fine.variance)


def zero_error_warnings(levels: Sequence[Level]) -> list[str]:
    """Replicates of an output with few values can all give one mean, though it is not exact."""
    if any(level.correction.error_variance for level in levels):
        return []
    if not any(level.correction.variance for level in levels):
        return []
    return [
        "every replicate gave the same mean, which an output with few values can do by chance, "
        "so the standard error is only a guess: take more samples, or give rmse"
    ]


def cost_warnings(levels: Sequence[Level]) -> list[str]:
    """Compares the least work that each way needs for one sampling error on the finest level."""
    if len(levels) < 2 or levels[0].replicates > 1:
        return []
    if levels[-1].samples < 3 * levels[0].fine_kurtosis:  # It may have missed the rare outputs.
        return []
    # Each variance is taken two standard deviations in favour of the levels.
    roots = [
        math.sqrt(
            one.correction.variance
            * one.work
            / (1 + 2 * relative_variance_error(one.samples, one.kurtosis))
        )
        for one in levels
    ]
    last = levels[-1]
    plain = last.fine.variance * last.fine_work
    doubt = 1 + 2 * relative_variance_error(last.samples, last.fine_kurtosis)
    if not sum(roots) ** 2 > plain * doubt > 0:
        return []
    ratio = sum(math.sqrt(one.correction.variance * one.work) for one in levels) ** 2 / plain
    return [
        f"levels do not pay here: the same sampling error costs {ratio:.2g} times what plain "
        f"sampling on level {last.level} would. Use mc, or let estimate choose"
    ]


def telescoping_warnings(levels: Sequence[Level]) -> list[str]:
    """Only the means must agree. Antithetic and smoothed couplings change the rest of the law."""
    return [
        f"the telescoping sum looks broken: level {below.level}'s mean differs by {4 * gap:.2g} "
        "standard errors between its fine and its coarse samples, so the coupling may change it"
        for below, above in pairwise(levels)
        if (gap := max(map(consistency, below.outputs, above.outputs))) > 1
        # A few samples measure their own standard error badly.
        and 4 * gap > critical_value(_FOUR_ERRORS, max(below.samples, above.samples))
    ]
