"""Ends the blocks that a user's executor is running, which no executor has a call for.

A halted job leaves an empty file in the temporary folder, and each running block checks for it.
Workers that do not share that folder finish the blocks that they hold.
"""

import atexit
import os
import signal
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pyuq import kernels
from pyuq.sampling.pools import ThreadPool

T = TypeVar("T")

_GRACE = 0.5  # seconds for a halted block to end by itself, as kernels and programs do
_WAKE = signal.SIGURG  # Nothing else uses it, and it does no harm if it comes late.
_helpers = threading.local()


class _Halted(BaseException):
    """No `except Exception` in a solver may swallow it."""


def _poll_seconds() -> float:
    """Between looks at the file. Hundreds of threads look less often, or they would fill a core."""
    return min(max(threading.active_count() / 400, 0.1), 1.5)


def flag_of(job: str) -> Path:
    return Path(tempfile.gettempdir(), f"pyuq-halted-{job}")


def halt_everywhere(job: str) -> None:
    kernels.halt(job)
    with suppress(OSError):
        flag_of(job).touch()
        atexit.register(flag_of(job).unlink, missing_ok=True)


def haltably(call: Callable[[], T], job: str, flags: Sequence[Path], abandons: bool) -> T:
    """`call()` in a worker, which raises `CancelledError` soon after one of the `flags` appears.

    With no flags it does so after `kernels.halt(job)`. Unless it `abandons` a call that ignores
    the halt, it waits for that on any thread but the main one.
    """
    ended = threading.Event()

    def is_halted() -> bool:
        return any(map(os.path.exists, flags)) if flags else kernels.halted()

    def is_stuck() -> bool:
        while not ended.wait(_poll_seconds()):
            if is_halted():
                kernels.halt(job)
                return not ended.wait(_GRACE)
        return False

    with suppress(_Halted), kernels.running_on(1, job):
        if not is_halted():
            if threading.current_thread() is threading.main_thread():
                return _interrupted(call, ended, is_stuck)
            return _abandoned(call, ended, lambda: is_stuck() and abandons)
    raise CancelledError


def _interrupted(call: Callable[[], T], ended: threading.Event, is_stuck: Callable[[], bool]) -> T:
    """The call stays on the main thread, which some solvers need, and a signal breaks into it."""
    main = threading.get_ident()

    def stop(*_: Any) -> None:
        raise _Halted

    def watch() -> None:
        if is_stuck():
            signal.pthread_kill(main, _WAKE)

    before = signal.signal(_WAKE, stop)
    try:
        threading.Thread(target=watch, name="pyuq-watch", daemon=True).start()
        return call()
    finally:
        ended.set()
        signal.signal(_WAKE, before or signal.SIG_DFL)


class _Helper:
    """A thread that lasts as long as the worker's, so that a solver's thread-local state does."""

    def __init__(self) -> None:
        self.pool = ThreadPool(1, f"{threading.current_thread().name}-pyuq")
        weakref.finalize(self, self.pool.shutdown)


def _abandoned(call: Callable[[], T], ended: threading.Event, is_stuck: Callable[[], bool]) -> T:
    """No signal reaches other threads, so the call runs on one that can be left behind."""
    if not hasattr(_helpers, "own"):
        _helpers.own = _Helper()
    future = _helpers.own.pool.submit(call)
    future.add_done_callback(lambda _: ended.set())
    if is_stuck():
        del _helpers.own
        raise _Halted
    return future.result()
