"""What is sent to a worker for each block, and what comes back."""

import os
import socket
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyuq import kernels
from pyuq.sampling.halting import haltably
from pyuq.sampling.pickling import TaskReference, portable
from pyuq.sampling.streams import Block
from pyuq.sampling.workers import Visit


class Reply:
    """A plain class, as `Call` is, since dask rebuilds the containers that it can see into."""

    def __init__(self, value: Any, error: BaseException | None, visit: Visit) -> None:
        self._value, self._error, self.visit = value, error, visit

    def __reduce__(self) -> tuple[Any, ...]:
        return Reply, (self._value, self._error and portable(self._error), self.visit)

    def result(self) -> Any:
        if self._error:
            raise self._error
        return self._value


@dataclass(frozen=True)
class Setting:
    job: str  # the name that its blocks are halted by
    threads: int  # for each block
    at_once: int  # blocks that share a process's allotment of threads
    flags: tuple[Path, ...] = ()  # files that halt the blocks of a user's executor
    abandons: bool = False  # whether a thread that ignores a halt is left behind


class Call:
    """One block's work, wherever it runs. It gives None if the task has yet to be sent there."""

    def __init__(self, handle: TaskReference, block: Block, setting: Setting) -> None:
        self.handle, self.block, self.setting = handle, block, setting
        self.__name__ = "pyuq"  # for a dashboard

    def __call__(self) -> Reply | None:
        setting, start = self.setting, time.time()

        def reply(value: Any, error: Exception | None = None) -> Reply:
            process = socket.gethostname(), os.getpid()
            return Reply(value, error, Visit(process, start, time.time()))

        def call() -> Reply | None:
            if (task := self.handle.open()) is None:
                return None
            with kernels.running_on(setting.threads, setting.job, setting.at_once):
                return reply(task(self.block))

        try:
            if setting.flags or setting.abandons:
                return haltably(call, setting.job, setting.flags, setting.abandons)
            return call()
        except Exception as error:  # An executor would log it for each block, or fail to send it.
            return reply(None, error)
