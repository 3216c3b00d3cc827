"""Brings streams up to the sample counts that an estimator asks for."""

import math
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from functools import partial
from queue import Empty, SimpleQueue

from pyuq import kernels
from pyuq.machine import default_threads, usable_cores, usable_memory
from pyuq.models.protocol import Model
from pyuq.sampling.blocks import Block, Stream, Tally, cut, tally_block
from pyuq.sampling.crew import Crew, Team
from pyuq.sampling.limits import block_memory

Request = Mapping[Stream, int]  # the samples that each stream should have in all

_PATIENCE = 0.1  # seconds between calls of `tick` while no block ends
_BLOCKS_PER_SLOT = 32  # in flight or waiting to be merged; this bounds the memory


class Sampler:
    """The samples of one model and seed. `tallies` always hold each stream's first samples."""

    def __init__(
        self, model: Model, seed: int, threads: int | None = None, executor: Executor | None = None
    ) -> None:
        self.model = model
        self.seed = seed
        self.threads = threads
        self.executor = executor
        self.tallies: dict[Stream, Tally] = {}

    def count(self, stream: Stream) -> int:
        return self.tallies[stream].count if stream in self.tallies else 0

    def work(self) -> float:
        return math.fsum(t.count * stream.work(self.model) for stream, t in self.tallies.items())

    def shortfall(self, request: Request) -> dict[Stream, int]:
        """The samples that `request` would add to each stream that it adds to."""
        missing = {stream: count - self.count(stream) for stream, count in request.items()}
        return {stream: count for stream, count in missing.items() if count > 0}

    def cost(self, request: Request) -> float:
        missing = self.shortfall(request)
        return math.fsum(count * stream.work(self.model) for stream, count in missing.items())

    def extend(self, request: Request, tick: Callable[[], None] = lambda: None) -> None:
        """Fulfil `request`. `tick` is called often, between merges, and may raise to stop."""
        missing = self.shortfall(request)
        if not missing:
            return
        size = {stream: self.model.block_size(stream.level) for stream in missing}
        blocks = sum(math.ceil(count / size[stream]) for stream, count in missing.items())
        # The dearest blocks go first, so that cheap ones fill the gaps at the end.
        order = sorted(missing, key=lambda s: -min(size[s], missing[s]) * s.work(self.model))
        runs = [Block(self.seed, stream, self.count(stream), missing[stream]) for stream in order]
        queue = (block for run in runs for block in cut(run, size[run.stream], growing=True))

        job, executor = uuid.uuid4().hex, self.executor
        with ExitStack() as stack:
            if executor is None:
                # Kernels release the GIL, and this thread stays free to answer signals.
                largest = block_memory(self.model, max(stream.level for stream in missing))
                fitting = min(self.threads or default_threads(), usable_memory() / largest)
                executor = stack.enter_context(Crew(max(1, int(fitting))))
            if isinstance(executor, Team):
                # Threads that have no block of their own join the others through OpenMP.
                slots, halt = executor.slots, executor.halt
                threads = min(max(slots // blocks, 1), executor.threads)
            else:
                slots = getattr(executor, "_max_workers", None) or 4 * usable_cores()
                threads, halt = self.threads or 1, kernels.halt
            task = partial(tally_block, self.model, threads=threads, job=job)
            try:
                self._drain(
                    queue,
                    lambda block: executor.submit(task, block),
                    _BLOCKS_PER_SLOT * slots,
                    tick,
                )
            except BaseException:
                halt(job)
                raise

    def _drain(
        self,
        queue: Iterator[Block],
        submit: Callable[[Block], Future[Tally]],
        window: int,
        tick: Callable[[], None],
    ) -> None:
        """Keep `window` blocks in flight, and merge each stream's in index order."""
        flights: dict[Stream, deque[Future[Tally]]] = {}
        landed: SimpleQueue[Stream] = SimpleQueue()
        unmerged = 0
        try:
            while True:
                while unmerged < window and (block := next(queue, None)):
                    future = submit(block)
                    flights.setdefault(block.stream, deque()).append(future)
                    future.add_done_callback(lambda _, s=block.stream: landed.put(s))  # type: ignore[misc]
                    unmerged += 1
                if not unmerged:
                    return
                tick()
                try:
                    stream = landed.get(timeout=_PATIENCE)
                except Empty:
                    continue
                while flights[stream] and flights[stream][0].done():
                    tally = flights[stream].popleft().result()
                    before = self.tallies.get(stream)
                    self.tallies[stream] = before + tally if before else tally
                    unmerged -= 1
        finally:
            for futures in flights.values():
                for future in futures:
                    future.cancel()
