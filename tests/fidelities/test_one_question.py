"""The methods that answer one question refuse several, before any solve."""

from functools import partial

import mixed_models as mixed
import numpy as np
import pytest

import pyuq


def unsolved(outputs=None, **grid):
    return mixed.model(lambda *_: pytest.fail("it was called"), outputs, **grid)


METHODS = {
    "screen": pyuq.screen,
    "mfmc": partial(pyuq.mfmc, levels=[0, 2], budget=1e4),
    "mlblue": partial(pyuq.mlblue, levels=[0, 2], rmse=0.1),
    "cmlmc": partial(pyuq.cmlmc, tolerance=0.1),
    "mfmc of a list": lambda model: pyuq.mfmc([model, unsolved()], budget=1e4),
    "mlblue of a list": lambda model, **more: pyuq.estimate([unsolved(), model], rmse=0.1, **more),
}
TARGETED = ["mlblue", "cmlmc", "mlblue of a list"]


@pytest.mark.parametrize("name", METHODS)
def test_mixed_outputs_are_refused(name):
    with pytest.raises(ValueError, match=f"^{name.split()[0]}.* takes one output.*Selected"):
        METHODS[name](unsolved(mixed.OUTPUTS))


@pytest.mark.parametrize("name", TARGETED)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": ["mean", "std"]}, "takes one target"),
        ({"target": {"value": "std"}}, "takes one target"),
        ({"rtol": {"value": 0.1}}, "one number for rtol"),
    ],
)
def test_several_targets_are_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        METHODS[name](unsolved(), **options)


@pytest.mark.parametrize("name", ["mlblue", "mlblue of a list"])
@pytest.mark.parametrize("target", ["quantile:0.9", "cvar:0.9"])
def test_mlblue_refuses_a_quantile_of_a_field(name, target):
    field = unsolved(nodes=[0, 1])
    run = (
        METHODS[name]
        if name == "mlblue"
        else lambda x, **more: pyuq.estimate([x, x], budget=99, **more)
    )
    with pytest.raises(ValueError, match="no quantile or CVaR of a field"):
        run(field, target=target)


@pytest.mark.parametrize(
    ("name", "target"),
    [("mlblue", "mean"), ("mlblue", "std"), ("cmlmc", "mean"), ("cmlmc", "quantile:0.9")],
)
def test_a_selected_fields_tolerance_holds_at_every_point(name, target):
    """The grid is short, so an error in the L2 norm would be a hundred times smaller."""
    output = pyuq.Output(nodes=mixed.TIMES * 1e-4)
    model = pyuq.Selected(mixed.model(outputs=mixed.OUTPUTS | {"path": output}), "path")
    aim = {"levels": [0, 2, 4], "rmse": 0.01} if name == "mlblue" else {"tolerance": 0.02}
    result = getattr(pyuq, name)(model, target=target, seed=1, threads=1, **aim)
    assert result.converged
    assert result.standard_error == pytest.approx(float(result.pointwise_error.max()))
    assert 0.002 < result.standard_error <= 0.0105
    assert np.abs(result.value - mixed.exact("path", target, 0)).max() < 0.04


def test_mfmc_and_a_screening_take_a_selected_output():
    model = pyuq.Selected(mixed.model(), "stress")
    result = pyuq.mfmc(model, levels=[0, 4], budget=2e4, seed=1)
    assert result.standard_error == pytest.approx(float(result.pointwise_error.max()))
    assert np.abs(result.mean - mixed.exact("stress", "mean", 4)).max() < 4 * result.standard_error
    screening = pyuq.screen(model, seed=1)
    assert screening.rates.alpha == pytest.approx(2, abs=0.1)
    assert pyuq.advise(screening, rmse=1e-3).method in ("mlmc", "mlqmc")
    with pytest.raises(ValueError, match="one number for rmse"):
        pyuq.advise(screening, rmse={"stress": 1e-3})
