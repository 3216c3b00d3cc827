"""What an input of several values must say of itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from pyuq.inputs.laws import description, inverse

BYTES_PER_VALUE = 56  # at the peak of drawing: the uniforms, the values, and copies of both


class Input(ABC):
    """Values that are made from uniforms. A level uses the first of a finer level's uniforms."""

    _settings: Mapping[str, Any]  # that tell it from others of its class
    _grows = False  # whether finer levels may use more uniforms
    _is_field = False  # whether an equation takes it for a function of x

    @abstractmethod
    def _shape(self, level: int) -> tuple[int, ...]: ...

    @abstractmethod
    def _values(self, level: int, uniforms: np.ndarray) -> np.ndarray:
        """From shape (samples, width), to (samples, *shape) or the same flattened."""

    def _width(self, level: int) -> int:
        """The uniforms that it takes, those that matter most first."""
        return math.prod(self._shape(level))

    def _memory(self, level: int) -> float:
        """About the bytes that drawing one sample takes. Finding that out must take few."""
        return BYTES_PER_VALUE * math.prod(self._shape(level))

    def _rarest(self) -> float:
        """The chance that a sample has a rare discrete value which a run must not miss."""
        return 1.0

    def _placed(self, points: Callable[[int], np.ndarray]) -> "Input":
        """A field that has no points of its own is put on these, which are an equation's."""
        return self

    def _line(self, level: int) -> np.ndarray | None:
        """The points of a field that is one function of one coordinate."""
        return None

    def _described(self, level: int) -> str:
        return f"{self!r} of shape {self._shape(level)}" if level else repr(self)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={shown(value)}" for name, value in self._settings.items())
        return f"{type(self).__name__}({settings})"


def shown(value: Any) -> str:
    """Text that lasts from run to run. A long array is given by a digest of its leading digits."""
    if isinstance(value, np.ndarray):
        if value.size <= 9:
            return str(value.tolist())
        grid = np.rint(2**30 * value / (np.abs(value).max() or 1)).astype("<i8")
        digest = sha256(grid.tobytes() + f"{np.abs(value).max():.9g}".encode()).hexdigest()
        return f"<{' × '.join(map(str, value.shape))} values, {digest[:12]}>"
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    if inverse(value):
        return description(value)
    return getattr(value, "__qualname__", None) or repr(value)
