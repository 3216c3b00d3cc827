"""The two words that every kernel takes: its number of threads, and a flag that ends it early.

They travel beside the call and not through the models, which have no use for them.
"""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from pyuq.machine import default_threads

T = TypeVar("T")

_current = threading.local()
_lock = threading.Lock()
_running: dict[int, tuple[str, np.ndarray]] = {}
_halted: deque[str] = deque(maxlen=64)  # for calls that start just after their job was halted


def control() -> np.ndarray:
    """The words for a kernel called from this thread."""
    words = getattr(_current, "words", None)
    return np.array([default_threads(), 0], np.int32) if words is None else words


def halted() -> bool:
    """Whether the job that this thread works for has been halted."""
    return bool(control()[1])


@contextmanager
def steered(threads: int, job: str = "") -> Iterator[None]:
    """Kernels called inside use `threads` threads, and return early after `halt(job)`."""
    outer = getattr(_current, "words", None)
    with _lock:
        _current.words = words = np.array([threads, job in _halted], np.int32)
        _running[id(words)] = job, words
    try:
        yield
    finally:
        _current.words = outer
        with _lock:
            del _running[id(words)]


def halt(job: str) -> None:
    """End this process's kernel calls that belong to `job`."""
    with _lock:
        _halted.append(job)
        for owner, words in _running.values():
            if owner == job:
                words[1] = 1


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
