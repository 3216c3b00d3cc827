"""A sparse expansion in orthonormal polynomials of uniform inputs, whose variances are known."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

Array = np.ndarray
MOST_INPUTS = 50
_CANDIDATES, _MOST_TERMS = 1400, 100
_LEGENDRE, _HERMITE = 14, 6  # the highest degrees


@lru_cache(maxsize=8)
def _candidates(normal: tuple[bool, ...]) -> Array:
    """Each term's degree in each input, up to the highest total that gives few enough."""
    count, top = len(normal), 1
    while top < _LEGENDRE and math.comb(count + top + 1, count) <= _CANDIDATES:
        top += 1
    choices = combinations_with_replacement(range(count + 1), top)
    degrees = np.array([np.bincount(one, minlength=count + 1)[1:] for one in choices])
    return degrees[(degrees[:, list(normal)] <= _HERMITE).all(axis=1)]


def _terms(degrees: Array, normal: tuple[bool, ...], uniforms: Array) -> Array:
    """Shape (terms, samples)."""
    from scipy.special import ndtri

    values = np.ones((len(degrees), len(uniforms)))
    for own, u, is_normal in zip(degrees.T, uniforms.T, normal, strict=True):
        x, k = ndtri(u) if is_normal else 2 * u - 1, np.arange(own.max() + 1.0)
        steps = np.sqrt(k) if is_normal else k / np.sqrt(np.abs(4 * k * k - 1))
        table = [np.zeros_like(x), np.ones_like(x)]
        for degree in range(1, own.max() + 1):
            table.append((x * table[-1] - steps[degree - 1] * table[-2]) / steps[degree])
        values[own > 0] *= np.array(table[1:])[own[own > 0]]
    return values


class Expansion(NamedTuple):
    """Hermite's polynomials of an input's normal score if it is `normal`, and else Legendre's."""

    degrees: Array
    normal: tuple[bool, ...]
    coefficients: Array
    unexplained: float  # the share of the variance, at points that it was not fitted to

    def __call__(self, uniforms: Array) -> Array:
        return np.einsum("t,ts->s", self.coefficients, _terms(self.degrees, self.normal, uniforms))

    def variances(self, groups: Array) -> Array:
        """The whole, each group's own, and each one's total. A group is a mask of the inputs."""
        present, squares = self.degrees > 0, self.coefficients**2 * self.degrees.any(axis=1)
        own = [np.sum(squares[~present[:, ~group].any(axis=1)]) for group in groups]
        total = [np.sum(squares[present[:, group].any(axis=1)]) for group in groups]
        return np.array([squares.sum(), *own, *total])

    @classmethod
    def fitted(
        cls, normal: tuple[bool, ...], uniforms: Array, values: Array, checked: Array
    ) -> "Expansion":
        """Adds terms greedily, and keeps those that lessen the error at the `checked` rows.

        It uses no BLAS, whose threads would change its bits.
        """
        degrees = _candidates(normal)
        terms = _terms(degrees, normal, uniforms)
        fit, held = np.ascontiguousarray(terms[:, ~checked]), terms[:, checked]
        left, missed = values[~checked] - values.mean(), values[checked] - values.mean()
        sizes = np.einsum("ts,ts->t", fit, fit)
        floor, spread = 1e-6 * sizes, np.mean(missed**2) or math.inf
        most = min(_MOST_TERMS, len(degrees), len(left) // 3)
        basis, mixing = np.zeros((most, len(left))), np.zeros((most, most))
        chosen, errors, coefficients, index = list[int](), [], [np.zeros(most)], 0
        for step in range(most):  # Gram and Schmidt's method, from the constant on
            shares = np.einsum("ks,s->k", basis, fit[index])
            direction = fit[index] - np.einsum("k,ks->s", shares, basis)
            length = math.sqrt(np.sum(direction**2))
            basis[step] = direction / length
            mixing[step] = (np.eye(most)[step] - np.einsum("k,kj->j", shares, mixing)) / length
            weight = np.sum(basis[step] * left)
            left, chosen = left - weight * basis[step], [*chosen, index]
            coefficients.append(coefficients[-1] + weight * mixing[step])
            predicted = np.einsum("t,ts->s", coefficients[-1][: step + 1], held[chosen])
            errors.append(np.mean((missed - predicted) ** 2) / spread)
            along, gains = np.einsum("ts,ks->kt", fit, np.array([basis[step], left]))
            sizes = sizes - along**2
            gains = np.where(sizes > floor, gains**2 / np.maximum(sizes, floor), 0)
            if errors[-1] < 1e-20 or not gains.any() or step > 12 + np.argmin(errors):
                break
            index = int(gains.argmax())
        kept = int(np.argmax(np.array(errors) <= 1.1 * min(errors))) + 1
        return cls(degrees[chosen[:kept]], normal, coefficients[kept][:kept], errors[kept - 1])
