"""Holds back SIGINT and SIGTERM until a run has saved itself, and sees that none is lost."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_replaced: list[dict[Any, Any]] = []  # the handlers from before each `noted`, outermost first


def _restore_in_child() -> None:
    """A pool's worker that is forked during a run has nothing to save, and must heed signals."""
    while _replaced:
        for number, handler in _replaced.pop().items():
            signal.signal(number, handler)


os.register_at_fork(after_in_child=_restore_in_child)


@contextmanager
def noted(numbers: Sequence[int] = ENDING_SIGNALS) -> Iterator[list[int]]:
    """Inside, these signals are only added to the list. One that is ignored stays ignored."""
    received: list[int] = []
    before: dict[Any, Any] = {}
    _replaced.append(before)
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                before[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield received
    finally:
        _replaced[:] = [one for one in _replaced if one is not before]
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def deferred(numbers: Sequence[int] = ENDING_SIGNALS) -> Iterator[list[int]]:
    """The same, and on leaving the first of them has its usual effect."""
    received: list[int] = []
    try:
        with noted(numbers) as received:
            yield received
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def insisting(tick: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Gives `tick`, which now also raises a `KeyboardInterrupt` again that was lost.

    Python drops one that lands in a finaliser, and an executor's futures may have those. SIGTERM
    makes `tick` raise too, and ends the process only on leaving, when the workers have been halted.
    """
    pressed: list[int] = []

    def interrupt(number: int, _: Any) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def checked() -> None:
        if pressed or terminated:
            raise KeyboardInterrupt
        tick()

    on_main = threading.current_thread() is threading.main_thread()
    if usual := on_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        is_fatal = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
        with deferred([signal.SIGTERM] * is_fatal) as terminated:
            yield checked
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)
