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

from pyuq.machine import default_threads
from pyuq.openmp import allowed_cores

T = TypeVar("T")


class _Steering(NamedTuple):
    words: np.ndarray
    job: str
    at_once: int


_current = threading.local()
_running: dict[int, _Steering] = {}
_halted: deque[str] = deque(maxlen=64)  # for calls that start just after their job was halted


def _steering() -> _Steering:
    found = getattr(_current, "steering", None)
    return found or _Steering(np.array([default_threads(), 0], np.int32), "", 1)


def control() -> np.ndarray:
    """The words for a kernel called from this thread."""
    return _steering().words


def halted() -> bool:
    """Whether the job that this thread works for has been halted."""
    return bool(control()[1])


def blocks_at_once() -> int:
    """How many blocks, this thread's among them, may be running on its process's threads."""
    return _steering().at_once


@contextmanager
def steered(threads: int, job: str = "", at_once: int = 1) -> Iterator[None]:
    """Kernels called inside use `threads` threads, and return early after `halt(job)`."""
    if not hasattr(_current, "steering"):
        allowed_cores()  # A new thread may be pinned.
    outer, words = getattr(_current, "steering", None), np.array([threads, 0], np.int32)
    # No lock, which a fork or an interrupt could leave held. This order misses no halt.
    _current.steering = _running[id(words)] = _Steering(words, job, at_once)
    if job in _halted.copy():
        words[1] = 1
    try:
        yield
    finally:
        _current.steering = outer
        del _running[id(words)]


@contextmanager
def narrowed(threads: int) -> Iterator[int]:
    """The same job, on at most `threads` threads. It gives their number."""
    words, job, at_once = _steering()
    with steered(threads := min(threads, int(words[0])), job, at_once):
        yield threads


def halt(job: str) -> None:
    """End this process's kernel calls that belong to `job`."""
    _halted.append(job)
    for steering in _running.copy().values():
        if steering.job == job:
            steering.words[1] = 1


def interruptibly(solve: Callable[[], T]) -> T:
    """Call kernels outside any sampler, while this thread stays free to answer Ctrl-C."""
    threads, job = int(control()[0]), uuid.uuid4().hex

    def call() -> T:
        with steered(threads, job):
            return solve()

    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(call).result()
        except BaseException:
            halt(job)
            raise
