"""A cluster whose solves take simulated time, so that what the scheduler does is repeatable."""

import heapq
import math
import time
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from itertools import count
from queue import Empty, SimpleQueue
from types import SimpleNamespace
from unittest.mock import patch

from pyuq.running import driver, progress
from pyuq.sampling import blocks, calls, scheduling, solving, spares, workers


class Cluster:
    """It has only `submit`. A solver calls `sleep`, and the clock moves when the run waits."""

    def __init__(self, size):
        self.size, self.now, self.most_busy = size, 0.0, 0
        self.interrupt_at = math.inf  # the time of a Ctrl-C
        self._slept, self._numbers, self._queue, self._events = 0.0, count(), [], []

    def sleep(self, seconds):
        self._slept += min(seconds, 1e9)

    def clock(self):
        return self.now + self._slept

    def submit(self, call):
        self._queue.append((future := Future(), call))
        self._start()
        return future

    def _start(self):
        while self._queue and len(self._events) < self.size:
            future, call = self._queue.pop(0)
            if future.set_running_or_notify_cancel():
                self._slept = 0.0
                reply = call()
                event = self.clock(), next(self._numbers), future, reply, call.setting.job
                heapq.heappush(self._events, event)
                self._slept, self.most_busy = 0.0, max(self.most_busy, len(self._events))

    def halt(self, job):
        """The halted calls end half a second later."""
        self._events = sorted(
            (min(end, self.now + 0.5 if name.startswith(job) else math.inf), *rest, name)
            for end, *rest, name in self._events
        )

    @property
    def is_busy(self):
        return bool(self._events)

    @property
    def running(self):
        return sum(end > self.now + 0.5 for end, *_ in self._events)

    def wait(self, seconds):
        """Until the next call ends, or for `seconds`."""
        assert self.now < 1e5, "the run hangs"
        if self.now > self.interrupt_at:
            raise KeyboardInterrupt
        if self._events[0][0] > self.now + seconds:
            self.now += seconds
            return
        self.now, _, future, reply, _ = heapq.heappop(self._events)
        future.set_result(reply)
        self._start()


@contextmanager
def cluster(size, *, stated=True):
    """Unless its size is `stated`, the run has to find that out."""
    own = Cluster(size)
    if stated:
        own._max_workers = size

    class Finished(SimpleQueue):
        def get(self, timeout):
            if not own.is_busy:  # The check of a checkpoint runs on real threads.
                return super().get(timeout=timeout)
            if self.empty():
                own.wait(timeout)
            if self.empty():
                raise Empty
            return super().get()

    clocks = dict.fromkeys(("time", "monotonic", "perf_counter"), own.clock)
    clock = SimpleNamespace(**vars(time) | clocks)
    with ExitStack() as stack:
        for module in (
            blocks,
            calls,
            driver,
            progress,
            scheduling,
            solving,
            spares,
            workers,
        ):
            stack.enter_context(patch.object(module, "time", clock))
        replaced = {"SimpleQueue": Finished, "halt_everywhere": own.halt, "Future": type(None)}
        stack.enter_context(patch.multiple(scheduling, **replaced))
        stack.enter_context(patch.object(calls, "haltably", lambda call, *_: call()))
        yield own
