"""Kills a run's child processes if the run itself dies, even by SIGKILL.

This file is also the script of the watchdog process, so it imports only the standard library. The
script reads one target a line: a process id, or minus the id of a process group. Its input closes
however the run ends, and it then kills the targets that still exist.
"""

import atexit
import os
import select
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

_CHECK_SECONDS = 0.5  # An ended target is forgotten within this, before its id can be reused.
_watchdog: Any = None  # this process's own, once it has started one
_lock = threading.Lock()


def _forget_after_fork() -> None:
    """A forked child that kept the pipe open would hide its parent's death from the watchdog."""
    global _watchdog
    if _watchdog:
        _watchdog.stdin.close()
        _watchdog.poll()  # It is not this process's child, so `Popen` takes it to have ended.
        _watchdog = None
    _lock.release()


@atexit.register
def _end() -> None:
    global _watchdog
    with _lock:
        if _watchdog:
            _watchdog.stdin.close()
            with suppress(subprocess.TimeoutExpired):  # A fork by C code may hold the pipe open.
                _watchdog.wait(_CHECK_SECONDS)
            _watchdog = None


os.register_at_fork(
    before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_forget_after_fork
)


def watch(target: int) -> None:
    """Have `target` killed if this process dies. It is a number as `os.kill` takes it."""
    global _watchdog
    with _lock, suppress(OSError):
        _watchdog = _watchdog or subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        _watchdog.stdin.write(b"%d\n" % target)


def _signalled(target: int, number: int) -> bool:
    with suppress(OSError):
        os.kill(target, number)
        return True
    return False


if __name__ == "__main__":
    targets: set[int] = set()
    unread = b""
    while True:
        if select.select([0], [], [], _CHECK_SECONDS if targets else None)[0]:
            if not (received := os.read(0, 2**16)):
                break
            *lines, unread = (unread + received).split(b"\n")
            targets.update(map(int, lines))
        targets = {target for target in targets if _signalled(target, 0)}
    for left in targets:
        _signalled(left, signal.SIGKILL)
