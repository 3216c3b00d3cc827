import numpy as np
import pytest
from scipy import stats
from twins import check_kernel, in_numpy, orders

import pyuq
from pyuq.equations import ConservationLaw
from pyuq.inputs import LognormalField
from pyuq.random.draws import Draws

ONE = Draws(1, (), 0, 1)
BUCKLEY = {
    "flux": {"u": "u**2/(u**2 + m*(1 - u)**2)"},
    "initial": {"u": "where(x < 0, 1, 0)"},
    "inputs": {"m": stats.uniform(0.4, 0.2)},
    "domain": (-1, 2),
    "final_time": 1,
    "outputs": "u",
}
DAM = {
    "flux": {"h": "q", "q": "q**2/h + g*h**2/2"},
    "speed": "abs(q/h) + sqrt(g*h)",
    "initial": {"h": "where(x < s, 2, 1)", "q": 0},
    "inputs": {"g": 9.81, "s": stats.uniform(-0.1, 0.2)},
    "domain": (-1, 1),
    "cells": 21,
    "boundary": "wall",
    "final_time": 0.1,
    "outputs": "at(h, s)",
}
ROAD = {
    "flux": {"u": "k*u*(1 - u)"},
    "source": {"u": "sin(t)/9 - x*u"},
    "initial": {"u": 0.5},
    "inputs": {"k": LognormalField(length=0.3, std=0.2)},
    "boundary": ("0.2 + (t > 0.1)/9", "wall"),
    "final_time": 0.5,
    "cells": 10,
    "order": 1,
    "outputs": "u",
}


@pytest.mark.parametrize("given", [BUCKLEY, DAM, ROAD], ids=["buckley", "dam", "road"])
def test_the_kernel_agrees_with_its_twin(given):
    check_kernel(ConservationLaw(**given))


@pytest.mark.long
def test_a_flux_that_is_not_convex_has_the_right_shock():
    shock = {"inputs": {"m": 0.5}, "outputs": "integral(min(u/0.3, 1), 0, 2)"}
    result = pyuq.estimate(ConservationLaw(**BUCKLEY | shock), rmse=3e-3, seed=1)
    assert result.mean == pytest.approx((1 + np.sqrt(3)) / 2, abs=9e-3)


def test_stokers_dam_break_and_its_mass_between_walls():
    result = pyuq.estimate(ConservationLaw(**DAM), rmse=1e-3, seed=1)
    assert result.mean == pytest.approx(1.45384089, abs=3e-3)
    late = ConservationLaw(**DAM | {"final_time": 2, "outputs": "integral(h) - s"})
    np.testing.assert_allclose(late.solve([0], Draws(1, (), 0, 8))[0], 3, 1e-11)


@pytest.mark.parametrize("order", [1, 2])
def test_the_order_with_a_source_and_a_speed_that_starts_at_zero(order):
    model = ConservationLaw(
        flux={"u": "t*u"},
        source={"u": "-u"},
        initial={"u": "sin(2*pi*x)"},
        boundary="periodic",
        final_time=0.5,
        order=order,
        outputs="integral(abs(u - exp(-t)*sin(2*pi*(x - t**2/2))))",
    )
    with in_numpy(model):
        errors = np.ravel(model.solve([1, 2, 3], ONE))
    np.testing.assert_allclose(orders(errors), order, atol=0.25)


def test_a_contact_is_not_taken_to_have_the_order_of_a_shock():
    box = {"flux": {"u": "3*m*u"}, "initial": {"u": "0.2 < x < 0.4"}, "domain": (0, 1)}
    model = ConservationLaw(**BUCKLEY | box | {"boundary": "periodic", "outputs": "integral(u**2)"})
    with in_numpy(model):
        errors = np.mean(model.solve([1, 2, 3], Draws(1, (), 0, 4)), axis=1) - 0.2
    assert orders(errors).max() < 0.85
    assert model.traits.weak_order is None


def test_a_concave_flux_opens_a_fan():
    fan = {"flux": {"u": "u*(1 - u)"}, "domain": (-2, 2), "outputs": "at(u, 0.5)"}
    with in_numpy(ConservationLaw(**BUCKLEY | fan)) as model:
        assert model.solve([3], ONE)[0] == pytest.approx(0.25, abs=5e-3)


def test_a_pulse_inside_one_cell_has_its_mass():
    pulse = {"initial": {"u": "abs(x - m) < 0.001"}, "final_time": 1e-3, "outputs": "integral(u)"}
    (mass,) = ConservationLaw(**BUCKLEY | pulse).solve([0], Draws(1, (), 0, 20))
    np.testing.assert_allclose(mass, 0.002, 1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"speed": None}, "needs speed"),
        ({"speed": "sqrt(h)"}, "speed is too small"),
        ({"flux": {"h": "q", "q": "-h"}}, "not hyperbolic"),
        ({"boundary": ("periodic", "wall")}, "both ends"),
        ({"boundary": "periodc"}, "did you mean 'periodic'"),
        ({"reflect": ["h", "q"]}, "mirror image"),
        ({"outputs": "at(h, 3)"}, "not in the domain"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        ConservationLaw(**DAM | change)


def test_a_negative_depth_names_its_sample():
    with pytest.raises(pyuq.SampleError, match=r"s=.*positive"):
        pyuq.mc(
            ConservationLaw(**DAM | {"initial": {"h": "x", "q": 0}}), samples=4, level=0, seed=1
        )
