"""A sampler that shares its blocks among the workers in pieces, and can solve ahead.

The pieces' solves are kept until a block is complete. That block is then tallied just as if one
worker had solved it, so the bits are those of a serial run.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.models.protocol import Model, block_size
from pyuq.models.traits import Feature
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.pieces import Pace, Part, Piece, Shelf, separable_levels, solve_piece
from pyuq.sampling.preview import Preview
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.scheduling import BLOCKS_PER_WORKER, Scheduler
from pyuq.sampling.sets import from_singles, in_singles, share_in_a_call, singles_of
from pyuq.sampling.solving import Solved
from pyuq.sampling.spares import Forecast, Spares
from pyuq.sampling.streams import Block, Stream, bundle, cut
from pyuq.sampling.tally import Tally


def _solve(whole: Callable, in_pieces: Callable, block: Block) -> Any:
    return in_pieces(block) if isinstance(block, Piece) else whole(block)


@dataclass
class PiecewiseSampler(Sampler):
    """It keeps the solves in memory. Cheap blocks, and those of vectorised solvers, stay whole."""

    def __post_init__(self) -> None:
        self.request: Request = {}  # the one in progress
        self.spares: Spares | None = None
        self.earlier_spares = 0, 0.0  # as `unused` gives them, of a method that has handed over
        self.reached = Counter[Stream]()  # the end of each stream's spare solves
        self.preview = Preview()
        self.solved_seconds = 0.0  # of the solves that it has made itself

    @cached_property
    def singles(self) -> Model:
        """The model whose samples are the solves that are kept."""
        return singles_of(self.model)

    @cached_property
    def set_size(self) -> int:
        """The samples of `singles` that make one sample."""
        return self.as_singles(Block(0, Stream(0), 0, 1)).count

    @cached_property
    def pace(self) -> Pace:
        return Pace(self.singles)

    @cached_property
    def _shelf(self) -> Shelf:
        return Shelf(self.singles)

    @cached_property
    def _scheduler(self) -> Scheduler:
        # A plain run raises a solver's first error itself, with its traceback.
        goes_on = self.max_failures or self.accumulators.views
        share = share_in_a_call(self.model, self.max_failures) if goes_on else None
        in_pieces = partial(solve_piece, self.singles, share)
        return self._scheduling(partial(_solve, self._task(), in_pieces))

    @property
    def workers(self) -> int:
        return self._scheduler.workers.count

    def can_share(self, stream: Stream) -> bool:
        """Whether several workers could solve single samples of this stream."""
        can_be_cut = self.model.traits.has(Feature.SAMPLES) and separable_levels(
            self.singles, stream
        )
        return bool(can_be_cut) and not self._scheduler.workers.is_one

    def look_ahead(self, forecast: Forecast) -> None:
        """From now on idle workers make spare solves. The caller must call `stop` at the end."""
        self.spares = self._scheduler.spares = Spares(self, forecast)

    def stop(self, patience: float = 0.0) -> None:
        """Halt the spare solves that are still running, and wait up to `patience` seconds."""
        if self.spares:
            self._scheduler.halt(patience)
            self.spares.end()

    def unused(self) -> tuple[int, float]:
        solves, work = self.spares.unused() if self.spares else (0, 0.0)
        return solves + self.earlier_spares[0], work + self.earlier_spares[1]

    def extend(self, request: Request, tick: Callable[[], None] = lambda: None) -> None:
        self.request = request
        self.preview.catch_up(self.tallies)
        if self.spares:
            self.spares.begin(tick)
        super().extend(request, tick)

    def _longest_task(self, run: Block, size: int) -> float:
        return super()._longest_task(run, 1 if self.can_share(run.stream) else size)

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        if any(map(self.can_share, self.shortfall(self.request))):
            self._scheduler.serve(Filling(self, queue, tick), blocks, memory, tick)
        else:
            self._scheduler.run(queue, blocks, memory, self.merge_whole, tick)

    def as_singles(self, block: Block) -> Block:
        return block if self.singles is self.model else in_singles(self.model, block)

    def single_stream(self, stream: Stream) -> Stream:
        """The stream of `singles` that has this one's solves."""
        return self.as_singles(Block(self.seed, stream, 0, 1)).stream

    def stays_whole(self, block: Block, seconds_left: float) -> bool:
        """Whether one worker is to solve and tally it."""
        if not self.can_share(block.stream):
            return True
        if any(self.reached[one] > self.set_size * block.start for one in block.streams):
            return False
        length = self.pace.length(block.stream.levels, self.workers, seconds_left)
        return length > 1 and length >= self.as_singles(block).samples

    def parts(self, block: Block) -> Iterator[Part]:
        """Each is as much as the model solves in one call."""
        size, runs = partial(block_size, self.singles), [block]
        if self.singles is not self.model:
            block = self.as_singles(block)
            runs = bundle(self.seed, dict.fromkeys(block.streams, (block.start, block.count)), size)
        for run in runs:
            yield from (Part(self.singles, part) for part in cut(run, size(block.stream.level)))

    def lacking(self, block: Block) -> np.ndarray:
        """Whether each solve is still to be made, in the shape (samples, levels)."""
        return self._shelf.lacking(block)

    def pieces(self, part: Part, lacking: np.ndarray, seconds_left: float) -> Iterator[Piece]:
        """Of the solves that are `lacking`, in the order in which a serial run makes them."""
        for levels in separable_levels(self.singles, part.block.stream):
            column = part.block.stream.levels.index(levels[0])
            for offset, count in part.runs(lacking[:, column]):
                end = offset + count
                while offset < end:
                    length = self.pace.length(levels, self.workers, seconds_left)
                    yield part.piece(offset, min(length, end - offset), levels)
                    offset += length

    def keep(self, part: Part, piece: Piece, solved: Solved) -> None:
        self.solved_seconds += solved.seconds
        if not solved.causes:  # A failure may come at once, or after a long timeout.
            self.pace.note(piece.levels, piece.samples, solved.seconds)
        self._hold(part, piece, solved)

    def _hold(self, part: Part, piece: Piece, solved: Solved) -> None:
        self._shelf.keep(piece, solved)

    def _read(self, block: Block) -> Solved:
        return self._shelf.read(block)

    def tallied(self, block: Block) -> dict[Stream, Tally]:
        """From the solves that are kept."""
        read = self._read
        if self.singles is not self.model:
            read = partial(from_singles, self.model, self._read)
        return tally_block(self.model, self.accumulators, read, block)

    def merge_kept(self, block: Block) -> None:
        singles = self.as_singles(block)
        if self.accumulators.views and not self.max_failures:
            for (offset, _), cause in sorted(self._read(singles).causes.items())[:1]:
                raise singles.failure(cause, offset)
        self._merge(block, self.tallied(block))
        self._shelf.release(singles)

    def merge_whole(self, block: Block, tallies: Mapping[Stream, Tally]) -> None:
        seconds = sum(tally.seconds for tally in tallies.values())
        self.pace.note(block.stream.levels, self.as_singles(block).samples, seconds)
        self.solved_seconds += seconds
        self._merge(block, tallies)


Place = tuple[int, int, int]  # of a piece in its block: its part, its first level and its offset


@dataclass(eq=False)
class Awaited:
    """A block whose tally waits for the pieces at the places that are `open`."""

    block: Block
    open: set[Place] = field(default_factory=set)
    is_cut: bool = False  # whether all its pieces are known
    tallies: Mapping[Stream, Tally] | None = None  # of a block that stayed whole
    errors: dict[Place, BaseException] = field(default_factory=dict)


class Filling:
    """Meets one request: hands out its pieces, and merges each stream's blocks in order.

    An error is raised once all the solves before it have ended, so it is the one of a serial run.
    """

    depth = 2

    def __init__(
        self, sampler: PiecewiseSampler, queue: Iterator[Block], tick: Callable[[], None]
    ) -> None:
        self._sampler, self._tick = sampler, tick
        self._lines: dict[Stream, deque[Awaited]] = defaultdict(deque)
        self._owners: dict[Block, tuple[Awaited, Place, Part | None]] = {}
        self._new, self._again = self._blocks(queue), deque[Piece]()
        self._unmerged, self._most_unmerged = 0, 1
        self._is_handed_out = self._has_failed = False
        self._left = Counter[int]()  # solves on each level that have not been handed out
        for stream, count in sampler.shortfall(sampler.request).items():
            self._left.update(dict.fromkeys(stream.levels, count * sampler.set_size))

    @property
    def is_done(self) -> bool:
        return self._is_handed_out and not self._unmerged

    def next(self, window: int) -> Block | None:
        if self._again:
            return self._again.popleft()
        self._most_unmerged = BLOCKS_PER_WORKER * window
        return None if self._has_failed else next(self._new, None)

    @property
    def _seconds_left(self) -> float:
        return sum(count * self._sampler.pace.of(level) for level, count in self._left.items())

    def _blocks(self, queue: Iterator[Block]) -> Iterator[Block | None]:
        sampler = self._sampler
        for block in queue:
            while self._unmerged >= self._most_unmerged:
                yield None
            self._lines[block.stream].append(entry := Awaited(block))
            self._unmerged += 1
            if sampler.stays_whole(block, self._seconds_left):
                solves = sampler.as_singles(block).samples
                self._left.subtract(dict.fromkeys(block.stream.levels, solves))
                yield self._owned(block, entry, (0, 0, 0), None)
            else:
                for number, part in enumerate(sampler.parts(block)):
                    yield from self._pieces(entry, number, part)
            entry.is_cut = True
            self._advance(self._lines[block.stream])
        self._is_handed_out = True

    def _pieces(self, entry: Awaited, number: int, part: Part) -> Iterator[Block]:
        sampler, lacking = self._sampler, self._lacking(part)
        for running, solves in sampler.spares.running_in(part.block) if sampler.spares else ():
            lacking &= ~solves
            offset = int(solves.any(axis=1).argmax())
            entry.open.add(place := (number, running.piece.levels[0], offset))
            running.waiting.append(partial(self._after_spare, entry, place, part, solves))
        for piece in sampler.pieces(part, lacking, self._seconds_left):
            yield self._owned(piece, entry, (number, piece.levels[0], piece.offset), part)
        self._left.subtract(dict.fromkeys(part.block.stream.levels, part.block.samples))

    def _lacking(self, part: Part) -> np.ndarray:
        return self._sampler.lacking(part.block)

    def _owned(self, block: Any, entry: Awaited, place: Place, part: Part | None) -> Any:
        self._owners[block] = entry, place, part
        entry.open.add(place)
        return block

    def _after_spare(self, entry: Awaited, place: Place, part: Part, solves: np.ndarray) -> None:
        """A spare piece with some of the part's `solves` has ended. It may not have made them."""
        entry.open.remove(place)
        for piece in self._sampler.pieces(part, solves & self._sampler.lacking(part.block), 0.0):
            own = place[0], piece.levels[0], piece.offset
            self._again.append(self._owned(piece, entry, own, part))
        self._advance(self._lines[entry.block.stream])

    def take(self, block: Any, answer: Callable[[], Any]) -> None:
        entry, place, part = self._owners.pop(block)
        try:
            result = answer()
        except Exception as error:
            self._fail(entry, place, self._as_serial(error) if part else error)
        else:
            if part:
                self._keep(part, block, result)
            else:
                entry.tallies = result
        entry.open.remove(place)
        self._advance(self._lines[entry.block.stream])

    def _keep(self, part: Part, piece: Piece, solved: Solved) -> None:
        self._sampler.keep(part, piece, solved)

    def _as_serial(self, error: Exception) -> Exception:
        """Where a sample is a set of solves, a plain run names the set that has failed."""
        sampler = self._sampler
        is_plain = not (sampler.max_failures or sampler.accumulators.views)
        if sampler.singles is sampler.model or not (is_plain and isinstance(error, SampleError)):
            return error
        index = error.sample["index"] // sampler.set_size
        named = SampleError(error.cause, {**error.sample, "index": index})
        named.__cause__ = error.__cause__
        return named

    def _fail(self, entry: Awaited, place: Place, error: Exception) -> None:
        entry.errors[place], self._has_failed = error, True

    def _advance(self, line: deque[Awaited]) -> None:
        while line:
            first = line[0]
            if first.errors and not (first.open and min(first.open) < min(first.errors)):
                raise first.errors[min(first.errors)]
            if first.open or not first.is_cut:
                return
            line.popleft()
            self._unmerged -= 1
            if first.tallies is None:
                self._sampler.merge_kept(first.block)
            else:
                self._sampler.merge_whole(first.block, first.tallies)
            self._tick()
