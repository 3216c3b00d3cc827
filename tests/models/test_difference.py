"""Two designs on the same inputs, against exact values."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq import Difference, Output
from pyuq.inputs import BrownianPath, Constant
from pyuq.inputs.stated import Correlated
from pyuq.models import DeanKawasaki, StochasticHeat, VanDerPol

LOAD, SPAN, TIMES = stats.norm(10, 2), stats.uniform(1, 1), np.linspace(0, 1, 5)
INPUTS = {"load": LOAD, "span": SPAN}
ONCE = {"seed": 1, "threads": 1}


def stress(level, x):
    return x["load"] * x["span"] / x["depth"] ** 2 * (1 + 0.1 / 4**level)


def beam(depth=1.0, f=stress, inputs=INPUTS, **options):
    options = {"work": lambda level: 4**level, "weak_order": 2} | options
    return pyuq.FunctionModel(f, inputs={**inputs, "depth": Constant(depth)}, **options)


def exact(f, inputs=INPUTS, **options):
    return pyuq.FunctionModel(lambda _, x: f(x), inputs=inputs, work=[1], **options)


def check(result, value):
    assert result.converged
    assert np.all(abs(result.value - value) <= 4 * result.rmse)


@pytest.mark.parametrize("method", [pyuq.estimate, pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.mlqmc])
def test_the_mean_with_each_estimator(method):
    check(method(Difference(beam(), beam(1.1)), rmse=0.02, **ONCE), 15 * (1 - 1 / 1.21))


def test_the_gain_over_two_runs_is_the_ratio_of_the_deviations():
    a, b, options = beam(), beam(1.01), {"level": 0, "samples": 4096}
    paired = pyuq.mc(Difference(a, b), seed=1, **options)
    apart = [pyuq.mc(model, seed=seed, **options) for model, seed in ((a, 2), (b, 3))]
    gain = np.hypot(*(one.standard_error for one in apart)) / paired.standard_error
    assert gain == pytest.approx(np.hypot(1, 1.01**-2) / (1 - 1.01**-2), rel=0.05)
    assert paired.work == sum(one.work for one in apart)


def test_targets_are_those_of_the_difference():
    """a - b is normal with the mean 1 and the deviation 2, though a and b have the same spread."""
    inputs = [stats.norm()] * 2
    a, b = exact(lambda x: 1 + x @ [3, 1], inputs), exact(lambda x: x @ [3, -1], inputs)
    targets = ["std", pyuq.Quantile(0.9), pyuq.Exceedance(0)]
    result = pyuq.estimate(Difference(a, b), target=targets, rtol=0.01, **ONCE)
    law = stats.norm(1, 2)
    for target, value in zip(targets, [2, law.ppf(0.9), law.sf(0)], strict=True):
        check(result["value", target], value)
    indices = pyuq.sensitivity(Difference(a, b), rmse=0.02, **ONCE).indices
    assert indices["total"].tolist() == pytest.approx([0, 1], abs=1e-6)


def mixed(level, x):
    return {"peak": stress(level, x), "path": np.outer(x["w"][:, -1] * x["depth"], TIMES)}


@pytest.mark.parametrize("vectorized", [True, False])
def test_inputs_and_outputs_are_paired_by_name_in_any_order(vectorized, tmp_path):
    def one(level, x):
        many = mixed(level, {name: np.array([value]) for name, value in x.items()})
        return {name: value[0] for name, value in many.items()}

    inputs = INPUTS | {"w": BrownianPath(2)}
    outputs = {"peak": Output(unit="MPa"), "path": Output(unit="m", nodes=TIMES)}
    options = {"f": mixed if vectorized else one, "vectorized": vectorized}
    a = beam(1, inputs=inputs, outputs=outputs, **options)
    backwards = [dict(reversed(x.items())) for x in (inputs, outputs)]
    b = beam(2, inputs=backwards[0], outputs=backwards[1], **options)
    result = pyuq.mlmc(Difference(a, b), samples=[16, 8, 4], store=tmp_path / "run.db", **ONCE)
    plain = pyuq.mlmc(Difference(a, b), samples=[16, 8, 4], **ONCE)
    alone = pyuq.mlmc(a, samples=[16, 8, 4], **ONCE)
    assert result.table.equals(plain.table)
    assert result.table["unit"].tolist() == ["MPa", "m"]
    assert result["peak"].mean == pytest.approx(0.75 * alone["peak"].mean)
    np.testing.assert_allclose(result["path"].mean, -alone["path"].mean)


def test_a_law_may_differ_only_if_it_is_named():
    a, b = exact(lambda x: x[:, 0]), exact(lambda x: x[:, 0], INPUTS | {"load": stats.norm(9, 1)})
    with pytest.raises(ValueError, match=r"different=\['load'\]"):
        Difference(a, b)
    result = pyuq.estimate(Difference(a, b, different=["load"]), target="std", rmse=0.01, **ONCE)
    check(result, 1)


def test_correlated_inputs_may_differ_only_if_they_are_named():
    def model(load):
        pair = Correlated({"load": load, "span": SPAN}, *[np.array([[1, 0.5], [0.5, 1]])] * 2)
        return exact(lambda x: x["load & span"][:, 0], {"load & span": pair})

    a, b = model(LOAD), model(stats.norm(9, 1))
    with pytest.raises(ValueError, match=r"different=\['load & span'\]"):
        Difference(a, b)
    check(pyuq.estimate(Difference(a, b, different=["load & span"]), rmse=0.01, **ONCE), 1)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_exact_model_stands_beside_every_level_of_the_other(sign):
    pair = beam(), beam(1.1, f=lambda _, x: stress(99, x), work=[1], weak_order=None)
    result = pyuq.mlmc(Difference(*pair[::sign]), rmse=0.01, **ONCE)
    check(result, sign * 15 * (1 - 1 / 1.21))
    assert len(result.levels) > 3


def test_the_weak_order_is_known_only_if_both_have_the_same():
    orders = [Difference(beam(), beam(weak_order=order)).traits for order in (2, 1, None)]
    assert [(x.weak_order, x.slowest_decay) for x in orders] == [(2, 2), (None, 1), (None, 0.5)]


@pytest.mark.long
def test_the_error_holds_where_the_leading_terms_cancel():
    def design(scale):
        def f(level, x):
            return scale * x["load"] + 5 / 2**level + scale * x["span"] / 4**level

        return beam(f=f, weak_order=1)

    model = Difference(design(2), design(1))
    errors = [pyuq.estimate(model, rmse=0.01, seed=k, threads=1).mean - 10 for k in range(12)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.01


def test_built_in_models_share_their_noise():
    a, b = (DeanKawasaki(particles=count) for count in (1e4, 1e6))
    for method, options in (pyuq.mc, {"samples": 256}), (pyuq.qmc, {"samples": 16}):
        paired, one, other = (
            method(x, level=1, **options, **ONCE) for x in (Difference(a, b), a, b)
        )
        assert paired.mean == pytest.approx(one.mean - other.mean)
        assert 0 < paired.variance < 1e-2 * one.variance


def test_sobol_points_are_not_used_where_they_would_steer_the_noise_differently():
    a, b = StochasticHeat("energy"), StochasticHeat("mode")
    check(pyuq.estimate(Difference(a, b), rmse=3e-3, **ONCE), a.exact_mean() - b.exact_mean())
    with pytest.raises(ValueError, match="use mc or mlmc"):
        pyuq.qmc(Difference(a, b), level=1, samples=16)


def test_a_model_less_itself_is_zero_and_the_run_ends():
    model = beam(max_batch=16)
    with pytest.warns(pyuq.StatisticsWarning, match="was the same in all"):
        result = pyuq.estimate(Difference(model, model), rmse=0.01, **ONCE)
    assert result.mean == 0
    assert result.levels["samples"].sum() <= 4096


def test_a_solve_fails_if_either_model_does():
    def fragile(level, x):
        if 1.45 < x["span"] < 1.55:
            raise ArithmeticError("buckled")
        return stress(level, x)

    model = Difference(beam(), beam(2, fragile, vectorized=False))
    with pytest.raises(pyuq.SampleError, match=r"in model b, .*buckled"):
        pyuq.mc(model, level=0, samples=200, **ONCE)
    with pytest.warns(pyuq.StatisticsWarning, match="cluster where span is 1.4"):
        result = pyuq.mlmc(model, rmse=0.2, max_failures=0.2, **ONCE)
    check(result, 0.75 * 15)


@pytest.mark.filterwarnings("ignore:the solver may have changed")
@pytest.mark.parametrize("kind", ["store", "checkpoint"])
def test_a_saved_run_goes_on_and_refuses_a_change_in_either_model(kind, tmp_path):
    def model(scales=(1, 1), depth=2, load=LOAD):
        a, b = ((lambda level, x, k=k: k * stress(level, x)) for k in scales)
        return Difference(beam(1, a), beam(depth, b, INPUTS | {"load": load}), different=["load"])

    options = ONCE | {kind: tmp_path / "saved"}
    pyuq.mlmc(model(), samples=[64, 16], **options)
    resumed = pyuq.mlmc(model(), samples=[128, 16], **options)
    assert resumed.mean == pytest.approx(pyuq.mlmc(model(), samples=[128, 16], **ONCE).mean, 1e-14)
    for changed in model((2, 1)), model((1, 2)), model(depth=3), model(load=stats.norm(10, 3)):
        with pytest.raises(ValueError, match="from another run"):
            pyuq.mlmc(changed, samples=[128, 16], **options)
    if kind == "store":
        table = pyuq.samples(tmp_path / "saved")
        assert table[["depth", "depth in b"]].drop_duplicates().to_numpy().tolist() == [[1, 2]]


@pytest.mark.long
def test_an_executor_gives_the_same_bits():
    model = Difference(*(VanDerPol(mu, final_time=2, steps=200) for mu in (1, 2)))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        far = pyuq.mlmc(model, samples=[64, 16], seed=1, executor=pool)
    assert far.mean == pyuq.mlmc(model, samples=[64, 16], seed=1).mean


def pair(**options):
    return pyuq.PairModel(lambda level, n, rng: (rng.random(n),) * 2, work=1, **options)


@pytest.mark.parametrize(
    ("a", "b", "message"),
    [
        (beam(), beam(inputs={"load": LOAD}), "only one of the models has the random input span"),
        (
            *(beam(inputs={"x": stats.bernoulli(p)}) for p in (1e-5, 2e-5)),
            "different distributions",
        ),
        (*(beam(inputs={"w": BrownianPath(n)}) for n in (2, 4)), "cannot be paired"),
        (beam(), beam(outputs=["p", "q"]), "has the outputs value and the other p, q"),
        (*(beam(outputs={"p": Output(unit=x)}) for x in ("m", "mm")), "Nothing is converted"),
        (beam(nodes=TIMES), beam(nodes=2 * TIMES), "different grids"),
        (beam(nodes=[0.5, 1.5]), beam(edges=[0, 1, 2]), "different grids"),
        (beam(edges=[0, 1]), beam(edges=lambda level: np.linspace(0, 1, 2 + level)), "on level 1"),
        (beam(), beam(refinement=1.5), "differ in refinement"),
        (beam(), StochasticHeat(), "one model draws its own noise"),
        (VanDerPol(), VanDerPol(steps=32_000), "differ in steps"),
        (StochasticHeat(), DeanKawasaki(), "differ in model"),
        (pair(), pair(max_batch=64), "batches of different sizes"),
        (beam(), pyuq.OfflineModel("unused", inputs=INPUTS, work=1), "Use one OfflineModel"),
        (beam(), stress, "model must be"),
    ],
)
def test_models_that_do_not_match_are_refused(a, b, message):
    with pytest.raises(ValueError, match=message):
        Difference(a, b)
