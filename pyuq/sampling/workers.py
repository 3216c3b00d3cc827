"""Finds out how many blocks an executor runs at once."""

import math
import time
import warnings
from bisect import bisect_right, insort
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

from pyuq.sampling.dask_executor import DaskExecutor
from pyuq.sampling.pools import ManagedExecutor, ThreadPool
from pyuq.system.machine import usable_cores

_POOLS = ThreadPool, ThreadPoolExecutor, ProcessPoolExecutor
_ASK_SECONDS = 2.0  # between two questions to dask, whose workers come and go
_MOST_WAITING = 2**14  # blocks that are offered to workers that have not been seen yet
_DASK_WAITING = 256  # blocks that may wait in dask's queue, which makes an adaptive cluster grow


class Visit(NamedTuple):
    """Where and when a block ran."""

    process: tuple[str, int]
    start: float
    end: float


def warn_of_idle_threads(executor: Any, thread_safe: bool) -> None:
    if isinstance(executor, ThreadPoolExecutor) and executor._max_workers > 1 and not thread_safe:
        warnings.warn(
            "the model is not thread-safe, so this pool of threads makes one solve at a time. Give "
            "thread_safe=True if the solver allows it, or use a ProcessPoolExecutor",
            RuntimeWarning,
            stacklevel=5,
        )


class Workers:
    """Most executors say how many workers they have. For the others, the answers show it.

    A model that is not `thread_safe` can use only one thread in each process.
    """

    def __init__(self, executor: Any, thread_safe: bool) -> None:
        self._executor, self._thread_safe = executor, thread_safe
        self._is_dask = isinstance(executor, DaskExecutor)
        self._stated, self._asked = 0, -math.inf
        self._processes: set[tuple[str, int]] = set()
        self._starts, self._ends = list[float](), list[float]()
        self._most_at_once = self._most_given = 0
        self._offer = 4 * usable_cores()

    @property
    def stated(self) -> int:
        """As the executor gives it, or 0 if it does not."""
        if time.monotonic() > self._asked + _ASK_SECONDS:
            executor, self._asked = self._executor, time.monotonic()
            if isinstance(executor, ManagedExecutor):
                self._stated = executor.slots
            elif self._is_dask:
                self._stated = executor.count_threads()
            else:  # Pools of threads and of processes, loky and mpi4py.futures have this.
                count = getattr(executor, "_max_workers", 0)
                self._stated = count if isinstance(count, int) else 0
        return self._stated

    @property
    def count(self) -> int:
        """If it is not stated, and all blocks so far have run at once, there may be more."""
        seen = self._most_at_once
        return self.stated or max(seen * (2 if 1 < seen >= 0.75 * self._most_given else 1), 1)

    @property
    def known(self) -> int:
        """The most workers that there may be, without asking the executor again."""
        return self._stated or self._most_given

    @property
    def is_one(self) -> bool:
        """Whether it is certain that the solves run one after another."""
        if isinstance(self._executor, ThreadPoolExecutor) and not self._thread_safe:
            return True
        return self.stated == 1 and not self._is_dask

    @property
    def share_a_queue(self) -> bool:
        """Whether a waiting block goes to whichever worker is free first."""
        return self._thread_safe and isinstance(self._executor, _POOLS)

    @property
    def side_by_side(self) -> int:
        """The solves that can run without waiting for each other, as far as is known."""
        if self._thread_safe or len(self._processes) < 2:
            return self.count if self._thread_safe else 1
        # Some processes may not have answered yet. A pool of processes has one thread in each.
        is_pool = self.stated and not self._is_dask and not hasattr(self._executor, "slots")
        return self.count if is_pool else min(self.count, len(self._processes))

    def window(self, depth: int) -> int:
        """The blocks to have in flight, with `depth` of them for each worker."""
        if self._is_dask:
            return max(depth * self.count, min(self._offer, self.count + _DASK_WAITING))
        return max(depth * self.count, 0 if self.stated else self._offer)

    def kept_waiting(self) -> None:
        """No block has ended for a while. More are offered, for any workers that are unseen."""
        self._offer = min(4 * self._offer, _MOST_WAITING)

    def gave(self, in_flight: int) -> None:
        self._most_given = max(self._most_given, in_flight)

    def saw(self, visit: Visit) -> None:
        self._processes.add(visit.process)
        if self._stated:
            return
        if len(self._starts) > 8 * self._most_at_once + 64:
            self._starts, self._ends = [], []
        insort(self._starts, visit.start)
        insort(self._ends, visit.end)
        # The blocks that were running at some moment are those that had started and not ended.
        later = bisect_right(self._starts, visit.end) - 1
        for moment in visit.start, self._starts[later]:
            at_once = bisect_right(self._starts, moment) - bisect_right(self._ends, moment)
            self._most_at_once = max(self._most_at_once, at_once)
