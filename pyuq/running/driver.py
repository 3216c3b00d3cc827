"""Runs a method: meets its requests, watches the clock, and saves checkpoints."""

import math
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from copy import deepcopy
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Generic

from pyuq.interface.arguments import seconds_from, seed_or_fresh
from pyuq.interface.errors import Pending, StatisticsWarning
from pyuq.interface.options import Options, is_limited
from pyuq.models.protocol import DeferredModel, Model, kernels_of, model_name, recorded
from pyuq.models.traits import Feature
from pyuq.results.checkpoint import Checkpoint, locked
from pyuq.results.options import recorded_options
from pyuq.results.result import Result
from pyuq.results.solves import Solves
from pyuq.results.state import State
from pyuq.running.inheritance import Inheritance
from pyuq.running.method import Handover, Method, R, Unreachable
from pyuq.running.outlook import Outlook
from pyuq.running.progress import Reminder, Report, gap_between_lines, goes_to_a_log, progress_bar
from pyuq.running.requests import check_first, check_next, is_affordable
from pyuq.running.resume import Resumption
from pyuq.running.single import check_one_question
from pyuq.running.status import Status, estimates_of
from pyuq.sampling.failures import check_share, check_successes
from pyuq.sampling.notes import Notes, Step
from pyuq.sampling.piecewise import PiecewiseSampler
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Accumulators
from pyuq.sampling.workers import warn_of_idle_threads
from pyuq.storing.sampler import StoringSampler
from pyuq.storing.watching import STATUS
from pyuq.system import signals

_VERSION = version("pyuq")
_GRACE = 10  # seconds
# A run waits for its halted spare solves to end: for this share of its time, and so many seconds.
_PATIENCE, _MOST_PATIENCE = 0.01, 3.0
_NOTE_SECONDS = 2.0  # between two notes of the status in a store
_UNFINISHED = "this is a checkpoint of a run that had not ended"


def drive(
    name: str, model: Model, method: Method[R], options: Options, after: Handover | None = None
) -> Any:
    """Run `method`, which is known to users as `name`, to its end.

    `after` is from another method that has handed over. Its checkpoint is replaced.
    """
    if is_limited(options) and not method.aim:
        raise ValueError("max_work and max_seconds limit a run with rmse: leave them out")
    if options["max_failures"]:
        model.traits.require(Feature.SAMPLES, "leave out max_failures")
    if not method.takes_several:
        check_one_question(name, model, options)
    if method.takes_several or Accumulators.of(options):
        model.traits.require(Feature.SAMPLES, "leave out bins and moments, and any target")
    # A signal that was held back acts last, when the lock and the terminal are in order again.
    with ExitStack() as last, ExitStack() as stack:
        checkpoint = None
        if options["checkpoint"] is not None:
            checkpoint = stack.enter_context(locked(options["checkpoint"]))
        saved = checkpoint.read() if checkpoint and not after else None
        seed = saved.seed if saved and options["seed"] is None else options["seed"]
        make, seed, is_new = stack.enter_context(_source(model, seed, options))
        failures = options["max_failures"] or 0.0
        sampler = make(model, seed, options["threads"], options["executor"], max_failures=failures)
        if after:
            sampler.notes, sampler.earlier_spares = after
        method = method.continuing(saved._state.tallies if saved else (), sampler.stored_streams())
        method.begin(model, seed, options)
        sampler.accumulators = method.accumulators(options)
        run = _Run(name, sampler, method, options, checkpoint, saved)
        level = min(stream.levels[0] for stream in run.first)
        # The dry run's solves are not stored, so an expensive solver with a store skips it.
        skips = options["store"] is not None and model.hints(level).one_by_one
        if is_new and not after and method.affords_dry_run and not skips:
            model.dry_run(level)
        if options["executor"]:
            model.traits.require(Feature.COPIES, "draw from np.random, or use no executor")
            warn_of_idle_threads(options["executor"], model.traits.thread_safe)
        if checkpoint:
            run.signals = last.enter_context(signals.deferred())
        run.report = stack.enter_context(progress_bar(name, run.shows_bar))
        result = run.complete()
    for message in result.warnings:
        warnings.warn(message, StatisticsWarning, stacklevel=4)
    return result


def _source(model: Model, seed: int | None, options: Options) -> AbstractContextManager:
    """It gives what makes the sampler, the seed, and whether the model is still to be tried."""
    if not isinstance(model, DeferredModel) and options["store"] is None:
        return nullcontext((PiecewiseSampler, seed_or_fresh(seed), True))
    from pyuq.storing import opening

    if not isinstance(model, DeferredModel):
        return opening.stored(model, options["store"], seed)
    if options["store"] is not None:
        raise ValueError(f"the model keeps its samples in {model.folder}: leave out store")
    return opening.deferred(model, seed)


def _log(status: Status) -> None:
    with suppress(OSError, ValueError):  # The log may be full or closed.
        stamp = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(status.time))
        sys.stderr.write(f"pyuq {stamp} {status}\n")
        sys.stderr.flush()


class _Run(Generic[R]):
    report: Report
    signals: Sequence[int] = ()  # that have come, and are held back

    def __init__(
        self,
        name: str,
        sampler: PiecewiseSampler,
        method: Method[R],
        options: Options,
        checkpoint: Checkpoint | None,
        saved: Result | None,
    ) -> None:
        self.name = name
        self.sampler = sampler
        self.method = method
        self.options = options
        self.checkpoint = checkpoint
        self.interval = seconds_from("PYUQ_CHECKPOINT_SECONDS", 60) if checkpoint else math.inf
        self.next_save = time.monotonic() + self.interval
        self.started = time.monotonic()
        self.deadline = self.started + (options["max_seconds"] or math.inf)

        self.requests = method.requests(self.sampler)
        self.inheritance = Inheritance(sampler, method.aim.get("budget"))
        self.first = self.inheritance.first_request(name, next(self.requests))
        if (sampler.accumulators or sampler.max_failures) and any(s.coupled for s in self.first):
            sampler.model.traits.require(
                Feature.LAWS,
                "leave out bins and moments, and any target or max_failures",
            )
        self.pending: Request = {}
        self.settings = {"method": name} | method.settings | self.sampler.accumulators.settings
        target = options["target"]
        self.aim = method.aim | ({"target": str(target)} if method.aim and target != "mean" else {})
        self.resumption = Resumption(sampler, saved, checkpoint is not None)
        if saved:
            fixed = None if method.aim else self.first
            restored = self.resumption.restore(saved, self.settings, str(target), fixed)
            # An unbroken run would meet this request in full before it thought again.
            if restored and method.aim and saved._state.aim == self.aim:
                self.pending = saved._state.pending
                self.sampler.notes = deepcopy(saved._state.notes)
            elif restored:
                self.sampler.notes.search = deepcopy(saved._state.notes.search)
        if not (log := self.sampler.notes.log):
            log += [Step("earlier run", "the checkpoint had these samples", 0.0)] * bool(
                sampler.tallies
            )
            log.append(Step("pilot", "the run starts", self.sampler.work()))
        check_first(self.sampler, self.first, options)
        check_share(sampler.tallies, sampler.seed, sampler.max_failures)
        self.shows_bar = options["progress"] and not goes_to_a_log()
        self.logs = options["progress"] and not self.shows_bar
        is_offline = isinstance(sampler.model, DeferredModel)
        self.store = sampler if isinstance(sampler, StoringSampler) and not is_offline else None
        self.solves_ahead = not is_offline and self._may_solve_ahead()
        if self.solves_ahead or self.logs or self.store or checkpoint:
            self.outlook = Outlook(method, sampler, self.first)

    def _may_solve_ahead(self) -> bool:
        """A run may need all of its budget or `max_work`, which leaves none for spare solves."""
        sampler, aim = self.sampler, self.method.aim
        is_capped = "budget" in aim or self.options["max_work"] is not None
        return bool(aim) and not is_capped and any(map(sampler.can_share, self.first))

    def complete(self) -> R:
        """Whatever ends the run, the checkpoint is left with every sample that was merged."""
        stopped = None
        if self.solves_ahead:
            self.sampler.look_ahead(self.outlook.wishes)
        lines = Reminder(lambda: _log(self._status()), gap_between_lines)
        notes = Reminder(lambda: self._note(self._status()), lambda _: _NOTE_SECONDS)
        reminders = [lines] * self.logs + [notes] * bool(self.store)
        self._note(Status(self.name, time.time(), 0.0))
        try:
            # Without the first samples there would be nothing to report, so they get longer.
            pending = self.pending
            self._fulfil(self.first, self.deadline + _GRACE, reminders)
            if is_affordable(self.sampler, pending, self.options):
                self._fulfil(pending, self.deadline, reminders)
            for request in self.requests:
                check_next(self.sampler, request)
                self._fulfil(request, self.deadline, reminders)
        except Unreachable as reason:
            stopped = str(reason)
        except BaseException:
            self.sampler.stop()
            self._save()
            raise
        self.sampler.stop(min(_PATIENCE * (time.monotonic() - self.started), _MOST_PATIENCE))
        result = self._result(stopped)
        if isinstance(self.sampler, StoringSampler):
            self.sampler.note_run(self.name, self.method, self.options, stopped)
        if self.checkpoint:
            self.checkpoint.write(result)
        if self.store or lines.has_run:
            self._note(status := self._last_status(result, stopped))
            if lines.has_run:
                _log(status)
        return result

    def _status(self) -> Status:
        """It is only a report, so samples that give no result yet must not end the run."""
        sampler, seconds = self.sampler, time.monotonic() - self.started
        estimates, left, is_bound = [], math.nan, False
        with suppress(Exception):
            sampler.preview.update(sampler)
            estimates = estimates_of(self.outlook.answer(self._record, _UNFINISHED))
        with suppress(Exception):
            left, is_bound = self.outlook.seconds_left(seconds)
            left = min(left, max(self.deadline - time.monotonic(), 0))
        samples = sum(tally.count for tally in sampler.preview.tallies.values())
        return Status(self.name, time.time(), seconds, samples, left, estimates, "", is_bound)

    def _last_status(self, result: Any, stopped: str | None) -> Status:
        ending = "finished" if getattr(result, "converged", True) else "ended, NOT converged"
        samples = sum(tally.count for tally in self.sampler.tallies.values())
        times = time.time(), time.monotonic() - self.started
        ending += f" ({stopped})" if stopped else ""
        return Status(self.name, *times, samples, 0.0, estimates_of(result), ending)

    def _note(self, status: Status) -> None:
        if self.store:
            self.store.database.note(STATUS, status.as_json())

    def _save(self) -> None:
        if self.checkpoint:
            status = self._status().as_json()
            self.checkpoint.write(replace(self._result(_UNFINISHED), _status=status))
            self.next_save = time.monotonic() + self.interval

    def _fulfil(self, request: Request, deadline: float, reminders: Sequence[Reminder]) -> None:
        if not self.sampler.shortfall(request):
            return
        if self.shows_bar:
            planned = self.sampler.work() + self.sampler.cost(request)
            finest = max(stream.level for stream in (*request, *self.sampler.tallies))

        def tick() -> None:
            if self.shows_bar:
                self.report(self.sampler.work(), planned, f"{self.name} to level {finest}")
            if self.signals:
                raise Unreachable(f"{signal.Signals(self.signals[0]).name} interrupted the run")
            if time.monotonic() > deadline:
                raise Unreachable(f"max_seconds={self.options['max_seconds']:g} ran out")
            if time.monotonic() > self.next_save:
                self._save()
            for reminder in reminders:
                reminder.tick()

        self.pending = request
        try:
            self.sampler.extend(request, tick)
        except Pending as waiting:
            if excess := self.inheritance.excess(request):
                waiting.args = f"{waiting}. Note that {excess}", waiting.path
            raise
        self.pending = {}
        if any(tally.failed for tally in self.sampler.tallies.values()):
            check_successes(self.sampler.tallies, self.sampler.seed, self.sampler.max_failures)

    def _record(self, sampler: Sampler) -> dict[str, Any]:
        """The fields that every result has, without what is kept of the samples."""
        return {
            "method": self.name,
            "model": model_name(type(sampler.model)),
            "parameters": recorded(sampler.model),
            "seed": sampler.seed,
            "work": sampler.work(),
            "work_unit": sampler.model.traits.work_unit,
            "seconds": math.fsum(tally.seconds for tally in sampler.tallies.values()),
            "version": _VERSION,
            "kernels": kernels_of(sampler.model),
            "_solves": None,
            "_options": recorded_options(sampler, self.options),
            "_state": State({}, {}, self.settings, self.aim, Notes()),
        }

    def _result(self, stopped: str | None) -> R:
        sampler = self.sampler
        record = self._record(sampler) | {
            "_solves": Solves.of(sampler),
            "_state": State(
                dict(sampler.tallies),
                dict(self.pending),
                self.settings | self.resumption.evidence(),
                self.aim,
                deepcopy(sampler.notes),
            ),
        }
        result = self.method.answer(sampler, record, stopped)
        doubts = filter(None, (*self.resumption.warnings, self.inheritance.excess({})))
        solves, work = sampler.unused()
        result = replace(
            result, warnings=(*result.warnings, *doubts), spare_solves=solves, spare_work=work
        )
        if self.aim and hasattr(result, "details"):
            account = sampler.notes.account(sampler.work())
            result = replace(result, details={**result.details, **account})
        return result
