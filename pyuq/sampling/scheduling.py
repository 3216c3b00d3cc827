"""Chooses where blocks run, keeps a bounded number in flight, and hands them back in order."""

import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from pyuq import kernels
from pyuq.sampling.crashes import described, naming_samples, watch_workers
from pyuq.sampling.halting import flag_of, halt_everywhere, haltably
from pyuq.sampling.pickling import PickledTask, TaskReference, portable
from pyuq.sampling.pools import ManagedExecutor, ThreadPool
from pyuq.sampling.streams import Block, Stream
from pyuq.system import signals
from pyuq.system.machine import default_threads, usable_cores, usable_memory

T = TypeVar("T")

_POLL_SECONDS = 0.1  # seconds between calls of `tick` while no block ends
_BLOCKS_PER_SLOT = 32  # in flight or waiting to be merged; this bounds the memory


class _Reply:
    """Of a plain class, as `_Call` is, since dask rebuilds the containers that it can see into."""

    def __init__(self, value: Any, error: BaseException | None = None) -> None:
        self._value, self._error = value, error

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reply, (self._value, self._error and portable(self._error))

    def result(self) -> Any:
        if self._error:
            raise self._error
        return self._value


@dataclass(frozen=True)
class _Setting:
    job: str  # the name that its blocks are halted by
    threads: int  # for each block
    at_once: int  # blocks that share a process's allotment of threads
    flag: Path | None  # that halts the blocks of a user's executor


class _Call:
    """One block's work, wherever it runs. It gives None if the task has yet to be sent there."""

    def __init__(self, handle: TaskReference, block: Block, setting: _Setting) -> None:
        self.handle, self.block, self.setting = handle, block, setting
        self.__name__ = "pyuq"  # for a dashboard

    def __call__(self) -> _Reply | None:
        setting = self.setting

        def call() -> _Reply | None:
            if (task := self.handle.open()) is None:
                return None
            with kernels.running_on(setting.threads, setting.job, setting.at_once):
                return _Reply(task(self.block))

        try:
            return haltably(call, setting.job, setting.flag) if setting.flag else call()
        except Exception as error:  # An executor would log it for each block, or fail to send it.
            return _Reply(None, error)


def _keeps_own_globals(executor: Any) -> bool:
    """MPI ranks each run the script, and an initializer is there to set each worker up."""
    options = getattr(executor, "_options", None)  # mpi4py's
    initializer = isinstance(options, dict) and options.get("initializer")
    return isinstance(executor, ManagedExecutor) or bool(
        getattr(executor, "_initializer", initializer)
    )


class Scheduler(Generic[T]):
    """Runs `task` on blocks: on `executor`, or else on `threads` threads of this process.

    `cores` gives the cores that a solve on a level takes. Unless they are wanted `in_order`,
    answers are handed back as they come, and few blocks are started ahead of that.
    """

    def __init__(
        self,
        task: Callable[[Block], T],
        executor: Executor | None,
        threads: int | None,
        cores: Callable[[int], int] = lambda level: 1,
        in_order: bool = True,
    ) -> None:
        self._cores, self._in_order = cores, in_order
        self._pickled = PickledTask(task, by_name=_keeps_own_globals(executor))
        self._executor, self._threads = executor, threads
        self._kept: ThreadPool | None = None

    def _pool(self, threads: int) -> ThreadPool:
        """Starting threads for each request would take much of a short run."""
        if self._kept is None or self._kept.slots != threads:
            self._kept = ThreadPool(threads)
        return self._kept

    def run(
        self,
        queue: Iterator[Block],
        blocks: int,
        memory: float,
        merge: Callable[[Block, T], None],
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """`merge` the answer for each of about `blocks` blocks, in order within a stream.

        A block takes `memory` bytes. Any exception, also from `tick`, halts those that are running.
        """
        job, fitting = uuid.uuid4().hex, max(1, int(usable_memory() / memory))
        with ExitStack() as stack:
            depth = _BLOCKS_PER_SLOT if self._in_order else 2 if self._executor else 1
            if (executor := self._executor) is None:
                # Kernels release the GIL, and this thread stays free to answer signals.
                threads = min(self._threads or default_threads(), fitting)
                executor = self._pool(threads)
            if isinstance(executor, ManagedExecutor):
                # Threads that have no block of their own join the others through OpenMP.
                slots, halt, most = executor.slots, executor.halt, executor.threads
                setting = _Setting(job, min(max(slots // blocks, 1), most), most, None)
            else:
                if not (slots := getattr(executor, "_max_workers", 0)):  # It may have any number.
                    slots, depth = 4 * usable_cores(), _BLOCKS_PER_SLOT
                setting = _Setting(job, self._threads or 1, slots, flag_of(job))
                halt, tick = halt_everywhere, stack.enter_context(signals.insisting(tick))
            pending = _PendingBlocks(executor, self._pickled, setting, slots, self._in_order)
            cores = self._cores if isinstance(executor, ManagedExecutor) else lambda level: 1
            try:
                pending.drain(queue, max(slots, min(depth * slots, fitting)), cores, merge, tick)
            except BaseException as error:
                in_flight = pending.in_flight()
                if kept := self._kept:  # Its threads may be a while in ending their blocks.
                    self._kept = None
                    kept.shutdown()
                halt(job)
                pending.cancel()
                if isinstance(error, BrokenExecutor) and in_flight:
                    raise naming_samples(error, in_flight) from error
                raise


class _PendingBlocks:
    """The blocks that have been submitted and not yet merged."""

    def __init__(
        self,
        executor: Executor,
        pickled: PickledTask,
        setting: _Setting,
        slots: int,
        in_order: bool,
    ) -> None:
        self._slots, self._in_order = slots, in_order
        self._busy: dict[Block, int] = {}  # the cores of each block that has not ended
        self._executor, self._pickled, self._setting = executor, pickled, setting
        self._with_task = 2 * slots  # blocks still to take the whole task, which may be large
        self._order: dict[Stream, deque[Block]] = defaultdict(deque)
        self._futures: dict[Block, Future] = {}
        self._ready: set[Block] = set()
        self._finished: SimpleQueue[Block] = SimpleQueue()

    def _submit(self, block: Block, whole: bool) -> None:
        call = _Call(TaskReference(self._pickled, whole), block, self._setting)
        self._futures.pop(block, None)  # They are kept in the order of submission.
        self._futures[block] = future = self._executor.submit(call)
        watch_workers(self._executor)
        finished = self._finished
        future.add_done_callback(lambda _: finished.put(block))

    def drain(
        self,
        queue: Iterator[Block],
        window: int,
        cores: Callable[[int], int],
        merge: Callable,
        tick: Callable[[], None],
    ) -> None:
        ahead, wide = None, False
        while True:
            while len(self._futures) < window and (ahead := ahead or next(queue, None)):
                # A pool of threads cannot tell that a block takes several cores.
                wide |= (needed := cores(ahead.stream.level)) > 1
                if wide and self._busy and sum(self._busy.values()) + needed > self._slots:
                    break
                self._busy[ahead] = needed
                if self._in_order:
                    self._order[ahead.stream].append(ahead)
                self._submit(ahead, whole=self._with_task > 0)
                ahead, self._with_task = None, self._with_task - 1
            if not self._futures:
                return
            tick()
            try:
                block = self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            self._collect(block, merge)

    def _collect(self, block: Block, merge: Callable) -> None:
        """A solver's error is raised in index order, so it is the one that a serial run raises."""
        future = self._futures[block]
        if isinstance(error := future.exception(), BrokenExecutor):
            raise error
        if error:  # The executor's own, such as dask's KilledWorker: a solver's is in the reply.
            error.add_note(f"pyuq had given it {described(block)}")
        elif future.result() is None:
            self._submit(block, whole=True)
            return
        del self._busy[block]
        self._ready.add(block)
        order = self._order[block.stream] if self._in_order else deque([block])
        while order and order[0] in self._ready:
            self._ready.remove(first := order.popleft())
            merge(first, self._futures.pop(first).result().result())

    def in_flight(self) -> list[Block]:
        """The blocks that workers hold. A pool takes its tasks in order, one for each worker."""
        unanswered = (
            block
            for block, future in self._futures.items()
            if not future.done() or future.cancelled() or future.exception()
        )
        return list(islice(unanswered, self._slots))

    def cancel(self) -> None:
        for future in self._futures.values():
            future.cancel()
