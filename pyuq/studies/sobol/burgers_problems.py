"""Chapters 6 and 8 of Halvorsen's thesis: the random initial data and their exact solutions."""

from typing import Literal

import numpy as np

import pyuq
from pyuq.models import Burgers
from pyuq.models.hyperbolic.burgers_data import FiveShocks
from pyuq.random.draws import Draws
from pyuq.random.karhunen_loeve import KarhunenLoeve
from pyuq.random.sobol import Sobol
from pyuq.workflow.findings import Finding, jackknife
from pyuq.workflow.products import ClaimKind, Evidence, Figure, FigureKind

_SCRAMBLINGS, _POINTS = 8, 1024
_CELLS = 200
_X = (np.arange(_CELLS) + 0.5) / _CELLS


def _five_shocks() -> tuple[np.ndarray, np.ndarray]:
    """The patched formula's mean and variance at points, and the exact ones less those.

    Only that gap is sampled. It is zero unless shocks merge, so few Sobol points give it well. Its
    shape is (scramblings, 2, points).
    """
    data = FiveShocks(FiveShocks.default_spread, "inverse")
    time, sets = data.final_time, range(_SCRAMBLINGS)
    variables = np.concatenate([Sobol(5, scramble="nested", seed=k).points(_POINTS) for k in sets])
    places = data.pieces(variables)[0] + time * np.linspace(0.9, 0.1, 5)
    gaps = np.empty((_SCRAMBLINGS, 2, _CELLS))
    for index, x in enumerate(_X):
        exact = data.solution(variables, np.array([x - 1e-7, x + 1e-7]), time)
        unmerged = 1 - 0.2 * (x > places).sum(axis=1)
        both = np.reshape([exact.ravel(), unmerged], (2, _SCRAMBLINGS, _POINTS))
        for row, moments in enumerate((both.mean(axis=2), both.var(axis=2))):
            gaps[:, row, index] = moments[0] - moments[1]
    return np.array(data.patched_moments(_X, time)), gaps


class SolutionFigure(FigureKind):
    """The mean ± one standard deviation, at the start and at the end."""

    kind: Literal["burgers-solution"]
    initial: Literal["shock_location", "five_shocks"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_burgers import solution_figure

        models = [Burgers(self.initial, _CELLS, final_time=time) for time in (1e-9, None)]
        runs = [pyuq.qmc(model, level=0, samples=256, seed=1) for model in models]
        found = [run._arrays[:2] for run in runs]
        return solution_figure(_X, found, [model.exact_moments(0) for model in models])


class PatchedFormulaFigure(FigureKind):
    kind: Literal["patched-formula"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_burgers import patched_figure

        patched, gaps = _five_shocks()
        return patched_figure(_X, patched + gaps.mean(axis=0), patched)


class PatchedFormulaClaim(ClaimKind):
    """The L1 distance of the patched mean from the exact one."""

    kind: Literal["patched-formula"]

    def measure(self, evidence: Evidence) -> Finding:
        return jackknife(lambda gaps: np.abs(gaps.mean(axis=0)).mean(), _five_shocks()[1][:, 0])


class KarhunenLoeveFigure(FigureKind):
    kind: Literal["karhunen-loeve"]
    shows: Literal["modes", "realisations"]

    def draw(self, evidence: Evidence) -> Figure:
        from pyuq.studies.sobol.draw_burgers import modes_figure, realisations_figure

        expansion = KarhunenLoeve(10)
        if self.shows == "modes":
            return modes_figure(_X, expansion.eigenvalues, expansion.modes(_X))
        return realisations_figure(_X, expansion.field(Draws(1, (), 0, 10).noise(10), _X))
