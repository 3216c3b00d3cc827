"""What a report says is held to the result's own attributes, and to exact values."""

import base64
import csv
import io
import math
from dataclasses import replace
from functools import partial
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import meshio
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyuq
from pyuq import Exceedance, Output, Quantile
from pyuq.interface.options import DEFAULTS
from pyuq.reporting import page as writer
from pyuq.results.options import recorded_options

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
OLD = sorted((Path(__file__).parents[1] / "data").glob("format-*.nc"))
LAWS = {"load": stats.norm(10, 1), "k": stats.uniform(1, 1)}
assert_same = partial(np.testing.assert_allclose, rtol=1e-13)  # as pandas reads a number
TIMES = np.linspace(0, 1, 5)
MESH = pyuq.Mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])


def beam(level, x):
    return x[:, 0] * x[:, 1] * (1 + 4.0**-level)


def bracket(level, x):
    peak = beam(level, x)
    return {"peak": peak, "sway": x[:, 1:] * TIMES, "stress": np.outer(peak, [1, 2, 3, 4])}


def model(f=beam, **options):
    return pyuq.FunctionModel(f, **{"inputs": LAWS, "work": lambda k: 4**k} | options)


BRACKET = model(
    bracket,
    outputs={
        "peak": Output(unit="MPa"),
        "sway": Output(unit="mm", nodes={"t": TIMES}),
        "stress": Output(unit="MPa", mesh=MESH),
    },
)


class Page(HTMLParser):
    """Its tags, the text of each section, its tables' cells, and the files that it holds."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.figures, self.downloads = set(), [], [], {}
        self.text, self.rows, self._section, self._cell = {"top": ""}, [], "top", False
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        own = dict(attributes)
        self.tags.add(tag)
        self.addresses += [own[name] for name in ("src", "href") if name in own]
        if tag == "section":
            self._section = own["id"]
        elif tag == "img":
            self.figures.append(base64.b64decode(own["src"].partition(",")[2]))
        elif "download" in own:
            content = base64.b64decode(own["href"].partition(",")[2]).decode()
            self.downloads.setdefault(own["download"], content)
        elif tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
        self._cell = tag == "td"

    def handle_endtag(self, tag):
        self._cell = False

    def handle_data(self, data):
        if self.lasttag != "style":
            self.text[self._section] = self.text.get(self._section, "") + data
        if self._cell:
            self.rows[-1][-1] += data

    def table(self, name):
        return pd.read_csv(io.StringIO(self.downloads[name]))

    @property
    def labels(self):
        """The texts of each figure."""
        texts = (ElementTree.fromstring(one).iterfind(".//{*}text") for one in self.figures)
        return [{"".join(one.itertext()) for one in own} for own in texts]


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Drawing takes most of the time, so it is done only if it is asked for."""

    def write(result, draws=False, **options):
        with monkeypatch.context() as patch:
            if not draws:
                patch.setattr(writer, "as_svg", lambda *_: b"<svg/>")
            result.report(tmp_path / "page.html", **options)
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture(scope="module")
def mixed():
    target = {
        "peak": ["mean", "variance", Exceedance(20)],
        "sway": ["mean", Quantile(0.05), Quantile(0.95)],
        "stress": ["mean"],
    }
    return pyuq.mlmc(BRACKET, target=target, rmse={"peak": 0.3, "stress": 2.0}, seed=3)


def test_the_page_needs_nothing_else_and_gives_each_output_its_own_axes(mixed, report):
    shares = pyuq.sensitivity(BRACKET, budget=2e4, max_level=0, seed=1)
    page = report(mixed, draws=True, sensitivity=shares)
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not page.tags & {"script", "link", "iframe"}
    assert list(page.text) == [
        *("top", "statistics", "outputs", "outputs-against-inputs", "sensitivity"),
        *("grid-convergence", "work", "methods", "provenance"),
    ]
    figures = page.labels
    for wanted in [
        {"peak (MPa)", "load"},
        {"sway (mm)", "t", "5% quantile", "95% quantile", "between the quantiles"},
        {"stress: mean", "MPa"},
        {"95% error of the mean", "MPa"},
        {"sway: total index", "load", "k"},
        {"stress: total index of k"},
    ]:
        assert any(wanted <= {text.strip() for text in own} for own in figures), wanted
    assert not any({"peak (MPa)", "sway (mm)"} <= own for own in figures)
    # The sway is k t, so k has all of its variance.
    indices = page.table("sobol-indices.csv").set_index(["output", "input"])
    assert indices.loc[("sway", "k"), "total"] == pytest.approx(1, abs=0.02)
    assert indices.loc[("sway", "load"), "total"] == pytest.approx(0, abs=1e-9)


def test_the_tables_have_the_results_own_numbers(mixed, report, tmp_path):
    page = report(mixed)
    mixed.report(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().decode() == page.downloads["statistics.csv"]
    table = page.table("statistics.csv").set_index(["output", "statistic"])
    numbers = ["value", "standard_error", "bias", "rmse", "tolerance", "minimum", "maximum"]
    assert_same(table[numbers], mixed.table[numbers])
    assert table["unit"].fillna("").tolist() == ["MPa", "MPa²", "", "mm", "mm", "mm", "MPa"]
    assert table["converged"].notna().tolist() == table["tolerance"].notna().tolist()
    peak = mixed["peak", "mean"]
    (cells,) = (row for row in page.rows if row[:2] == ["peak", "mean"] and "MPa" in row)
    assert abs(float(cells[2]) - peak.mean) < peak.total_error() / 10
    errors = peak.total_error(), peak.standard_error, peak.bias, peak.rmse, 0.3
    assert list(map(float, cells[4:9])) == pytest.approx(errors, rel=0.05)
    values = page.table("values-of-sway.csv").query("statistic == 'quantile:0.95'")
    assert_same(values["value"], mixed["sway", Quantile(0.95)].value)
    assert page.table("work-by-level.csv")["Share of the work"].sum() == pytest.approx(1)
    mixed.report(tmp_path / "table.tex")
    assert f"peak & mean & ${cells[2]}$ & MPa" in (tmp_path / "table.tex").read_text()


def test_a_saved_result_gives_the_same_page(tmp_path):
    result = pyuq.mc(model(), level=0, samples=50, seed=1)
    result.save(tmp_path / "a.nc")
    result.report(tmp_path / "a.html")
    pyuq.load(tmp_path / "a.nc").report(tmp_path / "b.html")
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_a_missed_tolerance_is_said_first_and_no_tolerance_is_no_success(report):
    missed = pyuq.mlmc(model(), rmse=1e-4, max_work=5e3, seed=1)
    page = report(missed)
    assert "NOT CONVERGED" in page.text["top"]
    assert missed.warnings[0] in page.text["top"]
    assert "did NOT converge" in page.text["methods"]
    assert page.table("statistics.csv")["converged"][0] is False
    top = report(pyuq.mc(model(), level=1, samples=20, seed=1)).text["top"]
    assert "Converged" not in top
    assert "bias was not estimated" in top


def loose(level, x):
    """Its levels are so loosely correlated that weights pay."""
    return x[:, 0] + 3 * (-1) ** level * 0.7**level * (x[:, 1] - 1.5) + 4.0**-level


CLAIMS = ["Sobol points", "independently at random", "Giles,", "Richardson", "Li and Ware"]
CLAIMS += ["Collier", "Schaden", "budget", "in advance", "not estimated", "exact", "Lye"]
RUNS = {
    "independently at random; in advance; not estimated": lambda: pyuq.mc(
        model(), level=2, samples=30, seed=1
    ),
    "Sobol points; exact": lambda: pyuq.qmc(model(max_level=0), rmse=0.1, seed=1),
    "Sobol points; Giles,; Richardson": lambda: pyuq.estimate(
        model(weak_order=2), rmse=0.02, seed=1
    ),
    "independently at random; Giles,; in advance; Lye": lambda: pyuq.mlmc(
        model(), samples=[200, 40], bins=8, seed=1
    ),
    "independently at random; Giles,; Collier": lambda: pyuq.cmlmc(model(), tolerance=1.0, seed=1),
    "independently at random; Giles,; Li and Ware; budget": lambda: pyuq.mlmc(
        model(loose, max_level=2, work=lambda k: 30**k), budget=1e6, weights="optimal", seed=1
    ),
    "independently at random; Schaden; budget; not estimated": lambda: pyuq.mlblue(
        model(), levels=[0, 3], budget=1e4, seed=1
    ),
}


@pytest.mark.parametrize("expected", RUNS)
def test_the_methods_paragraph_claims_what_the_run_did_and_nothing_else(expected, report):
    result = RUNS[expected]()
    text = report(result).text["methods"]
    assert [claim for claim in CLAIMS if claim in text] == expected.split("; ")
    assert all(f"{count:,}" in text for count in result.levels["samples"])


def test_the_provenance_is_enough_to_repeat_a_run(report):
    options = {"rtol": 0.0312345, "pilot": 64, "min_level": 1, "target": "std", "seed": 7}
    result = pyuq.mlmc(own := model(weak_order=2), **options)
    sampler = SimpleNamespace(model=own, tallies=result._state.tallies)
    result = replace(result, _options=recorded_options(sampler, DEFAULTS | options))
    said = dict(list(csv.reader(io.StringIO(report(result).downloads["provenance.csv"])))[1:])
    laws = {x[6:]: eval(said[x], vars(stats).copy()) for x in said if x.startswith("Input ")}
    given = {x[7:]: eval(said[x]) for x in said if x.startswith("Option ")}
    work = eval(said["Model's work by level"])
    again = getattr(pyuq, said["Function"])(
        model(
            globals()[said["Parameter f"]],
            inputs=laws,
            work=lambda k: work.get(str(k), 4**k),
            weak_order=float(said["Model's weak_order"]),
        ),
        target=said["Target"],
        seed=int(said["Seed"]),
        **given,
    )
    assert (again.value, again.work) == (result.value, result.work)


def test_each_questions_own_tolerance_is_recorded(mixed, report):
    rows = [row for row in report(mixed).rows if len(row) == 2]
    assert ["Targets of stress", "mean (rmse=2)"] in rows
    assert "Option rmse" not in dict(rows)


def test_named_outputs_have_a_row_each_and_one_for_a_tolerance_on_their_norm(report):
    result = pyuq.mc(model(lambda _, x: x, outputs=["a", "b"], max_level=0), rmse=0.05, seed=1)
    table = report(result).table("statistics.csv").query("statistic == 'mean'")
    assert table["output"].tolist() == ["a", "b", "all outputs"]
    assert_same(table["value"][:2], result.mean)
    assert_same(table["standard_error"][:2], result.pointwise_error)
    assert_same(table["tolerance"], [math.nan, math.nan, 0.05])


def test_failures_are_counted_listed_and_said_at_the_top(report):
    brittle = model(lambda k, x: np.where(x[:, 0] > 11.5, np.nan, x[:, 1]), max_level=0)
    result = pyuq.mc(brittle, level=0, samples=300, max_failures=0.3, seed=1)
    page = report(result, draws=True)
    assert f"{len(result.failures)} of 300 solves failed" in page.text["top"]
    assert_same(page.table("failed-solves.csv")["load"], result.failures["load"])
    assert any({"failed", "succeeded", "load"} <= own for own in page.labels)
    assert f"{300 - len(result.failures)} solves on level 0" in page.text["outputs-against-inputs"]


@pytest.mark.parametrize("method", [pyuq.mc, pyuq.qmc])
def test_kept_inputs_and_outputs_are_of_the_same_solves(method):
    """The field is too large to be kept for every solve, and some solves fail."""
    nodes = np.linspace(0, 1, 300)

    def solve(_, x):
        return {"a": np.where(x[:, 1] > 1.9, np.nan, x[:, 0]), "b": x[:, 1:] + nodes}

    own = model(solve, outputs={"a": Output(), "b": Output(nodes=nodes)}, max_level=0)
    target = {"a": Exceedance(10), "b": "mean"}
    solves = method(own, level=0, samples=256, target=target, max_failures=0.3, seed=1)._solves
    assert 8 < len(solves.outputs["b"]) < len(solves.outputs["a"])
    np.testing.assert_array_equal(solves.outputs["a"], solves.inputs["load"])
    np.testing.assert_array_equal(
        solves.outputs["b"][:, 0], solves.inputs["k"][: len(solves.outputs["b"])]
    )


def test_users_text_stays_text(report):
    name, unit, title = "=<b>$x^{$\x07応", "<i>$", "</title><script>"
    own = model(
        lambda _, x: {name: x[:, 0]},
        inputs={"<u>$\\a$": stats.norm()},
        outputs={name: Output(unit=unit)},
    )
    page = report(pyuq.mc(own, level=0, samples=20, seed=1), draws=True, title=title)
    assert not page.tags & {"b", "i", "u", "script"}
    assert title in page.text["top"]
    assert [name, "mean"] in [row[:2] for row in page.rows]
    assert any({"=<b>$x^{$ 応 (<i>$)", "<u>$\\a$"} <= own for own in page.labels)
    assert page.table("statistics.csv")["output"][0] == "'" + name


def test_a_hundred_outputs_are_all_in_the_table_and_few_are_drawn(report):
    names = [f"g{k}" for k in range(100)]
    own = model(lambda _, x: x[:, :1] * np.arange(1, 101), outputs=names)
    page = report(pyuq.mlmc(own, samples=[40, 20], seed=1))
    assert page.table("statistics.csv")["output"].unique().tolist() == names
    assert "12 of the 100 outputs" in page.text["outputs"]
    assert len(page.figures) <= 40


def test_an_analysis_says_that_it_solved_nothing_and_what_it_assumed(report):
    load = np.sort(np.random.default_rng(1).normal(10, 1, 2000))
    result = pyuq.analyze(pd.DataFrame({"load": load, "stress": 3 * load}), inputs=["load"])
    page = report(result)
    assert result.details["assumptions"][0][1:] in page.text["methods"]
    assert "seed" not in (page.text["top"] + page.text["methods"] + page.text["provenance"]).lower()
    # The table is sorted, so its first rows would be no picture of the distribution.
    assert stats.kstest(result._solves.inputs["load"], stats.norm(10, 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("draws", [False, pytest.param(True, marks=pytest.mark.long)])
def test_every_released_file_has_a_report(draws, report):
    for file in OLD:
        result = pyuq.load(file)
        page = report(result, draws)
        assert all(text in page.text["top"] for text in result.warnings)
        assert ("NOT " in page.text["top"]) != getattr(result, "converged", True), file
        assert ["Seed", str(result.seed)] in page.rows


@pytest.mark.parametrize("kind", ["estimate", "estimates", "screen", "sensitivity"])
def test_a_checkpoint_with_no_samples_says_so(kind, report, tmp_path):
    def broken(level, x):
        if len(x) > 32:
            raise KeyboardInterrupt
        return beam(level, x)

    options = {"checkpoint": tmp_path / "run.nc", "seed": 1, "threads": 1}
    options |= {"target": ["mean", "std"]} if kind == "estimates" else {}
    options |= {} if kind == "screen" else {"rmse": 0.01, "pilot": 256}
    with pytest.raises(KeyboardInterrupt):
        getattr(pyuq, kind.replace("estimates", "estimate"))(model(broken), **options)
    assert "NOT FINISHED" in report(pyuq.load(tmp_path / "run.nc"), draws=True).text["top"]


def test_bad_arguments_are_refused_and_leave_no_file(mixed, tmp_path):
    other = pyuq.sensitivity(model(max_level=0), budget=2e3, seed=1)
    for name, options, cause in [
        ("a.pdf", {}, r"must end in \.html"),
        ("no/a.html", {}, "folder does not exist"),
        ("a.html", {"title": 3}, "title must be"),
        ("a.csv", {"title": "A"}, "leave out title"),
        ("a.html", {"sensitivity": mixed}, "must be a result of pyuq.sensitivity"),
        ("a.html", {"sensitivity": other}, "its f is 'beam', and not 'bracket'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mixed.report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_a_failure_while_drawing_leaves_the_old_page(mixed, tmp_path, monkeypatch):
    (path := tmp_path / "a.html").write_text("old")
    monkeypatch.setattr(writer, "as_svg", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mixed.report(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_several_statistics_print_and_show_in_a_notebook(mixed):
    html = ElementTree.fromstring(mixed._repr_html_().replace("<br>", "<br/>"))
    head, *rows = ([cell.text for cell in row] for row in next(html.iter("table")))
    assert head[:4] == ["output", "statistic", "value ± rmse", "unit"]
    assert [tuple(row[:2]) for row in rows] == mixed.table.index.tolist()
    for row, (_, known) in zip(rows, mixed.table.iterrows(), strict=True):
        value, error = map(float, row[2].rpartition(" to ")[2].split(" ± "))
        assert error == pytest.approx(known["rmse"], rel=0.05)
        assert abs(value - known["maximum"]) <= error / 10


def test_every_statistic_on_a_mesh_goes_to_vtu(tmp_path):
    result = pyuq.mlmc(BRACKET, samples=[60, 20], target=["mean", Quantile(0.9)], seed=1)
    result.save(tmp_path / "a.vtu")
    fields = meshio.read(tmp_path / "a.vtu").point_data
    assert len(fields) == 6
    for target in ("mean", "quantile:0.9"):
        one = result["stress", target]
        np.testing.assert_array_equal(fields[f"stress {target}"], one.value)
        np.testing.assert_array_equal(fields[f"stress {target} error"], one.pointwise_error)
        np.testing.assert_array_equal(fields[f"stress {target} bias"], one.pointwise_bias)


@pytest.mark.long
def test_the_commands(mixed, cli, tmp_path):
    mixed.save(tmp_path / "a.nc")
    pyuq.sensitivity(BRACKET, budget=2e4, seed=1).save(tmp_path / "b.nc")
    assert cli("report", "b.nc", "a.nc", "--title", "Ours", "-o", "a.html").stdout == "a.html\n"
    page = Page(tmp_path / "a.html")
    assert "Ours" in page.text["top"]
    assert {"statistics", "sensitivity"} <= page.text.keys()
    assert "at most one sensitivity" in cli("report", "a.nc", "a.nc", status=2).stderr
    assert cli("show", "a.nc").stdout == mixed._summary() + "\n"
    cli("plot", "a.nc")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
