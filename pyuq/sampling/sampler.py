"""Brings streams up to the sample counts that an estimator asks for."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pyuq.models.protocol import Model, block_size
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.failures import check_share, has_successes
from pyuq.sampling.limits import block_memory
from pyuq.sampling.notes import Notes
from pyuq.sampling.scheduling import Scheduler
from pyuq.sampling.sets import attempt_samples
from pyuq.sampling.streams import Block, Stream, bundle, cut
from pyuq.sampling.summaries import summarise
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.stats.levels import Level

Request = Mapping[Stream, int]  # the samples that each stream should have in all


def union(*requests: Request) -> Request:
    streams = (stream for request in requests for stream in request)
    return {stream: max(request.get(stream, 0) for request in requests) for stream in streams}


@dataclass
class Sampler:
    """The samples of one model and seed. `tallies` always hold each stream's first samples."""

    model: Model
    seed: int
    threads: int | None = None
    executor: Executor | None = None
    accumulators: Accumulators = field(default_factory=Accumulators)
    max_failures: float = 0.0
    tallies: dict[Stream, Tally] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    _declared: dict[Stream, float] = field(default_factory=dict, init=False)
    _summaries: dict[Any, tuple[list[Any], Level | None]] = field(default_factory=dict, init=False)
    _views: dict[str, "Sampler"] = field(default_factory=dict, init=False)
    shared: dict[str, Any] = field(default_factory=dict, init=False)  # what its views find alike

    def view(self, name: str) -> "Sampler":
        """The present samples as one of the accumulators' views sees them. It is only read."""
        if name not in self._views:
            model, _, kept = self.accumulators.views[name]
            self._views[name] = Sampler(model, self.seed, 1, None, kept, self.max_failures)
        view = self._views[name]
        view.notes, view.shared = self.notes, self.shared
        view.tallies = {
            stream: replace(x.views[name], failures=x.failures) if x.failures else x.views[name]
            for stream, x in self.tallies.items()
        }
        return view

    def named_inputs(self, level: int, block: Block) -> tuple[list[str], np.ndarray]:
        return self.model.named_inputs(level, block.draws())

    def summary(self, stream: Stream, tallies: Sequence[Tally]) -> Level | None:
        """Of the tallies that stand for `stream`, one for each replicate. Kept until they grow.

        None while every solve on a level has failed.
        """
        key, counts = (stream, len(tallies)), [(tally.count, tally.seconds) for tally in tallies]
        if key not in self._summaries or self._summaries[key][0] != counts:
            known = has_successes(stream, tallies)
            self._summaries[key] = counts, summarise(self.model, stream, tallies) if known else None
        return self._summaries[key][1]

    def stored_streams(self) -> list[Stream]:
        """Those that an earlier run has left solves of, outside a checkpoint."""
        return []

    def count(self, stream: Stream) -> int:
        tally = self.tallies.get(stream)
        return tally.count if tally else 0

    def unit_work(self, stream: Stream) -> float:
        """Of one sample: as declared, or else as measured on this stream or the most like it."""
        if known := self._declared.get(stream):
            return known
        guess = stream.work(self.model)
        if self.model.traits.declares_work:
            return self._declared.setdefault(stream, guess)
        if not self.tallies:
            return 0.0
        likest = stream
        if stream not in self.tallies:
            likest = min(self.tallies, key=lambda s: (abs(s.level - stream.level), str(s)))
        tally = self.tallies[likest]
        return tally.work / tally.count * guess / likest.work(self.model)

    def solve_work(self, level: int) -> float:
        return self.unit_work(Stream(level))

    def work(self) -> float:
        own = (tally.count * self.unit_work(stream) for stream, tally in self.tallies.items())
        return math.fsum([self.notes.earlier_work, *own])

    def unused(self) -> tuple[int, float]:
        """The number and the work of the spare solves that the tallies have not used."""
        return 0, 0.0

    def shortfall(self, request: Request) -> dict[Stream, int]:
        """The samples that `request` would add to each stream that it adds to."""
        missing = {stream: count - self.count(stream) for stream, count in request.items()}
        return {stream: count for stream, count in missing.items() if count > 0}

    def cost(self, request: Request) -> float:
        missing = self.shortfall(request)
        return math.fsum(count * self.unit_work(stream) for stream, count in missing.items())

    def extend(self, request: Request, tick: Callable[[], None] = lambda: None) -> None:
        """Fulfil `request`. `tick` is called often, between merges, and may raise to stop."""
        missing, model = self.shortfall(request), self.model
        if not missing:
            return
        size = cache(partial(block_size, model))
        runs = bundle(self.seed, {s: (self.count(s), n) for s, n in missing.items()}, size)
        blocks = sum(math.ceil(run.count / size(run.stream.level)) for run in runs)
        # Expensive blocks go first, so that cheap ones fill the gaps at the end.
        runs.sort(key=lambda run: -self._longest_task(run, size(run.stream.level)))
        queue = (block for run in runs for block in cut(run, size(run.stream.level), growing=True))

        memory = block_memory(model, max(stream.level for stream in missing), self.accumulators)
        self._run(queue, blocks, memory, tick)

    def _longest_task(self, run: Block, size: int) -> float:
        """The most work of `run` that one worker gets at once, in blocks of `size` samples."""
        return min(size, run.samples) * run.stream.work(self.model)

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        self._scheduler.run(queue, blocks, memory, self._merge, tick)

    @cached_property
    def _scheduler(self) -> Scheduler:
        return self._scheduling(self._task())

    def _task(self) -> Callable[[Block], Mapping[Stream, Tally]]:
        """What a worker does with a whole block."""
        source = (
            partial(attempt_samples, self.model, self.max_failures) if self.max_failures else None
        )
        return partial(tally_block, self.model, self.accumulators, source)

    def _scheduling(self, task: Callable) -> Scheduler:
        model = self.model
        # With an executor, `threads` are those of each block.
        threads = self.threads if model.traits.thread_safe else 1
        cores = cache(lambda level: model.hints(level).processes)
        return Scheduler(task, self.executor, threads, cores, model.traits.thread_safe)

    def _merge(self, _: Block, tallies: Mapping[Stream, Tally]) -> None:
        for stream, tally in tallies.items():
            before = self.tallies.get(stream)
            self.tallies[stream] = before + tally if before else tally
            if tally.failed:
                check_share({stream: self.tallies[stream]}, self.seed, self.max_failures)
