"""What an estimator gives the driver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from pyuq.results.result import Result
from pyuq.sampling.sampler import Request, Sampler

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
