"""The random inputs of a run of samples, as a pure function of (seed, stream, index)."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from pyuq import kernels

_NOISE, _INPUTS = 0, 1


def derive_key(seed: int, *path: int) -> np.ndarray:
    """256 bits for one purpose. Different paths give independent keys."""
    words = np.array([seed, *path], "<u8")
    return np.frombuffer(blake2b(words.tobytes(), digest_size=32).digest(), "<i8")


@dataclass(frozen=True)
class Draws:
    """Samples `start`, ..., `start + count - 1` of the stream that `stream` names."""

    seed: int
    stream: tuple[int, ...]
    start: int
    count: int

    @property
    def key(self) -> np.ndarray:
        """What a kernel makes each sample's white noise from, with the sample's index."""
        return derive_key(self.seed, _NOISE, *self.stream)

    def noise(self, columns: int) -> np.ndarray:
        """The first standard normals that a kernel draws from `key`, shape (count, columns)."""
        values = np.empty((self.count, columns), order="F")
        kernels.compiled.variates.draw_normals(kernels.control(), self.key, self.start, values)
        return values

    def uniforms(self, columns: int) -> np.ndarray:
        """Inputs in (0, 1), shape (count, columns), independent of the noise.

        A column is the same however many are asked for.
        """
        key = derive_key(self.seed, _INPUTS, *self.stream)
        values = np.empty((self.count, columns), order="F")
        kernels.compiled.variates.draw_uniforms(kernels.control(), key, self.start, values)
        return values
