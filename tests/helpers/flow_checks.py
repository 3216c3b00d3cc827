"""The flow solver against known answers. The tests run the coarse levels.

    python tests/helpers/flow_checks.py [FINEST_LEVEL]

prints every level, and fails if the finest misses a check.
"""

import sys

import numpy as np
from flow_twins import divergence

from pyuq.models import RectangleFlow
from pyuq.models.flow.grid import Grid
from pyuq.models.flow.solver import Solver

# The channel of Sohankar, Norberg and Davidson (1998), with 5% blockage.
SQUARE = RectangleFlow(100, 1, final_time=100, burn_in=60, upstream=10, downstream=26, height=20)


def graded_box(level, body=False):
    """(0, π)², with cells that differ threefold in x and twofold in y."""
    s, t = np.linspace(0, np.pi, (20 << level) + 1), np.linspace(0, np.pi, (12 << level) + 1)
    x, y = s + 0.5 * np.sin(s), t + np.sin(2 * t) / 6
    rows = (6 - 2 * body) << level, (6 + 2 * body) << level
    return Grid(x, y, 5 << level, 11 << level, *rows, closed=True)


def taylor_green(level, viscosity=0.01, time=1.0):
    """The largest errors of the velocity and of the pressure, and the largest divergence."""
    grid = graded_box(level)
    x, y = grid.x[:, None], grid.y
    x_middle, y_middle = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    u, v = np.sin(x) * np.cos(y_middle), -np.cos(x_middle) * np.sin(y)
    final = Solver(grid).advance(u[None], v[None], viscosity, np.array([time])).final
    decay = np.exp(-2 * viscosity * time)
    gap = final.p[0] - decay**2 * (np.cos(2 * x_middle) + np.cos(2 * y_middle)) / 4
    velocity = max(abs(final.u - decay * u).max(), abs(final.v - decay * v).max())
    return velocity, np.ptp(gap) / 2, abs(divergence(grid, final.u, final.v)).max()


def square(level):
    """The drag, the Strouhal number and the largest divergence."""
    solution = SQUARE._run(level, np.zeros((1, 1)), average=False)
    drag, strouhal = (
        SQUARE._schedule.output(name, solution.impulses, 2).item() for name in ("drag", "strouhal")
    )
    return drag, strouhal, abs(divergence(SQUARE._grid(level), *solution.final[:2])).max()


def is_published(drag, strouhal):
    return 1.45 <= drag <= 1.58 and abs(strouhal / 0.146 - 1) <= 0.03


def main(finest):
    print("level  vortex: error  order  divergence  square: drag  Strouhal  divergence")
    last = np.nan
    for level in range(finest + 1):
        (error, _, in_vortex), (drag, strouhal, in_square) = taylor_green(level), square(level)
        order, last = np.log2(last / error), error
        print(
            f"{level:5}{error:15.2e}{order:7.2f}{in_vortex:12.1e}"
            f"{drag:14.4f}{strouhal:10.4f}{in_square:12.1e}",
            flush=True,
        )
    met = abs(order - 2) < 0.2 and max(in_vortex, in_square) < 1e-11
    return 0 if met and is_published(drag, strouhal) else "The finest level misses a check."


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 4))
