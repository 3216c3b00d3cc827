"""A whole step of the flow against SciPy's solve of the pressure alone, and its growth in cells."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import splu

from benchmarks.timing import Rate, Row, benchmark, compare, rate
from pyuq.models.flow.grid import fitted_grid
from pyuq.models.flow.solver import Solver
from tests.helpers.flow_twins import pressure_matrix

ASPECT, DOMAIN, VISCOSITY = 5, (75, 195, 150), 2 / 1.3e5
TURNS = 7


@benchmark
def flow() -> Iterator[Row]:
    grid = fitted_grid(ASPECT, DOMAIN, 2)
    matrix, cells = pressure_matrix(grid), grid.solid.size
    right_side = np.random.default_rng(1).normal(size=matrix.shape[0])
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    for name, options in (("", {}), (", symmetric", symmetric)):
        factors = splu(matrix, **options)
        peer = rate(lambda factors=factors: factors.solve(right_side), cells)
        yield compare(
            f"Flow step, {cells} cells / one SciPy LU solve{name}", update_rate(2), peer, 1
        )
    for coarse in (0, 1):
        yield _growth(coarse, coarse + 2)


def update_rate(level: int) -> Rate:
    """Cell updates a second. The first projection and the copies count against them."""
    solver = Solver(fitted_grid(ASPECT, DOMAIN, level))
    nx, ny = solver.grid.shape
    start = np.full((1, nx + 1, ny), 2.0), np.zeros((1, nx, ny + 1))
    times = np.array([400 / 8**level])
    steps = solver.advance(*start, VISCOSITY, times).steps[0]
    return rate(lambda: solver.advance(*start, VISCOSITY, times), nx * ny * steps)


def _growth(coarse: int, fine: int) -> Row:
    """The p of: time for a step ∝ cells^p."""
    few, many = (fitted_grid(ASPECT, DOMAIN, level).solid.size for level in (coarse, fine))
    contenders = update_rate(coarse), update_rate(fine)
    rates = np.array([[measure() for measure in contenders] for _ in range(TURNS)])
    powers = 1 + np.log(rates[:, 0] / rates[:, 1]) / np.log(many / few)
    detail = "{:.3g} and {:.3g} ns a cell".format(*1e9 / np.median(rates, axis=0))
    what = f"Flow step, power of cells from {few} to {many}"
    return Row(what, list(powers), "<= 1.15", np.median(powers) <= 1.15, detail)
