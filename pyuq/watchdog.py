"""Kills a run's child processes if the run itself dies, even by SIGKILL.

This file is also the script of the watchdog process, so it imports only the standard library. The
script reads lines of `watch N` and `release N`, where N is a process id, or minus the id of a
process group. Its input closes when the run dies, and it then kills whatever it still watches.
"""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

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
        _watchdog.stdin.write(b"watch %d\n" % target)


def release(target: int) -> None:
    """Call this when `target` has ended. It takes no lock, so a finalizer may call it."""
    if _watchdog:
        with suppress(OSError):
            _watchdog.stdin.write(b"release %d\n" % target)


if __name__ == "__main__":
    targets: set[int] = set()
    for action, number in map(str.split, sys.stdin):
        (targets.add if action == "watch" else targets.discard)(int(number))
    for watched in targets:
        with suppress(OSError):
            os.kill(watched, signal.SIGKILL)
