"""A model from a Python function of the level and the random inputs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.checks import USER_ERRORS, agree, check_callable, explained
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Meshes, Outputs
from pyuq.models.protocol import as_json
from pyuq.random.draws import Draws

_SINGLE_BLOCK = 256  # calls on level 0 between merges, when each solves one sample
# How far its neighbours may move a sample, as they do through an iteration that ends for all.
_NEIGHBOURS_SHARE = 1e-4


class FunctionModel(InputModel):
    """Your own solver, as a function `f(level, x)` of the level and the random inputs.

    `x` has shape (n, d): d inputs for each of n samples. `f` returns one output for each sample.
    All its randomness must come from `x`, since levels are coupled by being given the same `x`.

    Parameters
    ----------
    inputs
        A list of independent scipy.stats distributions, or a mapping of names to them, or a
        function of the level that gives either. A level with fewer gets the first ones.
    work
        The cost of one sample: a function of the level, a list with one for each level, or a
        number if all cost the same. Without it time is measured, and runs do not repeat.
    outputs, edges, nodes
        For a vector, its names: `f` may then return a mapping or a table with those keys. For a
        field, its cells' edges or the nodes that it is known at: an array, a function of the level
        that gives one, or a mapping of axes' names to either.
    mesh
        For a field on triangles or tetrahedra: a `Mesh`, a list with one for each level, or a
        function of the level that gives one.
    vectorized
        If False, `x` has shape (d,) and `f` solves one sample.
    max_level
        The finest level that `f` can solve. By default 20, or the last that `work` lists. With 0,
        the model is taken to be exact.
    weak_order
        The rate α at which the error of the mean falls, if you know it. That saves levels.
    max_batch
        The largest n that `f` is called with.
    thread_safe
        Whether `f` may run on several threads at once.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> def decay(level, x):  # u' = -k u by Euler's method, up to t = 1
    ...     return (1 - x[:, 0] / 2**level) ** 2**level
    >>> model = pyuq.FunctionModel(decay, inputs=[scipy.stats.uniform()], work=lambda l: 2**l)
    >>> round(pyuq.estimate(model, rmse=1e-3, seed=1).mean, 2)  # 1 - 1/e
    0.63
    """

    def __init__(
        self,
        f: Callable[[int, np.ndarray], Any],
        *,
        inputs: InputsLike,
        work: Work = None,
        outputs: Sequence[str] | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        vectorized: bool = True,
        max_level: int | None = None,
        weak_order: float | None = None,
        max_batch: int | None = None,
        thread_safe: bool = False,
    ) -> None:
        self._f = check_callable(f, "level", "x")
        self._vectorized, self._thread_safe = vectorized, thread_safe
        super().__init__(
            work, max_level, weak_order, Outputs(outputs, edges, nodes, mesh), max_batch
        )
        self._inputs = Inputs(inputs)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        if not self._vectorized:
            return self._one_by_one(levels, draws, self._solve_one)
        outputs = []
        for level, x in zip(levels, self._inputs.sample(levels, draws), strict=True):
            try:
                values = self._f(level, x)
            except USER_ERRORS as error:
                self._locate_failure(level, draws, error)
                raise RuntimeError(
                    f"f raised {explained(error)} on level {level}, but for no single sample"
                ) from error
            outputs.append(self._outputs.checked(values, level, len(x), "f's result"))
        return outputs

    def _solve_one(self, level: int, x: np.ndarray, offset: int) -> np.ndarray:
        try:
            value = self._f(level, x.copy())
        except USER_ERRORS as error:
            raise self._failure(level, x, offset, f"f raised {explained(error)}") from error
        return self._outputs.checked(value, level, None, "f's result")

    def _locate_failure(self, level: int, draws: Draws, error: BaseException) -> None:
        """Find by bisection a sample that fails alone, and raise for it."""
        (x,) = self._inputs.sample([level], draws)

        def fails(start: int, stop: int) -> bool:
            try:
                self._f(level, x[start:stop].copy())
            except USER_ERRORS:
                return True
            return False

        start, stop = 0, len(x)
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if fails(start, middle) else (middle, stop)
        if fails(start, stop):
            raise self._failure(level, x[start], start, f"f raised {explained(error)}") from error

    def dry_run(self, level: int) -> None:
        # Not as many samples as inputs or outputs, so that a transposed array shows.
        count = min({2, 3, 4} - {self.input_count(level), self.layout(level).size})
        count = min(count, self._max_batch or count) if self._vectorized else 1
        (x,) = self._inputs.sample([level], Draws(0, (), 0, count))

        def call(rows: np.ndarray) -> np.ndarray:
            argument = rows.copy() if self._vectorized else rows[0].copy()
            try:
                values = self._f(level, argument)
            except USER_ERRORS as error:
                raise ValueError(
                    f"f({level}, x) raised {explained(error)}, for x of shape {argument.shape}"
                    + (". If f takes one sample, say vectorized=False" if self._vectorized else "")
                ) from error
            samples = len(rows) if self._vectorized else None
            values = self._outputs.checked(values, level, samples, "f's result")
            return values.reshape(len(rows), -1)

        first = call(x)
        if not agree(first, call(x[::-1])[::-1]):
            if not agree(first, call(x)):
                raise ValueError(
                    "f gave two answers for the same inputs, so it draws random numbers of its "
                    "own. Take all randomness from x, or use a PairModel, which is given a "
                    "generator"
                )
            raise ValueError(
                "a sample's output depends on its row in x. f may be mixing its samples, or "
                "drawing from a generator that it seeds itself: take all randomness from x"
            )
        # Calls differ in size from level to level, so the levels' errors would not cancel.
        if count > 1 and not agree(first, np.vstack([call(r[None]) for r in x]), _NEIGHBOURS_SHARE):
            raise ValueError(
                "a sample's output depends on the other rows of x, as it does if they share an "
                "adaptive time step. That biases a sum over levels: treat each row by itself, or "
                "say max_batch=1"
            )

    def _block_size(self, level: int) -> int:
        if self._vectorized:
            return super()._block_size(level)
        return max(
            1, min(int(_SINGLE_BLOCK * self.work(0) / self.work(level)), super()._block_size(level))
        )

    def solvers(self) -> list[Any]:
        return [self._f]

    def parameters(self) -> dict[str, Any]:
        return as_json({"f": self._f, "inputs": self._inputs.described()})
