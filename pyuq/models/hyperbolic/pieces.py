"""A random parameter that is constant on K pieces, or is new on every step or cell."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.models.declaration import Count, either
from pyuq.models.hyperbolic.base import HyperbolicModel
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws

# As in fkernels/hyperbolic/uniform_coupling.f90.
_COUPLINGS = {"maximum": 1, "sum": 2}
_MOST_PIECES = 2**14


Pieces = Annotated[
    Annotated[Count, Field(le=_MOST_PIECES)] | Literal["white"],
    either(f"a whole number from 1 to {_MOST_PIECES}, or 'white'"),
]
Coupling = Literal["maximum", "sum"]


def coarsen(uniforms: np.ndarray, coupling: Coupling) -> np.ndarray:
    """One uniform on (0, 1) from each pair of neighbouring columns."""
    return kernels.compiled.uniform_coupling.coarsen_uniforms(_COUPLINGS[coupling], uniforms)


class PiecewiseModel(HyperbolicModel):
    """The parameter's pieces are in time, unless a subclass says otherwise."""

    pieces: Pieces
    coupling: Coupling

    @property
    def _time_pieces(self) -> int:
        return 1 if self.pieces == "white" else self.pieces

    def _white_count(self, level: int) -> int:
        return self._steps(level)

    def _uniforms(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        """For each level a uniform for every piece, shape (draws.count, pieces)."""
        if self.pieces != "white":
            return [draws.uniforms(self.pieces)] * len(levels)
        chain = [draws.uniforms(self._white_count(levels[-1]))]
        for _ in range(levels[0], levels[-1]):
            chain.append(coarsen(chain[-1], self.coupling))
        return [chain[levels[-1] - level] for level in levels]

    def input_count(self, level: int) -> int | None:
        return None if self.pieces == "white" else self.pieces

    def sobol_count(self, level: int) -> int:
        return self.input_count(level) or self._white_count(level)

    def hints(self, level: int) -> Hints:
        return replace(super().hints(level), memory_per_sample=8.0 * 4 * self.sobol_count(level))
