"""An executor over MPI ranks, in which rank 0 computes too.

mpi4py.futures keeps rank 0 for dispatch, which idles half of a two-rank job. Here every rank runs
tasks on a pool of threads, and one more thread passes messages. It sleeps between looks, since a
blocking receive spins, and would take a core from the pool.
"""

import heapq
import os
import pickle
import socket
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pyuq import kernels
from pyuq.interface.arguments import MOST_THREADS, whole
from pyuq.sampling.launch import rank_threads, start_mpi
from pyuq.sampling.pickling import portable
from pyuq.sampling.pools import ManagedExecutor, ThreadPool
from pyuq.system import signals
from pyuq.system.machine import ranges
from pyuq.system.openmp import allowed_cores

T = TypeVar("T")
Message = tuple[Any, ...]  # a word, and what goes with it

_DEPTH = 2  # tasks that a thread holds, so that it has the next at hand
_POLL_SECONDS = 0.002  # seconds between looks for messages
_SIGNAL_DELAY = 1.0  # A launcher signals every rank, so rank 0 most often needs no telling.


@contextmanager
def mpi_executor(*, threads: int | None = None) -> Iterator[Executor | None]:
    """Spread blocks over the ranks of an MPI job. Every rank must enter it.

    Rank 0 gets an executor to pass to the estimators. The other ranks work for it until it leaves
    the `with` block, and then get None::

        with pyuq.mpi_executor() as executor:
            if executor:
                pyuq.mlmc(model, rmse=1e-5, seed=1, executor=executor).save("result.nc")

    `threads` is the number on each rank. By default it follows the job's allocation.
    """
    threads = None if threads is None else whole("threads", threads, 1, MOST_THREADS)
    mpi = start_mpi()
    from mpi4py.util import pkl5  # Its messages may be over 2 GiB, with any MPI library.

    communicator = pkl5.Intracomm(mpi.COMM_WORLD.Dup())
    share = rank_threads(mpi, communicator)
    place = f"{socket.gethostname()}, cores {ranges(allowed_cores())}, threads {threads or share}"
    capacities, places = zip(*communicator.allgather((threads or share, place)), strict=True)
    mailbox = _Mailbox(communicator, ThreadPool(threads or share))
    if communicator.rank == 0:
        with _Dispatcher(mailbox, capacities, places) as executor:
            yield executor
    else:
        with mailbox.aborting_on_failure():
            _serve(mailbox)
        yield None
    communicator.Free()


def _attempt(task: bytes) -> bytes:
    """Run a pickled call. Whatever happens, the answer is a pickled (succeeded, value)."""
    try:
        return pickle.dumps((True, pickle.loads(task)()))
    except BaseException as error:
        return pickle.dumps((False, portable(error)))


class _Mailbox:
    """One rank's messages, from other ranks and from its own threads. No call blocks on a peer."""

    def __init__(self, communicator: Any, pool: ThreadPool) -> None:
        self.communicator = communicator
        self.rank = communicator.rank
        self.pool = pool
        self.inbox: SimpleQueue[Message] = SimpleQueue()
        self._sending: list[Any] = []

    def send(self, rank: int, *message: Any) -> None:
        if rank == self.rank:
            self.inbox.put(message)
        else:
            self._sending.append(self.communicator.isend(message, rank))

    def receive(self) -> Message:
        """The next message, or ("idle",) after a short wait."""
        self._sending = [request for request in self._sending if not request.test()[0]]
        if self.inbox.empty() and (matched := self.communicator.improbe()):
            return matched.recv()
        try:  # A long message moves on only while its sender looks.
            return self.inbox.get(timeout=_POLL_SECONDS / (100 if self._sending else 1))
        except Empty:
            return ("idle",)

    def execute(self, message: Message) -> None:
        """What every rank does for rank 0."""
        match message:
            case ("run", number, task):
                future = self.pool.submit(_attempt, task)
                future.add_done_callback(
                    lambda done: self.inbox.put(("done", number, done.result()))
                )
            case ("halt", job):
                kernels.halt(job)

    def close(self) -> None:
        self.pool.shutdown()
        while not all(request.test()[0] for request in self._sending):
            time.sleep(_POLL_SECONDS)

    @contextmanager
    def aborting_on_failure(self) -> Iterator[None]:
        """The others would wait for ever for a rank that no longer passes messages."""
        try:
            yield
        except BaseException:
            traceback.print_exc()
            self.communicator.Abort(1)


def _serve(mailbox: _Mailbox) -> None:
    """A signal is passed on to rank 0, which has the checkpoint to write."""
    with signals.noted() as received:
        signalled = None
        while (message := mailbox.receive())[0] != "stop":
            if message[0] == "done":
                mailbox.send(0, *message)
            mailbox.execute(message)
            if received:
                signalled = signalled or time.monotonic()
                if time.monotonic() > signalled + _SIGNAL_DELAY:
                    mailbox.send(0, "signal", received[0])
                    received.clear()
        mailbox.send(0, "stopped")
        mailbox.close()


class _Dispatcher(ManagedExecutor):
    """Rank 0's executor. Each task goes, in the order given, to the least loaded rank."""

    def __init__(self, mailbox: _Mailbox, capacities: Sequence[int], places: Sequence[str]) -> None:
        self.slots, self.threads = sum(capacities), min(capacities)
        self._mailbox = mailbox
        self._capacities = capacities
        self._places = places
        self._closed = False
        self._thread = threading.Thread(target=self._dispatch, name="pyuq-mpi", daemon=True)
        self._thread.start()

    def __str__(self) -> str:
        ranks = (f"rank {rank}: {place}" for rank, place in enumerate(self._places))
        return "\n".join([f"{len(self._places)} MPI ranks", *ranks])

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        if self._closed:
            raise ValueError("this executor is closed: use it inside its `with` block")
        future: Future[T] = Future()
        self._mailbox.inbox.put(("submit", future, pickle.dumps(partial(fn, *args, **kwargs))))
        return future

    def halt(self, job: str) -> None:
        kernels.halt(job)
        self._mailbox.inbox.put(("tell", "halt", job))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if not self._closed:
            self._closed = True
            self._mailbox.inbox.put(("stop",))
        self._thread.join()

    def _dispatch(self) -> None:
        mailbox, others = self._mailbox, range(1, len(self._capacities))
        waiting: deque[tuple[Future, bytes]] = deque()
        running: dict[int, tuple[Future, tuple[float, int]]] = {}
        # A place is a rank's load before it takes the task, and the rank. Rank 0 comes last among
        # equals, since it has the merging to do as well.
        places = sorted(
            (held / threads, -rank)
            for rank, threads in enumerate(self._capacities)
            for held in range(_DEPTH * threads)
        )
        numbers, signalled = count(), False
        with mailbox.aborting_on_failure():
            while (message := mailbox.receive())[0] != "stop":
                match message:
                    case ("submit", future, task):
                        waiting.append((future, task))
                    case ("done", number, answer):
                        future, place = running.pop(number)
                        heapq.heappush(places, place)
                        succeeded, value = pickle.loads(answer)
                        (future.set_result if succeeded else future.set_exception)(value)
                    case ("tell", *order):
                        for rank in others:
                            mailbox.send(rank, *order)
                    case ("signal", number) if not signalled:
                        signalled = True
                        os.kill(os.getpid(), number)
                    case _:
                        mailbox.execute(message)
                while waiting and places:
                    future, task = waiting.popleft()
                    if future.set_running_or_notify_cancel():
                        number, place = next(numbers), heapq.heappop(places)
                        running[number] = future, place
                        mailbox.send(-place[1], "run", number, task)
            for rank in others:
                mailbox.send(rank, "stop")
            for _ in others:
                while mailbox.receive()[0] != "stopped":
                    pass
            mailbox.close()
