"""A model from a Python function of the level and the random inputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.checks import USER_ERRORS, agree, check_callable, explained
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Meshes, Named, outputs_of
from pyuq.models.protocol import as_json
from pyuq.models.traits import Feature, Traits
from pyuq.random.draws import Draws
from pyuq.stats.doubling import power_of_four_below

_SINGLE_BLOCK = 256  # calls on level 0 between merges, when each solves one sample
# How far its neighbours may move a sample, as they do through an iteration that ends for all.
_NEIGHBOURS_SHARE = 1e-4


class _Formula(NamedTuple):
    name: str
    function: Callable[[int, Any], Any]
    level: int  # that it is called with
    grid: int  # the level whose layout its output has


def _parts(count: int) -> list[slice]:
    """Powers of four, if a few make up `count`. JAX and its like compile anew for each size."""
    ends, splits = [0], count % 4 == 0
    while left := count - ends[-1]:
        ends.append(ends[-1] + (power_of_four_below(left) if splits else left))
    return list(starmap(slice, pairwise(ends)))


class FunctionModel(InputModel):
    """Your own solver, as a function `f(level, x)` of the level and the random inputs.

    `x` has shape (n, d): d inputs for each of n samples. `f` returns one output for each sample.
    All its randomness must come from `x`, because levels are coupled by giving them the same `x`.

    Parameters
    ----------
    inputs
        A list of independent scipy.stats distributions, a dict of them by name, or a function of
        the level that returns either. A level with fewer inputs gets the first ones. If any input
        is from `pyuq.inputs`, `x` is a dict with each input in its own shape.
    coarse
        For a coupling with its own formula, such as a smoothed or an antithetic one. `coarse(level,
        x)` returns a correction's coarse value from the fine level's `x`. It must have the same
        mean as `f` on the level below.
    work
        The cost of one sample: a function of the level, a list with one cost per level, or a number
        if all levels cost the same. Without it, the run time is measured instead, and runs are not
        exactly repeatable.
    outputs, edges, nodes
        For several scalars, `outputs` lists their names, and `f` may return a dict or a table with
        those keys. For a field, give its cell `edges` or its `nodes`: an array, a function of the
        level that returns one, or a dict of either by axis name. For outputs of different shapes,
        `outputs` maps each name to an `Output`, and `f` returns a dict with those keys.
    mesh
        For a field on an unstructured mesh: a `Mesh`, a list with one per level, or a function of
        the level that returns one.
    vectorized
        If False, `x` has shape (d,) and `f` solves one sample.
    max_level
        The finest level that `f` can solve. The default is 20, or the last level that `work` lists.
        With 0, the model is assumed to be exact.
    weak_order
        The order of convergence, if you know it: the error in the mean is proportional to the mesh
        size to this power. Giving it saves levels.
    refinement
        The ratio of one level's mesh size to the next finer level's.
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
        f: Callable[[int, Any], Any],
        *,
        inputs: InputsLike,
        coarse: Callable[[int, Any], Any] | None = None,
        work: Work = None,
        outputs: Named | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        vectorized: bool = True,
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
        max_batch: int | None = None,
        thread_safe: bool = False,
    ) -> None:
        self._f = check_callable(f, "level", "x")
        self._coarse = None if coarse is None else check_callable(coarse, "level", "x")
        self._separable = coarse is None
        self._vectorized, self._thread_safe = vectorized, thread_safe
        super().__init__(
            work,
            max_level,
            weak_order,
            refinement,
            outputs_of(outputs, edges, nodes, mesh),
            max_batch,
        )
        self._inputs = Inputs(inputs)

    @property
    def traits(self) -> Traits:
        if self._coarse is None:
            return super().traits
        lacks = {
            Feature.LAWS: "this model's coarse values have only the mean of the level below",
            Feature.ANY_LEVELS: "this model's coarse formula couples only neighbouring levels",
        }
        return replace(super().traits, lacks=lacks)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        formulas = [("f", self._f, level, level) for level in levels]
        if self._coarse and len(levels) == 2:
            formulas[0] = ("coarse", self._coarse, levels[1], levels[0])
        inputs = self._inputs.sample(sorted({one[2] for one in formulas}), draws)
        inputs = [inputs[0].copy(), *inputs] if len(inputs) < len(levels) else inputs
        solve = self._solve_all if self._vectorized else self._solve_each
        return [solve(_Formula(*one), x, draws) for one, x in zip(formulas, inputs, strict=True)]

    def _call(self, formula: _Formula, rows: np.ndarray) -> Any:
        return formula.function(formula.level, self._inputs.argument(formula.level, rows))

    def _solve_all(self, formula: _Formula, x: np.ndarray, draws: Draws) -> np.ndarray:
        parts = [self._solve_part(formula, x[part], draws) for part in _parts(len(x))]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _solve_part(self, formula: _Formula, x: np.ndarray, draws: Draws) -> np.ndarray:
        try:
            values = self._call(formula, x)
        except USER_ERRORS as error:
            self._locate_failure(formula, draws, error)
            raise RuntimeError(
                f"{formula.name} raised {explained(error)} on level {formula.level}, but for no "
                "single sample"
            ) from error
        return self._outputs.checked(values, formula.grid, len(x), f"{formula.name}'s result")

    def _solve_each(self, formula: _Formula, rows: np.ndarray, draws: Draws) -> np.ndarray:
        def solve_one(level: int, x: np.ndarray, offset: int) -> np.ndarray:
            try:
                value = self._call(formula, x.copy())
            except USER_ERRORS as error:
                cause = f"{formula.name} raised {explained(error)}"
                raise self._failure(level, x, offset, cause) from error
            return self._outputs.checked(value, formula.grid, None, f"{formula.name}'s result")

        return self._each(formula.level, rows, solve_one)

    def _locate_failure(self, formula: _Formula, draws: Draws, error: BaseException) -> None:
        """Find by bisection a sample that fails alone, and raise for it."""
        (x,) = self._inputs.sample([formula.level], draws)

        def fails(start: int, stop: int) -> bool:
            try:
                self._call(formula, x[start:stop].copy())
            except USER_ERRORS:
                return True
            return False

        start, stop = 0, len(x)
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if fails(start, middle) else (middle, stop)
        if fails(start, stop):
            cause = f"{formula.name} raised {explained(error)}"
            raise self._failure(formula.level, x[start], start, cause) from error

    def dry_run(self, level: int) -> None:
        # Not as many samples as inputs or outputs, so that a transposed array shows.
        count = min({2, 3, 4} - {self.input_count(level), self.layout(level).size})
        count = min(count, self._max_batch or count) if self._vectorized else 1
        (x,) = self._inputs.sample([level], Draws(0, (), 0, count))

        hint = ". If f takes one sample, say vectorized=False" * self._vectorized

        def call(rows: np.ndarray) -> np.ndarray:
            argument = rows.copy() if self._vectorized else rows[0].copy()
            try:
                values = self._f(level, self._inputs.argument(level, argument))
            except USER_ERRORS as error:
                form = f"x of shape {argument.shape}"
                if self._inputs.by_name:
                    named = self._inputs.argument(level, argument).items()
                    form = f"a dict x with the shapes { {name: v.shape for name, v in named} }"
                else:
                    form = f"an array {form}, with the inputs in order along its last axis"
                    if isinstance(error, IndexError):
                        form += ". It is a dict only if one of the inputs is from pyuq.inputs"
                message = f"f({level}, x) raised {explained(error)}, for {form}"
                raise ValueError(message + hint) from error
            samples = len(rows) if self._vectorized else None
            try:
                values = self._outputs.checked(values, level, samples, "f's result")
            except ValueError as error:
                is_one_sample = isinstance(values, np.ndarray) and values.shape[:1] != (samples,)
                raise ValueError(f"{error}{hint * is_one_sample}") from None
            return values.reshape(len(rows), -1)

        is_same = partial(agree, self.layout(level), call(x))
        if not is_same(call(x[::-1])[::-1]):
            if not is_same(call(x)):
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
        if count > 1 and not is_same(np.vstack([call(r[None]) for r in x]), _NEIGHBOURS_SHARE):
            raise ValueError(
                "a sample's output depends on the other rows of x, as it does if they share an "
                "adaptive time step. That biases a sum over levels: solve each row "
                "independently, or give max_batch=1"
            )

    def _block_size(self, level: int) -> int:
        if self._vectorized:
            return super()._block_size(level)
        return max(
            1, min(int(_SINGLE_BLOCK * self.work(0) / self.work(level)), super()._block_size(level))
        )

    def solvers(self) -> list[Any]:
        return [self._f, self._coarse]

    def parameters(self) -> dict[str, Any]:
        coarse = {"coarse": self._coarse} if self._coarse else {}
        return as_json({"f": self._f, **coarse, "inputs": self._inputs.described()})
