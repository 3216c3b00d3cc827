"""An estimate of a model's mean and variance, with its error."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyuq.interface.arguments import distinct, probability, whole
from pyuq.interface.errors import StatisticsWarning
from pyuq.interface.target import Target, checked_target
from pyuq.meshes.mesh import Mesh
from pyuq.models.layout import Layout
from pyuq.results.distribution import Distribution, Statistic
from pyuq.results.headline import headline
from pyuq.results.netcdf import Contents
from pyuq.results.result import Result
from pyuq.results.vtu import write_vtu
from pyuq.stats.powers import ORDERS
from pyuq.stats.rates import critical_value
from pyuq.stats.shares import share_interval
from pyuq.system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_PLAIN = ("standard_error", "bias", "requested_rmse", "converged")
_ARRAYS = ("mean", "variance", "pointwise_error")
_MOMENTS = ("central_moment", "central_moment_error")
# By order. With fewer samples, a moment of a mildly skewed output (a gamma law of shape 3) is out
# by five of its standard errors in more than one or two runs of a hundred.
_FEWEST_FOR_MOMENT = {2: 64, 3: 512, 4: 1024}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """What an estimator returns.

    Attributes
    ----------
    value, pointwise_error
        The estimate of the run's `target`, by default the mean, and its standard error. They are
        floats for a scalar output, and xarray DataArrays for a vector or a field. All the errors
        below refer to `value`.
    mean, variance
        The output's mean and variance, in the same shape.
    pointwise_bias
        The size of the bias, in the same shape.
    standard_error, bias, rmse
        The sampling error, the discretisation error, and √(standard_error² + bias²), in the
        output's L2 norm. For an `Output` they are the largest at any point. `bias` and `rmse` are
        NaN if no corrections were sampled.
    requested_rmse, converged
        The tolerance that was asked for (NaN with fixed sample counts), and whether the run met it.
    distribution
        The output's `Distribution`, from a run with `bins`. For a vector, a dict of them.
    failures
        A table of the solves that failed, from a run with `max_failures`. `mean` and `variance` are
        then computed from the samples that succeeded.
    levels, details
        The level table, and the decisions that `cmlmc`, `mfmc` or `estimate` made during the run.
    work, seconds
        The cost in the model's unit of work and in core-seconds, including the pilot samples.
    spare_solves, spare_work
        The solves that idle workers started ahead of time and the run did not need, and their work.
    method, model, parameters, seed, version, kernels, warnings
        What was run, with which settings, and every warning that it raised.
    """

    standard_error: float
    bias: float
    requested_rmse: float = math.nan
    converged: bool = False  # until the verdict
    details: Mapping[str, Any] = field(default_factory=dict)
    _arrays: np.ndarray  # the mean, the variance and the mean's standard error
    _value: np.ndarray | None = None  # of a target other than the mean, whose error is then that
    _biases: np.ndarray | None = None  # in the shape of the mean
    _skewness: float = 0.0  # of a scalar's estimate
    _moments: np.ndarray | None = None  # for each order, its estimate and standard error
    _distributions: Sequence[Distribution] = ()  # one, or one for each entry of a vector
    _layout: Layout

    @property
    def value(self) -> "float | xr.DataArray":
        return self._layout.labelled(self._known_value, "value")

    @property
    def _known_value(self) -> np.ndarray:
        return self._arrays[0] if self._value is None else self._value

    @property
    def _target(self) -> str:
        return self.details.get("target", "mean")

    @property
    def _statistic(self) -> Target:
        return checked_target("target", self._target)

    @property
    def mean(self) -> "float | xr.DataArray":
        return self._layout.labelled(self._arrays[0], "mean")

    @property
    def variance(self) -> "float | xr.DataArray":
        return self._layout.labelled(self._arrays[1], "variance")

    @property
    def pointwise_error(self) -> "float | xr.DataArray":
        return self._layout.labelled(self._arrays[2], "pointwise_error")

    @property
    def pointwise_bias(self) -> "float | xr.DataArray":
        return self._layout.labelled(self._known_biases, "pointwise_bias")

    @property
    def _known_biases(self) -> np.ndarray:
        """A scalar's is its `bias`. Format 1 has none for a vector's entries."""
        if not self._layout.shape:
            return np.array(self.bias)
        return np.full(self._layout.shape, math.nan) if self._biases is None else self._biases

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

    def total_error(self, confidence: float = 0.95) -> float:
        """The bias, if it was estimated, plus the half-width of the `confidence` interval."""
        reach = self._reach(probability("confidence", confidence))
        return (0.0 if math.isnan(self.bias) else self.bias) + reach * self.standard_error

    def _reach(self, confidence: float) -> float:
        """In standard errors."""
        table = self._table
        count, squares = float(max(table["replicates"], default=1)), table["standard_error"] ** 2
        # With a tolerance, the standard error itself allows for too few samples.
        has_tolerance = "tolerance" in self.details or not math.isnan(self.requested_rmse)
        if not has_tolerance and "weight" not in table and squares.sum() > 0:
            shares = squares / squares.sum()  # for Welch and Satterthwaite's degrees of freedom
            independent = table["replicates" if count > 1 else "samples"]
            welch = 1 + 1 / np.sum(shares**2 / (independent - 1))
            count = min(count, welch) if count > 1 else welch
        return critical_value(confidence, count, self._skewness)

    @property
    def failures(self) -> "pd.DataFrame":
        """The first thousand failed solves: level, cause, `replay`'s arguments, and inputs."""
        import pandas as pd

        solves = self.details.get("failures", {}).get("solves", [])
        inputs = list(dict.fromkeys(name for one in solves for name in one["inputs"]))
        own = ["level", "cause", "sample"]
        rows = [[*map(one.get, own), *map(one["inputs"].get, inputs)] for one in solves]
        return pd.DataFrame(rows, columns=distinct(own, input=inputs))

    def mean_bounds(
        self, low: ArrayLike, high: ArrayLike, confidence: float = 0.95
    ) -> "tuple[float | xr.DataArray, float | xr.DataArray]":
        """Bounds on the mean of all samples, including failed ones, if each lies in [low, high].

        They allow for the errors of `mean` and of the failed fraction. For a field, they do not
        include the bias.
        """
        each = (1 + probability("confidence", confidence)) / 2
        if self._value is not None:
            raise ValueError(f"this run's errors refer to its {self._target}, not to its mean")
        try:
            low, high = (
                np.broadcast_to(np.asarray(x, float), self._layout.shape) for x in (low, high)
            )
        except (TypeError, ValueError):
            raise ValueError("low and high must be numbers, or have the shape of mean") from None
        mean, _, error = self._arrays
        reach = np.nan_to_num(self._known_biases) + self._reach(each) * error
        if not np.all(
            np.isfinite([low, high])
            & (low <= mean + reach)
            & (mean - reach <= high)
            & (low <= high)
        ):
            raise ValueError("low and high must be finite, and have the mean between them")
        terms = self.details.get("failures", {}).get("terms")
        share = share_interval(terms, each)[2] if terms else 0.0
        lower = (1 - share) * np.maximum(mean - reach, low) + share * low
        upper = (1 - share) * np.minimum(mean + reach, high) + share * high
        return self._layout.labelled(lower, "lower"), self._layout.labelled(upper, "upper")

    def central_moment(self, order: int) -> Statistic:
        """An unbiased estimate of E(output - mean)^`order`, for order 2, 3 or 4, and its error."""
        if self._moments is None:
            raise ValueError("this run kept no higher moments: give it moments=True")
        value, error = self._moments[whole("order", order, 2, 4) - 2]
        if (count := self._table["samples"].max()) < _FEWEST_FOR_MOMENT[order]:
            message = (
                f"moment {order} rests on only {count:,} samples, so its error may be several "
                f"times too small. It needs {_FEWEST_FOR_MOMENT[order]:,} or more"
            )
            warnings.warn(message, StatisticsWarning, stacklevel=2)
        label = self._layout.labelled
        return Statistic(label(value, "value"), label(error, "standard_error"))

    @property
    def distribution(self) -> Any:
        if not self._distributions:
            raise ValueError("this run kept no distribution: give it bins=256, say")
        if "output" in self._layout.coordinates:
            return dict(
                zip(self._layout.coordinates["output"].tolist(), self._distributions, strict=True)
            )
        return self._distributions[0]

    def _write_vtu(self, path: PathLike) -> None:
        if not self._layout.mesh:
            return super()._write_vtu(path)
        fields = dict(zip(_ARRAYS, self._arrays, strict=True)) | self._own_value
        return write_vtu(path, self._layout.mesh, fields | {"pointwise_bias": self._known_biases})

    @property
    def _own_value(self) -> dict[str, np.ndarray]:
        return {} if self._value is None else {"value": self._value}

    def _panels(self) -> list[Any]:
        from pyuq.plots.results import estimate_panels

        laws = [(one.values, one._masses(False) / one.spacing) for one in self._distributions]
        reach = self._reach(0.95) * self.standard_error
        shown = (
            self._arrays[:2] if self._value is None else np.array([self._value, self._arrays[2]])
        )
        return estimate_panels(self._table, self._layout, shown, reach, laws, self._target)

    def _shown(self, output: str, target: Target) -> Any:
        """What a picture of several statistics needs of this one."""
        from pyuq.plots.statistics import Shown

        error = np.nan_to_num(self._known_biases) + self._reach(0.95) * self._arrays[2]
        return Shown(output, target, self._layout, self._known_value, error)

    def _headline(self) -> list[str]:
        return headline(self)

    def _as_data(self) -> dict[str, Any]:
        data = dict(zip(_ARRAYS, self._arrays.tolist(), strict=True))
        data |= {name: getattr(self, name) for name in (*_PLAIN, "rmse")}
        data["value"] = self._known_value.tolist()
        data["pointwise_bias"] = self._known_biases.tolist()
        data["details"] = dict(self.details)
        if self._moments is not None:
            data["central_moments"] = {
                str(order): Statistic(*moment.tolist())._asdict()
                for order, moment in zip(ORDERS, self._moments, strict=True)
            }
        if self._distributions:
            data["distributions"] = [
                {"values": one.values.tolist(), "weights": one._weights.tolist()}
                for one in self._distributions
            ]
        data["coordinates"] = {name: x.tolist() for name, x in self._layout.coordinates.items()}
        if self._layout.mesh:
            data["coordinates"] |= {name: x.tolist() for name, x in self._layout.places.items()}
        return data | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes |= {name: getattr(self, name) for name in (*_PLAIN, "rmse")}
        dimensions = tuple(self._layout.coordinates)
        for name, values in self._layout.coordinates.items():
            contents.variables[name] = ((name,), values)
        for name, values in zip(_ARRAYS, self._arrays, strict=True):
            contents.variables[name] = (dimensions, np.asarray(values))
        contents.variables["pointwise_bias"] = (dimensions, self._known_biases)
        contents.variables |= {
            name: (dimensions, np.asarray(x)) for name, x in self._own_value.items()
        }
        contents.attributes["skewness"] = self._skewness
        contents.attributes["layout"] = json.dumps([self._layout.unit, self._layout.everywhere])
        contents.variables["weights"] = (dimensions, self._layout.weights)
        if mesh := self._layout.mesh:
            contents.variables["mesh/points"] = (("point", "axis"), mesh.points)
            contents.variables["mesh/cells"] = (("simplex", "corner"), mesh.cells)
            contents.attributes |= {"mesh_types": json.dumps(mesh._types)} if mesh._types else {}
        contents.attributes["details"] = json.dumps(dict(self.details))
        if self._moments is not None:
            contents.variables["moment"] = (("moment",), np.array(ORDERS))
            for name, values in zip(_MOMENTS, self._moments.swapaxes(0, 1), strict=True):
                contents.variables[name] = (("moment", *dimensions), values)
        for index, distribution in enumerate(self._distributions):
            contents.variables |= distribution._variables(index)
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        dimensions, weights = contents.variables["weights"]
        fields = super()._fields(contents) | {name: contents.attributes[name] for name in _PLAIN}
        layout = Layout({name: contents.array(name) for name in dimensions}, weights)
        if "mesh/points" in contents.variables:
            parts = map(contents.array, ("mesh/points", "mesh/cells"))
            on = "nodes" if "node" in dimensions else "cells"
            types = json.loads(contents.attributes.get("mesh_types", "[]"))
            layout = replace(layout, mesh=Mesh._saved(*parts, on=on, types=types))
        unit, everywhere = json.loads(contents.attributes.get("layout", '["", false]'))
        layout = replace(layout, unit=unit, everywhere=everywhere)
        if "pointwise_bias" in contents.variables:  # from format 2 on
            fields["_biases"] = contents.array("pointwise_bias")
            fields["_skewness"] = contents.attributes["skewness"]
        if "value" in contents.variables:
            fields["_value"] = contents.array("value")
        if "moment" in contents.variables:
            fields["_moments"] = np.stack([contents.array(name) for name in _MOMENTS], axis=1)
        return fields | {
            "details": json.loads(contents.attributes["details"]),
            "_distributions": Distribution._read(contents, layout),
            "converged": bool(fields["converged"]),
            "_arrays": np.array([contents.array(name) for name in _ARRAYS]),
            "_layout": layout,
        }
