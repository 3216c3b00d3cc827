"""The estimators by name, for the command line and the workflow."""

from collections.abc import Callable
from typing import Literal, get_args

import pyuq
from pyuq.results.estimate import Estimate

MethodName = Literal["mc", "qmc", "mlmc", "mlqmc"]
METHODS: tuple[str, ...] = get_args(MethodName)
MULTILEVEL_METHODS = frozenset({"mlmc", "mlqmc"})
SOBOL_METHODS = frozenset({"qmc", "mlqmc"})


def estimator(name: str) -> Callable[..., Estimate]:
    return getattr(pyuq, name)
