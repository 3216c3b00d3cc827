"""The shape of a model's output on one level, and the norm that goes with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Layout:
    """`coordinates` label each axis in order. The squared norm of v is Σ `weights` v²."""

    coordinates: Mapping[str, np.ndarray]
    weights: np.ndarray

    @classmethod
    def scalar(cls) -> "Layout":
        return cls({}, np.ones(()))

    @classmethod
    def vector(cls, names: Sequence[str]) -> "Layout":
        return cls({"output": np.array(names)}, np.ones(len(names)))

    @classmethod
    def cells(cls, **edges: np.ndarray) -> "Layout":
        """A field of averages over the cells of a tensor grid, given each axis's cell edges."""
        weights = np.ones(())
        for axis in edges.values():
            weights = np.multiply.outer(weights, np.diff(axis))
        return cls({name: (axis[1:] + axis[:-1]) / 2 for name, axis in edges.items()}, weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.weights.shape

    @property
    def size(self) -> int:
        return self.weights.size
