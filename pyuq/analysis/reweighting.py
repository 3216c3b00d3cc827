"""Tallies weighted solves, so that the planner and the targets can read them as any others.

Each series is that of a weighted mean's influence function, whose spread gives the error of that
mean. All the samples and their weights are kept beside those, for the other statistics.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.analysis.kept import Kept
from pyuq.analysis.weights import Weights
from pyuq.models.protocol import Model
from pyuq.results.solves import ENOUGH_SOLVES, MOST_INPUTS, MOST_SOLVES, MOST_VALUES, Solves
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.solving import Solved
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.stats.sketch import First
from pyuq.system.machine import within_memory
from pyuq.targets.influence import effective_count, influences

Array = np.ndarray
_FEWEST_FIRST, _FEWEST_ABOVE = 30, 3  # effective samples on the first level, and on any other
_COPIES = 8  # of a term's outputs that are in memory at once


def _series(model: Model, block: Block, outputs: list[Array], weights: Array) -> list[Tally]:
    """For each replicate. The weights are normalised over all of them together."""
    moved = []
    for values in outputs:
        own = weights * np.isfinite(values).reshape(len(values), -1).all(axis=1)
        mean = np.einsum("s,s...->...", own / own.sum(), np.nan_to_num(values))
        moved.append(influences(values, own, mean))

    def read(part: Block) -> Solved:
        start = block.streams.index(part.stream) * block.count + part.start
        return Solved([values[start : start + part.count] for values in moved], {}, 0.0)

    runs = (Block(block.seed, stream, 0, block.count) for stream in block.streams)
    return [tally_block(model, Accumulators(), read, run)[run.stream] for run in runs]


def _tallies(
    model: Model, kept: Accumulators, block: Block, outputs: list[Array], weights: Array
) -> list[Tally]:
    tallies = _series(model, block, outputs, weights)
    if kept.threshold is not None:
        over = [np.where(np.isnan(x), np.nan, x > kept.threshold) for x in outputs]
        for index, own in enumerate(_series(model, block, over, weights)):
            named = {f"{name} over": x for name, x in own.series.items() if name != "square"}
            tallies[index] = replace(tallies[index], series={**tallies[index].series, **named})
    for index, tally in enumerate(tallies):
        rows = slice(index * block.count, (index + 1) * block.count)
        extras: dict[str, Any] = {"first weights": First(weights[rows, None])}
        for side, values in zip(("fine", "coarse"), outputs[::-1], strict=False):
            extras[f"first {side}"] = First(values[rows].reshape(block.count, -1))
        tallies[index] = replace(tally, extras=extras)
    return tallies


class Reweighted:
    """The weights of each term's solves. Fine levels that keep too few samples leave `kept`."""

    def __init__(self, kept: Kept, ratio: Weights) -> None:
        self.kept, self.ratio, self.weights = kept, ratio, dict[Stream, Array]()
        terms = kept.terms()
        first = min(stream.level for stream in terms)
        kept.doubts += ratio.doubts(max(block.samples for block in terms.values()))
        for stream in sorted(terms, key=lambda one: (one.level, not one.coupled)):
            rows = kept.rows_of(terms[stream], stream.level)
            least = min(_FEWEST_FIRST if stream.level == first else _FEWEST_ABOVE, 0.8 * len(rows))
            weights = ratio(*kept.inputs_at(stream.level, rows))
            count = effective_count(weights)
            if stream.level == first and count < least:
                raise ValueError(
                    f"with {ratio}, the {len(rows):,} samples on level {first} have an effective "
                    f"sample size of {count:.2g}, and an error bar needs {_FEWEST_FIRST}. Make new "
                    "solves with the new inputs"
                )
            if count >= least:
                self.weights[stream] = weights
            elif stream.coupled:
                kept.doubts.append(
                    f"the effective sample size on level {stream.level} is {count:.2g}, so the sum "
                    f"ends on level {stream.level - 1}"
                )
                break
        used = {stream.levels for stream in self.weights}
        kept.rows = {stream: rows for stream, rows in kept.rows.items() if stream.levels in used}
        self._failed: dict[Stream, list[Array]] = {}
        self.solves: Solves | None = None

    def tallies(self, accumulators: Accumulators) -> dict[Stream, Tally]:
        kept, found = self.kept, {}
        counts = {stream: effective_count(weights) for stream, weights in self.weights.items()}
        shown = max(counts, key=lambda one: (min(counts[one], ENOUGH_SOLVES), one.level))
        for stream, block in kept.terms().items():
            needed = 8.0 * _COPIES * block.samples * kept.layout(stream.level).size
            with within_memory(f"reweighting level {stream.level}", "fewer outputs", needed):
                outputs, _, seconds, _ = kept.read(block)
                weights, seconds = self.weights[stream], seconds / block.replicates
                failed = [np.isnan(x).reshape(len(x), -1).any(axis=1) for x in outputs]
                if not all(weights[~own].any() for own in failed):
                    raise ValueError(f"on level {stream.level}, every solve with a weight failed")
                self._failed[stream] = failed
                views = {}
                for name, view in accumulators.views.items():
                    own = list(map(view.select, stream.levels, outputs))
                    views[name] = _tallies(view.model, view.kept, block, own, weights)
                for index, tally in enumerate(
                    _tallies(kept, accumulators, block, outputs, weights)
                ):
                    spent: Mapping[str, Any] = {"seconds": seconds, "work": seconds}
                    each = {name: replace(x[index], **spent) for name, x in views.items()}
                    found[block.streams[index]] = replace(tally, views=each, **spent)
            if stream == shown:
                self.solves = self._resampled(block, outputs[-1], weights * ~failed[-1])
        return found

    @property
    def has_failures(self) -> bool:
        return any(own.any() for failed in self._failed.values() for own in failed)

    def _resampled(self, block: Block, outputs: Array, weights: Array) -> Solves:
        """Solves that come as often as their weights say, so that a report shows the new law."""
        level, count = block.stream.level, min(max(int(effective_count(weights)), 2), MOST_SOLVES)
        ranks = (np.arange(count) + 0.5) / count
        chosen = np.searchsorted(np.cumsum(weights) / weights.sum(), ranks)
        names, inputs = self.kept.inputs_at(level, self.kept.rows_of(block, level)[chosen])
        parts = self.kept.layout(level).split(outputs[chosen])
        parts = {name: x[: MOST_VALUES // x[0].size] for name, x in parts.items()}
        shown = {name: values for name, values in parts.items() if len(values)}
        return Solves(level, dict(zip(names[:MOST_INPUTS], inputs.T, strict=False)), shown)

    def failed_terms(self, levels: list[int]) -> list[list[float]]:
        """For each term on these levels: its effective samples, and the failures that it adds to
        the failed share and takes off it, in those samples."""
        terms = []
        for level in levels:
            own = [
                x for x in self._failed if x.level == level and (x.coupled or level == levels[0])
            ]
            stream = max(own, key=lambda one: len(self.weights[one]))
            weights, (*coarse, fine) = self.weights[stream], self._failed[stream]
            below = coarse[0] if level > levels[0] else np.zeros_like(fine)
            shares = [weights[x].sum() / weights.sum() for x in (fine & ~below, below & ~fine)]
            terms.append([effective_count(weights) * share for share in (1.0, *shares)])
        return terms
