import re

import numpy as np
import pytest
from scipy import stats

import pyuq


@pytest.mark.parametrize("end", [1e-6, 1e3])
def test_a_fields_error_is_printed_in_the_outputs_unit_whatever_that_of_its_axis(end):
    model = pyuq.FunctionModel(
        lambda _, x: x * np.ones(9), inputs=[stats.norm()], nodes=np.linspace(0, end, 9), work=1
    )
    printed = re.search(
        r"per point +sampling (\S+),", str(pyuq.mc(model, level=0, samples=10**4, seed=1))
    )
    assert float(printed[1]) == pytest.approx(0.01, rel=0.06)
