"""A model's level table, with the rates and the regime that it shows."""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.results.netcdf import Contents
from pyuq.results.result import Result
from pyuq.stats.rates import CostExponents, Rates, cost_exponents

RATES = {
    "alpha": "decay of the correction's mean",
    "beta": "decay of its variance",
    "beta0": "decay of the output's variance",
    "gamma": "growth of work",
}
_REGIMES = {
    "I": "I: the corrections' variance falls faster than the output's, so levels save work",
    "II": "II: the output's variance falls as fast as the corrections', so levels gain nothing",
    "III": "III: no variance falls, so levels gain nothing",
    None: "not settled by these samples: take more of them, or more levels",
}


class ModelFacts(NamedTuple):
    """What a screening keeps of its model, so that advice can be given without it."""

    finest_level: int
    slowest_decay: float
    inputs: int | None  # on the finest level that was screened
    joins_any_levels: bool
    weak_order: float | None = None
    refinement: float = 2.0

    @classmethod
    def of(cls, model: Model, level: int) -> "ModelFacts":
        traits, inputs = model.traits, model.input_count(level)
        joins = traits.has(Feature.ANY_LEVELS)
        order = None if model.layout(0).is_field else traits.weak_order
        return cls(
            model.finest_level, traits.slowest_decay, inputs, joins, order, traits.refinement
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(Result):
    """What `screen` returns.

    Attributes
    ----------
    rates
        `alpha`, `beta`, `beta0` and `gamma`, and their `intervals`. A rate r means a factor of 2^r
        per level.
    regime
        "I", "II" or "III", or None if the samples do not settle it.
    cost_exponents
        For `mc` and `mlmc`, the predicted exponent p in work ∝ rmse^-p.
    levels, work, seconds, method, model, parameters, seed, version, kernels, warnings
        As for an `Estimate`.
    """

    rates: Rates
    regime: str | None
    _traits: ModelFacts

    @property
    def cost_exponents(self) -> CostExponents:
        rates = self.rates
        return cost_exponents(rates.alpha, rates.beta, rates.beta0, rates.gamma)

    def _panels(self) -> list[Any]:
        from pyuq.plots.results import screening_panels

        return screening_panels(self._table, self.rates, self.regime)

    def _reported(self) -> dict[str, Any]:
        """The fields of a report's `Run` that only a screening has."""
        rates = self.rates
        rows = [(x, text, getattr(rates, x), *rates.intervals[x]) for x, text in RATES.items()]
        regime = f"The regime is {_REGIMES[self.regime]}."
        panels = self._panels() if len(self._table["level"]) else []
        return {"rates": rows, "findings": [regime, f"The cost {self._cost()}."], "panels": panels}

    def _cost(self) -> str:
        plain, multilevel = self.cost_exponents
        if math.isnan(plain + multilevel):
            return "is not predicted, since a rate is not resolved"
        return f"grows as rmse^-{plain:.1f} for mc, rmse^-{multilevel:.1f} for mlmc"

    def _headline(self) -> list[str]:
        lines = []
        for name, meaning in RATES.items():
            value, (low, high) = getattr(self.rates, name), self.rates.intervals[name]
            text = "not resolved" if math.isnan(value) else f"{value:5.2f} ± {(high - low) / 2:.2f}"
            lines.append(f"  {name:6}  {text:12}  {meaning}")
        lines.append(f"  regime  {_REGIMES[self.regime]}")
        return [*lines, f"  cost    {self._cost().removeprefix('is ')}"]

    def _as_data(self) -> dict[str, Any]:
        rates = {name: getattr(self.rates, name) for name in RATES}
        rates["intervals"] = {name: list(self.rates.intervals[name]) for name in RATES}
        data = {"rates": rates, "regime": self.regime, "traits": self._traits._asdict()}
        return data | {"cost_exponents": self.cost_exponents._asdict()} | super()._as_data()

    def _contents(self) -> Contents:
        contents = super()._contents()
        contents.attributes["regime"] = self.regime or "unsettled"
        contents.attributes["traits"] = json.dumps(self._traits._asdict())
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
            "_traits": ModelFacts(**json.loads(contents.attributes["traits"])),
        }
