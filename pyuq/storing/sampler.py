"""A sampler that keeps every solve, and makes only those that its store lacks.

Solves are handed out in pieces as small as the model allows, and saved as they end. The tallies are
then taken from the store in the blocks of a run without a store, so that both give the same bits.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.interface.options import Options
from pyuq.models.protocol import Model
from pyuq.sampling.pieces import Part, Piece, seconds_by_level, solve_piece
from pyuq.sampling.piecewise import Awaited, Filling, PiecewiseSampler, Place
from pyuq.sampling.sampler import Request
from pyuq.sampling.scheduling import Scheduler
from pyuq.sampling.sets import share_in_a_call
from pyuq.sampling.solving import Solved, are_too_many, too_many
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Tally
from pyuq.storing.database import Database, Solve, unpacked
from pyuq.storing.description import last_run, note_level, note_marginals, note_model
from pyuq.storing.identity import describe

_SURE = 1e-6  # the chance that luck alone makes failures look too many


def solve_of(part: Part, level: int, offset: int, *outcome: Any) -> Solve:
    """The store's row for one of the part's solves."""
    number, sample = divmod(offset, part.block.count)
    stream = part.block.streams[number]
    place = stream.whole, level, stream.indices(part.block.start + sample, 1)[0]
    return Solve(*place, part.inputs(level)[1][offset], *outcome)


@dataclass
class StoringSampler(PiecewiseSampler):
    database: Database = field(kw_only=True)
    stored: Model = field(kw_only=True)  # whose samples the store holds: `model`, or its singles
    warning: str | None = field(default=None, kw_only=True)  # about the stored solves
    inherited: Mapping[Stream, int] = field(default_factory=dict, kw_only=True)  # from a release
    _FINAL: ClassVar[tuple[str, ...]] = ("ok",)  # An earlier run's failures are tried again.

    def __post_init__(self) -> None:
        super().__post_init__()
        self.singles = self.stored
        self._requests: list[Request] = []
        self._failed_spares: set[tuple[Stream, int, int]] = set()  # by level and index

    def extend(self, request: Request, tick: Callable[[], None] = lambda: None) -> None:
        self._requests.append({stream: request[stream] for stream in self.shortfall(request)})
        super().extend(request, tick)

    def note_run(self, name: str, method: Any, options: Options, stopped: str | None) -> None:
        """Save what a run that has ended asked, and which solves it used."""
        database = self.database
        for level in (level for level in database.levels if level <= self.stored.finest_level):
            self._describe(level, database.about(f"level {level}")["inputs"])
        numbers = {stream: number for number, stream in database.streams.items()}
        record = last_run(self, numbers, self._requests, method, options)
        database.note("last run", record | {"method": name, "stopped": stopped})

    def stored_streams(self) -> list[Stream]:
        return list(self.database.streams.values())

    def supersedes(self, tallies: Mapping[Stream, Tally]) -> bool:
        """Whether solves in a checkpoint's `tallies` may have had other outcomes since."""
        return any(tally.failed for tally in tallies.values())

    def stays_whole(self, block: Block, seconds_left: float) -> bool:
        return False

    def lacking(self, block: Block) -> np.ndarray:
        lacking = np.ones((block.samples, len(block.stream.levels)), bool)
        for column, level in enumerate(block.stream.levels):
            rows = self.database.select("status, sample", block, level)
            ended = [
                offset
                for offset, status, index in rows
                if status in self._FINAL
                or (block.streams[offset // block.count], level, index) in self._failed_spares
            ]
            lacking[ended, column] = False
        return lacking

    def pieces(self, part: Part, lacking: np.ndarray, seconds_left: float) -> Iterator[Piece]:
        block, levels = part.block, part.block.stream.levels
        if self.stored.hints(block.stream.level).one_by_one:
            for offset, column in np.argwhere(lacking[:, ::-1]).tolist():
                level = levels[-1 - column]
                yield part.piece(offset, 1, (level,), part.inputs(level)[1][offset : offset + 1])
        elif lacking.all():
            yield Piece(
                block.seed, block.stream, block.start, block.count, block.replicates, levels
            )
        else:
            yield from (part.piece(*run, levels) for run in part.runs(lacking.sum(axis=1) > 0))

    @cached_property
    def _described(self) -> set[int]:
        return set(self.database.levels)

    def _describe(self, level: int, inputs: list[str]) -> None:
        note_model(self.database, self.stored)
        if self.stored.hints(level).solves == 1 and not self.database.about("marginals"):
            note_marginals(self.database, self.stored)
        note_level(self.database, self.stored, level)
        describe(self.database, self.stored, level, inputs)

    def _save(self, part: Part, solves: list[Solve]) -> None:
        for level in {one.level for one in solves} - self._described:
            self._describe(level, part.inputs(level)[0])
            self._described.add(level)
        self.database.save(solves)

    def _hold(self, part: Part, piece: Piece, solved: Solved) -> None:
        times = seconds_by_level(self.stored, piece.levels, solved.seconds)
        solves = []
        for level, time, outputs in zip(piece.levels, times, solved.outputs, strict=True):
            seconds = time / piece.samples
            for offset, output in enumerate(outputs.reshape(piece.samples, -1)):
                cause = solved.causes.get((offset, level))
                outcome = ("failed", seconds, None, cause) if cause else ("ok", seconds, output)
                solves.append(solve_of(part, level, piece.offset + offset, *outcome))
                if cause and piece.is_spare:
                    self._failed_spares.add((piece.stream, level, piece.start + offset))
        self._save(part, solves)

    def _read(self, block: Block) -> Solved:
        outputs, causes, seconds = [], {}, 0.0
        for level in block.stream.levels:
            layout = self.stored.layout(level)
            values = np.full((block.samples, layout.size), np.nan)
            rows = self.database.select("outputs, seconds, message", block, level)
            for offset, output, time, message in rows:
                seconds += time or 0.0
                if output is None:
                    causes[offset, level] = message
                else:
                    values[offset] = unpacked(output)
            outputs.append(values.reshape(block.samples, *layout.shape))
        return Solved(outputs, causes, seconds)

    def merge_kept(self, block: Block) -> None:
        self._merge(block, self.tallied(block))

    @cached_property
    def _scheduler(self) -> Scheduler:
        share = share_in_a_call(self.model, self.max_failures)
        return self._scheduling(partial(solve_piece, self.stored, share))

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        filling = _StoreFilling(self, queue, tick)
        self._scheduler.serve(filling, blocks, memory, tick)
        if filling.error:
            raise filling.error


class _StoreFilling(Filling):
    """After a failure that ends the run, the solves in flight are still waited for, and saved."""

    def __init__(
        self, sampler: StoringSampler, queue: Iterator[Block], tick: Callable[[], None]
    ) -> None:
        super().__init__(sampler, queue, tick)
        self.depth = 2 if sampler.executor else 1
        self.error: SampleError | None = None
        self._counts: dict[int, list[int]] = defaultdict(lambda: [0, 0])  # failed, and all

    @property
    def is_done(self) -> bool:
        return not self._owners if self.error else super().is_done

    def _lacking(self, part: Part) -> np.ndarray:
        """Stored successes count too, or else the failures that are tried again would be all."""
        lacking = super()._lacking(part)
        for level, own in zip(part.block.stream.levels, lacking.T, strict=True):
            self._counts[level][1] += int(np.sum(~own))
        return lacking

    def _keep(self, part: Part, piece: Piece, solved: Solved) -> None:
        if solved.causes:
            self._tick()  # A signal to the job ends its programs too, through no fault of theirs.
        super()._keep(part, piece, solved)
        counts, share = self._counts, self._sampler.max_failures
        for level in piece.levels:
            counts[level][1] += piece.samples
        for (offset, level), cause in sorted(solved.causes.items()):
            counts[level][0] += 1
            failed, solves = counts[level]
            # The solves of a set are not independent, so each set counts as one trial.
            size = self._sampler.model.hints(level).solves
            if are_too_many(math.ceil(failed / size), math.ceil(solves / size), share, _SURE):
                self._end(too_many(piece.failure(cause, offset), failed, solves, level, share))

    def _end(self, error: SampleError) -> None:
        self.error, self._has_failed = self.error or error, True

    def _as_serial(self, error: Exception) -> Exception:
        return error

    def _fail(self, entry: Awaited, place: Place, error: Exception) -> None:
        raise error

    def _advance(self, line: deque[Awaited]) -> None:
        try:
            if not self.error:
                super()._advance(line)
        except SampleError as error:
            self._end(error)
