"""Spare solves: those that idle workers make, because the run will probably need them next.

They change no decision. A run decides on the first samples of each stream, exactly as a serial run
does, and merely finds some of the solves for its next request made already.
"""

import math
import time
import weakref
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pyuq.sampling.limits import block_memory
from pyuq.sampling.pieces import Part, Piece
from pyuq.sampling.sampler import Request
from pyuq.sampling.solving import Solved
from pyuq.sampling.streams import Block, Stream
from pyuq.system.machine import usable_memory

_EXPENSIVE = 2e-3  # seconds for one solve. Waiting for quicker ones costs less than a forecast.
_OVERDUE, _GRACE = 4.0, 1.0  # A spare is halted after 4 times its expected time, plus a second.
_STRAY_SHARE = 0.01  # of a stream's solves may be halted or fail, before its spares stop
_FORECAST_SHARE = 0.15  # of the time, at most, goes into forecasts
_NEWS = 1.2  # the growth of a stream's finished samples that is worth a new forecast
_HELD_SHARE = 1 / 16  # of the memory, at most, holds spare solves
_SOLVE_BYTES = 400  # that a solve takes in memory beside its output


class Wishes(NamedTuple):
    urgent: Request  # long solves, which would end late if they waited for an idle worker
    requests: list[Request]  # the most likely first
    work: float  # the most that spare solves may take, while they are not used


Forecast = Callable[[], Wishes]  # from the sampler's preview


class _Wish(NamedTuple):
    stream: Stream
    solves: int
    is_urgent: bool


@dataclass(eq=False)
class Running:
    piece: Piece
    part: Part
    waiting: list[Callable[[], None]] = field(default_factory=list)  # to be called at its end


def _of_samples(stream: Stream) -> Stream:
    """The inverse of the sampler's `single_stream`."""
    return stream._replace(sets="") if stream.sets else stream


class Spares:
    """Chooses the spare pieces of a `PiecewiseSampler`, and keeps account of them.

    Streams, indices and counts are those of single solves, of which `sensitivity` has several in
    a sample. The sampler's requests and tallies are by the streams of whole samples.
    """

    def __init__(self, sampler: Any, forecast: Forecast) -> None:
        self._sampler, self._forecast = weakref.proxy(sampler), forecast
        self._size = sampler.set_size
        self._running: dict[Stream, dict[Piece, Running]] = defaultdict(dict)
        self._made: dict[Stream, list[Piece]] = defaultdict(list)  # and not yet all used
        self._lost = Counter[int]()  # solves on each level that were halted, or that failed
        self._work = self._bytes = 0.0  # of the solves that the request does not have
        self._next: dict[Stream, int] = {}  # where the search for the next spare starts
        # Where spares have failed or hung. A stream's spares stop there, until the run asks for it.
        self._ceilings: dict[Stream, int] = {}
        self._wishes, self._allowed = deque[_Wish](), 0.0
        self._ready: deque[Running] = deque()
        self._seen_seconds, self._quiet_until, self._is_new = 0.0, 0.0, True
        self._tick: Callable[[], None] = lambda: None

    def begin(self, tick: Callable[[], None]) -> None:
        """The sampler has a new request."""
        self._tick, self._next, self._is_new = tick, {}, True
        self._ready.clear()
        self._wishes.clear()
        for stream in self._made:
            used = self._used(stream, {})
            self._made[stream] = [x for x in self._made[stream] if x.start + x.count > used]
            if self._ceilings.get(stream, math.inf) < self._asked(stream):
                del self._ceilings[stream]
        self._work = self._bytes = 0.0
        for level, count in self._beyond(self._sampler.request).items():
            self._charge(level, count)

    def end(self) -> None:
        """Let go of the run, so that its samples and threads are freed as soon as it returns."""
        self._tick, self._forecast = lambda: None, lambda: Wishes({}, [], 0.0)
        for running in self._running.values():
            for one in running.values():
                one.waiting.clear()

    def _asked(self, stream: Stream) -> int:
        return self._used(stream, self._sampler.request)

    def _used(self, stream: Stream, request: Request) -> int:
        """The stream's solves that the tallies or `request` have a use for."""
        samples = _of_samples(stream)
        return self._size * max(request.get(samples, 0), self._sampler.count(samples))

    def _beyond(self, request: Request) -> Counter[int]:
        """The spare solves on each level that neither the tallies nor `request` have a use for."""
        counts = self._lost.copy()
        for stream, made in self._made.items():
            used = self._used(stream, request)
            for piece in (*made, *self._running[stream]):
                unused = min(max(piece.start + piece.count - used, 0), piece.count)
                counts.update(dict.fromkeys(piece.levels, unused))
        return counts

    def _solve_work(self, level: int) -> float:
        model = self._sampler.singles
        return model.work(level) if model.traits.declares_work else self._sampler.pace.of(level)

    def _charge(self, level: int, count: int) -> None:
        self._work += count * self._solve_work(level)
        self._bytes += count * (8 * self._sampler.singles.layout(level).size + _SOLVE_BYTES)

    def unused(self) -> tuple[int, float]:
        """The number and the work of the spare solves that were started and are not used."""
        counts = self._beyond({})
        return counts.total(), math.fsum(n * self._solve_work(k) for k, n in counts.items())

    def running_in(self, block: Block) -> Iterator[tuple[Running, np.ndarray]]:
        """Each running piece with some of these solves, and which, in the shape of `lacking`."""
        for number, stream in enumerate(block.streams):
            for piece, running in self._running[stream].items():
                first = max(piece.start - block.start, 0)
                if first < (last := min(piece.start + piece.count - block.start, block.count)):
                    solves = np.zeros((block.replicates, block.count, len(stream.levels)), bool)
                    solves[number, first:last] = [k in piece.levels for k in stream.levels]
                    yield running, solves.reshape(block.samples, -1)

    # What the scheduler calls

    def next(self, urgent: bool) -> Piece | None:
        self._think()
        while self._wishes and not self._ready and (self._wishes[0].is_urgent or not urgent):
            if not self._cut(self._wishes[0]):
                self._wishes.popleft()
        if not self._ready or self._bytes > _HELD_SHARE * usable_memory():
            return None
        if urgent and not (self._wishes and self._wishes[0].is_urgent):
            return None
        piece = self._ready[0].piece
        work = piece.count * sum(map(self._solve_work, piece.levels))
        return piece if self._work + work <= self._allowed else None

    def start(self, piece: Piece) -> None:
        stream = piece.stream
        self._running[stream][piece] = self._ready.popleft()
        self._made.setdefault(stream, [])
        reached, samples = self._sampler.reached, _of_samples(stream)
        reached[samples] = max(reached[samples], piece.start + piece.count)
        for level in piece.levels:
            self._charge(level, piece.count)

    def take(self, piece: Piece, solved: Solved | None) -> None:
        if not solved or solved.causes:
            self._tick()  # A signal to the job ends its programs too, through no fault of theirs.
        running = self._running[piece.stream].pop(piece)
        if solved and (self._sampler.max_failures or not solved.causes):
            self._sampler.keep(running.part, piece, solved)
            self._made[piece.stream].append(piece)
        else:
            self._lost.update(dict.fromkeys(piece.levels, piece.count))
            if max(self._lost[level] for level in piece.levels) > _STRAY_SHARE * piece.start:
                ceiling = self._ceilings.get(piece.stream, piece.start)
                self._ceilings[piece.stream] = min(ceiling, piece.start)
        for call in running.waiting:
            call()

    def is_overdue(self, piece: Piece, seconds: float) -> bool:
        """A piece that the run has come to need in full may take as long as it likes."""
        expected = piece.count * self._sampler.pace.of(*piece.levels)
        is_needed = piece.start + piece.count <= self._asked(piece.stream)
        return seconds > _OVERDUE * expected + _GRACE and not is_needed

    # The choice of the next pieces

    def _cut(self, wish: _Wish) -> bool:
        """Get the stream's next pieces ready, unless the wish is met."""
        sampler, (stream, count, _) = self._sampler, wish
        start = max(self._next.get(stream, 0), self._asked(stream))
        if start >= (count := min(count, self._ceilings.get(stream, count))):
            return False
        seconds = (count - start) * sampler.pace.of(*stream.levels)
        length = sampler.pace.length(stream.levels[:1], sampler.workers, seconds)
        block = Block(sampler.seed, stream, start, min(length, count - start))
        self._next[stream] = start + block.count
        part, lacking = Part(sampler.singles, block), sampler.lacking(block)
        is_reached = start < sampler.reached[_of_samples(stream)]
        for _, solves in self.running_in(block) if is_reached else ():
            lacking &= ~solves
        try:
            pieces = list(sampler.pieces(part, lacking, seconds))
        except Exception:  # A store draws the inputs here, which a user's code may refuse.
            self._ceilings[stream] = start
            return False
        self._ready += [Running(replace(piece, is_spare=True), part) for piece in pieces]
        return True

    def _is_worthwhile(self, stream: Stream) -> bool:
        sampler = self._sampler
        if not sampler.can_share(stream) or sampler.pace.of(stream.level) < _EXPENSIVE:
            return False
        memory = block_memory(sampler.model, stream.level, sampler.accumulators)
        return memory * (1 if sampler.executor else sampler.workers) <= usable_memory()

    def _think(self) -> None:
        """Ask for a new forecast, if enough has happened since the last."""
        sampler, started = self._sampler, time.monotonic()
        has_news = sampler.solved_seconds > self._seen_seconds and started >= self._quiet_until
        if not (self._is_new or has_news):
            return
        self._seen_seconds = sampler.solved_seconds
        levels = [stream.level for stream in (*sampler.request, *sampler.tallies)]
        is_new, self._is_new = self._is_new, False
        if sampler.pace.of(max(levels)) < _EXPENSIVE:
            return
        # A forecast is only a guess, on samples and levels that the run may never look at.
        try:
            if sampler.preview.update(sampler, _NEWS) or is_new:
                while self._ready:  # The new wishes come first.
                    piece = self._ready.pop().piece
                    self._next[piece.stream] = min(self._next[piece.stream], piece.start)
                urgent, requests, self._allowed = self._forecast()
                self._wishes = deque(
                    _Wish(
                        sampler.single_stream(stream),
                        self._size * request[stream],
                        request is urgent,
                    )
                    for request in (urgent, *requests)
                    for stream in sorted(request, key=lambda one: -one.work(sampler.model))
                    if self._is_worthwhile(stream)
                )
        except Exception:
            self._wishes.clear()
        cost = time.monotonic() - started
        self._quiet_until = started + max(cost / _FORECAST_SHARE, sampler.pace.of(min(levels)))
