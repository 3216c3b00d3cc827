"""fkernels/equations/sde.f90 in NumPy, for machines that have no compiler."""

import math
from typing import NamedTuple

import numpy as np

from pyuq.equations.noise import Generators
from pyuq.equations.programs import Program
from pyuq.equations.sde_scheme import WATCHED, Scheme
from pyuq.kernels import stop_if_halted

_ROOT_HALF = math.sqrt(0.5)


class Arguments(NamedTuple):
    """The kernel's, in its order. The last axis of an array counts the samples."""

    indices: np.ndarray
    keys: np.ndarray
    grids: int
    levels: np.ndarray
    steps: int
    final_time: float
    directions: int
    forced: np.ndarray
    turns: np.ndarray
    leading: np.ndarray
    pulled: bool
    constants: np.ndarray
    carry: np.ndarray
    paths: np.ndarray
    log_weights: np.ndarray


class _Grid:
    def __init__(self, scheme: Scheme, given: Arguments, number: int) -> None:
        self.scheme, self.level = scheme, int(given.levels[number])
        self.carry, self.paths = given.carry[number], given.paths[number]
        self.constants = dict(zip(scheme.constants, given.constants[number], strict=True))
        self.dt, self.done = given.final_time / (given.steps << self.level), 0

    def evaluate(self, program: Program, names: list[str], values: np.ndarray) -> np.ndarray:
        known = self.constants | dict(zip(self.scheme.carried, self.carry, strict=True))
        known |= dict(zip(names, values, strict=False)) | {"t": np.float64(self.done * self.dt)}
        return program.stacked(known, self.carry.shape[1])

    def step(self, z: np.ndarray) -> None:
        self.carry[:-1] = self.evaluate(self.scheme.advance, self.scheme.normals, z)
        self.done += 1
        if self.paths.size and self.done % (1 << self.level) == 0:
            self.paths[(self.done >> self.level) - 1] = self.carry[: self.paths.shape[1]]

    def watch(self) -> None:
        self.carry[-1:] = self.evaluate(self.scheme.watch, [], self.carry)


def _march(grid: _Grid, z: np.ndarray) -> None:
    for step, normals in enumerate(z, start=1):
        grid.step(normals)
        if step % WATCHED == 0 or step == len(z):
            grid.watch()


def _march_pair(grids: list[_Grid], parents: np.ndarray, z: np.ndarray, logs: np.ndarray) -> None:
    coarse, fine = grids
    for pair, parent in enumerate(parents):
        shift = fine.evaluate(fine.scheme.pull, fine.scheme.partner, coarse.carry)
        both = shift / _ROOT_HALF
        logs += np.sum(both * (parent - both / 2), 0), -np.sum(both * (parent + both / 2), 0)
        coarse.step(parent - both)
        fine.step(z[2 * pair] + shift)
        fine.step(z[2 * pair + 1] + shift)
        if (2 * pair + 2) % WATCHED == 0 or pair + 1 == len(parents):
            coarse.watch()
            fine.watch()


def solve(scheme: Scheme, given: Arguments) -> None:
    finest, noises, samples = int(given.levels[-1]), len(scheme.normals), len(given.indices)
    grids = [_Grid(scheme, given, number) for number in range(given.grids)]
    sources = [Generators(level, given.indices) for level in range(finest + 1)]
    held = given.leading.copy()

    def drawn(level: int, steps: int) -> np.ndarray:
        rows = sources[level].normals(steps * noises) if noises else np.empty(0)
        return rows.reshape(steps, noises, samples)

    def descend(level: int, z: np.ndarray) -> None:
        """Step this level through a tile of its normals, and the finer levels after it."""
        stop_if_halted()
        for grid in grids:
            if grid.level == level and not given.pulled:
                _march(grid, z)
        for start in range(0, len(z) if level < finest else 0, scheme.tile // 2):
            parents = z[start : start + scheme.tile // 2]
            fresh = drawn(level + 1, len(parents))
            halves = _ROOT_HALF * np.stack([parents + fresh, parents - fresh], 1)
            halves = halves.reshape(2 * len(parents), noises, samples)
            if given.pulled and level + 1 == finest:
                _march_pair(grids, parents, halves, given.log_weights)
            descend(level + 1, halves)

    with np.errstate(all="ignore"):
        for start in range(0, given.steps, scheme.tile):
            z = drawn(0, min(scheme.tile, given.steps - start))
            for k in reversed(range(given.directions)):
                for row, (cos, sin) in zip(
                    z[:, given.forced[k] - 1], given.turns[k, start:], strict=False
                ):
                    row[:], held[k] = cos * row + sin * held[k], cos * held[k] - sin * row
            descend(0, z)
