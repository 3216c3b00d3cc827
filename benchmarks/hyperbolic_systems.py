"""Ensembles of shallow-water and Euler solves against PyClaw's classic solver of the same order."""

from collections.abc import Iterator

import numpy as np

from benchmarks.clawpack_classic import Classic
from benchmarks.timing import Row, benchmark, compare, rate
from pyuq import kernels
from pyuq.models.hyperbolic.shallow_water import GRAVITY

SAMPLES, STEPS = 16, 512
TARGETS = {256: 15, 2048: 6}


@benchmark
def shallow_water() -> Iterator[Row]:
    for cells, target in TARGETS.items():
        yield _shallow_water(cells, target)


@benchmark
def euler_gravity() -> Iterator[Row]:
    for cells, target in TARGETS.items():
        yield _euler(cells, target)


def _shallow_water(cells: int, target: float) -> Row:
    """An update of ours has two stages, and one of PyClaw's has one.

    The bottom is flat, which spares our kernel nothing and lets PyClaw use a faster solver.
    """
    ratio, wave = 0.05, np.cos(2 * np.pi * (np.arange(cells) + 0.5) / cells)
    initial = np.array([5 + np.exp(wave), np.sin(wave)])
    peer = Classic("shallow_roe_with_efix_1D", 2, True, initial, ratio, STEPS, {"grav": GRAVITY})

    def solve() -> np.ndarray:
        h, q = (np.tile(row, (SAMPLES, 1)).T for row in initial)
        kernels.compiled.shallow_water.solve_shallow_water(
            kernels.control(), GRAVITY, ratio, STEPS, np.zeros_like(h), h, q
        )
        return h

    ours = rate(solve, SAMPLES * cells * STEPS)
    row = compare(f"Shallow water, both second order, {cells} cells / PyClaw", ours, peer, target)
    assert np.abs(solve()[:, 0] - peer.state[0]).mean() < 1 / cells  # the same problem
    return row


def _euler(cells: int, target: float) -> Row:
    """Sod's tube. Our kernel does all its work for gravity even at g = 0, and PyClaw does none."""
    ratio, gammas = 0.1, np.linspace(1.4, 1.6, SAMPLES)[:, None]
    initial = np.where(np.arange(cells) < cells / 2, [[1], [0], [2.5]], [[0.125], [0], [0.25]])
    constants = {"gamma": 1.4, "gamma1": 0.4}
    peer = Classic("euler_with_efix_1D", 1, False, initial, ratio, STEPS, constants)

    def solve() -> np.ndarray:
        return kernels.compiled.euler_gravity.solve_euler_gravity(
            kernels.control(), False, 0.0, ratio, 0.0, initial.T, gammas, STEPS
        )[0]

    ours = rate(solve, SAMPLES * cells * STEPS)
    row = compare(f"Euler, both first order, {cells} cells / PyClaw", ours, peer, target)
    assert np.abs(solve()[:, 0, 0] - peer.state[0]).mean() < 1 / cells  # the same problem
    return row
