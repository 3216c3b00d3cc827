"""Every `kind` that a study may name."""

from typing import Annotated

from pydantic import Field

from pyuq.studies import (
    burgers_problems,
    claims,
    convergence,
    figures,
    sobol_sequence,
    speed_up,
    tables,
)

_BY_KIND = Field(discriminator="kind")

AnyExperiment = Annotated[
    convergence.Convergence | sobol_sequence.GeneratorSpeed | speed_up.SpeedUp, _BY_KIND
]
AnyFigure = Annotated[
    figures.RatesFigure
    | figures.ValidationFigure
    | figures.CostFigure
    | burgers_problems.KarhunenLoeveFigure
    | burgers_problems.PatchedFormulaFigure
    | burgers_problems.SolutionFigure
    | convergence.ConvergenceFigure
    | convergence.FieldsFigure
    | sobol_sequence.GeneratorSpeedFigure
    | sobol_sequence.PointsFigure
    | speed_up.SpeedUpFigure,
    _BY_KIND,
]
AnyTable = Annotated[tables.RatesTable | tables.RunsTable | sobol_sequence.SequenceTable, _BY_KIND]
AnyClaim = Annotated[
    claims.RateClaim
    | claims.LimitClaim
    | claims.FinestLevelClaim
    | claims.CostClaim
    | burgers_problems.PatchedFormulaClaim
    | convergence.SlopeClaim
    | sobol_sequence.GeneratorSpeedClaim,
    _BY_KIND,
]
