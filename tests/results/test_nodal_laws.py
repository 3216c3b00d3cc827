"""Distributions and moments of a field between the nodes of its coarse grids."""

from pathlib import Path

import numpy as np
import pytest
from generated import square
from scipy import stats

import pyuq

SPEED = stats.norm(1, 0.02)
SAVED = Path(__file__).parents[1] / "data"


def nested(level):
    return np.linspace(0, 1, 4 * 2**level + 1)


def unnested(level):
    return np.linspace(0, 1, (4, 8, 13)[level]) ** 1.5


def distance(level, x):
    return x * nested(level)


def on_mesh(level):
    return 0.2 + square(2**level)[0] @ [1, 3]


def on_two_axes(level):
    return np.add.outer(nested(level), 5 * unnested(level))


# Each field is the speed times a linear profile, so that every level is exact.
FIELDS = {
    "nested": (nested, {"nodes": nested}),
    "unnested": (unnested, {"nodes": unnested}),
    "two axes": (on_two_axes, {"nodes": {"x": nested, "y": unnested}}),
    "mesh": (on_mesh, {"mesh": [pyuq.Mesh(*square(2**level)) for level in range(3)]}),
}


def assert_laws_are_exact(result, profile):
    samples, spacing = result.levels["samples"].iloc[0], result.distribution.spacing
    for chance in (0.05, 0.95):
        exact = SPEED.ppf(chance)
        error = np.sqrt(chance * (1 - chance) / samples) / SPEED.pdf(exact)
        gap = np.abs(result.distribution.quantile(chance).value - exact * profile)
        assert (gap <= 4 * error * profile + spacing).all()
    for order, exact in {2: SPEED.var(), 3: 0, 4: 3 * SPEED.var() ** 2}.items():
        value, error = result.central_moment(order)
        assert (abs(value - exact * profile**order) <= 4 * error + 1e-20).all()
        assert (error <= 0.4 * (SPEED.std() * profile) ** order + 1e-20).all()


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(
    ("method", "aim"),
    [
        (pyuq.mlmc, {"samples": [4000, 30, 16]}),
        (pyuq.mlqmc, {"samples": [128, 2, 1]}),
        (pyuq.mlmc, {"rtol": 3e-4}),
    ],
    ids=["counts", "sobol", "rtol"],
)
def test_the_band_and_the_moments_are_right_between_coarse_nodes(field, method, aim):
    profile, grid = FIELDS[field]
    model = pyuq.FunctionModel(
        lambda level, x: np.multiply.outer(x[:, 0], profile(level)),
        inputs=[SPEED],
        work=[1, 2, 4],
        **grid,
    )
    result = method(model, bins=1024, moments=True, seed=1, threads=1, **aim)
    assert_laws_are_exact(result, profile(2))


MODEL = pyuq.FunctionModel(distance, inputs=[SPEED], nodes=nested, work=[1, 2, 4])
LAWS = {"bins": 1024, "moments": True, "seed": 1, "threads": 1}


def test_the_band_is_right_after_a_restart_and_in_a_saved_result(tmp_path):
    pyuq.mlmc(MODEL, samples=[1000, 16, 16], checkpoint=tmp_path / "run.nc", **LAWS)
    result = pyuq.mlmc(MODEL, samples=[8000, 32, 16], checkpoint=tmp_path / "run.nc", **LAWS)
    result.save(tmp_path / "result.nc")
    for one in (result, pyuq.load(tmp_path / "result.nc"), pyuq.load(tmp_path / "run.nc")):
        assert_laws_are_exact(one, nested(2))
        band = one.distribution.quantile([0.05, 0.95]).value[:, 6]
        np.testing.assert_allclose(band, [0.3627, 0.3873], atol=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # that the solver was checked
@pytest.mark.parametrize("first", [512, 4096])
def test_a_checkpoint_that_kept_no_single_samples_goes_on_with_a_warning(first, tmp_path):
    """Version 0.2.0 wrote it, with samples=[512, 16, 16]."""
    path = tmp_path / "run.nc"
    path.write_bytes((SAVED / "format-2-nodal-laws.nc").read_bytes())
    options = LAWS | {"samples": [first, 16, 16], "bins": 64}
    with pytest.warns(pyuq.StatisticsWarning, match="wrong between the nodes"):
        result = pyuq.mlmc(MODEL, checkpoint=path, **options)
    np.testing.assert_allclose(result.mean, pyuq.mlmc(MODEL, **options).mean, rtol=1e-12)
