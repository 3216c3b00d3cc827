"""`probability` against exact answers. The calibration study repeats these over many seeds."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import pyuq
from pyuq.inputs import BrownianPath, Constant, Data, GaussianCopula, GaussianField
from pyuq.inputs.stated import Correlated
from pyuq.random.placed import Cells, Mixture, Placement
from pyuq.reliability import surrogate
from pyuq.studies.calibration.failures import fitted, with_levels

NORMAL = stats.norm()
CASES = fitted()


def exact(f, inputs=(NORMAL, NORMAL), **given):
    return pyuq.FunctionModel(lambda _, x: f(x), inputs=inputs, work=1, max_level=0, **given)


def run(model, **given):
    aim = {} if {"budget", "rmse"} & given.keys() else {"rtol": 0.1}
    side = {} if "above" in given else {"below": 0}
    return pyuq.probability(model, **{"seed": 1, "threads": 1} | aim | side | given)


def is_near(result, chance):
    return abs(result.value - chance) < 3.5 * result.rmse < chance / 2


PLANE = exact(lambda x: 4 - x @ [0.6, 0.8])


def test_a_mixtures_weights_undo_its_draws():
    axes = np.array([[[0.6, 0.8, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 0]]])
    centres, widths = np.array([[1.0, 0, -1], [0, 0, 0]]), np.array([[0.5, 2], [1.5, 1]])
    given = Mixture(np.array([0.4, 0.6]), centres, np.array([0.8, 1.2]), axes, widths)
    placement = Placement.from_text(Placement(3, given).as_text())
    scores = placement.scores(1, np.arange(100_000))
    weights = np.exp(placement.source.log_weights(scores))
    assert weights.mean() == pytest.approx(1, abs=0.01)
    assert (weights * scores.T) @ scores / len(scores) == pytest.approx(np.eye(3), abs=0.02)
    picks = np.array([2, 3, 900, 70_000])
    assert np.array_equal(placement.scores(1, picks), scores[picks])


def test_a_tilted_component_draws_each_value_as_often_as_it_says():
    cells, tilts = Cells(np.array([1]), np.array([[0.25, 0.28125, 6]])), [[[0.1, 0.5, 0.2, 0.2]]]
    centres, none = np.array([[1.0, 0], [0, 0]]), np.empty((2, 0))
    given = Mixture(np.ones(2) / 2, centres, np.array([1.5, 1]), np.empty((2, 0, 2)), none)
    given = replace(given, cells=cells, tilts=np.array(tilts))
    placement = Placement.from_text(Placement(3, given).as_text())
    scores = placement.scores(1, np.arange(100_000))
    weights, located = np.exp(placement.source.log_weights(scores)), cells.located(scores)[:, 0]
    chances = -np.diff(NORMAL.sf([-np.inf, 0.25, 0.28125, 6, np.inf]))
    assert np.bincount(located) / 1e5 == pytest.approx((chances + tilts[0][0]) / 2, abs=0.006)
    assert np.bincount(located, weights) / 1e5 == pytest.approx(chances, rel=0.04)
    assert weights @ scores**2 / 1e5 == pytest.approx([1, 1], abs=0.03)


@pytest.mark.parametrize(
    "name",
    [
        "RP8",
        "RP25",
        "RP107",
        "steep second region",
        "50 inputs, steep second region",
        "yes or no",
        "discrete",
        "weak batch",
        "common",
        "levels, 1e-6",
        "absent on level 0",
        "absent on levels 0 and 1",
    ],
)
def test_it_meets_its_tolerance_on_a_known_problem(name):
    result = run(CASES[name].model())
    assert result.converged
    assert result.rmse <= 0.1 * result.value == pytest.approx(result.requested_rmse)
    assert is_near(result, CASES[name].probability)


@pytest.mark.long
@pytest.mark.parametrize("name", ["four branches", "levels, 1e-4", "moving jump"])
def test_the_error_bar_is_true_over_seeds(name):
    case = CASES[name]
    results = [run(case.model(), seed=seed) for seed in range(20)]
    errors = np.array([one.value - case.probability for one in results])
    # Of honest runs, these bounds fail about one set in 500.
    assert math.sqrt(np.mean(errors**2)) < 1.45 * 0.1 * case.probability
    assert np.sum(np.abs(errors) > [one.total_error() for one in results]) <= 4


def test_it_gives_each_regions_share_and_point_and_the_inputs_that_matter():
    inputs = {"load": stats.lognorm(0.1, scale=50), "idle": NORMAL, "size": stats.norm(8, 0.5)}
    model = exact(lambda x: np.minimum(50 * math.exp(0.37) - x[:, 0], 900 * (x[:, 2] - 6)), inputs)
    result = run(model, rtol=0.04)
    shares = ndtr([-3.7, -4]) / ndtr([-3.7, -4]).sum()
    assert result.regions["share"].tolist() == pytest.approx(shares, abs=0.05)
    assert result.regions["distance"].tolist() == pytest.approx([3.7, 4], abs=0.03)
    points = [[50 * math.exp(0.37), 0, 8], [50, 0, 6]]
    assert result.design_points.to_numpy() == pytest.approx(np.array(points), rel=0.02, abs=0.2)
    assert result.importance.index.tolist() == ["load", "size", "idle"]
    assert result.importance.tolist() == pytest.approx([*shares, 0], abs=0.05)
    assert ndtr(-result.reliability_index) == pytest.approx(result.value)
    assert "no sample reached cannot be ruled out" in str(result)


def test_a_plane_that_is_fitted_across_a_kink_hides_no_region():
    """With this seed, the first descent's cloud straddles the two branches of the output."""
    case = CASES["50 inputs, steep second region"]
    assert is_near(run(case.model(), seed=1800), case.probability)


def test_every_design_point_of_a_system_of_parts_fails():
    case = CASES["two of six"]
    result = run(case.model(), seed=5)
    assert is_near(result, case.probability)
    assert (result.design_points.sum(axis=1) >= 2).all()
    assert not result.design_points.duplicated().any()
    assert result.regions["share"][:15].tolist() == pytest.approx([1 / 15] * 15, abs=0.06)
    assert result.regions["distance"][0] == pytest.approx(math.sqrt(2) * 3.09, abs=0.02)


@pytest.mark.long
def test_a_region_that_coarse_grids_underestimate_is_followed_to_its_limit():
    result = run(CASES["notch"].model())
    assert is_near(result, CASES["notch"].probability)
    with pytest.warns(pyuq.StatisticsWarning) as doubts:
        assert not run(CASES["notch"].model(), max_level=2).converged
    assert "wrong by a larger factor" in str(doubts[-1].message)


def test_a_polynomial_saves_solves_where_it_fits_and_is_left_out_at_a_kink(monkeypatch):
    kept, improved = [], surrogate.improved

    def watched(survey, cores, chance):
        kept.append((found := improved(survey, cores, chance)) is cores)
        return found

    monkeypatch.setattr(surrogate, "improved", watched)
    run(CASES["RP25"].model())
    results = [run(CASES["bounded"].model(), seed=seed) for seed in range(3)]
    assert kept == [True, False, False, False]
    assert all(is_near(one, CASES["bounded"].probability) for one in results)
    monkeypatch.setattr(surrogate, "improved", lambda survey, cores, chance: cores)
    without = [run(CASES["bounded"].model(), seed=seed) for seed in range(3)]
    assert sum(one.work for one in results) < sum(one.work for one in without)


def test_design_points_are_found_although_the_median_fails_on_level_0():
    def solve(level, x):
        return np.minimum(3.8 - x[:, 0], 50 * (3.7 + x[:, 1])) - 5 * (level == 0) - 0.1 / 4**level

    result = run(pyuq.FunctionModel(solve, inputs=[NORMAL] * 2, work=lambda k: 4**k))
    assert is_near(result, ndtr([-3.8, -3.7]).sum())
    assert result.regions["distance"].tolist() == pytest.approx([3.7, 3.8], abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("seed", [502, 507])
def test_a_level_on_which_no_sample_crosses_does_not_hide_a_slow_bias(seed):
    """With these seeds, the first few samples' peaks hardly move from level 1 to level 2."""
    inputs = {"w": BrownianPath(8)}
    model = pyuq.FunctionModel(
        lambda _, x: x["w"].max(axis=1), inputs=inputs, work=lambda k: 2**k, weak_order=0.5
    )
    result = run(model, above=4, rtol=0.2, seed=seed)
    assert abs(result.value - 2 * ndtr(-4)) < result.total_error(0.999)


def test_a_front_that_sharpens_does_not_hide_the_bias():
    """Its failures move away from the threshold on each level, while the region shrinks."""
    case = CASES["sharpening front"]
    values = [run(case.model(), seed=seed).value for seed in range(4)]
    assert np.mean(values) == pytest.approx(case.probability, rel=0.2)


@pytest.mark.parametrize("rmse", [3e-4, 2e-3])
def test_an_event_that_the_first_three_levels_never_reach(rmse):
    case = CASES["safe on coarse grids"]
    result = run(case.model(), rmse=rmse)
    assert result.converged
    assert abs(result.value - case.probability) < 2.5 * rmse


def test_no_failure_on_the_levels_allowed_is_no_bound_while_the_output_still_moves():
    case = CASES["safe on coarse grids"]
    with pytest.warns(pyuq.StatisticsWarning) as caught:
        result = run(case.model(), rmse=1e-3, max_level=2)
    assert any("still moving" in str(one.message) for one in caught)
    assert not result.converged
    assert result.value == 0 < case.probability < result.interval()[1]


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
@pytest.mark.parametrize("event", [{"below": 0.85}, {"above": 1.05}], ids=str)
def test_a_peak_that_coarse_grids_smear_is_not_taken_for_converged(event):
    """On levels 0 to 2 the peak is under 0.85 for all inputs. In the limit it is 1 ± 0.05."""

    def peak(level, x):
        return x[:, 0] * x[:, 1] / np.sqrt(x[:, 1] ** 2 + 1 / (32 * 2**level))

    inputs = [stats.norm(1, 0.05), stats.uniform(0.04, 0.04)]
    model = pyuq.FunctionModel(peak, inputs=inputs, work=lambda k: 2**k, weak_order=1)
    assert not run(model, rmse=0.02, max_level=4, **event).converged


def test_a_region_with_a_small_share_has_its_own_changes_measured():
    """With this seed, the second region used to be given the first one's changes."""
    case = CASES["weld"]
    assert is_near(run(case.model(), seed=2959095139659678326), case.probability)


def test_a_long_table_warns_that_its_rows_have_no_order():
    table = np.random.default_rng(0).normal(size=(500, 2))
    model = exact(lambda x: x["z"] + x["d"][:, 1] / 9, {"d": Data(table), "z": NORMAL})
    with pytest.warns(pyuq.StatisticsWarning, match="the rows of d have no order"):
        run(model, above=4)


def test_few_samples_go_to_the_fine_levels():
    levels = run(CASES["levels, 1e-4"].model()).levels
    assert levels["solves"].iloc[-1] < levels["solves"][0] / 10
    assert levels["probability"][0] > 4 * levels["probability"].iloc[-1]


def test_a_bias_that_the_finest_level_leaves_is_stated_and_warned_of():
    case = with_levels(3.719)
    with pytest.warns(pyuq.StatisticsWarning, match="bias on level 1|larger factor"):
        result = run(case.model(), max_level=1)
    assert not result.converged
    assert "bias on level 1" in result.warnings[0]
    assert result.bias > result.value - case.probability > 0
    with pytest.warns(pyuq.StatisticsWarning, match="bias is unknown"):
        assert math.isnan(run(case.model(), max_level=0).bias)


def test_levels_that_do_not_converge_end_the_run():
    model = pyuq.FunctionModel(
        lambda level, x: 3.5 + 0.2 * (-1) ** level - x[:, 0], inputs=[NORMAL], work=lambda k: 2**k
    )
    with pytest.warns(pyuq.StatisticsWarning, match="not falling|larger factor"):
        result = run(model)
    assert len(result.levels) < 9
    assert "not falling" in result.warnings[0]


def test_dependent_inputs_data_and_paths():
    copula = GaussianCopula([stats.lognorm(0.5)] * 2, [[1, 0.6], [0.6, 1]])
    inputs = {"pair": copula, "one": Constant(1), "data": Data([1, 2, 3])}
    result = run(exact(lambda x: x["pair"].prod(axis=1) * x["one"], inputs), above=30)
    assert is_near(result, ndtr(-math.log(30) / math.sqrt(0.8)))
    assert result.importance["pair"] > 0.98
    assert result.design_points.loc[0, ["pair[0]", "pair[1]"]].prod() == pytest.approx(30, rel=0.05)

    def area(level, x):  # The integral of W has the variance 1/3.
        return np.trapezoid(x["w"], dx=1 / (x["w"].shape[1] - 1))

    model = pyuq.FunctionModel(area, inputs={"w": BrownianPath(2)}, work=lambda k: 2**k)
    assert is_near(run(model, above=2.2), ndtr(-2.2 * math.sqrt(3)))


def test_correlated_inputs_of_a_case_file_keep_their_names():
    pair = Correlated({"a": NORMAL, "b": NORMAL}, *[np.array([[1, 0.5], [0.5, 1]])] * 2)
    model = exact(lambda x: x["a & b"].sum(axis=1), {"a & b": pair, "c": NORMAL})
    point = run(model, above=7).design_points.loc[0].to_dict()
    assert point == pytest.approx({"a": 3.5, "b": 3.5, "c": 0}, abs=0.1)


def test_a_field():
    inputs = {"k": GaussianField(lambda k: (np.arange(4 * 2**k) + 0.5) / (4 * 2**k), length=0.5)}
    model = pyuq.FunctionModel(lambda _, x: x["k"].mean(axis=1), inputs=inputs, work=lambda k: 2**k)
    deviation = math.sqrt((1 + math.exp(-2)) / 2)  # of the mean over twice the correlation length
    assert is_near(run(model, above=4 * deviation), ndtr(-4))


def test_above_and_below_together():
    result = run(exact(lambda x: x[:, 0]), above=4, below=-3.8)
    assert is_near(result, ndtr([-4, -3.8]).sum())
    assert "P(output > 4 or output < -3.8)" in str(result)


def test_named_outputs_and_series():
    outputs = {"a": pyuq.Output(unit="m"), "b": pyuq.Output(unit="Pa", nodes=[0, 1, 2])}
    model = exact(lambda x: {"a": x[:, 0], "b": 1e6 * x[:, 1:] * [0, 1, -1]}, outputs=outputs)
    assert is_near(run(model, below={"a": -4}), ndtr(-4))
    assert is_near(run(pyuq.Selected(model, "a"), above=4), ndtr(-4))
    result = run(model, above={"a": 4, "b": 4e6})
    assert is_near(result, 3 * ndtr(-4))
    assert "P(a > 4 m or b > 4000000 Pa anywhere)" in str(result)
    with pytest.raises(ValueError, match="say which one fails"):
        run(model)


def test_shifting_and_rescaling_change_no_decision():
    case = with_levels(3.719)

    def moved(level, x):
        return 1e3 - 1e-3 * case.limit_state(level, x)

    work = [3600 * 8.0**level for level in range(9)]
    other = run(pyuq.FunctionModel(moved, inputs=case.inputs, work=work, weak_order=2), above=1e3)
    plain = run(case.model())
    assert other.levels["solves"].tolist() == plain.levels["solves"].tolist()
    assert (other.value, other.bias) == pytest.approx((plain.value, plain.bias), rel=1e-5)


@pytest.mark.parametrize("f", [lambda x: 1.5 + np.sin(x[:, 0]), lambda x: 0 * x[:, 0]])
def test_with_no_failure_it_gives_an_upper_bound(f, tmp_path):
    with pytest.warns(pyuq.StatisticsWarning, match="no sample failed|known only to be under"):
        result = run(exact(f))
    assert (result.value, result.converged, result.regions.empty) == (0, False, True)
    assert result.interval() == (0, pytest.approx(-math.log(0.05) / result.details["samples"]))
    assert "since no sample failed" in str(result)
    result.report(tmp_path / "none.html")
    page = (tmp_path / "none.html").read_text()
    assert "above 2.76" in page
    assert "importance sampling" not in page
    with pytest.warns(pyuq.StatisticsWarning, match="under 0.0002"):
        assert run(exact(f), rmse=1e-4).converged


def test_an_event_that_is_nearly_certain():
    result = run(exact(lambda x: x[:, 0] - 5))
    assert result.interval()[0] < ndtr(5) < result.value == 1


def test_a_budget_is_kept_and_a_small_one_warns():
    result = run(PLANE, budget=2000)
    assert 1900 < result.work <= 2000
    assert is_near(result, ndtr(-4))
    assert result.rmse < 0.05 * result.value
    case = CASES["levels, 1e-4"]
    result = run(case.model(), budget=40_000)
    assert result.work <= 40_000
    assert is_near(result, case.probability)
    with pytest.warns(pyuq.StatisticsWarning) as doubts:
        result = run(CASES["50 inputs"].model(), budget=100)
    assert (result.work <= 100, result.converged) == (True, False)
    assert "the work ran out before the search" in str(doubts[0].message)
    with pytest.raises(ValueError, match="budget is 10, but"):
        run(PLANE, budget=10)
    with pytest.warns(pyuq.StatisticsWarning, match="max_work=600"):
        assert run(PLANE, rtol=0.01, max_work=600).work <= 600


def fragile(level, x):
    if x[1] > 3.6:
        raise ArithmeticError("the mesh has folded")
    return 3.6 - x[0]


def test_a_crash_raises_and_replays_or_counts_as_a_failure():
    model = pyuq.FunctionModel(fragile, inputs=[NORMAL] * 2, work=1, max_level=0, vectorized=False)
    with pytest.raises(pyuq.SampleError, match=r"folded.*crash_is_failure=True") as raised:
        run(model)
    sample = raised.value.sample
    assert pyuq.replay(PLANE, **sample)[0] == pytest.approx(
        4 - np.dot(sample["scores"], [0.6, 0.8])
    )
    with pytest.raises(pyuq.SampleError, match="folded"):
        pyuq.replay(model, **sample)
    result = run(model, crash_is_failure=True)
    assert is_near(result, 2 * ndtr(-3.6))
    assert result.details["crash_share"] == pytest.approx(0.5, abs=0.15)


def test_a_crash_on_a_coarse_level_alone_is_no_failure():
    def solve(level, x):
        return np.where((x[:, 1] > 3) & (level == 0), np.nan, 3.5 - x[:, 0] + 0.1 / 4**level)

    model = pyuq.FunctionModel(solve, inputs=[NORMAL] * 2, work=lambda k: 4**k, weak_order=2)
    assert is_near(run(model, crash_is_failure=True), ndtr(-3.5))


def test_crashes_that_finer_levels_bring_nearer_are_counted():
    def solve(level, x):
        return np.where(x[:, 1] > 4 + 1 / 4**level, np.nan, 4.5 - x[:, 0] - 0.1 / 4**level)

    model = pyuq.FunctionModel(solve, inputs=[NORMAL] * 2, work=lambda k: 4**k, weak_order=2)
    assert is_near(run(model, crash_is_failure=True), ndtr([-4, -4.5]).sum())


def test_no_input_goes_further_into_its_tail_than_matters():
    model = exact(lambda x: 3 - x[:, 0] + 0 * np.sqrt(x[:, 1]), [NORMAL, stats.norm(1, 0.16)])
    assert is_near(run(model), ndtr(-3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rtol": 0.1}, "give above or below"),
        ({"above": 1, "below": 2, "rtol": 0.1}, "no safe range"),
        ({"above": 1, "rtol": 10}, "10% is rtol=0.1"),
        ({"above": math.nan, "rtol": 0.1}, "above must be a finite number"),
        ({"above": {"b": 1}, "rtol": 0.1}, "no output"),
        ({"above": 1}, "either rtol"),
        ({"above": 1, "rtol": 0.1, "budget": 100}, "either rtol"),
        ({"above": 1, "rtol": -1}, "rtol must"),
        ({"above": 1, "rtol": 0.1, "pilot": 2}, "pilot must"),
        ({"above": 1, "rtol": 0.1, "min_level": 1}, "min_level is 1"),
        ({"above": 1, "rtol": 0.1, "crash_is_failure": "yes"}, "True or False"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(given, message):
    with pytest.raises(ValueError, match=message):
        pyuq.probability(exact(lambda x: 1 / 0), **given)


def test_a_model_with_noise_of_its_own_is_refused():
    with pytest.raises(ValueError, match="draws its own noise"):
        run(pyuq.models.StochasticHeat())


def test_estimate_says_at_once_that_an_event_is_too_rare_for_it():
    solves = []
    model = exact(lambda x: solves.append(len(x)) or x[:, 0])
    ask = {"target": pyuq.Exceedance(5), "rtol": 0.1, "seed": 1}
    # The tests turn the warning into an error, which ends the run where it is raised.
    with pytest.raises(pyuq.StatisticsWarning, match=r"pyuq.probability\(model, above=5,"):
        pyuq.estimate(model, **ask)
    assert sum(solves) < 600
    with pytest.warns(pyuq.StatisticsWarning):
        assert "pyuq.probability" in pyuq.estimate(model, max_work=2000, **ask).warnings[0]
    assert pyuq.estimate(model, **ask | {"target": pyuq.Exceedance(2)}).converged


@pytest.mark.long
def test_the_command(cli, tmp_path):
    (tmp_path / "bar.py").write_text(
        "import pyuq, scipy.stats\n"
        "model = pyuq.FunctionModel(lambda _, x: x * [1, 2], inputs=[scipy.stats.norm()] * 2,\n"
        "    outputs=['a', 'b'], work=1, max_level=0)\n"
    )
    words = ["probability", "bar.py:model", "--rtol", "0.1", "--seed", "1"]
    data = json.loads(cli(*words, "--below", "b=-8", "--json", "--out", "p.nc").stdout)
    assert abs(data["value"] - ndtr(-4)) < 2 * data["total_error"]
    assert data["regions"][0]["point"]["x1"] == pytest.approx(-4, abs=0.05)
    assert pyuq.load(tmp_path / "p.nc").value == data["value"]
    assert "one number" in cli(*words, "--above", "high", status=2).stderr
