"""What is known of how the solves' inputs were drawn, which is what a surrogate needs."""

from base64 import b64decode
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyuq.inputs.laws import is_discrete, quantiles
from pyuq.random import cells
from pyuq.random.draws import Draws

Array = np.ndarray


def ranks_of(law: Any, values: Array, spread: Array) -> Array:
    """Uniforms that would give these values. Those in `spread` place a discrete one in its step."""
    ranks = law.cdf(values)
    return ranks - spread * law.pmf(values) if is_discrete(law) else ranks


class Drawn(NamedTuple):
    """With no `laws`, the uniforms are those of the store's seed."""

    marginals: Array  # as a model gives them
    columns: Mapping[str, Array]  # of each input. It is empty unless every input has some.
    laws: Mapping[str, Any] | None = None

    @classmethod
    def from_store(cls, noted: Mapping[str, Any]) -> "Drawn":
        tables = np.array([np.frombuffer(b64decode(text), "<f4") for text in noted["tables"]])
        return cls(tables[noted["laws"]], {k: np.array(x) for k, x in noted["columns"].items()})

    @classmethod
    def from_laws(cls, laws: Mapping[str, Any]) -> "Drawn":
        """Of independent inputs."""
        first = dict(list(laws.items())[: cells.MOST_INPUTS])
        tables = np.array([quantiles(law, cells.NODES) for law in first.values()], float)
        columns = {name: np.array([k]) for k, name in enumerate(laws)} if first == laws else {}
        return cls(cells.standardised(tables), columns, first)

    def ranks(self, names: Sequence[str], inputs: Array, draws: Draws) -> Array:
        laws = self.laws or {}
        # These must not be the uniforms that drew a store's inputs.
        spreads = Draws(draws.seed, (6, *draws.stream), 0, len(inputs)).uniforms(len(laws))
        pairs = zip(laws.items(), spreads.T, strict=True)
        found = [ranks_of(law, inputs[:, names.index(name)], x) for (name, law), x in pairs]
        return np.clip(np.transpose(found), 0, 1)
