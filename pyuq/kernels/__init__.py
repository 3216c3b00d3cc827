"""The compiled kernels: which variant is loaded, which threads a call has, and how it fails."""

from pyuq.kernels.control import (
    at_most,
    blocks_at_once,
    control,
    halt,
    halted,
    interruptibly,
    running_on,
)
from pyuq.kernels.status import (
    KernelFailure,
    allowing_failures,
    check,
    failure_with_inputs,
    failures_allowed,
    stop_if_halted,
)
from pyuq.kernels.variants import VARIANT, compiled, supported_variants

LANES = 16  # samples that a kernel steps together, as in fkernels/random/streams.f90

__all__ = [
    "LANES",
    "VARIANT",
    "KernelFailure",
    "allowing_failures",
    "at_most",
    "blocks_at_once",
    "check",
    "compiled",
    "control",
    "failure_with_inputs",
    "failures_allowed",
    "halt",
    "halted",
    "interruptibly",
    "running_on",
    "stop_if_halted",
    "supported_variants",
]
