"""What Jupyter is given to show."""

import os
import subprocess
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
from matplotlib import pyplot
from scipy import stats

import pyuq
from pyuq.running import progress

MODEL = pyuq.FunctionModel(
    lambda level, x: x[:, 0] + x[:, 1] * (1 + 4.0**-level),
    inputs={"<b>": stats.norm(), "k": stats.uniform()},
    work=lambda level: 4**level,
)


def tables(result):
    root = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    return [[[cell.text for cell in row] for row in table] for table in root.iter("table")]


def test_results_show_as_tables_in_which_names_stay_text():
    result = pyuq.estimate(MODEL, rmse=1e-2, seed=1)
    summary, (names, *levels) = tables(result)
    assert dict(summary)["why"] == result.details["reason"]
    samples = [int(row[names.index("samples")].replace(",", "")) for row in levels]
    assert samples == result.levels.samples.tolist()
    indices = tables(pyuq.sensitivity(MODEL, rmse=0.05, seed=1))[0]
    assert [row[0] for row in indices] == ["input", "<b>", "k"]
    advice = pyuq.advise(pyuq.screen(MODEL, seed=1), rmse=1e-2)
    assert {row[0] for row in tables(advice)[0][1:]} == set(advice.table.index)


@pytest.fixture
def shown(monkeypatch):
    """The updates of a cell's output, in a stand-in for IPython's kernel."""
    updates = []
    handle = SimpleNamespace(update=lambda data, raw: updates.append(data["text/html"]))
    shell = SimpleNamespace(kernel=None)
    display = SimpleNamespace(display=lambda *_, **__: handle)
    pyplot.close(pyplot.figure())  # Matplotlib looks for IPython when it first draws.
    ipython = SimpleNamespace(get_ipython=lambda: shell, display=display)
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    return updates


def test_the_bar_is_drawn_in_the_cell_and_then_cleared(shown, monkeypatch):
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", -1)
    pyuq.mlmc(MODEL, rmse=1e-2, seed=1, progress=True)
    assert shown[-2].startswith("<progress value=")
    assert "mlmc to level" in shown[-2]
    assert shown[-1] == ""


def test_a_figure_that_is_a_cells_value_is_not_left_open_to_be_shown_again(shown):
    figure = pyuq.screen(MODEL, seed=1).plot()
    assert pyplot.fignum_exists(figure.number)
    figure._repr_html_()
    assert not pyplot.fignum_exists(figure.number)


def test_the_first_figure_leaves_the_settings_that_the_backend_makes_as_it_loads(tmp_path):
    """Jupyter's turns interactive mode on, without which no cell shows an open figure."""
    (tmp_path / "cells.py").write_text(
        "import matplotlib\nfrom matplotlib.backends.backend_agg import FigureCanvas\n"
        "matplotlib.interactive(True)"
    )
    code = "from pyuq.plots.style import *\nwith panels(1, 1): pass\nassert plt.isinteractive()"
    environment = os.environ | {"MPLBACKEND": "module://cells"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
