"""The quantiles of weighted points, and the functions that linearise a quantile and a CVaR."""

import numpy as np

Array = np.ndarray


class Measure:
    """Points with weights that add up to 1. Some weights may be negative."""

    def __init__(self, points: Array, weights: Array) -> None:
        order = np.argsort(points, kind="stable")
        self.points, self.weights = points[order], weights[order]
        self.below, self.gaps = np.cumsum(self.weights), np.diff(self.points)

    def inverse(self, share: float) -> float:
        """Of the distribution function in ascending order, since a signed one may fall."""
        short = self.below[:-1] < share
        first = int(np.argmin(np.append(short, False)))
        return float(self.points[first] + np.sum(self.gaps[first:][short[first:]]))

    def smoothed_inverse(self, share: float, width: float) -> float:
        from scipy.optimize import brentq

        start = self.inverse(share)

        def excess(offset: float) -> float:
            at = start + offset * width
            low, high = np.searchsorted(self.points, [at - width, at + width])
            near = 1 - smooth_step(at, width, self.points[low:high])
            return (
                (self.below[low - 1] if low else 0) + np.sum(near * self.weights[low:high]) - share
            )

        reach = 0.25
        while excess(-reach) * excess(reach) > 0:
            reach *= 2
        return start + width * brentq(excess, -reach, reach, xtol=1e-9)

    def slope(self, share: float, reach: float) -> float:
        """Of the quantile against the probability, over `reach` to each side."""
        low, high = max(share - reach, 1e-12), min(share + reach, 1 - 1e-12)
        return (self.inverse(high) - self.inverse(low)) / (high - low)


def smooth_step(centre: float, width: float, x: Array) -> Array:
    """From 0 to 1 within `width` of `centre`. It moves a smooth law by the width's fourth power."""
    u = ((x - centre) / width).clip(-1, 1)
    square = u * u
    return 0.5 + u * (45 + square * (21 * square - 50)) / 32


def excess_over(start: float, tail: float, x: Array) -> Array:
    return np.maximum(x - start, 0) / tail
