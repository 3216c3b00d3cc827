"""Tallies each level of a joint stream by itself too, since each has a statistic of its own.

For the level k, the series "alone k" has its successes in samples where another level failed, and
"over k" the threshold's indicator on all its successes. The extra "first k" has its first solves,
with NaN for a failure, and "sketch k i" the law of its component i.
"""

from dataclasses import replace

import numpy as np

from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.stats.moments import Moments
from pyuq.stats.sketch import First, Sketch

_SOLVES, _VALUES, _FEWEST = 2**15, 2**18, 32  # that a stream keeps


class ByMember(Accumulators):
    """Those of a run whose streams are groups of models."""

    def kept_samples(self, values_each: int) -> int:
        """A target's covariances come from these samples alone, so it gets more."""
        values = _VALUES * (4 if self else 1)
        return max(min(self.first or _SOLVES, values // values_each), _FEWEST)


def with_members(tally: Tally, block: Block, outputs: list[np.ndarray], kept: ByMember) -> Tally:
    """`tally` is the plain one of the block's `outputs`."""
    flat = [output.reshape(block.count, -1) for output in outputs]
    sound = [np.isfinite(values).all(axis=1) for values in flat]
    whole = np.logical_and.reduce(sound)
    room = kept.kept_samples(len(flat) * flat[-1].shape[1]) - block.start
    series, extras = dict(tally.series), dict(tally.extras)
    for level, values, own in zip(block.stream.levels, flat, sound, strict=True):
        if room > 0:
            extras[f"first {level}"] = First(np.where(own[:room, None], values[:room], np.nan))
        if (alone := own & ~whole).any():
            series[f"alone {level}"] = Moments.of(values[alone])
        if kept.threshold is not None and own.any():
            series[f"over {level}"] = Moments.of((values[own] > kept.threshold).astype(float))
        if kept.sketch and own.any():
            extras |= {f"sketch {level} {k}": Sketch.of(x) for k, x in enumerate(values[own].T)}
    return replace(tally, series=series, extras=extras)


def member(stream: Stream, tally: Tally, level: int) -> Tally | None:
    """The successes on one of the stream's levels, as a stream of that level alone tallies them."""
    names = "fine" if level == stream.level else f"level {level}", f"alone {level}"
    if not (parts := [tally.series[name] for name in names if name in tally.series]):
        return None
    series, extras = {"fine": Moments.pool(parts)}, {}
    if over := tally.series.get(f"over {level}"):
        series["fine over"] = over
    for name, extra in tally.extras.items():
        if name.startswith(f"sketch {level} "):
            extras[f"sketch fine {name.split()[-1]}"] = extra
        elif name == f"first {level}":
            extras["first fine"] = First(extra.values[~np.isnan(extra.values[:, 0])])
    return Tally(series, tally.seconds, tally.work, None, extras)
