"""Chooses where blocks run, keeps a bounded number in flight, and fills idle workers."""

import atexit
import time
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count, islice
from queue import Empty, SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from pyuq.sampling.calls import Call, Setting
from pyuq.sampling.crashes import described, naming_samples, watch_workers
from pyuq.sampling.dask_executor import DaskExecutor, as_executor
from pyuq.sampling.halting import flag_of, halt_everywhere
from pyuq.sampling.pickling import PickledTask, TaskReference
from pyuq.sampling.pools import ManagedExecutor, ThreadPool
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.workers import Workers
from pyuq.system import signals
from pyuq.system.machine import default_threads, usable_memory

T = TypeVar("T")

BLOCKS_PER_WORKER = 32  # in flight or waiting to be merged; this bounds the memory
_POLL_SECONDS = 0.1  # seconds between calls of `tick` while no block ends
_EXIT_SECONDS = 0.5  # that a process waits at its end for halted programs to be cleared away


class Feed(Protocol):
    """The blocks that a run needs now."""

    depth: int  # blocks in flight for each worker

    @property
    def is_done(self) -> bool: ...

    def next(self, window: int) -> Block | None:
        """None if no block is to start yet. At most `window` blocks will be in flight."""

    def take(self, block: Any, answer: Callable[[], Any]) -> None:
        """`answer()` gives the task's result, or raises its error."""


class SpareFeed(Protocol):
    """The blocks that a run may need later. Most run only on workers that would be idle."""

    def next(self, urgent: bool) -> Block | None:
        """An `urgent` one takes so long that it is to start ahead of the blocks of the feed."""

    def start(self, block: Any) -> None:
        """The block that `next` has given is sent to a worker. Until then it gives the same one."""

    def take(self, block: Any, result: Any) -> None:
        """`result` is None if the block was halted, or raised an error."""

    def is_overdue(self, block: Any, seconds: float) -> bool:
        """Whether it is to be halted, after running for so long."""


@dataclass(eq=False)
class _Flight:
    block: Block
    setting: Setting
    cores: int
    is_spare: bool
    started: float
    future: Future
    is_halted: bool = False  # It holds its worker until it has ended, but nobody waits for it.


def _keeps_own_globals(executor: Any) -> bool:
    """MPI ranks each run the script, and an initializer is there to set each worker up."""
    options = getattr(executor, "_options", None)  # mpi4py's
    initializer = isinstance(options, dict) and options.get("initializer")
    return isinstance(executor, ManagedExecutor) or bool(
        getattr(executor, "_initializer", initializer)
    )


class Scheduler(Generic[T]):
    """Runs `task` on blocks: on `executor`, or else on `threads` threads of this process.

    `cores` gives the cores that a solve on a level takes. Blocks from `spares` go on running
    between the calls of `serve`, so whoever sets that must call `halt` at the end.
    """

    def __init__(
        self,
        task: Callable[[Block], T],
        executor: Executor | None,
        threads: int | None,
        cores: Callable[[int], int] = lambda level: 1,
        thread_safe: bool = True,
    ) -> None:
        self.spares: SpareFeed | None = None
        self._given, self._threads, self._thread_safe = as_executor(executor), threads, thread_safe
        self._is_managed = executor is None or isinstance(executor, ManagedExecutor)
        self._cores = cores if self._is_managed else lambda level: 1
        self._pickled = PickledTask(task, by_name=_keeps_own_globals(executor))
        self._executor: Any = ThreadPool(self._own_threads) if executor is None else self._given
        self.workers = Workers(self._executor, thread_safe)
        self._numbers, self._with_task, self._next_check = count(), 0, 0.0
        self._begin_job()

    def _begin_job(self) -> None:
        self._job = uuid.uuid4().hex
        self._flights: dict[_Flight, None] = {}  # in the order of submission
        self._finished: SimpleQueue[_Flight] = SimpleQueue()
        self._busy = self._busy_with_spares = 0  # cores

    @property
    def _own_threads(self) -> int:
        return (self._threads or default_threads()) if self._thread_safe else 1

    def run(
        self,
        queue: Iterator[Block],
        blocks: int,
        memory: float,
        merge: Callable[[Block, T], None],
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`merge` the answer for each block of `queue`, in order within a stream."""
        self.serve(_InOrder(queue, merge), blocks, memory, tick)

    def serve(self, feed: Feed, blocks: int, memory: float, tick: Callable[[], None]) -> None:
        """Run the blocks of `feed`, which has about `blocks` of them, until it is done.

        A block takes `memory` bytes. Any exception, also from `tick`, halts those that are running.
        """
        fitting = max(1, int(usable_memory() / memory))
        # Kernels release the GIL, and this thread stays free to answer signals.
        if self._given is None and self._executor.slots != min(self._own_threads, fitting):
            self._executor = ThreadPool(min(self._own_threads, fitting))
            self.workers = Workers(self._executor, self._thread_safe)
        slots = self.workers.count
        if self._is_managed:  # Threads with no block of their own join the others through OpenMP.
            most = self._executor.threads
            setting = Setting(self._job, min(max(slots // blocks, 1), most), most)
        else:
            at_once = self.workers.window(1)
            setting = Setting(self._job, self._threads or 1, at_once, (flag_of(self._job),), True)
        self._with_task = 2 * slots  # blocks still to take the whole task, which may be large
        with ExitStack() as stack:
            if not self._is_managed:
                tick = stack.enter_context(signals.insisting(tick))
            try:
                self._drain(feed, setting, fitting, tick)
            except BaseException as error:
                in_flight = self._in_workers()
                self.halt()
                if isinstance(error, BrokenExecutor) and in_flight:
                    raise naming_samples(error, in_flight) from error
                raise

    def halt(self, patience: float = 0.0) -> None:
        """End the blocks that are in flight, and wait up to `patience` seconds for that."""
        futures = [flight.future for flight in self._flights]
        if futures:
            self._halt_job(self._job)
        if futures and isinstance(self._executor, DaskExecutor):
            self._executor.cancel_all()
        else:
            for future in futures:
                future.cancel()
        if futures and self._given is None:  # Its threads may be a while in ending their blocks.
            self._executor.shutdown()
            self._executor = ThreadPool(self._executor.slots)
        self._begin_job()
        running = [one for one in futures if isinstance(one, Future) and not one.done()]
        if running := list(wait(running, patience).not_done):
            _ending[:] = [one for one in _ending if not one.done()] + running
            atexit.unregister(_wait_for_ending)  # It must come before the flags are removed.
            atexit.register(_wait_for_ending)

    def _halt_job(self, job: str) -> None:
        (self._executor.halt if self._is_managed else halt_everywhere)(job)

    def _drain(self, feed: Feed, setting: Setting, fitting: int, tick: Callable[[], None]) -> None:
        ahead, workers = None, self.workers
        while True:
            window = max(workers.count, min(workers.window(feed.depth), fitting))
            if self.spares and not (ahead or feed.is_done):
                self._start_spares(self.spares, setting, window, urgent=True)
            # Each MPI rank and dask worker has a queue, where a block could wait behind a spare.
            spare = 0 if workers.share_a_queue else self._busy_with_spares
            most = max(workers.side_by_side, spare + 1) if spare else window
            while len(self._flights) < most and (ahead := ahead or feed.next(window)):
                if not self._has_cores_for(ahead):
                    break
                self._start(ahead, setting, is_spare=False)
                ahead = None
            if not ahead and feed.is_done:
                return
            if self.spares:
                if not ahead and self._finished.empty():
                    self._start_spares(self.spares, setting, workers.side_by_side, urgent=False)
                self._halt_overdue(self.spares)
            tick()
            try:
                flight = self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                workers.kept_waiting()
                continue
            self._collect(flight, feed)

    def _has_cores_for(self, block: Block) -> bool:
        """A pool of threads cannot tell that a block takes several cores."""
        needed = self._cores(block.stream.level)
        if needed == 1 and self._busy == len(self._flights):
            return True
        return not self._busy or self._busy + needed <= self.workers.count

    def _start_spares(self, spares: SpareFeed, setting: Setting, room: int, urgent: bool) -> None:
        """Some workers are always left for the blocks that are needed, in case the spares hang."""
        slots = self.workers.side_by_side
        most = slots // 2 if urgent else slots - 1
        while (
            self._busy < room and self._busy_with_spares < most and (block := spares.next(urgent))
        ):
            needed = self._cores(block.stream.level)
            if self._busy_with_spares + needed > most or not self._has_cores_for(block):
                return
            job = f"{self._job}-{next(self._numbers)}-"  # Halting a job halts those of its name.
            flags = (*setting.flags, flag_of(job)) if setting.flags else ()
            # A thread that is left behind in a solver that is not thread-safe keeps others out.
            own = replace(setting, job=job, flags=flags, abandons=self._thread_safe)
            spares.start(block)
            self._start(block, own, is_spare=True)

    def _halt_overdue(self, spares: SpareFeed) -> None:
        if not self._busy_with_spares or (now := time.monotonic()) < self._next_check:
            return
        self._next_check = now + 2 * _POLL_SECONDS
        for flight in self._flights:
            is_running = flight.is_spare and not (flight.is_halted or flight.future.done())
            if is_running and spares.is_overdue(flight.block, now - flight.started):
                flight.is_halted = True
                self._halt_job(flight.setting.job)
                spares.take(flight.block, None)

    def _start(self, block: Block, setting: Setting, is_spare: bool, whole: bool = False) -> None:
        self._with_task -= 1
        call = Call(TaskReference(self._pickled, whole or self._with_task >= 0), block, setting)
        cores, future = self._cores(block.stream.level), self._executor.submit(call)
        flight = _Flight(block, setting, cores, is_spare, time.monotonic(), future)
        self._flights[flight] = None
        self._busy += cores
        self._busy_with_spares += cores * is_spare
        self.workers.gave(len(self._flights))
        watch_workers(self._executor)
        finished, waiting = self._finished, [flight]
        # The callback lets go of the flight, or that and its future would keep each other alive.
        future.add_done_callback(lambda _: finished.put(waiting.pop()))

    def _collect(self, flight: _Flight, feed: Feed) -> None:
        future, block = flight.future, flight.block
        is_lost = flight.is_spare and future.cancelled()
        if isinstance(error := None if is_lost else future.exception(), BrokenExecutor):
            raise error
        del self._flights[flight]
        self._busy -= flight.cores
        self._busy_with_spares -= flight.cores * flight.is_spare
        if flight.is_halted:
            return
        if error:  # The executor's own, such as dask's KilledWorker: a solver's is in the reply.
            error.add_note(f"pyuq had given it {described(block)}")
        elif not is_lost:
            if (reply := future.result()) is None:
                self._start(block, flight.setting, flight.is_spare, whole=True)
                return
            self.workers.saw(reply.visit)
        if not flight.is_spare:
            feed.take(block, lambda: future.result().result())
        elif self.spares:
            try:
                result = future.result().result()
            except BaseException as error:
                if isinstance(error, KeyboardInterrupt):
                    raise
                result = None  # If the run comes to need the block, it is solved again.
            self.spares.take(block, result)

    def _in_workers(self) -> list[Block]:
        """The blocks that workers hold. A pool takes its tasks in order, one for each worker."""
        unanswered = (
            flight.block
            for flight in self._flights
            if not flight.future.done() or flight.future.cancelled() or flight.future.exception()
        )
        return list(islice(unanswered, self.workers.known))


_ending: list[Future] = []  # halted blocks that had not ended when their run did


def _wait_for_ending() -> None:
    wait(_ending, _EXIT_SECONDS)


class _InOrder:
    """A solver's error is raised in index order too, so it is the one that a serial run raises."""

    depth = BLOCKS_PER_WORKER

    def __init__(self, queue: Iterator[Block], merge: Callable[[Block, Any], None]) -> None:
        self._queue, self._merge = queue, merge
        self._order: dict[Stream, deque[Block]] = defaultdict(deque)
        self._answers: dict[Block, Callable[[], Any]] = {}
        self._ahead, self._unmerged = next(queue, None), 0

    @property
    def is_done(self) -> bool:
        return not (self._ahead or self._unmerged)

    def next(self, window: int) -> Block | None:
        if self._unmerged >= window or not (block := self._ahead):
            return None
        self._order[block.stream].append(block)
        self._ahead, self._unmerged = next(self._queue, None), self._unmerged + 1
        return block

    def take(self, block: Block, answer: Callable[[], Any]) -> None:
        self._answers[block] = answer
        order = self._order[block.stream]
        while order and order[0] in self._answers:
            self._unmerged -= 1
            self._merge(first := order.popleft(), self._answers.pop(first)())
