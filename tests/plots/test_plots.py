import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import pyuq
from pyuq.models.layout import Layout
from pyuq.plots.outputs import cell_edges, output_panel


def test_uneven_cells_are_drawn_between_their_own_edges():
    x, y = np.array([0, 0.1, 0.5, 2.0]), np.array([-1, 0, 0.25])
    axes = Figure().subplots()
    output_panel(axes, Layout.cells(x=x, y=y), np.ones((3, 2)), "it")
    corners = axes.collections[0].get_coordinates()
    np.testing.assert_allclose(corners, np.dstack(np.meshgrid(x, y)), atol=1e-12)


def test_points_that_are_no_cell_centres_are_parted_halfway():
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
