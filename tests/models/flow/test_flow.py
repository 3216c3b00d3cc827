import pickle
from dataclasses import replace

import flow_checks
import flow_twins
import numpy as np
import pytest
from flow_twins import divergence, gaps

import pyuq
from pyuq import kernels
from pyuq.models import RectangleFlow
from pyuq.models.flow.disturbances import TERMS, gusts, kick, perturbation
from pyuq.models.flow.grid import fitted_grid, grid_shape
from pyuq.models.flow.outputs import FIELDS, OF_FORCES, cell_field, strouhal_number
from pyuq.models.flow.solver import Solver
from pyuq.random.draws import Draws

WIDE, NARROW = (75, 195, 150), (6, 13, 12)
GRIDS = [(5, WIDE, 0), (5, WIDE, 2), (0.5, NARROW, 0), (1, NARROW, 1), (2.3, (150, 400, 300), 1)]
SHORT = RectangleFlow(final_time=3, burn_in=1)


def noise(grid, seed=1):
    """Any velocity that the walls allow, with flow in both directions through the outlet."""
    rng = np.random.default_rng(seed)
    u, v = (faces * rng.normal(size=faces.shape) for faces in flow_twins.open_faces(grid))
    if grid.closed:
        u[-1] = 0
    return u, v


def orders(errors):
    return -np.diff(np.log2(errors), axis=0)


@pytest.mark.parametrize("aspect", [0.5, 0.74, 1, 2.3, 5, 50])
@pytest.mark.parametrize("domain", [WIDE, NARROW])
def test_grids_fit_the_body_and_are_nested(aspect, domain):
    coarse, grid = (fitted_grid(aspect, domain, level) for level in (3, 4))
    half, (before, behind, height) = aspect / 2, domain
    assert grid.shape == grid_shape(aspect, 4)
    ends = grid.x[[0, grid.front, grid.rear, -1]], grid.y[[0, grid.bottom, grid.top, -1]]
    assert ends[0] == pytest.approx([-half - before, -half, half, half + behind])
    assert ends[1] == pytest.approx([-height / 2, -0.5, 0.5, height / 2])
    for edges, fewer in ((grid.x, coarse.x), (grid.y, coarse.y)):
        assert edges[::2] == pytest.approx(fewer)
        assert np.abs(np.diff(np.log(np.diff(edges)))).max() < 0.1


@pytest.mark.parametrize(("aspect", "domain", "level"), GRIDS)
def test_a_step_is_the_twins(aspect, domain, level):
    grid = fitted_grid(aspect, domain, level)
    u, v = noise(grid)
    u[0] = 0.3
    final = Solver(grid).advance(u[None], v[None], 0.05, np.array([1e-3])).final
    u, v, potential = flow_twins.project(grid, u, v)
    twin = flow_twins.euler_step(grid, u, v, 0.05, 1e-3)
    assert np.abs(final.u[0] - twin[0]).max() < 1e-10
    assert np.abs(final.v[0] - twin[1]).max() < 1e-10
    # The step's potential, p dt, also takes up the rounding of the far larger first one.
    assert np.abs(final.p[0] - twin[2])[~grid.solid].max() * 1e-3 < 1e-10 * np.abs(potential).max()
    assert np.abs(divergence(grid, final.u, final.v)).max() < 1e-12


def test_taylor_green_vortex_at_second_order():
    velocity, pressure, divergences = np.transpose([flow_checks.taylor_green(n) for n in (1, 2, 3)])
    assert orders(velocity) == pytest.approx(2, abs=0.2)
    assert orders(pressure) == pytest.approx(2, abs=0.2)
    assert divergences.max() < 1e-12


def test_second_order_in_time():
    # A burn-in would end within a step, which adds an error of this order with an erratic factor.
    flows = [replace(SHORT, burn_in=0, step_share=2.0**-n).simulate(0) for n in (1, 2, 3, 4)]
    for name in ("y_velocity", "mean_y_velocity", "drag"):
        changes = np.abs(np.diff([flow[name].values.ravel() for flow in flows], axis=0))
        assert orders(changes.max(axis=1)) == pytest.approx(2, abs=0.2)


def test_the_square_has_the_published_drag_and_frequency():
    drag, strouhal, largest_divergence = flow_checks.square(2)
    assert flow_checks.is_published(drag, strouhal)
    assert largest_divergence < 1e-12


def test_without_viscosity_energy_never_grows():
    grid = flow_checks.graded_box(1, body=True)
    solver, (u, v), energies = Solver(grid), (part[None] for part in noise(grid)), []
    for _ in range(40):
        u, v, _ = solver.advance(u, v, 0.0, np.array([1.0])).final
        along, across = (
            np.outer(gaps(grid.x), np.diff(grid.y)),
            np.outer(np.diff(grid.x), gaps(grid.y)),
        )
        energies.append(np.sum(u * u * along) + np.sum(v * v * across))
    assert (np.diff(energies) < 0).all()


def test_forces_are_the_stresses_on_a_box_around_the_body():
    """A steady, lopsided flow. The stresses come from the reported fields, so it tests those."""
    grid, viscosity = fitted_grid(2, NARROW, 1), 0.2
    u = np.broadcast_to(2 + 0.1 * (grid.y[1:] + grid.y[:-1]), (1, len(grid.x), len(grid.y) - 1))
    times = np.array([39.0, 40.0])
    solution = Solver(grid).advance(u, np.zeros(1), viscosity, times)
    u, v, p = (
        cell_field(name, grid, solution.final)[0]
        for name in ("x_velocity", "y_velocity", "pressure")
    )
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (grid.x, grid.y))
    i, j = slice(grid.front - 8, grid.rear + 9), slice(grid.bottom - 8, grid.top + 9)
    force = []
    for velocity, (push_x, push_y) in ((u, (p, 0)), (v, (0, p))):
        along = u * velocity + push_x - viscosity * np.gradient(velocity, x, axis=0)
        across = v * velocity + push_y - viscosity * np.gradient(velocity, y, axis=1)
        along, across = along[i, j], across[i, j]
        force.append(
            np.trapezoid(along[0] - along[-1], y[j])
            + np.trapezoid(across[:, 0] - across[:, -1], x[i])
        )
    drag, lift = np.diff(solution.impulses[0], axis=0)[0]
    assert abs(lift) > 0.1 * drag
    assert force == pytest.approx([drag, lift], abs=0.02 * drag)


def test_vorticity_has_the_circulation_of_the_velocity():
    flow = SHORT.simulate(2)
    box = flow.isel(x=slice(90, 110), y=slice(48, 70))  # above the centre line, behind the body
    enclosed = box.vorticity.integrate(["x", "y"])
    around = (box.y_velocity[-1] - box.y_velocity[0]).integrate("y") - (
        box.x_velocity[:, -1] - box.x_velocity[:, 0]
    ).integrate("x")
    assert enclosed < -1
    assert enclosed.item() == pytest.approx(around.item(), rel=0.01)


@pytest.mark.parametrize(("level", "final_time"), [(0, 900), (1, 300), (2, 100), (3, 6), (4, 0.2)])
def test_stable_at_the_high_reynolds_number(level, final_time):
    model = RectangleFlow(1.3e5, final_time=final_time, burn_in=0)
    flow = model.simulate(level, normals=4)
    assert np.hypot(flow.x_velocity, flow.y_velocity).max() < 6 * 2
    assert flow.x_velocity[0].values == pytest.approx(2.08, rel=1e-2)
    if level < 3:
        assert 0.5 < flow.drag < 2
        assert flow.steps * flow.x_velocity.size == pytest.approx(model.work(level), rel=0.25)


def test_the_wake_is_steady_at_a_low_reynolds_number_and_sheds_at_150():
    steady, shedding = (
        RectangleFlow(re, 5, final_time=200, burn_in=160).simulate(1) for re in (50, 150)
    )
    assert steady.strouhal == 0
    lift = shedding.lift_series.sel(time=slice(160, None))
    rises = lift.time[1:][np.diff(np.sign(lift)) > 0].values
    assert lift.std() > 0.01
    assert shedding.strouhal.item() == pytest.approx(1 / np.diff(rises).mean() / 2, rel=0.005)


def test_the_wind_scales_the_forces():
    """A faster wind is the same flow at a higher Reynolds number, on a faster clock."""
    faster = RectangleFlow(40, 5, final_time=200, burn_in=190, spread=0.05).simulate(0, normals=2)
    same = RectangleFlow(44, 5, final_time=220, burn_in=209).simulate(0)
    assert faster.drag.item() == pytest.approx(1.1**2 * same.drag.item(), rel=1e-6)


def test_the_inlet_speed_has_the_published_law():
    model = replace(SHORT, final_time=1e-3, burn_in=0, qoi="x_velocity")
    (fields,) = model.solve([0], Draws(1, (), 0, 1000))
    corner = fields[:, 0, 0]  # The potential flow is proportional to the wind.
    speeds = 2 * corner / model.simulate(0).mean_x_velocity[4, 4].item()
    assert speeds.mean() == pytest.approx(2, abs=3 * 0.02 / 1000**0.5)
    assert speeds.std() == pytest.approx(0.02, rel=3 / 2000**0.5)


@pytest.mark.parametrize("frequency", [0.1, 0.1234, 0.31])
def test_strouhal_number_of_a_known_signal(frequency):
    time = 0.2 * np.arange(1000)
    lift = 3 + np.sin(2 * np.pi * frequency * time + 1) + 0.4 * np.sin(6 * np.pi * frequency * time)
    assert strouhal_number(lift, 0.2) == pytest.approx(frequency, rel=1e-4)
    wandering = lift + 5 * np.sin(2 * np.pi * 0.01 * time)
    assert strouhal_number(wandering, 0.2) == pytest.approx(frequency, rel=1e-3)


@pytest.mark.parametrize(("aspect", "domain", "level"), GRIDS)
def test_disturbances_have_no_divergence_and_leave_the_walls_alone(aspect, domain, level):
    grid = fitted_grid(aspect, domain, level)
    across_x, across_y = flow_twins.open_faces(grid)
    for u, v in (kick(grid), perturbation(grid, np.eye(TERMS))):
        assert np.abs(u).max() > 0.1
        assert np.abs(divergence(grid, u, v)).max() < 1e-13
        assert not u[..., ~across_x].any()
        assert not v[..., ~across_y].any()


def test_perturbations_have_unit_size_and_do_not_slip():
    slips = []
    for level in (2, 3):
        grid = fitted_grid(5, WIDE, level)
        u, v = perturbation(grid, np.eye(TERMS))
        areas = np.outer(np.diff(grid.x), np.diff(grid.y))
        energy = np.sum((u[:, 1:] ** 2 + v[..., 1:] ** 2) * areas)
        assert energy / (17 * 6) == pytest.approx(1, rel=0.05)
        slips.append(np.abs(u[:, grid.front : grid.rear, grid.top]).max())
    assert orders(slips) == pytest.approx(1, abs=0.2)  # half a cell from the wall


def test_initial_randomness_perturbs_the_time_averaged_flow():
    model = RectangleFlow(final_time=1e-3, burn_in=0, randomness="initial", spread=0.2)
    mean = RectangleFlow(final_time=150, burn_in=50).simulate(0).mean_x_velocity
    assert np.abs(model.simulate(0).x_velocity - mean).max() < 1e-3
    normals = np.random.default_rng(1).normal(size=TERMS)
    (added,), _ = perturbation(model._grid(0), 0.4 * normals[None])
    expected = mean + (added[1:] + added[:-1]) / 2
    assert (
        np.abs(model.simulate(0, normals=normals).x_velocity - expected).max() < 1e-2 * added.max()
    )


@pytest.mark.parametrize("qoi", [*OF_FORCES, *FIELDS])
def test_each_output_is_that_of_simulate(qoi):
    model = RectangleFlow(final_time=11.03, burn_in=0.77, qoi=qoi, spread=0)
    flow, layout = model.simulate(0), model.layout(0)
    coarse, fine = model.solve([0, 1], Draws(1, (), 0, 1))
    expected = flow[f"mean_{qoi}" if qoi in FIELDS else qoi].sel(layout.coordinates)
    assert np.array_equal(coarse[0], expected)
    finer = model.layout(1)
    assert fine.shape == (1, *finer.shape)
    refined = model.refine(coarse, 0)
    assert np.sum(refined * finer.weights) == pytest.approx(np.sum(coarse * layout.weights))


def test_averages_are_those_of_the_series():
    flow = SHORT.simulate(0)
    late = flow.sel(time=slice(1, None))
    assert flow.time.values == pytest.approx(np.arange(0.05, 3, 0.1))
    assert flow.drag.item() == pytest.approx(late.drag_series.mean().item(), rel=1e-12)
    assert flow.lift.item() == pytest.approx(late.lift_series.mean().item(), rel=1e-10)


def test_average_fields_are_those_of_the_snapshots():
    model = replace(SHORT, final_time=2, step_share=0.1)
    shots = [replace(model, burn_in=0, final_time=t).simulate(0) for t in np.linspace(1, 2, 21)]
    for name in FIELDS:
        average = np.trapezoid([shot[name] for shot in shots], dx=0.05, axis=0)
        gap = model.simulate(0)[f"mean_{name}"] - average
        assert np.abs(gap).max() < 1e-3 * np.abs(average).max()


def test_the_step_may_be_larger_during_burn_in():
    small = RectangleFlow(50, 5, final_time=60, burn_in=40, step_share=0.25)
    mixed = replace(small, burn_in_step_share=1)
    one, other = small.simulate(0), mixed.simulate(0)
    assert mixed.work(0) / small.work(0) == pytest.approx(0.5, rel=1e-3)
    assert (other.steps / one.steps).item() == pytest.approx(0.5, rel=0.02)
    assert other.drag.item() == pytest.approx(one.drag.item(), rel=1e-5)


@pytest.mark.parametrize("randomness", ["inlet", "initial"])
@pytest.mark.parametrize("qoi", ["drag_series", "vorticity"])
def test_a_sample_depends_on_nothing_but_its_index(randomness, qoi):
    model = replace(SHORT, reynolds=1.3e5, randomness=randomness, qoi=qoi)
    with kernels.running_on(2):
        together = model.solve([0, 1], Draws(3, (), 0, 5))
    copy = pickle.loads(pickle.dumps(model))
    for level, outputs in enumerate(together):
        assert np.array_equal(copy.solve([level], Draws(3, (), 3, 1))[0][0], outputs[3])
        assert not np.array_equal(outputs[2], outputs[3])


def test_levels_are_coupled_and_sobol_points_serve():
    table = pyuq.screen(SHORT, samples=[8, 8, 8], seed=1).levels
    assert (table["variance"][1:] < 0.02 * table["fine_variance"][1:]).all()
    result = pyuq.qmc(SHORT, level=0, samples=16, seed=1)
    assert result.mean == pytest.approx(SHORT.simulate(0).drag.item(), rel=2e-3)


def test_an_unresolved_flow_says_so():
    with pytest.warns(pyuq.StatisticsWarning, match="do not resolve"):
        pyuq.mc(replace(SHORT, reynolds=1.3e5), level=0, samples=4, seed=1)


def test_a_step_beyond_the_stable_one_is_reported():
    grid = fitted_grid(5, WIDE, 0)
    u, v = noise(grid)
    with pytest.raises(kernels.KernelFailure, match="grew without bound"):
        Solver(grid).advance(u[None], v[None], 0.05, np.array([100.0]), parts=(8, 8))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reynolds": 0}, "reynolds"),
        ({"reynolds": float("inf")}, "reynolds"),
        ({"aspect": 0.1}, "aspect"),
        ({"final_time": 100}, "give a shorter burn_in"),
        ({"burn_in": -1}, "burn_in"),
        ({"qoi": "strouhal", "burn_in": 295}, "a few periods"),
        ({"qoi": "force"}, "'drag'"),
        ({"spread": 0.5}, "at most 0.1"),
        ({"step_share": 1.5}, "step_share"),
        ({"burn_in_step_share": 0}, "burn_in_step_share"),
        ({"height": 3}, "height"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        RectangleFlow(**parameters)


@pytest.mark.parametrize(
    ("level", "normals", "message"),
    [(7, 0, "level"), (0, [1, 2], "a number"), (0, np.nan, "-9 to 9"), (0, "fast", "normals")],
)
def test_bad_simulations(level, normals, message):
    with pytest.raises(ValueError, match=message):
        SHORT.simulate(level, normals=normals)


def test_the_channel_carries_a_gusts_flux_and_gusts_have_unit_variance():
    model, normals = (
        RectangleFlow(final_time=5, burn_in=0, randomness="gusts"),
        np.linspace(-1, 2, 32),
    )
    flow, times = model.simulate(0, normals=normals), np.linspace(0, 300, 7)
    (speed,) = 2 * (1 + 0.1 * gusts(np.array([5.0]), normals[None])[0])
    assert abs(speed - 2) > 0.05
    np.testing.assert_allclose(
        flow.x_velocity.values @ np.diff(flow.y_edge), 150 * speed, rtol=1e-9
    )
    np.testing.assert_allclose(np.sum(gusts(times, np.eye(32)) ** 2, axis=0), 1)
