"""Kelvin–Helmholtz against PyClaw and SharpClaw, and on a large grid, in CPU time."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers import clawpack
from benchmarks.timing import Rate, Row, benchmark, compare, peak_megabytes, under
from pyuq.models import Euler2D
from pyuq.random.draws import Draws

CELLS, LARGE = 256, 1024
INPUTS = Draws(1, (), 0, 1).uniforms(40)
LARGE_SOLVE = f"""
import pyuq
model = pyuq.models.Euler2D("kelvin_helmholtz", {LARGE}, final_time=1e-3)
pyuq.replay(model, level=0, index=0, seed=1)
"""


class Run(NamedTuple):
    density: np.ndarray
    cell_stages: int
    seconds: float


def _ours(scheme: str, cells: int, duration: float, precision: str = "double") -> Run:
    model = Euler2D("kelvin_helmholtz", cells, scheme=scheme, precision=precision)
    state = model._start(INPUTS, 0)
    started = time.process_time()
    steps = int(model._advance(state, 0, duration)[0, 0])
    seconds = time.process_time() - started
    return Run(state[0, 0].T, cells**2 * steps * (3 if scheme == "weno3" else 1), seconds)


def _peer(sharp: bool, duration: float) -> Run:
    """Each solver has Roe's flux in Fortran. The classic one is split by axes, which is faster."""
    pyclaw, riemann = clawpack()
    solver: Any
    if sharp:
        solver = pyclaw.SharpClawSolver2D(riemann.euler_4wave_2D)
        solver.lim_type, solver.time_integrator = 1, "SSP33"  # TVD2
        solver.cfl_desired, solver.cfl_max = 0.45, 0.5
    else:
        solver = pyclaw.ClawSolver2D(riemann.euler_4wave_2D)
        solver.dimensional_split = True
    solver.all_bcs = pyclaw.BC.periodic
    # A first step that is not rejected, since only accepted steps are counted.
    solver.dt = solver.dt_initial = solver.cfl_desired / (2.6 * CELLS)
    domain = pyclaw.Domain([0, 0], [1, 1], [CELLS, CELLS])
    state = pyclaw.State(domain, 4)
    state.problem_data["gamma"] = 1.4
    state.q[:] = Euler2D("kelvin_helmholtz", CELLS)._start(INPUTS, 0)[0].mT
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    started = time.process_time()
    solver.evolve_to_time(solution, duration)
    seconds = time.process_time() - started
    return Run(state.q[0], CELLS**2 * solver.status["numsteps"] * (3 if sharp else 1), seconds)


def _per_stage(solve: Any, *arguments: Any) -> Rate:
    def measure() -> float:
        run = solve(*arguments)
        return run.cell_stages / run.seconds

    return measure


def stage_rate(scheme: str, cells: int, duration: float) -> Rate:
    return _per_stage(_ours, scheme, cells, duration)


@benchmark
def euler_2d() -> Iterator[Row]:
    span = 0.05
    classic, sharp = _peer(False, span), _peer(True, span / 5)
    moved = np.abs(classic.density - _ours("weno3", CELLS, 0.0).density).mean()
    for scheme in ("weno3", "hancock"):  # All solve the same problem.
        assert np.abs(_ours(scheme, CELLS, span).density - classic.density).mean() < moved / 5
    assert np.abs(_ours("weno3", CELLS, span / 5).density - sharp.density).mean() < moved / 5

    weno = stage_rate("weno3", CELLS, span)
    what = f"2-D Euler, {CELLS}², cell stages / SharpClaw TVD2"
    yield compare(what, weno, _per_stage(_peer, True, span / 10), 30)
    for scheme, target in (("weno3", 2), ("hancock", 5)):
        yield compare(
            f"2-D Euler, {CELLS}², {scheme}, to one time / PyClaw",
            lambda scheme=scheme: classic.cell_stages / _ours(scheme, CELLS, span).seconds,
            lambda: classic.cell_stages / _peer(False, span).seconds,
            target,
        )
    what = f"2-D Euler, cell stages at {LARGE}² / at {CELLS}²"
    yield compare(what, stage_rate("weno3", LARGE, span / 10), weno, 0.7, turns=5)
    yield under(f"2-D Euler, {LARGE}², peak MB with Python", [peak_megabytes(LARGE_SOLVE)], 400)


@benchmark
def single_precision() -> Iterator[Row]:
    """Rounding is set against the correction from the grid below, in L2, at the final time."""
    for scheme in ("weno3", "hancock"):
        rates = (_per_stage(_ours, scheme, CELLS, 0.05, kind) for kind in ("single", "double"))
        yield compare(f"2-D Euler, {CELLS}², {scheme}, single / double", *rates, 1.7)
    for initial in ("shock_vortex", "kelvin_helmholtz"):
        draws = Draws(1, (), 0, 1)
        coarse, double = Euler2D(initial, CELLS // 2).solve([0, 1], draws)
        (single,) = Euler2D(initial, CELLS, precision="single").solve([0], draws)
        correction = double - np.kron(coarse, np.ones((2, 2)))
        share = np.linalg.norm(single - double) / np.linalg.norm(correction)
        yield under(f"2-D Euler, {CELLS}², {initial}, rounding / correction", [share], 0.01)
