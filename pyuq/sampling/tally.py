"""All that is kept of a stream's samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from pyuq.options import Options
from pyuq.stats.histogram import Histogram
from pyuq.stats.moments import Moments
from pyuq.stats.powers import Powers
from pyuq.stats.products import Products
from pyuq.stats.spread import Spread

# Dataclasses of arrays, which add up. Those that users ask for have a `fine()`, for one level.
EXTRAS = {"histogram": Histogram, "powers": Powers, "products": Products, "spread": Spread}


@dataclass(frozen=True)
class Accumulators:
    """What a user asks to have measured beyond the mean and the variance."""

    bins: int | None = None
    moments: bool = False

    @classmethod
    def of(cls, options: Options) -> "Accumulators":
        return cls(**{one.name: options[one.name] for one in fields(cls)})

    def __bool__(self) -> bool:
        return self != type(self)()


class Fingerprint(NamedTuple):
    """Weighted sums of the outputs of a stream's first `samples` samples, and of its very first."""

    samples: int
    total: float
    first: float | None = None  # Older files lack it.


@dataclass(frozen=True, eq=False)
class Tally:
    """The merged moments of consecutive samples of a stream.

    Every tally has the series "fine". A coupled one has "coarse" and "correction" too, and, if
    the output has several components, "square": the correction's squared norm. A joint one has
    "level 2" and so on for its other levels, and the extra "products".
    """

    series: Mapping[str, Moments]
    seconds: float  # on one core
    work: float  # as it was measured, which counts for a model that declares none
    fingerprint: Fingerprint | None
    extras: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def count(self) -> int:
        return self.series["fine"].count

    def fine(self) -> "Tally":
        """The same samples, as those of the fine level alone."""
        extras = {name: x.fine() for name, x in self.extras.items() if name != "spread"}
        return replace(self, series={"fine": self.series["fine"]}, extras=extras)

    def __add__(self, other: "Tally") -> "Tally":
        series = {
            name: Moments.pool([moments, other.series[name]])
            for name, moments in self.series.items()
        }
        extras = {name: extra + other.extras[name] for name, extra in self.extras.items()}
        seconds, work = self.seconds + other.seconds, self.work + other.work
        return Tally(series, seconds, work, self.fingerprint, extras)
