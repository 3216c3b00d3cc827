import pytest

from pyuq.studies.cost_growth import CostGrowth
from pyuq.workflow.runner import Runner

SETTINGS = {"kind": "cost-growth", "model": "random-advection", "parameters": {"pieces": 1}}


def test_multilevel_work_grows_as_the_inverse_square_of_the_tolerance_in_regime_one():
    growth = CostGrowth(**SETTINGS, method="mlmc", loosest=1e-2, tightest=2e-3, runs=9)
    record = growth.compute(1, Runner(), None)
    _, low, high = record["findings"]["exponent"]
    assert 1.4 < low < 2 < high < 2.6
    assert [run["tolerance"] for run in record["runs"][::8]] == pytest.approx([1e-2, 2e-3])
    work = sum(run["work"] for run in record["runs"])
    assert work / 3 < growth.workload().work < 3 * work
