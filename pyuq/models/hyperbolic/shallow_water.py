"""The shallow-water equations over a random bottom."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from pyuq import kernels
from pyuq.models import returned
from pyuq.models.declaration import Count, Positive, declare, either
from pyuq.models.hyperbolic.base import FinalTime
from pyuq.models.hyperbolic.pieces import Coupling, Pieces, PiecewiseModel
from pyuq.random.draws import Draws

GRAVITY = 9.81
_COURANT = 0.2  # of a user's data at the start. The scheme allows 0.5, so waves may speed up.
_LATER = {"initial": None, "inputs": None, "qoi": "depth", "gravity": GRAVITY}  # than 0.2.0


def _in_cells(faces: np.ndarray) -> np.ndarray:
    return (faces + np.roll(faces, -1, axis=1)) / 2


@declare
class ShallowWater(PiecewiseModel):
    """Shallow water over a random bottom. The output is the field of depths h.

    On (0, 1), periodic, with g = 9.81, from h = 5 + exp(cos 2πx) and hu = sin(cos 2πx). The bottom
    is 1 + ω(x) sin πx, with ω uniform on (0, 1). The scheme is Kurganov and Petrova's
    central-upwind one, of second order, with dt ≤ dx/20. Level l has 2^(l+6) cells.

    Parameters
    ----------
    pieces
        The number of equal intervals on which ω is constant, or "white" for a new value at every
        cell face.
    coupling
        How a coarse face's value is made from two fine ones, for "white".
    final_time
        When the output is taken.
    initial, inputs
        Your own data, as a function `initial(x, inputs)`. It takes points in [0, 1), shape (m,),
        and uniforms on (0, 1), shape (n, `inputs`). It returns the water's surface h + bottom, the
        discharge hu and the bottom, which broadcast to shape (n, m). The step then suits its waves.
    qoi
        The field that is the output, or a function `qoi(x, depth, discharge, bottom)` that makes
        one from those, which have the shape (n, cells).
    gravity
        g.
    """

    _batch: ClassVar[int] = 1  # The kernel is vectorised across cells.
    _domain: ClassVar[tuple[float, float]] = (0.0, 1.0)
    _coarsest_cells: ClassVar[int] = 64

    pieces: Pieces = 1
    coupling: Coupling = "maximum"
    final_time: FinalTime = 0.1
    initial: Callable[[np.ndarray, np.ndarray], Any] | None = None
    inputs: Count | None = None
    qoi: Annotated[
        Literal["depth", "discharge", "surface"] | Callable[..., Any],
        either("a function or a name", ("depth", "discharge", "surface")),
    ] = "depth"
    gravity: Positive = GRAVITY

    def __post_init__(self) -> None:
        if self.initial is None and self.inputs is not None:
            raise ValueError("inputs is for a function as initial: leave it out")
        if self.initial is not None and self.pieces != 1:
            raise ValueError("with a function as initial, that gives the bottom: leave out pieces")

    def parameters(self) -> dict[str, Any]:
        """Without the later ones at their defaults, so that files of earlier releases match."""
        given = super().parameters().items()
        return {name: x for name, x in given if name not in _LATER or x != _LATER[name]}

    def input_count(self, level: int) -> int | None:
        return self.inputs or super().input_count(level)

    @cached_property
    def _largest_ratio(self) -> float:
        if self.initial is None:
            return 0.05 * min(GRAVITY / self.gravity, 1) ** 0.5
        typical = Draws(0, (), 0, 64, replicate=0).uniforms(self.inputs or 1)
        depth, discharge, _ = self._start(0, typical)
        flow = np.divide(np.abs(discharge), depth, np.zeros_like(depth), where=depth > 0)
        if not 0 < (speed := np.max(flow + np.sqrt(self.gravity * depth))) < np.inf:
            raise ValueError("initial must give finite values, and some water above the bottom")
        return _COURANT / float(speed)

    def _start(self, level: int, uniforms: np.ndarray) -> tuple[np.ndarray, ...]:
        """The depth and the discharge in each cell, and the bottom at its left face."""
        if self.initial is None:
            wave, tiles = np.cos(2 * np.pi * self._centres(level)), (len(uniforms), 1)
            bottom = self._bottom(level, uniforms)
            return np.tile(5 + np.exp(wave), tiles), np.tile(np.sin(wave), tiles), bottom
        x = np.arange(2 * self._cells(level)) * self._width(level) / 2  # faces and centres
        found, shape = self.initial(x, uniforms.copy()), (len(uniforms), len(x))
        try:
            surface, discharge, bottom = (np.broadcast_to(np.array(y, float), shape) for y in found)
        except (TypeError, ValueError):
            raise ValueError(
                "initial(x, inputs) must return the surface, the discharge and the bottom, each a "
                f"number or an array that broadcasts to (len(inputs), len(x)), here {shape}"
            ) from None
        depth = np.maximum(surface[:, 1::2] - _in_cells(bottom[:, ::2]), 0)
        return tuple(np.array(y, order="C") for y in (depth, discharge[:, 1::2], bottom[:, ::2]))

    def _output(self, level: int, h: np.ndarray, hu: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        if isinstance(self.qoi, str):
            return {"depth": h, "discharge": hu, "surface": h + bottom}[self.qoi]
        found = self.qoi(self._centres(level), h, hu, bottom)
        return returned.checked(self.layout(level), found, len(h), "qoi's result")

    @property
    def _time_pieces(self) -> int:
        return 1

    def _white_count(self, level: int) -> int:
        return self._cells(level)

    def _bottom(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        """At each cell's left face. Where two pieces meet there, it is the mean of both."""
        cells, face = self._cells(level), np.arange(self._cells(level))
        if self.pieces != "white":
            left, right = (face * self.pieces - 1) // cells, face * self.pieces // cells
            uniforms = (uniforms[:, left] + uniforms[:, right]) / 2
        return np.ascontiguousarray(1 + uniforms * np.sin(np.pi * face / cells))

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        outputs = []
        own = [draws.uniforms(self.inputs)] * len(levels) if self.inputs else None
        for level, uniforms in zip(levels, own or self._uniforms(levels, draws), strict=True):
            depth, discharge, bottom = self._start(level, uniforms)
            status = kernels.compiled.shallow_water.solve_shallow_water(
                kernels.control(),
                self.gravity,
                self._ratio,
                self._steps(level),
                bottom.T,
                depth.T,
                discharge.T,
            )
            kernels.check(status)
            outputs.append(self._output(level, depth, discharge, _in_cells(bottom)))
        return outputs

    def caveats(self, level: int) -> list[str]:
        if self.pieces == "white" or self.pieces <= self._cells(level):
            return []
        return [
            f"level {level} has {self._cells(level)} cells for {self.pieces} pieces, so it misses "
            "a part of the bottom, and the bias may be larger than it looks: use finer levels"
        ]
