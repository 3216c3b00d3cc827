"""A `Functional` whose psi misses every cell of a grid."""

import numpy as np
import pytest
from scipy import stats

import pyuq


def windowed(low, high):
    field = pyuq.FunctionModel(
        lambda level, x: x * np.ones(2**level),
        inputs=[stats.uniform(1, 1)],
        edges=lambda level: np.linspace(0, 1, 2**level + 1),
        work=lambda level: 2**level,
    )
    return pyuq.Functional(field, psi=lambda x: (low < x) & (x < high))


def test_a_psi_that_is_zero_on_every_level_is_refused():
    with pytest.raises(ValueError, match="psi is zero at every point of the grid on levels 0 to"):
        pyuq.mlmc(windowed(2, 3), rmse=0.01, seed=1)


def test_a_psi_that_only_finer_grids_show_is_named_with_the_level_to_start_on():
    model = windowed(0, 1 / 32)
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        pyuq.mc(model, level=2, samples=4, seed=1)
    assert any("on level 2, and so is the output. Start on level 5" in str(x) for x in caught)
    result = pyuq.mc(model, level=5, samples=100, seed=1)
    assert abs(result.mean - 1.5 / 32) < 4 * result.standard_error
