"""Calls a kernel that was compiled at run time, on the threads that the caller has been given."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.equations.noise import routines
from pyuq.kernels.building import fortran_source
from pyuq.kernels.memory import aligned_zeros


def joined(formulas: str, solver: str) -> str:
    """A kernel's whole source."""
    shared = [fortran_source("common/runtime.f90"), fortran_source("equations/borrowing.f90")]
    return "\n".join([*shared, formulas, fortran_source(f"equations/{solver}.f90")])


def padded(values: np.ndarray) -> np.ndarray:
    """With the last sample, on the last axis, repeated to fill a whole group of lanes."""
    if spare := -values.shape[-1] % kernels.LANES:
        values = np.concatenate([values, np.repeat(values[..., -1:], spare, -1)], -1)
    return np.ascontiguousarray(values)


def _by_address(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous or value.dtype not in (np.float64, np.int64, np.int32):
            raise TypeError("a kernel takes contiguous arrays of doubles or integers")
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.byref((ctypes.c_double if isinstance(value, float) else ctypes.c_int64)(value))


def run(code: ctypes.CDLL, samples: int, batch: int, space: int, *arguments: Any) -> None:
    """Each thread solves a run of whole batches, with `space` doubles of its own to work in.

    The threads are Python's, so that no second OpenMP runtime is loaded beside a wheel's own.
    """
    control, batches = kernels.control(), samples // batch

    def solve(ends: tuple[int, int]) -> None:
        given = control, routines(), *ends, aligned_zeros(space), samples, *arguments
        code.solve(*map(_by_address, given))

    threads = min(int(control[0]), batches)
    own, *others = pairwise(batches * k // threads * batch for k in range(threads + 1))
    if others:
        with ThreadPoolExecutor(len(others)) as pool:
            waiting = pool.map(solve, others)
            solve(own)
            list(waiting)
    else:
        solve(own)
    kernels.stop_if_halted()
