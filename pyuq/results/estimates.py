"""The answers to several questions from one run."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyuq.interface.questions import Key, described, matching, unit_of
from pyuq.interface.target import checked_target
from pyuq.results.estimate import Estimate
from pyuq.results.headline import known_error, spending
from pyuq.results.netcdf import Contents, packed, unpacked
from pyuq.results.result import Result
from pyuq.results.vtu import shared_mesh, write_vtu
from pyuq.sampling.failures import solves_by_level
from pyuq.sampling.sampler import Sampler
from pyuq.stats.rounding import UNKNOWN, to_digits, to_error
from pyuq.stats.table import aligned
from pyuq.system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


def named_warnings(answers: Mapping[Key, Result]) -> tuple[str, ...]:
    """Each warning once, with the outputs and statistics that it is about unless that is all."""
    about: dict[str, list[Key]] = {}
    for key, answer in answers.items():
        for text in dict.fromkeys(answer.warnings):
            about.setdefault(text, []).append(key)

    def subject(keys: list[Key]) -> str:
        others = {output for output, _ in answers.keys() - set(keys)}
        names = list(dict.fromkeys(f"{x} {y}" if x in others else x for x, y in keys))
        more = [f"and {len(names) - 6} more"] * (len(names) > 6)
        return "" if len(keys) == len(answers) else f"{', '.join(names[:6] + more)}: "

    # A subclass of str marks a line that is not to be raised as a warning.
    return tuple(type(text)(subject(keys) + text) for text, keys in about.items())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates(Result):
    """What an estimator returns for several targets, or for a model whose outputs are `Output`s.

    `result["peak", "std"]` is the `Estimate` of one statistic of one output. Name the statistic as
    in `target`, or by its kind, such as "quantile". You may also give only the output or only the
    statistic. If several estimates match, you get an `Estimates` with those.

    Attributes
    ----------
    table
        One row per output and statistic.
    converged
        Whether every tolerance was met.
    levels
        The number of solves on each level, and the work of one solve.
    details, work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`.
    """

    details: Mapping[str, Any] = field(default_factory=dict)
    _answers: Mapping[Key, Estimate]

    @classmethod
    def _of(
        cls, answers: Mapping[Key, Estimate], sampler: Sampler, record: dict[str, Any]
    ) -> "Estimates":
        solves = dict(sorted(solves_by_level(sampler.tallies)[1].items()))
        table = {
            "level": np.array(list(solves), np.int64),
            "samples": np.array(list(solves.values()), np.int64),
            "work": np.array([sampler.solve_work(level) for level in solves], float),
        }
        return cls(**record, warnings=named_warnings(answers), _table=table, _answers=answers)

    def __getitem__(self, key: Any) -> Any:
        if not (keys := matching(key, self._answers)):
            raise KeyError(
                f"there is no estimate for {key!r}. There are {described(self._answers)}"
            )
        if len(keys) > 1:
            answers = {one: self._answers[one] for one in keys}
            return replace(self, _answers=answers, warnings=named_warnings(answers))
        answer, solves = self._answers[keys[0]], self._solves
        if solves:
            own = {name: x for name, x in solves.outputs.items() if name == keys[0][0]}
            solves = replace(solves, outputs=own)
        return replace(answer, _solves=solves, details={**answer.details, "output": keys[0][0]})

    def __iter__(self) -> Iterator[Key]:
        """Over the pairs (output, target)."""
        return iter(self._answers)

    def __len__(self) -> int:
        return len(self._answers)

    def __contains__(self, key: Any) -> bool:
        return bool(matching(key, self._answers))

    @property
    def converged(self) -> bool:
        return all(one.converged for one in self._answers.values())

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for (output, target), one in self._answers.items():
            values, layout = one._known_value, one._layout
            rows.append(
                {
                    "output": output,
                    "statistic": str(target),
                    "value": math.nan if layout.is_field else float(values),
                    "unit": unit_of(target, layout.unit),
                    "standard_error": one.standard_error,
                    "bias": one.bias,
                    "rmse": one.rmse,
                    "tolerance": one.requested_rmse,
                    "converged": one.converged,
                    "minimum": float(values.min()),
                    "maximum": float(values.max()),
                }
            )
        return rows

    @property
    def table(self) -> "pd.DataFrame":
        """The estimates and their errors, indexed by output and statistic.

        A time series or a field has no single `value`, so `minimum` and `maximum` give its range.
        The errors of an `Output` are the largest at any point. For any other field they are in the
        L2 norm.
        """
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index(["output", "statistic"])

    def _write_vtu(self, path: PathLike) -> None:
        """Every field on a mesh, if they share one."""
        found = {key: one for key, one in self._answers.items() if one._layout.mesh}
        meshes = [one._layout.mesh for one in found.values() if one._layout.mesh]
        if not meshes:
            return super()._write_vtu(path)
        fields = {}
        for (output, target), one in found.items():
            fields[f"{output} {target}"] = one._known_value
            fields[f"{output} {target} error"] = one._arrays[2]
            fields[f"{output} {target} bias"] = one._known_biases
        calls = "result[output].save(path), or result[output, target].save(path)"
        return write_vtu(path, shared_mesh(meshes, calls), fields)

    def _panels(self) -> list[Any]:
        from pyuq.plots.statistics import MOST_OUTPUTS
        from pyuq.results.reported import portraits

        if not (found := portraits(self)):
            raise ValueError("this checkpoint has too few samples to draw: resume its run first")
        return [panel for one in found[:MOST_OUTPUTS] for panel in one.panels()]

    def _remark(self) -> str:
        return "; ".join(filter(None, [super()._remark(), "errors are at 95% confidence"]))

    def _summary(self) -> str:
        pairs = zip(self._table["level"].tolist(), self._table["samples"].tolist(), strict=True)
        solves = ", ".join(f"{count:,} on level {level}" for level, count in pairs)
        notes = {"solves": solves} | spending(self)
        lines = [f"  {name:8}  {text}" for name, text in notes.items()]
        return "\n".join([self._title(), *self._headline(), "", *lines])

    def _headline(self) -> list[str]:
        def size(error: float) -> str:
            return "-" if math.isnan(error) else f"{error:.2g}"

        lines = [["output", "statistic", "value ± rmse", "unit", "sampling", "bias", "asked for"]]
        for row, answer in zip(self._rows(), self._answers.values(), strict=True):
            error = known_error(answer)
            ends = dict.fromkeys(to_error(row[end], error) for end in ("minimum", "maximum"))
            value = f"{' to '.join(ends)} ± {to_digits(error)}".replace(UNKNOWN, "nan")
            asked = size(row["tolerance"]) + ", NOT converged" * (not row["converged"])
            errors = size(row["standard_error"]), size(row["bias"])
            lines.append(
                [row["output"], row["statistic"], value, row["unit"] or "-", *errors, asked]
            )
        return [f"  {line}" for line in aligned(lines, left=len(lines[0]))]

    def _as_data(self) -> dict[str, Any]:
        rows = self._rows()
        for row, one in zip(rows, self._answers.values(), strict=True):
            if one._layout.is_field:
                data, names = one._as_data(), ("value", "pointwise_error", "pointwise_bias")
                row |= {name: data[name] for name in (*names, "coordinates")}
        own = {"estimates": rows, "converged": self.converged, "details": dict(self.details)}
        return own | super()._as_data()

    def _contents(self) -> Contents:
        contents, rows = super()._contents(), self._rows()
        contents.attributes |= {"kind": "estimates", "details": json.dumps(dict(self.details))}
        for name in rows[0]:
            column = np.array([row[name] for row in rows])
            contents.variables[name] = (
                ("row",),
                column.astype(np.int8) if name == "converged" else column,
            )
        contents.variables |= packed("answers", [x._contents() for x in self._answers.values()])
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        targets = (checked_target("target", text) for text in contents.array("statistic").tolist())
        keys = zip(contents.array("output").tolist(), targets, strict=True)
        answers = (Estimate(**Estimate._fields(one)) for one in unpacked("answers", contents))
        return super()._fields(contents) | {
            "details": json.loads(contents.attributes["details"]),
            "_answers": dict(zip(keys, answers, strict=True)),
        }
