"""Formulas that jump between a grid's points, or change too quickly for it."""

import numpy as np
import pytest
from scipy import stats
from twins import in_numpy

import pyuq
from pyuq.equations import SDE, ConservationLaw, ReactionDiffusion
from pyuq.random.draws import Draws

SHARED = {"initial": {"u": 0}, "final_time": 1, "outputs": "integral(u)"}


def mean(model, level=0):
    with in_numpy(model):
        return model.solve([level], Draws(1, (), 0, 256, replicate=0))[0].mean()


def accumulating(rate):
    """A model of each kind whose output is the integral of `rate`."""
    yield SDE(drift={"u": rate}, **SHARED | {"outputs": "final(u)"})
    yield ConservationLaw(flux={"u": "u/9"}, source={"u": rate}, boundary="periodic", **SHARED)
    yield ReactionDiffusion(diffusivity={"u": 0.01}, reaction={"u": rate}, cells=4, **SHARED)


@pytest.mark.parametrize(
    ("rate", "exact", "error"),
    [
        ("0.1 < t < 0.249", 0.149, 2e-4),
        ("10*(abs(t - 0.3) < 0.005)", 0.1, 2e-3),
        ("(tanh((t - 0.1)/1e-5) - tanh((t - 0.249)/1e-5))/2", 0.149, 2e-4),
        ("cos(128*pi*t)", 0, 1e-3),
        ("100*exp(-((t - 0.3)/0.004)**2)", 0.4 * np.sqrt(np.pi), 0.01),
    ],
)
def test_a_coarse_level_has_the_integral_of_a_sharp_forcing(rate, exact, error):
    for model in accumulating(rate):
        assert mean(model, 1) == pytest.approx(exact, abs=error)


@pytest.mark.parametrize(
    "pulse", ["0.501 < t < 0.5011", "heaviside(t - 0.501) - heaviside(t - 0.5011)"]
)
def test_a_very_short_pulse_gets_steps_that_meet_it(pulse):
    model = SDE(drift={"u": f"1e4*({pulse})"}, **SHARED | {"outputs": "final(u)"})
    assert mean(model) == pytest.approx(1, abs=0.04)


def test_a_smooth_forcing_adds_no_input_and_no_warning():
    for model in accumulating("sin(9*t) + sqrt(t) + abs(t - 0.3)"):
        assert (model.input_columns(0), model.caveats(0)) == ({}, [])


def test_a_model_with_a_switch_can_be_compared_with_one_without():
    given = SHARED | {"diffusion": {"u": 1}, "outputs": "final(u)"}
    dosed = SDE(drift={"u": "t < 0.4"}, **given)
    plain = SDE(drift={"u": 0}, inputs={"time offset": stats.uniform()}, **given)
    with in_numpy(dosed), in_numpy(plain):
        result = pyuq.mc(pyuq.Difference(dosed, plain), samples=1000, level=0, seed=1)
    assert abs(result.mean - 0.4) < 4 * result.standard_error < 2e-3
    with pytest.raises(ValueError, match="must be uniform"):
        SDE(drift={"u": 0}, inputs={"time offset": 0.5}, **given)


def test_a_window_in_an_output_or_a_source_is_not_rounded_to_the_grid():
    given = {"initial": {"u": 1}, "final_time": 1}
    window = "integral(where(0.1 < {} < 0.249, u, 0))"
    assert mean(SDE(drift={"u": 0}, outputs=window.format("t"), **given)) == pytest.approx(
        0.149, abs=2e-4
    )
    assert mean(
        ConservationLaw(flux={"u": "u/9"}, outputs=window.format("x"), **given)
    ) == pytest.approx(0.149, abs=1e-10)
    given = {"flux": {"u": 0, "v": 0}, "speed": 0, "source": {"u": "where(x < 0.249, v, 0)"}}
    model = ConservationLaw(**SHARED | given | {"initial": {"u": 0, "v": 1}})
    assert mean(model) == pytest.approx(0.249, abs=1e-10)


FRONT = {"initial": {"u": "x < 0.3"}, "final_time": 0.1, "outputs": "integral(u)"}
BISTABLE = "u*(1 - u)*(u - 0.3)"


@pytest.mark.parametrize(
    ("cls", "given", "name"),
    [
        (SDE, {"drift": {"u": "sin(256*pi*t)"}, "steps": 8, **SHARED}, "steps"),
        (ConservationLaw, FRONT | {"flux": {"u": "u"}, "initial": {"u": "sin(512*pi*x)"}}, "cells"),
        (
            ConservationLaw,
            FRONT | {"flux": {"u": "u"}, "source": {"u": f"300*{BISTABLE}"}},
            "cells",
        ),
        (
            ReactionDiffusion,
            FRONT | {"diffusivity": {"u": 1e-6}, "reaction": {"u": BISTABLE}},
            "cells",
        ),
        (
            ReactionDiffusion,
            SHARED | {"diffusivity": {"u": 0.01}, "reaction": {"u": "x + exp(-1e6*(x - 0.3)**2)"}},
            "cells",
        ),
    ],
)
def test_a_grid_that_is_too_coarse_is_warned_of_with_one_that_is_not(cls, given, name):
    with in_numpy(cls(**given)) as model, pytest.warns(pyuq.StatisticsWarning) as caught:
        pyuq.mc(model, samples=4, level=0, seed=1)
    (advice,) = (text for one in caught if "levels may agree" in (text := str(one.message)))
    count = int(advice.split(f"take {name}=")[1].split()[0])
    assert cls(**given | {name: count}).caveats(0) == []


def test_a_pole_at_the_centre_of_a_sphere_is_no_reason_to_warn():
    assert ConservationLaw(flux={"u": "u"}, source={"u": "-2*u/x"}, **FRONT).caveats(0) == []
