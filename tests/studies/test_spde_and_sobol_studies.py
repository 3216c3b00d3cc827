import time
from itertools import product

import numpy as np
import pytest
from toys import Gaussian

import pyuq
from pyuq import kernels
from pyuq.models import Burgers, StochasticHeat
from pyuq.sampling.streams import Block, Stream
from pyuq.studies.generic.draw_rates import spaced_ticks
from pyuq.studies.sobol.convergence import _at_plain_points
from pyuq.studies.sobol.discrepancy import star_discrepancy
from pyuq.studies.sobol.gaussian_variances import variance_errors
from pyuq.studies.spde.exact_levels import level_mean
from pyuq.studies.spde.finest_level import algorithm_1
from pyuq.studies.spde.level_times import LevelTimes
from pyuq.workflow.runner import Runner


@pytest.mark.parametrize(
    ("qoi", "coupling"), list(product(["mode", "energy"], ["nearest", "element"]))
)
def test_a_levels_exact_mean_is_that_of_its_samples_and_tends_to_the_equations(qoi, coupling):
    model = StochasticHeat(qoi, coupling)
    run = pyuq.qmc(model, level=2, samples=512, seed=1)
    assert abs(run.mean - level_mean(model, 2)) < 5 * run.standard_error
    assert level_mean(model, 12) == pytest.approx(model.exact_mean(), rel=2e-4)


def test_algorithm_1_stops_at_the_first_correction_under_its_bound():
    model = Gaussian(spread=1e-3)  # Its corrections are 0.05/2^l.
    run = algorithm_1(model, 3e-3, Runner(), seed=1)
    assert run["finest_level"] == 5
    assert run["mean"] == pytest.approx(model.level_mean(5), abs=4 * 3e-3 / 2**0.5)


def test_the_star_discrepancy_is_the_worst_over_a_fine_grid_of_rectangles():
    points, corners = np.random.default_rng(1).random((9, 2)), np.linspace(0, 1, 1001)
    inside = np.einsum("ip,jp->ij", *(1.0 * (column < corners[:, None]) for column in points.T))
    worst = np.abs(inside / 9 - np.outer(corners, corners)).max()
    assert worst <= star_discrepancy(points) <= worst + 2e-3


def test_the_thesiss_points_begin_at_one_half():
    model = Burgers("uniform_height")
    first = _at_plain_points(model, Block(0, Stream(0), 0, 1)).mean
    assert first[0] == pytest.approx(1 + 0.2 / 2)


def test_a_gaussian_fields_variance_error_is_that_of_its_realisations():
    rng = np.random.default_rng(1)
    modes, normals = rng.normal(size=(3, 7)), rng.normal(size=(50, 4))
    fields, exact = normals[:, :3] @ modes, np.sum(modes**2, axis=0)
    direct = [np.abs(fields[:count].var(axis=0) - exact).mean() for count in (10, 50)]
    assert variance_errors(modes, normals, [10, 50]) == pytest.approx(direct)


def test_tolerances_that_nearly_coincide_get_one_label():
    assert spaced_ticks([2.5e-4, 3e-4, 1e-3, 3e-3, 4e-3, 1e-2]) == [1e-2, 4e-3, 1e-3, 3e-4]
    assert spaced_ticks([0.1]) == [0.1]


def test_level_times_count_the_processors_time_and_not_a_wait(monkeypatch):
    def solve(self, levels, draws):
        """A sample takes four times as long on each level, and a block waits equally on all."""
        end = time.thread_time() + 1e-4 * 4 ** levels[-1] * draws.count / kernels.LANES
        while time.thread_time() < end:
            pass
        time.sleep(0.01)

    monkeypatch.setattr(StochasticHeat, "solve", solve)
    settings = {"problems": {"heat": {"model": "stochastic-heat"}}, "levels": [2, 3, 4], "work": 1}
    record = LevelTimes(kind="level-times", **settings).compute(1, Runner(), None)
    assert record["findings"]["heat"].value == pytest.approx(2, abs=0.1)
