"""A sampler that keeps every solve, and makes only those that its store lacks.

Solves are handed out in pieces as small as the model allows, and saved as they end. The tallies are
then taken from the store in the blocks of a run without a store, so that both give the same bits.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from pyuq.interface.errors import SampleError
from pyuq.interface.options import Options
from pyuq.models.protocol import Model, block_size
from pyuq.random.draws import Draws
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.scheduling import Scheduler
from pyuq.sampling.sets import from_singles, in_singles, share_in_a_call
from pyuq.sampling.solving import Solved, are_too_many, attempt, too_many
from pyuq.sampling.streams import Block, Stream, bundle, cut
from pyuq.sampling.tally import Tally
from pyuq.storing.database import Database, Solve, unpacked
from pyuq.storing.description import last_run, note_level, note_model
from pyuq.storing.identity import describe

_SURE = 1e-6  # the chance that luck alone makes failures look too many


@dataclass(frozen=True)
class Piece(Block):
    """The samples from `offset` on of a `Part`, on some of its levels."""

    levels: tuple[int, ...] = ()
    offset: int = 0
    inputs: np.ndarray | None = field(default=None, compare=False)

    def draws(self) -> Draws:
        """They carry the inputs, which take as long to draw for one sample as for a whole part."""
        return replace(super().draws(), inputs=self.inputs)


def _solve(model: Model, share: float, piece: Piece) -> Solved:
    return attempt(model, share, piece, piece.levels)


@dataclass
class Awaited:
    """A block whose tally waits for `missing` more pieces."""

    block: Block
    missing: int


class Part:
    """As much of a block as the model solves in one call."""

    def __init__(self, model: Model, block: Block) -> None:
        self.model, self.block = model, block
        self._inputs: dict[int, tuple[list[str], np.ndarray]] = {}

    def inputs(self, level: int) -> tuple[list[str], np.ndarray]:
        if level not in self._inputs:
            self._inputs[level] = self.model.named_inputs(level, self.block.draws())
        return self._inputs[level]

    def solve(self, level: int, offset: int, *outcome: Any) -> Solve:
        part, sample = divmod(offset, self.block.count)
        stream = self.block.streams[part]
        place = stream.whole, level, stream.indices(self.block.start + sample, 1)[0]
        return Solve(*place, self.inputs(level)[1][offset], *outcome)


@dataclass
class StoringSampler(Sampler):
    database: Database = field(kw_only=True)
    stored: Model = field(kw_only=True)  # whose samples the store holds: `model`, or its singles
    warning: str | None = field(default=None, kw_only=True)  # about the stored solves
    inherited: Mapping[Stream, int] = field(default_factory=dict, kw_only=True)  # from a release
    _FINAL: ClassVar[tuple[str, ...]] = ("ok",)  # An earlier run's failures are tried again.

    def __post_init__(self) -> None:
        self._requests: list[Request] = []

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

    @property
    def _holds_singles(self) -> bool:
        return self.stored is not self.model

    def _parts(self, block: Block) -> Iterator[Part]:
        size, runs = partial(block_size, self.stored), [block]
        if self._holds_singles:
            block = in_singles(self.model, block)
            runs = bundle(self.seed, dict.fromkeys(block.streams, (block.start, block.count)), size)
        for run in runs:
            yield from (Part(self.stored, part) for part in cut(run, size(block.stream.level)))

    def _lacking(self, block: Block) -> np.ndarray:
        """Whether each solve is still to be made, in the shape (samples, levels)."""
        lacking = np.ones((block.samples, len(block.stream.levels)), bool)
        for column, level in enumerate(block.stream.levels):
            rows = self.database.select("status", block, level)
            lacking[[offset for offset, status in rows if status in self._FINAL], column] = False
        return lacking

    def _pieces(self, part: Part, lacking: np.ndarray) -> Iterator[Piece]:
        block, levels = part.block, part.block.stream.levels

        def piece(run: Block, *rest: Any) -> Piece:
            return Piece(run.seed, run.stream, run.start, run.count, run.replicates, *rest)

        if self.stored.hints(block.stream.level).one_by_one:
            for offset, column in np.argwhere(lacking[:, ::-1]).tolist():
                level = levels[-1 - column]
                inputs = part.inputs(level)[1][offset : offset + 1]
                yield piece(block.run_of(offset), (level,), offset, inputs)
        elif lacking.all():
            yield piece(block, levels, 0)
        elif lacking.any():
            offset, flags = 0, map(any, lacking.tolist())
            for (_, lacks), run in groupby((i // block.count, x) for i, x in enumerate(flags)):
                count = len(list(run))
                if lacks:
                    yield piece(block.run_of(offset, count), levels, offset)
                offset += count

    @cached_property
    def _described(self) -> set[int]:
        return set(self.database.levels)

    def _describe(self, level: int, inputs: list[str]) -> None:
        note_model(self.database, self.stored, self.model.hints(level).solves)
        note_level(self.database, self.stored, level)
        describe(self.database, self.stored, level, inputs)

    def _save(self, part: Part, solves: list[Solve]) -> None:
        for level in {one.level for one in solves} - self._described:
            self._describe(level, part.inputs(level)[0])
            self._described.add(level)
        self.database.save(solves)

    def _keep(self, part: Part, piece: Piece, solved: Solved) -> None:
        """Solves that were made together share their time by their work."""
        works = [self.stored.work(level) for level in piece.levels]
        solves = []
        for level, work, outputs in zip(piece.levels, works, solved.outputs, strict=True):
            seconds = solved.seconds * work / sum(works) / piece.samples
            for offset, output in enumerate(outputs.reshape(piece.samples, -1)):
                cause = solved.causes.get((offset, level))
                outcome = ("failed", seconds, None, cause) if cause else ("ok", seconds, output)
                solves.append(part.solve(level, piece.offset + offset, *outcome))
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

    def _merge_stored(self, block: Block) -> None:
        read = partial(from_singles, self.model, self._read) if self._holds_singles else self._read
        self._merge(block, tally_block(self.model, self.accumulators, read, block))

    @cached_property
    def _scheduler(self) -> Scheduler:
        share = share_in_a_call(self.model, self.max_failures)
        return self._scheduling(partial(_solve, self.stored, share), in_order=False)

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        """After a failure that ends the run, the solves in flight are still waited for."""
        awaited: dict[Stream, deque[Awaited]] = defaultdict(deque)
        owners: dict[Block, tuple[Awaited, Part]] = {}
        counts: dict[int, list[int]] = defaultdict(lambda: [0, 0])  # failed, and all
        errors: list[SampleError] = []

        def advance(line: deque[Awaited]) -> None:
            while line and not (line[0].missing or errors):
                try:
                    self._merge_stored(line.popleft().block)
                except SampleError as error:
                    errors.append(error)
                tick()

        def pieces() -> Iterator[Piece]:
            for block in queue:
                awaited[block.stream].append(entry := Awaited(block, 1))
                for part in self._parts(block):
                    lacking = self._lacking(part.block)
                    # Stored successes count, or else failures that are tried again would be all.
                    for level, own in zip(block.stream.levels, lacking.T, strict=True):
                        counts[level][1] += int(np.sum(~own))
                    for piece in list(self._pieces(part, lacking)):
                        if errors:
                            return
                        owners[piece], entry.missing = (entry, part), entry.missing + 1
                        yield piece
                entry.missing -= 1
                advance(awaited[block.stream])

        def keep(piece: Any, solved: Solved) -> None:
            if solved.causes:
                tick()  # A signal to the job ends its programs too, through no fault of theirs.
            entry, part = owners.pop(piece)
            self._keep(part, piece, solved)
            for level in piece.levels:
                counts[level][1] += piece.samples
            for (offset, level), cause in sorted(solved.causes.items()):
                counts[level][0] += 1
                failed, solves = counts[level]
                # The solves of a set are not independent, so each set counts as one trial.
                lost, trials = (
                    math.ceil(x / self.model.hints(level).solves) for x in counts[level]
                )
                if not errors and are_too_many(lost, trials, self.max_failures, _SURE):
                    error = piece.failure(cause, offset)
                    errors.append(too_many(error, failed, solves, level, self.max_failures))
            entry.missing -= 1
            advance(awaited[entry.block.stream])

        self._scheduler.run(pieces(), blocks, memory, keep, tick)
        if errors:
            raise errors[0]
