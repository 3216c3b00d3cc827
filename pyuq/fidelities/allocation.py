"""`allocate`: a multi-fidelity plan from a covariance and costs that the user has."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pyuq.fidelities.blue import Groups, candidates, model_weights
from pyuq.fidelities.nested import MOST_MODELS, MOST_SAMPLES, Problem
from pyuq.interface.arguments import positive
from pyuq.stats.arrays import finite_array


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """A multi-fidelity plan. Each array has one entry per model, with the trusted model last.

    Attributes
    ----------
    samples, weights
        Each model's sample count and weight. Both are 0 for a model that is left out. The trusted
        model's weight is 1.
    variance, work
        The variance of the estimate, and its cost.
    groups
        A list of pairs, each a sample count and one coefficient per model. For each pair, draw that
        many new inputs, and run the models whose coefficients are not 0. The estimate is the sum,
        over all groups and models, of the coefficient times the mean.
    plain_variance
        The variance of plain Monte Carlo on the trusted model, with the same budget.
    """

    samples: np.ndarray
    weights: np.ndarray
    variance: float
    work: float
    plain_variance: float
    groups: tuple[tuple[int, np.ndarray], ...] = ()

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.4g}" for weight in self.weights)
        share = self.variance / self.plain_variance if self.plain_variance else 1
        return (
            f"samples {self.samples.tolist()} with weights [{weights}]: variance "
            f"{self.variance:.4g}, which is {share:.4f} of plain Monte Carlo's"
        )


def _stretches(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of one list of inputs: their lengths, and which models run on each."""
    ends = np.unique(samples[samples > 0])
    return np.diff(ends, prepend=0), samples >= ends[:, None]


def _nested_groups(samples: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretches' counts and coefficients."""
    counts, members = _stretches(samples)
    coefficients = members * counts[:, None] * weights / np.maximum(samples, 1)
    coefficients[0, :-1] -= weights[:-1]
    return counts, coefficients


def _free_groups(
    problem: Problem, budget: float, nested: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """MLBLUE's counts, coefficients and variance. It may keep the `nested` plan's samples."""
    lengths, stretches = _stretches(nested)
    members = np.vstack([stretches, candidates(problem.correlation[-1], problem.costs)])
    covariance = problem.correlation * np.outer(problem.spread, problem.spread)
    each = np.broadcast_to(covariance, (1, len(members), *covariance.shape))
    groups = Groups(members, each, members @ problem.costs)
    kept, free = np.zeros((2, len(members)))
    kept[: len(lengths)] = lengths
    rest = np.arange(len(lengths), len(members))
    free[rest] = groups.only(rest).best(free[rest], budget)
    counts = min(kept, free, key=groups.variance)
    return counts[counts > 0], groups.coefficients(counts)[0, counts > 0], groups.variance(counts)


def allocate(
    covariance: ArrayLike,
    costs: ArrayLike,
    budget: float,
    *,
    method: Literal["mfmc", "mlblue"] = "mfmc",
) -> Allocation:
    """Plan a multi-fidelity run: which models to use, with how many samples, and what weights.

    The plan is never worse than plain Monte Carlo, which is one of the candidates. It does not
    depend on the units of any model's output, or on the unit of cost.

    Parameters
    ----------
    covariance
        The covariance matrix of the models' outputs for the same inputs. The last model is the
        trusted (high-fidelity) one.
    costs, budget
        The cost of one sample of each model, and the total to spend.
    method
        With "mfmc", every model runs on the first entries of one list of inputs. With "mlblue", any
        group of models may run on its own inputs. That is never worse, and its plan is in `groups`.

    Examples
    --------
    >>> import pyuq
    >>> pyuq.allocate([[1, 0.9], [0.9, 1]], costs=[1, 100], budget=10_000).samples
    array([1700,   83])
    """
    if method not in ("mfmc", "mlblue"):
        raise ValueError(f'method must be "mfmc" or "mlblue", not {method!r}')
    matrix, prices = finite_array("covariance", covariance), finite_array("costs", costs)
    if prices.ndim != 1 or not 0 < len(prices) <= MOST_MODELS or prices.min() <= 0:
        raise ValueError(f"costs must list a positive cost for each of 1 to {MOST_MODELS} models")
    if matrix.size == len(prices) == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.shape != (len(prices),) * 2:
        raise ValueError(
            f"covariance must be {len(prices)} by {len(prices)}, as there are that many costs, "
            f"not of shape {matrix.shape}"
        )
    if np.diag(matrix).min() < 0:
        raise ValueError("covariance has a negative variance on its diagonal")
    spread = np.sqrt(np.diag(matrix))
    if (np.abs(matrix - matrix.T) > 1e-6 * np.outer(spread, spread)).any():
        raise ValueError("covariance must be symmetric: fill in both of its triangles")
    if np.any(matrix[spread == 0]):
        raise ValueError(
            "covariance gives a model no variance, but a non-zero covariance with another model"
        )
    if (budget := positive("budget", budget)) < prices[-1]:
        raise ValueError(
            f"budget is {budget:.4g}, and one sample of the trusted model costs {prices[-1]:.4g}"
        )
    problem = Problem((matrix + matrix.T) / 2, prices)
    samples = problem.best(budget)
    weights, variance = problem.evaluate(samples)
    counts, coefficients = _nested_groups(samples, weights)
    if method == "mlblue" and variance > 0:
        counts, coefficients, variance = _free_groups(problem, budget, samples)
        samples, weights = counts @ (coefficients != 0), model_weights(coefficients)
    plain = spread[-1] ** 2 / min(math.floor(budget / prices[-1] * (1 + 1e-12)), MOST_SAMPLES)
    groups = tuple(zip(map(int, counts), coefficients, strict=True))
    return Allocation(
        samples.astype(np.int64), weights, variance, problem.work(samples), float(plain), groups
    )
