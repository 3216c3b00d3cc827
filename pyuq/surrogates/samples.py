"""The first samples that a term of a sum has kept, with the inputs that they were solved at."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from pyuq.models.protocol import Model, carry_flat
from pyuq.sampling.streams import Block, Stream
from pyuq.stats.doubling import power_of_two_below
from pyuq.stats.levels import Level
from pyuq.surrogates.fitting import FOLDS

Array = np.ndarray


def refined(model: Model, level: int, coarse: Array) -> Array:
    """Flat rows on the grid below `level`, carried to its own."""
    return carry_flat(model, coarse, level - 1, level)


@dataclass(frozen=True, eq=False)
class Samples:
    """The first `counts` samples of each of a term's replicates, or of its one random stream."""

    model: Model
    seed: int
    term: Level
    counts: tuple[int, ...]

    @classmethod
    def kept(cls, model: Model, seed: int, term: Level) -> "Samples | None":
        """None after a failure, since a fit's mean is over all the inputs."""
        firsts = [one.extras.get("first fine") for one in term.tallies]
        is_mixed = term.is_borrowed and term.replicates == 1  # from several streams
        if is_mixed or not all(firsts) or any(one.failed for one in term.tallies):
            return None
        return cls(model, seed, term, tuple(len(one.values) for one in firsts))

    def first(self, most: float = math.inf) -> "Samples":
        """A prefix of at most so many. It changes seldom, since it ignores added replicates."""
        counts = self.counts
        if len(counts) > 4 * FOLDS:
            counts = counts[: power_of_two_below(len(counts))]
        each = max(most // len(counts), 1)
        return Samples(self.model, self.seed, self.term, tuple(int(min(x, each)) for x in counts))

    def __len__(self) -> int:
        return sum(self.counts)

    @cached_property
    def folds(self) -> Array:
        """Only whole replicates are independent of each other."""
        if len(self.counts) == 1:
            return np.arange(self.counts[0], dtype=np.int32) % FOLDS
        return np.repeat(np.arange(len(self.counts), dtype=np.int32) % FOLDS, self.counts)

    @cached_property
    def sides(self) -> list[Array]:
        """The fine outputs and any coarse ones, shape (samples, components)."""
        pairs = list(zip(self.term.tallies, self.counts, strict=False))
        return [
            np.concatenate([tally.extras[f"first {side}"].values[:count] for tally, count in pairs])
            for side in ("fine", "coarse")[: 1 + (self.term.coarse is not None)]
        ]

    def difference(self, fine: Array, *coarse: Array) -> Array:
        """The term's rows, from those of its sides."""
        return fine - refined(self.model, self.term.level, *coarse) if coarse else fine

    @cached_property
    def values(self) -> Array:
        return self.difference(*self.sides)

    def blocks(self) -> Iterator[Block]:
        coupled, done = self.term.coarse is not None or self.term.is_borrowed, 0
        for count, run in groupby(self.counts):
            stream = Stream(self.term.level, coupled, done if len(self.counts) > 1 else None)
            yield Block(self.seed, stream, 0, count, replicates := len(list(run)))
            done += replicates

    def uniforms(self, count: int) -> Array:
        parts = [self.model.marginal_uniforms(block.draws(), count) for block in self.blocks()]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def replicate_means(self, rows: Array) -> Array:
        starts = np.cumsum([0, *self.counts[:-1]])
        return np.add.reduceat(rows, starts) / np.array(self.counts)[:, None]
