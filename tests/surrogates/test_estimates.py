"""`estimate` with surrogates, against exact values."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.inputs import BrownianPath, GaussianCopula

NORMAL, SPREAD = stats.norm(), 0.2
LAW = stats.lognorm(SPREAD)
EXACT = {
    "mean": LAW.mean(),
    "variance": LAW.var(),
    "std": LAW.std(),
    pyuq.Quantile(0.95): LAW.ppf(0.95),
    pyuq.CVaR(0.9): LAW.expect(lb=LAW.ppf(0.9)) / 0.1,
}


def lognormal(level, x):
    """With an error of the second order, a part of which is rough."""
    error = 0.05 * (1 + 0.3 * np.tanh(x[:, 1])) + 0.002 * np.sin(977 * x[:, 0] + level)
    return np.exp(SPREAD * x.sum(axis=1) / x.shape[1] ** 0.5) * (1 + error / 4**level)


def on_levels(f=lognormal, inputs=(NORMAL,) * 6, **options):
    return pyuq.FunctionModel(f, inputs=inputs, work=lambda k: 8**k, weak_order=2, **options)


def exact_model(f, inputs, **options):
    return pyuq.FunctionModel(lambda _, x: f(x), inputs=inputs, work=1, max_level=0, **options)


@pytest.mark.parametrize("target", EXACT, ids=str)
def test_each_statistic_is_right_and_takes_less_work(target):
    rtol = {"mean": 2e-3, "variance": 0.02}.get(target, 0.01)
    found, plain = (
        pyuq.estimate(on_levels(), target=target, rtol=rtol, seed=1, surrogate=surrogate)
        for surrogate in (True, False)
    )
    assert found.converged
    assert abs(found.value - EXACT[target]) < 3 * found.rmse
    assert found.work < 0.8 * plain.work
    assert "surrogate" in found.details["reason"]
    assert "surrogate" not in plain.details
    assert "surrogate" not in plain.details["reason"]
    # These come with every target, and are as good as a surrogate makes them.
    assert (found.mean, found.variance) == pytest.approx((LAW.mean(), LAW.var()), rel=0.03)


@pytest.mark.long
def test_an_exceedance_meets_its_tolerance_for_less_work():
    """Its corrections are rare jumps, so one run says little."""
    options = {"target": pyuq.Exceedance(1.2), "rtol": 0.03, "threads": 1}
    found, plain = (
        [pyuq.estimate(on_levels(), seed=seed, surrogate=x, **options) for seed in range(30)]
        for x in (True, False)
    )
    assert np.sqrt(np.mean([(run.value / LAW.sf(1.2) - 1) ** 2 for run in found])) < 1.1 * 0.03
    assert sum(run.work for run in found) < sum(run.work for run in plain)


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.qmc, pyuq.mlmc, pyuq.mlqmc])
def test_the_named_methods_never_use_one(method):
    assert "surrogate" not in method(on_levels(), rmse=0.01, seed=1).details
    with pytest.raises(TypeError, match="surrogate"):
        method(on_levels(), rmse=0.01, surrogate=False)


def test_the_option_is_checked():
    with pytest.raises(ValueError, match="surrogate must be True or False"):
        pyuq.estimate(on_levels(), rmse=0.01, surrogate="no")


@pytest.mark.parametrize(
    ("inputs", "f", "mean"),
    [
        ([stats.bernoulli(0.3), stats.poisson(3), stats.gumbel_r()], lambda x: x.prod(1), 0.5195),
        ([stats.uniform()] * 8, lambda x: NORMAL.ppf(x).sum(axis=1) + 1, 1),
        (
            {"pair": GaussianCopula([stats.lognorm(0.3), NORMAL], [[1, 0.5], [0.5, 1]])},
            lambda x: x["pair"].prod(axis=1),
            0.15 * math.exp(0.045),
        ),
        ({"w": BrownianPath(256)}, lambda x: np.exp(0.3 * x["w"][:, -1]), math.exp(0.045)),
    ],
    ids=["discrete", "normal from uniform", "copula", "path"],
)
def test_it_serves_every_kind_of_input(inputs, f, mean):
    found = pyuq.estimate(exact_model(f, inputs), budget=250, seed=1)
    assert found.details["surrogate"][0][1] < 0.2
    assert abs(found.mean - mean) < 3 * found.standard_error


def test_a_field_on_refined_grids_has_one_fit_for_all_its_points():
    def nodes(level):
        return np.linspace(0, 1, 4 * 2**level + 1)

    def solve(level, x):
        t = nodes(level)
        return np.outer(x[:, 0], t) + np.outer(x[:, 1], 1 - t) * (1 + 0.1 / 4**level) + t

    model = pyuq.FunctionModel(
        lambda level, x: {"u": solve(level, x)},
        inputs=[NORMAL] * 2,
        outputs={"u": pyuq.Output(nodes=nodes)},
        work=lambda level: 8**level,
        weak_order=2,
    )
    found = pyuq.estimate(model, target=["mean", "std", pyuq.Quantile(0.9)], rmse=0.04, seed=1)
    for target, factor in ("mean", 0), ("std", 1), (pyuq.Quantile(0.9), NORMAL.ppf(0.9)):
        one = found["u", target]
        t = np.linspace(0, 1, one.value.size)
        exact = t * (target != "std") + factor * np.hypot(t, 1 - t)
        assert "surrogate" in one.details
        assert np.abs(one.value - exact).max() < 0.08


def test_named_outputs_in_any_units_share_a_fit():
    def f(x):
        return np.column_stack([1e8 * (1 + x[:, :3].sum(axis=1)), 1e-8 * x[:, 3:].sum(axis=1) ** 2])

    found = pyuq.estimate(exact_model(f, [NORMAL] * 5, outputs=["a", "b"]), budget=300, seed=1)
    assert found.details["surrogate"][0][1] < 0.01
    assert found.mean.values == pytest.approx([1e8, 2e-8], rel=0.01)


def test_a_shift_and_a_unit_change_no_decision():
    plain = pyuq.estimate(on_levels(), target="std", rmse=3e-3, seed=2)
    moved = on_levels(lambda level, x: 1e6 + 1024 * lognormal(level, x))
    found = pyuq.estimate(moved, target="std", rmse=3e-3 * 1024, seed=2)
    assert found.levels["samples"].tolist() == plain.levels["samples"].tolist()
    assert found.value / 1024 == pytest.approx(plain.value, rel=1e-6)


def test_where_nothing_fits_the_run_is_that_without_surrogates():
    model = on_levels(lambda level, x: np.sin(977 * x[:, 0]) * (1 + 0.05 / 4**level))
    found, plain = (pyuq.estimate(model, rmse=0.02, seed=1, surrogate=x) for x in (True, False))
    assert "surrogate" not in found.details
    assert found.work == plain.work
    assert found.mean == pytest.approx(plain.mean, abs=1e-12)


def test_a_perfect_fit_still_allows_for_what_no_sample_has_seen():
    model = exact_model(lambda x: x.sum(axis=1), [NORMAL] * 20)
    found = pyuq.estimate(model, budget=256, seed=1)
    assert abs(found.mean) < 0.002
    assert 1.5 < found.standard_error * found.work / 20**0.5 < 2.5


@pytest.mark.parametrize("share", [0.01, 0.03, 0.1])
def test_a_rare_jump_is_covered(share):
    """Its size is two deviations. Many runs see it once or never."""
    edge = NORMAL.isf(share)
    model = exact_model(lambda x: x[:, :4].sum(axis=1) / 2 + 2 * (x[:, 4] > edge), [NORMAL] * 5)
    runs = [pyuq.estimate(model, rmse=0.03, seed=seed, threads=1) for seed in range(30)]
    errors = np.array([abs(run.mean - 2 * share) for run in runs])
    assert np.sqrt(np.mean(errors**2)) < 1.1 * 0.03
    assert np.mean(errors < [run.total_error() for run in runs]) >= 0.9


def test_a_poor_fit_adds_no_bias():
    """With 32 samples of a kinked output, whose variance a fit alone would understate."""
    model = exact_model(lambda x: x.sum(axis=1) + np.abs(x[:, 0]), [NORMAL] * 4)
    runs = [pyuq.estimate(model, target="variance", budget=32, pilot=32, seed=k) for k in range(60)]
    values = [run.value for run in runs]
    assert np.mean(["surrogate" in run.details for run in runs]) > 0.5
    assert abs(np.mean(values) - (5 - 2 / math.pi)) < 3 * stats.sem(values)


def test_after_a_failed_solve_the_mean_is_that_of_the_successes():
    model = exact_model(lambda x: np.where(x[:, 0] < 0.9, x.sum(1), np.nan), [stats.uniform()] * 2)
    with pytest.warns(pyuq.StatisticsWarning, match="failures cluster"):
        found = pyuq.estimate(model, rmse=0.003, max_failures=0.2, seed=1)
    assert "surrogate" not in found.details
    assert found.mean == pytest.approx(0.95, abs=0.009)


@pytest.mark.filterwarnings("ignore:the solver may have changed", "ignore:the solver's code has")
@pytest.mark.parametrize("target", ["mean", ["std", pyuq.Quantile(0.9)]], ids=str)
def test_the_same_bits_on_any_workers_and_after_restarts(target, tmp_path):
    patience = [math.inf]

    def solve(level, x):
        patience[0] -= len(x)
        if patience[0] < 0:
            raise KeyboardInterrupt
        return lognormal(level, x)

    def values(**options):
        found = pyuq.estimate(
            on_levels(solve, thread_safe=True),
            target=target,
            rmse=7e-4 if target == "mean" else 3e-3,
            seed=3,
            **options,
        )
        every = [found] if target == "mean" else [found[key] for key in found]
        return [(one.value, one.rmse, one.details["surrogate"]) for one in every]

    expected = values(threads=1)
    with ThreadPoolExecutor(3) as pool:
        assert values(executor=pool) == expected
    assert values(threads=2, store=tmp_path / "run.db") == expected
    again = pyuq.analyze(tmp_path / "run.db")
    assert (again if target == "mean" else again["value", "std"]).value == expected[0][0]

    for stop in 350, 500:  # solves
        patience[:], checkpoint = [stop], tmp_path / f"{stop}.nc"
        with pytest.raises(KeyboardInterrupt):
            values(threads=1, checkpoint=checkpoint)
        patience[0] = math.inf
        assert values(threads=1, checkpoint=checkpoint) == expected


def test_a_checkpoint_that_kept_few_samples_goes_on(tmp_path):
    """The samples that it lacks cannot be fitted, and later ones must not take their places."""
    model, options = exact_model(lambda x: lognormal(20, x), [NORMAL] * 6), {"seed": 1}
    options["checkpoint"] = tmp_path / "run.nc"
    first = pyuq.estimate(model, rmse=5e-4, surrogate=False, **options)
    found = pyuq.estimate(model, rmse=1e-4, **options)
    assert found.work > first.work > 512
    assert abs(found.mean - LAW.mean()) < 3 * found.rmse
