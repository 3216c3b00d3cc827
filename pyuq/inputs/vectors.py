"""Inputs that are a few numbers, or a list of them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.inputs.base import Input
from pyuq.inputs.laws import check_law, quantiles, rarest
from pyuq.interface.arguments import whole
from pyuq.stats.arrays import finite_array


def _root(name: str, given: ArrayLike, size: int) -> np.ndarray:
    """R with RᵀR = the matrix, whose first rows carry most of each entry's variance."""
    matrix = finite_array(name, given)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {matrix.shape}")
    if (np.diag(matrix) < 0).any():
        raise ValueError(f"{name} has a negative variance on its diagonal")
    spread = np.sqrt(np.diag(matrix))
    rest = matrix / np.outer(*[np.where(spread > 0, spread, 1)] * 2)
    if not np.allclose(rest, rest.T, rtol=0, atol=1e-8):
        raise ValueError(f"{name} must be symmetric")
    if (least := np.linalg.eigvalsh(rest)[0]) < -1e-8:
        raise ValueError(
            f"no random variables can have such a {name}: its correlation matrix has the "
            f"eigenvalue {least:.3g}"
        )
    # Cholesky's method with pivots. Eigenvectors would differ from one library to another.
    rows = np.zeros((size, size))
    for row in rows:
        sound = np.diag(rest) > 1e-12
        if sound.any():
            gains = np.sum(rest**2, axis=0) / np.where(sound, np.diag(rest), np.inf)
            pivot = np.argmax(gains >= gains.max() * (1 - 1e-9))
            row[:] = rest[pivot] / np.sqrt(rest[pivot, pivot])
            rest = rest - np.outer(row, row)
    return rows * spread


def _mixed(uniforms: np.ndarray, root: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    # Not by BLAS, which rounds differently for different numbers of rows and threads.
    return np.einsum("ni,ij->nj", np.ascontiguousarray(ndtri(uniforms)), root)


class Constant(Input):
    """A number or an array that is the same in every sample."""

    def __init__(self, value: ArrayLike) -> None:
        self._value = finite_array("value", value).copy()
        self._settings = {"value": self._value}

    def _shape(self, level: int) -> tuple[int, ...]:
        return self._value.shape

    def _width(self, level: int) -> int:
        return 0

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self._value, (len(uniforms), *self._value.shape))


class Data(Input):
    """A random choice among the measured `values`. From a table, a whole row is drawn."""

    def __init__(self, values: ArrayLike) -> None:
        rows = finite_array("values", values)
        if not rows.ndim or not rows.size:
            raise ValueError("values must list the measurements, one in each row")
        # In order, so that Sobol points spread evenly over the first column.
        self._rows = rows[np.lexsort(rows.reshape(len(rows), -1).T[::-1])]
        self._settings = {"values": self._rows}

    def _shape(self, level: int) -> tuple[int, ...]:
        return self._rows.shape[1:]

    def _width(self, level: int) -> int:
        return 1

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return self._rows[(uniforms[:, 0] * len(self._rows)).astype(int)]


class Independent(Input):
    """`size` independent values from the distribution `law`. `size` may be a function of level."""

    def __init__(self, law: Any, size: int | Callable[[int], int]) -> None:
        self._law, self._size, self._grows = check_law("law", law), size, callable(size)
        self._settings = {"law": law, "size": size}
        self._shape(0)

    def _shape(self, level: int) -> tuple[int, ...]:
        return (whole("size", self._size(level) if callable(self._size) else self._size, 1),)

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return quantiles(self._law, uniforms)

    def _rarest(self) -> float:
        return 1 - (1 - rarest(self._law)) ** self._shape(0)[0]


class MultivariateNormal(Input):
    """A normally distributed vector. Its `covariance` may be singular."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self._mean = finite_array("mean", mean).copy()
        if self._mean.ndim != 1 or not self._mean.size:
            raise ValueError(f"mean must list a number for each entry, not {mean!r}")
        self._root = _root("covariance", covariance, len(self._mean))
        self._settings = {"mean": self._mean, "covariance": np.array(covariance, float)}

    def _shape(self, level: int) -> tuple[int, ...]:
        return self._mean.shape

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return self._mean + _mixed(uniforms, self._root)


class GaussianCopula(Input):
    """A vector with any `marginals`, whose normal scores have the `correlation` matrix.

    To get a rank (Spearman) correlation r, give 2 sin(π r/6).
    """

    def __init__(self, marginals: Sequence[Any], correlation: ArrayLike) -> None:
        if not (isinstance(marginals, list | tuple) and marginals):
            raise ValueError(f"marginals must list distributions, not {marginals!r}")
        self._laws = [check_law(f"marginals[{k}]", law) for k, law in enumerate(marginals)]
        self._root = _root("correlation", correlation, len(self._laws))
        self._settings = {"marginals": self._laws, "correlation": np.array(correlation, float)}
        if not np.allclose(np.diag(self._settings["correlation"]), 1):
            raise ValueError("correlation must have ones on its diagonal")

    def _shape(self, level: int) -> tuple[int, ...]:
        return (len(self._laws),)

    def _rarest(self) -> float:
        return min(map(rarest, self._laws))

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        ranks = ndtr(_mixed(uniforms, self._root)).clip(2**-60, 1 - 2**-53)
        return np.column_stack(list(map(quantiles, self._laws, ranks.T)))
