"""All that is kept of a stream's samples."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from pyuq.interface.options import Options
from pyuq.interface.target import CVaR, Exceedance, Quantile
from pyuq.models.protocol import Model
from pyuq.stats.histogram import Histogram
from pyuq.stats.moments import Moments
from pyuq.stats.powers import Powers
from pyuq.stats.products import Products
from pyuq.stats.sketch import First, Sketch
from pyuq.stats.spread import Spread


@dataclass(frozen=True, eq=False)
class FailedInSets:
    """Where a sample is a set of `size` solves on a level: how many single solves failed."""

    size: np.ndarray
    counts: np.ndarray  # on each of the stream's levels

    def __add__(self, other: "FailedInSets") -> "FailedInSets":
        return FailedInSets(self.size, self.counts + other.counts)

    def fine(self) -> "FailedInSets":
        return FailedInSets(self.size, self.counts[-1:])


# Dataclasses of arrays, which add up. Those that users ask for have a `fine()`, for one level.
EXTRAS: dict[str, type] = {
    "histogram": Histogram,
    "powers": Powers,
    "products": Products,
    "spread": Spread,
    "first": First,
    "sketch": Sketch,
    "failed": FailedInSets,
}
_FIRST, _FIRST_VALUES, _NODAL_VALUES = 2**15, 2**20, 2**22
_SHOWN, _SHOWN_VALUES = 512, 2**14  # that every stream keeps, for a report
_FITTED_VALUES, _FEWEST_FITTED = 2**18, 512  # that it keeps for a surrogate
FAILURES_KEPT = 256  # of each stream


class Tracked(NamedTuple):
    """A view of the solves that has tallies of its own, as if they were samples of `model`."""

    model: Model
    select: Callable[[int, np.ndarray], np.ndarray]  # its outputs, from a level and the solves'
    kept: "Accumulators"


@dataclass(frozen=True)
class Accumulators:
    """What a user asks to have measured beyond the mean and the variance."""

    bins: int | None = None
    moments: bool = False
    first: int | None = None  # values of each stream's first samples
    sketch: bool | None = None  # of each component's law
    threshold: float | None = None  # whose indicator has series of its own, such as "fine over"
    views: Mapping[str, Tracked] = field(default_factory=dict, compare=False)
    fits: bool = field(default=False, compare=False)  # whether a surrogate may want the samples

    @classmethod
    def of(cls, options: Options) -> "Accumulators":
        kept, target = cls(options["bins"], options["moments"]), options["target"]
        if isinstance(target, Exceedance):
            return replace(kept, threshold=target.threshold)
        if isinstance(target, Quantile | CVaR):
            tail = min(target.probability, 1 - target.probability)
            return replace(kept, first=min(max(_FIRST, int(256 / tail)), 2**20), sketch=True)
        return kept if target == "mean" else replace(kept, first=_FIRST)

    def joined(self, other: "Accumulators") -> "Accumulators":
        """What serves the targets of both."""
        first = max(self.first or 0, other.first or 0) or None
        return replace(self, first=first, sketch=self.sketch or other.sketch)

    @property
    def settings(self) -> dict[str, Any]:
        """As a checkpoint records them."""
        views = {name: view.kept.settings for name, view in self.views.items()}
        own = {name: value for name, value in vars(self).items() if name != "fits"}
        return own | {"views": views or None}

    def first_samples(self, components: int, is_replicate: bool, at_nodes: bool = False) -> int:
        """How many samples a stream keeps: enough for a variance, in a few megabytes at most.

        A distribution between a field's nodes comes from these samples alone, so it gets more.
        """
        count = min(self.first or 0, max(_FIRST_VALUES // components, 32))
        if self.sketch:  # That leaves eight samples or more in the tail, however large a field is.
            count = max(count, (self.first or 0) // 32)
        if at_nodes and (self.bins or self.moments):
            count = max(_NODAL_VALUES // components, 256, count)
        if self.fits:
            of_a_field = min(_FEWEST_FITTED, _NODAL_VALUES // components)
            count = max(count, min(_FIRST, _FITTED_VALUES // components), of_a_field)
        if not self.views:
            count = max(count, min(_SHOWN, _SHOWN_VALUES // components))
        return count // 16 if is_replicate else count

    def __bool__(self) -> bool:
        """Whether anything needs more of the outputs than their mean."""
        return self != type(self)() or any(view.kept for view in self.views.values())


class Fingerprint(NamedTuple):
    """Weighted sums of the outputs of a stream's first `samples` samples, and of its very first."""

    samples: int
    total: float
    first: float | None = None  # Older files lack it.


class Failure(NamedTuple):
    sample: int  # its index in its stream, among single solves where a sample is a set of them
    level: int
    cause: str


@dataclass(frozen=True, eq=False)
class Tally:
    """The merged moments of consecutive samples of a stream.

    Every tally has the series "fine". A coupled one has "coarse" and "correction" too, and, if
    the output has several components, "square": the correction's squared norm. A joint one has
    "level 2" and so on for its other levels, and the extra "products".

    All those are of the samples that succeeded on each level, and are absent while none has. Where
    only one solve of a pair succeeded, its output is in "fine alone" or "coarse alone". The extras
    that a user asks for hold each level's own successes. `views` are the tallies of the same
    samples for each `Tracked` view.
    """

    series: Mapping[str, Moments]
    seconds: float  # on one core
    work: float  # as it was measured, which counts for a model that declares none
    fingerprint: Fingerprint | None
    extras: Mapping[str, Any] = field(default_factory=dict)
    failed: int = 0  # samples with a solve that failed
    failures: tuple[Failure, ...] = ()  # the first of those solves
    views: Mapping[str, "Tally"] = field(default_factory=dict)

    @cached_property
    def count(self) -> int:
        return self.count_of("fine") + self.failed

    def count_of(self, series: str) -> int:
        return self.series[series].count if series in self.series else 0

    def failed_solves(self, which: Literal["fine", "coarse"]) -> int:
        return self.failed - self.count_of(f"{which} alone")

    def successes(self, side: str, suffix: str = "") -> Moments | None:
        """Of all the "fine" or "coarse" solves that succeeded, or None if none did."""
        names = side + suffix, f"{side} alone{suffix}"
        parts = [self.series[name] for name in names if name in self.series]
        return Moments.pool(parts) if parts else None

    def fine(self) -> "Tally":
        """The same samples, as those of the fine level alone."""
        own = [name for name in self.extras if name != "spread" and "coarse" not in name]
        extras = {name: self.extras[name].fine() for name in own}
        found = {"fine": self.successes("fine"), "fine over": self.successes("fine", " over")}
        series = {name: moments for name, moments in found.items() if moments}
        return replace(self, series=series, extras=extras, failed=self.failed_solves("fine"))

    def __add__(self, other: "Tally") -> "Tally":
        """A checkpoint may have kept fewer first samples, or no views. It then gets no more."""
        whole = {
            name
            for name, extra in self.extras.items()
            if isinstance(extra, First) and len(extra.values) == self.count
        }
        later = {k: x for k, x in other.extras.items() if k in whole or k[:5] != "first"}
        return Tally(
            _merged(self.series, other.series, lambda *both: Moments.pool(both)),
            self.seconds + other.seconds,
            self.work + other.work,
            self.fingerprint,
            _merged(self.extras, later, operator.add),
            self.failed + other.failed,
            (self.failures + other.failures)[:FAILURES_KEPT],
            {name: own + other.views[name] for name, own in self.views.items()},
        )


def _merged(one: Mapping[str, Any], other: Mapping[str, Any], add: Callable) -> dict[str, Any]:
    return {**one, **{name: add(one[name], x) if name in one else x for name, x in other.items()}}
