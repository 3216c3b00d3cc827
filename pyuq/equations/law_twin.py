"""fkernels/equations/conservation_law.f90 in NumPy, for machines that have no compiler."""

from typing import NamedTuple

import numpy as np

from pyuq.equations.law_scheme import STRIPS, Scheme
from pyuq.equations.programs import Program
from pyuq.kernels import stop_if_halted

COURANT = 0.45
TOO_MANY_STEPS, DIVERGED = 3, 6  # as in fkernels/common/runtime.f90
_MOST_STEPS, _MOST_RETRIES = 2.0**32, 64


class Problem(NamedTuple):
    """Arrays have the shape (kinds, samples, cells), with two more cells beyond each end."""

    dx: float
    final_time: float
    longest: float
    caution: float
    sources: np.ndarray  # the cells that the four beyond the ends are copied from
    signs: np.ndarray  # shape (2, variables); 0 for a fixed value
    first_shares: np.ndarray  # of a whole step that each sample's first step takes
    uniform: np.ndarray  # with one cell
    faces: np.ndarray  # of each cell's right face
    inner: np.ndarray


class Twin:
    def __init__(self, scheme: Scheme, problem: Problem) -> None:
        self.scheme, self.problem = scheme, problem
        self.uniform = dict(zip(scheme.uniform, problem.uniform, strict=True))

    def found(self, program: Program, t: np.ndarray, u: np.ndarray, cells: slice) -> np.ndarray:
        """With the coefficients of these `cells`, and of their right faces."""
        scheme, problem = self.scheme, self.problem
        known = self.uniform | {"t": t} | dict(zip(scheme.states, u, strict=True))
        known |= dict(zip(scheme.on_faces, problem.faces[..., cells], strict=False))
        known |= dict(zip(scheme.in_cells, problem.inner[..., cells], strict=True))
        return program.stacked(known, *u.shape[1:])

    def fill_ghosts(self, t: np.ndarray, u: np.ndarray) -> None:
        fixed = self.scheme.fixed.stacked(self.uniform | {"t": t}, *t.shape).reshape(2, len(u), -1)
        for ghost, source in zip((0, 1, -2, -1), self.problem.sources, strict=True):
            signs = self.problem.signs[int(ghost < 0), :, None]
            u[..., ghost] = np.where(signs != 0, signs * u[..., source], fixed[int(ghost < 0)])

    def speeds(self, t: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each sample's fastest speed and rate, and each face's fastest speed inside its jump."""
        scheme, faces = self.scheme, slice(1, -2)
        left, right = u[..., faces], u[..., 2:-1]
        sides = np.maximum(*(self.found(scheme.flux, t, side, faces)[-1] for side in (left, right)))
        between = self._search_jumps(t, left, right) if scheme.resolution else np.zeros_like(sides)
        rate = self.found(scheme.rate, t, u[..., 2:-2], slice(2, -2))[0].max(1, keepdims=True)
        return np.maximum(sides, between).max(1, keepdims=True), rate, between

    def _search_jumps(self, t: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        scheme, both = self.scheme, np.concatenate([left, right], -1)
        high, low = both.max(-1, keepdims=True), both.min(-1, keepdims=True)
        size = np.maximum(np.maximum(high - low, 1e-9 * np.abs(high)), 1e-154)
        jumps = (scheme.resolution / size * np.abs(right - left)).max(axis=0)
        counts = np.minimum(jumps // STRIPS + 1, scheme.resolution // STRIPS) * (jumps > 1)
        between = np.zeros_like(jumps)
        for count in STRIPS * np.unique(counts[counts > 0]):
            rows, faces = np.nonzero(STRIPS * counts == count)
            start, end = left[:, rows, faces, None], right[:, rows, faces, None]
            states = start + (end - start) * ((np.arange(count) + 0.5) / count)
            known = {name: x[rows] for name, x in (self.uniform | {"t": t}).items()}
            own = self.problem.faces[:, rows, faces + 1, None]
            known |= dict(zip(scheme.on_faces, own, strict=False))
            known |= dict(zip(scheme.states, states, strict=True))
            speeds = scheme.flux.stacked(known, *states.shape[1:])[-1]
            between[rows, faces] = np.fmax.reduce(speeds, axis=1, initial=0)
        return between

    def advanced(
        self, t: np.ndarray, dt: np.ndarray, between: np.ndarray, u: np.ndarray
    ) -> np.ndarray:
        scheme, ratio, cells, faces = self.scheme, dt / self.problem.dx, slice(1, -1), slice(1, -2)
        middle, half = u[..., cells], np.zeros(())
        if scheme.order == 2:
            a, b = middle - u[..., :-2], u[..., 2:] - middle
            upper, lower = np.maximum(np.minimum(a, b), 0), np.minimum(np.maximum(a, b), 0)
            half = np.clip((a + b) / 4, lower, upper) if scheme.is_convex else (upper + lower) / 2
            west = self.found(scheme.flux, t, middle - half, slice(0, -2))
            east = self.found(scheme.flux, t, middle + half, cells)
            gain = self.found(scheme.source, t, middle, cells)
            middle, t = middle - ratio / 2 * (east - west)[:-1] + dt / 2 * gain, t + dt / 2
        left, right = (middle + half)[..., :-1], (middle - half)[..., 1:]
        f_left, f_right = (self.found(scheme.flux, t, side, faces) for side in (left, right))
        speed = np.maximum(np.maximum(f_left[-1], f_right[-1]), between)
        doubled = f_left[:-1] + f_right[:-1] - speed * (right - left)
        if scheme.is_closed:
            doubled *= self.problem.faces[-1, :, faces]
        new, gain = u.copy(), self.found(scheme.source, t, middle[..., 1:-1], slice(2, -2))
        new[..., 2:-2] += dt * gain - ratio / 2 * np.diff(doubled)
        return new

    def solve(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The final state and each sample's status. Each sample has its own time and step."""
        problem, end = self.problem, self.problem.final_time
        t, before, dt, retries, status = np.zeros((5, u.shape[1], 1))
        old, limit, going = u, np.full_like(t, problem.longest), np.ones(t.shape, bool)
        bounds = None
        while going.any():
            stop_if_halted()
            self.fill_ghosts(t, u)
            if not (bounds and self.scheme.is_steady):
                bounds = self.speeds(t, u)
            fastest, rate, between = bounds
            finite = np.isfinite(fastest)
            retries = retries + ~finite
            status[going & ~finite & ((dt <= 0) | (retries > _MOST_RETRIES))] = DIVERGED
            back = going & (status == 0) & (~finite | (fastest * dt > problem.dx))
            pace = fastest / (COURANT * problem.dx) + problem.caution * rate
            status[going & finite & ~back & (pace * end > _MOST_STEPS)] = TOO_MANY_STEPS
            going &= (status == 0) & (back | (t < end))
            limit = np.minimum(np.where(dt > 0, problem.longest, limit), 1 / pace)
            limit, moving = np.where(back, dt / 2, limit), going & ~back
            share = np.where(t > 0, 1, problem.first_shares)
            dt = np.where(moving, np.minimum(share * limit, end - t), 0)
            new = self.advanced(t, dt, between, u)
            u, old = np.where(moving, new, np.where(back, old, u)), u
            later = np.where(dt >= end - t, end, t + dt)
            t, before = np.where(moving, later, np.where(back, before, t)), t
        return u, status[:, 0]
