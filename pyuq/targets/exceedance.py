"""The probability of an output above a threshold, whose influence function is the indicator."""

from collections.abc import Sequence
from dataclasses import replace

from pyuq.models.protocol import Model
from pyuq.sampling.streams import Stream
from pyuq.sampling.summaries import summarise
from pyuq.stats.levels import Level
from pyuq.targets.influence import Linearised


def exceedance(model: Model, levels: Sequence[Level]) -> Linearised:
    def over(level: Level) -> Level:
        tallies = [
            replace(
                one,
                series={k[:-5]: x for k, x in one.series.items() if k.endswith(" over")},
                extras={},
            )
            for one in level.tallies
        ]
        stream = Stream(level.level, level.coarse is not None)
        return summarise(model, stream, tallies)

    return Linearised(levels, list(map(over, levels)), is_probability=True)
