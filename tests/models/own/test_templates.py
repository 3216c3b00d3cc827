"""What a program finds in its deck, and the decks that are refused."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.inputs import BrownianPath, Constant, Data, GaussianCopula

# Several models here give constants, to show what the solver was given.
pytestmark = pytest.mark.filterwarnings("ignore:the output was the same in all")

FIXED = {
    "T": Constant(305.5),
    "temp": Constant(2.5),
    "heat": Constant(1),
    "heat:k": Constant(0.25),
    "wind speed": Constant(7.5),
    "m": Constant([[1, 2, 3], [4, 5, 6]]),
}


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(deck, inputs, command=("sh", "deck")):
    Path("deck.template").write_text(deck)
    return pyuq.ProgramModel(command, inputs=inputs, files=["deck.template"], work=[1, 2])


def sampled(model, **options):
    return pyuq.mc(model, **{"level": 0, "samples": 8, "seed": 1, "threads": 1} | options)


def test_a_decks_text(tmp_path):
    lines = {
        "T={T}; echo ${T} ${temp0} ${T:0:2}": "T=305.5; echo ${T} ${temp0} ${T:0:2}",
        "${T:-{T}} ${list[{level}]} $${T}": "${T:-305.5} ${list[0]} $${T}",
        "{T:literal} {temp0:literal} {T:8.2f:literal}": "{T} {temp0} {T:8.2f}",
        "Point(1) = {{T}};": "Point(1) = {305.5};",
        "{ T } {print $1} {} {T[0]}": "{ T } {print $1} {} {T[0]}",
        "{heat:k} {heat:k:6.3f} {heat:.1f} {wind speed}": "0.25  0.250 1.0 7.5",
        "{m} | {m[1][0]} {m[0, -1]:4.1f}": "1.0 2.0 3.0 4.0 5.0 6.0 | 4.0  3.0",
        "{T:6.2f}{temp:*<6.1f}{T:1.3f} {level:03d}": "305.502.5***305.500 000",
    }
    command = ["sh", "-c", f"cp deck '{tmp_path}'; echo 1"]
    pyuq.replay(model("\n".join(lines), FIXED, command), level=0, index=0, seed=1)
    assert Path("deck").read_text().splitlines() == list(lines.values())


@pytest.mark.parametrize(
    ("deck", "inputs", "pick"),
    [
        ("T={T}\necho ${T}\n", {"T": stats.uniform(300, 10)}, lambda x: x[:, 0]),
        (
            "echo '{v[1]}'",
            {"v": GaussianCopula([stats.uniform(), stats.uniform(5)], [[1, 0.5], [0.5, 1]])},
            lambda x: x["v"][:, 1],
        ),
        ("echo {W[-1]}", {"W": BrownianPath(2)}, lambda x: x["W"][:, -1]),
    ],
)
def test_a_deck_gets_the_inputs_that_a_function_does(deck, inputs, pick):
    twin = pyuq.FunctionModel(lambda level, x: pick(x), inputs=inputs, work=[1, 2])
    assert sampled(model(deck, inputs), level=1).mean == pytest.approx(sampled(twin, level=1).mean)


@pytest.mark.parametrize(
    ("text", "law", "cause"),
    [
        ("{k:8.2f}{k:8.0f}", stats.norm(2.1e5, 5e3), "overflows its 8 columns"),
        ("{k:8.4e}", stats.norm(), "overflows its 8 columns"),
        ("{k:5.3f}", stats.norm(1, 1), "value -.* overflows"),
        ("{seed:5d}", stats.norm(), "overflows"),
        ("{k:12.5f}", stats.uniform(1e-7, 1e-7), "is written as 0,"),
        ("{k:f}", stats.uniform(1e-200, 1e-200), "is written as 0,"),
        ("{k:.2e}", stats.norm(101325, 20), "written as 101000, and its standard deviation is 20"),
        ("{k:.0%}", stats.uniform(0.5, 0.004), "is written as 0.5,"),
        ("{k:.4f}", stats.loguniform(1e-8, 1e-1), "are all written as 0"),
        ("{k:.5f}", Constant([1, 1e-7]), "1e-07 is written as 0"),
        ("{k:.0f}", Data([0.25, 0.75]), "loses its input"),
        ("{k[2]}", Constant([1, 2]), r"k has shape \(2,\)"),
        ("{k[1]}", Constant([[1, 2], [3, 4]]), "one index for each axis"),
        ("{k:x}", stats.norm(), "write {k:x:literal}"),
        ("{levels}", stats.norm(), "did you mean 'level'.*write {levels:literal}"),
    ],
)
def test_a_deck_is_refused_before_any_solve(text, law, cause):
    with pytest.raises(ValueError, match=f"deck.template has .*{cause}"):
        model(f"echo {text}\n", {"k": law})


@pytest.mark.filterwarnings("ignore:an input has a value of probability")
@pytest.mark.parametrize(
    ("form", "law"),
    [
        ("12.5e", stats.uniform(1e-7, 1e-7)),
        ("8.2f", stats.uniform(300, 10)),
        (".2f", stats.norm()),
        (".1f", stats.poisson(0.1)),
        (".3f", Constant(np.pi)),
        (".3f", BrownianPath(4)),
    ],
)
def test_a_format_with_enough_digits_is_accepted(form, law):
    deck = f"set -- {{k:{form}}}; shift $(($# - 1)); echo $1"
    exact = sampled(model(deck.replace(f":{form}", ""), {"k": law}), samples=2)
    assert sampled(model(deck, {"k": law}), samples=2).mean == pytest.approx(exact.mean, rel=0.03)


def test_a_whole_argument_has_no_columns_to_overflow():
    assert sampled(model("", FIXED, ["echo", "{T:4.1f}"])).mean == 305.5


def test_an_overflow_in_a_later_sample_stops_the_run_though_failures_are_allowed():
    """The sample would otherwise be dropped for being large, which biases the mean."""
    deck = model("echo {k:6.3f}\n", {"k": stats.uniform()})
    Path("deck.template").write_text("echo {k:4.3g}\n")
    with pytest.raises(ValueError, match="overflows its 4 columns"):
        sampled(deck, max_failures=0.5)
    assert not list(Path("pyuq-samples").iterdir())


def test_formats_are_checked_on_each_level():
    deck = model("echo {k:.3f}\n", lambda level: {"k": stats.uniform(0, 1e-6**level)})
    with pytest.raises(ValueError, match="loses its input"):
        sampled(deck, level=1)
