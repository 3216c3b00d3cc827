"""Several statistics of several outputs from one run."""

import math

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq import CVaR, Exceedance, Output, Quantile
from pyuq.stats.sketch import Sketch

NORMAL = stats.norm()
TIMES = np.linspace(0, 1, 5)
pytestmark = pytest.mark.filterwarnings("ignore:.*heavy tails:pyuq.StatisticsWarning")


def solve(level, x):
    z = x[:, 0] + 0.2 * 4.0**-level * (1 + 0.5 * x[:, 1])
    return {"load": 300 + 20 * z, "gap": 1e-4 * x[:, 1], "path": 50 * TIMES + np.outer(z, TIMES)}


def mixed(f=solve):
    outputs = {"load": Output(unit="MPa"), "gap": Output(unit="m"), "path": Output(nodes=TIMES)}
    return pyuq.FunctionModel(f, inputs=[NORMAL] * 2, outputs=outputs, work=lambda k: 4**k)


def of_normal(target, mean, std):
    if isinstance(target, str):
        return {"mean": mean, "std": std, "variance": std**2}[target]
    if isinstance(target, Exceedance):
        return NORMAL.sf((target.threshold - mean) / np.maximum(std, 1e-300))
    z = NORMAL.ppf(target.probability)
    return mean + std * (NORMAL.pdf(z) / NORMAL.sf(z) if isinstance(target, CVaR) else z)


def is_right(estimate, exact, times=4.0):
    error = np.hypot(estimate.pointwise_error, np.nan_to_num(estimate.pointwise_bias))
    return np.all(np.abs(estimate.value - exact) <= times * error + 1e-12)


@pytest.mark.parametrize("method", [pyuq.estimate, pyuq.mlmc, pyuq.mc])
def test_each_statistic_meets_its_own_tolerance_at_every_point(method):
    common = ["mean", "std", Quantile(0.05), CVaR(0.9)]
    target = {"load": [*common, Exceedance(320)], "path": [*common, Exceedance(25.2)]}
    rmse = {"load": 2, "path": 0.1, "exceedance": 0.03}
    result = method(mixed(), target=target, rmse=rmse, seed=1, threads=1)
    assert result.converged
    assert len(result) == 10
    for output, one in result:
        found, law = result[output, one], (300, 20) if output == "load" else (50 * TIMES, TIMES)
        assert is_right(found, of_normal(one, *law)), (output, one)
        allowed = rmse["exceedance" if isinstance(one, Exceedance) else output]
        assert np.hypot(found.pointwise_error, found.pointwise_bias).max() <= allowed
        assert found.requested_rmse == allowed


def test_a_question_with_no_tolerance_costs_nothing_and_is_still_right():
    options = {"rmse": {("load", "mean"): 0.2}, "seed": 2, "threads": 1}
    alone = pyuq.estimate(mixed(), target={"load": "mean"}, **options)
    every = pyuq.estimate(mixed(), target=["mean", "std", Quantile(0.9)], **options)
    assert every.work == alone.work
    assert every["load", "mean"].value == alone["load"].value
    assert is_right(every["gap", "quantile"], 1e-4 * NORMAL.ppf(0.9))
    assert math.isnan(every["gap", "std"].requested_rmse)


def test_one_run_for_three_statistics_takes_less_work_than_three():
    targets, options = ["std", Quantile(0.05), Quantile(0.95)], {"rmse": 1.0, "threads": 1}
    load = pyuq.Selected(mixed(), "load")
    for seed in range(3):
        apart = sum(pyuq.mlmc(load, target=one, seed=seed, **options).work for one in targets)
        assert pyuq.mlmc(load, target=targets, seed=seed, **options).work < apart


def test_the_unit_of_one_output_changes_no_decision():
    def in_pascals(level, x):
        return (found := solve(level, x)) | {"load": 2**20 * found["load"]}

    runs = [
        pyuq.estimate(mixed(f), target=["mean", "std"], seed=3, threads=1, **aim)
        for f, rmse in ((solve, 0.5), (in_pascals, 2**19))
        for aim in ({"rmse": {"load": rmse, "gap": 3e-6}}, {"budget": 5000})
    ]
    assert [one.work for one in runs[:2]] == [one.work for one in runs[2:]]
    assert runs[1].work <= 5000


def test_a_question_that_cannot_be_met_does_not_spoil_the_others():
    with pytest.warns(pyuq.StatisticsWarning, match="gap"):
        result = pyuq.estimate(
            mixed(), rtol={"gap": 0.01, "load": 0.01}, max_work=2e4, seed=1, threads=1
        )
    assert not result.converged
    assert not result["gap"].converged
    assert result["load"].converged
    assert is_right(result["load"], 300)
    assert "was not met" in result["gap"].warnings[0]
    assert result.table["converged"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": Exceedance(1), "rmse": 0.1}, "one threshold cannot serve"),
        ({"target": {"lode": "mean"}, "rmse": 0.1}, "not an output.*load"),
        ({"target": [], "rmse": 0.1}, "at least one"),
        ({"rmse": {("load", "std"): 0.1}}, "not asked for"),
        ({"rmse": {"load": -1}}, "rmse\\['load'\\]"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        pyuq.estimate(mixed(), **arguments)


def test_a_saved_result_has_the_same_answers(tmp_path):
    result = pyuq.mlmc(mixed(), target=["mean", Quantile(0.9)], samples=[200, 40, 8], seed=1)
    result.save(tmp_path / "run.nc")
    loaded = pyuq.load(tmp_path / "run.nc")
    assert loaded.table.equals(result.table)
    assert loaded["path", "quantile"].value.equals(result["path", "quantile:0.9"].value)
    assert loaded.table.loc[("load", "mean"), "unit"] == "MPa"


def test_a_steep_field_has_no_wider_band_between_its_coarse_nodes():
    """Interpolation from level 0 is out by many standard deviations there."""

    def grid(level):
        return np.linspace(0, 1, 2 * 2**level + 1)

    model = pyuq.FunctionModel(
        lambda level, x: 40 * grid(level) ** 2 + x, inputs=[NORMAL], nodes=grid, work=lambda k: 2**k
    )
    band = pyuq.mlmc(model, target=[Quantile(0.05), CVaR(0.95)], samples=[4000, 64, 8], seed=1)
    for _, target in band:
        assert is_right(band[target], of_normal(target, 40 * grid(2) ** 2, 1))
        assert band[target].pointwise_error.max() < 0.05


@pytest.mark.parametrize("target", [Quantile(0.9), CVaR(0.9)])
def test_a_field_whose_samples_outgrow_memory_has_the_statistic_of_them_all(target):
    places, seen = np.linspace(0.1, 1, 600), []

    def growth(level, x):
        seen.append(x[:, 0].copy())
        return np.exp(x * places / 2)

    model = pyuq.FunctionModel(growth, inputs=[NORMAL], nodes=places, work=1, max_level=0)
    result = pyuq.mc(model, target=target, level=0, samples=6000, seed=1, threads=1)
    (tally,) = result._state.tallies.values()
    assert len(tally.extras["first fine"].values) < 2000
    values = np.exp(np.unique(np.concatenate(seen))[:, None] * places / 2)
    tail = np.sort(values, axis=0)[-len(values) // 10 :]
    plain = tail.mean(axis=0) if isinstance(target, CVaR) else tail[0]
    assert np.all(np.abs(result.value - plain) < result.pointwise_error)


def test_a_sketch_of_a_field_keeps_each_points_mean_and_count():
    values = np.random.default_rng(1).gamma(2, size=(3000, 7))
    sketch = Sketch.of(values[:1000]) + Sketch.of(values[1000:])
    assert sketch.centres.shape == (7, 256)
    assert np.all(np.diff(sketch.centres) >= 0)
    assert sketch.counts.sum(axis=1).tolist() == [3000] * 7
    assert np.sum(sketch.centres * sketch.counts, axis=1) == pytest.approx(values.sum(axis=0))


def test_a_point_that_has_not_varied_gets_an_error_if_others_vary_only_rarely():
    places = np.linspace(0, 5, 21)

    def run(f):
        outputs = {"u": Output(nodes=places)}
        model = pyuq.FunctionModel(f, inputs=[NORMAL], outputs=outputs, work=1, max_level=0)
        return pyuq.mc(model, level=0, samples=300, seed=1)["u"]

    contact = run(lambda level, x: {"u": np.maximum(x - places, 0)})
    assert contact.value[-1] == 0
    assert is_right(contact, NORMAL.pdf(places) - places * NORMAL.sf(places))
    assert run(lambda level, x: {"u": x * places}).pointwise_error[0] == 0


def test_a_slow_error_that_a_faster_one_cancels_is_in_the_bias_at_each_point():
    def solve(level, x):  # The correction on level 4 is exactly zero.
        return {"u": x + (2.0**-level - 16 / 3 * 4.0**-level) * TIMES}

    outputs = {"u": Output(nodes=TIMES)}
    model = pyuq.FunctionModel(solve, inputs=[NORMAL], outputs=outputs, work=lambda k: 2**k)
    result = pyuq.mlmc(model, samples=[64] * 5, seed=1)["u"]
    assert result.bias == pytest.approx(1 / 24, rel=0.5)
    assert np.all(result.pointwise_bias >= TIMES / 24 - 1e-12)


def test_a_probability_that_jumps_in_space_does_not_need_ever_finer_grids():
    def grid(level):
        return np.linspace(0, 1, 4 * 2**level + 1)

    def solve(level, x):  # It passes the threshold at 1/3 in every sample.
        return {"u": (grid(level) - 1 / 3) * np.exp(x / 4)}

    outputs = {"u": Output(nodes=grid)}
    model = pyuq.FunctionModel(solve, inputs=[NORMAL], outputs=outputs, work=[1, 2, 4, 8])
    result = pyuq.mlmc(model, target=Exceedance(0), rmse=0.05, seed=1)["u"]
    assert result.converged
    assert result.value.values == pytest.approx(1.0 * (result.value.x.values > 1 / 3))


@pytest.mark.parametrize("output", ["load", "path"])
def test_a_threshold_that_is_never_reached_ends_at_a_bound_within_the_tolerance(output):
    with pytest.warns(pyuq.StatisticsWarning, match="one side of the threshold"):
        result = pyuq.estimate(mixed(), target={output: Exceedance(1e3)}, rmse=0.02, seed=1)
    assert result.converged
    assert result.work < 1e5
    assert 0 < result[output].rmse <= 0.02


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("surrogate", [True, False])
def test_a_threshold_that_only_finer_levels_reach_is_found(surrogate):
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] - 8 / 2**level, inputs=[stats.uniform()], work=lambda k: 2**k
    )
    ask = {"target": Exceedance(0.5), "rmse": 0.03, "threads": 1, "surrogate": surrogate}
    for seed in range(8):
        assert is_right(pyuq.estimate(model, seed=seed, **ask), 0.5, times=3)


def test_given_counts_that_may_miss_the_grids_error_in_the_tail_say_so():
    with pytest.warns(pyuq.StatisticsWarning, match="give the first correction 500 samples"):
        pyuq.mlmc(mixed(), target={"load": CVaR(0.99)}, samples=[2000, 100, 30], seed=1)
