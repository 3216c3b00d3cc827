"""A sparse expansion in orthonormal polynomials (a polynomial chaos).

Nothing here uses BLAS, whose threads would change the bits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyuq import kernels
from pyuq.surrogates.basis import Basis

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Expansion:
    """It holds one fit for each fold of the samples, or a single fit as one fold.

    The first term is the constant. All the folds and all the output's components share the terms.
    """

    basis: Basis
    degrees: Array  # (terms, inputs)
    coefficients: Array  # (terms, folds, components)

    @classmethod
    def sum_of(cls, parts: Sequence["Expansion"]) -> "Expansion":
        places: dict[bytes, int] = {}
        rows = [[places.setdefault(x.tobytes(), len(places)) for x in one.degrees] for one in parts]
        coefficients = np.zeros((len(places), *parts[0].coefficients.shape[1:]))
        for own, one in zip(rows, parts, strict=True):
            coefficients[own] += one.coefficients
        degrees = np.frombuffer(b"".join(places), parts[0].degrees.dtype).reshape(len(places), -1)
        return cls(parts[0].basis, degrees, coefficients)

    def __call__(self, uniforms: Array, folds: Array | None = None) -> Array:
        """Each sample's value by its fold's fit, shape (samples, components).

        `uniforms` need only `reach` columns.
        """
        reach, basis = self.reach, self.basis
        folds = np.zeros(len(uniforms), np.int32) if folds is None else folds
        return kernels.compiled.polynomials.polynomial_values(
            uniforms[:, :reach],
            folds,
            self.degrees[:, :reach].T,
            self.coefficients.T,
            basis.tables.T,
            basis.laws[:reach],
        ).T

    def by_every_fit(self, uniforms: Array) -> Array:
        """Shape (samples, folds, components)."""
        terms, *shape = self.coefficients.shape
        joined = replace(self, coefficients=self.coefficients.reshape(terms, 1, -1))
        return joined(uniforms).reshape(-1, *shape)

    @property
    def means(self) -> Array:
        """Shape (folds, components), as for `variances`."""
        return self.coefficients[0]

    @property
    def variances(self) -> Array:
        return np.sum(self.coefficients[1:] ** 2, axis=0)

    @property
    def noise(self) -> Array:
        """The variance of a fit's values that comes from its samples, by the jackknife."""
        varying, folds = self.coefficients[1:], self.coefficients.shape[1]
        return (folds - 1) * folds * varying.var(axis=1).sum(axis=0)

    @property
    def reach(self) -> int:
        """The uniforms that it reads."""
        return int(np.flatnonzero(self.degrees.any(axis=0)).max(initial=0)) + 1

    def mapped(self, linear: Callable[[Array], Array]) -> "Expansion":
        """The expansion of a linear function of its output, which takes and gives rows."""
        terms, folds, size = self.coefficients.shape
        found = linear(self.coefficients.reshape(-1, size))
        return replace(self, coefficients=found.reshape(terms, folds, -1))

    def parts(self, groups: Array) -> Array:
        """Which terms make up the variance, each group's own variance, and each one's total.

        A group is a mask of the inputs. The shape is (1 + 2 × groups, terms).
        """
        present, width = self.degrees > 0, self.degrees.shape[1]
        groups = np.pad(groups[:, :width], ((0, 0), (0, max(width - groups.shape[1], 0))))
        has_any = np.array([present[:, group].any(axis=1) for group in groups])
        has_others = np.array([present[:, ~group].any(axis=1) for group in groups])
        return np.vstack([present.any(axis=1), has_any & ~has_others, has_any])
