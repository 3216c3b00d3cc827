import numpy as np
import pytest
import sympy
from scipy import stats

from pyuq.equations.parsing import Scope, parse
from pyuq.equations.symbolic import program

VALUES = {"x": 2.0, "X": 3.0, "lambda": 0.5, "gamma": 4.0, "E": 7.0, "I": 5.0, "k[1]": 6.0}
SCOPE = Scope({name: None for name in VALUES if "[" not in name} | {"k": 2})
x, E = sympy.symbols("x E")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1/2*X + 7//2 + -7 % 3", 6.5),
        ("-x**2 + 2**-1 + 2**3**2", 508.5),
        ("lambda*gamma + E - I + k[1]", 10),
        ("(x*gamma)**(1/3) + gamma**-1.5", 2.125),
        ("(1 < x < X) + (x > 1 & X < 1) + 2*(not x > 3 or x == 9)", 3),
        ("exp(500*x - 1000) + where(x < 0, sqrt(-x), max(x, 1, X))", 4),
        (sympy.Piecewise((E, x < 1), (sympy.E * E / x + sympy.Max(x, 3), True)), np.e * 3.5 + 3),
    ],
)
def test_a_formula_has_its_usual_meaning(formula, expected):
    assert program([parse("f", formula, SCOPE)])(VALUES)[0] == pytest.approx(expected, 1e-14)


@pytest.mark.parametrize(
    "name", ["sqrt", "log", "sin", "cos", "tan", "asin", "acos", "atan", "tanh", "erfc", "abs"]
)
def test_derivatives_match_differences(name):
    expr = parse("f", f"{name}(x/3)*x**x + max(x, 1) + atan2(x, X)", SCOPE)
    values, slopes = program([expr, expr.diff(x)])(VALUES | {"x": 2 + np.array([-1e-6, 1e-6])})
    assert np.diff(values)[0] / 2e-6 == pytest.approx(slopes.mean(), 1e-7)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x = 2", "column 3.*write =="),
        ("2 x", r"column 3.*write \*"),
        ("x + gama", "column 5.*did you mean 'gamma'"),
        ("(x + 1", "column 7.*closing bracket"),
        ("__import__('os').getcwd()", "no function '__import__'"),
        ("x.real", "column 2"),
        ("x\nend subroutine", "column 3"),
        ("9**9**9**9", "not a finite"),
        ("x/(1 - 1)", "divides by zero"),
        ("sqrt(-1)", "not a finite real"),
        ("k[2]", r"k\[0\] to k\[1\]"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("np.sin(x)", "without its module"),
        ("-x*dt", "leave out dt"),
        ("x_xx", "cannot take a derivative"),
        ("max(x)", r"maximum\(y\), in outputs"),
        (stats.norm(), "give it a name in inputs"),
        ("", "ends where"),
        (None, "must be a formula"),
        (sympy.I * x, "not a finite real"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_shown_at_its_place(formula, message):
    with pytest.raises(ValueError, match=message):
        parse("f", formula, SCOPE)
