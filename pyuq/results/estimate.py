"""An estimate of a model's mean and variance, with its error."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.models.layout import Layout
from pyuq.results.netcdf import Contents
from pyuq.results.result import Result

if TYPE_CHECKING:
    import xarray as xr

_PLAIN = ("standard_error", "bias", "requested_rmse", "converged")
_ARRAYS = ("mean", "variance", "pointwise_error")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """What an estimator returns.

    Attributes
    ----------
    mean, variance, pointwise_error
        The output's mean and variance, and the standard error of that mean. They are floats for a
        scalar output, and xarray DataArrays for a vector or a field.
    standard_error, bias, rmse
        The sampling error, the discretisation error and their root sum of squares, in the
        output's L2 norm. `bias` and `rmse` are NaN where no corrections were sampled.
    requested_rmse, converged
        What was asked for (NaN with given sample counts), and whether the run reached it.
    levels
        The level table.
    work, seconds
        The cost in the model's units and in core-seconds, pilot samples included.
    method, model, parameters, seed, version, kernels, warnings
        What was run, with what, and every warning that it raised.
    """

    standard_error: float
    bias: float
    requested_rmse: float
    converged: bool
    _arrays: dict[str, np.ndarray]
    _layout: Layout

    @property
    def mean(self) -> "float | xr.DataArray":
        return self._labelled("mean")

    @property
    def variance(self) -> "float | xr.DataArray":
        return self._labelled("variance")

    @property
    def pointwise_error(self) -> "float | xr.DataArray":
        return self._labelled("pointwise_error")

    @property
    def rmse(self) -> float:
        return math.hypot(self.standard_error, self.bias)

    def norm(self, values: ArrayLike, *, order: int = 2) -> float:
        """The L1 or L2 norm of `values`, which have the shape of `mean`, weighted by cell size.

        `result.norm(result.mean - exact, order=1)` is the L1 error of the mean.
        """
        if order not in (1, 2):
            raise ValueError(f"order must be 1 or 2, not {order!r}")
        array = np.asarray(values, float)
        if array.shape != self._layout.shape:
            raise ValueError(f"values must have shape {self._layout.shape}, not {array.shape}")
        return float(np.sum(self._layout.weights * np.abs(array) ** order) ** (1 / order))

    def _labelled(self, name: str) -> "float | xr.DataArray":
        if not self._layout.shape:
            return float(self._arrays[name])
        import xarray as xr

        coordinates = dict(self._layout.coordinates)
        return xr.DataArray(self._arrays[name].copy(), coordinates, list(coordinates), name=name)

    def _headline(self) -> list[str]:
        mean, variance, error = (self._arrays[name] for name in _ARRAYS)
        if not mean.shape:
            shown = self.standard_error if math.isnan(self.rmse) else self.rmse
            rows = {"mean": _rounded(float(mean), shown), "variance": f"{variance:.4g}"}
        elif "output" in self._layout.coordinates:
            names = self._layout.coordinates["output"]
            rows = {
                f"mean {name}": f"{_rounded(m, e)}, variance {v:.4g}"
                for name, m, e, v in zip(names, mean, error, variance, strict=True)
            }
        else:
            cells = " × ".join(map(str, mean.shape))
            rows = {
                "mean": f"a field on {cells} cells, from {mean.min():.4g} to {mean.max():.4g}",
                "variance": f"up to {variance.max():.4g}",
            }
        bias = "not estimated" if math.isnan(self.bias) else f"{self.bias:.2g}"
        rows["error"] = f"sampling {self.standard_error:.2g}, bias {bias}"
        if not math.isnan(self.requested_rmse):
            verdict = "converged" if self.converged else "NOT converged"
            rows["rmse"] = f"{self.rmse:.2g}, asked for {self.requested_rmse:.3g}: {verdict}"
        rows["work"] = f"{self.work:.3g} in {self.seconds:.3g} core-seconds"
        width = max(map(len, rows))
        return [f"  {name:{width}}  {text}" for name, text in rows.items()]

    def _as_data(self) -> dict[str, Any]:
        data = {name: self._arrays[name].tolist() for name in _ARRAYS}
        data |= {name: getattr(self, name) for name in (*_PLAIN, "rmse")}
        data["coordinates"] = {name: x.tolist() for name, x in self._layout.coordinates.items()}
        return data | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes |= {name: getattr(self, name) for name in (*_PLAIN, "rmse")}
        dimensions = tuple(self._layout.coordinates)
        for name, values in self._layout.coordinates.items():
            contents.variables[name] = ((name,), values)
        for name, values in {**self._arrays, "weights": self._layout.weights}.items():
            contents.variables[name] = (dimensions, values)
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        dimensions, weights = contents.variables["weights"]
        fields = super()._fields(contents) | {name: contents.attributes[name] for name in _PLAIN}
        return fields | {
            "converged": bool(fields["converged"]),
            "_arrays": {name: contents.array(name) for name in _ARRAYS},
            "_layout": Layout({name: contents.array(name) for name in dimensions}, weights),
        }


def _rounded(value: float, error: float) -> str:
    """`value` ± `error`, to the second digit of the error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.15g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g} ± {error:.2g}"
