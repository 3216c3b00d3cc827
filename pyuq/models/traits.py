"""What a model may say of itself beyond its solver. Everything here has a default."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto


class Feature(Enum):
    """What a method may need of a model, and most models have."""

    TELESCOPING = auto()  # A coupled coarse solve has its own level's mean, so a bias is known.
    LAWS = auto()  # It has that level's whole law.
    SAMPLES = auto()  # Single samples can be seen.
    ANY_LEVELS = auto()  # Any levels can be solved together, and not only neighbours.
    APART = auto()  # A sample is the same whether its levels are solved together or apart.
    COPIES = auto()  # Copies in other processes give the same samples.


@dataclass(frozen=True)
class Traits:
    """What estimators must know. `lacks` gives the reason for each feature that is missing."""

    # The bias test assumes that the error falls at least as this power of the mesh size, in the
    # end. A model whose weak order is known saves levels by saying so.
    slowest_decay: float = 0.5
    # Or how the cost is measured: in "seconds", or "reported" with sums. `work` is then only a
    # guess, which sizes blocks and pilots.
    work_unit: str = "declared"
    thread_safe: bool = True
    rarest: float = 1.0  # the chance of the rarest value that is declared for an input
    weak_order: float | None = None  # that power itself, if it is known
    refinement: float = 2.0  # the ratio of mesh sizes between levels
    interpolates: bool = False  # whether `refine` mixes a field's values, and does not copy them
    lacks: Mapping[Feature, str] = field(default_factory=dict)

    @property
    def declares_work(self) -> bool:
        return self.work_unit == "declared"

    def has(self, feature: Feature) -> bool:
        return feature not in self.lacks

    def require(self, feature: Feature, remedy: str) -> None:
        if not self.has(feature):
            raise ValueError(f"{self.lacks[feature]}: {remedy}")


@dataclass(frozen=True)
class Hints:
    """How one level's solves are best scheduled. None of it may depend on the machine."""

    batch: int = 1  # samples that cost no more together than one does alone
    threads_per_sample: int = 1
    memory: float = 0.0  # bytes of work space for a call of `solve`,
    memory_per_sample: float = 0.0  # and for each of its samples
    block_size: int | None = None  # samples in one call; by default from their work and size
    one_by_one: bool = False  # whether a call just solves each sample on each level in turn
    partly_vectorised: bool = False  # whether a part of such a call still takes its whole batch
    solves: int = 1  # of the user's solver that one sample takes on a level
    processes: int = 1  # that one solve starts, each on a core of its own
    few_sizes: bool = False  # whether a count is best made of a few powers of four
    round_up: Callable[[int], int] = int  # a count, if the next few samples come at no more cost

    def useful_threads(self, samples: int) -> int:
        """The most that so many samples can keep busy."""
        return -(-samples // self.batch) * self.threads_per_sample
