import numpy as np
import pytest
from scipy import stats
from twins import check_kernel, in_numpy, is_near, orders

import pyuq
from pyuq.equations import ReactionDiffusion
from pyuq.inputs import BrownianPath, LognormalField
from pyuq.random.draws import Draws

HEAT = {
    "diffusivity": {"u": 1},
    "reaction": {"u": "a*u"},
    "noise": {"u": 1},
    "initial": {"u": 0},
    "inputs": {"a": 5},
    "boundary": 0,
    "cells": 4,
    "final_time": 0.25,
    "outputs": "integral(u**2)",
}
PAIR = {
    "diffusivity": {"u": "k/9", "v": "(1 + u**2)/20"},
    "reaction": {"u": "v - u*x", "v": "where(x < 0.4, -u, t > 0.03)"},
    "noise": {"u": ["u", 1], "v": [0, 1]},
    "covariance": "exp(-r/0.3)",
    "initial": {"u": "x < 0.3", "v": 1},
    "inputs": {"k": LognormalField(length=0.3)},
    "boundary": "periodic",
    "cells": 6,
    "final_time": 0.1,
    "outputs": {"u": "u", "v": "at(v, 0.33)"},
}


@pytest.mark.parametrize(
    "given", [HEAT, HEAT | {"boundary": ("wall", 0)}, HEAT | {"boundary": "periodic"}, PAIR]
)
def test_the_kernel_agrees_with_its_twin(given):
    check_kernel(ReactionDiffusion(**given), (0, 1) if given is PAIR else (0, 2))


def test_the_exact_energy():
    result = pyuq.estimate(ReactionDiffusion(**HEAT), rmse=1e-3, seed=1)
    assert result.mean == pytest.approx(0.1287233, abs=3e-3)


@pytest.mark.parametrize("boundary", ["wall", "periodic"])
@pytest.mark.parametrize("covariance", [None, "1"])
def test_the_total_is_a_brownian_motion_on_every_level(boundary, covariance):
    given = {"inputs": {"a": 0}, "boundary": boundary, "covariance": covariance, "domain": (0, 2)}
    model = ReactionDiffusion(**HEAT | given | {"outputs": "integral(u)"})
    coarse, fine = model.solve([0, 1], Draws(1, (), 0, 4096, replicate=0))
    np.testing.assert_allclose(coarse, fine, atol=1e-12)
    assert is_near(fine**2, 0.25 * (4 if covariance else 2))


@pytest.mark.parametrize(("covariance", "beta"), [(None, 3), ("exp(-r/0.2)", 4)])
def test_the_orders_of_the_corrections(covariance, beta):
    # With the longest steps, the errors in time and in space nearly cancel on these levels.
    given = {"inputs": {"a": 0}, "covariance": covariance, "final_time": 1 / 16, "steps": 16}
    model = ReactionDiffusion(**HEAT | given)
    corrections = np.diff(model.solve([1, 2, 3], Draws(1, (), 0, 1024)), axis=0)
    assert orders(corrections.var(axis=1)) == pytest.approx(beta, abs=0.5)
    assert orders(corrections.mean(axis=1)) == pytest.approx(model.traits.weak_order, abs=0.3)


@pytest.mark.parametrize("length", [0.2, 0.002])
def test_coloured_noise_has_its_covariance_on_a_grid_of_any_size(length):
    given = {"inputs": {"a": 0, "L": length}, "boundary": "wall", "covariance": "exp(-r/L)"}
    model = ReactionDiffusion(**HEAT | given | {"outputs": "integral(u)**2"})
    exact = 0.25 * 2 * length * (1 - length * (1 - np.exp(-1 / length)))
    for level in 0, 1:
        (squares,) = model.solve([level], Draws(1, (), 0, 4096, replicate=0))
        assert squares.mean() == pytest.approx(exact, 0.005)


def test_multiplicative_white_noise_is_itos():
    """E u² of the parabolic Anderson model on the whole line is 2 exp(t/4) Φ(√(t/2))."""
    given = {"diffusivity": {"u": 0.5}, "noise": {"u": "u"}, "initial": {"u": 1}, "cells": 16}
    given |= {"inputs": {"a": 0}, "domain": (0, 4), "boundary": "periodic"}
    model = ReactionDiffusion(**HEAT | given | {"outputs": "average(u**2)"})
    coarse, fine = model.solve([1, 2], Draws(1, (), 0, 4096))
    assert is_near(2 * fine - coarse, 2 * np.exp(1 / 16) * stats.norm.cdf(np.sqrt(1 / 8)))


def test_the_variance_at_a_point_is_alike_at_a_node_and_between_two():
    places = np.array([0.25, 0.28125, 0.3125])
    outputs = {str(x): f"at(u, {x})" for x in places}
    model = ReactionDiffusion(**HEAT | {"inputs": {"a": 0}, "outputs": outputs})
    (found,) = model.solve([2], Draws(1, (), 0, 2**14))
    waves = np.pi * np.arange(1, 10_000)
    exact = np.sin(np.outer(places, waves)) ** 2 @ (-np.expm1(-(waves**2) / 2) / waves**2)
    assert np.ptp(found.var(axis=0) - exact) < 0.002  # A straight line would lose 0.006 more.


def test_a_brownian_path_is_put_on_the_grid():
    path = {"initial": {"u": "W"}, "inputs": {"W": BrownianPath(final_time=100)}}
    given = {"diffusivity": {"u": 0}, "final_time": 1, "outputs": "at(u, 0.5)**2", "cells": 2}
    with in_numpy(ReactionDiffusion(**given | path)) as model:
        assert is_near(model.solve([0], Draws(1, (), 0, 1000))[0], 0.5)
    with pytest.raises(ValueError, match="does not cover"):
        ReactionDiffusion(**given | path | {"domain": (-1, 1), "cells": 4})


def test_a_run_goes_on_past_failures():
    """The total is a Brownian motion from 1, so its root fails in 2.3% of the samples."""
    given = {"inputs": {"a": 0}, "initial": {"u": 1}, "boundary": "wall"}
    model = ReactionDiffusion(**HEAT | given | {"outputs": "sqrt(integral(u))"})
    result = pyuq.mlmc(model, samples=[4000, 200], max_failures=0.1, seed=1)
    exact = stats.norm(1, 0.5).expect(np.sqrt, lb=0, conditional=True)
    assert abs(result.mean - exact) < 4 * result.standard_error
    with pytest.raises(pyuq.SampleError, match="an output is not finite"):
        pyuq.mlmc(model, samples=[4000, 200], seed=1)


def test_second_order_with_a_random_diffusivity_and_a_moving_end():
    model = ReactionDiffusion(
        diffusivity={"u": "D"},
        initial={"u": "cos(x)"},
        inputs={"D": stats.lognorm(1)},
        boundary=("wall", "exp(-D*t)*cos(1)"),
        cells=4,
        final_time=0.1,
        outputs="at(u, 0.25) - exp(-D*t)*cos(0.25)",
    )
    with in_numpy(model):
        errors = np.abs(model.solve([0, 1, 2], Draws(1, (), 0, 16))).mean(axis=1)
    np.testing.assert_allclose(orders(errors), 2, atol=0.3)


def test_unstable_steps_are_refused_or_name_their_sample():
    with pytest.raises(ValueError, match="unstable"):
        ReactionDiffusion(**HEAT | {"steps": 4})
    with pytest.raises(ValueError, match="positive definite"):
        ReactionDiffusion(**HEAT | {"covariance": "r < 0.2"})
    stiff = HEAT | {"inputs": {"a": -200}}
    with pytest.raises(pyuq.SampleError, match="unstable"):
        pyuq.mc(ReactionDiffusion(**stiff | {"steps": 16}), samples=4, level=0, seed=1)
    assert ReactionDiffusion(**stiff).solve([0], Draws(1, (), 0, 16))[0].max() < 1
