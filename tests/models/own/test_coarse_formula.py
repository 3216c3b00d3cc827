"""A coarse value by a formula of its own."""

import runpy

import numpy as np
import pytest
from checkout import ROOT
from scipy import stats

import pyuq

OPTIONS = runpy.run_path(str(ROOT / "examples" / "milstein_options.py"))
N = stats.norm.cdf


def call(start):
    """Black and Scholes's price at the strike 100, with r = 0.05 and σ = 0.2."""
    d = np.log(start / 100) / 0.2 + 0.35
    return start * N(d) - 100 * np.exp(-0.05) * N(d - 0.2)


EXACT = {
    "european": call(100),
    "asian": 5.7631,  # It has no closed form: this is the price that Giles gives.
    "lookback": 100 * (N(0.35) - 0.4 * N(-0.35) - 0.6 * np.exp(-0.05) * N(0.15)),
    "barrier": call(100) - 0.85**1.5 * call(85**2 / 100),
    "digital": 25 * np.exp(-0.05) * N(0.15),
}


@pytest.mark.filterwarnings("ignore:heavy tails")  # as the digital option's corrections have
@pytest.mark.parametrize("name", EXACT)
def test_milsteins_options_have_their_prices_and_sobol_points_save_work(name):
    rmse = 0.002 if name == "digital" else 0.01  # Its price is the smallest. At 0.01 the two tie.
    seeds = range(3 if name == "digital" else 1)  # Its work strays by as much as is saved.
    runs = [
        [run(OPTIONS[name](), rmse=rmse, seed=1 + k) for k in seeds]
        for run in (pyuq.mlmc, pyuq.mlqmc)
    ]
    for run in (*runs[0], *runs[1]):
        assert run.converged
        assert run.mean == pytest.approx(EXACT[name], abs=3 * rmse)
    plain, sobol = (sum(run.work for run in own) for own in runs)
    assert sobol < plain


def test_a_formula_with_the_wrong_mean_is_noticed():
    model = pyuq.FunctionModel(
        lambda level, x: x[:, 0],
        coarse=lambda level, x: x[:, 0] + 0.5,
        inputs=[stats.norm()],
        work=lambda level: 2**level,
    )
    with pytest.warns(pyuq.StatisticsWarning, match="telescoping sum looks broken"):
        pyuq.mlmc(model, samples=[4000, 4000], seed=1)


def test_what_needs_the_coarse_law_is_refused():
    with pytest.raises(ValueError, match="only the mean of the level below"):
        pyuq.mlmc(OPTIONS["digital"](), rmse=0.1, target="variance")
    with pytest.raises(ValueError, match="only neighbouring levels"):
        pyuq.mfmc(OPTIONS["digital"](), levels=[0, 3], budget=1e4)
