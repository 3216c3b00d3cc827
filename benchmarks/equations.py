"""Equations from formulas, against the built-in kernels, Numba and JAX."""

import math
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np

from benchmarks.timing import Rate, Row, benchmark, compare, under
from pyuq import models
from pyuq.equations import SDE, ConservationLaw, ReactionDiffusion
from pyuq.kernels.building import library
from pyuq.models.protocol import Model
from pyuq.random.draws import Draws

STEPS, CELLS = 1024, 64
TURNS = 5


def rate(work: Callable[[], object], units: float) -> Rate:
    """By the processor's time, with one call for each measurement."""

    def measure() -> float:
        started = time.process_time()
        work()
        return units / (time.process_time() - started)

    return measure


def solving(model: Model, levels: tuple[int, ...], samples: int) -> Rate:
    work = partial(model.solve, levels, Draws(1, (0,), 0, samples))
    return rate(work, samples * model.work(levels[-1]))


def oscillator(force: str, final_time: float = 8) -> SDE:
    given = {"drift": {"x": "v", "v": force}, "diffusion": {"v": 1}, "initial": {"x": 1, "v": 1}}
    return SDE(**given, final_time=final_time, steps=STEPS, outputs="average(x**2)")


def heat(reaction: str, cells: int) -> ReactionDiffusion:
    given = {"diffusivity": {"u": 1}, "reaction": {"u": reaction}, "noise": {"u": 1}}
    return ReactionDiffusion(
        **given,
        initial={"u": 0},
        boundary=0,
        cells=cells,
        final_time=0.25,
        outputs="integral(u**2)",
    )


@benchmark
def formulas() -> Iterator[Row]:
    ours, built_in = oscillator("(1 - x**2)*v - x"), models.VanDerPol(final_time=8, steps=STEPS)
    both = (solving(model, (0, 1), 4096) for model in (ours, built_in))
    yield compare("Van der Pol from formulas / built in", *both, 0.8, TURNS)
    for order in (1, 2):
        shared = {"cells": 2048, "order": order, "final_time": 0.5}
        law = ConservationLaw(flux={"u": "u**2/2"}, initial={"u": "1 - x"}, outputs="u", **shared)
        burgers = models.Burgers(lambda x, inputs: 1 - x + 0 * inputs, **shared)
        both = (solving(model, (0,), 8) for model in (law, burgers))
        yield compare(f"Burgers from formulas / built in, order {order}", *both, 0.8, TURNS)
    both = solving(heat("0", 32), (0, 1), 64), solving(models.StochasticHeat("energy"), (4, 5), 64)
    yield compare("heat from formulas / built in", *both, 0.8, TURNS)


@benchmark
def compiling() -> Iterator[Row]:
    """Into an empty cache. The first compile has nothing more to do than a later one."""
    law = ConservationLaw(flux={"u": "u**3"}, initial={"u": "x"}, final_time=1, outputs="u")
    seconds = []
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, PYUQ_CACHE=folder):
        for model in oscillator("-x**5"), law, heat("-u**5", 8):
            before = sum(os.times()[:4])
            library(model._source)
            seconds.append(sum(os.times()[:4]) - before)
    yield under("seconds to compile an equation", seconds, 2)


def _heston(rng: np.random.Generator, samples: int) -> float:
    total, h = 0.0, 1 / STEPS
    for _ in range(samples):
        price, v = 100.0, 0.04
        for _ in range(STEPS):
            a, b, root = rng.standard_normal(), rng.standard_normal(), math.sqrt(max(v, 0) * h)
            price += price * (0.05 * h + root * a)
            v += 1.5 * (0.04 - max(v, 0)) * h + root * (-0.21 * a + 0.214 * b)
        total += max(price - 100, 0)
    return total / samples


def _allen_cahn(rng: np.random.Generator, samples: int) -> float:
    total, h = 0.0, 0.25 / CELLS**2
    for _ in range(samples):
        u = np.zeros(CELLS + 1)
        for _ in range(CELLS**2):
            left = 0.0
            for j in range(1, CELLS):
                own, noise = u[j], math.sqrt(h * CELLS) * rng.standard_normal()
                u[j] += (left + u[j + 1] - 2 * own) / 4 + h * (own - own**3) + noise
                left = own
        total += np.sum(u**2) / CELLS
    return total / samples


def _duffing_together(normals: np.ndarray) -> np.ndarray:
    """All the samples of a batch in each step, so that Numba vectorises it."""
    h, count = 8 / STEPS, normals.shape[1]
    x, v, total = np.ones(count), np.ones(count), np.zeros(count)
    for z in normals:
        for k in range(count):
            at, speed = x[k], v[k]
            x[k] = at + h * speed
            v[k] = speed + h * (at - at**3 - speed) + math.sqrt(h) * z[k]
            total[k] += x[k] ** 2
    return total / STEPS


@benchmark
def formulas_against_numba() -> Iterator[Row]:
    import numba

    rng, root = np.random.default_rng(1), "sqrt(max(v, 0))"
    heston = SDE(
        drift={"S": "0.05*S", "v": "1.5*(0.04 - max(v, 0))"},
        diffusion={"S": [f"S*{root}", 0], "v": [f"-0.21*{root}", f"0.214*{root}"]},
        initial={"S": 100, "v": 0.04},
        final_time=1,
        steps=STEPS,
        outputs="final(max(S - 100, 0))",
    )
    peer = rate(partial(numba.njit(_heston), rng, 2048), 2048 * STEPS)
    yield compare("Heston / plain Numba", solving(heston, (0,), 4096), peer, 3, TURNS)
    peer = rate(partial(numba.njit(_allen_cahn), rng, 16), 16 * CELLS**3)
    ours = solving(heat("u - u**3", CELLS), (0,), 64)
    yield compare("Allen–Cahn / plain Numba", ours, peer, 3, TURNS)

    tuned = numba.njit(fastmath=True, error_model="numpy")(_duffing_together)

    def batches(size: int) -> None:
        for start in range(0, 4096, size):
            tuned(Draws(1, (0,), start, size).noise(STEPS).T)

    peers = [rate(partial(batches, size), 4096 * STEPS) for size in (16, 32, 64)]
    best = max(peers, key=lambda peer: max(peer(), peer()))
    ours = solving(oscillator("x - x**3 - v"), (0,), 4096)
    yield compare("Duffing / tuned Numba with pyuq's normals", ours, best, 1, TURNS)


@benchmark
def formulas_against_jax() -> Iterator[Row]:
    import jax

    jax.config.update("jax_enable_x64", True)
    h, samples = 8 / STEPS, 2048

    def step(state: tuple, key: jax.Array) -> tuple:
        x, v, total = state
        noise = math.sqrt(h) * jax.random.normal(key, (samples,))
        return (x + h * v, v + h * (x - x**3 - v) + noise, total + x**2), None

    ones, keys = jax.numpy.ones(samples), jax.random.split(jax.random.key(1), STEPS)
    scan = jax.jit(lambda keys: jax.lax.scan(step, (ones, ones, 0 * ones), keys)[0][2])
    peer = rate(lambda: scan(keys).block_until_ready(), samples * STEPS)
    yield compare("Duffing / JAX", solving(oscillator("x - x**3 - v"), (0,), 4096), peer, 10, TURNS)
