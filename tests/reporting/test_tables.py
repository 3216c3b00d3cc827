"""Numbers and users' text in CSV and LaTeX."""

import csv
import io
import math
import re

import pytest

from pyuq.reporting.tables import Grid, Number
from pyuq.stats.rounding import to_digits, to_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (28123.456, 340.0, "28120 ± 340"),
        (320.66789, 0.0051, "320.6679 ± 0.0051"),
        (9.9996, 0.03, "10.000 ± 0.030"),
        (1.2345, 0.0996, "1.23 ± 0.10"),
        (-0.0004, 0.2, "0 ± 0.20"),
        (2.10456e11, 3.2e8, "2.1046e11 ± 3.2e8"),
        (-5.00012e-7, 8.1e-10, "-5.0001e-7 ± 8.1e-10"),
        (1 / 3, math.nan, "0.3333 ± –"),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, error, text):
    assert f"{to_error(value, error)} ± {to_digits(error)}" == text


def test_no_text_becomes_a_formula_or_a_row_and_numbers_stay_numbers():
    texts = ["=1+1", " @a", "+b", "-c", "d\r=2", 'e,"f"\n=3']
    grid = Grid("", ["=name", "x", "y"], [[x, Number(-0.1, ""), math.nan] for x in texts])
    head, *rows = csv.reader(io.StringIO(grid.as_csv(), newline=""))
    assert head == ["'=name", "x", "y"]
    assert [row[0] for row in rows] == ["'=1+1", "' @a", "'+b", "'-c", *texts[4:]]
    assert {tuple(row[1:]) for row in rows} == {("-0.1", "")}


def test_latex_has_no_command_of_the_users():
    name = "[\\input{a}] & 50% $x_1^2$ #~\n^^5c σΩ m⁻²"
    text = Grid("", ["a", "b"], [[name, Number(0, "-1.5e-7 to 1,200")]], "\n\\note").as_latex()
    comment, _, _, _, _, row, _, _ = text.splitlines()
    assert comment.startswith("% ")
    assert set(re.findall(r"\\([a-zA-Z]+)", row)) == {
        *("textbackslash", "textasciicircum", "textasciitilde", "sigma", "Omega", "times")
    }
    assert re.findall(r"(?<!\\)[&%#_]", row) == ["&"]
    assert row.startswith("{[}")  # After a line break, a bracket would begin a length.
    assert row.endswith(r"$-1.5\times10^{-7}$ to $1{,}200$ \\")


def test_a_table_longer_than_a_page_can_break():
    assert r"\begin{longtable}" in Grid("", ["a"], [["b"]] * 100).as_latex()
