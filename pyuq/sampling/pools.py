"""Threads that run blocks."""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from pyuq import kernels

T = TypeVar("T")


class ManagedExecutor(Executor):
    """An executor of pyuq's own, which knows how many threads it has, and can end a kernel."""

    slots: int  # blocks that it runs at once
    threads: int  # the most that one block can use

    def halt(self, job: str) -> None:
        kernels.halt(job)


class ThreadPool(ManagedExecutor):
    """Unlike ThreadPoolExecutor's, these threads never keep an interrupted process from ending.

    They end when it is shut down, or no longer in use.
    """

    def __init__(self, threads: int, name: str = "pyuq") -> None:
        self.slots = self.threads = threads
        self._name = name
        self._tasks: SimpleQueue[tuple[Future, Callable[[], Any]] | None] = SimpleQueue()
        self._started = 0
        self._end = weakref.finalize(self, _end, self._tasks, threads)

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((future, partial(fn, *args, **kwargs)))
        if self._started < self.slots:
            self._started += 1
            threading.Thread(target=_work, args=[self._tasks], name=self._name, daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._end()


def _end(tasks: SimpleQueue, threads: int) -> None:
    for _ in range(threads):
        tasks.put(None)


def _work(tasks: SimpleQueue) -> None:
    while task := tasks.get():
        future, call = task
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
        del task, future, call  # They may be all that keeps the pool in use.
