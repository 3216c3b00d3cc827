"""The sum of the corrections that follow some noisy ones.

Their means are fitted by many laws at once, each with one or two powers of the mesh size. The
sum's square is averaged over the laws, by how well each fits. The prior is in `tuning`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.accuracy import tuning
from pyuq.stats.levels import RESOLVED


class Suggestion(NamedTuple):
    """A leading term that other evidence points to: its size on the last level, and its odds."""

    rate: float
    size: float
    width: float
    odds: float


class Biases(NamedTuple):
    """The bias of a sum that ends on each level, from the one under the first correction."""

    cautious: list[float]  # what a result states
    hopeful: list[float]  # what more samples of the same corrections might show it to be
    rate: float  # at which it is expected to fall beyond the last level, in powers of two

    def on(self, index: int, hopeful: bool = False) -> float:
        """For the level at `index`, which may lie beyond the last."""
        known = self.hopeful if hopeful else self.cautious
        beyond = max(index - len(known) + 1, 0)
        return known[index - beyond] * 2.0 ** (-self.rate * beyond)

    def at_least(self, other: "Biases") -> "Biases":
        """The larger of the two on each level, and the rate of the larger one on the last."""
        cautious, hopeful = np.maximum(self[:2], other[:2]).tolist()
        return Biases(cautious, hopeful, max(self, other, key=lambda one: one.cautious[-1]).rate)


def _sum_factor(rate: ArrayLike, cosine: float) -> np.ndarray:
    """The size of the sum of all later terms over this one's, if any two meet at `cosine`."""
    ratio = 2.0 ** np.asarray(rate)
    return np.sqrt(cosine / (ratio - 1) ** 2 + (1 - cosine) / (ratio**2 - 1))


def slowest_seen(means: np.ndarray, errors: np.ndarray, slowest: float) -> float:
    """`slowest`, or the rate of the last clear corrections if that is plainly slower.

    Rates are limits, so the shortest run of levels that shows it counts, and no run starts before
    the largest correction unless that is the last.
    """
    clear = np.flatnonzero(np.abs(means) >= RESOLVED * errors).tolist()
    if not clear or not (last := clear[-1]):
        return slowest
    sizes, noises = np.abs(means).tolist(), errors.tolist()
    reach = (np.abs(means) + 2 * errors) * 2 ** (slowest * (np.arange(len(means)) - last))
    if last < len(means) - 2 and reach[-2:].max() < sizes[last]:
        return slowest  # They are lost in noise, but have plainly fallen since.
    peak = max(clear, key=sizes.__getitem__)
    earliest = max(last - tuning.FITTED_CORRECTIONS + 1, peak if peak < last else 0)
    for first in range(max(last - 2, earliest), earliest - 1, -1):
        span, before, later = last - first, sizes[first], sizes[last]
        most = (before + 2 * noises[first]) * (1 + 1e-9)
        if (later - 2 * noises[last]) * 2 ** (slowest * span) > most:
            least = min(slowest / 2, 1 / 8)
            return max(math.log2(before / later) / span, least) if before else least
    return slowest


def _laws(leading: np.ndarray, pair_odds: float, step: float) -> list[np.ndarray]:
    """Each leading term alone and with each second one.

    It gives both rates, the first term's centre, both widths and the odds, on axes for the leading
    term, the second term, the misfit and the level.
    """
    rate, centre, width, odds = leading[..., None, None, None]
    gap = step * np.array([0, *tuning.SECOND_ORDERS])[:, None, None]
    share = np.where(gap > 0, pair_odds / len(tuning.SECOND_ORDERS), 1)
    return [rate, rate + gap, centre, width, tuning.PRIOR_WIDTH * (gap > 0), odds * share]


def _accumulated(last: float, sizes: Sequence[float], cosine: float) -> list[float]:
    """The bias of every level, from that of the `last` and the sizes of the corrections."""
    biases = [last]
    for size in reversed(sizes):
        biases.append(math.sqrt(biases[-1] ** 2 + size**2 + 2 * cosine * biases[-1] * size))
    return biases[::-1]


def until_falling(means: np.ndarray, errors: np.ndarray, rate: float) -> list[float]:
    """The least bias on each level, if the corrections have risen and not been seen to fall since.

    A law of decay then says nothing about the later ones, so each counts as large as its own
    samples allow. Those beyond the last fall at `rate`.
    """
    sizes, noise = np.abs(means), tuning.RISE_NOISE * errors
    peak, upper = int(np.argmax(sizes - noise)), sizes + noise
    has_risen = peak and sizes[peak] > max(noise[peak], upper[:peak].min())
    if not has_risen or np.any(upper[peak + 1 :] < sizes[peak]):
        return [0.0] * (len(means) + 1)
    last = math.hypot(means[-1], tuning.BIAS_MARGIN * errors[-1]) * float(_sum_factor(rate, 1))
    return _accumulated(last, np.hypot(means, errors).tolist(), 1)


def remaining(
    means: ArrayLike,
    errors: ArrayLike,
    slowest: float,
    step: float = 1.0,
    cosine: float = 1.0,
    suggested: Sequence[Suggestion] = (),
    unlikely: float | None = None,
) -> Biases:
    """The sums of the corrections that follow each of `means`, whose standard errors are `errors`.

    Rates are in powers of two for each level, and an order of 1 is the rate `step`. Those from
    `slowest` up are tried, and at low odds the rate `unlikely` too. Any two corrections meet at
    `cosine`.
    """
    every_mean, every_error = np.array(means, float), np.array(errors, float)
    anchor = max(np.flatnonzero(np.abs(every_mean) >= RESOLVED * every_error), default=0)
    first = max(anchor + 1 - tuning.FITTED_CORRECTIONS, 0)
    sizes = np.hypot(every_mean, every_error)
    least = np.maximum(np.abs(every_mean) - every_error, 0)
    if not (unit := np.max((np.abs(every_mean) + every_error)[first : anchor + 2])):
        upper, lower = (_accumulated(0.0, x.tolist(), cosine) for x in (sizes, least))
        return Biases(upper, lower, step)
    mean, error, anchor = every_mean[first:] / unit, every_error[first:] / unit, anchor - first
    index = np.arange(len(mean))

    # The leading term may hide under a faster one, but is not far above the last corrections.
    free = slowest + step * np.array(tuning.LEADING_ORDERS)
    free = np.append(free, unlikely) if unlikely else free
    recent = (np.abs(mean) + error)[max(anchor - 1, 0) : anchor + 2].max()
    widths = tuning.PRIOR_WIDTH * np.minimum(recent * 2 ** (free * anchor), 1)
    prior = np.ones(len(free))
    prior[0] *= tuning.ODDS_OF_SLOWEST
    prior[len(tuning.LEADING_ORDERS) :] = tuning.ODDS_OF_UNDECLARED
    leading = np.array([free, 0 * free, widths, prior / prior.sum()])
    if suggested:
        others = np.array(suggested).T
        others[1:3] *= 2 ** (others[0] * index[-1]) / unit
        leading = np.hstack([leading, others])
    # Terms can cancel only as far as they point the same way.
    rate, second, centre, width, second_width, odds = _laws(
        leading, tuning.ODDS_OF_TWO_TERMS * cosine, step
    )

    # A correction that passes through zero is small by accident, so its neighbours give its scale.
    fall = 2.0 ** (-max(2 * step, 2) * np.maximum(index[:, None] - index, 0))
    scale = np.max(least[first:] / unit * fall, axis=1)
    growth = tuning.MISFIT_GROWTH ** np.maximum(anchor - index, 0)
    stray = np.outer(tuning.MISFITS, scale * growth)
    noise = error**2 + stray**2 + 1e-12 * 4.0**-index  # a variance
    precision = (1 / noise).T

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.einsum("...l,lm->...m", (one * other)[..., 0, :], precision)[..., None]

    # Bayesian linear regression for each law. Its coefficients a and b have standard normal priors.
    powers = 2.0 ** (-rate * index)
    u, v, data = width * powers, second_width * 2.0 ** (-second * index), mean - centre * powers
    uu, uv, vv, ud, vd = 1 + dot(u, u), dot(u, v), 1 + dot(v, v), dot(u, data), dot(v, data)
    determinant = np.maximum(uu * vv - uv**2, uu + vv - 1)
    a, b = (vv * ud - uv * vd) / determinant, (uu * vd - uv * ud) / determinant
    residual = data - a * u - b * v
    misfit = (residual**2 / noise).sum(-1, keepdims=True) + np.log(noise).sum(-1, keepdims=True)
    evidence = -(misfit + a * a + b * b + np.log(determinant)) / 2
    weights = odds * np.exp(evidence - evidence.max())
    weights /= weights.sum()

    def variance_of(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """The posterior variance of a p + b q."""
        return np.maximum(vv * p * p - 2 * uv * p * q + uu * q * q, 0) / determinant

    def average(values: np.ndarray) -> np.ndarray:
        return (weights * values).reshape(-1, values.shape[-1]).sum(axis=0)

    factor, second_factor = _sum_factor(rate, cosine), _sum_factor(second, cosine)
    slow = (centre * powers[..., -1:] + a * u[..., -1:]) * factor
    fast = b * v[..., -1:] * second_factor
    doubt = variance_of(u[..., -1:] * factor, v[..., -1:] * second_factor)
    doubt, expected = np.sqrt(doubt + (stray[:, -1:] * factor) ** 2), np.abs(slow + fast)
    cautious = math.sqrt(average((expected + tuning.BIAS_MARGIN * doubt) ** 2)[0])
    hopeful = float(average(np.maximum(expected - doubt, 0))[0])
    now, later = average(expected)[0], average(np.abs(slow / 2**rate + fast / 2**second))[0]

    # Corrections that are lost in noise just after a clear one may be passing through zero. So they
    # must show by themselves that they are small, until the slowest law has made the clear one so.
    if anchor < index[-1]:
        lasting = tuning.LASTING_SHARE * abs(mean[anchor]) * 2 ** (slowest * (anchor - index[-1]))
        last = min(lasting, math.hypot(mean[-1], tuning.BIAS_MARGIN * error[-1]))
        cautious = max(cautious, cosine * last * float(_sum_factor(slowest, cosine)))
        # The law is carried on from the clear ones, and may have become faster since.
        hopeful *= 2.0 ** (-tuning.HOPED_ORDER * step * (index[-1] - anchor))

    # Each sampled correction lies between its mean and the law, by the noise of each.
    pull = error**2 / noise
    fitted, spread = mean - pull * residual, pull**2 * variance_of(u, v) + pull * stray**2
    sizes[first:] = unit * np.sqrt(average(fitted**2 + spread))
    least[first:] = unit * np.abs(average(np.sign(fitted) * (np.abs(fitted) - spread**0.5).clip(0)))
    return Biases(
        _accumulated(float(unit * cautious), sizes.tolist(), cosine),
        _accumulated(float(unit * hopeful), least.tolist(), cosine),
        max(math.log2(now / later) if later else step, 0.8 * min(step, 2 * slowest)),
    )
