"""The probability that a model fails, with its error and with where it fails."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from pyuq.interface.arguments import probability
from pyuq.results.netcdf import Contents
from pyuq.results.result import Result
from pyuq.stats.rates import UNSEEN, critical_value
from pyuq.stats.table import aligned

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = ("value", "standard_error", "bias", "requested_rmse")
_PRINTED_REGIONS, _PRINTED_INPUTS = 6, 5
UNREACHED = "A failure region that no sample reached cannot be ruled out."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Probability(Result):
    """What `probability` returns.

    Attributes
    ----------
    value
        The probability of failure. If no sample failed it is 0, and `interval()` gives a bound.
    standard_error, bias, rmse
        The sampling error, the discretisation error and their root sum of squares. `bias` and
        `rmse` are NaN if the model has finer levels, and none was compared with the first.
    requested_rmse, converged
        What was asked for (NaN with a budget), and whether the run reached it.
    reliability_index
        −Φ⁻¹(value), where Φ is the standard normal distribution function.
    regions
        A table of the failure regions, the likeliest first: each one's `probability`, its `share`
        of the whole, and the `distance` of its design point from the medians, in normal scores.
    design_points
        A table of each region's most likely point, in the inputs' own units.
    importance
        Each input's share in causing failure. The shares add up to 1.
    levels, details
        The solves and the probability on each level, and what the run decided on the way.
    work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`.
    """

    value: float
    standard_error: float
    bias: float
    requested_rmse: float = math.nan
    converged: bool = False  # until the verdict
    details: Mapping[str, Any] = field(default_factory=dict)
    _facts: Mapping[str, Any]  # in JSON's types

    @property
    def rmse(self) -> float:
        return math.hypot(self.standard_error, self.bias)

    def total_error(self, confidence: float = 0.95) -> float:
        """The bias, where it was estimated, plus the sampling error's reach at `confidence`.

        If no sample failed, it is the upper bound on the probability.
        """
        confidence = probability("confidence", confidence)
        bias = 0.0 if math.isnan(self.bias) else self.bias
        if self.value == 0:
            return min(bias - math.log1p(-confidence) * self.standard_error / UNSEEN, 1.0)
        reach = critical_value(confidence, skewness=self._facts.get("skewness", 0.0))
        return bias + reach * self.standard_error

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """`value` ± `total_error(confidence)`, within [0, 1]."""
        low, high = np.clip(self.value + self.total_error(confidence) * np.array([-1, 1]), 0, 1)
        return float(low), float(high)

    @property
    def reliability_index(self) -> float:
        return _index(self.value)

    @property
    def regions(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [
            (x["share"] * self.value, x["share"], x["distance"]) for x in self._facts["regions"]
        ]
        columns = ["probability", "share", "distance"]
        return pd.DataFrame(rows, columns=columns, dtype=float).rename_axis("region")

    @property
    def design_points(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [one["point"] for one in self._facts["regions"]]
        return pd.DataFrame(rows, columns=self._facts.get("names", [])).rename_axis("region")

    @property
    def importance(self) -> "pd.Series":
        import pandas as pd

        return pd.Series(dict(self._drivers), name="importance", dtype=float).rename_axis("input")

    @property
    def _drivers(self) -> list[tuple[str, float]]:
        return sorted(self._facts["importance"].items(), key=lambda pair: -pair[1])

    @property
    def levels(self) -> "pd.DataFrame":
        """For each level: its `solves`, the `probability` on its grid, and one solve's `work`."""
        return super().levels.rename(columns={"samples": "solves", "fine_mean": "probability"})

    def _panels(self) -> list[Any]:
        from pyuq.plots.probability import probability_panels

        return probability_panels(self._facts, self._table, self.value, self.interval())

    def _reported(self) -> dict[str, Any]:
        """The fields of a report's `Run` that only a probability has."""
        from pyuq.reporting.run import Chance, Row

        facts, (low, high) = self._facts, self.interval()
        has_tolerance = "rmse" in self._state.aim
        row = Row(
            facts["event"],
            "probability",
            "probability",
            "",
            np.array(self.value),
            self.total_error(),
            self.standard_error,
            self.bias,
            self.requested_rmse,
            self.converged if has_tolerance or not self.converged else None,
        )
        where = facts["regions"], facts.get("names", []), self._leading_columns(6), self._drivers
        chance = Chance(facts["event"], (low, high), *where, UNREACHED, self.reliability_index)
        return {
            "rows": [row],
            "chance": chance,
            "findings": [self._statement()],
            "panels": self._panels(),
        }

    def _remark(self) -> str:
        return self._statement()

    def _statement(self) -> str:
        subject = f"P({self._facts['event']})"
        if math.isnan(self.value):
            return f"{subject} is unknown: the run has too few samples"
        if not self.value:
            return f"{subject} < {self.total_error():.2g} at 95% confidence, since no sample failed"
        low, high = self.interval()
        digits = max(3, 2 + int(math.log10(self.value / self.total_error())))
        form = f".{digits - 1}e" if self.value < 0.01 else f"#.{digits}g"
        value, *ends = (format(x, form) for x in (self.value, low, high))
        return f"{subject} = {value}, in [{', '.join(ends)}] at 95% confidence"

    def _headline(self) -> list[str]:
        lines, (low, high) = [f"  {self._statement()}"], self.interval()
        rows = []
        if self.value > 0:
            bias = "not estimated" if math.isnan(self.bias) else f"{self.bias:.2g}"
            rows += [
                (
                    "reliability index",
                    f"{_index(self.value):.3f}, in [{_index(high):.3f}, {_index(low):.3f}]",
                ),
                ("sampling error", f"{self.standard_error:.2g}"),
                ("bias", bias),
            ]
        elif self.value == 0:
            rows.append(("reliability index", f"above {_index(high):.2f}"))
        if not math.isnan(self.requested_rmse):
            asked = f"{self.requested_rmse:.2g}, " * (self.requested_rmse > 0)
            rows.append(("tolerance", asked + ("met" if self.converged else "NOT met")))
        unit = "" if self.work_unit == "declared" else f" {self.work_unit}"
        rows.append(("work", f"{self.work:.4g}{unit}, in {self._table['samples'].sum():,} solves"))
        if self.details.get("crashes"):
            share = f"{self.details['crash_share']:.0%} of the probability"
            rows.append(("crashes", f"{self.details['crashes']:,} solves, and {share}"))
        if drivers := [pair for pair in self._drivers if pair[1] >= 0.005][:_PRINTED_INPUTS]:
            rows.append(("driven by", ", ".join(f"{name} {x:.0%}" for name, x in drivers)))
        return lines + [f"  {name:17}  {text}" for name, text in rows]

    def _leading_columns(self, most: int) -> list[int]:
        """Of the design points: the inputs that matter most, with one value for each field."""
        names, drives = self._facts.get("names", []), self._facts["importance"]
        if len(names) <= most:
            return list(range(len(names)))
        shown = self._facts.get("shown", {}).get("columns", [])
        drives = {member: x for name, x in drives.items() for member in name.split(" & ")}
        single = sorted(
            (k for k, x in enumerate(names) if x in drives), key=lambda k: -drives[names[k]]
        )
        return sorted(list(dict.fromkeys([*shown, *single]))[:most])

    def _summary(self) -> str:
        regions, columns = self._facts["regions"], self._leading_columns(_PRINTED_INPUTS)
        parts = [self._title(), *self._headline()]
        if regions:
            rows = [["region", "share", "distance", *(self._facts["names"][k] for k in columns)]]
            for number, one in enumerate(regions[:_PRINTED_REGIONS]):
                point = (f"{one['point'][k]:.4g}" for k in columns)
                rows.append([str(number), f"{one['share']:.1%}", f"{one['distance']:.2f}", *point])
            more = len(regions) - _PRINTED_REGIONS
            parts += ["", *aligned(rows), *[f"and {more} more regions"] * (more > 0)]
        if len(self._table["level"]) > 1:
            rows = [["level", "solves", "probability", "work"]]
            for level, solves, chance, work in zip(*self._table.values(), strict=True):
                rows.append(
                    [str(level), f"{solves:,}", f"{chance:.3e}".replace("nan", "-"), f"{work:.3g}"]
                )
            parts += ["", *aligned(rows)]
        return "\n".join([*parts, "", UNREACHED])

    def _as_data(self) -> dict[str, Any]:
        names = self._facts.get("names", [])
        regions = [
            one
            | {
                "probability": one["share"] * self.value,
                "point": dict(zip(names, one["point"], strict=True)),
            }
            for one in self._facts["regions"]
        ]
        own = {
            name: getattr(self, name)
            for name in (*_PLAIN, "rmse", "converged", "reliability_index")
        }
        own |= {"total_error": self.total_error(), "interval": list(self.interval())}
        own |= {
            "event": self._facts["event"],
            "regions": regions,
            "importance": dict(self._drivers),
        }
        levels = self.levels.reset_index().to_dict("records")
        return (
            own
            | {"details": dict(self.details), "note": UNREACHED}
            | super()._as_data()
            | {"levels": levels}
        )

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes |= {name: float(getattr(self, name)) for name in _PLAIN}
        contents.attributes["converged"] = int(self.converged)
        texts = [json.dumps(dict(part)) for part in (self.details, self._facts)]
        contents.variables["probability/about"] = ("part",), np.array(texts)
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        details, facts = map(json.loads, contents.array("probability/about"))
        own = {name: contents.attributes[name] for name in _PLAIN}
        own |= {"converged": bool(contents.attributes["converged"])}
        return super()._fields(contents) | own | {"details": details, "_facts": facts}


def _index(chance: float) -> float:
    if not 0 < chance < 1:
        return math.nan if math.isnan(chance) else math.copysign(math.inf, 0.5 - chance)
    return -NormalDist().inv_cdf(chance)
