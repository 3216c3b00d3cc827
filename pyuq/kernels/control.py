"""The two words that every kernel takes: its number of threads, and a flag that ends it early.

They travel beside the call and not through the models, which have no use for them.
"""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from pyuq.system.machine import default_threads
from pyuq.system.openmp import allowed_cores

T = TypeVar("T")


class _Context(NamedTuple):
    words: np.ndarray
    job: str
    at_once: int


_current = threading.local()
_running: dict[int, _Context] = {}
_halted: deque[str] = deque(maxlen=64)  # for calls that start just after their job was halted


def _context() -> _Context:
    found = getattr(_current, "context", None)
    return found or _Context(np.array([default_threads(), 0], np.int32), "", 1)


def control() -> np.ndarray:
    """The words for a kernel called from this thread."""
    return _context().words


def halted() -> bool:
    """Whether the job that this thread works for has been halted."""
    return bool(control()[1])


def blocks_at_once() -> int:
    """How many blocks, this thread's among them, may be running on its process's threads."""
    return _context().at_once


@contextmanager
def running_on(threads: int, job: str = "", at_once: int = 1) -> Iterator[None]:
    """Kernels called inside use `threads` threads, and return early after `halt(job)`."""
    if not hasattr(_current, "context"):
        allowed_cores()  # A new thread may be pinned.
    outer, words = getattr(_current, "context", None), np.array([threads, 0], np.int32)
    # No lock, which a fork or an interrupt could leave held. This order misses no halt.
    _current.context = _running[id(words)] = _Context(words, job, at_once)
    if job.startswith(tuple(_halted.copy())):
        words[1] = 1
    try:
        yield
    finally:
        _current.context = outer
        del _running[id(words)]


@contextmanager
def at_most(threads: int) -> Iterator[int]:
    """The same job, on at most `threads` threads. It gives their number."""
    words, job, at_once = _context()
    with running_on(threads := min(threads, int(words[0])), job, at_once):
        yield threads


def halt(job: str) -> None:
    """End this process's kernel calls that belong to `job`, or to a job that starts with it."""
    _halted.append(job)
    for context in _running.copy().values():
        if context.job.startswith(job):
            context.words[1] = 1


def interruptibly(solve: Callable[[], T]) -> T:
    """Call kernels outside any sampler, while this thread stays free to answer Ctrl-C."""
    threads, job = int(control()[0]), uuid.uuid4().hex

    def call() -> T:
        with running_on(threads, job):
            return solve()

    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(call).result()
        except BaseException:
            halt(job)
            raise
