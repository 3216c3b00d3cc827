"""The estimators by name, for the command line and the workflow."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, get_args

import pyuq

if TYPE_CHECKING:
    from pyuq.results.estimate import Estimate

MethodName = Literal["estimate", "mc", "qmc", "mlmc", "mlqmc", "cmlmc"]  # that take a tolerance
METHODS: tuple[str, ...] = (*get_args(MethodName), "mfmc")
MULTILEVEL_METHODS = frozenset({"mlmc", "mlqmc"})
SOBOL_METHODS = frozenset({"qmc", "mlqmc"})


def estimator(name: str) -> Callable[..., "Estimate"]:
    return getattr(pyuq, name)
