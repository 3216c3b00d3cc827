"""Tabulated quantiles against SciPy's own."""

import numpy as np
import pytest
from scipy import stats

import pyuq
from pyuq.inputs import tables
from pyuq.inputs.laws import quantiles

LAWS = [
    *(stats.gamma(shape, 0, 2) for shape in (0.02, 0.5, 3, 1e5)),
    *(stats.beta(a, b=b, scale=6) for a, b in ((2, 6), (0.1, 0.2), (500, 1))),
    stats.betaprime(2, 3),
    stats.chi(3),
    stats.chi2(df=1, loc=5),
    stats.erlang(4),
    stats.gengamma(2, -1.5),
    stats.invgamma(1.5),
    stats.maxwell(scale=3),
    stats.nakagami(0.7),
    stats.t(1.5),
    stats.truncnorm(-1, np.inf),
    stats.truncnorm(6, 7),
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_they_match_scipys_into_the_far_tails(law):
    rng = np.random.default_rng(1)
    tails = 2 ** rng.uniform(-40, -1, 500)
    uniforms = np.r_[rng.random(2000), tails, 1 - tails, 0.5, 0.25, 0.75, 2**-53].reshape(-1, 2)
    found, expected = quantiles(law, uniforms), law.ppf(uniforms)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14 * (law.ppf(0.01) < 0))
    assert quantiles(law, uniforms[7:9, 1]).tolist() == found[7:9, 1].tolist()


def test_common_laws_hardly_need_scipy():
    for family, shapes in (stats.gamma, (3.0,)), (stats.beta, (2.0, 6.0)):
        assert np.isnan(tables._table(family, shapes)[:150]).mean() < 0.01


def test_a_chaotic_run_from_before_the_tables_goes_on(tmp_path):
    model = pyuq.FunctionModel(lambda _, x: np.sin(1e12 * x[:, 0]), inputs=[stats.gamma(3)], work=1)
    options = {"level": 0, "seed": 1, "checkpoint": tmp_path / "run.nc"}
    with tables.bypassed():
        before = pyuq.mc(model, samples=100, **options)
    assert before.mean != pyuq.mc(model, level=0, seed=1, samples=100).mean
    assert pyuq.mc(model, samples=200, **options).levels.samples.tolist() == [200]
