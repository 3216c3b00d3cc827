"""Sobol points, with the direction numbers of Joe and Kuo (2008)."""

from functools import cache, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import seed_or_fresh, whole
from pyuq.random.keys import Purpose, derive_key
from pyuq.system.machine import usable_memory

DIMENSION_LIMIT = 21_201
POINT_LIMIT = 2**32
_SCRAMBLINGS = {False: 0, "linear": 1, "nested": 2}  # as in fkernels/random/sobol.f90
_NO_KEY = np.zeros(4, np.int64)
_SMALL = 2**27  # bytes that any machine has
# For each scrambling, the values that take one thread a fraction of a millisecond. Up to that many,
# counting the usable cores and waking other threads would cost more than it saves.
_MOST_ON_ONE_THREAD = {0: 2**20, 1: 2**20, 2: 2**16}
_ONE_THREAD = np.array([1, 0], np.int32)  # as `kernels.control` gives it


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    with np.load(Path(__file__).parent / "data" / "joe_kuo.npz") as table:
        return table["polynomials"], table["initial"]


def direction_numbers(
    polynomials: np.ndarray, initial: np.ndarray, scrambling: int = 0, key: np.ndarray = _NO_KEY
) -> np.ndarray:
    """2^52 v_b for b = 1, ..., 32, with one column for each polynomial and row of `initial`."""
    return kernels.compiled.sobol.sobol_directions(scrambling, key, polynomials, initial.T)


@lru_cache(maxsize=32)
def _plain_directions(dimension: int) -> np.ndarray:
    polynomials, initial = _table()
    return direction_numbers(polynomials[:dimension], initial[:dimension])


def _points(
    directions: np.ndarray, scrambling: int, key: np.ndarray, start: int, count: int
) -> np.ndarray:
    points = np.empty((count, directions.shape[1]), order="F")
    if count:
        small = points.size <= _MOST_ON_ONE_THREAD[scrambling]
        control = _ONE_THREAD if small else kernels.control()
        kernels.compiled.sobol.sobol_points(control, scrambling, key, start, directions, points)
    return points


def nested_points(key: np.ndarray, start: int, count: int, dimension: int) -> np.ndarray:
    """What the estimators use. Their errors are nearer to normal than with linear scrambling."""
    directions = _plain_directions(whole("dimension", dimension, 1, DIMENSION_LIMIT))
    return _points(directions, _SCRAMBLINGS["nested"], key, start, count)


class Sobol:
    """The Sobol sequence in Gray-code order.

    Parameters
    ----------
    dimension
        From 1 to 21,201.
    scramble
        "linear" (or True) is a random lower triangular matrix with a digital shift. "nested" is
        Owen's nested uniform scrambling, which is slower. With either, each point is uniform on the
        open unit cube, so it maps to a finite normal value. False gives the same unscrambled points
        as SciPy, starting at 0.
    seed
        The seed of the scrambling. If you give none, one is drawn and kept as `seed`.

    Examples
    --------
    >>> import pyuq
    >>> pyuq.Sobol(2, scramble=False).points(3, start=1).tolist()
    [[0.5, 0.5], [0.75, 0.25], [0.25, 0.75]]
    """

    def __init__(
        self,
        dimension: int,
        *,
        scramble: bool | Literal["linear", "nested"] = True,
        seed: int | None = None,
    ) -> None:
        self._dimension = whole("dimension", dimension, 1, DIMENSION_LIMIT)
        self._scramble = "linear" if scramble is True else scramble
        if self._scramble not in tuple(_SCRAMBLINGS):
            raise ValueError(
                f"scramble must be True, False, 'linear' or 'nested', not {scramble!r}"
            )
        self._seed = seed_or_fresh(seed)
        self._key = derive_key(self._seed, Purpose.SOBOL)
        polynomials, initial = (part[: self._dimension] for part in _table())
        self._code = _SCRAMBLINGS[self._scramble]
        self._directions = direction_numbers(polynomials, initial, self._code, self._key)

    @property
    def dimension(self) -> int:
        return self._dimension

    @property
    def seed(self) -> int:
        return self._seed

    def points(self, n: int, start: int = 0) -> np.ndarray:
        """Points `start`, ..., `start + n - 1`, shape (n, dimension). The same call gives the same.

        They are most even when n is a power of two and `start` is a multiple of n. The sequence has
        2^32 points.
        """
        n, start = whole("n", n, 0, 2**30), whole("start", start, 0, POINT_LIMIT - 1)
        if start + n > POINT_LIMIT:
            raise ValueError(f"start + n is {start + n:,}, but there are {POINT_LIMIT:,} points")
        needed = 8 * n * self._dimension
        if needed > _SMALL and needed > usable_memory():
            raise ValueError(
                f"n={n:,} points need {needed / 2**30:.3g} GiB, which is more than there is: "
                "take them in parts, with start"
            )
        return _points(self._directions, self._code, self._key, start, n)

    def __repr__(self) -> str:
        return f"Sobol({self._dimension}, scramble={self._scramble!r}, seed={self._seed})"
