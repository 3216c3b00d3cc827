"""Small probabilities of generated models: each is right within its stated error, or warns."""

import dataclasses
import itertools
import math
import warnings

import numpy as np
import pytest
from generated import between, draw_problem, pick

import pyuq


def draw_case(number):
    """A scalar problem, the call's threshold, and the exact probability."""
    rng = np.random.default_rng([number, *b"probability"])
    problems = (draw_problem(rng) for _ in itertools.count())
    problem = next(one for one in problems if one.shape == "scalar")
    problem = dataclasses.replace(problem, failing=0)
    law, chance = problem.law(0, limit=True), between(rng, 1e-7, 1e-2)
    side = pick(rng, "above", "below")
    threshold = law.quantile(1 - chance if side == "above" else chance).item()
    return problem, {side: threshold}, chance


@pytest.mark.parametrize(
    "numbers",
    [
        pytest.param(range(8), id="quick"),
        pytest.param(range(1000, 1060), id="wide", marks=pytest.mark.long),
    ],
)
def test_each_probability_is_right_or_warns(numbers):
    ratios = {}
    for number in numbers:
        problem, event, exact = draw_case(number)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = pyuq.probability(problem.model(), **event, rtol=0.1, seed=number, threads=1)
        assert all(one.category is pyuq.StatisticsWarning for one in caught), number
        assert result.converged or caught, number
        if not caught:
            assert result.rmse <= 0.1 * result.value, number
            assert abs(result.value - exact) <= result.total_error(1 - 1e-5), number
            ratios[number] = (result.value - exact) / result.rmse
    assert len(ratios) >= len(numbers) / 2
    pooled = math.sqrt(np.mean(np.square(list(ratios.values()))))
    print(f"{len(ratios)} silent; real error over stated error: {pooled:.2f}")
    assert 0.3 < pooled < 1 + 3 / math.sqrt(2 * len(ratios)), ratios
