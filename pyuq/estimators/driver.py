"""Runs a method: takes its requests in stages, keeps to the budget, and saves checkpoints."""

import math
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version
from typing import Generic

from pyuq import kernels, signals
from pyuq.arguments import positive, seconds_from, seed_or_fresh, whole
from pyuq.errors import StatisticsWarning
from pyuq.estimators.method import Method, R, Unreachable
from pyuq.estimators.progress import Report, progress_bar
from pyuq.estimators.resume import restore
from pyuq.files import PathLike
from pyuq.models.protocol import Model
from pyuq.results.checkpoint import Checkpoint, claim
from pyuq.results.state import State
from pyuq.sampling.limits import check_memory
from pyuq.sampling.sampler import Request, Sampler

_VERSION = version("pyuq")
_MOST_THREADS = 4096
_UNFINISHED = "this is a checkpoint of a run that had not ended"


@dataclass
class Options:
    """The arguments that the estimators share, checked."""

    seed: int | None
    threads: int | None
    executor: Executor | None
    checkpoint: PathLike | None
    progress: bool
    max_work: float | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            self.threads = whole("threads", self.threads, 1, _MOST_THREADS)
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


def drive(name: str, model: Model, method: Method[R], options: Options) -> R:
    """Run `method`, which is known to users as `name`, to its end."""
    if options.budgeted and method.rmse is None:
        raise ValueError("max_work and max_seconds limit a run with rmse: leave them out")
    # A signal that was held back acts last, when the lock and the terminal are in order again.
    with ExitStack() as last, ExitStack() as stack:
        checkpoint = None
        if options.checkpoint is not None:
            checkpoint = stack.enter_context(claim(options.checkpoint))
        run = _Run(name, model, method, options, checkpoint)
        if checkpoint:
            run.signals = last.enter_context(signals.deferred())
        run.report = stack.enter_context(progress_bar(name, options.progress))
        result = run.complete()
    for message in result.warnings:
        warnings.warn(message, StatisticsWarning, stacklevel=3)
    return result


class _Run(Generic[R]):
    report: Report
    signals: Sequence[int] = ()  # that have come, and are held back

    def __init__(
        self,
        name: str,
        model: Model,
        method: Method[R],
        options: Options,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.name = name
        self.method = method
        self.options = options
        self.checkpoint = checkpoint
        self.interval = seconds_from("PYUQ_CHECKPOINT_SECONDS", 60) if checkpoint else math.inf
        self.next_save = time.monotonic() + self.interval
        self.deadline = time.monotonic() + (options.max_seconds or math.inf)

        saved = checkpoint.read() if checkpoint else None
        seed = saved.seed if saved and options.seed is None else seed_or_fresh(options.seed)
        self.sampler = Sampler(model, seed, options.threads, options.executor)
        self.requests = method.requests(self.sampler)
        self.first = next(self.requests)
        self.pending: Request = {}
        if saved:
            restore(self.sampler, saved, name, self.first, method.rmse is not None)
            # An unbroken run would meet this request in full before it thought again.
            if method.rmse and getattr(saved, "requested_rmse", None) == method.rmse:
                self.pending = saved._state.pending
        self._check_first(self.first)

    def complete(self) -> R:
        """Whatever ends the run, the checkpoint is left with every sample that was merged."""
        stopped = None
        try:
            # Without the first samples there would be nothing to report, so no limit cuts them.
            self._fulfil(self.first, self.first, math.inf)
            if self.sampler.shortfall(self.pending):
                self._fulfil(self._affordable(self.pending), self.pending, self.deadline)
            for wish, stage in self._stages(self.requests):
                self._fulfil(stage, wish, self.deadline)
        except Unreachable as reason:
            stopped = str(reason)
        except BaseException:
            self._save()
            raise
        result = self._result(stopped)
        if self.checkpoint:
            self.checkpoint.write(result)
        return result

    def _save(self) -> None:
        if self.checkpoint:
            self.checkpoint.write(self._result(_UNFINISHED))
            self.next_save = time.monotonic() + self.interval

    def _check_first(self, request: Request) -> None:
        check_memory(self.sampler.model, max(stream.level for stream in request))
        cost, budget = self.sampler.cost(request), self.options.max_work
        if budget is not None and cost > budget:
            raise ValueError(
                f"max_work is {budget:.3g}, but the first samples alone take {cost:.3g}: raise it"
            )

    def _stages(self, requests: Iterator[Request]) -> Iterator[tuple[Request, Request]]:
        """Each wish of the method, with the part of it to take before the method thinks again."""
        for wish in requests:
            stage = self._affordable(self._stage(wish))
            # With a budget, a hopeless tolerance just means that all of it is to be spent.
            for stream, count in (stage if self.options.budgeted else wish).items():
                if count > stream.limit:
                    raise Unreachable(
                        f"it would take {count:.2g} samples on level {stream.level}, and the "
                        f"limit is {stream.limit:.2g}"
                    )
            try:
                check_memory(self.sampler.model, max(stream.level for stream in wish))
            except ValueError as error:
                raise Unreachable(str(error)) from None
            yield wish, stage

    def _stage(self, wish: Request) -> Request:
        """A count far above the present one rests on a rough variance, so go part of the way."""
        stage = {}
        for stream, wanted in wish.items():
            have = self.sampler.count(stream)
            far = 0 < 4 * have < wanted
            stage[stream] = stream.round_down(min(16 * have, wanted // 2)) if far else wanted
        return stage

    def _affordable(self, stage: Request) -> Request:
        budget = self.options.max_work or math.inf
        left, cost = budget - self.sampler.work(), self.sampler.cost(stage)
        if cost <= left:
            return stage
        missing = self.sampler.shortfall(stage)
        if all(map(self.sampler.count, missing)):  # A new level needs its whole pilot.
            cut = {
                stream: stream.round_down(self.sampler.count(stream) + count * left / cost)
                for stream, count in missing.items()
            }
            if self.sampler.shortfall(cut):
                return cut
        raise Unreachable(f"max_work={budget:.3g} allows no further step")

    def _fulfil(self, request: Request, wish: Request, deadline: float) -> None:
        if not self.sampler.shortfall(request):
            return
        planned = self.sampler.work() + self.sampler.cost(wish)
        finest = max(stream.level for stream in (*request, *self.sampler.tallies))

        def tick() -> None:
            if self.options.progress:
                self.report(self.sampler.work(), planned, finest)
            if self.signals:
                raise Unreachable(f"{signal.Signals(self.signals[0]).name} interrupted the run")
            if time.monotonic() > deadline:
                raise Unreachable(f"max_seconds={self.options.max_seconds:g} ran out")
            if time.monotonic() > self.next_save:
                self._save()

        self.pending = request
        self.sampler.extend(request, tick)
        self.pending = {}

    def _result(self, stopped: str | None) -> R:
        sampler = self.sampler
        record = {
            "method": self.name,
            "model": sampler.model.model_name(),
            "parameters": sampler.model.parameters(),
            "seed": sampler.seed,
            "work": sampler.work(),
            "seconds": math.fsum(tally.seconds for tally in sampler.tallies.values()),
            "version": _VERSION,
            "kernels": kernels.VARIANT,
            "_state": State(dict(sampler.tallies), dict(self.pending)),
        }
        return self.method.result(sampler, record, stopped)
