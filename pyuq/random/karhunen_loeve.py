"""A Gaussian field on [0, 1] with covariance σ² exp(-|x - y|/b), by its leading modes."""

import numpy as np


class KarhunenLoeve:
    """X(x) = Σ √λ_k ξ_k e_k(x), for independent standard normals ξ_k.

    With s = x - 1/2 the modes are cos(ws) and sin(ws) in turn, and λ = 2bσ²/(1 + (wb)²). The
    equations bw tan(w/2) = 1 and bw + tan(w/2) = 0 for their frequencies are both cases of
    w + 2 arctan(bw) = kπ.
    """

    def __init__(self, terms: int, deviation: float = 1.0, length: float = 0.5) -> None:
        k = np.arange(1, terms + 1)
        low, high = (k - 1) * np.pi, k * np.pi
        for _ in range(60):
            w = (low + high) / 2
            below = w + 2 * np.arctan(length * w) < k * np.pi
            low, high = np.where(below, w, low), np.where(below, high, w)
        self.frequencies = w
        self.eigenvalues = 2 * length * deviation**2 / (1 + (w * length) ** 2)
        self._phases = np.where(k % 2, 0, np.pi / 2)
        self._amplitudes = np.sqrt(2 * self.eigenvalues / (1 - (-1) ** k * np.sin(w) / w))

    def modes(self, x: np.ndarray, width: float = 0.0) -> np.ndarray:
        """√λ_k e_k averaged over cells of `width` about `x`, shape (terms, len(x))."""
        heights = self._amplitudes * np.sinc(self.frequencies * width / (2 * np.pi))
        angles = np.outer(self.frequencies, x - 0.5) - self._phases[:, None]
        return heights[:, None] * np.cos(angles)

    def field(self, normals: np.ndarray, x: np.ndarray, width: float = 0.0) -> np.ndarray:
        """One realisation for each row of `normals`, shape (len(normals), len(x))."""
        # Term by term, since a matrix product rounds differently for different numbers of rows.
        values = np.zeros((len(normals), len(x)))
        for weights, mode in zip(normals.T, self.modes(x, width), strict=False):
            values += weights[:, None] * mode
        return values
