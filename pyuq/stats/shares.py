"""An interval for a small share that is known as a telescoping sum of counts."""

import numpy as np
from numpy.typing import ArrayLike


def share_interval(terms: ArrayLike, confidence: float) -> tuple[float, float, float]:
    """The share's lower limit, estimate and upper limit. Each limit holds with `confidence`.

    Each term has its samples, those that it adds to the share, and those that it takes off. Their
    Clopper-Pearson limits are added in quadrature.
    """
    from scipy.special import betaincinv

    samples, *counts = np.array(terms, float).T
    shares = counts / samples
    above = (
        np.nan_to_num(betaincinv(np.add(counts, 1), samples - counts, confidence), nan=1) - shares
    )
    below = shares - np.nan_to_num(betaincinv(counts, samples - counts + 1, 1 - confidence))
    above[1, 0] = 0  # The first term takes none off.
    share = shares[0].sum() - shares[1].sum()
    down, up = np.linalg.norm([below[0], above[1]]), np.linalg.norm([above[0], below[1]])
    low, middle, high = np.clip([share - down, share, max(share, 0) + up], 0, 1).tolist()
    return low, middle, high
