import numpy as np
import pytest
from checkout import ROOT
from dear import INPUTS, WORK, answers, decay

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
    with pytest.raises(pyuq.SampleError, match=r"id 1, is marked as failed in .*a.csv: line 2"):
        pyuq.mc(model, level=0, samples=10)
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
