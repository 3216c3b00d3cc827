"""White noise as one more input, and the generators that make it from that input's values."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.inputs.base import Input
from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key
from pyuq.random.normals import to_normals

DIRECTIONS = 4  # of the noise, at most, that Sobol points steer


class NoiseInput(Input):
    """Uniforms that steer the noise, and a last one that seeds all the rest of it.

    A sample is then a function of its uniforms alone, so methods that choose those can use it.
    """

    def __init__(self) -> None:
        self._settings = {}

    def _shape(self, level: int) -> tuple[int, ...]:
        return (DIRECTIONS + 1,)

    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        return uniforms

    def __repr__(self) -> str:
        return "Gaussian"


class Noise(NamedTuple):
    indices: np.ndarray  # of each sample's streams
    leading: np.ndarray  # normals, shape (directions, samples)

    @classmethod
    def of(cls, uniforms: np.ndarray, directions: int) -> "Noise":
        indices = (uniforms[:, -1] * 2.0**53).astype(np.int64)
        return cls(indices, to_normals(uniforms[:, :directions].T))


def is_steered(draws: Draws) -> bool:
    """Steering takes time, and gains nothing for plain random draws."""
    return draws.replicate is not None or type(draws) is not Draws


def key(stream: int) -> np.ndarray:
    return derive_key(0, Purpose.FORMULAS, stream)


@cache
def routines() -> np.ndarray:
    """The addresses of the routines in fkernels/random/lending.f90."""
    return kernels.compiled.variates.lent_routines()


@cache
def _routine(number: int, *types: Any) -> Any:
    return ctypes.CFUNCTYPE(None, *types)(int(routines()[number]))


class Generators:
    """For the NumPy twins: the streams that a kernel draws from, for whole groups of samples."""

    def __init__(self, stream: int, indices: np.ndarray) -> None:
        groups = np.ascontiguousarray(indices).reshape(-1, kernels.LANES)
        self._words = np.empty((len(groups), 4 * kernels.LANES), np.int64)
        seed = _routine(0, *[ctypes.c_void_p] * 3)
        for group, words in zip(groups, self._words, strict=True):
            seed(key(stream).ctypes.data, group.ctypes.data, words.ctypes.data)

    def normals(self, rows: int) -> np.ndarray:
        """Shape (rows, samples). They are made in pairs, so an odd number wastes one."""
        draw = _routine(1, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
        drawn = np.empty((len(self._words), rows + rows % 2, kernels.LANES))
        words, target = self._words.ctypes.data, drawn.ctypes.data
        for group in range(len(drawn)):
            source = words + group * self._words.strides[0]
            draw(source, drawn.shape[1], target + group * drawn.strides[0])
        return drawn[:, :rows].transpose(1, 0, 2).reshape(rows, -1)
