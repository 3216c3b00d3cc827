"""Definition 4.1 of Halvorsen's thesis: how evenly points fill a square."""

from typing import Literal

import numpy as np

from pyuq.random.sobol import Sobol
from pyuq.studies.sobol.sequence import mersenne_twister
from pyuq.workflow.findings import Finding, trend
from pyuq.workflow.products import ClaimKind, Evidence, Figure, FigureKind

_COUNTS = 2 ** np.arange(4, 12)
_RANDOM_SETS = 5


def star_discrepancy(points: np.ndarray) -> float:
    """The worst error in the area of a rectangle from the origin. Its corner is at the points'."""
    count = len(points)
    edges = [np.append(np.sort(column), 1.0) for column in points.T]
    inside = np.zeros((count + 2, count + 2), np.int32)
    inside[tuple(1 + np.argsort(np.argsort(points, axis=0), axis=0).T)] = 1
    shares, areas = inside.cumsum(axis=0).cumsum(axis=1) / count, np.outer(*edges)
    return float(max((areas - shares[:-1, :-1]).max(), (shares[1:, 1:] - areas).max()))


def _discrepancies(points: np.ndarray) -> np.ndarray:
    return np.array([star_discrepancy(points[:count]) for count in _COUNTS])


def _of_sobol() -> np.ndarray:
    return _discrepancies(Sobol(2, scramble=False).points(_COUNTS[-1], start=1))


class DiscrepancyFigure(FigureKind):
    kind: Literal["discrepancy"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_points import discrepancy_figure

        sets = mersenne_twister(1).random((_RANDOM_SETS, _COUNTS[-1], 2))
        return discrepancy_figure(_COUNTS, _of_sobol(), np.array(list(map(_discrepancies, sets))))


class DiscrepancyClaim(ClaimKind):
    """The slope of D*/log² M against M."""

    kind: Literal["discrepancy"]

    def measure(self, evidence: Evidence) -> Finding:
        return trend(np.log2(_COUNTS), _of_sobol() / np.log(_COUNTS) ** 2)
