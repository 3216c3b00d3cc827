"""Turns merged tallies into level statistics."""

from collections.abc import Sequence

import numpy as np

from pyuq.models.protocol import Model
from pyuq.sampling.blocks import Stream, Tally
from pyuq.stats.levels import Level, Summary
from pyuq.stats.moments import Moments


def summarise(model: Model, stream: Stream, replicates: Sequence[Tally]) -> Level:
    """From one tally of independent samples, or from one tally for each replicate."""

    def summary(name: str, level: int) -> Summary:
        weights = model.layout(level).weights.ravel()
        return Summary.of([tally.series[name] for tally in replicates], weights)

    def refine(values: np.ndarray) -> np.ndarray:
        below = stream.level - 1
        return model.refine(values.reshape(1, *model.layout(below).shape), below).ravel()

    fine = summary("fine", stream.level)
    squares = [tally.series["square"] for tally in replicates if "square" in tally.series]
    return Level(
        level=stream.level,
        work=stream.work(model),
        seconds=sum(tally.seconds for tally in replicates) / fine.moments.count,
        replicates=len(replicates),
        correction=summary("correction", stream.level) if stream.coupled else fine,
        fine=fine,
        coarse=summary("coarse", stream.level - 1) if stream.coupled else None,
        square=Moments.pool(squares) if squares else None,
        refine=refine,
    )
