"""Laws for the built-in models' parameters, and users' own data and outputs."""

import pickle

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.models import Euler2D, ShallowWater, StochasticHeat, VanDerPol
from pyuq.random.draws import Draws


def test_each_sample_has_its_own_parameter_and_keeps_its_noise():
    model, draws = VanDerPol(stats.uniform(1, 2), final_time=1, steps=50), Draws(1, (), 5, 3)
    names, values = model.named_inputs(0, draws)
    fixed = [VanDerPol(mu, final_time=1, steps=50).solve([0], draws)[0] for mu in values[:, 0]]
    assert names == ["mu"]
    (found,) = pickle.loads(pickle.dumps(model)).solve([0], draws)
    np.testing.assert_array_equal(found, np.diag(fixed))


def test_a_stated_law_under_sobol_points():
    model = StochasticHeat(final_time={"law": "uniform", "min": 0.01, "max": 0.1})
    rate = 2 * np.pi**2
    exact = (1 - (np.exp(-0.01 * rate) - np.exp(-0.1 * rate)) / (0.09 * rate)) / rate
    result = pyuq.estimate(model, rmse=2e-3, seed=1)
    assert abs(result.mean - exact) < 6e-3


def test_measured_values_as_a_parameter():
    model = VanDerPol(pyuq.inputs.Data([1, 2]), noise=0, final_time=1, steps=50)
    each = [VanDerPol(mu, noise=0, final_time=1, steps=50) for mu in (1, 2)]
    expected = {one.solve([0], Draws(1, (), 0, 1))[0].item() for one in each}
    assert set(model.solve([0], Draws(1, (), 0, 16))[0]) == expected


def test_a_law_is_refused_for_a_grid_or_outside_the_parameters_range():
    with pytest.raises(ValueError, match=r"noise must be.*1% and 99% quantiles"):
        VanDerPol(noise=stats.norm())
    with pytest.raises(ValueError, match="changes the grid"):
        Euler2D(cells=stats.randint(4, 9))


def test_a_users_lake_stays_at_rest_and_a_dam_breaks():
    def lake(x, inputs):
        return 2, 0, inputs[:, [1]] * np.sin(2 * np.pi * x)

    def dam(x, inputs):
        return np.where(x < 0.5, 2, 1), 0, 0

    draws = Draws(1, (), 0, 3)
    (surface,) = ShallowWater(initial=lake, inputs=2, qoi="surface").solve([0], draws)
    np.testing.assert_allclose(surface, 2, 1e-12)
    doubled = ShallowWater(initial=dam, final_time=0.04, qoi=lambda x, h, hu, bottom: 2 * h)
    np.testing.assert_allclose(doubled.solve([2], draws)[0][:, 128], 2 * 1.45384089, 1e-3)


def test_a_users_field_of_a_gas():
    own, named = Euler2D(qoi=lambda density, u, v, p: density * u), Euler2D(qoi="x_momentum")
    draws = Draws(1, (), 0, 2)
    np.testing.assert_allclose(own.solve([0], draws), named.solve([0], draws), 1e-13)
