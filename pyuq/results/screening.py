"""A model's level table, with the rates and the regime that it shows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyuq.results.netcdf import Contents
from pyuq.results.result import Result
from pyuq.stats.rates import Rates

RATES = {
    "alpha": "decay of the correction's mean",
    "beta": "decay of its variance",
    "beta0": "decay of the output's variance",
    "gamma": "growth of work",
}
_REGIMES = {
    "I": "I: corrections vary ever less than the output, so multilevel sampling pays",
    "II": "II: the output's variance falls as fast as the corrections', so levels gain nothing",
    "III": "III: no variance falls, so levels gain nothing",
    None: "not settled by these samples: take more of them, or more levels",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(Result):
    """What `screen` returns.

    Attributes
    ----------
    rates
        `alpha`, `beta`, `beta0` and `gamma` in powers of two per level, and their `intervals`.
    regime
        "I", "II" or "III", or None where the evidence does not settle it.
    levels, work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`.
    """

    rates: Rates
    regime: str | None

    def _headline(self) -> list[str]:
        lines = []
        for name, meaning in RATES.items():
            value, (low, high) = getattr(self.rates, name), self.rates.intervals[name]
            text = "not resolved" if math.isnan(value) else f"{value:5.2f} ± {(high - low) / 2:.2f}"
            lines.append(f"  {name:6}  {text:12}  {meaning}")
        return [*lines, f"  regime  {_REGIMES[self.regime]}"]

    def _as_data(self) -> dict[str, Any]:
        rates = {name: getattr(self.rates, name) for name in RATES}
        rates["intervals"] = {name: list(self.rates.intervals[name]) for name in RATES}
        return {"rates": rates, "regime": self.regime} | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes["regime"] = self.regime or "unsettled"
        low, high = np.array([self.rates.intervals[name] for name in RATES]).T
        columns = {
            "rate": np.array(list(RATES)),
            "rate_value": np.array([getattr(self.rates, name) for name in RATES]),
            "rate_low": low,
            "rate_high": high,
        }
        contents.variables |= {name: (("rate",), values) for name, values in columns.items()}
        return contents

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        names, values, low, high = (
            contents.array(f"rate{suffix}").tolist() for suffix in ("", "_value", "_low", "_high")
        )
        intervals = dict(zip(names, zip(low, high, strict=True), strict=True))
        regime = contents.attributes["regime"]
        return super()._fields(contents) | {
            "rates": Rates(**dict(zip(names, values, strict=True)), intervals=intervals),
            "regime": None if regime == "unsettled" else regime,
        }
