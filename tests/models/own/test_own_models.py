"""Python functions as models."""

import ctypes
import json
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from checkout import ROOT
from scipy import stats
from toys import Breaking, same_bits

import pyuq
from pyuq import FunctionModel, LevelRoutine, PairModel
from pyuq.models.registry import build_model

# Several models here give constants, to show what the solver was given.
pytestmark = pytest.mark.filterwarnings("ignore:the output was the same in all")

EXAMPLES = ROOT / "examples"
PRICE = 10.450584  # Black and Scholes
UNIFORM = [stats.uniform()]


def option(name):
    return build_model(f"{EXAMPLES}/call_option.py:{name}", {})


def wrapped(f, **options):
    return FunctionModel(f, **{"inputs": UNIFORM, "work": lambda level: 2**level} | options)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name in ("paths", "pairs", "routine")
        for method in ("mc", "mlmc", "estimate")
    ]
    + [("paths", "qmc"), ("paths", "mlqmc")],
)
def test_the_call_option_has_black_and_scholes_price(name, method):
    result = getattr(pyuq, method)(option(name), rmse=0.03, seed=1)
    assert result.converged
    assert abs(result.mean - PRICE) < 3 * 0.03
    assert result.variance == pytest.approx(216.66, rel=0.15)


@pytest.mark.parametrize("name", ["paths", "pairs", "routine"])
def test_runs_repeat_across_processes_and_restarts(name, tmp_path):
    options = {"tolerance": 0.1, "seed": 3}
    whole = pyuq.cmlmc(option(name), **options)
    assert abs(whole.mean - PRICE) < 0.15
    with pytest.raises(ZeroDivisionError):
        pyuq.cmlmc(option(name), **options, checkpoint=tmp_path / "c.nc", executor=Breaking(8))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        resumed = pyuq.cmlmc(option(name), **options, checkpoint=tmp_path / "c.nc", executor=pool)
    assert same_bits(resumed, whole)


def test_lambdas_reach_other_processes():
    model = wrapped(lambda level, x: x[:, 0] ** 2)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = pyuq.mc(model, level=0, samples=100, seed=1, executor=pool)
    assert same_bits(there, pyuq.mc(model, level=0, samples=100, seed=1))


def test_a_pairs_sample_does_not_depend_on_its_neighbours():
    model = option("pairs")
    samples = [pyuq.replay(model, level=2, index=index, seed=1)[2] for index in range(150)]
    assert pyuq.mc(model, level=2, samples=150, seed=1).mean == pytest.approx(np.mean(samples))


def test_multi_fidelity_takes_pairs_and_lists():
    result = pyuq.mfmc(option("pairs"), levels=[4, 5], budget=1e6, seed=1)
    assert abs(result.mean - PRICE) < 4 * result.standard_error + 0.02
    models = [wrapped(lambda _, x: 1e6 * x[:, 0], work=1), wrapped(lambda _, x: np.exp(x), work=99)]
    result = pyuq.mfmc(models, budget=1e5, seed=1)
    assert abs(result.mean - (np.e - 1)) < 4 * result.standard_error
    assert result.standard_error**2 < result.details["plain_variance"] / 10


def test_a_field_at_nodes_has_its_exact_mean():
    result = pyuq.mlmc(build_model(f"{EXAMPLES}/diffusion.py:model", {}), rmse=5e-4, seed=1)
    rate = np.pi**2 / 10
    exact = np.sin(np.pi * result.mean.x) * 2 * (np.exp(-rate / 2) - np.exp(-rate)) / rate
    assert result.norm(result.mean - exact) < 3 * 5e-4


def test_cells_need_not_nest():
    def edges(level):
        return {"x": np.linspace(0, 1, 3 + 5 * level), "y": np.linspace(0, 2, 2 + level)}

    def f(level, x):
        across, up = ((axis[1:] + axis[:-1]) / 2 for axis in edges(level).values())
        return x[:, :, None] * across[:, None] + 0 * up

    model = wrapped(f, edges=edges, work=lambda level: 100**level)
    result = pyuq.mlmc(model, samples=[4000] * 3, seed=1)
    assert result.mean.dims == ("x", "y")
    assert result.norm(result.mean - 0.5 * result.mean.x) < 4 * result.standard_error


def test_inputs_follow_their_distributions_one_sample_at_a_time():
    inputs = {"a": stats.poisson(3), "b": stats.Normal(mu=1, sigma=2), "c": stats.beta(2, 6)}
    options = {"inputs": inputs, "outputs": list(inputs), "work": 1}
    single = wrapped(lambda level, x: [x[0], x[1], x[2]], vectorized=False, **options)
    result = pyuq.mc(single, level=0, samples=2000, seed=1)
    assert np.all(np.abs(result.mean - [3, 1, 0.25]) < 4 * result.pointwise_error)
    together = pyuq.mc(wrapped(lambda level, x: x, **options), level=0, samples=2000, seed=1)
    np.testing.assert_allclose(result.mean, together.mean)


@pytest.mark.parametrize(
    ("kind", "vectorized"),
    [
        (dict, True),
        (pd.DataFrame, True),
        (lambda named: pd.DataFrame(named).to_xarray(), True),
        (lambda named: pd.DataFrame(named).to_xarray().to_dataarray("output"), True),
        (dict, False),
        (pd.Series, False),
    ],
)
def test_named_outputs_are_taken_by_name_and_not_by_place(kind, vectorized):
    def f(level, x):
        return kind({"lift": 0 * x[..., 0] + 2, "spare": x[..., 0], "drag": 0 * x[..., 0] + 1})

    model = wrapped(f, outputs=["drag", "lift"], vectorized=vectorized)
    assert pyuq.mc(model, level=0, samples=2, seed=1).mean.values.tolist() == [1, 2]


def test_named_axes_are_taken_by_name_and_not_by_place():
    def f(level, x):
        return xr.DataArray(np.tile([1.0, 2, 3], (len(x), 3, 1)), dims=("sample", "y", "x"))

    model = wrapped(f, nodes={"x": lambda level: [1, 2, 3], "y": [0, 1, 2]})
    field = pyuq.mc(model, level=0, samples=2, seed=1).mean
    assert (field == field.x).all()


def test_a_model_prints_what_it_was_made_of():
    model = wrapped(np.add, inputs={"k": stats.norm(1, 2)})
    assert repr(pyuq.Functional(model, g=np.square)) == (
        "Functional(FunctionModel(f=add, inputs=['k ~ norm(1, 2)']), g=square, psi=None)"
    )


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.estimate])
def test_a_model_with_one_level_has_no_bias(method):
    result = method(wrapped(lambda level, x: np.exp(x[:, 0]), max_level=0), rmse=2e-3, seed=1)
    assert (result.bias, result.converged) == (0, True)
    assert abs(result.mean - (np.e - 1)) < 3 * 2e-3


def test_a_solver_may_overwrite_its_inputs_and_reuse_its_output():
    buffer = np.empty(2**14)

    def f(level, x):
        x *= 2
        buffer[: len(x)] = x[:, 0] + 2.0**-level
        return buffer[: len(x)]

    table = pyuq.screen(wrapped(f), max_level=2, samples=50, seed=1).levels
    np.testing.assert_allclose(table["mean"][1:], [-0.5, -0.25])


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")  # Its counts differ from run to run.
def test_without_declared_work_the_clock_is_used_and_the_result_says_so():
    def f(level, x):
        return sum(np.sin(x[:, 0] * k / 4**level) for k in range(4**level)) / 4**level

    result = pyuq.mlmc(wrapped(f, work=None), rmse=1e-3, seed=1)
    assert (result.work_unit, result.work) == ("seconds", pytest.approx(result.seconds))
    assert "depend on measured time" in str(result)
    assert abs(result.mean - 0.239812) < 3e-3  # ∫(1 - cos x)/x dx
    models = [wrapped(f, work=None)] * 2
    result = pyuq.mfmc(models, levels=[1, 4], budget=0.5, pilot=8, seed=1)
    assert abs(result.mean - 0.239812) < 5 * result.standard_error + 2e-3
    assert result.work >= 0.7 * 0.5


@pytest.mark.parametrize(
    "changed",
    [lambda k, x: x > 0.51, lambda k, x: -1.0 * (x > 0.5), lambda k, x: x > 0.5 + (k == 2) / 4],
)
def test_a_checkpoint_notices_a_changed_function(changed, tmp_path):
    options = {"samples": 1000, "max_level": 2, "seed": 1, "checkpoint": tmp_path / "c.nc"}
    pyuq.screen(wrapped(lambda k, x: x > 0.5), **options)
    changed.__qualname__ = "test_a_checkpoint_notices_a_changed_function.<locals>.<lambda>"
    with pytest.raises(ValueError, match="other outputs"):
        pyuq.screen(wrapped(changed), **options)


def test_the_pilot_can_be_small_for_an_expensive_solver_or_large_for_a_rare_event():
    assert pyuq.mlmc(option("pairs"), rmse=50, pilot=4, seed=1).levels.samples.max() == 4
    spiked = wrapped(lambda k, x: x[:, 0] + 1e3 * (x[:, 1] < 1e-3), inputs=UNIFORM * 2, max_level=0)
    with pytest.warns(pyuq.StatisticsWarning, match="heavy tails"):
        assert abs(pyuq.estimate(spiked, rmse=0.1, pilot=10_000, seed=1).mean - 1.5) < 0.3


def test_a_routine_with_its_own_generator_stays_in_one_process():
    rng = np.random.default_rng(1)

    def f(level, n, offset=0):
        y = offset + rng.normal(size=n)
        return [np.sum(y**p) for p in (1, 2, 3, 4, 1, 2)], n

    with pytest.raises(ValueError, match="counted twice"):
        pyuq.mc(LevelRoutine(f), level=0, samples=99, executor=Breaking(0))
    with pytest.raises(ValueError, match="lost its variance"):
        pyuq.mc(LevelRoutine(lambda level, n: f(level, n, 1e8)), level=0, samples=99)


def test_masked_outputs_are_failures():
    with pytest.raises(pyuq.SampleError, match="nan"):
        pyuq.mc(wrapped(lambda level, x: np.ma.log(x[:, 0] - 0.1)), level=0, samples=99, seed=1)


def sums(n):
    y = np.random.standard_normal(n)  # noqa: NPY002
    return np.array([np.sum(y**p) for p in (1, 2, 3, 4, 1, 2)])


def noise(n, seed=None):
    return np.random.default_rng(seed).random(n)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wrapped(lambda k, x: np.hstack([x, x])), r"shape \(2, 2\), not \(2,\).*outputs="),
        (lambda: wrapped(lambda k, x: x.sum()), "vectorized=False"),
        (lambda: wrapped(lambda k, x: [x[:, 0]] * 2, outputs=["a", "b"]), "Transpose"),
        (lambda: wrapped(lambda k, x: None), "real numbers, but is None"),
        (lambda: wrapped(lambda k, x: 1j * x), "real numbers"),
        (lambda: wrapped(lambda k, x: x[:, 1]), r"IndexError.*test_own_models.py, line"),
        (lambda: wrapped(lambda k, x: x[:, 0] + noise(len(x))), "random numbers of its own"),
        (lambda: wrapped(lambda k, x: x[:, 0] + noise(len(x), 1)), "seeds itself"),
        (lambda: wrapped(lambda k, x: sys.exit(0)), "SystemExit"),
        (lambda: wrapped(lambda k, x: x, edges=lambda k: [0, 1, 1]), "in increasing order"),
        (lambda: wrapped(np.sum, inputs=[stats.norm(0, -1)]), "median nan"),
        (lambda: wrapped(np.sum, inputs=[stats.beta]), "lacks its parameters"),
        (lambda: wrapped(np.sum, inputs=[stats.dirichlet([1, 1])]), "one variable"),
        (lambda: wrapped(np.sum, inputs=3), "must list distributions"),
        (lambda: wrapped(np.sum, inputs=[]), r"must list distributions.*not \[\]"),
        (lambda: wrapped(lambda x: x), r"f\(level, x\), but it takes \(x\)"),
        (lambda: wrapped(lambda k, x: (1 - x / np.ceil(9 * x.max())) ** 2), "the other rows"),
        (lambda: wrapped(lambda k, x: {"a": x[:, 0], "b": x[:, 0]}), "outputs is None"),
        (lambda: wrapped(lambda k, x: {"a": x[:, 0]}, outputs=["a", "b"]), "has the names"),
        (lambda: wrapped(lambda k, x: {"a": x[:, 0], "b": 1}, outputs=["a", "b"]), "differ in"),
        (lambda: wrapped(np.sum, nodes=lambda k: ([0, 1], [0, 1, 2])), "go in a mapping"),
        (lambda: LevelRoutine(lambda k, n: (sums(n) / n, n)), "not means"),
        (lambda: LevelRoutine(lambda k, n: (sums(n), 2**k)), "cost of all N"),
        (lambda: pyuq.Functional(option("routine")), "sums alone"),
        (lambda: pyuq.Functional(option("pairs"), g=0), "g must be a function"),
        (lambda: wrapped(np.sum, work=lambda k: k), r"work\(0\) must be a positive"),
        (lambda: PairModel(lambda k, n, rng: rng.random(n)), "the pair"),
        (lambda: PairModel(lambda k, n, rng: (rng.random(n), None)), "coarse output must be real"),
        (lambda: PairModel(lambda k, n, rng: (noise(n),) * 2), "from elsewhere"),
        (lambda: PairModel(lambda k, n, rng: (noise(n, 1),) * 2), "generator of its own"),
        (lambda: LevelRoutine(lambda k, n: [1, 2, 3]), "six sums"),
        (lambda: LevelRoutine(lambda k, n: ([n, 3 * n, 0, 40 * n, n, 3 * n], n)), "seeds its"),
        (lambda: LevelRoutine(lambda k, n: ([n, 3 * n, n, 3 * n, 0, n], n)), "in the order"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        pyuq.mlmc(make(), rmse=0.1, seed=1)


def test_a_coarse_path_with_the_wrong_law_draws_a_warning_if_that_moves_the_mean():
    def model(power):
        def f(level, n, rng):
            steps = rng.standard_normal((n, 2**level)) / 2 ** (level / 2)
            return steps.sum(axis=1) ** power, steps[:, ::2].sum(axis=1) ** power  # half is dropped

        return PairModel(f, work=lambda level: 2**level)

    with pytest.warns(pyuq.StatisticsWarning) as caught:
        pyuq.screen(model(2), max_level=2, seed=1)
    assert any("mean differs" in str(warning.message) for warning in caught)
    with pytest.warns(pyuq.StatisticsWarning, match="levels do not pay"):
        assert np.isnan(pyuq.mlmc(model(1), samples=[1000] * 3, seed=1).variance)


@pytest.mark.parametrize("vectorized", [True, False])
def test_an_exception_names_its_sample(vectorized):
    def f(level, x):
        if x.max() > 0.995:
            raise ArithmeticError("no convergence")
        return x[..., 0]

    model = wrapped(f, vectorized=vectorized)
    with pytest.raises(pyuq.SampleError, match=r"x0=0\.99[5-9].*no convergence") as caught:
        pyuq.mc(model, level=0, samples=5000, seed=1)
    with pytest.raises(pyuq.SampleError, match="no convergence"):
        pyuq.replay(model, **caught.value.sample)


def test_a_routine_refuses_what_needs_single_samples_and_leaves_numpy_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert pyuq.screen(option("routine"), samples=4000, seed=1).regime == "I"
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    for call in (
        lambda model: pyuq.mlmc(model, rmse=1, bins=8),
        lambda model: pyuq.replay(model, level=0, index=0, seed=1),
        lambda model: pyuq.mfmc(model, levels=[0, 1], budget=1e4),
    ):
        with pytest.raises(ValueError, match="sums alone"):
            call(option("routine"))


def test_the_command_line_finds_models_in_files_and_modules(cli, tmp_path):
    shutil.copy(EXAMPLES / "call_option.py", tmp_path)
    done = cli("run", "call_option.py:paths", "--set", "strike=0", "--rmse", 0.05, "--json")
    assert json.loads(done.stdout)["details"]["reason"].startswith("Use ")
    assert json.loads(done.stdout)["parameters"]["strike"] == 0
    assert abs(json.loads(done.stdout)["mean"] - 100) < 0.3
    assert "Use mlmc" in cli("screen", "call_option:pairs", "--rmse", 1e-3, "--seed", 1).stdout


@pytest.mark.parametrize(
    ("reference", "parameters", "message"),
    [
        ("missing.py:model", {}, "no file"),
        ("call_option.py", {}, "name the model"),
        ("call_option.py:pars", {}, "did you mean 'pairs'"),
        ("call_option.py:pairs", {"strike": 1}, "takes no parameters"),
        ("call_option.py:paths", {"strik": 1}, "strik"),
        ("call_option.py:RATE", {}, "not a model"),
    ],
)
def test_bad_references(reference, parameters, message):
    with pytest.raises(ValueError, match=message):
        build_model(f"{EXAMPLES}/{reference}", parameters)


def test_a_file_that_exits_when_imported_is_no_success(tmp_path):
    (tmp_path / "script.py").write_text("import sys\nsys.exit(0)\n")
    with pytest.raises(ValueError, match=r"SystemExit: 0 \(script.py, line 2\)"):
        build_model(f"{tmp_path}/script.py:model", {})


@pytest.mark.long
def test_an_own_study_gets_the_workflow_and_follows_its_file(cli, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "mine")
    arguments = ("reproduce", "own", "--cores", 1, "--config", "studies=mine/own.yaml")
    cli(*arguments)
    assert "reproduced" in (tmp_path / "results/own/claims.csv").read_text()
    assert (tmp_path / "results/own/figures/cost.png").exists()
    with (tmp_path / "mine/diffusion.py").open("a") as file:
        file.write("FINAL_TIME = 0.05\n")
    assert "rule screen" in cli(*arguments, "--dry-run").stdout


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_solver_in_c_always_gets_its_rows_in_c_order(vectorized):
    def difference(level, x):
        assert x.flags.writeable
        memory = np.ctypeslib.as_array(x.ctypes.data_as(ctypes.POINTER(ctypes.c_double)), (x.size,))
        values = memory[:: 2 + level] - memory[1 :: 2 + level]
        return values if vectorized else values[0]

    laws = [stats.norm(10, 1), stats.norm(3, 1), stats.uniform()]
    model = pyuq.FunctionModel(
        difference, inputs=lambda level: laws[: 2 + level], work=[1, 2], vectorized=vectorized
    )
    for result in (
        pyuq.mc(model, level=0, samples=1000, seed=1),
        pyuq.mlmc(model, samples=[1000, 100], seed=1),
        pyuq.mlqmc(model, samples=[64, 4], seed=1),
    ):
        assert abs(result.mean - 7) < 4 * result.standard_error < 0.2
