"""`analyze` on users' tables, against NumPy and exact values."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
INPUTS = ["a", "b"]
TARGETS = ["mean", "std", "quantile:0.95", "cvar:0.9", "exceedance:1.5"]


def solver(level, a, b):
    return np.exp(0.3 * (a + b / 2)) * (1 + 0.1 * 2.0**-level)


def exact(level, mean=0.0, deviation=1.0):
    """Of the `TARGETS`, if a is normal with this mean and deviation."""
    s = 0.3 * math.hypot(deviation, 0.5)
    law = stats.lognorm(s, scale=solver(level, mean, 0))
    cvar = law.mean() * stats.norm.cdf(s - stats.norm.ppf(0.9)) / 0.1
    return np.array([law.mean(), law.std(), law.ppf(0.95), cvar, law.sf(1.5)])


def solves(counts, seed=1, nested=False):
    """The column `term` says which term of the sum a row was made for."""
    rng, parts = np.random.default_rng(seed), []
    shared = rng.normal(size=(2, counts[0]))
    for term, count in enumerate(counts):
        a, b = shared[:, :count] if nested else rng.normal(size=(2, count))
        for level in {term} if nested else {term, max(term - 1, 0)}:
            columns = {"level": level, "term": term, "a": a, "b": b, "y": solver(level, a, b)}
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def analyzed(table, **settings):
    return pyuq.analyze(table, **{"inputs": INPUTS, "outputs": ["y"]} | settings)


def by_hand(table):
    """The samples of each term."""
    terms = []
    for term, rows in table.groupby("term"):
        wide = rows.pivot(index="a", columns="level", values="y").dropna()
        terms.append(wide[term] - wide[term - 1] if term else table.query("level == 0")["y"])
    return terms


def said(result, text):
    return any(text in warning for warning in result.warnings)


def test_one_level_gives_the_plain_statistics_and_no_bias():
    table = solves([500]).drop(columns=["level", "term"]).rename(columns={"y": "y [MPa]"})
    result, y = pyuq.analyze(table, inputs=INPUTS, target=TARGETS), table["y [MPa]"]
    assert (result["mean"].value, result["mean"].standard_error) == pytest.approx(
        (y.mean(), y.sem())
    )
    assert result["std"].value == pytest.approx(y.std())
    assert result["exceedance"].value == pytest.approx(np.mean(y > 1.5))
    assert abs(result["quantile"].value - y.quantile(0.95)) < result["quantile"].standard_error
    assert result.table["bias"].isna().all()
    assert result.table.loc[("y", "std"), "unit"] == "MPa"
    assert "independent random draws" in result.details["assumptions"][0]
    assert said(result["mean"], "independent random draws")


def test_shuffled_levels_give_the_telescoping_sum_whatever_the_order():
    table = solves([600, 100, 40])
    table["stamp"] = np.arange(len(table)) * 17.0
    result, terms = analyzed(table.sample(frac=1, random_state=0)), by_hand(table)
    assert result.value == pytest.approx(sum(term.mean() for term in terms), rel=1e-13)
    assert result.levels["samples"].tolist() == [700, 100, 40]
    assert result.standard_error == pytest.approx(math.hypot(*(x.sem() for x in terms)), rel=0.1)
    assert result.bias > exact(2)[0] - exact(math.inf)[0] > result.bias / 4
    assert analyzed(table[::-1]).value == result.value


def test_only_a_given_weak_order_extrapolates():
    table = solves([600, 100, 40, 20])
    terms, plain, result = by_hand(table), analyzed(table), analyzed(table, weak_order=1)
    assert "extrapolated" not in plain.details
    assert result.value == pytest.approx(plain.value + terms[-1].mean())
    same = analyzed(table, weak_order=0.5, refinement=4)
    assert same.value == pytest.approx(result.value)


def test_rows_with_no_partner_are_left_out_and_counted():
    table = solves([600, 100, 40])
    lost = table.query("term == 2 and level == 1").index[:7]
    result = analyzed(table.drop(lost))
    assert result.value == pytest.approx(sum(term.mean() for term in by_hand(table.drop(lost))))
    assert said(result, "7 of the 40 rows on level 2 have no partner")


@pytest.mark.parametrize("written", ["{:.5g}".format, "{:.4f}".format, np.float32])
def test_inputs_may_be_rounded_differently_on_each_level(written):
    table = solves([600, 100, 40])
    rounded, middle = table.copy(), table["level"] == 1
    rounded.loc[middle, INPUTS] = table.loc[middle, INPUTS].map(lambda x: float(written(x)))
    assert analyzed(rounded).value == pytest.approx(analyzed(table).value, rel=1e-13)


def test_a_nested_design_is_split_into_disjoint_corrections_if_it_can_be():
    table = solves([600, 100, 40], nested=True)
    wide = table.pivot(index="a", columns="level", values="y")
    top = wide.notna().sum(axis=1) - 1
    parts = [wide[0], (wide[1] - wide[0])[top == 1], (wide[2] - wide[1])[top == 2]]
    assert analyzed(table).value == pytest.approx(sum(part.mean() for part in parts))


def test_samples_that_are_solved_on_every_level_give_the_finest_mean():
    table = solves([200, 200, 200], nested=True)
    result, finest = analyzed(table), table.query("level == 2")["y"]
    assert result.value == pytest.approx(finest.mean())
    assert result.standard_error > sum(result.levels["standard_error"]) * (1 - 1e-9) > finest.sem()
    assert said(result, "upper bound")


def test_copies_count_once_and_a_solve_that_was_tried_again_succeeds():
    table = solves([300, 50])
    result = analyzed(pd.concat([table[:5].assign(y=np.nan), table, table[::3]]))
    assert (result.value, result.rmse) == (analyzed(table).value, analyzed(table).rmse)
    assert said(result, "repeat the inputs")
    coarse = solves([300]).round(1).drop_duplicates(INPUTS)
    assert analyzed(pd.concat([coarse, coarse])).levels["samples"][0] == len(coarse)


def test_repeated_values_of_discrete_inputs_are_separate_draws():
    a = np.random.default_rng(1).choice([0.123456789, 1.987654321], 400, p=[0.9, 0.1])
    for own in (a, a.round()):
        result = pyuq.analyze(pd.DataFrame({"a": own, "y": own**2}), inputs=["a"])
        assert result.value == pytest.approx(np.mean(own**2))


def test_missing_outputs_are_failures_and_each_level_has_its_own_successes():
    table = solves([600, 100])
    table.loc[(table["a"] > 1.2) & (table["level"] == 0), "y"] = np.nan
    means = table.groupby(["term", "level"])["y"].mean()
    first = table.query("level == 0")["y"].mean()
    result = analyzed(table.astype({"y": object}).fillna({"y": "diverged"}))
    assert result.value == pytest.approx(first + means[1, 1] - means[1, 0])
    assert said(result, f"{table['y'].isna().sum()} of 800 solves failed")
    assert list(result.details["failures"]["clusters"]) == ["a"]
    assert (result.failures["a"] > 1.2).all()
    assert "holds 'diverged'" in result.failures["cause"][0]


def grid():
    a, b = np.meshgrid([1.0, 2, 5, 10], [0.1, 0.2, 0.3])
    return pd.DataFrame({"a": a.ravel(), "b": b.ravel(), "y": (a * b).ravel()})


def chosen_for_their_inputs():
    table = solves([600, 100])
    return table[(table["term"] == 0) | (table["a"] > 0.3)]


REFUSED = {
    "full factorial": lambda: grid().sample(frac=1, random_state=0),
    "one input at a time": lambda: grid().query("a == 2 or b == 0.2"),
    "sweep of a": lambda: solves([30]).assign(a=np.geomspace(1, 50, 30), b=1.0),
    "no row on level 1 has": lambda: solves([60, 20]).query("level == term"),
    "pairs if b were not": lambda: solves([60, 20]).assign(b=np.random.default_rng(0).random(100)),
    "another distribution of a": chosen_for_their_inputs,
    "same inputs and different outputs": lambda: solves([60, 20]).drop(columns="level"),
    "level has 8, 16": lambda: solves([60, 20]).eval("level = 8 + 8 * level"),
    "partners cannot be told": lambda: solves([200, 50]).round({"a": 0, "b": 0}),
    "row 3: a is empty": lambda: solves([9]).eval("a = a.where(index != 3)"),
    "holds '12 MPa'": lambda: solves([9]).assign(y=["12 MPa", *range(8)]),
    "holds 'about 1.5'": lambda: solves([9]).assign(y=["about 1.5", *range(8)]),
    "row 8 is a 'Total'": lambda: solves([9]).assign(case=[*"abcdefgh", "Total"]),
    "two different rows": lambda: solves([1]),
    "y has no numbers": lambda: solves([9]).assign(y=np.nan),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_table_that_gives_no_statistics_is_refused_with_the_reason(reason):
    with pytest.raises(ValueError, match=reason):
        analyzed(REFUSED[reason]())


def test_sorted_rows_and_a_lone_finest_row_are_reported():
    table = solves([300, 50, 1])
    result = analyzed(table.sort_values("a"))
    assert said(result, "neighbouring rows have similar values of a")
    assert said(result, "level 2 has one row")
    assert result.levels.index.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"inputs": None}, "list those columns in inputs"),
        ({"inputs": ["a", "bb"]}, "no column 'bb'"),
        ({"inputs": {"a": stats.norm(), "b": None}}, "give drawn_from"),
        ({"outputs": {"z": "y +"}}, "the output 'z', at column 4: the formula ends"),
        ({"outputs": {"z": "__import__('os').getcwd()"}}, "no column 'os'"),
        ({"outputs": {"z": "y.real"}}, "no column 'real'"),
        ({"outputs": {"z": "log(a)"}}, "not finite for a solve that succeeded with a=-"),
        ({"outputs": {"z": lambda c: c}}, "no column 'c'"),
        ({"outputs": {"z": pyuq.Output()}}, "must be a name, a formula or a function"),
        ({"outputs": ["y", "Y"]}, "two outputs are called 'y'"),
        ({"refinement": 0.5}, "above 1"),
    ],
)
def test_bad_arguments_are_refused(settings, reason):
    with pytest.raises(ValueError, match=reason):
        analyzed(solves([60, 20]), **settings)


def test_derived_outputs_are_formulas_or_functions_of_one_solve():
    table = solves([200]).rename(columns={"y": "peak stress [MPa]"})
    y, a = table["peak stress [MPa]"], table["a"]
    outputs = {
        "formula [kN]": "max(`peak stress`, 1) * -a^2 / (2 + (a > 0))",
        "columns": lambda peak_stress, a: peak_stress * a,
        "rows": lambda peak_stress, a: max(peak_stress, a),
    }
    result = analyzed(table, outputs=outputs)
    expected = [np.maximum(y, 1) * -(a**2) / (2 + (a > 0)), y * a, np.maximum(y, a)]
    assert result.table["value"].tolist() == pytest.approx([one.mean() for one in expected])
    assert result.table["unit"].tolist() == ["kN", "", ""]


def test_pi_in_a_formula_is_a_column_of_that_name_if_there_is_one():
    table = solves([200])
    outputs = {"z": "pi * hypot(a, y)"}
    lengths = np.hypot(table["a"], table["y"])
    assert analyzed(table, outputs=outputs).mean == pytest.approx(np.pi * lengths.mean())
    assert analyzed(table.assign(pi=table["y"] ** 2), outputs=outputs).mean == pytest.approx(
        np.mean(table["y"] ** 2 * lengths)
    )


def reweighted(table, law, **settings):
    drawn = {"a": stats.norm(), "b": None}
    return analyzed(table, inputs={"a": law}, drawn_from=drawn, **settings)


def test_reweighting_gives_self_normalised_means_and_the_effective_sample_size():
    table, law = solves([2000]), stats.norm(0.4, 0.8)
    table.loc[::40, "y"] = np.nan
    result, sound = reweighted(table, law, target=TARGETS), table.dropna()
    w, y = law.pdf(sound["a"]) / stats.norm.pdf(sound["a"]), sound["y"]
    mean = np.average(y, weights=w)
    assert result["mean"].value == pytest.approx(mean)
    error = np.linalg.norm(w * (y - mean)) / w.sum()
    assert result["mean"].standard_error == pytest.approx(error, rel=0.01)
    variance = np.average((y - mean) ** 2, weights=w)
    assert result["mean"].variance == pytest.approx(variance, rel=0.01)
    assert result["std"].value == pytest.approx(variance**0.5, rel=0.01)
    assert result["exceedance"].value == pytest.approx(np.average(y > 1.5, weights=w))
    errors = (result.table["value"] - exact(0, 0.4, 0.8)) / result.table["standard_error"]
    assert errors.abs().max() < 4
    ((_, size, count),) = result.details["effective_samples"]
    assert size / count == pytest.approx(w.sum() ** 2 / np.sum(w**2) / len(w), rel=0.01)
    assert result._solves.inputs["a"].mean() == pytest.approx(0.4, abs=0.15)
    low, high = result["mean"].mean_bounds(0, 100)
    assert low < mean < mean + 100 / 80 < high


@pytest.mark.parametrize(
    ("drawn", "law", "reason"),
    [
        ("norm()", "norm(0, 2)", "do not cover"),
        ("norm()", "norm(3, 1)", "do not cover"),
        ("norm()", "t(3)", "do not cover"),
        ("norm()", "norm(0, 0.002)", "effective sample size|do not cover"),
        ("truncnorm(-5, 5)", "norm(1, 1)", "has none, so no solve is there"),
        ("norm()", "poisson(1)", "both discrete or both continuous"),
        ("norm(0, 2)", "norm()", "was not drawn from"),
        ("uniform(-1, 2)", "uniform()", "was not drawn from"),
        ("norm()", "gauss(0, 1)", "no distribution 'gauss'"),
        ("norm()", pyuq.inputs.Constant(1), "density"),
    ],
)
def test_a_law_that_the_samples_do_not_cover_is_refused(drawn, law, reason):
    with pytest.raises(ValueError, match=reason):
        analyzed(solves([1000]), inputs={"a": law}, drawn_from={"a": drawn})


def test_a_dependent_input_is_not_reweighted():
    with pytest.raises(ValueError, match="rank correlation"):
        reweighted(solves([500]).eval("b = a + b"), stats.norm(0.2, 1))


def test_a_discrete_input_is_reweighted_by_its_probabilities():
    k = np.random.default_rng(1).binomial(4, 0.5, 2000)
    laws = {"inputs": {"k": stats.binom(4, 0.6)}, "drawn_from": {"k": stats.binom(4, 0.5)}}
    result = pyuq.analyze(pd.DataFrame({"k": k, "y": 1.0 * k}), **laws)
    assert abs(result.value - 2.4) < 4 * result.standard_error < 0.15


def test_the_command_reads_a_spreadsheets_file_and_saves_the_result(cli, tmp_path):
    table = solves([300, 60]).drop(columns="term").rename(columns={"y": "y [MPa]"})
    table.to_csv(tmp_path / "runs.csv", sep=";", decimal=",", index=False)
    flags = ["--drawn-from", "a=norm()", "--input", "a=norm(0.2, 1)", "--input", "b"]
    flags += ["--output", "y", "--output", "half [MPa]=y/2", "--target", "mean,std"]
    done = cli("analyze", "runs.csv", *flags, "--json", "--out", "result.nc")
    expected = reweighted(table, stats.norm(0.2, 1), target=["mean", "std"]).table["value"]
    rows, saved = json.loads(done.stdout)["estimates"], pyuq.load(tmp_path / "result.nc")
    assert [row["value"] for row in rows] == pytest.approx([*expected, *expected / 2])
    assert saved["half", "std"].value == rows[-1]["value"]
    assert "effective sample size" in done.stderr
    saved["y", "mean"].plot(tmp_path / "result.png")
    assert (tmp_path / "result.png").stat().st_size


@pytest.mark.long
@pytest.mark.parametrize(("nested", "shift"), [(False, 0), (True, 0), (False, 0.3)])
def test_the_error_bars_hold_over_many_seeds(nested, shift):
    errors, stated = [], []
    for seed in range(80):
        table = solves([500, 400] if nested else [1000, 200], seed, nested)
        table = table.sample(frac=0.95, random_state=seed)
        result = reweighted(table, stats.norm(shift, 0.9) if shift else None, target=TARGETS).table
        errors.append(result["value"] - exact(1, shift, 0.9 if shift else 1))
        stated.append(result["standard_error"])
    ratios = np.linalg.norm(errors, axis=0) / np.linalg.norm(stated, axis=0)
    # A root mean square of 80 errors is known to 1 / √160. Shared samples give an upper bound.
    assert (ratios < 1 + 3.5 / math.sqrt(160)).all()
    assert ratios[0] > 0.6


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "nan"}])
def test_a_file_with_empty_outputs_gives_what_its_dataframe_does(form, tmp_path):
    table = solves([300, 60]).assign(z=1.5)
    table.loc[::17, "y"] = table.loc[::34, "z"] = np.nan
    table.to_csv(path := tmp_path / "runs.csv", index=False, **form)
    result = analyzed(path)
    assert (result.value, result.rmse) == (analyzed(table).value, analyzed(table).rmse)
    assert said(result, "25 of 420 solves failed")
    assert "line 19: y" in " ".join(result.failures["cause"])


def test_refining_the_worst_cases_does_not_take_them_out_of_the_first_level():
    table = solves([1000])
    chosen = table.loc[np.union1d(np.arange(100), table["y"].nlargest(10).index)]
    table = pd.concat([table, chosen.assign(level=1, y=chosen["y"] * 1.0001)])
    result = pyuq.analyze(table, inputs=INPUTS, outputs=["y"], target="std")
    assert result.value == pytest.approx(table["y"][:1000].std(), rel=1e-3)
    assert any("more of the extreme outputs" in text for text in result.warnings)


def test_rounded_copies_and_grids_under_another_name_are_noticed():
    def doubts(table, **names):
        return " ".join(pyuq.analyze(table, outputs=["y"], **names).warnings)

    one = solves([1000])
    copied = pd.concat([one, one.nlargest(50, "y").round(5)]).sample(frac=1, random_state=1)
    assert "rounded copies" in doubts(copied, inputs=INPUTS)
    assert "rounded copies" not in doubts(one, inputs=INPUTS)
    assert "several rows" in doubts(solves([400, 50]).rename(columns={"level": "mesh"}))
    assert "several rows" not in doubts(one.round(2))


def test_a_function_that_would_mix_whole_columns_is_given_one_solve_at_a_time():
    """Given whole columns, it says False for every row, which is right for the first few."""
    columns = np.random.default_rng(1).normal([10, 13, 12], 1, (2000, 3))
    table = pd.DataFrame(columns, columns=["load", "bolt", "weld"])
    outputs = {"fails": lambda load, bolt, weld: load > np.max([bolt, weld])}
    exact = np.mean(columns[:, 0] > columns[:, 1:].max(axis=1))
    assert exact > 0
    assert analyzed(table, inputs=["load"], outputs=outputs).value == pytest.approx(exact)
