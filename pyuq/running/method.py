"""What an estimator gives the driver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

from pyuq.models.protocol import Model
from pyuq.options import Options
from pyuq.results.result import Result
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Accumulators
from pyuq.target import Tolerance
from pyuq.targets.view import View, linearisation

R = TypeVar("R", bound=Result)


class Unreachable(Exception):
    """The run ends short of its tolerance. The message says why."""


class Method(ABC, Generic[R]):
    @property
    def aim(self) -> dict[str, Any]:
        """What a method that adapts strives for. Empty if it has only its first request."""
        return {}

    @property
    def settings(self) -> dict[str, Any]:
        """What a checkpoint must share with this run, beyond its model, seed and options."""
        return {}

    def continuing(self, settings: Mapping[str, Any]) -> "Method[R]":
        """The method that goes on from a checkpoint with these `settings`."""
        return self

    def accumulators(self, options: Options) -> Accumulators:
        return Accumulators.of(options)

    def view(self, model: Model, seed: int, options: Options) -> View | None:
        """How it is to see the levels, unless as they are."""
        linearised = linearisation(options["target"], model.layout(0))
        return View(model, linearised, self.tolerance) if linearised or self.tolerance else None

    @property
    def tolerance(self) -> Tolerance | None:
        """If each output has its own."""
        return None

    @property
    def affords_dry_run(self) -> bool:
        return True

    @abstractmethod
    def requests(self, sampler: Sampler) -> Iterator[Request]:
        """Yield the samples that are wanted next, until there are enough.

        The first request is always met in full. Of a later one the driver may take only a part,
        and then asks again. Each must follow from the sampler's tallies and notes alone, and the
        first from neither: that is what lets a run go on from a checkpoint to the same bits.
        """

    @abstractmethod
    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> R:
        """What the samples so far say. `stopped` is why the run ended early, if it did.

        `record` has the fields of a `Result` that are the same for every method.
        """
