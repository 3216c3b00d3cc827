"""`mlmc` and `mlqmc` against QMCPy's multilevel stopping criteria, on one call option.

Both sides run the functions of examples/call_option.py. QMCPy's own European option has exact
paths, and so no level differences.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

import pyuq
from benchmarks.timing import Row, benchmark
from examples import call_option
from pyuq.models.protocol import Model

SEEDS = 30
_STEP = 2**0.5  # by which a peer's tolerance is changed
Run = Callable[[float, int], float]  # from a tolerance and a seed to an estimate


def _ours(method: Callable[..., pyuq.Estimate], model: Model) -> Run:
    return lambda rmse, seed: float(
        method(model, rmse=rmse, seed=seed, threads=1, weights="optimal").mean
    )


def _qmcpy(criterion: str, bridged: bool, replicates: int = 0, **options: Any) -> Run:
    import qmcpy

    class Option(qmcpy.integrand.AbstractIntegrand):
        """From uniforms, since QMCPy's Gaussian measure would multiply by a dense matrix."""

        def __init__(self, sampler: Any, level: int | None = None) -> None:
            self.sampler, self.true_measure = sampler, qmcpy.Uniform(sampler)
            self.multilevel, self.level = level is not None, level
            self.cost = sampler.d + sampler.d // 2
            shape = (2,) if self.multilevel else ()
            super().__init__(dimension_indv=shape, dimension_comb=shape, parallel=False)

        def f(self, x: np.ndarray) -> np.ndarray:  # not `g`, to spare it the change of measure
            normals = ndtri(x.reshape(-1, self.d))
            steps = call_option.bridge(normals) if bridged else normals / np.sqrt(self.d)
            both = np.zeros((2, len(steps)))
            both[1] = call_option.payoff(steps)
            if self.level:
                both[0] = call_option.payoff(steps[:, ::2] + steps[:, 1::2])
            return both.reshape(2, *x.shape[:-1])

        def g(self, t: np.ndarray) -> np.ndarray:
            return self.f(t)

        def dimension_at_level(self, level: int) -> int:
            return 2**level

        def _spawn(self, level: int, sampler: Any) -> "Option":
            return Option(sampler, int(level))

    def run(rmse: float, seed: int) -> float:
        if replicates:
            points = qmcpy.DigitalNetB2(1, seed=seed, replications=replicates)
        else:
            points = qmcpy.IIDStdUniform(1, seed=seed)
        return getattr(qmcpy, criterion)(Option(points), rmse_tol=rmse, **options).integrate()[0]

    return run


def _measured(rmse: float, runs: dict[str, Run]) -> dict[str, tuple[float, float]]:
    """Mean seconds and real RMSE. Each takes each seed in turn, after one seed to warm up."""
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in runs}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An estimate counts whatever was said of it.
        for seed, name in product(range(SEEDS + 1), runs):
            started = time.perf_counter()
            error = runs[name](rmse, seed) - call_option.exact_price()
            found[name].append((time.perf_counter() - started, error**2))
    means = {name: np.mean(rows[1:], axis=0) for name, rows in found.items()}
    return {name: (seconds, np.sqrt(square)) for name, (seconds, square) in means.items()}


def _seconds_to(error: float, longest: float, at: Callable[[int], tuple[float, float]]) -> float:
    """For a real `error`, between the tolerances that bracket it. `at(k)` is k steps tighter.

    A peer that takes over `longest` and still falls short is charged for that alone.
    """
    step = 0
    while at(step)[1] <= error:
        step -= 1
    while at(step + 1)[1] > error:
        step += 1
        if at(step)[0] > longest:
            return at(step)[0]
    seconds, errors = np.log([at(step + 1), at(step)]).T
    return float(np.exp(np.interp(np.log(error), errors, seconds)))


def _race(rmse: float, ours: dict[str, Run], peers: dict[str, Run]) -> Iterator[Row]:
    asked = _measured(rmse, ours | peers)
    for name, (seconds, error) in asked.items():
        what, target = f"{name} to {rmse:g}: real RMSE / asked", "<= 1.1" if name in ours else ""
        met = name in peers or error <= 1.1 * rmse
        yield Row(what, [error / rmse], target, met, f"{seconds:.3g} s a run")

    @cache
    def at(peer: str, step: int) -> tuple[float, float]:
        return (_measured(rmse / _STEP**step, {peer: peers[peer]}) if step else asked)[peer]

    for name, peer in product(ours, peers):
        seconds, error = asked[name]
        ratio = _seconds_to(error, seconds, partial(at, peer)) / seconds
        yield Row(f"seconds at equal real error, {peer} / {name}", [ratio], ">= 0.7", ratio >= 0.7)


@benchmark
def mlmc() -> Iterator[Row]:
    """Random points gain nothing from a Brownian bridge, so `pairs` and QMCPy skip it."""
    ours = {
        "mlmc, PairModel": _ours(pyuq.mlmc, call_option.pairs),
        "mlmc, FunctionModel": _ours(pyuq.mlmc, call_option.paths()),
    }
    peers = {
        "CubMLMC": _qmcpy("CubMLMC", False, alpha0=1),  # the weak order that ours are told
        "CubMLMCCont": _qmcpy("CubMLMCCont", False),
    }
    for rmse in (0.05, 0.015):
        yield from _race(rmse, ours, peers)


@benchmark
def mlqmc() -> Iterator[Row]:
    """QMCPy has no default number of replicates. Its examples take 32, and 8 are faster."""
    ours = {"mlqmc": _ours(pyuq.mlqmc, call_option.paths())}
    peer = partial(_qmcpy, bridged=True)
    peers = {
        f"{criterion}, {replicates}": peer(criterion, replicates=replicates)
        for criterion in ("CubMLQMC", "CubMLQMCCont")
        for replicates in (8, 32)
    }
    for rmse in (0.02, 0.003):
        yield from _race(rmse, ours, peers)
