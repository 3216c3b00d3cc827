"""Sobol' indices, with their errors."""

import math
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pyuq.results.estimate import Estimate
from pyuq.results.netcdf import Contents
from pyuq.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("first", "total", "first_error", "total_error")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Result):
    """What `sensitivity` returns.

    Attributes
    ----------
    indices
        A table by input. `first` is the share of the variance that knowing the input would remove,
        and `total` the share that would be left if all others were known. `first_error` and
        `total_error` are their root-mean-square errors, bias included where it is known.
    requested_rmse, converged
        What was asked of each index (NaN with a budget), and whether the run reached it.
    levels, work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`. A sample is two solves, and one more for each row of `indices`.
    """

    requested_rmse: float
    converged: bool
    _names: np.ndarray
    _columns: np.ndarray

    @classmethod
    def _of(cls, estimate: Estimate, names: list[str], rmse: float) -> "Sensitivity":
        """From the estimate of a `PickFreeze` model's ratios."""
        errors = np.hypot(estimate._arrays[2], np.nan_to_num(estimate._known_biases))
        rows = np.array([estimate._known_value, errors])[:, 1 : 1 + 2 * len(names)]
        shared = {one.name: getattr(estimate, one.name) for one in fields(Result)}
        return cls(
            **shared,
            requested_rmse=rmse,
            converged=estimate.converged,
            _names=np.array(names),
            _columns=rows.reshape(4, -1),
        )

    @property
    def indices(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._columns.T, pd.Index(self._names.tolist(), name="input"), _COLUMNS)

    def _title(self) -> str:
        inner = dict(self.parameters)
        name = inner.pop("model")
        settings = ", ".join(f"{key}={value}" for key, value in inner.items() if value is not None)
        return f"sensitivity of {name}({settings}), seed {self.seed}"

    def _headline(self) -> list[str]:
        width, errors = max(map(len, ["input", *self._names])), self._columns[2:]
        largest = np.nan_to_num(errors.max()) or 1e-3
        digits = min(max(1 - math.floor(math.log10(largest)), 3), 8)
        cell = 2 * digits + 9
        lines = [f"  {'input':{width}}  {'first':>{cell}}  {'total':>{cell}}"]
        for name, row in zip(self._names, self._columns.T, strict=True):
            cells = (
                f"{x:z.{digits}f} ± {e:.{digits}f}".rjust(cell) for x, e in (row[::2], row[1::2])
            )
            lines.append("  ".join(["", name.ljust(width), *cells]))
        notes = [f"Work {self.work:.3g} in {self.seconds:.3g} core-seconds."]
        if not math.isnan(self.requested_rmse):
            verdict = "converged" if self.converged else "NOT converged"
            notes.insert(0, f"Asked for {self.requested_rmse:.3g} in each: {verdict}.")
        lines += ["", "  " + " ".join(notes)]
        if share := max(self._table.get("failed", ()), default=0):
            lines.append(
                f"  Up to {100 * share:.2g}% of a level's solves failed. The indices are over the "
                "samples whose solves all succeed."
            )
        if (self._columns[0].round(digits) < 0).any():
            lines.append("  A true index is never negative: a negative estimate is noise about 0.")
        return lines

    def _panels(self) -> list[Any]:
        from pyuq.plots.results import index_panel

        draw = partial(index_panel, names=self._names, columns=self._columns)
        return [("Sobol' indices, ± 2 rmse", draw)]

    def _as_data(self) -> dict[str, Any]:
        rows = zip(self._names.tolist(), self._columns.T.tolist(), strict=True)
        indices = {name: dict(zip(_COLUMNS, row, strict=True)) for name, row in rows}
        own = {
            "indices": indices,
            "requested_rmse": self.requested_rmse,
            "converged": self.converged,
        }
        return own | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes |= {"requested_rmse": self.requested_rmse, "converged": self.converged}
        for name, values in zip(("input", *_COLUMNS), (self._names, *self._columns), strict=True):
            contents.variables[name] = (("input",), values)
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        return super()._fields(contents) | {
            "requested_rmse": contents.attributes["requested_rmse"],
            "converged": bool(contents.attributes["converged"]),
            "_names": contents.array("input"),
            "_columns": np.array([contents.array(name) for name in _COLUMNS]),
        }
