import pickle
from types import SimpleNamespace

import hyperbolic_twins as twins
import numpy as np
import pytest
from scipy import linalg, stats

import pyuq
from pyuq import kernels
from pyuq.models import EulerGravity, JinXin, RandomAdvection, ShallowWater
from pyuq.models.hyperbolic.pieces import coarsen
from pyuq.random.draws import Draws

DRAWS = Draws(1, (0,), 0, 5)
MODELS = [
    RandomAdvection(3),
    RandomAdvection("white", "sum"),
    EulerGravity(8),
    EulerGravity("white"),
    ShallowWater(8, final_time=0.01),
    ShallowWater("white", final_time=0.01),
    JinXin("deterministic", b=0.5, final_time=0.2),
    JinXin("semi", b=0.5, final_time=0.2),
    JinXin("full", b=0.5, final_time=0.2),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=repr)
unstable = pytest.mark.filterwarnings("ignore:b = 2 and a = 1:pyuq.StatisticsWarning")
no_decay = pytest.mark.filterwarnings("ignore:the corrections' variance:pyuq.StatisticsWarning")


def centres(cells, left=0, right=1):
    return left + (right - left) * (np.arange(cells) + 0.5) / cells


def sine_averages(cells, shift=0):
    edges = np.linspace(-1, 1, cells + 1)
    return 0.5 - np.diff(np.cos(np.pi * (edges - shift))) * cells / (4 * np.pi)


def distance(model, level, values, others):
    return np.sqrt(np.sum(model.layout(level).weights * (values - others) ** 2))


def step_water(h, q, bottom, g, ratio, steps):
    h, q = np.array(h, float), np.array(q, float)
    (status,) = kernels.compiled.shallow_water.solve_shallow_water(
        kernels.control(), g, ratio, steps, bottom[:, None], h[:, None], q[:, None]
    )
    return h, q, status


def step_gas(state, gammas, repeats, ratio, drop, hydrostatic=False):
    end, (status,) = kernels.compiled.euler_gravity.solve_euler_gravity(
        kernels.control(), hydrostatic, 0.0, ratio, drop, np.transpose(state), [gammas], repeats
    )
    return end[:, 0].T, status


# The couplings


@pytest.mark.parametrize("coupling", ["maximum", "sum"])
def test_coarse_uniforms_are_uniform_and_independent(coupling):
    coarse = Draws(1, (0,), 0, 20_000).uniforms(16)
    for _ in range(3):
        coarse = coarsen(coarse, coupling)
        assert stats.kstest(coarse.ravel(), "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(coarse[:, 0], coarse[:, 1])[0, 1]) < 4 / np.sqrt(len(coarse))


def test_couplings_are_the_distribution_functions_of_their_statistics():
    fine = DRAWS.uniforms(40)
    pairs = fine.reshape(5, 20, 2)
    np.testing.assert_allclose(coarsen(fine, "maximum"), stats.beta(2, 1).cdf(pairs.max(axis=2)))
    np.testing.assert_allclose(coarsen(fine, "sum"), stats.triang(0.5, 0, 2).cdf(pairs.sum(axis=2)))


@pytest.mark.parametrize(
    "model",
    [
        *(RandomAdvection("white", coupling) for coupling in ("maximum", "sum")),
        EulerGravity("white", final_time=0.5),
        ShallowWater("white", "sum", final_time=0.002),
        *(JinXin(scheme, 0.05, b=0.5, final_time=0.1) for scheme in ("semi", "full")),
    ],
    ids=repr,
)
def test_a_level_has_the_same_law_under_a_finer_one(model):
    alone = model.solve([0], Draws(1, (0,), 0, 3000))[0]
    below = model.solve([0, 2], Draws(1, (1,), 0, 3000))[0]
    for cell in (1, model._cells(0) // 3):
        assert stats.ks_2samp(alone[:, cell].round(12), below[:, cell].round(12)).pvalue > 1e-3


def test_the_sum_coupling_cuts_the_variance_as_its_correlation_says():
    # On a smooth wave the correction is linear in the velocities, so its variance is that of
    # 2 U - U₁ - U₂, or (6 - 4√2 ρ)/12 for a correlation ρ between U and U₁ + U₂.
    correlations = {"maximum": 2 * 2**0.5 * 3 / 10, "sum": 7 * 2**0.5 / 10}
    for coupling, correlation in correlations.items():
        table = pyuq.screen(RandomAdvection("white", coupling), samples=[2, 2, 4000], seed=1).levels
        share = table.variance[2] / table.fine_variance[2]
        assert share == pytest.approx(3 - 2 * 2**0.5 * correlation, rel=0.12)


# Twins


@pytest.mark.parametrize(("pieces", "time"), [(1, 0.5), (5, 0.1), ("white", 0.5), ("white", 0.07)])
def test_advection_matches_its_twin(pieces, time):
    model = RandomAdvection(pieces, final_time=time)
    uniforms = DRAWS.uniforms(model.input_count(1) or model._steps(1))
    coarse = np.maximum(uniforms[:, ::2], uniforms[:, 1::2]) ** 2 if pieces == "white" else uniforms
    for level, u, values in zip(
        (0, 1), model.solve([0, 1], DRAWS), (coarse, uniforms), strict=True
    ):
        cells, steps = 64 << level, model._steps(level)
        courants = np.repeat(values, steps // values.shape[1], axis=1) * time / steps * cells
        expected = [twins.upwind(sine_averages(cells), row) for row in courants]
        np.testing.assert_allclose(u, expected, atol=1e-13)


@pytest.mark.parametrize(("pieces", "level"), [(1, 0), (8, 2), (3, 0), ("white", 1)])
def test_shallow_water_matches_its_twin(pieces, level):
    cells, steps = 64 << level, 16 << level
    x, faces = centres(cells), np.arange(cells) / cells
    omega = DRAWS.uniforms(cells if pieces == "white" else pieces)
    if pieces != "white":
        sides = [omega[:, np.floor((faces + gap) * pieces).astype(int)] for gap in (-1e-9, 1e-9)]
        omega = np.mean(sides, axis=0)
    start = 5 + np.exp(np.cos(2 * np.pi * x)), np.sin(np.cos(2 * np.pi * x))
    bottoms = 1 + omega * np.sin(np.pi * faces)
    expected = [twins.central_upwind(*start, bottom, 9.81, 0.05, steps)[0] for bottom in bottoms]
    (h,) = ShallowWater(pieces, final_time=0.0125).solve([level], DRAWS)
    np.testing.assert_allclose(h, expected, atol=1e-11)


@pytest.mark.parametrize(("pieces", "level"), [(1, 1), (4, 0), ("white", 2)])
def test_euler_starts_at_the_published_pressure_and_keeps_it_as_gamma_changes(pieces, level):
    model, cells, steps = EulerGravity(pieces, final_time=0.5), 8 << level, 20 << level
    gammas, ends = 1 + 2 / 3 * DRAWS.uniforms(model.sobol_count(level)), []
    for row in gammas:
        rho = 2 - centres(cells, 0, 2) / 2
        m, p = 0 * rho, rho ** (4 / 3)
        for gamma in row:
            state = np.array([rho, m, p / (gamma - 1) + m**2 / (2 * rho)])
            held = [gamma] * (steps // len(row))
            (rho, m, energy), _ = twins.well_balanced(state, held, 0.1, 1 / cells, False)
            p = (gamma - 1) * (energy - m**2 / (2 * rho))
        ends.append(rho)
    np.testing.assert_allclose(model.solve([level], DRAWS)[0], ends, atol=1e-10)


@pytest.mark.parametrize("boundary", ["outflow", "hydrostatic"])
@pytest.mark.parametrize(("pieces", "level"), [(4, 0), ("white", 0), ("white", 3)])
def test_euler_matches_its_twin(boundary, pieces, level):
    model = EulerGravity(pieces, boundary=boundary, final_time=0.5, keeps="energy")
    cells, steps = 8 << level, 20 << level
    rho = 2 - centres(cells, 0, 2) / 2
    start = np.array([rho, 0 * rho, 3 * rho ** (4 / 3)])
    gammas = 1 + 2 / 3 * DRAWS.uniforms(model.input_count(level) or steps)
    gammas = np.repeat(gammas, steps // gammas.shape[1], axis=1)
    ends = [
        twins.well_balanced(start, row, 0.1, 1 / cells, boundary != "outflow") for row in gammas
    ]
    np.testing.assert_allclose(model.solve([level], DRAWS)[0], [e[0] for e, _ in ends], atol=1e-11)
    assert pieces != "white" or any(fell_back for _, fell_back in ends)


@pytest.mark.parametrize("scheme", ["deterministic", "semi", "full"])
def test_jin_xin_matches_its_twin_on_nested_grids(scheme):
    model = JinXin(scheme, epsilon=0.1, a=2, b=-0.7, final_time=0.1)
    choices = 3 if scheme == "full" else 1
    noise = np.empty((5, model._steps(2) * 256 * choices), order="F")
    kernels.compiled.variates.draw_uniforms(kernels.control(), DRAWS.key, 0, noise)
    for level, u in enumerate(model.solve([0, 1, 2], DRAWS)):
        cells, steps, span = 64 << level, model._steps(level), 4 >> level
        blocks = noise.reshape(5, steps, span, cells, span, choices).max(axis=(2, 4)) ** span**2
        dt = 0.1 / steps
        settings = scheme, 2, -0.7, 2**0.5 * dt * cells / 2, 0.1 / (0.1 + dt)
        expected = [twins.random_choice(sine_averages(cells), row, *settings) for row in blocks]
        np.testing.assert_allclose(u, expected, atol=1e-13)


# Steady states, conservation and exact solutions


def test_a_lake_stays_at_rest_over_a_rough_bottom():
    bottom = np.random.default_rng(1).random(301)
    start = 1.5 - (bottom + np.roll(bottom, -1)) / 2
    h, q, status = step_water(start, 0 * start, bottom, 9.81, 0.1, 500)
    assert status == 0
    assert max(abs(h - start).max(), abs(q).max()) < 1e-13


@pytest.mark.parametrize("gamma", [1.001, 4 / 3, 5 / 3, 2])
@pytest.mark.parametrize("cells", [4, 75])
def test_an_isentropic_atmosphere_stays_at_rest(gamma, cells):
    enthalpy = 1 - (gamma - 1) / gamma * centres(cells)
    rho = np.exp(np.log(enthalpy) / (gamma - 1))
    start = np.array([rho, 0 * rho, rho * enthalpy / (gamma - 1)])
    held, status = step_gas(start, [gamma], 500, 0.3, 1 / cells, hydrostatic=True)
    assert status == 0
    np.testing.assert_allclose(held, start, rtol=1e-12, atol=1e-12)
    fallen, _ = step_gas(start, [gamma], 3, 0.3, 1 / cells)
    assert fallen[1].min() < -1e-3  # Copies at the ends do not bear it up.


@pytest.mark.parametrize("model", [m for m in MODELS if not isinstance(m, EulerGravity)], ids=repr)
def test_mass_is_conserved(model):
    (u,) = model.solve([1], Draws(1, (0,), 0, 400))
    masses = u.mean(axis=1) - (5 + np.i0(1) if isinstance(model, ShallowWater) else 0.5)
    if getattr(model, "scheme", "") == "full":  # Random choice conserves in the mean only.
        assert abs(masses.mean()) < 4 * masses.std() / 20
    else:
        assert abs(masses).max() < 1e-13


def test_water_keeps_its_momentum_on_a_flat_bottom():
    h, q = 1 + np.random.default_rng(1).random((2, 200))
    _, end, status = step_water(h, q, 0 * h, 1, 0.1, 300)
    assert status == 0
    assert end.sum() == pytest.approx(q.sum(), rel=1e-13)


def test_sods_tube_converges_and_conserves():
    errors = []
    for cells in (200, 800):
        x = centres(cells, -0.5, 0.5)
        start = np.where(x < 0, [[1], [0], [2.5]], [[0.125], [0], [0.25]])
        end, status = step_gas(start, [1.4], cells // 2, 0.3, 0)
        assert status == 0
        # Only the pressures at the two ends act on the whole.
        np.testing.assert_allclose((end - start).mean(axis=1), [0, 0.9 * 0.15, 0], atol=1e-12)
        errors.append(abs(end[0] - twins.sod_density(x / 0.15)).mean())
    assert errors[1] < min(5e-3, errors[0] / 2)  # A contact converges at order ½.


@pytest.mark.parametrize("low", [0.2, 0])
def test_a_dam_break_converges_on_a_wet_bed_and_a_dry_one(low):
    errors = []
    for cells in (400, 1600):
        x = abs(centres(cells, -2, 2)) - 1
        start = np.where(x < 0, 1, low)
        h, _, status = step_water(start, 0 * x, 0 * x, 1, 0.1, cells)
        assert status == 0
        assert h.min() >= 0
        assert h.sum() == pytest.approx(start.sum(), rel=1e-13)
        errors.append(abs(h - twins.dam_break_depth(x / 0.4, low)).mean())
    assert errors[1] < min(5e-4, errors[0] / 3)


def test_shallow_water_is_of_second_order():
    def solve(cells):
        h = 1 + np.sin(2 * np.pi * centres(cells)) / 10
        bottom = np.cos(2 * np.pi * np.arange(cells) / cells) / 10
        return step_water(h, 0 * h, bottom, 1, 0.25, cells // 2)[0]

    gaps = [abs(solve(2 * n).reshape(n, 2).mean(axis=1) - solve(n)).mean() for n in (1024, 2048)]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("pieces", [1, 3, "white"])
def test_advections_exact_mean_is_that_of_the_characteristics(pieces):
    count = 2000 if pieces == "white" else pieces
    shifts = 0.7 * 2 * np.random.default_rng(1).random((2000, count)).mean(axis=1)
    values = np.array([sine_averages(64, shift) for shift in shifts])
    gap = RandomAdvection(pieces, final_time=0.7).exact_mean(0) - values.mean(axis=0)
    assert abs(gap).max() < 4 * values.std(axis=0).max() / np.sqrt(2000)


@pytest.mark.parametrize(("epsilon", "a", "b"), [(1, 1, 2), (0.01, 3, -1), (0.5 / np.pi, 1, 0)])
def test_jin_xins_exact_mean_is_the_matrix_exponentials(epsilon, a, b):
    system = np.array([[0, -1j * np.pi], [-1j * np.pi * a + b / epsilon, -1 / epsilon]])
    amplitude = linalg.expm(0.8 * system)[0, 0]
    expected = 0.5 + abs(amplitude) * (sine_averages(64, -np.angle(amplitude) / np.pi) - 0.5)
    exact = JinXin("semi", epsilon, a=a, b=b, final_time=0.8).exact_mean(0)
    np.testing.assert_allclose(exact, expected, atol=1e-12)


@pytest.mark.parametrize(("epsilon", "b"), [(1, 2), (1, 0.5), (1e-12, 0.5)])
def test_jin_xin_converges_at_first_order_whatever_epsilon(epsilon, b):
    model = JinXin("deterministic", epsilon, b=b)
    errors = [
        distance(model, level, model.solve([level], DRAWS)[0][0], model.exact_mean(level))
        for level in (2, 3)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("scheme", ["deterministic", "semi"])
def test_jin_xin_tends_to_advection(scheme):
    advected = sine_averages(512, 0.5)
    np.testing.assert_allclose(JinXin(epsilon=1e-14, b=0.5).exact_mean(3), advected, atol=1e-12)
    gaps = [
        abs(JinXin(scheme, epsilon, b=0.5).solve([3], DRAWS)[0] - advected).max()
        for epsilon in (0.1, 0.01, 1e-12)
    ]
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]
    assert gaps[2] < np.pi**2 / 4 * 2 / 512  # what the limit scheme's viscosity dx/2 takes


@pytest.mark.parametrize("scheme", ["semi", "full"])
@pytest.mark.parametrize("epsilon", [1, 0.02])
def test_the_random_schemes_have_the_deterministic_mean(scheme, epsilon):
    (u,) = JinXin(scheme, epsilon, b=0.5).solve([0], Draws(1, (0,), 0, 20_000))
    expected = JinXin("deterministic", epsilon, b=0.5).solve([0], DRAWS)[0][0]
    assert abs(stats.ttest_1samp(u, expected).statistic).max() < 4.5


# Rates and estimates


@unstable
@no_decay
@pytest.mark.parametrize(
    ("model", "beta0", "beta", "regime"),
    [
        (RandomAdvection(1), 0, 2, "I"),
        (RandomAdvection(32), 0, 2, "I"),
        (RandomAdvection("white"), 1, 1, "II"),
        (JinXin("semi"), 0.5, 0.5, "II"),
        (JinXin("full"), 0, 0, "III"),
    ],
    ids=repr,
)
def test_published_rates(model, beta0, beta, regime):
    screening = pyuq.screen(model, max_level=3, samples=2000, seed=1)
    rates = screening.rates
    assert (rates.beta0, rates.beta, rates.gamma) == pytest.approx((beta0, beta, 2), abs=0.2)
    assert screening.regime == regime


@pytest.mark.parametrize(
    ("method", "model"),
    [
        (pyuq.mlqmc, RandomAdvection(4)),
        (pyuq.mlmc, RandomAdvection("white")),
        (pyuq.mc, JinXin(b=0.5)),
        (pyuq.mlmc, JinXin("deterministic", b=0.5)),
    ],
)
@pytest.mark.filterwarnings("ignore:levels do not pay:pyuq.StatisticsWarning")
def test_estimates_meet_their_tolerance(method, model):
    result = method(model, rmse=5e-3, seed=1)
    level = int(np.log2(result.mean.size // 64))
    assert result.converged
    assert distance(model, level, result.mean.values, model.exact_mean(level)) < 1.5 * 5e-3


def test_eulers_variance_decays_as_published_unless_a_gas_has_almost_no_pressure():
    # Quadrature over the one input, graded towards γ = 1, where samples would be too rare.
    t = centres(512)
    nodes = SimpleNamespace(count=512, uniforms=lambda _: t[:, None] ** 3)
    rates = []
    for model in (EulerGravity(keeps="energy"), EulerGravity()):
        u = model.solve([2, 3, 4], nodes)
        corrections = (u[k + 1] - np.repeat(u[k], 2, axis=1) for k in (0, 1))
        coarse, fine = (np.cov(c.T, aweights=t**2).diagonal().mean() for c in corrections)
        rates.append(np.log2(coarse / fine))
    assert 0.5 < rates[0] < 1  # It tends to 1 from below.
    assert rates[1] == pytest.approx(1.5, abs=0.2)


# The promises


@every_model
def test_a_samples_bits_depend_on_nothing_else(model):
    model = pickle.loads(pickle.dumps(model))
    with kernels.running_on(1):
        whole = model.solve([0, 1, 2], Draws(1, (0,), 0, 40))
    with kernels.running_on(2):
        part = model.solve([0, 2], Draws(1, (0,), 3, 35))
    np.testing.assert_array_equal(part[0], whole[0][3:38])
    np.testing.assert_array_equal(part[1], whole[2][3:38])


@every_model
def test_a_halted_solve_says_so(model):
    with kernels.running_on(1, "halted hyperbolic system"):
        kernels.halt("halted hyperbolic system")
        with pytest.raises(kernels.KernelFailure, match="interrupted"):
            model.solve([0], DRAWS)


def test_a_sample_that_outruns_its_step_is_named_and_can_be_replayed():
    model = EulerGravity(gravity=0.9, final_time=40)  # In free fall the speed reaches dx/dt.
    with pytest.raises(pyuq.SampleError, match=r"level 0 with seed 7.*CFL") as caught:
        pyuq.mc(model, level=0, samples=20, seed=7)
    with pytest.raises(pyuq.SampleError, match="CFL"):
        pyuq.replay(model, **caught.value.sample)


def test_each_kernel_guards_its_own_cfl_bound():
    _, status = kernels.compiled.advection.solve_advection(
        kernels.control(), sine_averages(8), [[1, 0], [0.5, 1.01], [-0.01, 0.5]], 3
    )
    assert status.tolist() == [0, 4, 4]
    ones = np.ones(20)
    assert [step_water(ones, ones, ones, 1, r, 2)[2] for r in (0.249, 0.251)] == [0, 4]
    gas = np.array([2 * ones, -2 * ones, 2 * ones])  # v = -1 and c = 1 at γ = 2
    assert [step_gas(gas, [2], 2, ratio, 0)[1] for ratio in (0.499, 0.501)] == [0, 4]


@pytest.mark.parametrize("steps", [1, 5])
def test_lost_positivity_is_reported_for_its_own_sample(steps):
    # A first step of free fall gives the gas more kinetic energy than it has energy.
    cold = np.array([np.ones(8), np.zeros(8), np.full(8, 1e-4)])
    assert [step_gas(cold, [1.4], steps, 0.1, drop)[1] for drop in (1e-6, 1)] == [0, 5]
    h = np.ones((8, 3), order="F")
    h[2, 1] = -1e-3
    status = kernels.compiled.shallow_water.solve_shallow_water(
        kernels.control(), 1, 0.1, steps, 0 * h, h, 0 * h
    )
    assert status.tolist() == [0, 5, 0]


def test_jin_xin_warns_of_unstable_settings_and_reports_their_explosion():
    with pytest.warns(pyuq.StatisticsWarning, match="stability condition"):
        pyuq.mc(JinXin(), level=0, samples=100, seed=1)
    with pytest.raises(pyuq.SampleError, match="without bound"):
        pyuq.mc(JinXin(epsilon=1e-8), level=3, samples=2, seed=1)


def test_a_bottom_finer_than_the_grid_is_warned_of():
    with pytest.warns(pyuq.StatisticsWarning, match="64 cells for 100 pieces"):
        pyuq.mc(ShallowWater(100), level=0, samples=10, seed=1)


def test_sobol_points_keep_the_law_of_a_white_parameter():
    model = ShallowWater("white")
    sobol, plain = (
        pyuq.qmc(model, level=0, samples=16, seed=1),
        pyuq.mc(model, level=0, samples=256, seed=1),
    )
    assert model.layout(0).norm((sobol.mean - plain.mean).values) < 2 * plain.standard_error
    assert float(sobol.variance.mean() / plain.variance.mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RandomAdvection(0), "pieces must be a whole number from 1 to 16384, or 'white'"),
        (lambda: RandomAdvection("pink"), "pieces must be"),
        (lambda: ShallowWater(True), "pieces must be"),
        (lambda: ShallowWater(2.5), "pieces must be"),
        (lambda: EulerGravity(coupling="max"), "coupling must be 'maximum' or 'sum'"),
        (lambda: EulerGravity(gravity=1), "gravity must be less than 1"),
        (lambda: JinXin(epsilon=0), "epsilon must be"),
        (lambda: JinXin(a=-1), "a must be"),
        (lambda: JinXin().exact_mean(-1), "level"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
