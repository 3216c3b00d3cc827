import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from checkout import ROOT
from expensive import INPUTS, WORK, answers, decay
from scipy import stats

import pyuq

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")


@pytest.fixture
def model(tmp_path):
    return pyuq.OfflineModel(tmp_path / "run", inputs=INPUTS, work=WORK)


def small(model, **options):
    return pyuq.mlmc(model, samples=[6, 3], **options)


def pending(call, *arguments, **options):
    with pytest.raises(pyuq.Pending) as raised:
        call(*arguments, **options)
    return raised.value


def give(model, name, rows, header="id,value", line="{},{!r}", encoding="utf-8"):
    text = "\n".join([header, *(line.format(*row) for row in rows)])
    (model.folder / "results" / name).write_text(text + "\n", encoding)


def plain(result):
    model = pyuq.FunctionModel(decay, inputs=INPUTS, work=lambda level: 2**level)
    first, counts = int(result.levels.index[0]), result.levels["samples"].tolist()
    return pyuq.mlmc(model, samples=counts, min_level=first, seed=result.seed).mean


@pytest.mark.parametrize(
    ("work", "aim", "most"),
    [(WORK, {"budget": 320}, 3), (lambda level: 2**level, {"rmse": 1e-2, "pilot": 16}, 5)],
)
def test_few_rounds_give_a_plain_runs_estimate(tmp_path, work, aim, most):
    model = pyuq.OfflineModel(tmp_path, inputs=INPUTS, work=work)
    for count in range(most + 1):
        try:
            result = pyuq.mlmc(model, seed=1, **aim)
            break
        except pyuq.Pending as waiting:
            give(model, f"{count}.csv", answers(waiting.path)[::-1])
    assert result.converged
    assert result.mean == pytest.approx(plain(result), rel=1e-14)
    assert pyuq.samples(tmp_path)["level"].map(model.work).sum() == result.work
    assert not (tmp_path / "pending.csv").exists()


def test_results_come_in_parts_and_from_spreadsheets_and_the_seed_is_kept(model):
    rows = answers(pending(small, model).path)
    assert [number for number, _ in rows] == list(range(1, 13))
    give(model, "a.csv", rows[:3])
    german = [(number, f"{value:.15g}".replace(".", ",")) for number, value in rows[5:11]]
    give(model, "b.csv", german, "ID;Value", "{};{}", "utf-16")
    waiting = pending(small, model)
    assert "no result for the ids 4 to 5, 12" in str(waiting)
    assert answers(waiting.path) == [*rows[3:5], rows[11]]

    header, *lines = waiting.path.read_text().splitlines()
    filled = [
        f"{line},{value!r}" for line, (_, value) in zip(lines, answers(waiting.path), strict=True)
    ]
    waiting.path.write_text("\n".join([f"{header},value", *filled[:2], f"{lines[2]},\n"]))
    assert answers(pending(small, model).path) == rows[11:]
    give(model, "c.txt", rows[11:], "id value", "{} {!r}")
    result = small(model)
    assert result.mean == pytest.approx(plain(result), rel=1e-13)


def test_faulty_rows_are_named_and_the_rest_are_saved(model):
    rows = answers(pending(small, model).path)
    give(model, "a.csv", [*rows[:8], (99, 0.5), (rows[8][0], "soon")], line="{},{}")
    give(model, "b.csv", [(1, 0.25), rows[1]])
    give(model, "c.csv", [(rows[9][0], 0.123, 0.5)], "id,k,value", "{},{},{}")
    give(model, "d.csv", rows[10:], "id,drag")
    repeated = pytest.warns(
        RuntimeWarning, match=r"repeated(.|\n)*the id 2, in .*a.csv: line 3 and"
    )
    with repeated, pytest.raises(ValueError, match="All the others have been saved") as raised:
        small(model)
    for text in (
        "a.csv: line 10: the id 99 is unknown",
        "a.csv: line 11: value holds 'soon'",
        "b.csv: line 2: the id 1 has 0.25, which conflicts with",
        "c.csv: line 2: k is 0.123, which conflicts with",
        "d.csv: there is no column 'value'",
    ):
        assert text in str(raised.value)
    assert pyuq.samples(model.folder).query("status == 'ok'").index.tolist() == list(range(2, 9))
    for name in "abcd":
        (model.folder / "results" / f"{name}.csv").unlink()
    assert "ids 1, 9 to 12" in str(pending(small, model))


def test_a_saved_result_is_changed_by_a_correction_alone(model):
    rows = answers(pending(small, model).path)
    give(model, "a.csv", [(1, 5.0), *rows[1:]])
    wrong = small(model)
    give(model, "a.csv", rows)
    with pytest.raises(ValueError, match=r"conflicts with the 5\.0 in the store"):
        small(model)
    (model.folder / "corrections").mkdir()
    give(model, "../corrections/a.csv", rows[:1])
    assert small(model).mean == pytest.approx(plain(wrong), rel=1e-14) != wrong.mean


def test_a_failed_row_stops_the_run_unless_it_may_fail_or_is_solved_again(model):
    rows = answers(pending(pyuq.mc, model, level=0, samples=10).path)
    give(model, "a.csv", [(1, "failed"), (2, "NaN"), *rows[2:]], line="{},{}")
    with pytest.raises(
        pyuq.SampleError, match=r"id 1, is marked as failed in .*a.csv: line 2"
    ) as e:
        pyuq.mc(model, level=0, samples=10)
    assert "replay" not in str(e.value)
    assert f"put the result in {model.folder / 'results'}" in str(e.value)
    result = pyuq.mc(model, level=0, samples=10, max_failures=0.25)
    assert result.mean == pytest.approx(np.mean([value for _, value in rows[2:]]))
    give(model, "b.csv", rows[:2])
    assert pyuq.mc(model, level=0, samples=10).mean == pytest.approx(np.mean(rows, axis=0)[1])


def test_a_field_comes_in_a_file_for_each_solve(tmp_path):
    model = pyuq.OfflineModel(tmp_path, inputs=INPUTS, work=1, nodes=[0, 1, 2], max_level=0)
    pending(pyuq.mc, model, level=0, samples=2)
    np.save(tmp_path / "results" / "1.npy", [1, 2, 3])
    (tmp_path / "results" / "2.txt").write_text("3\n4\n")
    with pytest.raises(ValueError, match=r"2.txt: gave 2 numbers"):
        pyuq.mc(model, level=0, samples=2)
    (tmp_path / "results" / "2.txt").write_text("3\n4\n7\n")
    assert pyuq.mc(model, level=0, samples=2).mean.values.tolist() == [2, 3, 5]


def test_other_inputs_are_refused(model):
    pending(small, model)
    other = pyuq.OfflineModel(model.folder, inputs=dict(reversed(INPUTS.items())), work=WORK)
    with pytest.raises(ValueError, match="name another folder"):
        small(other)


def test_the_command_exits_with_4(cli, tmp_path):
    done = cli("run", f"{ROOT}/examples/offline.py:model", "--budget", 400, status=4)
    assert str(tmp_path / "cooling" / "pending.csv") in done.stderr


@pytest.mark.parametrize("aim", [{"samples": [300, 3]}, {"budget": 320}])
def test_a_correction_reaches_a_run_with_a_checkpoint(model, tmp_path, aim):
    def finished():
        for count in range(100, 110):
            try:
                return pyuq.mlmc(model, seed=1, checkpoint=tmp_path / "run.nc", **aim)
            except pyuq.Pending as waiting:
                give(model, f"{count}-{len(pyuq.samples(model.folder))}.csv", answers(waiting.path))

    right = finished()
    number, value = list(pyuq.samples(model.folder).query("level == 0")["value"].items())[-1]
    (model.folder / "corrections").mkdir()
    give(model, "../corrections/a.csv", [(number, value + 1e-3)])
    assert finished().mean != pytest.approx(right.mean, abs=1e-7)
    give(model, "../corrections/a.csv", [(number, value)])
    assert finished().mean == right.mean


def five(model):
    return pyuq.mc(model, level=0, samples=5, seed=1)


VALUES = {
    "shortest": [repr(x * 2.0**-15 / 3) for x in (2.2, 1.9, 2.3, 2.5, 2.0)],
    "general": ["2.01234e-05", "1.9e-05", "2.1312e-05", "0.000110034", "1.97164e-05"],
    "fixed": ["12.250", "9.125", "10.500", "11.000", "10.375"],
    "Fortran": ["0.125D+02", "0.912D+01", "0.105D+02", "0.110D+02", "0.103D+02"],
    "decimal commas": ["12,25", "9,12", "10,50", "11,00", "10,37"],
    "fixed, with a larger last": ["0.006", "0.000", "22.860", "-0.681", "301.103"],
    "integers": ["120", "95", "133", "101", "117"],
    "one tiny": ["0.25", "0.125", "0.5", "0.75", "2.125e-07"],
}


@pytest.mark.filterwarnings("ignore:.*is cut short")
@pytest.mark.parametrize("cells", VALUES.values(), ids=VALUES)
def test_a_row_that_is_cut_anywhere_is_still_pending(model, cells):
    pending(five, model)
    text = "id;value" + "".join(f"\n{k};{cell}" for k, cell in enumerate(cells, 1))
    for cut in range(1, len(cells[-1]) + 2):
        (model.folder / "results" / "a.csv").write_text(text[:-cut])
        assert [number for number, _ in answers(pending(five, model).path)] == [5], text[:-cut]
    (model.folder / "results" / "a.csv").write_text(text)  # It is whole, with no line end.
    numbers = [float(cell.replace(",", ".").replace("D", "e")) for cell in cells]
    assert five(model).mean == pytest.approx(np.mean(numbers), rel=1e-14)


def test_a_file_that_is_cut_in_its_header_or_only_row_has_no_result_yet(model):
    pending(five, model)
    for length in range(len(text := "id,value\n3,-1.25e-0") + 1):
        (model.folder / "results" / "a.csv").write_text(text[:length])
        assert len(answers(pending(five, model).path)) == 5, text[:length]


def test_a_doubtful_last_number_is_named_and_is_taken_when_it_is_written_again(model):
    pending(five, model)
    give(model, "a.csv", [(k, 1.0) for k in range(1, 5)])
    (last := model.folder / "results" / "5.csv").write_text("id,value\n5,3.5")
    os.utime(last, (0, 0))
    for _ in range(2):
        assert "5.csv ends in a number with no line end" in str(pending(five, model))
    last.write_text("id,value\n5,3.5")
    assert five(model).mean == five(model).mean == 1.5
    (model.folder / "corrections").mkdir()
    (model.folder / "corrections" / "c.csv").write_text("id,value\n1,2")
    with pytest.raises(ValueError, match=r"c\.csv ends in a number with no line end"):
        five(model)


def test_a_fields_file_that_is_cut_short_is_still_pending(tmp_path):
    model = pyuq.OfflineModel(tmp_path, inputs=INPUTS, work=1, nodes=[0, 1, 2], max_level=0)
    pending(pyuq.mc, model, level=0, samples=2)
    (tmp_path / "results" / "1.txt").write_text("1e-05 2e-05 3e-05")
    (tmp_path / "results" / "2.txt").write_text("3e-05 4e-05 7e-0")
    assert "no result for the id 2." in str(pending(pyuq.mc, model, level=0, samples=2))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["7,822", "6,5", "8", "7,125", "5,25"], [7.822, 6.5, 8, 7.125, 5.25]),
        (["1,200", "987.5", "990", "1,050.5", "1,001"], [1200, 987.5, 990, 1050.5, 1001]),
        (["7,822", "6,500", "8,000", "7,125", "5,250"], "'7,822', which may be 7.822 or 7822"),
        (["7,822", "150", "8,000", "7,125", "5,250"], "'7,822', which may be 7.822 or 7822"),
        (["7,5", "6.5", "8.25", "7.125", "5.25"], "'7,5', but other rows have another decimal"),
    ],
)
def test_results_with_commas_beside_inputs_with_points(model, cells, expected):
    table = pending(five, model).path
    lines = table.read_text().replace(",", ";").splitlines()
    table.write_text("".join(map("{};{}\n".format, lines, ["value", *cells])))
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            five(model)
    else:
        assert five(model).mean == pytest.approx(np.mean(expected))


def test_an_input_that_a_spreadsheet_rounded_is_no_conflict(tmp_path):
    model = pyuq.OfflineModel(tmp_path, inputs={"E": stats.norm(2e11, 1e10)}, work=1)
    pending(five, model)
    moduli = pyuq.samples(tmp_path)["E"]
    give(model, "a.csv", (moduli + 2e9).items(), "id,E,value", "{},{:.2E},1")
    with pytest.raises(ValueError, match=r"(It may be from another run(.|\n)*){5}"):
        five(model)
    give(model, "a.csv", moduli.items(), "id,E,value", "{},{:.2E},1")
    assert five(model).mean == 1


def test_a_folder_of_version_1_goes_on(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "offline-1", tmp_path / "run")
    assert pyuq.samples(tmp_path / "run")["status"].tolist() == ["ok"] * 8 + ["pending"] * 4
    model = pyuq.OfflineModel(tmp_path / "run", inputs=INPUTS, work=WORK)
    give(model, "second.csv", answers(model.folder / "pending.csv"))
    result = small(model)
    assert (result.seed, result.mean) == (7, pytest.approx(plain(result), rel=1e-13))


def write(model, cells, end="\n", delimiter=",", name="a.csv"):
    rows = [("id", "value"), *enumerate(cells, 1)]
    text = "\n".join(f"{number}{delimiter}{cell}" for number, cell in rows)
    (model.folder / "results" / name).write_text(text + end)


def as_from_release_0_2(model):
    with closing(sqlite3.connect(model.folder / "samples.db")) as store, store:
        store.execute("DELETE FROM about WHERE name IN ('endings', 'doubts', 'inherited')")


@pytest.mark.parametrize("delimiter", [";", "\t", ","])
def test_a_point_between_thousands_is_refused(model, delimiter):
    pending(five, model)
    write(model, ["1.200", "950", "1.051", "800", "999"], delimiter=delimiter)
    with pytest.raises(ValueError, match=r"line 2: .*may be 1\.2 or 1200(.|\n)*1\.051 or 1051"):
        five(model)
    write(model, [1200, 950, 1051, 800, 999], delimiter=delimiter)
    assert (five(model).mean, five(model).warnings) == (1000, ())


def test_points_that_may_all_separate_thousands_give_a_warning(model):
    pending(five, model)
    write(model, cells := ["1.200", "1.950", "2.051", "2.800", "1.999"], delimiter=";")
    assert "the id 1: " in five(model).warnings[0]
    write(model, [cell.replace(".", "") for cell in cells], delimiter=";")
    assert (five(model).mean, five(model).warnings) == (2000, ())


@pytest.mark.parametrize(
    ("cells", "delimiter", "end"),
    [
        (["1.200", "950", "1.05", "800", "2"], ";", "\n"),
        (["1.200", "0.950", "1.050", "8.000", "2.125"], ";", "\n"),
        (["1.234", "2", "1.051", "8", "2.125"], ",", "\n"),
        (["12.250", "9.125", "10.500", "11.000", "10.375"], ",", ""),
    ],
)
def test_plain_decimal_points_give_no_warning(model, cells, delimiter, end):
    pending(five, model)
    write(model, cells, end, delimiter)
    result = five(model)
    assert (result.mean, result.warnings) == (pytest.approx(np.mean([*map(float, cells)])), ())


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("cut", [130, 13])
def test_a_last_number_that_may_be_cut_warns_until_the_whole_one_replaces_it(model, cut, is_old):
    pending(five, model)
    cells = [950, 850, 900, 1000 if cut == 13 else 999, cut]
    if is_old:
        write(model, cells)
        five(model)
        as_from_release_0_2(model)
    write(model, cells, end="")
    if cut == 13 and not is_old:
        os.utime(model.folder / "results" / "a.csv", (0, 0))
        pending(five, model)
        write(model, cells, end="")  # as when the cut file is copied again
    (warning,) = five(model).warnings
    assert f"the id 5: {model.folder / 'results' / 'a.csv'} ends in a number" in warning
    (model.folder / "results" / "a.csv").unlink()
    assert five(model).warnings == (warning,)
    write(model, [*cells[:4], 1300])
    assert (five(model).mean, five(model).warnings) == (np.mean([*cells[:4], 1300]), ())
    write(model, [*cells[:4], 1400])
    with pytest.raises(ValueError, match=r"conflicts with the 1300\.0 in the store"):
        five(model)


def test_a_field_that_may_be_cut_warns_until_the_whole_one_replaces_it(tmp_path):
    model = pyuq.OfflineModel(tmp_path, inputs=INPUTS, work=1, nodes=[0, 1, 2, 3], max_level=0)
    pending(pyuq.mc, model, level=0, samples=2)
    (tmp_path / "results" / "1.txt").write_text("100 200 300 700\n")
    (tmp_path / "results" / "2.txt").write_text("300 400 500 130")
    assert "2.txt ends in a number" in pyuq.mc(model, level=0, samples=2).warnings[0]
    (tmp_path / "results" / "2.txt").write_text("300 400 500 1300\n")
    result = pyuq.mc(model, level=0, samples=2)
    assert (result.mean.values.tolist(), result.warnings) == ([200, 300, 400, 1000], ())


def solved(method, model, **options):
    """The result, and the message of each round."""
    messages = []
    while len(messages) < 10:
        try:
            return method(model, seed=1, **options), messages
        except pyuq.Pending as waiting:
            messages.append(str(waiting))
            rows = answers(waiting.path)
            give(model, f"{rows[0][0]}.csv", rows)
    raise AssertionError(messages)


def spent(model):
    return pyuq.samples(model.folder)["level"].map(model.work).sum()


def test_a_budget_that_an_earlier_release_has_spent_is_not_spent_again(model):
    old, _ = solved(pyuq.mlmc, model, samples=[200, 16, 6])
    as_from_release_0_2(model)
    result, messages = solved(pyuq.mlmc, model, budget=400)
    assert (result.mean, result.work, messages) == (pytest.approx(old.mean, rel=1e-14), 400, [])

    more, _ = solved(pyuq.mlmc, model, budget=900)
    assert 850 < more.work == spent(model) <= 900
    assert more.mean == pytest.approx(plain(more), rel=1e-14)
    assert solved(pyuq.mlmc, model, budget=400)[0].mean == result.mean


def test_one_level_of_an_earlier_release_is_kept(model):
    solved(pyuq.mlmc, model, samples=[20, 8, 4])
    solved(pyuq.mc, model, level=1, samples=65)
    as_from_release_0_2(model)
    result, messages = solved(pyuq.mc, model, budget=400)
    solves = pyuq.samples(model.folder)
    fine = solves.query("level == 1").groupby("stream")["value"].agg(list)
    used = [value for values in fine if len(values) != 4 for value in values]
    assert (result.mean, result.work, messages) == (pytest.approx(np.mean(used)), 400, [])


@pytest.mark.filterwarnings("ignore:.*solve:RuntimeWarning")
def test_a_store_of_an_earlier_release_stays_within_its_budget(tmp_path):
    model, path = pyuq.FunctionModel(decay, inputs=INPUTS, work=WORK), tmp_path / "run.db"
    old = pyuq.mlmc(model, samples=[200, 16, 6], seed=1, store=path)
    with closing(sqlite3.connect(path)) as store, store:
        store.execute("DELETE FROM about WHERE name IN ('solver', 'inherited')")
    for _ in range(2):
        assert pyuq.mlmc(model, budget=400, store=path).mean == pytest.approx(old.mean, rel=1e-14)
    assert pyuq.samples(path)["level"].map(model.work).sum() == 400


def test_an_unfinished_folder_of_version_1_stays_within_a_budget(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "offline-1", tmp_path / "run")
    model = pyuq.OfflineModel(tmp_path / "run", inputs=INPUTS, work=WORK)
    give(model, "second.csv", answers(model.folder / "pending.csv"))
    assert pyuq.mlmc(model, budget=21).mean == pytest.approx(small(model).mean, rel=1e-14)


def test_solves_of_an_earlier_release_that_a_plan_leaves_out_are_named(model):
    solved(pyuq.mlmc, model, samples=[200, 16, 6])
    as_from_release_0_2(model)
    result, messages = solved(pyuq.mlqmc, model, budget=400)
    assert f"the work is {spent(model):g}, which is more than the budget" in result.warnings[-1]
    for text in (result.warnings[-1], *messages):
        assert text.endswith("call pyuq.mlmc(model, samples=[200, 16, 6])")


def test_other_questions_in_a_new_folder_do_not_change_a_plan(model, tmp_path):
    solved(pyuq.mlmc, model, samples=[200, 16, 6])
    alone = pyuq.OfflineModel(tmp_path / "alone", inputs=INPUTS, work=WORK)
    one, other = (solved(pyuq.mlmc, each, budget=400)[0] for each in (model, alone))
    assert (one.mean, one.warnings) == (other.mean, other.warnings)
