"""What happens when a process dies: a worker of a user's executor, or the run that feeds it."""

import weakref
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor
from typing import Any

from pyuq.sampling.streams import Block
from pyuq.system import watchdog

_watched: weakref.WeakSet[Any] = weakref.WeakSet()


def watch_workers(executor: Executor) -> None:
    """Have a process pool's workers killed if this process dies, or they would wait for ever."""
    for worker in list((getattr(executor, "_processes", None) or {}).values()):
        if worker not in _watched:
            _watched.add(worker)
            watchdog.watch(worker.pid)


def described(block: Block) -> str:
    """Its samples, as the arguments of `pyuq.replay` that solve them again."""
    first, last = (block.failure("", offset).sample for offset in (0, block.samples - 1))
    return ", ".join(
        f"{name}={value!r}" + (f" to {last[name]}" if last[name] != value else "")
        for name, value in first.items()
    )


def naming_samples(error: BrokenExecutor, blocks: Sequence[Block]) -> BrokenExecutor:
    """An error of the same class, which says what the workers were solving."""
    lines = [
        f"{str(error).strip()}\nA worker may have crashed in the solver, or run out of memory. "
        "These samples were in flight, and pyuq.replay(model, ...) solves one of them again:",
        *dict.fromkeys(map(described, blocks)),  # With a store, each level has its own block.
    ]
    return type(error)("\n  ".join(lines))
