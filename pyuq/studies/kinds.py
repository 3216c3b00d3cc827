"""Every `kind` that a study may name."""

from typing import Annotated

from pydantic import Field

from pyuq.studies import claims, figures, speed_up, tables

_BY_KIND = Field(discriminator="kind")

AnyExperiment = Annotated[speed_up.SpeedUp, _BY_KIND]
AnyFigure = Annotated[
    figures.RatesFigure | figures.ValidationFigure | figures.CostFigure | speed_up.SpeedUpFigure,
    _BY_KIND,
]
AnyTable = Annotated[tables.RatesTable | tables.RunsTable, _BY_KIND]
AnyClaim = Annotated[
    claims.RateClaim | claims.LimitClaim | claims.FinestLevelClaim | claims.CostClaim, _BY_KIND
]
