"""Turns merged tallies into level statistics."""

from collections.abc import Sequence

from pyuq.models.protocol import Model
from pyuq.sampling.blocks import Stream, Tally
from pyuq.stats.levels import Level, Summary


def summarise(model: Model, stream: Stream, replicates: Sequence[Tally]) -> Level:
    """From one tally of independent samples, or from one tally for each replicate."""

    def summary(name: str, level: int) -> Summary:
        weights = model.layout(level).weights.ravel()
        return Summary.of([tally.series[name] for tally in replicates], weights)

    pooled = sum(replicates[1:], start=replicates[0])
    fine = summary("fine", stream.level)
    return Level(
        level=stream.level,
        work=stream.work(model),
        seconds=pooled.seconds / pooled.count,
        replicates=len(replicates),
        correction=summary("correction", stream.level) if stream.coupled else fine,
        fine=fine,
        coarse=summary("coarse", stream.level - 1) if stream.coupled else None,
        square=pooled.series.get("square"),
    )
