"""The distribution of an output, or of a field's value in each cell."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyuq.interface import arguments
from pyuq.interface.errors import StatisticsWarning
from pyuq.models.layout import Layout
from pyuq.results.netcdf import Contents, Variable
from pyuq.results.result import Result
from pyuq.stats.arrays import finite_array
from pyuq.stats.histogram import wasserstein
from pyuq.stats.rates import UNSEEN, Z95, few_beyond

if TYPE_CHECKING:
    import xarray as xr

_CHUNK = 2**22  # values that are sorted at once
Found = tuple[np.ndarray, np.ndarray]  # a statistic and its standard error, without labels


def _places(name: str, given: ArrayLike) -> np.ndarray:
    at = finite_array(name, given)
    if at.ndim > 1 or not at.size:
        raise ValueError(f"{name} must be a number or a list of them, not of shape {at.shape}")
    return at


class Statistic(NamedTuple):
    """An estimate and its sampling error: floats, or DataArrays in the shape of the output."""

    value: Any
    standard_error: Any


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The distribution of a scalar, or of a field in each cell, as `weights` at even `values`.

    A distribution from several levels is a signed measure: its weights sum to one, but some may be
    negative. By default, the methods that take `signed` repair this, by sorting the values of the
    cumulative distribution function and clipping them to [0, 1]. That never moves it further from
    the true one.

    Standard errors include the sampling error and the error from binning, but not the bias of the
    run's finest level. For a field they are NaN. To get errors for a field, estimate a
    `pyuq.Functional`.
    """

    values: np.ndarray
    _weights: np.ndarray  # shape (values, *output)
    _deviations: np.ndarray  # (rows, values): ⟨ν, g⟩ has the variance Σ_rows ⟨row, g⟩²
    _layout: Layout
    # For each level of a scalar's sum: its correction's root mean square, samples and replicates
    _shifts: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))

    @property
    def spacing(self) -> float:
        """The distance between neighbouring `values`. Nothing finer than this is resolved."""
        return float(self.values[1] - self.values[0])

    @property
    def weights(self) -> "xr.DataArray":
        """The weight at each of `values`. Some may be negative."""
        return self._layout.labelled(self._weights, "weights", value=self.values)

    def histogram(self, *, signed: bool = False) -> "xr.DataArray":
        """The density in bins that are centred on `values`."""
        return self._layout.labelled(
            self._masses(signed) / self.spacing, "density", value=self.values
        )

    def cdf(self, value: ArrayLike, *, signed: bool = False) -> Any:
        """The probability of an output of at most `value`, which may be a list of values."""
        at = _places("value", value)
        # Each weight is spread evenly over its bin.
        position = np.clip((at - self.values[0]) / self.spacing + 0.5, 0, len(self.values))
        below = np.minimum(position.astype(int), len(self.values) - 1)
        share = (position - below).reshape(at.shape + (1,) * len(self._layout.shape))
        at_edges = self._cumulative(signed)
        found = (1 - share) * at_edges[below] + share * at_edges[below + 1]
        return self._layout.labelled(found, "cdf", **({"value": at} if at.ndim else {}))

    def integral(
        self, g: Callable[[np.ndarray], ArrayLike], *, psi: Callable[..., ArrayLike] | None = None
    ) -> Statistic:
        """The mean of g(output), for a field in each cell.

        With `psi`, a function of the field's coordinates, it is the integral of psi times that
        mean.
        """
        halves = self.values[0] + self.spacing / 2 * np.arange(2 * len(self.values) - 1)
        found = finite_array("g(values)", g(halves.copy()))
        if found.shape not in ((), halves.shape):
            raise ValueError(f"g must keep its argument's shape, and it returned {found.shape}")
        heights, middles = (np.broadcast_to(found, halves.shape)[start::2] for start in (0, 1))
        value, error = self._linear(self._column(heights))
        if psi is not None:
            return Statistic(float(np.sum(value * self._layout.test_weights(psi))), math.nan)
        # A sample between two values is given g's chord, which is off most in the middle.
        gaps = self._column(middles - (heights[1:] + heights[:-1]) / 2)
        chords = np.sum((self._weights[1:] + self._weights[:-1]) / 2 * gaps, axis=0)
        return self._statistic(value, np.hypot(error, chords))

    def exceedance(self, threshold: ArrayLike) -> Statistic:
        """The probability of an output above `threshold`, which may be a list."""
        return self._at_each("threshold", threshold, self._exceedance)

    def quantile(self, probability: ArrayLike) -> Statistic:
        """The value that the output stays under with that `probability`, which may be a list."""
        return self._at_each("probability", probability, self._quantile)

    def cvar(self, probability: ArrayLike) -> Statistic:
        """The conditional value at risk: the mean of the outputs above that quantile."""
        return self._at_each("probability", probability, self._cvar)

    def wasserstein(self, other: "Distribution | ArrayLike", *, signed: bool = False) -> Any:
        """The Wasserstein distance ∫|F - G| to `other`, for a field in each cell.

        `other` is a distribution, or samples of shape (n, *output). If two fields have different
        grids, the coarser is copied to the finer one's cells.
        """
        layout, weights = self._layout, self._masses(signed)
        if isinstance(other, Distribution):
            layout = max(layout, other._layout, key=lambda one: one.size)
            weights = layout.transfer(self._layout)(weights)
            masses = layout.transfer(other._layout)(other._masses(signed))
            points = np.broadcast_to(self._column(other.values), masses.shape)
        elif isinstance(other, Result):
            raise ValueError("other is a whole result: give its .distribution")
        else:
            points = finite_array("other", other)
            if points.ndim < 1 or points.shape[1:] != layout.shape or not len(points):
                raise ValueError(
                    f"other must be a distribution, or samples of shape (n, *{layout.shape}), "
                    f"not of shape {points.shape}"
                )
            masses = np.broadcast_to(1 / len(points), points.shape)
        parts = [x.reshape(len(x), -1) for x in (weights, points, masses)]
        step = max(1, _CHUNK // (len(weights) + len(points)))
        distances = [
            wasserstein(self.values[:, None], *(x[:, start : start + step] for x in parts))
            for start in range(0, layout.size, step)
        ]
        return layout.labelled(np.concatenate(distances).reshape(layout.shape), "wasserstein")

    def __repr__(self) -> str:
        low, high = self.values[[0, -1]]
        return f"Distribution on {len(self.values)} values from {low:.6g} to {high:.6g}"

    def _at_each(self, name: str, given: ArrayLike, find: Callable[[Any], Found]) -> Statistic:
        at = _places(name, given)
        if not at.ndim:
            return self._statistic(*find(at.item()))
        value, error = np.swapaxes([find(one) for one in at.tolist()], 0, 1)
        return self._statistic(value, error, **{name: at})

    def _exceedance(self, threshold: Any) -> Found:
        return 1 - np.asarray(self.cdf(threshold)), self._cdf_error(threshold)

    def _quantile(self, probability: float) -> Found:
        share = arguments.probability("probability", probability)
        value = self._inverse(share)
        # Woodruff's interval for a quantile is that of the distribution function, inverted.
        reach = Z95 * self._cdf_error(value)
        low, high = (self._inverse(share + sign * np.nan_to_num(reach)) for sign in (-1, 1))
        self._check_tail(share)
        return value, np.hypot(high - value, value - low) / (Z95 * math.sqrt(2)) + 0 * reach

    def _cvar(self, probability: float) -> Found:
        tail = 1 - arguments.probability("probability", probability)
        # It is the least of t + E(x - t)⁺/tail (Rockafellar and Uryasev), so an error in the
        # quantile t hardly counts. At one of `values`, the weights give E(x - t)⁺ exactly.
        start = self.values[self._nearest(self._inverse(1 - tail))]
        excess, error = self._linear(np.maximum(self._column(self.values) - start, 0))
        expected = np.sum(tail * self._shifts[1:, 0] ** 2 / self._shifts[1:, 1])
        error = np.hypot(
            self._at_least(error, expected), self.spacing / 2 * self._unresolved(start)
        )
        # But t is up to half a spacing from the quantile, which adds up to density × spacing² / 8.
        weight = np.take_along_axis(self._masses(False), self._nearest(start)[None], 0)[0]
        error = np.hypot(error, weight * self.spacing / 8)
        self._check_tail(1 - tail)
        return start + excess / tail, error / tail

    def _column(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * len(self._layout.shape))

    def _cumulative(self, signed: bool) -> np.ndarray:
        """The distribution function at the edges of the bins."""
        inner = np.cumsum(self._weights[:-1], axis=0)
        if not signed:  # Chernozhukov, Fernández-Val and Galichon's rearrangement
            inner = np.clip(np.sort(inner, axis=0), 0, 1)
        ends = np.zeros((1, *self._layout.shape))
        return np.concatenate([ends, inner, ends + 1])

    def _masses(self, signed: bool) -> np.ndarray:
        return self._weights if signed else np.diff(self._cumulative(False), axis=0)

    def _inverse(self, level: ArrayLike) -> np.ndarray:
        at_edges, level = self._cumulative(False), np.clip(level, 1e-15, 1 - 1e-15)
        bin_ = np.sum(at_edges < level, axis=0, keepdims=True) - 1
        low, high = (np.take_along_axis(at_edges, bin_ + k, 0)[0] for k in (0, 1))
        return self.values[bin_[0]] + self.spacing * ((level - low) / (high - low) - 0.5)

    def _nearest(self, value: np.ndarray) -> np.ndarray:
        return np.abs(self._column(self.values) - value).argmin(axis=0)

    def _unresolved(self, value: np.ndarray) -> np.ndarray:
        """Half the weight near `value` that a smooth density does not explain.

        It may be an atom's, and lie on either side.
        """
        if self._layout.is_field:
            return np.full(self._layout.shape, np.nan)
        peaks = np.abs(np.diff(np.pad(self._weights, 2), 2)) / 2
        near = np.abs(self.values[0] + self.spacing * (np.arange(len(peaks)) - 1) - value)
        return np.max(peaks[near < self.spacing], initial=0) / 2

    def _cdf_error(self, value: np.ndarray) -> np.ndarray:
        above = np.clip((self._column(self.values) - value) / self.spacing + 0.5, 0, 1)
        error = self._linear(above)[1]
        if len(self._shifts):
            # A correction counts only if its two outputs lie on either side of `value`, which a few
            # samples seldom show. Its chance is about the density there times its size.
            (_, first, replicates), (sizes, samples, _) = self._shifts[0], self._shifts[1:].T
            at = np.append(value, value + np.outer([-1, 1], sizes))
            share, *ends = np.split(np.asarray(self.cdf(at)), [1, 1 + len(sizes)])
            crossings = np.sum((ends[1] - ends[0]) / 2 / samples)
            binomial = float(share[0] * (1 - share[0])) if replicates in (1, first) else 0.0
            own = max(binomial, UNSEEN**2 / first) / first
            error = self._at_least(error, own + crossings)
        return np.hypot(error, self._unresolved(value))

    def _at_least(self, error: np.ndarray, variance: float) -> np.ndarray:
        return np.maximum(error, math.sqrt(variance))

    def _check_tail(self, share: float) -> None:
        beyond = min(share, 1 - share) * self._shifts[0, 1] if len(self._shifts) else math.inf
        if message := few_beyond(beyond):
            warnings.warn(message, StatisticsWarning, stacklevel=5)

    def _linear(self, heights: np.ndarray) -> Found:
        value = np.sum(self._weights * heights, axis=0)
        if self._layout.is_field:
            return value, np.full_like(value, np.nan)
        return value, np.sqrt(np.sum(np.sum(self._deviations * heights, axis=1) ** 2))

    def _statistic(self, value: np.ndarray, error: np.ndarray, **axes: np.ndarray) -> Statistic:
        label = self._layout.labelled
        return Statistic(label(value, "value", **axes), label(error, "standard_error", **axes))

    def _variables(self, index: int) -> dict[str, Variable]:
        group = f"distribution_{index}"
        variables = {
            f"{group}/value": (("value",), self.values),
            f"{group}/weights": (("value", *self._layout.coordinates), self._weights),
            f"{group}/deviations": (("deviation", "value"), self._deviations),
            f"{group}/shifts": (("term", "shift"), self._shifts),
        }
        return variables | {
            f"{group}/{x}": ((x,), at) for x, at in self._layout.coordinates.items()
        }

    @classmethod
    def _read(cls, contents: Contents, layout: Layout) -> list["Distribution"]:
        own, found = layout if layout.is_field else Layout.scalar(), list[Distribution]()
        while f"{(group := f'distribution_{len(found)}')}/value" in contents.variables:
            values, weights, deviations = (
                contents.array(f"{group}/{name}") for name in ("value", "weights", "deviations")
            )
            # Files of version 0.2.0 and earlier have no shifts.
            shifts = contents.variables.get(f"{group}/shifts", ((), np.empty((0, 3))))[1]
            found.append(cls(values, weights, deviations, own, shifts))
        return found
