"""A model from a level routine in the convention of Giles's MLMC codes."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.models.own.base import OwnModel
from pyuq.models.own.checks import USER_ERRORS, check_callable, explained
from pyuq.models.own.outputs import Outputs
from pyuq.models.protocol import SummingModel, as_json
from pyuq.models.traits import Feature, Traits
from pyuq.random.draws import Draws
from pyuq.stats.moments import Moments

_FEWEST_DIGITS = 1e-13  # A variance under this share of the mean square is rounding.


@contextmanager
def _seeded(words: list[int]) -> Iterator[None]:
    """Seeds the global generators, which such routines draw from, and then puts them back."""
    before = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(words)  # noqa: NPY002
    random.seed(str(words))
    try:
        yield
    finally:
        np.random.set_state(before[0])  # noqa: NPY002
        random.setstate(before[1])


def _centred(count: int, sums: Sequence[float]) -> Moments:
    """From the sums of the powers 1, 2, ... Higher ones that are not given are NaN."""
    s1, s2, s3, s4 = [*sums, math.nan, math.nan][:4]
    mean = s1 / count
    second = s2 - mean * s1
    if second < -1e-9 * s2:
        raise ValueError(
            "f's sums give a negative variance. It must return sums over the N samples, not "
            "means, in the order Y, Y², Y³, Y⁴, P, P²"
        )
    third = s3 - 3 * mean * s2 + 2 * mean**2 * s1
    fourth = s4 - 4 * mean * s3 + 6 * mean**2 * s2 - 3 * mean**3 * s1
    if second <= _FEWEST_DIGITS * s2:
        second = third = fourth = 0.0
    elif fourth <= _FEWEST_DIGITS * s4:  # No digit is left, so say what a normal law would give.
        third, fourth = 0.0, 3 * second**2 / count
    return Moments(count, np.array([[mean], [second], [third], [fourth]]))


class LevelRoutine(OwnModel, SummingModel):
    """A routine `f(level, N)` that takes N samples, and returns `(sums, cost)` as in Giles's codes.

    `sums` has the sums of Y, Y², Y³, Y⁴, P and P², where P is the output on the level and Y is its
    correction. `cost` is the total for all N samples. A flat list of those seven numbers also
    works.

    It works with `screen`, `mc`, `mlmc`, `cmlmc` and `estimate`. Because pyuq never sees an
    individual sample:

    - runs are repeatable only if `f` draws from the global state of `np.random` or `random`, which
      is seeded for each call. Otherwise it cannot run on an executor or under MPI;
    - the raw sums lose digits if the output's mean is much larger than its standard deviation;
    - replay, distributions, higher moments, QMC and multi-fidelity runs are not available;
    - `variance` comes from the finest level's samples alone;
    - a checkpoint cannot check `f` by repeating solves, and only warns that its code has changed.

    Parameters
    ----------
    max_level, weak_order, refinement, max_batch
        As for `FunctionModel`.
    """

    def __init__(
        self,
        f: Callable[[int, int], Any],
        *,
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
        max_batch: int | None = None,
    ) -> None:
        self._f = check_callable(f, "level", "N")
        self._repeats = True  # whether the same draws give the same sums; `dry_run` finds out
        super().__init__(None, max_level, weak_order, refinement, Outputs(), max_batch)

    def _call(self, level: int, count: int, words: list[int]) -> list[float]:
        try:
            with _seeded(words):
                answer = self._f(level, count)
        except USER_ERRORS as error:
            raise RuntimeError(f"f({level}, {count}) raised {explained(error)}") from error
        try:
            numbers = np.concatenate([np.ravel(part) for part in answer], dtype=float)
        except (TypeError, ValueError):
            numbers = np.empty(0)
        if len(numbers) != 7:
            raise ValueError(
                "f must return (sums, cost), with the six sums of Y, Y², Y³, Y⁴, P and P², not "
                f"{answer!r}"
            )
        if not (np.isfinite(numbers).all() and numbers[-1] > 0):
            raise ValueError(
                f"f({level}, {count}) must return finite sums and a positive cost, not "
                f"{numbers.tolist()}"
            )
        return numbers.tolist()

    def moments(self, levels: Sequence[int], draws: Draws) -> tuple[dict[str, Moments], float]:
        level, count = levels[-1], draws.count
        words = [*draws.key.view(np.uint32).tolist(), *divmod(draws.start, 2**32)]
        *sums, cost = self._call(level, count, words)
        correction, fine = _centred(count, sums[:4]), _centred(count, sums[4:])
        if len(levels) == 1:
            return {"fine": correction if level == 0 else fine}, cost
        coarse = np.array([fine.mean - correction.mean, *[[math.nan]] * 3])
        return {"fine": fine, "coarse": Moments(count, coarse), "correction": correction}, cost

    def dry_run(self, level: int) -> None:
        count = min(16, self._block_size(0))
        first = self._call(0, count, [0])
        if not np.allclose(first[:2], first[4:6], rtol=1e-9, atol=0):
            raise ValueError(
                "on level 0 the correction Y is the output P, but f's sums of them differ: return "
                "them in the order Y, Y², Y³, Y⁴, P, P²"
            )
        # (Σ Y²)² ≥ Σ Y⁴ for any sums, and for means it is the other way about.
        if first[1] ** 2 < (1 - 1e-5) * first[3]:
            raise ValueError(
                "f's sums of Y² and Y⁴ cannot be those of any samples: it must return sums over "
                "the N samples, not means"
            )
        if count > 1 and self._call(0, count // 2, [0])[6] == first[6]:
            raise ValueError(
                f"f gives the cost {first[6]:g} for {count // 2} samples and for {count}: it must "
                "return the cost of all N"
            )
        self._repeats = self._call(0, count, [0])[:6] == first[:6]
        variance = _centred(count, first[:4]).central(2)[0]
        if (
            variance < 1e3 * _FEWEST_DIGITS * first[1] / count
            and self._call(0, count, [1])[0] != first[0]
        ):
            raise ValueError(
                f"the output's mean, {first[0] / count:.3g}, is so far above its spread that the "
                "sums have lost its variance: subtract a rough mean from the output"
            )
        varies = variance > 0
        if varies and all(self._call(0, count, [seed])[:6] == first[:6] for seed in range(1, 9)):
            raise ValueError(
                "f gives the same sums at every call, so it seeds its generator each time. Its "
                "samples would be counted many times over: take the seeding out"
            )

    def joint_work(self, levels: Sequence[int]) -> float:
        return self.work(levels[-1])

    @property
    def traits(self) -> Traits:
        lacks = dict.fromkeys(
            [Feature.SAMPLES, Feature.ANY_LEVELS], "a LevelRoutine gives sums alone"
        )
        if not self._repeats:
            lacks[Feature.COPIES] = (
                "this routine has a generator of its own, which every process would copy, so "
                "samples would be counted twice"
            )
        return replace(super().traits, work_unit="reported", thread_safe=False, lacks=lacks)

    def solvers(self) -> list[Any]:
        return [self._f]

    def parameters(self) -> dict[str, Any]:
        return as_json({"f": self._f})
