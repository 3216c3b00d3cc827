import dataclasses
import math
import pickle

import numpy as np
import parabolic_twins as twins
import pytest

import pyuq
from pyuq.accuracy.decay import remaining
from pyuq.models import DeanKawasaki, StochasticHeat
from pyuq.random.draws import Draws

HEAT = [
    StochasticHeat(qoi, coupling)
    for qoi in ("mode", "energy")
    for coupling in ("nearest", "central", "element", "fourier")
]


def fine_noise(model, level, draws):
    shape = (draws.count, model._steps(level), model._cells(level))
    return draws.noise(shape[1] * shape[2]).reshape(shape)


@pytest.mark.parametrize("coupling", ["nearest", "element"])
@pytest.mark.parametrize("settings", [{"qoi": "energy"}, {"mode": 3, "final_time": 0.1}])
def test_heat_kernel_matches_its_twin_on_three_levels(coupling, settings):
    model, draws = StochasticHeat(coupling=coupling, **settings), Draws(1, (0,), 5, 19)
    noise = fine_noise(model, 3, draws)
    if coupling == "element":
        own = (1 + 3**-0.5) / 2
        noise = own * noise + (1 - own) * np.roll(noise, -1, axis=2)
    for level, output in zip((3, 2, 1), model.solve((1, 2, 3), draws)[::-1], strict=True):
        np.testing.assert_allclose(output, twins.heat_path(model, level, noise), rtol=1e-9)
        noise = twins.coarsen(noise, coupling)


@pytest.mark.parametrize("coupling", ["nearest", "fourier"])
@pytest.mark.parametrize("particles", [2e6, 200])
def test_dean_kawasaki_kernel_matches_its_twin_on_four_levels(coupling, particles):
    model, draws = DeanKawasaki(coupling, particles), Draws(1, (0,), 5, 19)
    noise = fine_noise(model, 3, draws)
    for level, output in zip((3, 2, 1, 0), model.solve(range(4), draws)[::-1], strict=True):
        expected = twins.density_path(model, level, noise)
        np.testing.assert_allclose(output, expected, rtol=1e-4, atol=1e-7)  # Z₀ has seven digits
        noise = twins.coarsen(noise, coupling) if level else None


def test_the_fourier_restriction_keeps_white_noise_white():
    matrix = twins.restriction("fourier", 16)
    np.testing.assert_allclose(4 * matrix @ matrix.T, np.eye(8), atol=1e-14)


@pytest.mark.parametrize(
    ("qoi", "coupling", "mean", "variance"),
    [
        ("mode", "nearest", 0.050705, 2.058e-4),
        ("mode", "central", 0.050705, 2.058e-4),
        ("mode", "element", 0.050380, 1.691e-6),
        ("mode", "fourier", 0.050705, 4.370e-6),
        ("energy", "nearest", 0.087801, 3.530e-4),
        ("energy", "central", 0.087801, 4.255e-4),
        ("energy", "element", 0.080926, 1.943e-5),
        ("energy", "fourier", 0.087801, 8.161e-5),
    ],
)
def test_covariance_recursion_gives_the_known_moments_of_level_3(qoi, coupling, mean, variance):
    found = twins.heat_moments(StochasticHeat(qoi, coupling), 3)
    assert found[0] == pytest.approx(mean, abs=1e-6)
    assert found[2] == pytest.approx(variance, rel=5e-4)


def assert_within_noise(row, fine_mean, variance=None):
    assert abs(row.fine_mean - fine_mean) < 4 * math.sqrt(row.fine_variance / row.samples)
    if variance is not None:
        assert abs(row.variance / variance - 1) < 4 * math.sqrt((row["kurtosis"] - 1) / row.samples)


@pytest.mark.parametrize("model", HEAT, ids=str)
def test_heat_levels_have_their_exact_moments(model):
    table = pyuq.screen(model, samples=[200_000] * 3 + [30_000, 4000], seed=1).levels
    for level, row in table[1:].iterrows():
        fine_mean, mean, variance = twins.heat_moments(model, level)
        assert_within_noise(row, fine_mean, variance)
        assert abs(row["mean"] - mean) < 4 * row.standard_error


@pytest.mark.parametrize(
    ("coupling", "variance"), [("nearest", 8.70e-4), ("central", 8.70e-4), ("fourier", 2.38e-5)]
)
def test_dean_kawasaki_levels_have_their_exact_moments(coupling, variance):
    table = pyuq.screen(DeanKawasaki(coupling), max_level=3, samples=100_000, seed=1).levels
    assert_within_noise(table.loc[1], 0.090421)
    assert_within_noise(table.loc[2], 0.103445)
    assert_within_noise(table.loc[3], 0.106877, variance)


@pytest.mark.parametrize(
    ("model", "limit", "rmse"),
    [
        (StochasticHeat("mode"), 0.0502962, 1e-4),
        (StochasticHeat("energy", "element"), 0.0829690, 1e-3),
        (StochasticHeat("energy", "nearest"), 0.0829690, 2e-3),
        (DeanKawasaki(), 0.1080369, 3e-4),
        (DeanKawasaki(final_time=math.pi**2), 0.4999734, 1e-2),
        (StochasticHeat("energy", final_time=1e-3), 0.0121157, 5e-4),
        (StochasticHeat(mode=9), 6.25439e-4, 3e-5),  # zero, without variance, on levels 0 to 2
    ],
    ids=str,
)
def test_mlmc_meets_the_exact_limits(model, limit, rmse):
    assert model.exact_mean() == pytest.approx(limit, abs=1e-7)
    result = pyuq.mlmc(model, rmse=rmse, seed=1)
    assert result.converged
    assert result.rmse <= rmse
    assert abs(result.mean - limit) < 3 * rmse


def test_the_two_series_for_the_energy_agree_where_they_meet():
    below, above = (StochasticHeat("energy", final_time=t) for t in (0.01 - 1e-15, 0.01))
    assert below.exact_mean() == pytest.approx(above.exact_mean(), rel=1e-12)


@pytest.mark.parametrize(
    "model", [m for m in HEAT if m.coupling in ("nearest", "element")], ids=str
)
def test_the_declared_decay_covers_the_exact_bias_on_every_level(model):
    means, corrections, _ = np.transpose([twins.heat_moments(model, k) for k in range(1, 6)])
    short = [
        level
        for level in range(2, 6)
        if remaining(corrections[:level], np.zeros(level), model.traits.slowest_decay).cautious[-1]
        <= abs(means[level - 1] - model.exact_mean())
    ]
    # The manual names this miss: two corrections alone, the second just past a change of sign.
    assert short == ([2] if (model.qoi, model.coupling) == ("energy", "nearest") else [])


def test_few_particles_draw_a_warning():
    with pytest.warns(pyuq.StatisticsWarning, match="holds only .* particles"):
        pyuq.mc(DeanKawasaki(particles=100), level=2, samples=100, seed=1)


def test_models_are_frozen_and_picklable():
    model = StochasticHeat("energy", final_time=np.float64(1), mode=np.int64(2))
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.mode = 3


def test_only_two_parameters_go_by_position():
    assert StochasticHeat("energy", "central").coupling == "central"
    with pytest.raises(ValueError, match="only qoi and coupling may go by position"):
        StochasticHeat("energy", "central", 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"qoi": "enery"}, "qoi must be 'mode' or 'energy', not 'enery'"),
        ({"mode": 0}, "mode must be greater"),
        ({"mode": 1.5}, "mode must be a valid integer"),
        ({"mode": True}, "mode must be a number"),
        ({"final_time": math.nan}, "final_time must be"),
        ({"final_time": -1}, "final_time must be greater than 0"),
        ({"copling": "nearest"}, "did you mean 'coupling'"),
    ],
)
def test_bad_parameters_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        StochasticHeat(**settings)


def test_work_counts_the_grids_that_carry_the_noise_between_two_levels():
    assert StochasticHeat().joint_work([0, 2]) == 2 * 4 + 4 * 16 + 8 * 64
