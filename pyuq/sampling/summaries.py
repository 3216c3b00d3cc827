"""Turns merged tallies into level statistics."""

from collections.abc import Sequence

import numpy as np

from pyuq.models.protocol import Model, carry_flat
from pyuq.sampling.failures import completed
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally
from pyuq.stats.levels import Level, Summary
from pyuq.stats.moments import Moments


def summarise(model: Model, stream: Stream, tallies: Sequence[Tally]) -> Level:
    """From one tally of independent samples, or from one tally for each replicate."""
    failed = any(tally.failed for tally in tallies)
    replicates = completed(model, stream, tallies) if failed else tallies

    def summary(name: str, level: int) -> Summary:
        layout, parts = model.layout(level), [tally.series[name] for tally in replicates]
        return Summary.of(parts, layout.weights.ravel(), layout.everywhere)

    def refine(values: np.ndarray) -> np.ndarray:
        return carry_flat(model, values.ravel(), stream.level - 1, stream.level)

    fine, series = summary("fine", stream.level), replicates[0].series
    squares = [tally.series["square"] for tally in replicates if "square" in tally.series]
    work, fine_work = stream.work(model), Stream(stream.level).work(model)
    if not model.traits.declares_work:
        measured = sum(tally.work for tally in replicates) / fine.moments.count
        work, fine_work = measured, measured * fine_work / work
    return Level(
        level=stream.level,
        work=work,
        fine_work=fine_work,
        seconds=sum(tally.seconds for tally in replicates) / fine.moments.count,
        replicates=len(replicates),
        correction=summary("correction", stream.level) if "correction" in series else fine,
        fine=fine,
        coarse=summary("coarse", stream.level - 1) if stream.coupled else None,
        square=Moments.pool(squares) if squares else None,
        refine=refine,
        extras=replicates[0].extras if len(replicates) == 1 else {},
        tallies=tallies,
        named="output" in model.layout(stream.level).coordinates,
    )
