import gzip
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyuq.reading import limits
from pyuq.reading.parsing import Format, read_table
from pyuq.reading.pilot import read_pilot
from pyuq.reading.series import read_series
from pyuq.reading.yaml_files import read_yaml

NAMES = ["time", "drag", "lift"]
VALUES = np.array([[0.25 * k, 1250.5 + k % 3, (-0.125) ** (k % 2) * k] for k in range(1, 17)])


def written(delimiter=",", number="{}".format, head=None, end="\n"):
    rows = [delimiter.join(map(number, row)) for row in VALUES]
    return end.join([delimiter.join(NAMES) if head is None else head, *rows, ""])


def comma(value):
    return str(value).replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, name="table.txt", **given):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, Format(**given))

    return run


CLEAN = written()
FORMS = {
    "commas": CLEAN,
    "commas and spaces": written(", "),
    "semicolons": written(";"),
    "tabs": written("\t"),
    "spaces": written(" ", "{:14.5f}".format),
    "bars": written(" | "),
    "semicolons, decimal commas": written(";", comma),
    "tabs, decimal commas": written("\t", comma),
    "spaces, decimal commas": written("  ", comma),
    "quoted decimal commas": written(",", lambda v: f'"{comma(v)}"'),
    "grouped": written(";", lambda v: f"{v:,.4f}".translate(str.maketrans(",.", ".,"))),
    "grouped by spaces": written("\t", lambda v: comma(f"{v:_}").replace("_", "\u202f")),
    "grouped in quotes": written(",", '"{:,.4f}"'.format),
    "fortran": written(" ", lambda v: f"{v:+.8E}".replace("E", "D")),
    "fortran, decimal commas": written(";", lambda v: comma(f"{v:.8e}").replace("e", "d")),
    "fortran's long exponent": written(" ", lambda v: f"{v:.8E}".replace("E+", "+0")),
    "minus signs": CLEAN.replace("-", "−"),
    "windows": written(end="\r\n") + "\x1a",
    "old mac": written(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": written(end="\n\n,,\n"),
    "trailing delimiters": written(end=",,\n"),
    "title": "Run 3, mesh 2\n\n" + CLEAN,
    "spreadsheet's title": "Run 3;;\n;;\n" + written(";", comma),
    "declared delimiter": "sep=;\n" + written(";", comma),
    "capitals": CLEAN.upper(),
    "units": written(" ", head="Time [s] Drag [N] Lift [N]"),
    "row of units": written(head="time,drag,lift\ns,N,N"),
    "row of dashes": written(head="time,drag,lift\n-,-,"),
    "broken name": written(head='time,"drag\n(N)",lift'),
    "fluent": written(" ", head='"drag-rfile"\n"Time" "drag etc.."\n("Time" "drag" "lift")'),
    "kratos": written(" ", head="# Drag for model part 2\n# Time drag lift"),
    "openfoam": written("\t", head="# Coefficients\n# CofR : (0 0 0)\n#\n# Time   \tdrag  \tlift"),
    "header again": CLEAN.replace("2.0,", "time,drag,lift\n# restart\n2.0,"),
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32-le")},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_numbers(read, form):
    with warnings.catch_warnings(action="error"):
        table = read(FORMS[form])
    np.testing.assert_array_equal(table.values, VALUES)
    assert [table.find(name) for name in NAMES] == [0, 1, 2]


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=6, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (" ", ","), (" ", ".")]),
    st.sampled_from("eED"),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, numbers, marks, letter):
    cells = [f"{x:.16e}".replace(".", marks[1]).replace("e", letter) for x in numbers]
    path = tmp_path_factory.mktemp("table") / "any"
    path.write_text(f"{marks[0].join(cells[:3])}\n{marks[0].join(cells[3:])}\n")
    assert read_table(path).values.ravel().tolist() == numbers


def test_a_code_page_is_named_or_announced(read):
    text = written(head="time,Сила,lift")
    assert read(text.encode("cp1251"), encoding="cp1251").find("СИЛА") == 1
    with pytest.warns(UnicodeWarning, match="line 1 is not UTF-8"):
        assert read(written(head="time,Traînée,lift").encode("cp1252")).find("traînée") == 1


@pytest.mark.parametrize(
    ("head", "row", "last"),
    [
        ("# Time forces(pressure viscous)", "((1 2 3) (4 5 6))", "forces_viscous_z"),
        ("# Time \t(total_x total_y total_z)\t(v_x v_y v_z)", "\t(1 2 3)\t(4 5 6)", "v_z"),
        ("# Probe 0 (0 0 1)\n# Probe 0 1\n# Time", "(1 2 3) (4 5 6)", "probe_1_z"),
        ("# Time Cd Cl Cm Cs Cd(f) Cd(r)", "1 2 3 4 5 6", "Cd(r)"),
    ],
)
def test_openfoams_vectors(read, head, row, last):
    table = read(f"{head}\n0.1 {row}\n0.2 {row}\n")
    assert (table.names[0], table.names[-1]) == ("Time", last)
    assert table.values[1].tolist() == [0.2, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("content", "given", "values"),
    [
        ("drag\n1,5\n2,25\n", {}, [[1.5], [2.25]]),
        ("t,x\n1,5\n2,25\n", {}, [[1, 5], [2, 25]]),
        ("1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("1\t1,250\n2\t2,500\n", {"decimal": "."}, [[1, 1250], [2, 2500]]),
        ("1\t1,250\n2\t2,500\n", {"decimal": ","}, [[1, 1.25], [2, 2.5]]),
        ("1;1,250\n2;2,500\n", {}, [[1, 1.25], [2, 2.5]]),
    ],
)
def test_a_header_or_an_option_settles_what_a_comma_is(read, content, given, values):
    assert read(content, **given).values.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n2,25\n", "line 1: '1,5' may be one number or two"),
        ("t\tx\n1\t1,250\n2\t2,500\n", "line 2: the comma of '1,250' may mark decimals"),
        (written(",", comma), "line 2 has 6 cells, but line 1 has 3. Decimal commas need"),
        (CLEAN.replace("\n1.5,", "\n1.5,7,"), "line 7 has 4 cells"),
        (written(" ").replace("1.5 1250.5", "1.5"), "line 7 has 2 cells"),
        (written(" ").replace("0.25 1251.5", "0.25"), "line 2 has 2 cells"),
        (written(" ").replace("0.25 1251.5", "0.25 *****"), r"line 2: drag holds '\*+'"),
        ("# t x\n0 -nan(ind)\n1 2.5\n2 3.5\n", "line 2: x holds '-nan"),
        (CLEAN.replace("1.5,1250.5", "1.5,"), "line 7: drag is empty"),
        (CLEAN.replace("0.25,1251.5", "0.25,oops"), "line 2: drag holds 'oops'"),
        (CLEAN.replace("1.5,1250.5", "1.5,NaN"), "line 7: drag holds 'NaN'"),
        (CLEAN.replace("1.5,1250.5", "1.5,1e999"), "line 7: drag holds '1e999'"),
        (CLEAN.replace("1.5,1250.5", "1.5,1_0"), "line 7: drag holds '1_0'"),
        (CLEAN.replace("1.5,1250.5", "#REF!,1"), "line 7: time holds '#REF!'"),
        (written(" ").replace("1.5 1250.5", "1.5 (3.5)"), r"line 7: drag holds '\(3.5\)'"),
        (written(";", comma).replace("1,5;1250,5", "1,5;1.250"), "line 7: .* both points and"),
        ("time,drag\n", "no rows of numbers"),
        (b"", "no rows of numbers"),
        (CLEAN + "\0\0", "line 18 holds a zero byte"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "compressed, and damaged"),
        (b"PK\x03\x04...", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "line 17 is not utf-16"),
        ("1 " * 1001, "1,001 columns"),
        ("1" * 70_000, "line 1 has more than 65,536 characters"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(ValueError, match=f"table.txt: .*{message}"):
        read_series([read(content)], [], None, None)


def test_a_vast_file_is_refused_unread(tmp_path):
    with (tmp_path / "vast").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="larger than 2,147,483,648 bytes"):
        read_table(tmp_path / "vast")


@pytest.mark.parametrize(
    ("ending", "cause"),
    [("4.25 1.2", "cut short"), ("4.25 1.2e+03 1.7", "cut short"), ("End\n", "no row of numbers")],
)
def test_an_unfinished_last_row_is_left_out(read, ending, cause):
    with pytest.warns(UserWarning, match=f"line 18 is {cause}"):
        table = read(written(" ", "{:.8e}".format) + ending)
    np.testing.assert_array_equal(table.values, VALUES)


def rows(times, value):
    return "".join(f"{time} {value}\n" for time in times)


def test_a_restart_replaces_the_rows_that_it_repeats(read):
    first, second = "# Time Cd\n" + rows(range(10), 1), "# Time Cd\n" + rows(range(7, 20), 2)
    for parts, line in (([read(first + second)], 13), ([read(second, "b"), read(first)], 2)):
        with pytest.warns(UserWarning, match=f"line {line}: the time 7 follows 9.* 3 of 23 rows"):
            series = read_series(parts, [], None, None)
        assert series.times.tolist() == list(range(20))
        assert series.signals["Cd"].tolist() == [1] * 7 + [2] * 13
    with pytest.raises(ValueError, match=r"line 13: .* Put separate runs in separate files"):
        read_series([read(first + first)], [], None, None)


@pytest.mark.parametrize(
    ("head", "clock", "signals"),
    [
        ("Time Step,flow-time,cd", "flow-time", ["cd"]),
        (",Zeit,cd", "Zeit", ["cd"]),
        ("iteration,x,T", "iteration", ["x", "T"]),
        ("", "column 1", ["column 2", "column 3"]),
        ("t,x,x", "t", ["x (column 2)", "x (column 3)"]),
    ],
)
def test_the_times_are_found(read, head, clock, signals):
    table = read(head + "\n" + "".join(f"{k},{k / 4},{(-1) ** k}\n" for k in range(9)))
    series = read_series([table], [], None, None)
    assert (series.clock, list(series.signals)) == (clock, signals)


def test_a_row_of_units_is_not_taken_for_the_names(read):
    assert read(written(head="Zeit,drag,lift\ns,N·m,kg/m^3")).names == ["Zeit", "drag", "lift"]


def test_times_that_cannot_be_found_are_asked_for(read):
    table = read("drag,lift\n3.5,1\n3.25,2\n3.75,1\n")
    with pytest.raises(ValueError, match="--time, or give their step with --dt"):
        read_series([table], [], None, None)
    assert read_series([table], ["2"], None, 0.5).times.tolist() == [0, 0.5, 1]
    with pytest.raises(ValueError, match="did you mean 'drag'"):
        table.find("dragg")


OUTPUTS = [[1.5, 1.25], [2.5, 2.75], [0.5, 0.75], [3.5, 3.25], [1.75, 1.5]]
BODY = "".join(f"{k},{a},{b}\n" for k, (a, b) in enumerate(OUTPUTS))
BARE = re.sub(r"(?m)^\d,", "", BODY)


@pytest.mark.parametrize(
    ("content", "costs"),
    [
        ("sample,a,b\n" + BODY + "cost,2,50\n", None),
        (",a,b\nCost [s],2,50\n" + BODY, None),
        ("a,b,label\n2,50,COSTS\n" + BARE.replace("\n", ",x\n"), None),
        ("a,b,A cost,seconds_b\n" + BARE.replace("\n", ",2,50\n"), None),
        ("id,a,b\n" + BODY, [2, 50]),
        ("a,b\n" + BARE, [2, 50]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*for want of numbers")
def test_each_way_to_give_costs(read, content, costs):
    pilot = read_pilot(read(content), [], costs, None)
    assert pilot.names == ["a", "b"]
    assert (pilot.outputs.tolist(), pilot.costs.tolist()) == (OUTPUTS, [2, 50])


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_comma_among_decimal_points_parts_thousands_unless_its_column_is_small(read, delimiter):
    def table(text):
        return read(text.replace(",", delimiter).replace("_", ","))

    pilot = read_pilot(table('sample,a,b\ncost,1.5,"1_200"\n' + BODY), [], None, None)
    assert pilot.costs.tolist() == [1.5, 1200]
    assert table('t,x\n0.5,990.5\n1.5,"1_200"\n').numbers(1).tolist() == [990.5, 1200]
    with pytest.raises(ValueError, match="line 3: x holds '1,200'"):
        table('t,x\n0.5,1.25\n1.5,"1_200"\n').numbers(1)


def test_the_most_expensive_model_is_trusted_unless_another_is_named(read):
    with pytest.warns(UserWarning, match="a is taken for the trusted"):
        pilot = read_pilot(read("a,b\n" + BARE), [], [50, 2], None)
    assert (pilot.names, pilot.outputs[0].tolist()) == (["b", "a"], [1.25, 1.5])
    assert read_pilot(read("a,b\n" + BARE), [], [50, 2], "B").names == ["a", "b"]


@pytest.mark.parametrize(
    ("content", "costs", "message"),
    [
        ("a,b\n" + BARE, None, "no cost for a"),
        ("a,b\n" + BARE, [1], "1 costs for the 2 models a, b"),
        ("a,b\n" + BARE, [0, 1], "cost of a is 0"),
        ("a,b\n1.5,2\n2.5,1\n", [1, 2], "2 rows for 2 models"),
        ("32,64\n" + BARE, [1, 2], "line 1 has only whole numbers"),
        ("n,a,b\n" + BODY + "Mean,2,2\n", [1, 2], "line 7 is a 'Mean'"),
        ("n,a,b\n" + BODY + "Kosten,2,50\n", [1, 2], "line 7 is labelled 'Kosten'"),
        ("n,a,b\n" + BODY + "cost,2,\n", None, "line 7: b is empty"),
    ],
)
def test_a_mistake_in_a_pilot_is_named(read, content, costs, message):
    with pytest.raises(ValueError, match=message):
        read_pilot(read(content), [], costs, None)


def test_a_study_may_be_in_a_code_page_or_have_no_break_spaces(tmp_path):
    (tmp_path / "a.yaml").write_bytes("a:\r\n\xa0\xa0b:\xa0café\r\n".encode("cp1252"))
    with pytest.warns(UnicodeWarning, match="line 2"):
        assert read_yaml(tmp_path / "a.yaml") == {"a": {"b": "café"}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n\tb: 1", "line 2: .*indent with spaces"),
        ("a: &a [1]\nb: {*a : 1}", "line 2: a key must be"),
        ("#" * 2**20 + "\n", "larger than"),
    ],
    ids=["tab", "key", "size"],
)
def test_a_study_past_the_limits_is_refused(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_yaml(tmp_path / "a.yaml")
