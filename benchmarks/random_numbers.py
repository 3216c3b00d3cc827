"""Normals against NumPy, and Sobol points against SciPy."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.stats import qmc

import pyuq
from benchmarks.timing import Row, benchmark, compare, rate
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


@benchmark
def sobol() -> Iterator[Row]:
    for dimension in (8, 64):
        n = 2**16 // dimension  # half a megabyte
        points, peer = pyuq.Sobol(dimension, seed=1).points, qmc.Sobol(dimension, rng=1)

        def theirs(n: int = n, peer: qmc.Sobol = peer) -> None:
            if peer.num_generated > 2**29:
                peer.reset()
            peer.random(n)

        ours = rate(lambda n=n, points=points: points(n, start=n), 2**16)
        what = f"scrambled Sobol, {n} x {dimension} in cache / SciPy"
        yield compare(what, ours, rate(theirs, 2**16), 5)
    fill = rate(lambda: np.full(2**16, 0.5), 2**16)
    yield compare("the same / filling an array of that size", ours, fill, 0.7)
    # As a script calls it: in a new thread, which has not been told how many threads to use.
    small, peer = pyuq.Sobol(32, seed=1).points, qmc.Sobol(32, rng=1)
    with ThreadPoolExecutor(1) as script:
        for name, work, target in (
            ("SciPy", lambda: peer.reset().random(2048), 4),
            ("filling", lambda: np.full(2**16, 0.5), 0.7),
        ):
            rates = rate(lambda: small(2048), 2**16), rate(work, 2**16)
            what = f"scrambled Sobol, 2048 x 32, default threads / {name}"
            yield script.submit(compare, what, *rates, target).result()
    points = pyuq.Sobol(32, seed=1).points
    ours, fill = rate(lambda: points(2**20), 2**25), rate(lambda: np.full(2**25, 0.5), 2**25)
    yield compare("scrambled Sobol, 256 MB / filling a new array", ours, fill, 0.7)
