"""A model from a function that draws its own noise, and couples two levels itself."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.kernels import KernelFailure
from pyuq.models.own.base import OwnModel, Work
from pyuq.models.own.checks import USER_ERRORS, agree, check_callable, explained
from pyuq.models.own.outputs import Grid, Meshes, Named, outputs_of
from pyuq.models.protocol import as_json
from pyuq.models.traits import Feature, Hints, Traits
from pyuq.random.draws import Draws

_FIRST_CALL = 16  # samples
_CALLS_TO_DOUBLE = 8  # A call has at most this fraction of the samples before it.


class PairModel(OwnModel):
    """A solver that draws its own noise, as a function `f(level, n, rng)` returning (fine, coarse).

    `fine` has the outputs of n samples on `level`, and `coarse` has those on the level below with
    the same noise. On level 0, `coarse` is ignored. All randomness must come from `rng`, a NumPy
    Generator. The coarse output must have the same mean as the fine output on the level below.

    Parameters
    ----------
    work
        The cost of one pair, in any form that `FunctionModel` takes.
    outputs, edges, nodes, mesh, max_level, weak_order, refinement, max_batch, thread_safe
        As for `FunctionModel`.

    Examples
    --------
    >>> import pyuq
    >>> def growth(level, n, rng):  # dX = X dt + X dW/5 up to t = 1
    ...     steps = 2 ** (level + 1)
    ...     changes = 1 / steps + rng.normal(0, steps**-0.5, (n, steps)) / 5
    ...     return (1 + changes).prod(1), (1 + changes[:, ::2] + changes[:, 1::2]).prod(1)
    >>> model = pyuq.PairModel(growth, work=lambda level: 2**level)
    >>> round(pyuq.mlmc(model, rmse=5e-3, seed=1).mean, 1)  # e
    2.7
    """

    def __init__(
        self,
        f: Callable[[int, int, np.random.Generator], Any],
        *,
        work: Work = None,
        outputs: Named | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
        max_batch: int | None = None,
        thread_safe: bool = False,
    ) -> None:
        self._f, self._thread_safe = check_callable(f, "level", "n", "rng"), thread_safe
        super().__init__(
            work,
            max_level,
            weak_order,
            refinement,
            outputs_of(outputs, edges, nodes, mesh),
            max_batch,
        )

    def _call_of(self, level: int, index: int) -> range:
        """The samples that are drawn together with this one.

        They are always the same, so that a sample does not depend on how a run was cut up.
        """
        size = max((1 << index.bit_length() >> 1) // _CALLS_TO_DOUBLE, _FIRST_CALL)
        size = min(size, self._block_size(level))
        return range(index // size * size, (index // size + 1) * size)

    def hints(self, level: int) -> Hints:
        return replace(super().hints(level), round_up=lambda n: self._call_of(level, n - 1).stop)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        level, start, stop = levels[-1], draws.start, draws.start + draws.count
        parts, key = [], draws.key.view(np.uint32).tolist()
        while start < stop:
            call = self._call_of(level, start)
            rng = np.random.Generator(np.random.SFC64([*key, call.start]))
            try:
                answer = self._f(level, len(call), rng)
            except USER_ERRORS as error:
                cause = f"f raised {explained(error)} for samples {call.start} to {call.stop - 1}"
                raise KernelFailure(cause, start - draws.start) from error
            wanted = slice(start - call.start, stop - call.start)
            parts.append([x[wanted] for x in self._checked(answer, levels, len(call))])
            start = call.stop
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _checked(self, answer: Any, levels: Sequence[int], samples: int) -> list[np.ndarray]:
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise ValueError(
                f"f must return the pair (fine, coarse), not one {type(answer).__name__}. On level "
                "0 coarse may be None"
            )
        names = ["f's coarse output", "f's fine output"][-len(levels) :]
        return [
            self._outputs.checked(values, level, samples, name)
            for values, level, name in zip(answer[::-1][-len(levels) :], levels, names, strict=True)
        ]

    def dry_run(self, level: int) -> None:
        level = min(level + 1, self.finest_level)
        levels = range(max(level - 1, 0), level + 1)
        count = min(2 if self.layout(level).size == 3 else 3, self._block_size(level))

        def call(seed: int) -> list[np.ndarray]:
            try:
                answer = self._f(level, count, np.random.default_rng(seed))
            except USER_ERRORS as error:
                raise ValueError(f"f({level}, {count}, rng) raised {explained(error)}") from error
            return self._checked(answer, levels, count)

        first = call(0)

        def repeats(seed: int) -> bool:
            return all(map(agree, map(self.layout, levels), first, call(seed)))

        if not repeats(0):
            raise ValueError(
                "f gave two answers for the same rng, so it draws random numbers from elsewhere, "
                "such as np.random: take them all from rng"
            )
        # An output of few values can repeat by chance, but not this often.
        if any(np.ptp(x, axis=0).any() for x in first) and all(map(repeats, range(1, 9))):
            raise ValueError(
                "f gives the same samples whatever rng is, so it seeds a generator of its own: "
                "take all random numbers from rng"
            )

    def joint_work(self, levels: Sequence[int]) -> float:
        return self.work(levels[-1])

    @property
    def traits(self) -> Traits:
        reason = "this PairModel couples only neighbouring levels"
        return replace(super().traits, lacks={Feature.ANY_LEVELS: reason})

    def solvers(self) -> list[Any]:
        return [self._f]

    def parameters(self) -> dict[str, Any]:
        return as_json({"f": self._f})
