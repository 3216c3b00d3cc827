"""Pieces of blocks, which let many workers share one, and the memory that holds their solves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from pyuq.models.protocol import Model, block_size
from pyuq.random.draws import Draws
from pyuq.sampling.solving import Solved, attempt, joined, solve_timed
from pyuq.sampling.streams import Block, Stream, cut

_SECONDS_PER_WORKER = 1e-3  # A piece takes so long for each worker, so that one thread feeds all,
_SHORTEST = 5e-3  # and at least so many seconds.
_PIECES_PER_WORKER = 16  # that the remaining solves are cut into, if that makes pieces longer


@dataclass(frozen=True)
class Piece(Block):
    """The samples from `offset` on of a `Part`, on some of its levels."""

    levels: tuple[int, ...] = ()
    offset: int = 0
    inputs: np.ndarray | None = field(default=None, compare=False)
    is_spare: bool = False

    def draws(self) -> Draws:
        """They carry the inputs, which take as long to draw for one sample as for a whole part."""
        return replace(super().draws(), inputs=self.inputs)


class Part:
    """A run of single solves that is cut into pieces. A store needs its inputs."""

    def __init__(self, model: Model, block: Block) -> None:
        self.model, self.block = model, block
        self._inputs: dict[int, tuple[list[str], np.ndarray]] = {}

    def inputs(self, level: int) -> tuple[list[str], np.ndarray]:
        if level not in self._inputs:
            self._inputs[level] = self.model.named_inputs(level, self.block.draws())
        return self._inputs[level]

    def runs(self, chosen: np.ndarray) -> Iterator[tuple[int, int]]:
        """The offset and the length of each run of `chosen` samples within one stream."""
        offset, marks = 0, enumerate(chosen.tolist())
        for (_, is_chosen), run in groupby((i // self.block.count, x) for i, x in marks):
            count = len(list(run))
            if is_chosen:
                yield offset, count
            offset += count

    def piece(
        self, offset: int, count: int, levels: tuple[int, ...], inputs: np.ndarray | None = None
    ) -> Piece:
        run = self.block.run_of(offset, count)
        return Piece(run.seed, run.stream, run.start, run.count, 1, levels, offset, inputs)


def solve_piece(model: Model, share: float | None, piece: Piece) -> Solved:
    """It goes on past failures unless far more than `share` fail. With None the first one raises.

    A spare piece always goes on, since the run may need only some of its samples.
    """
    share, size = 1.0 if piece.is_spare else share, block_size(model, piece.stream.level)
    runs = cut(piece, size) if piece.count > size else [piece]
    if share is None:
        return joined([solve_timed(model, run, piece.levels) for run in runs])
    return joined([attempt(model, share, run, piece.levels) for run in runs])


def seconds_by_level(model: Model, levels: Sequence[int], seconds: float) -> list[float]:
    """Solves that were made together share their time by their work."""
    works = [model.work(level) for level in levels]
    return [seconds * work / sum(works) for work in works]


def separable_levels(model: Model, stream: Stream) -> list[tuple[int, ...]]:
    """The levels that a piece of this stream can have, without changing a bit of its outputs.

    There are none for a vectorised solver, whose last digits may depend on its batch.
    """
    hints = model.hints(stream.level)
    is_single = block_size(model, stream.level, hints) == 1
    if hints.threads_per_sample > 1:  # Idle threads join its solves through OpenMP.
        return []
    if hints.one_by_one and (is_single or not hints.partly_vectorised):
        return [(level,) for level in stream.levels]
    return [stream.levels] * is_single


class Pace:
    """The seconds that a solve takes on each level, as measured so far."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._measured: dict[int, tuple[float, int]] = {}  # seconds, and solves

    def note(self, levels: tuple[int, ...], samples: int, seconds: float) -> None:
        for level, own in zip(levels, seconds_by_level(self._model, levels, seconds), strict=True):
            before, solves = self._measured.get(level, (0.0, 0))
            self._measured[level] = before + own, solves + samples

    def of(self, *levels: int) -> float:
        """A level with no solve yet is scaled from the nearest that has one. With none it is 0."""
        total, work = 0.0, self._model.work
        for level in levels if self._measured else ():
            known = level
            if level not in self._measured:
                known = min(self._measured, key=lambda other: abs(other - level))
            seconds, solves = self._measured[known]
            total += seconds / solves * (work(level) / work(known) if known != level else 1)
        return total

    def length(self, levels: tuple[int, ...], workers: int, seconds_left: float) -> int:
        """The samples of one piece, when solves of `seconds_left` are still to be handed out."""
        share = seconds_left / workers / _PIECES_PER_WORKER
        seconds = max(_SHORTEST, _SECONDS_PER_WORKER * workers, share)
        return max(round(seconds / each), 1) if (each := self.of(*levels)) else 1


class Shelf:
    """Solves that wait in memory until their block is tallied."""

    def __init__(self, model: Model) -> None:
        self._model = model
        # By stream and level, and then by index: the output, the seconds, and why it failed
        self._solves: dict[tuple[Stream, int], dict[int, tuple[np.ndarray, float, str | None]]]
        self._solves = defaultdict(dict)

    def keep(self, piece: Piece, solved: Solved) -> None:
        times = seconds_by_level(self._model, piece.levels, solved.seconds)
        for level, seconds, outputs in zip(piece.levels, times, solved.outputs, strict=True):
            own = self._solves[piece.stream, level]
            for offset, output in enumerate(outputs):
                cause = solved.causes.get((offset, level))
                own[piece.start + offset] = output, seconds / piece.count, cause

    def _rows(self, block: Block, level: int) -> list:
        indices = range(block.start, block.start + block.count)
        return [
            x for stream in block.streams for x in map(self._solves[stream, level].get, indices)
        ]

    def lacking(self, block: Block) -> np.ndarray:
        """Whether each solve is still to be made, in the shape (samples, levels)."""
        return np.array([[not x for x in self._rows(block, k)] for k in block.stream.levels]).T

    def read(self, block: Block) -> Solved:
        outputs, causes, seconds = [], dict[tuple[int, int], str](), 0.0
        for level in block.stream.levels:
            rows = self._rows(block, level)
            outputs.append(np.array([output for output, _, _ in rows]))
            seconds += sum(own for _, own, _ in rows)
            causes |= {(offset, level): row[2] for offset, row in enumerate(rows) if row[2]}
        return Solved(outputs, causes, seconds)

    def release(self, block: Block) -> None:
        for own in (self._solves[s, level] for s in block.streams for level in s.levels):
            for index in range(block.start, block.start + block.count) if own else ():
                own.pop(index, None)
