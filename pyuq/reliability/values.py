"""The inputs in their own units, at given scores."""

import numpy as np

from pyuq.models.protocol import Model, owners
from pyuq.random.chosen import Chosen
from pyuq.random.draws import Draws
from pyuq.random.placed import ranks


def named(model: Model, level: int, scores: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names of the random inputs' values, and those values for each row of `scores`."""
    uniforms = ranks(scores, model.input_count(level) or 0)
    names, values = model.named_inputs(level, Chosen.of(Draws(0, (), 0, 0), uniforms))
    kept = [k for k, name in enumerate(owners(names, model.input_columns(level))) if name]
    return [names[k] for k in kept], values[:, kept]


def by_column(model: Model, level: int, scores: np.ndarray) -> dict[int, np.ndarray]:
    """For each column of the scores that has values of its own: those, shape (samples, values)."""
    (names, values), columns = named(model, level, scores), model.input_columns(level)
    inputs, found = np.array(owners(names, columns)), dict[int, np.ndarray]()
    for name, own in columns.items():
        part = values[:, inputs == name]
        if part.size and len(own) in (1, part.shape[1]):
            found |= dict(zip(own.tolist(), np.split(part, len(own), axis=1), strict=True))
    return found
