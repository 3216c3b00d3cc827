"""Makes the samples of `sensitivity`, which are sets of solves, from the single solves."""

from collections.abc import Callable

from pyuq.models.pick_freeze import PickFreeze
from pyuq.models.protocol import Model
from pyuq.sampling.solving import Solved, attempt
from pyuq.sampling.streams import Block


def singles_of(model: Model) -> Model:
    """The model whose samples are the single solves of this one."""
    return model.singles if isinstance(model, PickFreeze) else model


def in_singles(model: Model, block: Block) -> Block:
    """The same solves, as a block of `singles_of(model)`."""
    size = model.solves if isinstance(model, PickFreeze) else 1
    return Block(block.seed, block.stream, block.start * size, block.count * size, block.replicates)


def from_singles(model: Model, solve: Callable[[Block], Solved], block: Block) -> Solved:
    """A block of the model, from what solves single samples. The causes stay those of singles."""
    solved = solve(in_singles(model, block))
    if not isinstance(model, PickFreeze):
        return solved
    outputs = map(model.combined, block.stream.levels, solved.outputs)
    return solved._replace(outputs=list(outputs), singles=solved.outputs)


def share_in_a_call(model: Model, share: float) -> float:
    """The failed share at which one call gives up.

    The solves of a set share their inputs and fail together, so only whole blocks are judged.
    """
    return 1.0 if share and isinstance(model, PickFreeze) else share


def attempt_samples(model: Model, share: float, block: Block) -> Solved:
    """As `attempt`, but each solve of a set fails by itself."""
    singles, share = singles_of(model), share_in_a_call(model, share)
    return from_singles(model, lambda part: attempt(singles, share, part), block)
