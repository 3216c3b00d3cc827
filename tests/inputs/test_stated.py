"""What is stated of a law holds for the values that are drawn."""

import numpy as np
import pytest
from scipy.integrate import quad

from pyuq.inputs.stated import stated_law, with_correlations
from pyuq.models.own.inputs import Inputs
from pyuq.random.draws import Draws

FAMILIES = ["normal", "lognormal", "gumbel", "weibull", "gamma", "logistic"]
STATED = [{"law": law} | bounds for law in FAMILIES for bounds in ({}, {"min": 7, "max": 16})]
STATED += [{"law": "uniform"}, {"law": "beta", "min": 0, "max": 13}, {"law": "norm", "min": 7.5}]
STATED += [{"law": "normal", "min": 2, "max": 18}, {"law": "lognorm", "max": 14}]


@pytest.mark.parametrize("given", STATED, ids=str)
def test_a_law_has_the_stated_moments_and_bounds(given):
    scale = 1e-9
    bounds = {key: scale * given[key] for key in ("min", "max") if key in given}
    law = stated_law(given | bounds | {"mean": 10 * scale, "cov": 0.2})
    low, high = law.ppf([1e-14, 1 - 1e-14]) / scale
    assert given.get("min", -np.inf) - 1e-12 <= low < high <= given.get("max", np.inf) + 1e-12
    x = np.linspace(low, high, 20001)[1:-1]
    moments = [np.trapezoid((x - 10) ** k * law.pdf(x * scale) * scale, x) for k in range(3)]
    assert moments == pytest.approx([1, 0, 4], abs=3e-3)
    values = law.ppf((np.arange(200_000) + 0.5) / 200_000) / scale
    assert (values.mean(), values.std()) == pytest.approx((10, 2), abs=1e-4)


def test_other_ways_to_state_a_law():
    assert stated_law({"law": "uniform", "min": 2, "max": 6}).support() == (2, 6)
    assert stated_law({"law": "triangular", "min": 1, "mode": 2, "max": 6}).mean() == 3
    assert stated_law({"law": "exponential", "mean": 3}).std() == 3
    assert stated_law({"law": "lognorm", "s": 0.5, "scale": 7}).median() == pytest.approx(7)
    assert stated_law({"law": "beta", "a": 2, "b": 3, "scale": 10}).mean() == pytest.approx(4)
    ramp = stated_law({"law": "beta", "a": 2, "b": 1, "min": 0, "max": 0.6})  # density 2x
    assert ramp.mean() == pytest.approx(0.4)
    tail = stated_law({"law": "norm", "loc": 0, "scale": 1, "min": 10})
    assert tail.mean() == pytest.approx(quad(lambda x: x * tail.pdf(x), 10, 14)[0])
    assert tail.mean() == pytest.approx(10.098093)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"law": "normal", "mean": 0, "std": 1, "min": -1, "max": 1}, "no such law"),
        ({"law": "normal", "mean": 0, "cov": 0.1}, "cov times the mean"),
        ({"law": "lognormal", "mean": -1, "std": 1}, "mean of a lognormal"),
        ({"law": "lognormal", "mean": 1}, "needs mean and std"),
        ({"law": "lognorm", "mean": 1, "s": 1}, "in one way"),
        ({"law": "beta", "mean": 0.5, "std": 0.6, "min": 0, "max": 1}, "below 0.5"),
        ({"law": "t", "mean": 0, "std": 1}, "own parameters: df"),
        ({"law": "weibull_min", "scale": 1}, "lacks"),
        ({"law": "beta", "a": 2, "b": 3, "min": 0, "max": 10}, "give loc and scale"),
        ({"law": "triang", "c": 0.5, "min": -1, "max": 1}, "give loc and scale"),
    ],
)
def test_a_law_that_cannot_be_is_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        stated_law(given)


LAWS = {
    "a": {"law": "lognormal", "mean": 1, "std": 0.8},
    "free": {"law": "normal", "mean": 0, "std": 1},
    "b": {"law": "gumbel", "mean": 5, "std": 1, "max": 9},
    "c": {"law": "uniform", "min": 0, "max": 1},
}


def test_correlations_are_those_of_the_values():
    laws = {name: stated_law(given) for name, given in LAWS.items()}
    inputs = Inputs(with_correlations(laws, [["a", "b", 0.6], ["c", "a", -0.5]]))
    (rows,) = inputs.sample([0], Draws(1, (), 0, 2**16, replicate=0))
    assert inputs.names(0) == ["a", "b", "c", "free"]
    expected = [[1, 0.6, -0.5, 0], [0.6, 1, 0, 0], [-0.5, 0, 1, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(np.corrcoef(rows.T), expected, atol=3e-3)
    np.testing.assert_allclose(rows.std(axis=0), [0.8, 1, 12**-0.5, 1], rtol=5e-3)
    with pytest.raises(ValueError, match="can only lie from"):
        with_correlations(laws, [["a", "b", -0.9]])
    with pytest.raises(ValueError, match="contradict"):
        with_correlations(laws, [["free", "b", 0.9], ["free", "c", 0.9]])
