"""Models of the kinds that users bring, with their exact means."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from pyuq.models.own.function import FunctionModel
from pyuq.models.own.pair import PairModel

NORMAL, UNIFORM = stats.norm(), stats.uniform()
Rng = np.random.Generator


class Solved:
    """`tolerance` is one that suits the problem."""

    _weak_order: float | None
    is_relative = False  # whether runs are to ask for that tolerance as a share of the exact mean

    def __init__(self, f: Callable, exact: float, tolerance: float = 0.0, **options: Any) -> None:
        super().__init__(f, **options)  # type: ignore[call-arg]
        self._exact, self.tolerance = float(exact), float(f"{tolerance:.2g}")

    def exact_mean(self) -> float:
        return self._exact


class SolvedFunction(Solved, FunctionModel): ...


class SolvedPair(Solved, PairModel): ...


def between(rng: Rng, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(low * (high / low) ** rng.random())


def on_paths(
    output: Callable[[np.ndarray], np.ndarray],
    exact: float,
    tolerance: float,
    steps: int = 1,
    bridge: bool = False,
    motions: int = 1,
) -> Solved:
    """`output` takes Brownian increments up to t = 1, shape (motions, steps 2^level, samples).

    With a `bridge` they come from a list of inputs, which Sobol points can fill.
    """

    def bridged(level: int, x: np.ndarray) -> np.ndarray:
        normals = np.ascontiguousarray(x.reshape(len(x), -1, motions).T)
        found = normals[:, :1]
        while (count := found.shape[1]) < normals.shape[1]:
            detail = normals[:, count : 2 * count] / np.sqrt(count)
            found = np.stack([found + detail, found - detail], 2).reshape(motions, -1, len(x)) / 2
        return output(found)

    def pair(level: int, n: int, rng: Rng) -> tuple[np.ndarray, np.ndarray | None]:
        fine = rng.standard_normal((motions, steps << level, n)) / np.sqrt(steps << level)
        return output(fine), output(fine[:, ::2] + fine[:, 1::2]) if level else None

    if bridge:
        inputs = lambda level: [NORMAL] * (motions * steps << level)  # noqa: E731
        return SolvedFunction(
            bridged, exact, tolerance, inputs=inputs, work=lambda level: steps << level
        )
    return SolvedPair(pair, exact, tolerance, work=lambda k: (steps << k) * (1.5 if k else 1))
