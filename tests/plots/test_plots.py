import re
from itertools import permutations, product

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import pyuq
from pyuq.models.layout import Layout
from pyuq.plots.meshes import visible_faces
from pyuq.plots.outputs import cell_edges, output_panel
from pyuq.plots.results import draw_panels
from pyuq.plots.statistics import Portrait, Shown, scatter_panels


def test_uneven_cells_are_drawn_between_their_own_edges():
    x, y = np.array([0, 0.1, 0.5, 2.0]), np.array([-1, 0, 0.25])
    axes = Figure().subplots()
    output_panel(axes, Layout.cells(x=x, y=y), np.ones((3, 2)), "it")
    corners = axes.collections[0].get_coordinates()
    np.testing.assert_allclose(corners, np.dstack(np.meshgrid(x, y)), atol=1e-12)


def test_points_that_are_no_cell_centres_are_separated_halfway():
    layout = Layout({"x": np.array([0.0, 1, 4])}, np.ones(3))
    assert cell_edges(layout, 0).tolist() == [-0.5, 0.5, 2.5, 5.5]


def test_the_bar_of_a_sobol_estimate_is_its_own_95_per_cent_bound():
    model = pyuq.FunctionModel(lambda level, x: x[:, 0] ** 2, inputs=[stats.uniform()], max_level=0)
    result = pyuq.qmc(model, level=0, samples=64, replicates=4, seed=1)
    axes = result.plot().axes[0]
    pyplot.close()
    ((low, high),) = np.array(axes.collections[0].get_segments())[..., 1]
    assert (high - low) / 2 == pytest.approx(result.total_error())


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_fields_distribution_fills_its_domain():
    result = pyuq.mc(pyuq.models.Burgers(), level=0, samples=50, bins=16, seed=1)
    figure = result.plot()
    (panel,) = (axes for axes in figure.axes if axes.get_title("left") == "Distribution")
    assert panel.get_xlim() == pytest.approx((0, 1))
    pyplot.close(figure)


def drawn(panel):
    axes = Figure().subplots()
    panel[1](axes)
    return axes


def test_a_series_has_its_band_between_the_quantiles_and_its_errors_about_each():
    t = np.linspace(0, 1, 5)
    low = Shown("u", pyuq.Quantile(0.05), Layout.nodes(t=t), -t, 0.1 + 0 * t)
    high = Shown("u", pyuq.Quantile(0.95), Layout.nodes(t=t[::2]), 2 * t[::2], 0.2 + 0 * t[::2])
    (panel,) = Portrait([high, low]).panels()
    ranges = [np.sort(x.get_paths()[0].vertices[:, 1])[[0, -1]] for x in drawn(panel).collections]
    np.testing.assert_allclose(ranges, [[-1, 2], [-0.2, 2.2], [-1.1, 0.1]])


def test_the_scatter_plots_choose_an_input_that_acts_through_a_bend():
    inputs = dict(zip("abcdef", np.random.default_rng(1).normal(size=(6, 300)), strict=True))
    mean = Shown("y", "mean", Layout.scalar(), np.array(1.0), np.array(0.1))
    (panel,) = scatter_panels(Portrait([mean], inputs["d"] ** 2), inputs, 1)
    assert drawn(panel).get_xlabel() == "d"


def test_a_solid_is_cut_open_and_its_faces_close():
    """The cube has 2 × 2 × 2 small ones, each of six tetrahedra. Without a quarter it is an L."""
    points, cells = np.argwhere(np.ones((3, 3, 3))), []
    for corner, order in product(
        np.argwhere(np.ones((2, 2, 2))), permutations(np.eye(3, dtype=int))
    ):
        cells.append(np.cumsum([corner, *order], axis=0) @ [9, 3, 1])
    mesh = pyuq.Mesh(points, cells)
    faces, owners = visible_faces(mesh)
    sides = np.diff(mesh.points[faces], axis=1)
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    assert area == pytest.approx(2 * 3 + 8 * 2)
    assert all(set(face) < set(cell) for face, cell in zip(faces, mesh.cells[owners], strict=True))
    axes = Figure().subplots()
    output_panel(axes, Layout.on(mesh), mesh.points[:, 0] ** 2, "it")
    assert axes.collections[0].get_clim() == (0, 4)


def test_a_picture_names_the_solver_and_gives_each_output_its_axes_and_unit():
    def rod(level, x):
        return {"force": 1e6 * x[:, 0], "strain": 1e-6 * x[:, 0]}

    outputs = {"force": pyuq.Output(unit="N"), "strain": pyuq.Output()}
    for given, axis, labels in [
        (outputs, "x", ["force (N)", "strain"]),
        (list(outputs), "y", ["force", "strain"]),
    ]:
        model = pyuq.FunctionModel(rod, inputs=[stats.uniform()], outputs=given)
        figure = pyuq.mc(model, level=0, samples=20, seed=1).plot()
        pyplot.close(figure)
        assert figure.get_suptitle().splitlines()[0] == "mc of rod, seed 1"
        assert [getattr(axes, f"get_{axis}label")() for axes in figure.axes] == labels


@pytest.mark.parametrize(("count", "inches"), [(1, 3.5), (2, 7), (12, 7)])
def test_a_pdf_has_a_columns_width_truetype_fonts_and_no_heading(tmp_path, count, inches):
    parts = [("A panel", lambda axes: axes.set_xlabel(r"$\ell$"))] * count
    with pyplot.rc_context({"pdf.compression": 0}):
        draw_panels("ZZ top", parts, tmp_path / "a.pdf")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == 72 * inches
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert set(re.findall(rb"/F\d+ (\S+) Tf", pdf)) == {b"7"}
    assert b"/Title (ZZ top)" in pdf
    # The embedded fonts map each letter that is drawn to its code point.
    drawn = {chr(int(x, 16)) for x in re.findall(rb"\[<(\w{4})>", pdf)}
    assert "A" in drawn
    assert "Z" not in drawn


def test_a_png_keeps_its_heading_and_size_after_a_pdf(tmp_path):
    for name in ("a.pdf", "a.png"):
        figure = draw_panels("A heading", [("A panel", lambda axes: None)], tmp_path / name)
    assert (figure.get_suptitle(), figure.get_figwidth()) == ("A heading", 3.9)
