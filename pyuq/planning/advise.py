"""Chooses a method from the predicted work of each, and says why."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyuq.arguments import positive
from pyuq.notebook import ShownAsTables
from pyuq.planning.catalogue import MULTILEVEL_METHODS, SOBOL_METHODS
from pyuq.planning.forecast import Forecast, Forecaster
from pyuq.planning.goal import bias_allowance
from pyuq.results.screening import Screening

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
        The choice, the coarsest and the finest level that it would use, and its predicted work.
    reason
        Why, in a sentence or two.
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


def penalised_work(forecast: Forecast) -> float:
    return forecast.work * _PENALTY.get(forecast.method, 1)


def explain(
    choice: Forecast,
    forecasts: Sequence[Forecast],
    forecaster: Forecaster,
    accumulates: bool = False,
) -> str:
    """A run is `accumulates` if it keeps bins or moments."""
    level, causes = forecaster.level, []
    variance = forecaster.fine_variances[level]
    share = forecaster.variances[level] / variance if variance else math.nan
    varies = f"the correction on level {level} has {share:.2g} of the output's variance"
    if math.isnan(share):
        causes.append("the output has not varied")
    elif choice.method in MULTILEVEL_METHODS:
        causes.append(f"{varies}, so most samples can be coarse")
        if choice.min_level:
            causes.append(f"levels under {choice.min_level} cost more than they save")
    elif choice.method in _PENALTY:
        causes.append(f"{varies}, and levels that are further apart save more than neighbours")
    elif not level:
        causes.append("the model has one level")
    elif share > 0.25:
        causes.append(f"{varies}, so levels gain nothing")
    else:
        causes.append(f"{varies}, but so few samples are needed that coarse ones save little")
    if choice.method in SOBOL_METHODS:
        assert forecaster.powers is not None
        how = "is measured" if forecaster.table["replicates"][0] > 1 else "is assumed"
        causes.append(
            f"the error at Sobol points {how} to fall as n^-{forecaster.powers[0] / 2:.2g}"
        )
    elif accumulates:
        causes.append("bins and moments need random samples")
    elif forecaster.powers is None:
        causes.append("it has no list of inputs for Sobol points to fill")
    else:
        causes.append("Sobol points would gain little")
    plain = next(one for one in forecasts if one.method == "mc")
    ratio, gain = plain.work / choice.work, ""
    if ratio > 1.1:
        times = f"{float(f'{ratio:.2g}'):,.10g}"
        gain = f", for about {times} times less work than mc"
    reason = f"Use {choice.method}{gain}: {'; '.join(causes)}."
    if forecaster.bias > bias_allowance(forecaster.rmse):
        reason += f" The bias may still be {forecaster.bias:.2g} on the finest level that there is."
    return reason


def advise(screening: Screening, *, rmse: float) -> Advice:
    """Predict the work that each method would need for `rmse`, and choose the least.

    The screening's rates carry its table on to finer levels, so expect a factor of four either way.
    Random samples cannot show what Sobol points would gain, so that is assumed from the number of
    inputs. `estimate` measures it.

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
        raise ValueError("this screening has fewer than three levels so far: let its run go on")
    rmse = positive("rmse", rmse)
    forecaster = Forecaster(screening._table, screening.rates, screening._traits, rmse)
    forecasts = forecaster.all()
    choice = min(forecasts, key=penalised_work)
    reason = explain(choice, forecasts, forecaster)
    if math.isnan(screening.rates.alpha):
        reason += " The corrections are lost in noise, so the level is a guess: screen for longer."
    return Advice(choice.method, choice.min_level, choice.level, choice.work, reason, forecasts)
