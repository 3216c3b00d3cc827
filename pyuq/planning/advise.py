"""Chooses a method from the predicted work of each, and says why."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyuq.interface.arguments import positive
from pyuq.planning.catalogue import SOBOL_METHODS
from pyuq.planning.forecast import Forecast, Forecaster
from pyuq.planning.reasons import Choice, of_choice
from pyuq.results.screening import Screening
from pyuq.system.notebook import ShownAsTables

if TYPE_CHECKING:
    import pandas as pd

# Their predictions are the roughest, and they need a pilot of their own.
_PENALTY = {"mfmc": 1.4, "mlblue": 1.4}


@dataclass(frozen=True, eq=False, repr=False)
class Advice(ShownAsTables):
    """What `advise` returns.

    Attributes
    ----------
    method, min_level, level, work
        The best method, the coarsest and finest levels that it would use, and its predicted work.
    reason
        Why it was chosen, in a sentence or two.
    table
        `min_level`, `level`, `work` and `seconds` for each method that suits the model.
    """

    method: str
    min_level: int
    level: int
    work: float
    reason: str
    _forecasts: Sequence[Forecast]

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._forecasts).set_index("method")

    def _as_data(self) -> dict[str, Any]:
        forecasts = [one._asdict() for one in self._forecasts]
        return {"method": self.method, "reason": self.reason, "table": forecasts}

    def __repr__(self) -> str:
        rows = [
            f"{one.method:6}  {f'{one.min_level} to {one.level}':8}  {one.work:8.2g}  "
            f"{one.seconds:12.2g}"
            for one in sorted(self._forecasts, key=lambda one: one.work)
        ]
        head = "method  levels        work  core-seconds"
        return "\n".join([textwrap.fill(self.reason, 100), "", head, *rows])


def _reason(choice: Forecast, forecaster: Forecaster) -> str:
    model, level = forecaster.model, choice.level
    variance = model.fine_variances[level]
    share = model.variances[level] / variance if variance else math.nan
    if model.powers is None:
        points = "it has no list of inputs for Sobol points to fill"
    elif choice.method in SOBOL_METHODS:
        points = f"the error at Sobol points is assumed to fall as n^-{model.powers[0] / 2:.2g}"
    else:
        points = "Sobol points would gain little"
    saving = forecaster.of_run("mc").work / choice.work
    reason = of_choice(Choice(choice.method, choice.min_level, level, share, saving, points))
    if forecaster.bias > forecaster.rmse:
        reason += f" The bias may still be {forecaster.bias:.2g} on the model's finest level."
    return reason


def advise(screening: Screening, *, rmse: float) -> Advice:
    """Predict the work that each method would need to reach `rmse`, and choose the cheapest.

    The screening is extrapolated to finer levels by its rates, so a prediction may be off by a
    factor of four either way. Random samples cannot show what Sobol points would gain, so that gain
    is assumed from the number of inputs. `estimate` measures it instead.

    Examples
    --------
    >>> import pyuq
    >>> screening = pyuq.screen(pyuq.models.StochasticHeat(), max_level=4, seed=1)
    >>> pyuq.advise(screening, rmse=1e-4).method
    'mlmc'
    """
    if not isinstance(screening, Screening):
        raise ValueError(
            f"screening must be what pyuq.screen returns, not of type {type(screening).__name__}"
        )
    if len(screening._table["level"]) < 3:
        raise ValueError("this screening has fewer than three levels so far: resume its run first")
    if isinstance(rmse, Mapping):
        raise ValueError(
            "a screening measures one mean, so advise takes one number for rmse. To choose one "
            "of several outputs, screen pyuq.Selected(model, name)"
        )
    rmse = positive("rmse", rmse)
    forecaster = Forecaster(screening._table, screening.rates, screening._traits, rmse)
    forecasts = forecaster.all()
    choice = min(forecasts, key=lambda one: one.work * _PENALTY.get(one.method, 1))
    reason = _reason(choice, forecaster)
    if math.isnan(screening.rates.alpha):
        reason += (
            " The corrections are smaller than their sampling noise, so the level is a guess: "
            "screen with more samples."
        )
    return Advice(choice.method, choice.min_level, choice.level, choice.work, reason, forecasts)
