"""How independent normals become a grid's noise, and which sums of them Sobol points steer."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyuq.equations.noise import DIRECTIONS
from pyuq.equations.programs import Program
from pyuq.random import steering

_NEGLECTED = 1e-10  # of a coloured noise's variance
_GAUSS_POINTS = 1024  # across the domain, with at least 4 and at most 128 in a cell


class Covariance(NamedTuple):
    formula: Program  # of the places x and y, and their distance r
    constants: tuple[tuple[str, float], ...]
    domain: tuple[float, float]
    periodic: bool

    def between(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        distance = np.abs(x - y)
        if self.periodic:  # With the chord, a covariance on the plane is one on the circle too.
            length = self.domain[1] - self.domain[0]
            distance = length / np.pi * np.sin(np.pi * distance / length)
        known = {**dict(self.constants), "x": x, "y": y, "r": distance}
        return self.formula.stacked(known, *distance.shape)[0]


def check(covariance: Covariance) -> None:
    x = np.linspace(*covariance.domain, 129)
    matrix = covariance.between(x[:, None], x[None])
    if not 0 < (size := np.abs(matrix).max()) < math.inf:
        raise ValueError("covariance must be finite, and not zero everywhere")
    if (
        np.abs(matrix - matrix.T).max() > 1e-6 * size
        or np.linalg.eigvalsh(matrix)[0] < -1e-6 * size
    ):
        raise ValueError(
            "no noise has this covariance, which must be symmetric in x and y and positive "
            "definite: try one such as exp(-r/0.1)"
        )


def _between_hats(covariance: Covariance, cells: int) -> np.ndarray:
    """∬ φ_i(x) covariance(x, y) φ_j(y) dx dy / dx for the hat functions φ, by Gauss's rule."""
    left, width = covariance.domain[0], (covariance.domain[1] - covariance.domain[0]) / cells
    s, w = np.polynomial.legendre.leggauss(min(max(_GAUSS_POINTS // cells, 4), 128))
    s, w = (s + 1) / 2, w / 2
    hats, x = np.stack([w * (1 - s), w * s]), left + width * (np.arange(cells)[:, None] + s)
    # A covariance often has a kink where x = y. So within one cell the rule is laid on the triangle
    # a > b, with a - b = s², which also smooths a root of the distance.
    gap = s[:, None] ** 2
    b = (1 - gap) * s
    a, weights = b + gap, 2 * (s * w)[:, None] * (1 - gap) * w
    within = np.einsum("imn,jmn->ijmn", weights * np.stack([1 - a, a]), np.stack([1 - b, b]))
    matrix = np.zeros((cells + 1, cells + 1))
    for k, own in enumerate(x):
        pairs = covariance.between(own[:, None, None], x[None])
        blocks = np.einsum("icn,jn->icj", np.einsum("im,mcn->icn", hats, pairs), hats)
        near = covariance.between(left + width * (k + a), left + width * (k + b))
        half = np.einsum("ijmn,mn->ij", within, near)
        blocks[:, k] = half + half.T
        matrix[k : k + 2, :-1] += blocks[..., 0]
        matrix[k : k + 2, 1:] += blocks[..., 1]
    if covariance.periodic:
        matrix[0] = matrix[-1] = matrix[0] + matrix[-1]
        matrix[:, 0] = matrix[:, -1] = matrix[:, 0] + matrix[:, -1]
    return width * matrix


@lru_cache(maxsize=16)
def modes(covariance: Covariance, cells: int) -> np.ndarray:
    """Shape (nodes, rank), by Cholesky's method with pivots, which needs no library's rounding."""
    matrix = _between_hats(covariance, cells)
    rest, rows = matrix.diagonal(), np.zeros_like(matrix)
    size = rest.max()
    for rank in range(cells + 2):
        if rest[pivot := int(np.argmax(rest >= rest.max() - 1e-12 * size))] <= _NEGLECTED * size:
            break
        known = np.einsum("k,kj->j", rows[:rank, pivot], rows[:rank])
        rows[rank] = (matrix[pivot] - known) / math.sqrt(rest[pivot])
        rest = rest - rows[rank] ** 2
    if not (rank and rest.min() > -1e-3 * size):
        raise ValueError(
            f"covariance gives no noise on {cells} cells. Check that it is positive definite. If "
            "its length is under a thousandth of the domain, leave it out and use white noise"
        )
    return np.ascontiguousarray(rows[:rank].T)


@lru_cache(maxsize=16)
def hat_weights(cells: int, periodic: bool) -> np.ndarray:
    """Each node's weights on its own normal and on the next, for white noise.

    They give it the variance 2/3, or 1/3 at an end, and the covariance 1/6 with its neighbours.
    """
    own = np.full(cells + 1, (1 + math.sqrt(1 / 3)) / 2)
    if not periodic:
        own[-1] = math.sqrt(1 / 3)
        for j in range(cells - 1, max(cells - 32, 0), -1):  # It soon reaches the value above.
            own[j] = math.sqrt(2 / 3 - (1 / 6 / own[j + 1]) ** 2)
        own[0] = math.sqrt(1 / 3 - (1 / 6 / own[1]) ** 2)
    return np.column_stack([own, np.roll(1 / 6 / own, -1)])


class Forced(NamedTuple):
    """The first variable that a noise forces, as if it were linear. Rates are times final_time."""

    diffusion: float  # D/length²
    growth: float
    fixed: tuple[bool, bool]  # at each end


@lru_cache(maxsize=16)
def directions(
    forced: tuple[Forced, ...],
    periodic: bool,
    covariance: Covariance | None,
    cells: int,
    steps: int,
) -> steering.Directions:
    """What the noises add to the slowest modes of the variables that they force."""
    x, before = np.linspace(0, 1, cells + 1), np.arange(steps)[::-1] / steps
    sums = []
    for k in range(max(DIRECTIONS // len(forced), 1)):
        for number, one in enumerate(forced[:DIRECTIONS]):
            wave = 2 * np.pi * ((k + 1) // 2) if periodic else np.pi * (k + sum(one.fixed) / 2)
            shape = (np.sin if (k % 2 if periodic else one.fixed[0]) else np.cos)(wave * x)
            shape[[0, -1]] /= 2 if periodic or not covariance else 1
            if covariance:
                shape = np.einsum("j,jk->k", shape, modes(covariance, cells))
            if np.abs(shape).max() > 1e-6:
                own = np.multiply.outer(shape, np.arange(len(forced)) == number).ravel()
                decay = max(one.diffusion * wave**2 - one.growth, -2)
                sums.append((own, np.exp(-decay * before)))
    shapes, sines = steering.directions(sums)
    return steering.Directions(shapes[:, :DIRECTIONS], sines[:DIRECTIONS])
