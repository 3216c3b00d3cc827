"""Makes the samples of `sensitivity`, which are sets of solves, from the single solves."""

from collections.abc import Callable
from functools import partial

from pyuq.models.pick_freeze import PickFreeze, PlainSamples
from pyuq.models.protocol import Model, block_size
from pyuq.sampling.solving import Solved, attempt, joined
from pyuq.sampling.streams import Block, bundle, cut


def singles_of(model: Model) -> Model:
    """The model whose samples are the single solves of this one."""
    return model.model if isinstance(model, PickFreeze | PlainSamples) else model


def in_singles(model: Model, block: Block) -> Block:
    """The same solves, as a block of `singles_of(model)`."""
    stream, size = block.stream, 1
    if isinstance(model, PickFreeze):
        stream, size = stream._replace(sets=model.as_text(stream.level)), model.solves
    return Block(block.seed, stream, block.start * size, block.count * size, block.replicates)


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


def _in_parts(model: Model, share: float, block: Block) -> Solved:
    """A block of sets has more solves than the model takes in one call."""
    size, counts = block_size(model, block.stream.level), (block.start, block.count)
    runs = bundle(block.seed, dict.fromkeys(block.streams, counts), lambda _: size)
    return joined([attempt(model, share, part) for run in runs for part in cut(run, size)])


def attempt_samples(model: Model, share: float, block: Block) -> Solved:
    """As `attempt`, but each solve of a set fails by itself."""
    solve = _in_parts if isinstance(model, PickFreeze) else attempt
    return from_singles(
        model, partial(solve, singles_of(model), share_in_a_call(model, share)), block
    )
