"""The observed order and the grid convergence index of one output, from a solve on each level.

The formulas are those of Roache, "Perspective: a method for uniform reporting of grid refinement
studies". A field's differences are measured by their root mean square.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.models.layout import Layout

_SAFETY, _SAFETY_FOR_TWO = 1.25, 3.0  # Roache's factors, with an observed order and with none
_ROUNDING = 1e-12  # of an output's size: smaller changes count as none
_SETTLED = 0.5  # the most that two successive orders may differ by


class Convergence(NamedTuple):
    order: float = math.nan
    extrapolated: np.ndarray | None = None
    gci: float = math.nan  # as a share of the finest value
    doubt: str = ""
    is_constant: bool = False


def size(layout: Layout, values: np.ndarray) -> float:
    """A scalar itself, or a field's root mean square."""
    if not layout.is_field:
        return float(values)
    return math.sqrt(np.sum(layout.weights * values**2) / layout.weights.sum())


def convergence(
    layouts: Sequence[Layout],
    steps: Sequence[np.ndarray],
    finest: np.ndarray,
    refinement: float,
    declared: float | None,
) -> Convergence:
    """`steps` has the change from each level to the next, on the layout of the finer one."""
    layout = layouts[-1]
    changes, scale = list(map(size, layouts[1:], steps)), abs(size(layout, finest))
    sizes = [abs(x) if abs(x) > _ROUNDING * scale else 0.0 for x in changes]
    if not sizes:
        return Convergence()
    if not sizes[-1]:
        doubt = (
            "is the same on the last two levels. If the mesh should matter, check that the levels "
            "reach the solver, and that it prints enough digits"
        )
        return Convergence(doubt=doubt, is_constant=True)

    def extrapolated(order: float, safety: float, observed: float, doubt: str = "") -> Convergence:
        factor = 1 / (refinement**order - 1)
        gci = safety * factor * sizes[-1] / scale if scale else math.nan
        return Convergence(observed, finest + factor * steps[-1], gci, doubt)

    if len(sizes) == 1:
        return extrapolated(declared, _SAFETY_FOR_TWO, math.nan) if declared else Convergence()
    remedy = "so it has no order yet. Add a finer level, or check the solver's tolerances"
    if sizes[-1] >= sizes[-2]:
        return Convergence(doubt=f"changes no less on the last level than before, {remedy}")
    if not layout.is_field and changes[-1] * changes[-2] < 0:
        return Convergence(doubt=f"goes up and down from level to level, {remedy}")
    order, doubt = math.log(sizes[-2] / sizes[-1], refinement), ""
    if len(sizes) > 2 and sizes[-3]:
        earlier = math.log(sizes[-3] / sizes[-2], refinement)
        if abs(earlier - order) > _SETTLED:
            doubt = (
                f"has the order {earlier:.2f} and then {order:.2f}, so the order has not settled"
            )
    return extrapolated(order, _SAFETY, order, doubt)
