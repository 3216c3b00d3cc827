import pickle
import sys

import numpy as np
import pytest

import pyuq
from pyuq.models import Burgers
from pyuq.models.hyperbolic.burgers_data import NAMED, FiveShocks, Sine
from pyuq.random.draws import Draws
from pyuq.random.karhunen_loeve import KarhunenLoeve

FLUXES = ["rusanov", "lax_friedrichs", "godunov", "hll"]
DRAWS = Draws(1, (0,), 0, 5)


def twin_flux(name, a, b, grid_speed):
    fa, fb = a**2 / 2, b**2 / 2
    if name == "godunov":
        return np.where(a > b, np.maximum(fa, fb), np.where(a * b < 0, 0, np.minimum(fa, fb)))
    if name == "hll":
        low, high = np.minimum(a, b), np.maximum(a, b)
        middle = (high * fa - low * fb + low * high * (b - a)) / np.where(high > low, high - low, 1)
        return np.where(low >= 0, fa, np.where(high <= 0, fb, middle))
    speed = grid_speed if name == "lax_friedrichs" else np.maximum(abs(a), abs(b))
    return (fa + fb) / 2 - speed * (b - a) / 2


def twin(u, flux, order, boundary, time):
    dx = 1 / len(u)
    whole = 0.45 * dx / np.abs(u).max()
    while time > 0:
        dt = min(whole, time)
        padded = np.pad(u, 2, "wrap" if boundary == "periodic" else "edge")
        left, right, centre = np.diff(padded)[:-1], np.diff(padded)[1:], padded[1:-1]
        least = np.min([2 * abs(left), 2 * abs(right), abs(left + right) / 2], axis=0)
        slope = (order - 1) * (left * right > 0) * np.sign(left) * least
        centre = centre * (1 - dt / dx * slope / 2)
        faces = twin_flux(flux, (centre + slope / 2)[:-1], (centre - slope / 2)[1:], dx / whole)
        u, time = u - dt / dx * np.diff(faces), time - dt
    return u


def rough(x, inputs):
    return np.sin(9 * x + 6 * inputs[:, [0]]) + np.sign(x - inputs[:, [1]]) / 2


def start_of(model, level=0):
    variables = model._data.from_uniforms(DRAWS.uniforms(model.input_count(level)))
    return variables, model._data.averages(variables, model._edges(level))


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("boundary", "cells"), [("periodic", 37), ("outflow", 1100)])
def test_kernel_matches_its_twin(flux, order, boundary, cells):
    time = 10 / cells
    model = Burgers(
        rough, cells, flux=flux, order=order, final_time=time, inputs=2, boundary=boundary
    )
    expected = [twin(u, flux, order, boundary, time) for u in start_of(model)[1]]
    np.testing.assert_allclose(model.solve([0], DRAWS)[0], expected, atol=1e-11)


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("order", [1, 2])
def test_mass_is_conserved_and_variation_does_not_grow(flux, order):
    model = Burgers(
        rough, 200, flux=flux, order=order, final_time=0.5, inputs=2, boundary="periodic"
    )
    start, (end,) = start_of(model)[1], model.solve([0], DRAWS)
    np.testing.assert_allclose(end.sum(1), start.sum(1), atol=1e-11)
    variation = [np.abs(u - np.roll(u, 1, axis=1)).sum(1) for u in (start, end)]
    assert np.all(variation[1] <= variation[0])


def errors_against_hopf_lax(model, levels):
    variables = start_of(model)[0]
    return np.array(
        [
            np.abs(u - model._data.solution(variables, model._edges(level), model._time)).mean()
            for level, u in zip(levels, model.solve(levels, DRAWS), strict=True)
        ]
    )


@pytest.mark.parametrize(
    ("flux", "order"), [(f, 1) for f in FLUXES] + [(f, 2) for f in FLUXES if f != "lax_friedrichs"]
)
def test_order_on_a_smooth_solution(flux, order):
    errors = errors_against_hopf_lax(
        Burgers("sine", flux=flux, order=order, final_time=0.1), [4, 5]
    )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("initial", [name for name in NAMED if name != "karhunen_loeve"])
def test_shocks_converge_to_hopf_lax_at_first_order(initial):
    errors = errors_against_hopf_lax(Burgers(initial, final_time=0.4), [3, 7])
    assert np.log2(errors[0] / errors[1]) / 4 == pytest.approx(1, abs=0.2)


def test_hopf_lax_for_the_sine_is_the_minimum_over_a_fine_grid():
    x, y = np.linspace(0, 1, 21), np.linspace(-1, 2, 300_001)[:, None]
    costs = -0.95 * np.cos(2 * np.pi * y) / (2 * np.pi) + (x - y) ** 2 / 0.6
    found = Sine(1.0, "inverse").potential(np.array([[0.95]]), x, 0.3)
    np.testing.assert_allclose(found[0], costs.min(axis=0), atol=1e-9)


def test_exact_moments_match_the_closed_forms():
    x = Burgers().layout(4).coordinates["x"]
    passed = np.clip((x - 0.25 - 0.4) / 0.2, 0, 1)
    mean, variance = Burgers("shock_location").exact_moments(4)
    assert np.abs(mean - (1 - passed)).mean() < 1e-5
    assert np.abs(variance - passed * (1 - passed)).mean() < 1 / 512  # a cell's average varies less
    side = np.repeat([1, -1], 16)
    for name, height, spread in (("uniform_height", 1.1, 0.04 / 12), ("normal_height", 1, 0.04)):
        mean, variance = Burgers(name).exact_moments(0)
        np.testing.assert_allclose(mean, height * side, atol=1e-6)
        np.testing.assert_allclose(variance, spread, atol=1e-6)


def test_the_patched_formula_holds_until_shocks_can_merge():
    x, data = Burgers().layout(3).coordinates["x"], FiveShocks(0.05, "inverse")
    early = Burgers("five_shocks", spread=0.05).exact_moments(3)[0]
    assert np.abs(early - data.patched_moments(x, 0.3)[0]).mean() < 2e-5
    merging = Burgers("five_shocks").exact_moments(3)[0]
    gap = np.abs(merging - FiveShocks(0.1, "inverse").patched_moments(x, 0.3)[0]).mean()
    assert gap == pytest.approx(3.6e-4, rel=0.1)


@pytest.mark.parametrize("initial", NAMED)
def test_initial_data_are_exact_cell_averages(initial):
    coarse, fine = (start_of(Burgers(initial, cells=6), level)[1] for level in (0, 5))
    np.testing.assert_allclose(fine.reshape(5, 6, 32).mean(axis=2), coarse, atol=1e-13)


def test_karhunen_loeve_modes_give_the_covariance():
    assert KarhunenLoeve(3).eigenvalues == pytest.approx([0.574655, 0.195471, 0.078525], abs=1e-6)
    expansion, x = KarhunenLoeve(4000, deviation=2, length=0.3), np.linspace(0, 1, 9)
    assert expansion.eigenvalues.sum() == pytest.approx(4, abs=1e-3)
    modes = expansion.modes(x)
    np.testing.assert_allclose(modes.T @ modes, 4 * np.exp(-abs(x - x[:, None]) / 0.3), atol=2e-3)


def test_a_users_function_gives_what_the_named_problem_does():
    def sine(x, inputs):
        return inputs[:, [0]] * np.sin(2 * np.pi * x)

    own = Burgers(sine, final_time=0.2, boundary="periodic")
    np.testing.assert_allclose(own.solve([1], DRAWS), Burgers("sine").solve([1], DRAWS), atol=1e-12)


def test_a_result_with_a_users_function_can_be_saved(tmp_path):
    model = pickle.loads(pickle.dumps(Burgers(rough, final_time=0.1, inputs=2, domain=(-1, 2))))
    pyuq.qmc(model, level=0, samples=8, seed=1).save(tmp_path / "own.nc")
    loaded = pyuq.load(tmp_path / "own.nc")
    assert loaded.parameters["initial"] == "rough"
    assert float(loaded.mean.x[0]) == -1 + 3 / 64


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "is nan"), (np.inf, "is inf"), (1e30, "steps")]
)
def test_unusable_initial_data_name_their_sample(value, cause):
    model = Burgers(lambda x, u: np.where(u > 0.9, value, 1 + 0 * x), final_time=0.1)
    with pytest.raises(pyuq.SampleError, match=f"{cause}.*replicate=") as caught:
        pyuq.qmc(model, level=0, samples=16, seed=1)
    if cause == "steps":
        with pytest.raises(pyuq.SampleError, match=cause):
            pyuq.replay(model, **caught.value.sample)
    else:
        assert not np.isfinite(pyuq.replay(model, **caught.value.sample)[0]).any()


def test_the_kernel_leaves_subnormal_numbers_alone_for_its_caller():
    Burgers().solve([0], DRAWS)
    assert sys.float_info.min / 4 > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Burgers("sin"), "did you mean 'sine'"),
        (lambda: Burgers(order=3), "order must be 1 or 2"),
        (lambda: Burgers(cells=1), "cells must be"),
        (lambda: Burgers("sine", boundary="outflow"), "sets its own boundary"),
        (lambda: Burgers("five_shocks", spread=0.2), "spread must be at most 0.1"),
        (lambda: Burgers(rough), "give final_time"),
        (lambda: Burgers(rough, final_time=1, domain=(1, 0)), "left to right"),
        (lambda: Burgers(lambda x, u: x, final_time=1).solve([0], DRAWS), r"must return shape"),
        (lambda: Burgers("karhunen_loeve").exact_moments(0), "no exact solution"),
    ],
)
def test_bad_parameters_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
