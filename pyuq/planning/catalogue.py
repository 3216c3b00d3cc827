"""The methods' names."""

from typing import Literal, get_args

MethodName = Literal["estimate", "mc", "qmc", "mlmc", "mlqmc", "cmlmc"]  # that take a tolerance
METHODS: tuple[str, ...] = (*get_args(MethodName), "mfmc", "mlblue")
MULTILEVEL_METHODS = frozenset({"mlmc", "mlqmc"})
SOBOL_METHODS = frozenset({"qmc", "mlqmc"})
