"""The random inputs of a run of samples, as a pure function of (seed, stream, index)."""

from dataclasses import dataclass, field

import numpy as np

from pyuq import kernels
from pyuq.random.keys import Purpose, derive_key
from pyuq.random.sobol import DIMENSION_LIMIT, nested_points


@dataclass(frozen=True)
class Draws:
    """Samples `start`, ..., `start + count - 1` of the stream that `stream` names.

    With a `replicate` number they are that replicate's scrambled Sobol points, and not random.
    With several `replicates`, `count` is split evenly between that one and the next ones.
    """

    seed: int
    stream: tuple[int, ...]
    start: int
    count: int
    replicate: int | None = None
    replicates: int = 1
    # The model's `named_inputs` on the one level that is to be solved, if they have been made
    inputs: np.ndarray | None = field(default=None, compare=False)

    def index(self, offset: int) -> int:
        """Of the sample at `offset` among these, in its stream."""
        return self.start + offset

    @property
    def key(self) -> np.ndarray:
        """What a kernel makes each sample's white noise from, with the sample's index."""
        if self.replicate is not None:
            raise ValueError("Sobol points cannot drive this model's noise: use mc or mlmc")
        return derive_key(self.seed, Purpose.NOISE, *self.stream)

    def noise(self, columns: int) -> np.ndarray:
        """The first standard normals that a kernel draws from `key`, shape (count, columns)."""
        values = np.empty((self.count, columns), order="F")
        kernels.compiled.variates.draw_normals(kernels.control(), self.key, self.start, values)
        return values

    def uniforms(self, columns: int) -> np.ndarray:
        """Inputs in (0, 1), shape (count, columns), independent of the noise.

        A column is the same however many are asked for. Those past Sobol's dimensions are random.
        """
        if self.replicate is None:
            return self._random(
                derive_key(self.seed, Purpose.INPUTS, *self.stream), self.count, columns
            )
        each, parts = self.count // self.replicates, []
        for number in range(self.replicate, self.replicate + self.replicates):
            key = derive_key(self.seed, Purpose.REPLICATE, number, *self.stream)
            parts.append(nested_points(key, self.start, each, min(columns, DIMENSION_LIMIT)))
            if columns > DIMENSION_LIMIT:
                key = derive_key(self.seed, Purpose.PADDING, number, *self.stream)
                parts[-1] = np.hstack(
                    [parts[-1], self._random(key, each, columns - DIMENSION_LIMIT)]
                )
        return np.asfortranarray(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _random(self, key: np.ndarray, count: int, columns: int) -> np.ndarray:
        values = np.empty((count, columns), order="F")
        kernels.compiled.variates.draw_uniforms(kernels.control(), key, self.start, values)
        return values
