"""Every random number comes from a key, which is a hash of the seed and of what it is for."""

from enum import IntEnum
from functools import lru_cache
from hashlib import blake2b

import numpy as np


class Purpose(IntEnum):
    NOISE = 0
    INPUTS = 1
    REPLICATE = 2
    SOBOL = 3  # the public generator
    PADDING = 4  # random inputs beyond the Sobol points' dimensions
    STEERED = 5  # white noise that Sobol points steer
    FORMULAS = 6  # the white noise of pyuq.equations


@lru_cache(maxsize=1024)
def derive_key(seed: int, purpose: Purpose, *path: int) -> np.ndarray:
    """256 bits, as four integers. Different arguments give independent keys."""
    words = np.array([seed, purpose, *path], "<u8")
    return np.frombuffer(blake2b(words.tobytes(), digest_size=32).digest(), "<i8")
