"""Normals against NumPy, and Sobol points against SciPy."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.stats import qmc

import pyuq
from benchmarks.timing import Rate, Row, benchmark, compare, rate
from pyuq.random.draws import Draws


@benchmark
def normals() -> Iterator[Row]:
    draws, out = Draws(1, (0,), 0, 16), np.empty(16 * 4096)
    engines = (np.random.SFC64, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox)
    peers = {}
    for engine in (*engines, np.random.MT19937):
        fill = np.random.Generator(engine(1)).standard_normal
        peers[engine.__name__] = rate(lambda fill=fill: fill(out=out), out.size)
    name = max(peers, key=lambda name: max(peers[name]() for _ in range(3)))
    ours = rate(lambda: draws.noise(4096), out.size)
    yield compare(f"normals / NumPy's fastest ({name})", ours, peers[name], 8)


def _small_block(dimension: int) -> tuple[Rate, Rate]:
    """Our rate and SciPy's for half a megabyte of points, which stays in the cache."""
    n = 2**16 // dimension
    points, peer = pyuq.Sobol(dimension, seed=1).points, qmc.Sobol(dimension, rng=1)

    def theirs() -> None:
        if peer.num_generated > 2**29:
            peer.reset()
        peer.random(n)

    return rate(lambda: points(n, start=n), 2**16), rate(theirs, 2**16)


@benchmark
def sobol() -> Iterator[Row]:
    fill = rate(lambda: np.full(2**16, 0.5), 2**16)
    # As a script calls it: a new thread has not been told how many threads kernels may use.
    with ThreadPoolExecutor(1) as script:
        for dimension in (8, 32, 64):
            ours, theirs = _small_block(dimension)
            what = f"scrambled Sobol, {2**16 // dimension} x {dimension} in cache / SciPy"
            yield script.submit(compare, what, ours, theirs, 5).result()
            what = "the same / filling an array of that size"
            yield script.submit(compare, what, ours, fill, 0.7).result()
    points = pyuq.Sobol(32, seed=1).points
    ours, fill = rate(lambda: points(2**20), 2**25), rate(lambda: np.full(2**25, 0.5), 2**25)
    yield compare("scrambled Sobol, 256 MB / filling a new array", ours, fill, 0.7)
