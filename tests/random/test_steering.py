"""White noise whose leading directions come from Sobol points."""

import numpy as np
import pytest
from scipy import special, stats

import pyuq
from pyuq.models import DeanKawasaki, RandomAdvection, StochasticHeat, VanDerPol
from pyuq.random.draws import Draws
from pyuq.random.steering import directions

COUPLINGS = ["nearest", "central", "element", "fourier"]


def test_the_leading_normals_alone_decide_the_sums():
    rng = np.random.default_rng(1)
    sums = [(1 + rng.random(5), rng.normal(size=12)) for _ in range(2)]
    shapes, sines = directions(sums)

    def steered(noise, held):
        for z, row in zip(noise, sines.T, strict=True):
            for k in reversed(range(len(row))):
                along, cosine = z @ shapes[:, k], np.sqrt(1 - row[k] ** 2)
                z += shapes[:, k] * ((cosine - 1) * along + row[k] * held[k])
                held[k] = cosine * held[k] - row[k] * along
        return noise

    units = np.eye(60 + len(sines))
    matrix = np.array([steered(u[:60].reshape(12, 5), u[60:]).ravel() for u in units])
    assert matrix.T @ matrix == pytest.approx(np.eye(60), abs=1e-12)  # The noise stays white.
    for shape, weights in sums:
        assert matrix[:60] @ np.outer(weights, shape).ravel() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_a_heat_mode_is_the_square_of_its_first_normal(coupling):
    draws = Draws(1, (2,), 8, 40, replicate=3, replicates=2)
    (output,) = StochasticHeat(coupling=coupling).solve([2], draws)
    variance = 0.050630 if coupling == "element" else 0.051948  # by the covariance's recursion
    assert output == pytest.approx(variance * special.ndtri(draws.uniforms(1)[:, 0]) ** 2, rel=2e-5)


@pytest.mark.parametrize(
    "model",
    [
        *(StochasticHeat("energy", coupling) for coupling in COUPLINGS),
        StochasticHeat(mode=2),
        DeanKawasaki("central"),
        DeanKawasaki("fourier"),
        VanDerPol(final_time=4, steps=200, burn_in=1, burn_in_step=0.01, start_spread=0.5),
    ],
)
def test_steering_keeps_the_joint_law(model):
    plain = model.solve([1, 2], Draws(1, (0,), 0, 4096))
    # Each replicate's first point is independent of the others'.
    steered = model.solve([1, 2], Draws(2, (0,), 0, 2048, replicate=0, replicates=2048))
    for one, other in zip(*([*pair, pair[1] - pair[0]] for pair in (plain, steered)), strict=True):
        assert stats.ks_2samp(one, other).pvalue > 1e-4


def test_a_sample_does_not_depend_on_its_block():
    model = StochasticHeat("energy")
    (whole,) = model.solve([2], Draws(1, (0,), 0, 3 * 8, replicate=1, replicates=3))
    (part,) = model.solve([2], Draws(1, (0,), 5, 2, replicate=2))
    assert np.array_equal(part, whole[13:15])


@pytest.mark.parametrize(
    "model", [StochasticHeat(), DeanKawasaki(), VanDerPol(steps=4000), RandomAdvection("white")]
)
def test_sobol_points_gain_tenfold(model):
    sobol = pyuq.qmc(model, level=1, samples=256, seed=1)
    assert (
        sobol.standard_error**2
        < pyuq.mc(model, level=1, samples=4096, seed=1).standard_error ** 2 / 10
    )
