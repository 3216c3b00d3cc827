"""Sobol' indices, with their errors."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.models.layout import Layout
from pyuq.models.pick_freeze import PlainSamples
from pyuq.models.protocol import Model, model_name
from pyuq.results.estimate import Estimate
from pyuq.results.estimates import named_warnings
from pyuq.results.headline import spare_solves
from pyuq.results.netcdf import Contents, Variable, packed, unpacked
from pyuq.results.result import Result
from pyuq.results.vtu import shared_mesh, write_vtu
from pyuq.system.files import PathLike
from pyuq.targets.indices import ROUNDING

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_COLUMNS = ("first", "total", "first_error", "total_error")
_NONE = np.empty((4, 0))
_MOST_DRAWN, _LEADING_INPUTS = 8, 3  # outputs in a picture, and inputs drawn at each point
# A run's questions are pairs of an output and one of these. `WHOLE` pools all the named outputs.
POOLED, AT_POINTS = "indices", "pointwise"
WHOLE = "all outputs", "pooled"


class Pointwise(NamedTuple):
    """A field's indices on its finest grid. They are NaN at a point that has none."""

    layout: Layout
    columns: np.ndarray  # `_COLUMNS`, in the shape (4, inputs, *layout.shape)
    variance: np.ndarray

    def variables(self) -> dict[str, Variable]:
        axes = tuple(self.layout.coordinates)
        found: dict[str, Variable] = {
            "layout": (("part",), np.array([json.dumps(self.layout.described())])),
            "variance": (axes, self.variance),
        }
        found |= {x: (("input", *axes), y) for x, y in zip(_COLUMNS, self.columns, strict=True)}
        return {f"pointwise/{name}": one for name, one in found.items()}

    @classmethod
    def from_contents(cls, contents: Contents) -> "Pointwise | None":
        if "pointwise/layout" not in contents.variables:
            return None
        layout = Layout.from_description(json.loads(contents.array("pointwise/layout")[0]))
        columns = np.array([contents.array(f"pointwise/{name}") for name in _COLUMNS])
        return cls(layout, columns, contents.array("pointwise/variance"))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Result):
    """What `sensitivity` returns.

    `result["peak"]` is the `Sensitivity` of one output, and `list(result)` has the outputs' names.
    If a model has only one unnamed output, it is called "value".

    Attributes
    ----------
    indices
        A table with one row per input. `first` is the fraction of the variance that knowing the
        input would remove. `total` is the fraction that would remain if all the other inputs were
        known. `first_error` and `total_error` are their root-mean-square errors, including the bias
        where it is known. The entries of a field or a vector are weighted by their variance.
        Different `Output`s are never combined.
    pointwise
        For a time series or a field, an xarray Dataset with the same four quantities by `input` and
        point, and the output's `variance`. A point that varies too little or too rarely has NaN.
    requested_rmse, converged
        The tolerance for each index, and whether the run met every tolerance. `requested_rmse` is
        NaN with a budget, or if an output has no tolerance.
    levels, work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`. With a surrogate, a sample is one solve. A pick-freeze sample is two
        solves, plus one for each row of `indices`.
    """

    requested_rmse: float
    converged: bool
    _names: np.ndarray  # of the inputs
    _columns: np.ndarray  # `_COLUMNS` by input. It is empty for several `Output`s together.
    _pointwise: Pointwise | None = None
    _outputs: Mapping[str, "Sensitivity"] = field(default_factory=dict)  # if they have names
    _missing: str = ""  # why the outputs or the points have no indices of their own

    @classmethod
    def _of(cls, estimate: Estimate, names: list[str], rmse: float) -> "Sensitivity":
        """From the estimate of a `PickFreeze` model's ratios. With no variance those are all 0."""
        errors = np.hypot(estimate._arrays[2], np.nan_to_num(estimate._known_biases))
        rows = np.array([estimate._known_value, errors])[:, 1 : 1 + 2 * len(names)]
        rows = np.where(rows[0].any(axis=0), rows, math.nan)
        shared = {one.name: getattr(estimate, one.name) for one in fields(Result)}
        if np.isnan(rows[0]).all() and not estimate.warnings:
            shared["warnings"] = ("the samples vary too little to give any index",)
        return cls(
            **shared,
            requested_rmse=rmse,
            converged=estimate.converged,
            _names=np.array(names),
            _columns=rows.reshape(4, len(names), *rows.shape[2:]),
        )

    @classmethod
    def _at_points(
        cls, estimate: Estimate, names: list[str], rmse: float, model: Model
    ) -> "Sensitivity":
        """From the estimate of an `AtPoints` model's ratios. `model` has only the field."""
        found = cls._of(estimate, names, rmse)
        layout = model.layout(int(max(estimate._table["level"], default=0)))
        columns = found._columns.reshape(4, len(names), *layout.shape)
        variance, mean = estimate._arrays[0][[0, -1]].reshape(2, *layout.shape)
        variance = np.where(variance <= (ROUNDING * mean) ** 2, 0, variance)
        return replace(found, _columns=_NONE, _pointwise=Pointwise(layout, columns, variance))

    @classmethod
    def _gathered(
        cls,
        answers: Mapping[Any, "Sensitivity"],
        record: dict[str, Any],
        missing: str,
        needed: bool,
    ) -> "Sensitivity":
        """From the answer to each question. What is `missing` may have been `needed`."""
        outputs = {}
        for name in [name for name, kind in answers if kind == POOLED]:
            own = {key: one for key, one in answers.items() if key[0] == name and key != WHOLE}
            pooled = own[name, POOLED]
            points = own.get((name, AT_POINTS), pooled)._pointwise
            varies = not points or points.variance.any()  # The pooled terms cannot tell rounding.
            outputs[name] = replace(
                pooled,
                converged=all(one.converged for one in own.values()),
                warnings=named_warnings(own),
                _columns=np.where(varies, pooled._columns, math.nan),
                _pointwise=points,
            )
        whole = answers.get(WHOLE)
        if whole is None and len(outputs) == 1:
            (whole,) = outputs.values()
        elif whole is None:
            longest = max(answers.values(), key=lambda one: len(one._table["level"]))
            whole = replace(longest, _columns=_NONE, _pointwise=None)
        asked = [one.requested_rmse for key, one in answers.items() if key[1] != AT_POINTS]
        is_short = bool(missing and needed)
        return replace(
            whole,
            **record,
            requested_rmse=float(np.max(asked)),
            converged=all(one.converged for one in answers.values()) and not is_short,
            warnings=(f"rmse was not met: {missing}",) * is_short + named_warnings(answers),
            _outputs={} if list(outputs) == ["value"] and WHOLE not in answers else outputs,
            _missing=missing,
        )

    def __getitem__(self, name: str) -> "Sensitivity":
        if name in self:
            return self._outputs.get(name, self)
        if self._missing and not self._outputs:
            raise KeyError(f"there are no indices for {name!r} alone: {self._missing}")
        raise KeyError(f"there is no output {name!r}; {suggest(name, list(self))}")

    def __iter__(self) -> Iterator[str]:
        """Over the outputs' names."""
        return iter(self._outputs or ["value"])

    def __len__(self) -> int:
        return len(self._outputs) or 1

    def _choose(self, attribute: str) -> ValueError:
        return ValueError(
            f"the outputs {', '.join(self)} each have their own indices: use "
            f"result[name].{attribute}"
        )

    @property
    def indices(self) -> "pd.DataFrame":
        import pandas as pd

        if not self._columns.size:
            raise self._choose("indices")
        return pd.DataFrame(self._columns.T, pd.Index(self._names.tolist(), name="input"), _COLUMNS)

    @property
    def pointwise(self) -> "xr.Dataset":
        import xarray as xr

        if self._pointwise is None and len(self) > 1:
            raise self._choose("pointwise for a series or a field")
        if self._pointwise is None:
            reason = self._missing or "only a series or a field has them"
            raise ValueError(f"there are no pointwise indices: {reason}. Use indices")
        layout, columns, variance = self._pointwise
        pairs = zip(_COLUMNS, columns, strict=True)
        found = {name: layout.labelled(x, name, input=self._names) for name, x in pairs}
        return xr.Dataset(found | {"variance": layout.labelled(variance, "variance")})

    def _write_vtu(self, path: PathLike) -> None:
        """Every field on a mesh, if they share one."""
        every = {name: self[name]._pointwise for name in self}
        found = {name: one for name, one in every.items() if one and one.layout.mesh}
        meshes = [one.layout.mesh for one in found.values() if one.layout.mesh]
        if not meshes:
            raise ValueError("a .vtu file is for pointwise indices on a Mesh: name this one .nc")
        arrays = {}
        for output, one in found.items():
            prefix = f"{output} " * bool(self._outputs)
            arrays[f"{prefix}variance"] = one.variance
            for column, rows in zip(_COLUMNS, one.columns, strict=True):
                names = (f"{prefix}{column} {name}" for name in self._names)
                arrays |= dict(zip(names, rows, strict=True))
        write_vtu(path, shared_mesh(meshes, "result[output].save(path)"), arrays)

    def _rows(self) -> list[str]:
        """One output's table, with the range of a field's total indices."""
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
        if self._pointwise:
            columns = self._pointwise.columns.reshape(4, len(self._names), -1)
            stated = columns[..., np.isfinite(columns[0, 0])]
            note = f"  {stated.shape[2]:,} of {columns.shape[2]:,} points have pointwise indices"
            if stated.size:
                ranges = [f"{x.min():z.2f} to {x.max():z.2f}" for x in stated[1]]
                lines = [
                    f"{x}  {y}" for x, y in zip(lines, ["total by point", *ranges], strict=True)
                ]
                note += f", with errors of up to {stated[2:].max():.2g}"
            lines.append(f"{note}.")
            lines += ["  The others vary too little or too rarely."] * (stated.size < columns.size)
        return lines

    @property
    def _is_fitted(self) -> bool:
        """Whether it comes from ordinary samples and a surrogate, and not from sets of solves."""
        return self.model.endswith(model_name(PlainSamples))

    def _verdict(self) -> list[str]:
        verdict = "converged" if self.converged else "NOT converged"
        return [f"Asked for {self.requested_rmse:.3g} in each: {verdict}."] * (
            self.requested_rmse > 0
        )

    def _headline(self) -> list[str]:
        lines = []
        for name, one in self._outputs.items():
            lines += ["", " ".join([f"  Output {name}.", *one._verdict()]), *one._rows()]
        if self._columns.size and len(self._outputs) != 1:
            lines += ["", "  All outputs, pooled."] * bool(self._outputs) + self._rows()
        work = f"Work {self.work:.3g} in {self.seconds:.3g} core-seconds."
        lines += ["", "  " + " ".join([*self._verdict() * (not self._outputs), work])]
        if self.spare_solves:
            lines.append(f"  Spare: {spare_solves(self)}.")
        if self._is_fitted:
            lines.append(
                "  From a polynomial surrogate. Real solves correct it, and bound its error."
            )
        elif earlier := self._state.notes.earlier_work:
            lines.append(f"  From pick-freeze sets, after {earlier:.3g} of work on a surrogate.")
        if self._missing:
            lines.append(f"  There are only pooled indices: {self._missing}.")
        if share := max(self._table.get("failed", ()), default=0):
            lines.append(
                f"  Up to {100 * share:.2g}% of a level's solves failed. The indices are over the "
                "samples whose solves all succeed."
            )
        if any("  -0." in line for line in lines):
            lines.append("  A true index is never negative: a negative estimate is noise about 0.")
        return lines

    def _panels(self) -> list[Any]:
        from pyuq.plots.results import index_panel, pointwise_panels
        from pyuq.plots.style import caption

        panels: list[Any] = []
        for name in list(self)[:_MOST_DRAWN]:
            one, title = self[name], f"{name}: " * bool(self._outputs) + "Sobol' indices, ± 2 rmse"
            bars = partial(index_panel, names=self._names, columns=one._columns)
            panels.append((caption(title), bars))
            if one._pointwise and np.isfinite(one._pointwise.columns).any():
                layout, columns, _ = one._pointwise
                top = np.argsort(-one._columns[1], kind="stable")[:_LEADING_INPUTS]
                panels += pointwise_panels(name, self._names[top], layout, columns[:, top])
        return panels

    def _own_data(self) -> dict[str, Any]:
        def by_input(columns: np.ndarray) -> dict[str, Any]:
            rows = zip(self._names.tolist(), columns.swapaxes(0, 1).tolist(), strict=True)
            return {name: dict(zip(_COLUMNS, row, strict=True)) for name, row in rows}

        found = {"indices": by_input(self._columns)} if self._columns.size else {}
        if self._pointwise:
            layout, columns, variance = self._pointwise
            places = {**layout.coordinates, **(layout.places if layout.mesh else {})}
            found["pointwise"] = {
                "indices": by_input(columns),
                "variance": variance.tolist(),
                "coordinates": {name: x.tolist() for name, x in places.items()},
            }
        if self._outputs:
            found["outputs"] = {name: one._own_data() for name, one in self._outputs.items()}
        return found | {"requested_rmse": self.requested_rmse, "converged": self.converged}

    def _as_data(self) -> dict[str, Any]:
        return self._own_data() | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes |= {"requested_rmse": self.requested_rmse, "converged": self.converged}
        contents.attributes["missing"] = json.dumps(self._missing)
        variables = contents.variables
        variables["input"] = ("input",), self._names
        if self._columns.size:
            variables |= {x: (("input",), y) for x, y in zip(_COLUMNS, self._columns, strict=True)}
        variables |= self._pointwise.variables() if self._pointwise else {}
        if self._outputs:
            variables["output"] = ("output",), np.array(list(self._outputs))
            variables |= packed("outputs", [one._contents() for one in self._outputs.values()])
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        outputs, is_pooled = {}, "first" in contents.variables
        if "output" in contents.variables:
            each = (cls(**cls._fields(one)) for one in unpacked("outputs", contents))
            outputs = dict(zip(contents.array("output").tolist(), each, strict=True))
        return super()._fields(contents) | {
            "requested_rmse": contents.attributes["requested_rmse"],
            "converged": bool(contents.attributes["converged"]),
            "_names": contents.array("input"),
            "_columns": np.array(list(map(contents.array, _COLUMNS))) if is_pooled else _NONE,
            "_pointwise": Pointwise.from_contents(contents),
            "_outputs": outputs,
            "_missing": json.loads(contents.attributes.get("missing", '""')),
        }
