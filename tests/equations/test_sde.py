import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import stats
from twins import check_kernel, in_numpy, is_near, orders

import pyuq
from pyuq.equations import SDE
from pyuq.models.registry import build_model
from pyuq.random.draws import Draws

DUFFING = {
    "drift": {"x": "v", "v": "-c*v + x - x**3"},
    "diffusion": {"v": 1},
    "initial": {"x": 1, "v": 0},
    "inputs": {"c": stats.uniform(0.5, 1)},
    "final_time": 10,
    "steps": 64,
    "outputs": {"energy": "average(x**2)", "peak": "maximum(x)", "escape": "first_time(x < 0)"},
}


def one(drift, diffusion, outputs, start=0, final_time=1, **rest):
    given = {"drift": {"x": drift}, "diffusion": {"x": diffusion}, "initial": {"x": start}}
    return SDE(**given, final_time=final_time, outputs=outputs, **rest)


def test_the_kernel_agrees_with_its_twin():
    check_kernel(SDE(**DUFFING), (0, 2))


def test_sympy_expressions_make_the_same_kernel():
    x, v, c = sympy.symbols("x v c", real=True)
    given = {"drift": {x: v, v: x - c * v - x**3}, "diffusion": {v: 1}, "inputs": {c: 1}}
    assert SDE(**DUFFING | given)._source == SDE(**DUFFING)._source


def test_a_level_is_the_same_alone_and_after_pickling():
    model, draws = SDE(**DUFFING), Draws(1, (), 0, 500)
    (alone,) = pickle.loads(pickle.dumps(model)).solve([0], draws)
    np.testing.assert_array_equal(alone, model.solve([0, 1], draws)[0])
    assert alone[:, 1].max() < 10  # Some of these paths blow up at level 0's own step.


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), (None, 1)])
def test_strong_orders_with_five_shared_noises(scheme, order):
    model = SDE(
        drift={"S": "S/2", "W": 0},
        diffusion={"S": ["S/4"] * 5, "W": ["1/4"] * 5},
        initial={"S": 1, "W": 0},
        final_time=1,
        steps=7,
        scheme=scheme,
        outputs="final(S - exp(1/2 - 5/32 + W))",
    )
    with in_numpy(model):
        errors = [np.abs(x).mean() for x in model.solve([2, 3, 4], Draws(1, (), 0, 1000))]
    np.testing.assert_allclose(orders(errors), order, atol=0.15)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_the_weak_order(scheme):
    with in_numpy(one("x", "x/4", "final(x)", 1, steps=8, scheme=scheme)) as model:
        means = np.mean(model.solve([0, 1, 2], Draws(1, (), 0, 4096, replicate=0)), axis=1)
    np.testing.assert_allclose(orders(means - np.e), model.traits.weak_order, atol=0.15)


def test_brownian_extrema_are_exact_on_four_steps():
    outputs = {"high": "maximum(x)", "low": "minimum(2 - 3*x)", "hit": "first_time(x > 1) < 1"}
    outputs |= {"half": "at(x**2, 1/2)", "late": "average(x**2, 1/2)", "path": "x**2 - t"}
    with in_numpy(one(0, 1, outputs, steps=4)) as model:
        (found,) = model.solve([0], Draws(1, (), 0, 40_000))
    top = np.sqrt(2 / np.pi)
    exact = [top, 2 - 3 * top, 2 * stats.norm.sf(1), 0.5, 0.75]
    assert all(map(is_near, found.T, exact))
    assert all(is_near(column, 0) for column in found.T[6:])


def test_a_state_between_two_steps_has_its_covariances():
    outputs = ["at(x, 0.3)**2", "at(x, 0.3)*at(y, 0.3)", "at(x, 0.3)*final(x)", "at(x > 1/2, 0.3)"]
    model = SDE(
        drift={"x": 0, "y": 0},
        diffusion={"x": [1, 0], "y": [-0.5, 1]},
        initial={"x": 0, "y": 0},
        final_time=1,
        steps=2,
        outputs={text: text for text in outputs},
    )
    with in_numpy(model):
        (found,) = model.solve([0], Draws(1, (), 0, 20_000))
    assert all(map(is_near, found.T, [0.3, -0.15, 0.3, stats.norm.sf(0.5 / np.sqrt(0.3))]))


def test_the_spring_keeps_the_mean_of_each_level():
    model = one("x - x**3", 1, "final(x)", 1, final_time=4, steps=128, spring=1)
    check_kernel(model)
    (plain,), pair = (
        model.solve([0], Draws(1, (), 0, 40_000)),
        model.solve([0, 1], Draws(1, (), 0, 40_000)),
    )
    assert is_near(pair[0] - plain, 0)
    assert is_near(pair[1] - model.solve([1], Draws(1, (), 0, 40_000))[0], 0)


@pytest.mark.parametrize(
    ("drift", "message"), [("-100*x", "unstable"), ("9*x**3", "finite"), ("sqrt(x - 2)", "finite")]
)
def test_a_bad_step_names_its_sample(drift, message):
    with (
        in_numpy(one(drift, 1, "final(x > 0)", 1, steps=4)) as model,
        pytest.raises(pyuq.SampleError, match=message),
    ):
        pyuq.mc(model, samples=16, level=0, seed=1)


def test_an_oscillation_that_the_steps_would_amplify():
    given = DUFFING | {"drift": {"x": "v", "v": "-100*x - c*v"}, "outputs": "final(x)"}
    with pytest.raises(pyuq.SampleError, match="unstable"):
        pyuq.mc(SDE(**given | {"steps": 256}), samples=16, level=0, seed=1)
    with in_numpy(SDE(**given | {"steps": None})) as model:
        assert np.abs(model.solve([0], Draws(1, (), 0, 16))[0]).max() < 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": {"x": 1}}, "needs an entry for v"),
        ({"diffusion": {"w": 1}}, "no variable"),
        ({"diffusion": {"x": [1], "v": [1, 2]}}, "equally long"),
        ({"inputs": {"c": 1, "t": 2}}, "the time"),
        ({"outputs": "maximum(average(x))"}, "inside another"),
        ({"inputs": {"c": pyuq.inputs.WhiteNoise(4, 4)}}, "solver of your own"),
        ({"outputs": "at(x, 11)"}, "not between"),
        ({"diffusion": {"x": 1, "v": "x"}, "scheme": "milstein"}, "commute"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        SDE(**DUFFING | change)


def test_a_new_value_needs_no_new_kernel_and_a_store_knows_the_difference(tmp_path):
    stated = {"inputs": {"c": {"law": "uniform", "min": 1, "max": 2}}}
    a, b = build_model("sde", DUFFING | stated), SDE(**DUFFING | {"inputs": {"c": 1}, "steps": 80})
    assert a._source == b._source
    run = {"samples": 64, "level": 1, "seed": 1, "store": tmp_path / "solves.db"}
    first = pyuq.mc(a, **run)
    assert first.kernels.endswith(a.solvers()[-1].digest)
    assert pyuq.mc(a, **run)["peak"].mean == first["peak"].mean
    with pytest.raises(ValueError, match="another run"):
        pyuq.mc(build_model("sde", DUFFING | stated | {"initial": {"x": 2, "v": 0}}), **run)


HESTON = {
    "drift": {"S": "r*S", "v": "1.5*(0.04 - max(v, 0))"},
    "diffusion": {
        "S": ["S*sqrt(max(v, 0))", 0],
        "v": ["-0.21*sqrt(max(v, 0))", "0.3*sqrt(0.51)*sqrt(max(v, 0))"],
    },
    "initial": {"S": 100, "v": 0.04},
    "inputs": {"r": 0.05},
}
EXACT = {
    "well": lambda: (one("x - x**3", 1, "average(x**2, 5)", 1, 15), 0.89346497, 3e-3),
    "exit": lambda: (one(0, 1, "first_time(abs(x) > 1)", 0, 10, steps=128), 1, 0.01),
    "heston": lambda: (
        SDE(**HESTON, final_time=1, outputs="exp(-r)*final(max(S - 100, 0))"),
        10.361869,
        0.04,
    ),
    "duffing": lambda: (
        SDE(
            **DUFFING
            | {"inputs": {"c": 1}, "final_time": 40, "steps": 512}
            | {"outputs": "average(x**2, 15)"}
        ),
        0.89346497,
        3e-3,
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", EXACT)
def test_exact_values(name):
    model, exact, rmse = EXACT[name]()
    result = pyuq.estimate(model, rmse=rmse, seed=1)
    assert result.converged
    assert abs(result.mean - exact) < 3 * rmse


@pytest.mark.long
def test_the_noise_is_ranked_beside_the_inputs():
    model = one("a", 1, "final(x)", inputs={"a": stats.norm(0, 2)}, steps=4)
    with in_numpy(model):
        indices = pyuq.sensitivity(model, rmse=0.02, seed=1).indices
    np.testing.assert_allclose(indices.loc[["a", "white noise"], "first"], [0.8, 0.2], atol=0.06)


@pytest.mark.long
def test_the_manuals_study_needs_no_python(tmp_path, cli):
    page = (Path(__file__).parents[2] / "docs" / "equations.md").read_text()
    (tmp_path / "well.yaml").write_text(page.split("```yaml")[1].split("```")[0])
    cli("reproduce", "well", "--cores", 1, "--config", "studies=well.yaml")
    results = tmp_path / "results" / "well"
    assert {path.stem for path in results.glob("figures/*.png")} == {"rates", "cost"}
    assert pyuq.load(results / "screenings" / "well.nc").rates.beta == pytest.approx(2, abs=0.4)


def test_a_misspelt_parameter_in_a_study():
    with pytest.raises(ValueError, match="did you mean 'drift'"):
        build_model("sde", {"drfit": {}})
