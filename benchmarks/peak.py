"""Each kernel's share of the core's peak, which peak.cpp measures in turns with it.

Flops are counted from the source. An addition, a multiplication, a division, a square root, a
minimum and a maximum are one each, and work on integers is none.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks import burgers, euler_2d, flow
from benchmarks.peers import cpp_program
from benchmarks.timing import Rate, Row, benchmark, rate
from pyuq import Sobol, models
from pyuq.models.flow.grid import grid_shape
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws
from pyuq.stats.moments import Moments

NORMAL = 30  # flops: half of a logarithm, a square root, a sine and a cosine
TURNS = 7


def _updates(model: Model, level: int, samples: int = 16) -> Rate:
    draws = Draws(1, (0,), 0, samples)
    return rate(lambda: model.solve([level], draws), samples * model.work(level))


def _kernels() -> Iterator[tuple[str, float, Rate]]:
    """Each one's name, its flops for a value or a cell update, and its rate of those."""
    draws, values = Draws(1, (0,), 0, 16), np.random.default_rng(1).random((2**16, 1))
    linear, nested = (Sobol(8, scramble=kind, seed=1) for kind in ("linear", "nested"))
    yield "normals", NORMAL, rate(lambda: draws.noise(4096), 2**16)
    yield "uniforms", 1, rate(lambda: draws.uniforms(4096), 2**16)
    yield "Sobol, linear", 1, rate(lambda: linear.points(2**13), 2**16)
    yield "Sobol, nested", 1, rate(lambda: nested.points(2**13), 2**16)
    yield "moments", 9, rate(lambda: Moments.of(values), 2**16)
    yield "heat", 5 + NORMAL, _updates(models.StochasticHeat("mode", "nearest"), 5)
    yield "Dean-Kawasaki", 12 + NORMAL, _updates(models.DeanKawasaki("nearest"), 5)
    yield "Van der Pol", 13 + NORMAL, _updates(models.VanDerPol(), 2, 64)
    yield "Lorenz", 23 + 3 * NORMAL, _updates(models.Lorenz(), 0, 64)
    yield "advection", 3, _updates(models.RandomAdvection(), 5)
    yield "Burgers", 10, rate(lambda: burgers.solve(burgers.sine(4096), 4000), 4096 * 4000)
    yield "Jin-Xin", 12 + 1, _updates(models.JinXin(), 4)
    yield "1-D Euler", 150, _updates(models.EulerGravity(), 4)
    yield "shallow water", 210, _updates(models.ShallowWater(), 3)
    for scheme, flops in (("weno3", 350), ("hancock", 295)):
        yield f"2-D Euler, {scheme}", flops, euler_2d.stage_rate(scheme, euler_2d.CELLS, 0.05)
    yield "flow", 155 + grid_shape(flow.ASPECT, 2)[1] / 4, flow.update_rate(2)


@benchmark
def peak() -> Iterator[Row]:
    peaks = []
    with cpp_program("peak") as program:
        for name, flops, ours in _kernels():
            rates, best = np.array([(ours(), program()[0]) for _ in range(TURNS + 1)])[1:].T
            peaks.extend(best / 1e9)
            detail = f"{np.median(rates) / 1e6:.4g} million/s, of {flops:g} flops"
            shares = list(100 * flops * rates / best)
            yield Row(f"{name}: per cent of the peak", shares, "", True, detail)
    yield Row("the core's peak, in Gflop/s", peaks, "", True)
