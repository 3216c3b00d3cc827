"""Solves one sample again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.interface.arguments import SEED_LIMIT, whole
from pyuq.models.given import check_model
from pyuq.models.protocol import Model
from pyuq.random.placed import SPAN, Placement
from pyuq.sampling.limits import check_level, check_memory
from pyuq.sampling.solving import solve_block
from pyuq.sampling.streams import Block, Stream
from pyuq.stats.arrays import finite_array


def replay(
    model: Model,
    *,
    level: int,
    index: int,
    seed: int,
    coupled: bool = False,
    other_levels: Sequence[int] = (),
    replicate: int | None = None,
    scores: Sequence[float] | None = None,
) -> dict[int, Any]:
    """Solve one sample of a run again, in this thread, and return its output on each level.

    A `SampleError` gives the arguments: `pyuq.replay(model, **error.sample)`. Outputs are floats or
    plain arrays, finite or not. A model with `Output`s gives a dict of those by name.

    `coupled` selects the samples of a correction, which are solved on the level below too, and
    `other_levels` those that `mfmc` solves on these lower levels too.
    `replicate` selects a replicate of `qmc` or `mlqmc`. `scores` are those of a sample that
    `probability` placed: the standard normal values that have the same ranks as its inputs.
    """
    if not isinstance(coupled, bool | np.bool_):
        raise ValueError(f"coupled must be True or False, not {coupled!r}")
    if np.ndim(other_levels) != 1:
        raise ValueError(f"other_levels must list levels, not {other_levels!r}")
    others = tuple(sorted({whole("other_levels", k, 0) for k in other_levels}))
    if others and (coupled or replicate is not None):
        raise ValueError("other_levels is for samples of mfmc: leave out coupled and replicate")
    least = max(others) + 1 if others else int(coupled)
    level = check_level(model := check_model(model), "level", level, least)
    check_memory(model, level)
    replicate = None if replicate is None else whole("replicate", replicate, 0, 2**31)
    stream = Stream(level, bool(coupled), replicate, others)
    seed = whole("seed", seed, 0, SEED_LIMIT - 1)
    index = whole("index", index, 0, stream.limit - 1)
    if scores is not None:
        if stream != Stream(level) or (point := finite_array("scores", scores)).ndim != 1:
            raise ValueError(
                "scores is a list of numbers for one solve: give level, index and seed"
            )
        number, index = divmod(index, SPAN)
        stream = Stream(level, points=Placement(number, point[None]).as_text("<f8"))
    outputs = solve_block(model, Block(seed, stream, index, 1))

    def shown(level: int, output: np.ndarray) -> Any:
        layout = model.layout(level)
        parts = layout.split(output) if layout.parts else {"": output}
        found = {name: x[0] if x.ndim > 1 else float(x[0]) for name, x in parts.items()}
        return found if layout.parts else found[""]

    return dict(zip(stream.levels, map(shown, stream.levels, outputs), strict=True))
