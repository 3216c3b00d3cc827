"""Graded tensor grids that fit a rectangle of unit height, centred on the origin."""

import math
from dataclasses import dataclass

import numpy as np

CORNER_CELL = 0.25  # the spacing at the body's corners on level 0
_CELLS_ACROSS = 4  # the body, on level 0


@dataclass(frozen=True)
class _Grading:
    """Away from a wall, edge k of level 0 lies at CORNER_CELL k + growth k² + c k^power.

    The last term is slight near the body, and c makes the cells fill any length. Finer levels take
    fractions for k, so they are nested, and the ratio of neighbouring cells tends to 1.
    """

    cells: int
    growth: float
    power: int

    def distances(self, length: float, level: int) -> np.ndarray:
        k = np.arange((self.cells << level) + 1) / 2**level
        near = CORNER_CELL * k + self.growth * k * k
        return near + (length - near[-1]) * math.prod([k / self.cells] * self.power)


_OUTWARD, _WAKE = _Grading(10, 0.03, 7), _Grading(18, 0.025, 8)


@dataclass(frozen=True, eq=False)
class Grid:
    """The edges of the cells, with y symmetric about its middle.

    The body lies between the edges `front` and `rear` of x, and `bottom` and `top` of y. With
    `top` equal to `bottom` there is none. A `closed` channel has a wall in place of the outlet.
    """

    x: np.ndarray
    y: np.ndarray
    front: int
    rear: int
    bottom: int
    top: int
    closed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x) - 1, len(self.y) - 1

    @property
    def solid(self) -> np.ndarray:
        """Which cells the body fills."""
        inside = np.zeros(self.shape, bool)
        inside[self.front : self.rear, self.bottom : self.top] = True
        return inside

    def conductances(self) -> tuple[np.ndarray, np.ndarray]:
        """One over the distance between the pressures beside each edge, and 0 at a wall.

        The inlet counts as a wall, since its velocity is given. The outlet's pressure is 0.
        """
        along, across = (np.pad(2 / (e[2:] - e[:-2]), 1) for e in (self.x, self.y))
        along[-1] = 0 if self.closed else 2 / (self.x[-1] - self.x[-2])
        return along, across

    def metrics(self) -> list[np.ndarray]:
        """For x and for y, those of fkernels/flow/staggered.f90, with a ghost cell at each end."""
        tables = []
        for edges, conductances in zip((self.x, self.y), self.conductances(), strict=True):
            widths = np.pad(np.diff(edges), (1, 2))
            gaps = (widths[:-1] + widths[1:]) / 2
            shares = np.pad(widths[:-2] / 2 / gaps[:-1], (0, 1))
            inverses = np.pad(1 / np.diff(edges), 1), np.pad(conductances, (0, 1))
            tables.append(np.array([widths[:-1], gaps, *inverses, shares]))
        return tables


def _cells_along(aspect: float) -> int:
    return min(math.ceil(2 + 2 * aspect), math.floor(aspect / CORNER_CELL))


def grid_shape(aspect: float, level: int) -> tuple[int, int]:
    along = _OUTWARD.cells + _cells_along(aspect) + _WAKE.cells
    return along << level, (2 * _OUTWARD.cells + _CELLS_ACROSS) << level


def fitted_grid(aspect: float, domain: tuple[float, float, float], level: int) -> Grid:
    """`domain` has the lengths before and behind the body, and the channel's height."""
    upstream, downstream, height = domain
    cells = _cells_along(aspect)
    part = np.linspace(0, 1, (cells << level) + 1)[1:-1]
    slack = aspect - CORNER_CELL * cells  # goes to the middle, and leaves the corners' spacing
    along = CORNER_CELL * cells * part + slack * part * part * (3 - 2 * part) - aspect / 2
    before = -aspect / 2 - _OUTWARD.distances(upstream, level)[::-1]
    x = np.concatenate([before, along, aspect / 2 + _WAKE.distances(downstream, level)])
    above = 0.5 + _OUTWARD.distances((height - 1) / 2, level)
    y = np.concatenate([-above[::-1], np.linspace(-0.5, 0.5, (_CELLS_ACROSS << level) + 1)[1:-1]])
    front, bottom = len(before) - 1, len(above) - 1
    return Grid(x, np.concatenate([y, above]), front, front + (cells << level), bottom, top=len(y))


def near_field(grid: Grid, level: int) -> tuple[slice, slice]:
    """All cells of a fitted grid but the large outer ones. It is the same region on every level."""
    aside, behind = 6 << level, 13 << level
    return slice(grid.front - aside, grid.rear + behind), slice(
        grid.bottom - aside, grid.top + aside
    )
