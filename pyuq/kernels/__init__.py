"""The compiled kernels: which variant is loaded, how a call is steered, and how it fails."""

from pyuq.kernels.control import (
    blocks_at_once,
    control,
    halt,
    halted,
    interruptibly,
    narrowed,
    steered,
)
from pyuq.kernels.status import KernelFailure, check
from pyuq.kernels.variants import VARIANT, compiled, supported_variants

LANES = 16  # samples that a kernel steps together, as in fkernels/random/streams.f90

__all__ = [
    "LANES",
    "VARIANT",
    "KernelFailure",
    "blocks_at_once",
    "check",
    "compiled",
    "control",
    "halt",
    "halted",
    "interruptibly",
    "narrowed",
    "steered",
    "supported_variants",
]
