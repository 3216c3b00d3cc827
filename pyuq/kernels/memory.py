"""Arrays that start on a cache line, so that a kernel's vector loads never straddle two."""

import math

import numpy as np

_LINE = 8  # doubles in a cache line


def aligned_zeros(*shape: int) -> np.ndarray:
    size = math.prod(shape)
    space = np.zeros(size + _LINE)
    start = -(space.ctypes.data // 8) % _LINE
    return space[start : start + size].reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned_zeros(*array.shape)
    copy[...] = array
    return copy
