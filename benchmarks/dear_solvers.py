"""What a store and a mesh cost."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.spatial import Delaunay

import pyuq
from benchmarks.timing import Row, benchmark, peak_megabytes, under

TURNS = 5


def _ten_milliseconds(level: int, x: np.ndarray) -> float:
    end = time.perf_counter() + 0.01
    while time.perf_counter() < end:
        pass
    return x.sum()


@benchmark
def store() -> Iterator[Row]:
    inputs = [stats.norm(), stats.uniform(), stats.gamma(2)]
    model = pyuq.FunctionModel(_ten_milliseconds, inputs=inputs, work=1, vectorized=False)

    def seconds(**options: Path) -> float:
        started = time.perf_counter()
        pyuq.mc(model, level=0, samples=300, seed=1, threads=1, **options)
        return time.perf_counter() - started - 0.02 * (not options)  # less the dry run

    with tempfile.TemporaryDirectory() as folder:
        costs = [seconds(store=Path(folder, f"{k}.db")) / seconds() - 1 for k in range(TURNS + 1)]
        yield under(
            "per cent that a store adds, at 10 ms a sample", [100 * x for x in costs[1:]], 5
        )

        code = (
            "import pyuq, scipy.stats as s\n"
            "m = pyuq.FunctionModel(lambda l, x: x, inputs=[s.norm()], work=1, max_batch=256)\n"
            "for _ in 'write', 'read': pyuq.mc(m, level=0, samples={0}, store='{1}/{0}.db')"
        )
        few, many = (peak_megabytes(code.format(count, folder)) for count in (10**4, 10**6))
    detail = f"{many:.0f} against {few:.0f} MB"
    yield under("peak memory with 1e6 stored samples over 1e4", [many / few], 1.1, detail)


@benchmark
def mesh() -> Iterator[Row]:
    """Between unrelated meshes of 10^5 random nodes."""
    for dimensions in (2, 3):
        clouds = np.random.default_rng(1).random((2, 10**5, dimensions))
        meshes = [pyuq.Mesh(points, Delaunay(points).simplices) for points in clouds]
        model = pyuq.FunctionModel(lambda level, x: x, inputs=[stats.norm()], mesh=meshes)
        field, seconds = clouds[0, None, :, 0].copy(), []
        for _ in range(TURNS + 1):
            started = time.perf_counter()
            model.refine(field, 0)
            seconds.append(time.perf_counter() - started)
        what = f"ms to carry a field of 1e5 nodes in {dimensions}-D"
        yield under(what, [1e3 * x for x in seconds[1:]], 10, f"after {seconds[0]:.2g} s of set-up")
