import numpy as np
import pytest
from scipy import stats

import pyuq


def checked(error, **options):
    """Of the output x + error(level), at the median x = 2."""
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0] + error(level), inputs=[stats.uniform(1, 2)], **options
    )
    return pyuq.check(model)


def test_the_order_follows_the_refinement():
    found = checked(lambda level: 1.5 ** (-2 * level), refinement=1.5)
    finest = 2 + 1.5**-6
    row = found.outputs.loc["value", ["value", "order", "extrapolated", "gci"]].tolist()
    assert row == pytest.approx([finest, 2, 2, 1.25 * (finest - 2) / finest])
    assert (found.weak_order, len(found.work), found.inputs) == (2, 4, {"x0": 2})


def test_two_levels_use_the_declared_order_with_a_wider_band():
    found = checked(lambda level: 4.0**-level, work=[1, 2], weak_order=2)
    assert found.outputs.loc["value", "gci"] == pytest.approx(3 * 0.25 / 2.25)
    assert found.weak_order is None


@pytest.mark.parametrize(
    ("error", "doubt", "order"),
    [
        (lambda level: (-0.5) ** level, "up and down", None),
        (lambda level: level, "no less", None),
        (lambda level: 0, "is the same", None),
        (lambda level: 0.5**level, "but weak_order is 2", 1),
    ],
)
def test_levels_that_do_not_converge_as_declared(error, doubt, order):
    with pytest.warns(pyuq.StatisticsWarning, match=doubt):
        assert checked(error, weak_order=2).weak_order == order


def test_a_field_and_a_model_with_noise():
    nodes = lambda level: np.linspace(0, 1, 4 * 2**level + 1)  # noqa: E731
    model = pyuq.FunctionModel(lambda k, x: x * nodes(k) ** 2, inputs=[stats.expon()], nodes=nodes)
    assert pyuq.check(model).outputs.loc["value", "order"] == pytest.approx(2)
    with pytest.raises(ValueError, match="no median inputs"):
        pyuq.check(pyuq.models.StochasticHeat())
