"""Two of our kernels as a user of Numba would write them, and then as an expert would."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from benchmarks import burgers
from benchmarks.timing import Row, benchmark, compare, rate
from pyuq.models import StochasticHeat
from pyuq.random.draws import Draws

LANES = 64
FAST = {"fastmath": True, "error_model": "numpy"}  # so that its loops are vectorised


def _steps(u: np.ndarray, z: np.ndarray, new: np.ndarray, stride: int) -> None:
    """One step of the heat scheme. A node's neighbours are `stride` entries away."""
    inner = len(u) - 2 * stride
    left, middle, right = u[:inner], u[stride : stride + inner], u[2 * stride :]
    out, noise = new[stride : stride + inner], z[stride : stride + inner]
    for j in range(inner):
        out[j] = 0.5 * middle[j] + 0.25 * (left[j] + right[j]) + noise[j]


def _box_muller(state: np.ndarray, out: np.ndarray, bits: np.ndarray) -> None:
    """xoshiro256+ in lanes, and polynomials for the logarithm and the sine, all vectorised."""
    a, b, c, d = state[0], state[1], state[2], state[3]
    for row in range(len(out) // LANES):
        words = bits[row * LANES : (row + 1) * LANES]
        for k in range(LANES):
            w, x, y, z = a[k], b[k], c[k], d[k]
            words[k] = w + z
            y, z = y ^ w, z ^ x
            a[k], b[k], c[k] = w ^ z, x ^ y, y ^ (x << np.uint64(17))
            d[k] = (z << np.uint64(45)) | (z >> np.uint64(19))
    half, one = len(out) // 2, np.uint64(0x3FF0000000000000)
    radii, angles, first, second = bits[:half], bits[half:], out[:half], out[half:]
    for k in range(half):
        u = np.uint64((radii[k] >> np.uint64(12)) | one).view(np.float64) - (1 - 2.0**-53)
        word = np.float64(u).view(np.uint64) + np.uint64(0x00095F619980C433)
        fraction = (word & np.uint64(2**52 - 1)) + np.uint64(0x3FE6A09E667F3BCD)
        m = np.uint64(fraction).view(np.float64)
        s = (m - 1) / (m + 1)
        t = s * s
        series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t / 13)))))
        exponent = np.int32(np.int32(word >> np.uint64(52)) - 1023)
        first[k] = math.sqrt(abs(4 * s * series + 2 * math.log(2) * exponent))
    for k in range(half):
        x = math.pi * (np.uint64((angles[k] >> np.uint64(12)) | one).view(np.float64) - 1.5)
        t = x * x
        sine = 1 - t / 110 * (1 - t / 156 * (1 - t / 210))
        sine = x * (1 - t / 6 * (1 - t / 20 * (1 - t / 42 * (1 - t / 72 * sine))))
        cosine = 1 - t / 90 * (1 - t / 132 * (1 - t / 182))
        cosine = 1 - t / 2 * (1 - t / 12 * (1 - t / 30 * (1 - t / 56 * cosine)))
        radius = first[k] if angles[k] & np.uint64(2048) else -first[k]
        first[k], second[k] = radius * cosine, radius * sine


def _ziggurat(rng: np.random.Generator, out: np.ndarray, bits: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = rng.standard_normal()


@cache
def _heat_pairs(fill: Callable) -> Callable:
    import numba

    step, draw = numba.njit(**FAST)(_steps), numba.njit(**FAST)(fill)

    @numba.njit(**FAST)
    def pairs(source: object, cells: int, samples: int) -> np.ndarray:
        """The squared first mode on both grids, with `LANES` samples side by side."""
        found = np.zeros((2, samples))
        z, bits = np.empty(cells * LANES), np.empty(cells * LANES, np.uint64)
        for first in range(0, samples, LANES):
            u, spare = np.zeros((cells + 1) * LANES), np.zeros((cells + 1) * LANES)
            v, other = np.zeros((cells // 2 + 1) * LANES), np.zeros((cells // 2 + 1) * LANES)
            total = np.zeros(cells // 2 * LANES)
            for now in range(cells * cells):
                draw(source, z, bits)
                step(u, z, spare, LANES)
                u, spare = spare, u
                for node in range(cells // 2):
                    sums, pair = total[node * LANES :], z[2 * node * LANES :]
                    for k in range(LANES):
                        sums[k] += (pair[k] + pair[k + LANES]) * 0.125**0.5
                if now % 4 == 3:
                    step(v, total, other, LANES)
                    v, other = other, v
                    total[:] = 0
            for row, values in enumerate((u, v)):
                n = cells >> row
                for j in range(1, n):
                    weight = math.sqrt(0.5 / n**3) * math.sin(math.pi * j / n)
                    found[row, first : first + LANES] += weight * values[j * LANES :][:LANES]
        return found**2

    return pairs


def _rusanov(u: np.ndarray, steps: int, ratio: float) -> np.ndarray:
    """Periodic, with a fixed step, which spares it our search for the greatest speed."""
    n = len(u)
    padded, flux = np.empty(n + 2), np.empty(n + 1)
    inner, left, right, east = padded[1:-1], padded[:-1], padded[1:], flux[1:]
    inner[:] = u
    for _ in range(steps):
        padded[0], padded[-1] = padded[-2], padded[1]
        for j in range(n + 1):
            a, b = left[j], right[j]
            flux[j] = 0.25 * (a * a + b * b) - 0.5 * max(abs(a), abs(b)) * (b - a)
        for j in range(n):
            inner[j] -= ratio * (east[j] - flux[j])
    return inner


@benchmark
def numba() -> Iterator[Row]:
    import numba

    model, level, samples = StochasticHeat("mode", "nearest"), 4, 512
    updates = samples * model.work(level)
    ours = rate(lambda: model.solve((level - 1, level), Draws(1, (0,), 0, samples)), updates)
    rng = np.random.Generator(np.random.SFC64(1))
    state = rng.integers(2**64, size=(4, LANES), dtype=np.uint64)
    for name, fill, source in (
        ("NumPy's normals", _ziggurat, rng),
        ("its own", _box_muller, state),
    ):
        solve = partial(_heat_pairs(fill), source, 2 << level, samples)
        fine, coarse = solve()
        assert abs(fine.mean() - model.exact_mean()) < 0.013  # 4 standard errors
        assert 0.5 < np.var(fine - coarse) / 4.943e-5 < 2  # the exact variance
        yield compare(f"coupled heat pair / Numba with {name}", ours, rate(solve, updates), 1)
    rusanov, cells, steps = numba.njit(**FAST)(_rusanov), 4096, 1000
    initial = burgers.sine(cells)
    own, peer = (
        partial(burgers.solve, initial, steps),
        partial(rusanov, initial, steps, burgers.COURANT),
    )
    assert np.abs(own() - peer()).mean() < 2 / cells
    rates = (rate(solve, cells * steps) for solve in (own, peer))
    yield compare(f"Burgers, first order, {cells} cells / Numba", *rates, 1)
