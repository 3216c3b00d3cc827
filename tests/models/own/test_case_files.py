"""Case files, with a solver in awk whose outputs are known exactly."""

import json
import pickle
import re
import warnings

import numpy as np
import pytest
from checkout import ROOT

import pyuq
from pyuq.workflow.plan import Plan

SOLVER = """\
#!/usr/bin/awk -f
{ v[$1] = $2 }
END {
    y = v["load"] * (1 + 1 / v["cells"]^2)
    print "# t y" > "table.dat"
    for (k = 0; k <= 4; k++) printf "%g %.15g\\n", k * k / 4, y * k * k / 4 > "table.dat"
    text = sprintf("%.14E", y); sub("E", "D", text); print "total y = 1; y [m] = " text
}
"""
CASE = """\
inputs:
  load: {law: lognormal, mean: 2.8e4, std: 2400}
levels:
  - {cells: 2, work: 1}
  - {cells: 4, work: 8}
  - {cells: 8, work: 64}
weak_order: 2
files: [my case]
run:
  - [cp, deck, copy]
  - [./solver.awk, copy]
outputs:
  end: {file: table.dat, column: y, take: last, unit: m}
  logged: {label: y}
  history: {file: table.dat, column: 2, take: series}
"""
MEDIAN = 28000 / np.hypot(1, 2400 / 28000)


@pytest.fixture
def case(tmp_path, monkeypatch):
    """Writes the case with some changes, in a folder other than the current one."""
    monkeypatch.chdir(tmp_path)
    home = tmp_path / "a folder [1]"
    (home / "my case").mkdir(parents=True)
    (home / "my case" / "deck.template").write_text("load {load}\ncells {cells}\n")
    (home / "solver.awk").write_text(SOLVER)
    (home / "solver.awk").chmod(0o755)

    def write(*changes, text=CASE):
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (home / "case.yaml").write_text(text)
        return home / "case.yaml"

    return write


def test_a_check_finds_the_order_and_the_limit(case):
    found = pyuq.check(case())
    for name in ("end", "logged"):
        row, scale = found.outputs.loc[name], 4 if name == "end" else 1
        assert row["order"] == pytest.approx(2)
        assert row["extrapolated"] == pytest.approx(scale * MEDIAN)
        assert row["gci"] == pytest.approx(1.25 / 65)
    assert (found.weak_order, found.warnings) == (2, [])
    np.testing.assert_allclose(found.values[0]["history"], 1.25 * MEDIAN * np.arange(5) ** 2 / 4)
    assert "history: its time is the column 't'" in str(found)
    assert found.decks[1]["deck"].endswith("cells 4\n")
    assert re.search(r"\$ cp deck copy.*load 27897\.7.*weak_order: 2", str(found), re.DOTALL)


def test_a_run_has_the_exact_mean_and_a_store_notices_changes(case):
    def run(*changes):
        with warnings.catch_warnings(action="ignore"):
            return pyuq.mlmc(case(*changes), samples=[24, 3], seed=1, store="a.db")

    first = run()["logged", "mean"]
    assert str(first).startswith("mlmc of cp + ")
    assert abs(first.value - 28000 * 17 / 16) < 4 * first.standard_error
    assert run("  - {cells: 8, work: 64}\n", "")["logged", "mean"].value == first.value
    for change, cause in [
        (("cells: 4", "cells: 5"), "the value cells on level 1 has changed"),
        (("take: last", "take: mean"), "outputs"),
        (("std: 2400", "std: 2500"), "law of the input load"),
        (("[cp, deck", "[mv, deck"), "command"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run(*change)
    (case().parent / "my case" / "deck.template").write_text("load {load}\ncells 1{cells}\n")
    with pytest.raises(ValueError, match="solver has changed"):
        run()


def test_another_process_gets_the_case_as_it_was_read(case, monkeypatch):
    model = pyuq.read_case(case().relative_to(case().parents[1]))
    sent, expected = pickle.dumps(model), pyuq.replay(model, level=1, index=3, seed=1)
    case("cells: 4", "cells: 40")
    monkeypatch.chdir("/")
    assert pyuq.replay(pickle.loads(sent), level=1, index=3, seed=1)[1]["end"] == expected[1]["end"]


def test_words_and_numbers_reach_a_command_as_they_were_typed(case):
    text = """\
inputs: {no: {law: uniform, min: 1e-3,\tmax: 3d-3}, on: off, gain: 1.10}
levels:
  - &first {mesh: 007, dt: 1e-3, size: [8, 4]}
  - {<<: *first, mesh: 12:30}
run:
  - [echo, yes, 010, 1.50, null, ~, $HOME, "; touch x", {mesh},
     {dt}, {dt:.4f}, {size}, {on}, {gain}]\t# hi
  - [echo, {no}]
"""
    with pytest.warns(pyuq.StatisticsWarning, match="same on the last two"):
        found = pyuq.check(pyuq.read_case(case(text=text), on="ON"))
    printed = [(folder / "stdout.txt").read_text() for folder in found.folders]
    assert printed[0] == "yes 010 1.50 null ~ $HOME ; touch x 007 1e-3 0.0010 8 4 ON 1.10\n0.002\n"
    assert "x 12:30 1e-3" in printed[1]


MISTAKES = [
    ("weak_order", "weak_ordre", "7: .*did you mean 'weak_order'"),
    ("run:", "command:", "9: .*did you mean 'run'"),
    ("std:", "sigma:", "2: .*did you mean 'std'"),
    ("lognormal", "lognomral", "2: .*did you mean 'lognormal'"),
    ("2.8e4", "28,000", "2: .*A comma ends a value"),
    ("2.8e4", "28 kN", "2: mean must be a plain number"),
    ("std: 2400", "std:2400", "2: .*space after the colon"),
    ("std: 2400", "std: -1", "2: std must be a positive"),
    ("std: 2400", "std: 2400, max: 2e4", "2: mean must lie between"),
    ("std: 2400}", "std: 2400", "3: .*starts on line 2: close the bracket"),
    ("  - {cells: 4", "\t- {cells: 4", "5: .*indent with spaces"),
    ("cells: 4, ", "cell: 4, ", "5: .*did you mean 'cells'"),
    (", work: 8", "", "5: level 1 lacks 'work'"),
    ("work: 8", "work: 0", "5: work must be a positive"),
    ("weak_order: 2", "weak_order: 2\nweak_order: 1", "8 repeats the key"),
    ("weak_order: 2", "timeout: 1h", "7: timeout must be a positive"),
    ("weak_order: 2", "correlations:\n  - [load, lod, 0.5]", "8: .*did you mean 'load'"),
    ("[my case]", "[my cas]", "8: .*did you mean 'my case'"),
    ("[cp, deck, copy]", "cp deck {load}", r'10: .*- \[cp, deck, "{load}"\]'),
    ("[cp, deck, copy]", "[cp deck copy]", "10: .*separate entries"),
    ("[cp, deck, copy]", "[cp, --x={load}]", "10: .*braces in quotes"),
    ("[cp, deck, copy]", "[cp, “deck”]", "10: .*curly quotes"),
    ("[cp, deck, copy]", "[cp, {laod}]", "10: .*did you mean 'load'"),
    ("./solver.awk", "solver.awk", "11: .*write './solver.awk'"),
    ("take: last", "take: average", "13: .*did you mean 'mean'"),
    ("file: table.dat, column: y", "file: ../t.dat, column: y", "13: .*inside the sample's"),
    ("{label: y}", "{label: y, column: 2}", "14: .*not both"),
    ("{label: y}", '{pattern: "y (\\d)"}', "14: .*single quotes"),
    ("{label: y}", "{pattern: 'y ('}", "14: .*no regular expression"),
    ("{label: y}", "{unit: m}", "14: say how logged is read"),
    ("{label: y}", "{function: post.py:f}", "14: there is no file"),
    ("  load:", "  seed:", "2: {seed} is filled in by pyuq"),
    ("  load:", "  level: 3\n  load:", "2: {level} is filled in by pyuq"),
    ("  load:", "  b: [1, 3]\n  load:", "2: b is a list"),
    ("  load:", "  b: 2 +- 0.1\n  load:", "2: .* is no number and no law"),
    ("work: 1}", "work: 512}", "3: .*from the coarsest to the finest"),
    (
        "lognormal, mean: 2.8e4, std: 2400",
        "uniform, min: 1, max: 3, mean: 2",
        "2: .*min and max, or",
    ),
    ("take: last", "decimal: comma", "13: decimal must be one of"),
]


@pytest.mark.parametrize(("old", "new", "cause"), MISTAKES)
def test_a_mistake_names_its_line_and_the_fix(case, old, new, cause):
    with pytest.raises(ValueError, match=f"case.yaml: line {cause}"):
        pyuq.read_case(case(old, new))


def test_a_mistake_in_a_template_names_that_line_too(case):
    (case().parent / "my case" / "deck.template").write_text("load {load}\ncells {cels}\n")
    with pytest.raises(ValueError, match=r"line 8: line 2 of deck\.template has {cels}"):
        pyuq.read_case(case())


def test_a_check_warns_of_a_formula_in_braces(case):
    deck = "load {load}\ncells {cells}\ntwice {2 * load}\nlist {1, 2}\n"
    (case().parent / "my case" / "deck.template").write_text(deck)
    with pytest.warns(pyuq.StatisticsWarning, match=r"given the text \{2 \* load\}") as caught:
        pyuq.check(case(), max_level=0)
    assert len(caught) == 1


def test_a_constant_with_a_decimal_comma_cannot_be_set(case):
    with pytest.raises(ValueError, match="'1,5' is no number"):
        pyuq.read_case(case("  load:", "  gain: 1\n  load:"), gain="1,5")


def test_an_input_that_reaches_no_deck_is_reported(case):
    folder = case().parent / "my case"
    (folder / "deck.template").rename(folder / "deck")
    with pytest.warns(RuntimeWarning) as caught:
        pyuq.read_case(case())
    assert "load reaches no deck and no command. deck has {load}" in str(caught[0].message)
    assert "cells reaches no deck" in str(caught[1].message)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("[echo, y = 1]", "it wrote no table.dat"),
        ("[sh, -c, 'echo FATAL ERROR; echo no mesh; exit 3']", "status 3, saying 'FATAL ERROR no"),
        ("[sleep, 60]", "sleep was still running"),
        ("[cat, copy, '>', table.dat]", "No shell reads"),
        ("[cat, case.yaml]", "list it in files"),
        ("[cat, deck.template]", "loses its ending .* write deck"),
    ],
)
def test_a_failure_is_loud_though_old_results_are_copied_in(case, command, cause):
    path = case("[./solver.awk, copy]", command, "weak_order: 2", "timeout: 0.5")
    (path.parent / "my case" / "table.dat").write_text("t y\n0 1\n1 2\n")
    with pytest.raises(pyuq.SampleError, match=cause):
        pyuq.check(path)


def test_an_old_filled_deck_beside_its_template_is_not_used(case, monkeypatch):
    monkeypatch.chdir(case().parent)
    for name, text in (("x.txt", "99\n"), ("x.txt.template", "{cells}\n")):
        (case().parent / name).write_text(text)
    for command in (["cat", "x.txt"], [["cat", "x.txt"]]):
        model = pyuq.ProgramModel(command, files=["x.txt.template"], levels=[{"cells": 7}])
        assert pyuq.replay(model, level=0, index=0, seed=1) == {0: 7}


def test_an_edited_function_is_noticed_and_cases_can_be_compared(case):
    text = 'inputs: {k: "2", x: {law: norm, mean: "1e-3", std: 1}}\nrun: [[echo, {k}, {x}]]\n'
    path = case(text=text + "outputs: {y: {function: post.py:f, file: stdout.txt}}")
    for sign in (" ", "-"):
        reading = "float((d / 'stdout.txt').read_text()[0])"
        (path.parent / "post.py").write_text(f"def f(d): return {sign}{reading}")
        both = pyuq.Difference(pyuq.read_case(path, k=5), path)
        assert pyuq.replay(both, level=0, index=0, seed=1)[0]["y"] == float(f"{sign}3")


def test_correlated_inputs_keep_their_names(case):
    text = """\
inputs:
  a: {law: normal, mean: 1, std: 1}
  b: {law: randint, low: 3, high: 4}
  c: {law: normal, mean: 5, std: 2}
correlations: [[c, a, -1]]
run: [[echo, {a}, {b}, {c}]]
outputs: [x, y, z]
"""
    with warnings.catch_warnings(action="ignore"):
        pyuq.mc(case(text=text), level=0, samples=8, seed=1, store="a.db")
    table = pyuq.samples("a.db")
    np.testing.assert_array_equal(table[["a", "b", "c"]], table[["x", "y", "z"]])
    np.testing.assert_allclose(table["c"], 7 - 2 * table["a"], atol=1e-7)


def test_a_study_takes_a_case_file_and_watches_its_decks(case, tmp_path):
    path = case()
    (path.parent / "mine.yaml").write_text(
        "title: A\ncases:\n  a: {model: case.yaml, screen: {max_level: 2, samples: 4}, "
        "methods: [mlmc], tolerances: [1e3], options: {target: {end: mean}}}\n"
    )
    plan = Plan({"studies": path.parent / "mine.yaml"}, tmp_path / "none")
    step = next(step for name, step in plan.steps.items() if name.endswith(".nc"))
    assert {str(path), str(path.parent / "my case" / "deck.template")} <= {*step.inputs}
    assert step.job.problem.build().finest_level == 2


@pytest.mark.long
def test_the_manuals_case_on_the_command_line(cli, tmp_path):
    page = (ROOT / "docs" / "case-files.md").read_text()
    for name, text in re.findall(r"`(\S+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL)[:3]:
        (tmp_path / name).write_text(text)
    found = json.loads(cli("check", "cooling.yaml", "--json").stdout)
    exact = 20 + 60 * np.exp(-found["inputs"]["rate"])
    assert found["outputs"]["final"]["extrapolated"] == pytest.approx(exact, rel=2e-4)
    assert found["weak_order"] == 1


def test_ranks_reach_the_command_that_names_them(case):
    text = "levels: [{work: 1}, {work: 2}]\nranks: [1, 3]\nrun: [[true], [echo, {ranks}]]\n"
    with pytest.warns(RuntimeWarning, match="no deck or command differs"):
        pyuq.read_case(case("[1, 3]", "2", text=text))
    model = pyuq.read_case(case("[true]", "[true, {level}]", text=text))
    assert (pyuq.replay(model, level=1, index=0, seed=1), model.hints(1).processes) == ({1: 3}, 3)
    with pytest.raises(ValueError, match="line 3: no command uses"):
        pyuq.read_case(case("{ranks}", "{level}", text=text))
