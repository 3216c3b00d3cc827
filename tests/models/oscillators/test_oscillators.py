import dataclasses
import math
import pickle
import threading
import time

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pyuq
from pyuq import kernels
from pyuq.models import Lorenz, VanDerPol
from pyuq.random.draws import Draws

quietly = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
DRAWS = Draws(1, (0,), 5, 19)


def drift(model, state):
    if isinstance(model, VanDerPol):
        x, y = state
        return np.array([y, model.mu * (1 - x**2) * y - x])
    x, y, z = state
    return np.array([model.sigma * (y - x), x * (model.rho - z) - y, x * y - model.beta * z])


def normals(model, draws, steps):
    """Shape (steps, components, samples), with zeros for a component that is not forced."""
    forced = 1 if isinstance(model, VanDerPol) else 3
    values = draws.noise(steps * forced).T.reshape(steps, forced, draws.count)
    return np.pad(values, [(0, 0), (len(model.components) - forced, 0), (0, 0)])


def euler(model, state, step, increments):
    """The states after each step."""
    states = []
    for increment in increments:
        states.append(state := state + step * drift(model, state) + model.noise * increment)
    return np.array(states)


def starts(model, count):
    return np.tile(np.array(model.start)[:, None], count)


@pytest.mark.parametrize("levels", [(0,), (1, 2), (0, 1, 3), (0, 7)])
@pytest.mark.parametrize(
    "model",
    [
        VanDerPol(mu=1.5, noise=0.7, final_time=2, steps=35, burn_in=0.4, start=(0.5, -1)),
        VanDerPol(final_time=1, steps=21, component="y"),
        Lorenz(noise=2, final_time=0.25, steps=25, component="z", burn_in=0.07, rho=30, sigma=9),
    ],
)
def test_kernel_matches_its_twin_on_one_brownian_path(model, levels):
    finest = levels[-1]
    noise = math.sqrt(model.step(finest)) * normals(model, DRAWS, model.steps << finest)
    for level, output in zip(levels, model.solve(levels, DRAWS), strict=True):
        increments = noise.reshape(model.steps << level, -1, *noise.shape[1:]).sum(axis=1)
        states = euler(model, starts(model, DRAWS.count), model.step(level), increments)
        kept = states[round(model.burn_in / model.step(level)) :]
        expected = kept[:, model.components.index(model.component)].mean(axis=0)
        np.testing.assert_allclose(output, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("cls", [VanDerPol, Lorenz])
def test_a_shared_burn_in_starts_every_level_from_one_state(cls):
    model = cls(final_time=0.6, steps=120, burn_in=0.5, burn_in_step=0.0101)
    noise = normals(model, DRAWS, 50 + 40)
    state = euler(model, starts(model, DRAWS.count), 0.01, 0.1 * noise[:50])[-1]
    fine = 0.05 * noise[50:]
    expected = [
        euler(model, state, 0.005, fine[::2] + fine[1::2]),
        euler(model, state, 0.0025, fine),
    ]
    for output, states in zip(model.solve((0, 1), DRAWS), expected, strict=True):
        np.testing.assert_allclose(output, states[:, 0].mean(axis=0), rtol=1e-9, atol=1e-12)
    assert (model.work(1), model.joint_work((0, 1))) == (50 + 40, 50 + 20 + 40)
    assert model.trajectories().time[[0, -1]].values == pytest.approx([0.5, 0.6])


def test_the_spring_matches_the_scheme_of_fang_and_giles():
    model = Lorenz(noise=3, final_time=0.5, steps=101, component="z", spring=7)
    h, pull = model.step(1), model.spring
    noise = math.sqrt(h) * normals(model, DRAWS, 202)
    fine = coarse = starts(model, DRAWS.count)
    sums, logs = np.zeros((2, 2, DRAWS.count))

    def step(state, force, length, increment):
        moved = state + length * (drift(model, state) + force) + 3 * increment
        return moved, -np.sum(force / 3 * increment + (force / 3) ** 2 * length / 2, axis=0)

    for first, second in zip(noise[::2], noise[1::2], strict=True):
        force = pull * (fine - coarse)
        midway = step(coarse, force, h, first)[0]
        for partner, increment in ((coarse, first), (midway, second)):
            fine, change = step(fine, pull * (partner - fine), h, increment)
            sums[1], logs[1] = sums[1] + fine[2] / 202, logs[1] + change
        coarse, change = step(coarse, force, 2 * h, first + second)
        sums[0], logs[0] = sums[0] + coarse[2] / 101, logs[0] + change
    solution = model._integrate((0, 1), DRAWS, spring=pull)
    np.testing.assert_allclose(solution.averages, sums, rtol=1e-10)
    np.testing.assert_allclose(solution.log_weights, logs, atol=1e-9)


@pytest.mark.parametrize("model", [VanDerPol(noise=0), Lorenz(noise=0, final_time=1, steps=1000)])
def test_without_noise_the_average_converges_to_the_integral_at_first_order(model):
    def extended(_, state):
        return [*drift(model, state[:-1]), state[0] / model.final_time]

    span, start = (0, model.final_time), [*model.start, 0]
    exact = solve_ivp(extended, span, start, "DOP853", rtol=1e-11, atol=1e-11).y[-1, -1]
    errors = np.abs(np.ravel(model.solve(range(2, 6), Draws(1, (), 0, 1))) - exact)
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.1)


def test_the_linear_oscillators_average_has_its_exact_variance():
    """With μ = 0, the integral of x is that of (1 - cos(T - s)) τ dW(s)."""
    model, count = VanDerPol(mu=0, noise=2, final_time=5, steps=1000, start=(0, 0)), 20_000
    exact = 4 * (1.5 * 5 - 2 * math.sin(5) + math.sin(10) / 4) / 25
    for output in model.solve((0, 2), Draws(1, (0,), 0, count)):
        assert output.var() == pytest.approx(exact, rel=4 * math.sqrt(2 / count))


def test_van_der_pols_pathwise_error_falls_at_first_order():
    *outputs, reference = VanDerPol().solve((0, 1, 2, 3, 7), Draws(1, (0,), 0, 128))
    typical = np.median(np.abs(np.array(outputs) - reference), axis=1)
    assert -np.polyfit(range(4), np.log2(typical), 1)[0] == pytest.approx(1, abs=0.15)


def test_van_der_pols_heavy_tails_draw_the_warning():
    with pytest.warns(pyuq.StatisticsWarning, match="heavy tails"):
        screening = pyuq.screen(VanDerPol(), max_level=2, samples=3000, seed=1)
    assert screening.levels.variance[0] == pytest.approx(0.0105, rel=4 * math.sqrt(2 / 3000))
    assert screening.levels.variance[1] < 1e-2 * screening.levels.variance[0]


def test_lorenzs_bias_decays_and_its_variance_does_not():
    with pytest.warns(pyuq.StatisticsWarning, match="variance does not decay"):
        screening = pyuq.screen(Lorenz(component="z"), max_level=3, samples=400, seed=1)
    assert list(screening.levels["mean"][1:]) == pytest.approx([-0.667, -0.368, -0.158], abs=0.02)


@quietly
def test_the_spring_restores_the_decay():
    plain = Lorenz(final_time=10, steps=10 * 2**10, component="z")
    alone, pulled = (
        pyuq.screen(model, max_level=3, samples=1000, seed=1)
        for model in (plain, dataclasses.replace(plain, spring=10))
    )
    assert alone.rates.intervals["beta"][1] < 0.5
    assert pulled.rates.beta == pytest.approx(2, abs=0.4)
    assert pulled.levels.variance[3] < alone.levels.variance[3] / 5


@pytest.mark.parametrize("levels", [(0, 1), (0, 1, 2)])
def test_the_spring_changes_no_levels_mean(levels):
    plain = Lorenz(noise=4, final_time=2, steps=400, component="z")
    model, count = dataclasses.replace(plain, spring=10), 30_000
    draws = Draws(1, (0,), 0, count)
    unweighted = model._integrate(levels, draws, spring=10).averages
    expected = plain.solve(levels, Draws(2, (0,), 0, count))
    gaps = []
    for weighted, bare, truth in zip(model.solve(levels, draws), unweighted, expected, strict=True):
        error = math.sqrt((weighted.var() + truth.var()) / count)
        assert abs(weighted.mean() - truth.mean()) < 4 * error
        gaps.append(abs(bare.mean() - truth.mean()) / error)
    assert max(gaps) > 8  # so the weights are what makes it right


def test_degenerate_weights_are_named_with_a_step_that_cures_them():
    model = Lorenz(final_time=40, steps=4000, component="z", spring=10)
    (caveat,) = model.caveats(1)
    steps = int(caveat.split("steps=")[1].split()[0])
    assert not dataclasses.replace(model, steps=2 * steps).caveats(1)
    assert not model.caveats(0)


@quietly
@pytest.mark.parametrize(("window", "least", "most"), [(0.5, 1.8, 2.2), (16, -0.4, 0.4)])
def test_only_a_short_window_from_a_settled_state_keeps_the_decay(window, least, most):
    end = 20 + window
    model = Lorenz(1, end, steps=round(512 * end), component="z", burn_in=20, burn_in_step=2**-8)
    samples = 4000 if window < 1 else 1000
    assert least < pyuq.screen(model, max_level=3, samples=samples, seed=1).rates.beta < most


@pytest.mark.parametrize(
    "model",
    [
        VanDerPol(final_time=10, steps=1001, start_spread=0.1),
        Lorenz(final_time=10, steps=2001, burn_in=1, burn_in_step=0.01),
        Lorenz(final_time=5, steps=2001, spring=10),
    ],
)
def test_a_sample_has_the_same_bits_in_any_block_and_on_any_threads(model):
    with kernels.running_on(1):
        whole = np.array(model.solve((0, 2), Draws(1, (0,), 0, 50)))
    with kernels.running_on(3):
        part = pickle.loads(pickle.dumps(model)).solve((0, 2), Draws(1, (0,), 7, 37))
    np.testing.assert_array_equal(part, whole[:, 7:44])


def test_trajectories_are_the_paths_that_are_averaged():
    model = Lorenz(final_time=3, steps=301, component="y", burn_in=1)
    paths = model.trajectories([0, 2], samples=3, seed=4)
    assert paths.dims == ("level", "sample", "time", "component")
    np.testing.assert_array_equal(paths.isel(time=0), np.tile(model.start, (2, 3, 1)))
    kept = paths.sel(level=0, component="y", time=slice(1, None))
    np.testing.assert_allclose(kept.mean("time"), model.solve((0, 2), Draws(4, (), 0, 3))[0])
    sparse = model.trajectories([0, 2], samples=3, every=7, seed=4)
    np.testing.assert_array_equal(sparse, paths[:, :, ::7])
    np.testing.assert_allclose(sparse.time, paths.time[::7])


def test_random_starts_without_noise_suit_sobol_points():
    """The linear oscillator's average is linear in its start."""
    model = VanDerPol(mu=0, noise=0, final_time=2, steps=4000, start_spread=0.5)
    result = pyuq.qmc(model, level=0, samples=256, seed=1)
    slopes = np.array([math.sin(2), 1 - math.cos(2)]) / 2
    assert result.mean == pytest.approx(slopes.sum(), abs=1e-3 + 4 * result.standard_error)
    assert result.variance == pytest.approx(0.25 * slopes @ slopes, rel=0.02)


@pytest.mark.parametrize("model", [Lorenz(steps=4000), VanDerPol(mu=50, steps=1000)])
def test_an_unstable_step_is_reported(model):
    with pytest.raises(pyuq.SampleError, match="grew without bound"):
        pyuq.mc(model, level=0, samples=20, seed=1)
    with pytest.raises(ValueError, match="take more steps"):
        model.trajectories()


def test_a_long_solve_can_be_halted():
    threading.Timer(0.05, kernels.halt, ["oscillator"]).start()
    started = time.perf_counter()
    with (
        kernels.running_on(1, "oscillator"),
        pytest.raises(kernels.KernelFailure, match="interrupt"),
    ):
        VanDerPol().solve((17, 18), DRAWS)
    assert time.perf_counter() - started < 20  # of some minutes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VanDerPol(noise=-1), "noise must"),
        (lambda: VanDerPol(steps=0), "steps must"),
        (lambda: VanDerPol(component="z"), "component must"),
        (lambda: VanDerPol(start=(1, 2, 3)), "start"),
        (lambda: VanDerPol(burn_in=100), "leaves no step"),
        (lambda: VanDerPol(burn_in=1e-4), "under half"),
        (lambda: VanDerPol(burn_in_step=0.1), "set burn_in too"),
        (lambda: VanDerPol(burn_in=1, burn_in_step=1e-300), "lengthen it"),
        (lambda: Lorenz(noise=0, spring=10), "set noise > 0"),
        (lambda: Lorenz(spring=100), "at least 80000 steps"),
        (lambda: Lorenz().trajectories([1, 0]), "must ascend"),
        (lambda: Lorenz().trajectories(samples=10**9), "GiB"),
        (lambda: pyuq.qmc(Lorenz(), level=0, samples=16), "noise"),
    ],
)
def test_bad_settings_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
