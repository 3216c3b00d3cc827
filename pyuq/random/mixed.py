"""The single solves of pick-freeze sets, as draws that any model can be given.

A set has two independent points A and B, and then A with each group's uniforms taken from B. It is
described by a text, so that a stream can carry it into a store or another process.
"""

import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from pyuq.random.draws import Draws


def as_text(masks: np.ndarray) -> str:
    """`masks` say whether each solve of a set takes each uniform from B."""
    packed = b64encode(zlib.compress(np.packbits(masks).tobytes())).decode()
    return f"{len(masks)} {masks.shape[1]} {packed}"


@lru_cache(maxsize=64)
def masks_of(text: str) -> np.ndarray:
    solves, width, packed = text.split()
    bits = np.frombuffer(zlib.decompress(b64decode(packed)), np.uint8)
    return np.unpackbits(bits, count=int(solves) * int(width)).reshape(int(solves), -1) > 0


def both_points(sets: Draws, width: int) -> tuple[np.ndarray, np.ndarray]:
    """A and B take the columns in turns, so that both have good Sobol dimensions."""
    both = sets.uniforms(2 * width)
    return both[:, 0::2], both[:, 1::2]


@dataclass(frozen=True)
class Mixed(Draws):
    """With S solves in a set, sample n of a stream is solve n % S of that stream's set n // S."""

    sets: str = field(kw_only=True)

    def uniforms(self, columns: int) -> np.ndarray:
        masks, each = masks_of(self.sets)[:, :columns], self.count // self.replicates
        first, skipped = divmod(self.start, len(masks))
        count = -(-(skipped + each) // len(masks)) * self.replicates
        sets = Draws(self.seed, self.stream, first, count, self.replicate, self.replicates)
        a, b = both_points(sets, columns)
        mixed = np.where(masks, b[:, None], a[:, None]).reshape(self.replicates, -1, columns)
        return np.asfortranarray(mixed[:, skipped : skipped + each].reshape(self.count, columns))
