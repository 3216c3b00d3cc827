"""Threads that run blocks."""

import threading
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
    """Unlike ThreadPoolExecutor's, these threads never keep an interrupted process from ending."""

    def __init__(self, threads: int, name: str = "pyuq") -> None:
        self.slots = self.threads = threads
        self._name = name
        self._tasks: SimpleQueue[tuple[Future, Callable[[], Any]] | None] = SimpleQueue()
        self._started = 0

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = Future()
        self._tasks.put((future, partial(fn, *args, **kwargs)))
        if self._started < self.slots:
            self._started += 1
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in range(self._started):
            self._tasks.put(None)

    def _work(self) -> None:
        while task := self._tasks.get():
            future, call = task
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call())
                except BaseException as error:
                    future.set_exception(error)
