"""What an estimator gives the driver."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import Any, Generic, TypeVar

from pyuq.interface.options import Options
from pyuq.interface.target import Tolerance
from pyuq.models.protocol import Model
from pyuq.results.result import Result
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators
from pyuq.targets.view import View, linearisation

R = TypeVar("R", bound=Result)


class Unreachable(Exception):
    """The run ends short of its tolerance. The message says why."""


class Method(ABC, Generic[R]):
    view: View  # from `begin` on

    @property
    def aim(self) -> dict[str, Any]:
        """What a method that adapts strives for. Empty if it has only its first request."""
        return {}

    @property
    def settings(self) -> dict[str, Any]:
        """What a checkpoint must share with this run, beyond its model, seed and options."""
        return {}

    def continuing(self, saved: Collection[Stream], stored: Collection[Stream]) -> "Method[R]":
        """The method that goes on from the streams that a checkpoint and a store have."""
        return self

    def accumulators(self, options: Options) -> Accumulators:
        return Accumulators.of(options)

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.view = View(model, linearisation(options["target"], model.layout(0)))

    @property
    def tolerance(self) -> Tolerance | None:
        return None

    @property
    def affords_dry_run(self) -> bool:
        return True

    @abstractmethod
    def requests(self, sampler: Sampler) -> Iterator[Request]:
        """Yield the samples that are wanted next, until there are enough.

        Each must follow from the sampler's tallies and notes alone, and the first from neither:
        that is what lets a run go on from a checkpoint to the same bits.
        """

    @abstractmethod
    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> R:
        """What the samples so far say. `stopped` is why the run ended early, if it did.

        `record` has the fields of a `Result` that are the same for every method.
        """

    def presented(self, result: R) -> Any:
        """What the user gets, once `result` has been judged."""
        return result
