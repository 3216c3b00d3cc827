import pickle
import threading
from dataclasses import replace

import euler_2d_twin as twin
import numpy as np
import pytest
from scipy.optimize import brentq

import pyuq
from pyuq import kernels
from pyuq.models import Euler2D
from pyuq.models.registry import build_model
from pyuq.models.traits import Feature
from pyuq.random.draws import Draws

DRAWS = Draws(1, (0,), 0, 3)
ONE = replace(DRAWS, count=1)
GAMMA = 1.4
schemes = pytest.mark.parametrize("scheme", ["weno3", "hancock"])


def rough(x, y, inputs):
    """Jumps and waves, with supersonic flow in every direction."""
    phase = 6 * inputs[:, [0]]
    density = 1.5 + np.sin(9 * x + 4 * y + phase) / 2 + np.sign(x - y) / 2
    return density, 2 * np.sin(5 * y + phase), 2 * np.cos(7 * x), 1 + (x + 2 * y < 1)


def cold_whirl(x, y, inputs):
    """At Mach 300, where a small error in the kinetic energy exceeds the internal one."""
    u, v = np.sin(2 * np.pi * (x + y + inputs[:, [0]])), np.cos(2 * np.pi * (x - 2 * y))
    return 1 + np.sin(2 * np.pi * y) / 2, u, v, 1e-5


def run(model, level=0, draws=ONE):
    """The conserved variables at the start and at the end, and the kernel's counts."""
    start = model._start(draws.uniforms(model.input_count(level)), level)
    end = start.copy()
    return start, end, model._advance(end, level, model._time)


@schemes
@pytest.mark.parametrize("in_x", ["periodic", "outflow"])
@pytest.mark.parametrize("in_y", ["periodic", "outflow"])
@pytest.mark.parametrize("cells", [(21, 13), (16, 24), (2, 3)])
def test_kernel_matches_its_twin(scheme, in_x, in_y, cells):
    domain = ((-0.5, 1), (0, 0.8))
    model = Euler2D(
        rough, cells, final_time=0.06, scheme=scheme, domain=domain, boundary=(in_x, in_y)
    )
    (start,), (end,), _ = run(model)
    expected = twin.advance(start, scheme, (in_x, in_y), (1.5 / cells[0], 0.8 / cells[1]), 0.06)
    np.testing.assert_allclose(end, expected, atol=1e-11, rtol=0)


@schemes
@pytest.mark.parametrize("boundary", ["periodic", "outflow"])
def test_fall_back_matches_its_twin(scheme, boundary):
    model = Euler2D(cold_whirl, 20, final_time=0.08, scheme=scheme, boundary=boundary)
    (start,), (end,), (_, flattened, _) = run(model)
    assert flattened > 0
    expected = twin.advance(start, scheme, [boundary] * 2, [1 / 20] * 2, 0.08)
    np.testing.assert_allclose(end, expected, atol=1e-11, rtol=0)


@schemes
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("boundary", ["periodic", "outflow"])
def test_single_precision_matches_the_twin_to_its_rounding(scheme, boundary, unit):
    def scaled(x, y, inputs):
        density, u, v, pressure = rough(x, y, inputs)
        return unit * density, u, v, unit * pressure

    model = Euler2D(
        scaled, (37, 13), final_time=0.06, scheme=scheme, boundary=boundary, precision="single"
    )
    (start,), (end,), _ = run(model)
    expected = twin.advance(start / unit, scheme, [boundary] * 2, (1 / 37, 1 / 13), 0.06)
    assert 1e-9 < np.abs(end / unit - expected).max() < 1e-4


@schemes
@pytest.mark.parametrize("initial", ["shock_vortex", "kelvin_helmholtz"])
def test_rounding_in_single_precision_is_far_under_the_grids_error(scheme, initial):
    double, single = (
        pyuq.replay(Euler2D(initial, scheme=scheme, precision=kind), level=2, index=0, seed=1)[2]
        for kind in ("double", "single")
    )
    coarse = pyuq.replay(Euler2D(initial, scheme=scheme), level=1, index=0, seed=1)[1]
    correction = double - np.kron(coarse, np.ones((2, 2)))
    assert np.linalg.norm(single - double) < 1e-2 * np.linalg.norm(correction)


@pytest.mark.parametrize(
    ("initial", "message"),
    [(cold_whirl, "would lose it"), (lambda x, y, inputs: (1e-24, 0, 0, 1), "density between")],
)
def test_data_that_single_precision_cannot_hold_are_refused(initial, message):
    with pytest.raises(ValueError, match=message):
        Euler2D(initial, final_time=1e-20, precision="single")


def test_a_checkpoint_does_not_mix_precisions(tmp_path):
    options = {"level": 0, "samples": 2, "seed": 1, "checkpoint": tmp_path / "run.nc"}
    assert pyuq.mc(Euler2D(), **options).parameters["precision"] == "double"
    with pytest.raises(ValueError, match="precision is"):
        pyuq.mc(Euler2D(precision="single"), **options)


def sod_density(speed):
    """The exact solution at x/t = `speed`."""
    left, right = np.sqrt(GAMMA), np.sqrt(GAMMA * 0.1 / 0.125)  # sound speeds

    def behind_fan(p):
        return 5 * left * (1 - p ** (1 / 7))

    p = brentq(lambda p: behind_fan(p) - (p - 0.1) * np.sqrt(20 / 3 / (p + 0.1 / 6)), 0.1, 1)
    u, shock = behind_fan(p), right * np.sqrt((6 * p / 0.1 + 1) / 7)
    assert (p, u) == pytest.approx((0.30313, 0.92745), abs=1e-5)  # Toro's Table 4.3
    fan = np.clip(((5 - speed / left) / 6).clip(0) ** 5, p ** (1 / GAMMA), 1)
    return np.select([speed < u, speed < shock], [fan, 0.125 * shock / (shock - u)], 0.125)


@schemes
def test_sod_tube_along_each_axis(scheme):
    def tube(place):
        return np.where(place < 0.5, 1, 0.125), 0, 0, np.where(place < 0.5, 1, 0.1)

    errors = []
    for n in (100, 400):
        in_x = Euler2D(lambda x, y, _: tube(x), (n, 2), final_time=0.2, scheme=scheme).solve(
            [0], ONE
        )[0][0]
        in_y = Euler2D(lambda x, y, _: tube(y), (2, n), final_time=0.2, scheme=scheme).solve(
            [0], ONE
        )[0][0]
        np.testing.assert_allclose(in_x, in_y.T, atol=1e-11, rtol=0)
        exact = sod_density(((np.arange(16 * n) + 0.5) / (16 * n) - 0.5) / 0.2)
        errors.append(np.abs(in_x - exact.reshape(n, 16).mean(axis=1)[:, None]).mean())
    assert errors[0] < 1 / 100  # the jumps, which sum to under 1, smeared over about a cell
    assert errors[0] / errors[1] > 4 ** (2 / 3)  # a second-order scheme's rate at a contact


def order_of(model, shift):
    """Of the L1 error on levels 1 and 2, for data that moves by `shift` of each periodic side."""
    errors = []
    for level in (1, 2):
        start, end, _ = run(model, level)
        exact = np.roll(start, round(shift * start.shape[-1]), axis=(2, 3))
        errors.append(np.abs(end - exact)[0, 0].mean())
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize(("scheme", "order"), [("weno3", 3), ("hancock", 2)])
def test_order_on_a_density_wave(scheme, order):
    def wave(x, y, _):
        return 1 + np.sin(2 * np.pi * (x + y)) / 5, 2, -1, 0.1

    model = Euler2D(wave, 32, final_time=1 / 8, scheme=scheme, boundary="periodic")
    assert order_of(model, 1 / 16) == pytest.approx(order, abs=0.2)


@schemes
def test_order_on_an_isentropic_vortex_is_at_least_two(scheme):
    def vortex(x, y, _):
        swirl = 5 / (2 * np.pi) * np.exp((1 - x * x - y * y) / 2)
        heat = 1 - swirl**2 / 7
        return heat**2.5, 3 - swirl * y, 3 + swirl * x, heat**3.5

    model = Euler2D(
        vortex, 32, final_time=4.0, scheme=scheme, domain=[(-6, 6)] * 2, boundary="periodic"
    )
    assert order_of(model, 1) > 1.9


@schemes
@pytest.mark.parametrize("initial", [rough, cold_whirl])
def test_mass_momentum_and_energy_are_conserved(scheme, initial):
    start, end, _ = run(
        Euler2D(initial, (37, 40), final_time=0.5, scheme=scheme, boundary="periodic")
    )
    np.testing.assert_allclose(end.mean(axis=(2, 3)), start.mean(axis=(2, 3)), atol=1e-14, rtol=0)
    assert np.abs(end - start).mean() > 0.1


@schemes
def test_a_blast_keeps_the_symmetries_of_the_square(scheme):
    def blast(x, y, _):
        return 1, 0, 0, np.where(np.hypot(x - 0.5, y - 0.5) < 0.2, 10, 0.1)

    (field,) = Euler2D(blast, 45, final_time=0.2, scheme=scheme).solve([0], ONE)[0]
    assert np.ptp(field) > 1
    for image in (field.T, field[::-1], field[:, ::-1]):
        np.testing.assert_allclose(image, field, atol=1e-11, rtol=0)


@schemes
def test_a_contact_at_rest_stays_sharp(scheme):
    start, end, _ = run(
        Euler2D(lambda x, y, _: (1 + 9 * (x > y), 0, 0, 1), 16, final_time=1.0, scheme=scheme)
    )
    np.testing.assert_allclose(end, start, atol=1e-13, rtol=0)


@schemes
@pytest.mark.parametrize(
    "states",
    [
        lambda x: (1, 20 * np.sign(x), 0, 0.4),  # a vacuum opens
        lambda x: (np.where(x < 0, 1, 1e-6), 0, 0, np.where(x < 0, 1, 1e-12)),
        lambda x: (1, -20 * np.sign(x), 5, 1e-8),  # cold streams collide
    ],
)
def test_density_and_pressure_stay_positive(scheme, states):
    model = Euler2D(lambda x, y, _: states(x + y / 3 - 0.7), 48, final_time=0.03, scheme=scheme)
    assert twin.primitive(run(model)[1][0])[::3].min() > 0


def test_a_step_that_first_order_cannot_save_is_halved():
    def colliding(x, y, _):
        """Later stages meet far greater sound speeds than the step was chosen for."""
        cells = np.array([[1e-2, -1, 1e-4], [1, 1, 1e-2], [1e-3, -1, 1e-6], [0.1, 1, 1e-4]])
        density, u, p = cells[x.astype(int)].T
        return density, u, 0, p

    model = Euler2D(
        colliding, (4, 2), final_time=1.0, domain=((0, 4), (0, 4000)), boundary="periodic"
    )
    (start,), (end,), (_, _, halved) = run(model)
    assert halved > 0
    expected = twin.advance(start, "weno3", ["periodic"] * 2, (1, 2000), 1.0)
    np.testing.assert_allclose(end, expected, atol=1e-11, rtol=0)


@schemes
def test_units_do_not_matter(scheme):
    mass, speed = 2.0**-80, 2.0**20

    def scaled(x, y, inputs):
        density, u, v, p = rough(x, y, inputs)
        return mass * density, speed * u, speed * v, mass * speed**2 * p

    (plain,) = Euler2D(rough, 16, final_time=0.1, scheme=scheme).solve([0], DRAWS)
    (other,) = Euler2D(scaled, 16, final_time=0.1 / speed, scheme=scheme).solve([0], DRAWS)
    np.testing.assert_array_equal(other / mass, plain)


@schemes
@pytest.mark.parametrize(
    "settings",
    [
        {"initial": "kelvin_helmholtz"},
        {"initial": "shock_vortex"},
        {"initial": cold_whirl, "boundary": "periodic"},
    ],
)
def test_threads_and_neighbours_change_no_bit(scheme, settings):
    model = Euler2D(cells=(99, 131), final_time=0.01, scheme=scheme, **settings)
    assert model.hints(0).threads_per_sample == 3
    with kernels.running_on(1):
        (expected,) = model.solve([0], DRAWS)
    with kernels.running_on(3):  # a sample each
        np.testing.assert_array_equal(model.solve([0], DRAWS)[0], expected)
    for threads in (2, 3):  # a band of rows each
        with kernels.running_on(threads):
            alone = model.solve([0], replace(ONE, start=threads - 1))[0][0]
        np.testing.assert_array_equal(alone, expected[threads - 1])


def test_a_level_does_not_depend_on_the_others():
    model = Euler2D("kelvin_helmholtz", 8, final_time=0.2)
    for level, together in zip((0, 2), model.solve([0, 2], DRAWS), strict=True):
        np.testing.assert_array_equal(together, model.solve([level], DRAWS)[0])


def test_a_long_solve_can_be_halted():
    model = Euler2D("kelvin_helmholtz", 128, final_time=1e3)
    with kernels.running_on(2, "long euler"):
        threading.Timer(0.05, kernels.halt, ["long euler"]).start()
        with pytest.raises(kernels.KernelFailure, match="interrupted"):
            model.solve([0], ONE)


def interface(inputs, s):
    heights, phases = inputs[:10, None] / inputs[:10].sum(), 2 * np.pi * inputs[10:, None]
    return 0.1 * np.sum(heights * np.cos(phases + 2 * np.pi * np.arange(1, 11)[:, None] * s), 0)


def published_state(name, inputs, s):
    """Point values on the grid s × s, from the formulas as they are printed."""
    x, y = np.meshgrid(s, s)
    if name == "kelvin_helmholtz":
        layer = (0.25 + interface(inputs[:20], s) < y) & (y < 0.75 + interface(inputs[20:], s))
        return np.array([1 + layer, 0.5 - layer, 0 * x, 2.5 + 0 * x])
    b, angle = np.hypot(x - 0.25, y - 0.5) / 0.05, np.arctan2(y - 0.5, x - 0.25)
    g, c = np.exp(0.204 * (1 - b**2)), np.sqrt(GAMMA)
    p = 1 - (GAMMA - 1) * 0.3**2 * g**2 / (4 * 0.204 * GAMMA)
    left = [1 + 0 * x, c + 0.3 * b * g * np.sin(angle), -0.3 * b * g * np.cos(angle), p]
    right = np.array([1 / 1.1, 1.1 * c, 0, 1 - 0.1 * GAMMA])[:, None, None]
    return np.where(x < 0.5 + interface(inputs, s)[:, None], left, right)


@pytest.mark.parametrize("name", ["shock_vortex", "kelvin_helmholtz"])
def test_initial_data_is_the_cell_averages_of_the_published(name):
    model, cells, points = Euler2D(name), 32, 32
    inputs = ONE.uniforms(model.input_count(1))
    places = (np.arange(cells * points) + 0.5) / (cells * points)
    state, _ = twin.state_and_flux(published_state(name, inputs[0], places))
    expected = state.reshape(4, cells, points, cells, points).mean(axis=(2, 4))
    gap = np.abs(model._start(inputs, 1)[0] - expected)
    assert gap.max() < 0.5 / points  # how well the points place a jump of 1
    assert gap.mean() < 1e-4


def test_each_variable_is_laid_out_over_x_and_y():
    def linear(x, y, _):
        return 2 + x / 10, y, -x, 3 + y / 10

    model = Euler2D(linear, (40, 60), final_time=1e-9, domain=((0, 1), (1, 2)))
    x, y = np.meshgrid(*model.layout(0).coordinates.values(), indexing="ij")
    density, u, v, p = w = np.array(linear(x, y, None))
    _, in_x, in_y, energy = twin.state_and_flux(w)[0]
    expected = {"density": density, "x_velocity": u, "y_velocity": v, "pressure": p}
    for name, values in (
        expected | {"x_momentum": in_x, "y_momentum": in_y, "energy": energy}
    ).items():
        np.testing.assert_allclose(
            replace(model, qoi=name).solve([0], ONE)[0][0], values, atol=2e-4
        )


@pytest.mark.parametrize(("time", "restart"), [(0.15, 0.1), (0.17, 0.15), (3 * 0.05, 0.1)])
def test_relaxation_restarts_the_coarse_solve_from_the_fine(time, restart):
    model = Euler2D("kelvin_helmholtz", 8, final_time=time, relaxation_time=0.05)
    sides = ["periodic"] * 2
    state = twin.advance(
        model._start(ONE.uniforms(40), 2)[0], "weno3", sides, [1 / 32] * 2, restart
    )
    for cells, (found,) in zip((8, 32), model.solve([0, 2], ONE), strict=True):
        start = state.reshape(4, cells, -1, cells, 32 // cells).mean(axis=(2, 4))
        expected = twin.advance(start, "weno3", sides, [1 / cells] * 2, time - restart)
        np.testing.assert_allclose(found, expected[0].T, atol=1e-11, rtol=0)


def test_a_relaxed_result_says_that_it_is_biased():
    model = Euler2D("kelvin_helmholtz", 8, final_time=0.2, relaxation_time=0.05)
    assert not model.traits.has(Feature.TELESCOPING)
    assert replace(model, relaxation_time=None).traits.has(Feature.TELESCOPING)
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        pyuq.mlmc(model, samples=[8, 4], seed=1)
    assert any("biased" in str(warning.message) for warning in caught)


def test_a_relaxed_run_keeps_its_biased_variance():
    model = Euler2D("kelvin_helmholtz", relaxation_time=0.05, precision="single")
    with pytest.warns(pyuq.StatisticsWarning):
        result = pyuq.mlmc(model, samples=[200, 200], seed=1)
    assert np.isfinite(result.variance).all()


@pytest.mark.parametrize("name", ["shock_vortex", "kelvin_helmholtz"])
def test_declared_work_is_near_the_work_done(name):
    model = Euler2D(name)
    steps = run(model, 1, DRAWS)[2][0]
    np.testing.assert_allclose(3 * 32**2 * steps, model.work(1), rtol=0.15)


def test_name_and_pickle():
    model = build_model("euler-2d", {"initial": "kelvin_helmholtz", "cells": [8, 4]})
    assert pickle.loads(pickle.dumps(model)) == Euler2D("kelvin_helmholtz", (8, 4))


def own(*values):
    return {"initial": lambda x, y, inputs: values, "final_time": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial": "kelvin-helmholtz"}, "did you mean 'kelvin_helmholtz'"),
        ({"cells": 1}, "cells must be a whole number from 2"),
        ({"cells": (8, 8, 8)}, "or two"),
        ({"gamma": 1}, "gamma must be greater than 1"),
        ({"qoi": "rho"}, "qoi must be 'density'"),
        ({"boundary": "periodic"}, "sets its own boundary"),
        ({"initial": "kelvin_helmholtz", "spread": 0.3}, "at most 0.25"),
        ({"relaxation_time": 0.35}, "less than the final time"),
        ({"final_time": 1e300}, "shorten final_time"),
        ({"initial": rough}, "give final_time"),
        (own(1, 0, 0, 1) | {"spread": 0.1}, "for the named problems"),
        (own(1, 0, 0, 1) | {"domain": ((0, 1), (1, 0))}, "must ascend"),
        (own(1, 0, 0, 1) | {"domain": (0, 1)}, "left, right"),
        (own(1, 0, 0, 1) | {"boundary": "wall"}, "'outflow', 'periodic'"),
        (own(1, 0, 1), "must return density, x velocity"),
        (own(np.ones(7), 0, 0, 1), "broadcasts to"),
        (own(1, 0, 0, 0), "initial pressure at"),
        (own(1, np.nan, 0, 1), "initial x velocity at"),
    ],
)
def test_bad_parameters_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Euler2D(**settings)


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (lambda x, y, inputs: (inputs - 0.2, 0, 0, 1), "initial density"),
        (lambda x, y, inputs: (1, 0, 0, np.where(inputs < 0.2, 1e29, 1)), "time steps"),
        (lambda x, y, inputs: (1, np.where(inputs < 0.2, 1e12, 0), 0, 1), "positive"),
    ],
)
def test_a_bad_sample_is_named(initial, message):
    with pytest.raises(pyuq.SampleError, match=message):
        pyuq.mc(Euler2D(initial, 4, final_time=0.1), level=0, samples=50, seed=1)
