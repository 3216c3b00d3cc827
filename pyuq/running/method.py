"""What an estimator gives the driver."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

from pyuq.interface.options import Options
from pyuq.interface.questions import Question
from pyuq.interface.target import Target, Tolerance
from pyuq.models.protocol import Model
from pyuq.results.estimate import Estimate
from pyuq.results.failures import with_failures
from pyuq.results.result import Result
from pyuq.results.verdict import judged
from pyuq.sampling.notes import Notes
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators
from pyuq.surrogates.levels import Surrogates
from pyuq.targets.view import View, linearisation

R = TypeVar("R", bound=Result)


class Unreachable(Exception):
    """The run ends short of its tolerance. The message says why."""


class Handover(NamedTuple):
    """What a method that gives up leaves to the next one."""

    notes: Notes
    spares: tuple[int, float]  # the number and the work of the spare solves that it did not use


class Method(ABC, Generic[R]):
    takes_several = False  # whether it takes several targets, and outputs of different shapes
    target: Target  # from `begin` on,
    view: View  # as is this
    surrogates: Surrogates | None = None  # that it uses. Questions about one output share them.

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

    def asking(self, model: Model, question: Question) -> "Method[R]":
        """The same method for one of a run's questions. `model` has only its output."""
        raise NotImplementedError

    def accumulators(self, options: Options) -> Accumulators:
        return Accumulators.of(options)

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.target = options["target"]
        self.view = View(model, linearisation(options["target"]))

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

    def expected(self, sampler: Sampler) -> list[Request]:
        """The counts that the run will probably end with, and then others that it may need.

        It is called on copies of the method and the sampler, so it may change both.
        """
        return []

    @abstractmethod
    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> R:
        """What the samples so far say. `stopped` is why the run ended early, if it did.

        `record` has the fields of a `Result` that are the same for every method.
        """

    def answer(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        """`result`, with its failures and the verdict on it."""
        result: Any = self.result(sampler, record, stopped)
        result = with_failures(result, sampler) if sampler.max_failures else result
        if isinstance(result, Estimate):
            named = {"target": str(self.target)} if self.target != "mean" else {}
            result = replace(result, details={**result.details, **named})
            result = judged(result, sampler, self.tolerance, stopped)
        return self.presented(result)

    def presented(self, result: R) -> Any:
        """What the user gets, once `result` has been judged."""
        return result
