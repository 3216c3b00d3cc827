"""Sobol' indices and other statistics from ordinary solves, in `sensitivity` and `analyze`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq
from pyuq.studies.calibration.statistics import ishigami

NORMAL, UNIFORM = stats.norm(), stats.uniform()
LAWS = {"a": stats.norm(1, 0.5), "b": stats.uniform(1, 2), "c": stats.poisson(2)}
# Of a b + c / 4: the variances of a's part, b's, c's, and that of a and b together
PARTS = np.array([1, 1 / 3, 1 / 8, 1 / 12])
FIRST, TOTAL = np.array([PARTS[:3], PARTS[:3] + PARTS[3] * np.array([1, 1, 0])]) / PARTS.sum()


def smooth(level, x):
    return x[:, 0] * x[:, 1] + x[:, 2] / 4


def rough(level, x):
    return np.sin(300 * np.pi * x[:, 0]) + x[:, 1]


def exact_model(f=smooth, inputs=LAWS, **options):
    return pyuq.FunctionModel(f, inputs=inputs, work=1, max_level=0, **options)


def assert_right(found, first=FIRST, total=TOTAL):
    table = found.indices
    for column, exact in ("first", first), ("total", total):
        assert np.all(np.abs(table[column] - exact) <= 2.5 * table[f"{column}_error"])


def test_a_smooth_output_takes_a_few_hundred_solves():
    found = pyuq.sensitivity(exact_model(), rmse=0.01, seed=1)
    assert found.converged
    assert found.work <= 300
    assert found.indices["total"].values == pytest.approx(TOTAL, abs=2e-3)
    assert "From a polynomial surrogate" in repr(found)
    plain = pyuq.sensitivity(exact_model(), rmse=0.01, seed=1, surrogate=False)
    assert plain.work > 10 * found.work
    assert "surrogate" not in repr(plain)
    assert_right(plain)


def test_an_input_that_acts_only_with_another_is_found():
    problem = ishigami()
    model = exact_model(lambda _, u: problem.function(u), [UNIFORM] * 3)
    assert_right(pyuq.sensitivity(model, rmse=0.01, seed=1), problem.first, problem.total)


def test_the_grid_error_is_taken_out_and_groups_are_joined():
    model = pyuq.FunctionModel(
        lambda level, x: smooth(level, x) + x[:, 2] / 4**level,
        inputs=LAWS,
        work=lambda level: 8**level,
        weak_order=2,
    )
    found = pyuq.sensitivity(model, rmse=0.01, groups={"both": ["a", "b"]}, seed=1)
    assert found.converged
    assert "From a polynomial surrogate" in repr(found)
    assert_right(found, *[np.array([1 - FIRST[2], FIRST[2]])] * 2)


def test_a_rough_input_that_the_fit_cannot_see_is_within_the_errors():
    model = exact_model(lambda _, x: x[:, 1] + 0.04 * np.sin(3000 * np.pi * x[:, 0]), [UNIFORM] * 2)
    share = 0.0008 / (0.0008 + 1 / 12)
    found = pyuq.sensitivity(model, rmse=0.03, seed=1)
    assert "From a polynomial surrogate" in repr(found)
    assert found.indices["total_error"].iloc[0] > share
    assert_right(found, *[np.array([share, 1 - share])] * 2)


def test_where_nothing_fits_sets_take_over_for_little_more_work(tmp_path):
    model, options = exact_model(rough, [UNIFORM] * 2), {"rmse": 0.03, "seed": 1}
    plain = pyuq.sensitivity(model, surrogate=False, **options)
    for extra in [{}, *[{"store": tmp_path / "run.db"}, {"checkpoint": tmp_path / "run.nc"}] * 2]:
        found = pyuq.sensitivity(model, **options, **extra)
        assert plain.work < found.work < 1.2 * plain.work
        assert found.indices.equals(plain.indices)
        assert "From pick-freeze sets, after" in repr(found)
    assert len(pyuq.samples(tmp_path / "run.db")) == found.work
    assert_right(found, *[np.array([6, 1]) / 7] * 2)


@pytest.mark.parametrize(("f", "inputs"), [(smooth, LAWS), (rough, [UNIFORM] * 2)])
@pytest.mark.parametrize("budget", [40, 300, 3000])
@pytest.mark.filterwarnings("ignore:a polynomial leaves")
def test_a_budget_is_kept_through_a_change_of_method(f, inputs, budget):
    solves = []
    model = exact_model(lambda level, x: solves.append(len(x)) or f(level, x), inputs)
    found = pyuq.sensitivity(model, budget=budget, seed=1)
    assert 0.8 * budget <= found.work <= sum(solves) <= budget
    assert_right(found, *([FIRST, TOTAL] if f is smooth else [np.array([6, 1]) / 7] * 2))


def test_a_series_has_indices_at_each_time():
    times = np.linspace(0, 1, 6)
    outputs = {"u": pyuq.Output(nodes={"t": times}), "end": pyuq.Output(), "same": pyuq.Output()}

    def solve(_, x):
        u = np.outer(x[:, 0], times) + np.outer(x[:, 1], times**2)
        return {"u": u, "end": u[:, -1], "same": 1 + 0 * x[:, 0]}

    model = exact_model(solve, [NORMAL] * 2, outputs=outputs)
    with pytest.warns(pyuq.StatisticsWarning, match="same"):
        found = pyuq.sensitivity(model, rmse={"u": 0.01, "end": 0.01}, seed=1)
    assert found.work <= 600
    second = found["u"].pointwise["total"].sel(input="x1").values
    assert np.isnan(second[0])
    assert second[1:] == pytest.approx((times**2 / (1 + times**2))[1:], abs=2e-3)
    assert found["end"].indices["first"].values == pytest.approx(0.5, abs=2e-3)
    assert found["same"].indices["first"].isna().all()


def test_estimate_sensitivity_and_analyze_share_one_store(tmp_path):
    options = {"seed": 1, "store": tmp_path / "run.db"}
    spread = pyuq.estimate(exact_model(), target="std", rtol=0.01, **options)
    found = pyuq.sensitivity(exact_model(), rmse=0.01, **options)
    assert len(pyuq.samples(tmp_path / "run.db")) == max(spread.work, found.work)
    assert_right(again := pyuq.analyze(tmp_path / "run.db", target="indices"))
    assert again.indices["total_error"].max() < 0.01
    variance = pyuq.analyze(tmp_path / "run.db", target="variance")
    assert variance.value == pytest.approx(PARTS.sum(), rel=0.01)
    plain = pyuq.analyze(tmp_path / "run.db", target="variance", surrogate=False)
    assert plain.standard_error > 2 * variance.standard_error

    # Pick-freeze sets go into the same store, and a changed law is still refused.
    pyuq.sensitivity(exact_model(), budget=500, surrogate=False, **options)
    assert pyuq.estimate(exact_model(), target="std", rtol=0.01, **options).value == spread.value
    with pytest.raises(ValueError, match="law of the input b has changed"):
        pyuq.sensitivity(exact_model(inputs=LAWS | {"b": UNIFORM}), rmse=0.01, **options)


@pytest.mark.parametrize(("f", "inputs"), [(smooth, LAWS), (rough, [UNIFORM] * 2)])
def test_an_offline_model_gets_the_indices_of_a_run(f, inputs, tmp_path):
    model = pyuq.OfflineModel(tmp_path, inputs=inputs, work=[1])
    for rounds in range(12):
        try:
            found = pyuq.sensitivity(model, rmse=0.04, seed=1)
            break
        except pyuq.Pending:
            table = pd.read_csv(tmp_path / "pending.csv")
            table["value"] = f(0, table.iloc[:, 2:].to_numpy())
            table[["id", "value"]].to_csv(tmp_path / "results" / f"{rounds}.csv", index=False)
    assert found.converged
    assert_right(found, *([FIRST, TOTAL] if f is smooth else [np.array([6, 1]) / 7] * 2))


def table_of(count=200, seed=1):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: law.rvs(count, random_state=rng) for name, law in LAWS.items()})
    return table.assign(y=smooth(0, table.to_numpy()))


def test_a_foreign_table_gives_indices_that_save_and_report(tmp_path):
    found = pyuq.analyze(table_of(), target="indices", drawn_from=LAWS)
    assert found.indices["total"].values == pytest.approx(TOTAL, abs=2e-3)
    assert "from exactly the distributions in drawn_from" in repr(found)
    found.save(tmp_path / "found.nc")
    assert pyuq.load(tmp_path / "found.nc").indices.equals(found.indices)
    found.report(tmp_path / "found.html")
    assert "fitted to ordinary samples" in (tmp_path / "found.html").read_text()


def test_a_table_with_its_laws_gives_far_smaller_errors():
    found, plain = (pyuq.analyze(table_of(), drawn_from=LAWS, surrogate=x) for x in (True, False))
    assert found.mean == pytest.approx(2.5, abs=2e-3)
    assert found.standard_error < plain.standard_error / 5
    assert plain.mean == pytest.approx(table_of()["y"].mean())


@pytest.mark.parametrize("kind", ["values", "spreads"])
def test_dependent_columns_get_no_surrogate(kind):
    rng, laws = np.random.default_rng(1), dict.fromkeys("ab", NORMAL)
    a, other = rng.normal(size=(2, 300))
    b = 0.4 * a + 0.84**0.5 * other if kind == "values" else np.abs(a) * np.sign(other)
    table = pd.DataFrame({"a": a, "b": b, "y": (a * b) ** (1 if kind == "values" else 2)})
    with pytest.warns(pyuq.StatisticsWarning, match=f"{kind} of a and b .* no surrogate"):
        assert pyuq.analyze(table, drawn_from=laws).mean == pytest.approx(table["y"].mean())
    with pytest.raises(ValueError, match="need independent inputs"):
        pyuq.analyze(table, target="indices", drawn_from=laws)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (table_of(), {}, "give drawn_from"),
        (table_of(), {"inputs": list(LAWS), "drawn_from": {"a": LAWS["a"]}}, "add b to drawn_from"),
        (table_of(), {"drawn_from": LAWS, "surrogate": False}, "leave out surrogate=False"),
        (table_of(), {"drawn_from": LAWS, "inputs": {"a": stats.norm(1, 0.4)}}, "reweighted"),
        (table_of(9), {"drawn_from": LAWS}, "16 samples or more"),
        (table_of().replace({"y": {table_of()["y"][0]: np.nan}}), {"drawn_from": LAWS}, "failed"),
        (table_of(), {"drawn_from": LAWS, "target": ["mean", "indices"]}, "by itself"),
    ],
)
def test_indices_that_a_table_cannot_give_are_refused(table, options, cause):
    with pytest.raises(ValueError, match=cause):
        pyuq.analyze(table, **{"target": "indices"} | options)
