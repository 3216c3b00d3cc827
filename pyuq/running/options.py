"""The arguments that the estimators share."""

from concurrent.futures import Executor
from dataclasses import dataclass, field

from pyuq.arguments import MOST_THREADS, positive, whole
from pyuq.files import PathLike
from pyuq.sampling.tally import Gauges


@dataclass
class Options:
    seed: int | None
    threads: int | None
    executor: Executor | None
    checkpoint: PathLike | None
    progress: bool
    max_work: float | None = None
    max_seconds: float | None = None
    gauges: Gauges = field(default_factory=Gauges)

    def __post_init__(self) -> None:
        if self.threads is not None:
            self.threads = whole("threads", self.threads, 1, MOST_THREADS)
        if isinstance(self.executor, type):
            raise ValueError(f"executor is a class: give {self.executor.__name__}() instead")
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise ValueError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}"
            )
        if self.max_work is not None:
            self.max_work = positive("max_work", self.max_work)
        if self.max_seconds is not None:
            self.max_seconds = positive("max_seconds", self.max_seconds)

    @property
    def budgeted(self) -> bool:
        return self.max_work is not None or self.max_seconds is not None
