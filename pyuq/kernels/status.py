"""Turns the status codes of fkernels/common/runtime.f90 into exceptions."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from pyuq.kernels.control import halted

_CAUSES = {
    1: "it was interrupted",
    2: "its work space could not be allocated",
    3: "its speeds are so high that it would take over 2^32 time steps",
    4: "its waves outran the time step, which breaks the CFL bound",
    5: "a density, pressure or depth did not stay positive",
    6: "its solution grew without bound",
}
_allowed = ContextVar("failures_allowed", default=False)


@contextmanager
def allowing_failures(allowed: bool) -> Iterator[None]:
    """Inside, a model that cannot solve its levels apart may give NaN for a sample that fails."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def failures_allowed() -> bool:
    return _allowed.get()


class KernelFailure(Exception):
    """Sample number `offset` of a kernel call failed."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause, offset)
        self.cause = cause
        self.offset = offset


def check(status: np.ndarray) -> None:
    """Raise for the first sample whose status is not zero."""
    if status.any():
        offset = int(np.flatnonzero(status)[0])
        raise KernelFailure(_CAUSES[int(status[offset])], offset)


def stop_if_halted(offset: int = 0) -> None:
    """For a loop in Python, which must check for itself whether its job has been halted."""
    if halted():
        raise KernelFailure(_CAUSES[1], offset)


def failure_with_inputs(level: int, inputs: list[str], cause: str, offset: int) -> KernelFailure:
    """`inputs` are texts such as "load=1.5". Of many, only the first are shown."""
    shown = ", ".join(inputs if len(inputs) <= 12 else [*inputs[:10], "..."])
    where = f"on level {level}, with {shown}," if shown else f"on level {level}"
    return KernelFailure(f"{where} {cause}", offset)
