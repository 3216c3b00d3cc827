"""Predicts the cost of an adaptive run from a screening."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyuq.estimators.catalogue import MULTILEVEL_METHODS, SOBOL_METHODS
from pyuq.estimators.goal import bias_allowance, sampling_allowance
from pyuq.estimators.points import optimal_counts
from pyuq.estimators.sobol_points import REPLICATES
from pyuq.models.protocol import Model
from pyuq.stats.bias import latest_cosine, tail_sum
from pyuq.stats.levels import RESOLVED

_DEEPEST = 40
# Random samples cannot show how fast Sobol points converge. The variance of their mean falls as
# n^-2 or faster at best and as 1/n at worst, and this is the middle.
_SOBOL_POWER = 1.5


class Forecast(NamedTuple):
    level: int
    work: float
    seconds: float  # on one core like the screening's


def forecast(
    model: Model,
    rows: Sequence[Mapping[str, float]],
    rates: Mapping[str, float],
    method: str,
    rmse: float,
) -> Forecast:
    """`rows` are a screening's level table, which its `rates` extend to finer levels.

    A rate that the screening left open is taken as 1 for the mean and 0 for a variance. Pilot
    samples are not counted.
    """

    def extended(column: str, growth: float, known: int = len(rows)) -> np.ndarray:
        values = np.array([row[column] for row in rows[:known]])
        return np.append(values, values[-1] * 2.0 ** (growth * np.arange(1, _DEEPEST - known + 1)))

    def rate(name: str, least: float, default: float) -> float:
        return default if math.isnan(rates[name]) else max(rates[name], least)

    resolved = [abs(row["mean"]) > RESOLVED * row["standard_error"] for row in rows]
    known = max([1, *np.flatnonzero(resolved)]) + 1
    means = extended("mean", -rate("alpha", model.slowest_decay, 1), known)
    cosine = latest_cosine(row["alignment"] for row in rows)
    for level in range(2, _DEEPEST):
        bias = tail_sum(means[1 : level + 1], np.zeros(level), model.slowest_decay, cosine)
        if bias <= bias_allowance(rmse):
            break
    target = sampling_allowance(rmse, min(bias, bias_allowance(rmse)))

    work = extended("work", rates["gamma"])[: level + 1]
    seconds = extended("seconds", rates["gamma"])[: level + 1]
    variances = extended("variance", -rate("beta", 0, 0))[: level + 1]
    if method not in MULTILEVEL_METHODS:
        fine_share = 1 / (1 + 2 ** -rates["gamma"])  # of a coupled sample's cost
        work, seconds = fine_share * work[-1:], fine_share * seconds[-1:]
        variances = extended("fine_variance", -rate("beta0", 0, 0))[[level]]
    if method in SOBOL_METHODS:
        # Minimise Σ n_l C_l with Σ V_l/(R n_l^p) fixed, where n_l is the size of a replicate.
        shape = (variances / work) ** (1 / (1 + _SOBOL_POWER))
        total = np.sum(work * shape) / (REPLICATES * target)
        counts = REPLICATES * np.maximum(shape * total ** (1 / _SOBOL_POWER), 1)
    else:
        counts = optimal_counts(variances, work, target)
    return Forecast(level, float(np.sum(counts * work)), float(np.sum(counts * seconds)))
