"""fkernels/equations/reaction_diffusion.f90 in NumPy, for machines that have no compiler."""

import math
from typing import NamedTuple

import numpy as np

from pyuq.equations.diffusion_scheme import SAFE, Scheme
from pyuq.equations.noise import Generators, Noise
from pyuq.equations.programs import Program
from pyuq.kernels import stop_if_halted
from pyuq.random.steering import Directions

TOO_MANY_STEPS, UNSTABLE = 3, 7  # as in the kernel
_WATCHED, _MOST_PARTS = 8, 2**16


class Nodes(NamedTuple):
    """Arrays have the shape (kinds, nodes, samples), with one more node beyond each end."""

    uniform: np.ndarray  # with one node
    faces: np.ndarray  # of the face on each node's right
    inner: np.ndarray
    u: np.ndarray
    status: np.ndarray  # of each sample


class Problem(NamedTuple):
    grids: list[Nodes | None]  # the finest first; None for one that only passes the noise on
    cells: int  # of the finest grid, and
    steps: int
    final_time: float
    periodic: bool
    is_fixed: np.ndarray  # shape (2, variables)
    rank: int  # of coloured noise, or 0
    mixing: np.ndarray  # shape (nodes, rank), or (nodes, 2) for white noise
    along: Directions
    noise: Noise


def _step(
    scheme: Scheme, problem: Problem, grid: Nodes, t: float, dt: float, z: np.ndarray, tests: bool
) -> None:
    u, status, (_, nodes, samples) = grid.u, grid.status, grid.u.shape
    here = {"states": u[:, 1:-1], "in_cells": grid.inner[:, 1:-1], "normals": z}

    def found(program: Program, time: float, size: int, **own: np.ndarray) -> np.ndarray:
        """`own` has values for each of the scheme's lists of names."""
        known = {"t": np.float64(time)}
        for names, values in (own | {"uniform": grid.uniform}).items():
            known |= dict(zip(getattr(scheme, names), values, strict=True))
        return program.stacked(known, size, samples)

    if scheme.is_watched and tests:
        status[found(scheme.watch, t, nodes - 2, **here).any(axis=(0, 1))] = UNSTABLE
    ends = found(scheme.fixed, t + dt, 1).reshape(2, len(u), samples)
    change, left = found(scheme.react, t, nodes - 2, **here), np.ones(samples)
    for _ in range(_MOST_PARTS):
        u[:, [0, -1]] = u[:, [-3, 2] if problem.periodic else [2, -3]]
        sides = {"states": u[:, :-1], "beyond": u[:, 1:], "on_faces": grid.faces[:, :-1]}
        ratios, share = found(scheme.ratios, t, nodes - 1, **sides), left
        if scheme.is_varying:
            high = np.fmax.reduce(ratios, axis=(0, 1), initial=SAFE)
            share = np.minimum(left, SAFE / high)
            status[(left > 0) & (ratios < -1e-12).any(axis=(0, 1))] = UNSTABLE
            status[(left > 0) & (high > SAFE * _MOST_PARTS / 2)] = TOO_MANY_STEPS
        spread = share * np.diff(ratios * np.diff(u, axis=1), axis=1)
        u[:, 1:-1] += change + np.where(share > 0, spread, 0)
        for node, fixed, values in zip((1, -2), problem.is_fixed, ends, strict=True):
            u[fixed, node] = values[fixed]
        change, left = np.zeros(()), np.where(status == 0, left - share, 0)
        if not (left > 0).any():
            break


def _finest_noise(problem: Problem, w: np.ndarray) -> np.ndarray:
    """From independent normals, shape (nodes or modes, noises, samples)."""
    mixing = problem.mixing[..., None, None]
    if problem.rank:
        return sum((mixing[:, k] * w[k] for k in range(1, problem.rank)), mixing[:, 0] * w[0])
    if problem.periodic:
        w[-1] = w[0]
    z = mixing[:, 0] * w
    z[:-1] += mixing[:-1, 1] * w[1:]
    z[-1] = z[0] if problem.periodic else z[-1]
    return z


def _restricted(problem: Problem, total: np.ndarray) -> np.ndarray:
    z, halves = total[::2].copy(), total[1::2] / 2
    z[1:] += halves
    z[:-1] += halves
    if problem.periodic:
        z[0] = z[-1] = z[0] + halves[-1]
    return math.sqrt(0.125) * z


def solve(scheme: Scheme, problem: Problem) -> None:
    noises, samples = len(scheme.normals), len(problem.noise.indices)
    rows, held = problem.rank or problem.cells + 1, problem.noise.leading.copy()
    source, totals = Generators(0, problem.noise.indices), [np.zeros(())] * len(problem.grids)
    for step in range(1, problem.steps + 1):
        stop_if_halted()
        w = source.normals(rows * noises) if noises else np.empty((0, samples))
        for k in reversed(range(len(held))):  # as in fkernels/random/steering.f90
            shape, sin = problem.along.shapes[:, k, None], problem.along.sines[k, step - 1]
            along, cos = np.sum(shape * w, axis=0), math.sqrt(1 - sin**2)
            w = w + shape * ((cos - 1) * along + sin * held[k])
            held[k] = cos * held[k] - sin * along
        z = _finest_noise(problem, w.reshape(rows, noises, samples))
        for g, grid in enumerate(problem.grids):
            own, between = divmod(step, 4**g)
            if between:
                break
            z = _restricted(problem, totals[g - 1]) if g else z
            totals[g] = z.copy() if own % 4 == 1 else totals[g] + z
            if grid:
                z[[0, -1]] *= 1 if problem.periodic else 2
                dt = problem.final_time / (problem.steps >> 2 * g)
                tests = own % _WATCHED == 1 or step == problem.steps
                _step(scheme, problem, grid, (own - 1) * dt, dt, z.transpose(1, 0, 2), tests)
