"""A stream is an endless list of samples, and a block is a run of consecutive ones."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws
from pyuq.random.mixed import Mixed
from pyuq.random.placed import SPAN, Placed, Placement
from pyuq.random.sobol import POINT_LIMIT

SAMPLE_LIMIT = 2**40  # in one stream
_BLOCKS_BEFORE_GROWTH = 512  # so that a block is at most 1/256 of the samples before it
_MOST_DOUBLINGS = 5


class Stream(NamedTuple):
    """Samples on `level`, which if `coupled` are solved one level down too, for a correction.

    They are random, or with a `replicate` number one scrambling of the Sobol points. With
    `others` they are solved on those lower levels too, for their covariances.

    With `points`, the text of a `Placement`, they lie where that puts them, which is the same on
    every level. The stream then has only the samples at the ascending indices `picks`, if any are
    given.

    With `sets`, a text of `random/mixed.py`, they are the single solves of pick-freeze sets.
    """

    level: int
    coupled: bool = False
    replicate: int | None = None
    others: tuple[int, ...] = ()
    points: str = ""
    picks: tuple[int, ...] = ()
    sets: str = ""

    def described(self) -> dict[str, Any]:
        """For JSON. The fields that earlier releases lack are left out where they are empty."""
        later = "points", "picks", "sets"
        return {k: x for k, x in self._asdict().items() if x or k not in later}

    @classmethod
    def from_description(cls, given: Mapping[str, Any]) -> "Stream":
        return cls(**{**given, **{k: tuple(given.get(k, ())) for k in ("others", "picks")}})

    @property
    def whole(self) -> "Stream":
        """The stream that its samples are picked from."""
        return self._replace(picks=()) if self.picks else self

    def indices(self, start: int, count: int) -> Sequence[int]:
        """Those that a run of its samples have in the `whole` stream."""
        return self.picks[start : start + count] if self.picks else range(start, start + count)

    @classmethod
    def correction(cls, level: int, first: int = 0) -> "Stream":
        """The stream of one term of the telescoping sum that starts on level `first`."""
        return cls(level, level > first)

    @classmethod
    def joint(cls, levels: Iterable[int]) -> "Stream":
        *others, level = sorted(levels)
        return cls(level, others=tuple(others))

    def replicated(self, count: int) -> tuple["Stream", ...]:
        """`count` successive replicates, from this one or else from the first."""
        return _replicated(self, count)

    @property
    def levels(self) -> tuple[int, ...]:
        return (self.level - 1, self.level) if self.coupled else (*self.others, self.level)

    @property
    def limit(self) -> int:
        return SAMPLE_LIMIT if self.replicate is None else POINT_LIMIT

    def round_down(self, count: float) -> int:
        """To a count that is worth having: Sobol points are even only in powers of two."""
        return int(count) if self.replicate is None else 1 << int(count).bit_length() >> 1

    def work(self, model: Model) -> float:
        """Of one sample, as the model declares or guesses it."""
        return model.joint_work(self.levels)


@lru_cache(maxsize=1024)
def _replicated(stream: Stream, count: int) -> tuple[Stream, ...]:
    first = stream.replicate or 0
    return tuple(stream._replace(replicate=first + index) for index in range(count))


@dataclass(frozen=True)
class Block:
    """With several `replicates`, it is the same run of the next replicates' streams too."""

    seed: int
    stream: Stream
    start: int
    count: int
    replicates: int = 1

    @property
    def samples(self) -> int:
        return self.count * self.replicates

    @property
    def streams(self) -> tuple[Stream, ...]:
        return self.stream.replicated(self.replicates) if self.replicates > 1 else (self.stream,)

    def draws(self) -> Draws:
        levels = self.stream.levels
        if points := self.stream.points:
            indices = self.stream.indices(self.start, self.count)
            return Placed(self.seed, (), indices[0], self.count, points=points, indices=indices)
        name = (0 if self.stream.others else len(levels), *levels)
        kind = partial(Mixed, sets=self.stream.sets) if self.stream.sets else Draws
        return kind(
            self.seed, name, self.start, self.samples, self.stream.replicate, self.replicates
        )

    def run_of(self, offset: int, count: int = 1) -> "Block":
        """So many samples of one of its streams, from the one at `offset` in this block."""
        part, offset = divmod(offset, self.count)
        return Block(self.seed, self.streams[part], self.start + offset, count)

    def halves(self) -> tuple["Block", "Block"]:
        if not (half := self.replicates // 2):
            half = self.count // 2
            return self.run_of(0, half), self.run_of(half, self.count - half)
        rest = replace(self, stream=self.streams[half], replicates=self.replicates - half)
        return replace(self, replicates=half), rest

    def failure(self, cause: str, offset: int) -> SampleError:
        part, offset = divmod(offset, self.count)
        stream = self.streams[part]
        if stream.points:
            placement = Placement.from_text(stream.points)
            (index,) = stream.indices(self.start + offset, 1)
            (scores,) = placement.solved_scores(self.seed, np.array([index])).tolist()
            named = {"level": stream.level, "index": placement.number * SPAN + index}
            return SampleError(cause, named | {"seed": self.seed, "scores": scores})
        sample = {
            "level": stream.level,
            **(
                {"other_levels": [*stream.others]} if stream.others else {"coupled": stream.coupled}
            ),
            "replicate": stream.replicate,
            "index": self.start + offset,
            "seed": self.seed,
        }
        return SampleError(
            cause, {key: value for key, value in sample.items() if value is not None}
        )


def bundle(
    seed: int, runs: Mapping[Stream, tuple[int, int]], size: Callable[[int], int]
) -> list[Block]:
    """Blocks for `runs`, which are each stream's start and count.

    Short runs of successive replicates are joined, up to a level's `size`, to be solved in one
    call. A fine level may have one sample in each replicate, which would waste a vectorised solver.
    """
    bundles: list[Block] = []
    for (_, (start, count)), group in groupby(runs, lambda s: (s.levels, runs[s])):
        streams = tuple(group)
        first, most = streams[0], size(streams[0].level)
        joinable = streams == first.replicated(len(streams)) and start % most + count <= most
        step = most // count if joinable else 1
        bundles += [
            Block(seed, streams[index], start, count, min(step, len(streams) - index))
            for index in range(0, len(streams), step)
        ]
    return bundles


def cut(run: Block, size: int, growing: bool = False) -> Iterator[Block]:
    """Split a run of samples at multiples of `size`, so that any tail of it is split alike.

    `growing` blocks lengthen as the stream does. A long run then has fewer to hand out and to
    merge, which is what limits the number of ranks.
    """
    start, stop = run.start, run.start + run.count
    while start < stop:
        doublings = (start // (_BLOCKS_BEFORE_GROWTH * size)).bit_length() if growing else 0
        length = size << min(doublings, _MOST_DOUBLINGS)
        end = min((start // length + 1) * length, stop)
        yield Block(run.seed, run.stream, start, end - start, run.replicates)
        start = end
