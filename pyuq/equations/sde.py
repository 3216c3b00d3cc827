"""Systems of stochastic differential equations, from formulas."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from pyuq import kernels
from pyuq.equations import calling, sde_scheme, sde_twin
from pyuq.equations.base import NOT_FINITE, Equation, Formula, Formulas
from pyuq.equations.noise import DIRECTIONS, Noise, is_steered, key
from pyuq.equations.parsing import Scope
from pyuq.equations.path_outputs import PathOutputs
from pyuq.equations.symbolic import Expr, T, delayed, fastest_rate, is_smooth, program
from pyuq.equations.values import Values
from pyuq.interface.arguments import positive, whole
from pyuq.kernels.building import library
from pyuq.models.layout import Layout
from pyuq.models.springs import spring_caveats
from pyuq.models.traits import Feature, Hints
from pyuq.random import steering
from pyuq.random.draws import Draws

_FEWEST_STEPS = 32  # by default, and
_STEPS_PER_RATE = 4  # at least this many in the shortest time scale at the start
_MOST_STEPS = 2**40
_LONGEST_PATH = 2**20  # steps that are kept
# A path that strays to where its step is unstable is solved again, this many levels finer. They
# are even, so that two neighbouring levels never give the same value and hide the bias.
_RETRIES = (2, 4)
_SINGULAR_SHARE = 1 / 16  # of the tests that may fail in the last retry, if a rate can be infinite
_CHECK_OUTPUT = "Check its formula, and that its times are between 0 and final_time"


class _Solved(NamedTuple):
    outputs: np.ndarray
    is_finite: np.ndarray  # whether each sample's state is
    unstable: np.ndarray  # the share of each sample's tests of stability that failed
    log_weights: np.ndarray


class SDE(Equation):
    """A system of Itô equations, dX = drift dt + diffusion dW, from formulas.

    Level l takes `steps` × 2^l steps along one Brownian path. Formulas may use the variables, `t`
    and the inputs. docs/equations.md lists their functions.

    Parameters
    ----------
    drift
        A formula for each variable. Its keys name the variables.
    diffusion
        For a variable, one formula, which multiplies a noise of its own, or a row of formulas,
        which multiply noises that all rows share. A variable that is left out has no noise.
    initial
        Each variable's value at time 0, as a number or a formula of the inputs.
    inputs
        Each is a number, a SciPy distribution or a member of `pyuq.inputs`.
    final_time
        When the path ends.
    outputs
        A formula, or a dict of them by name. They may use `final(y)`, `at(y, time)`, `average(y)`,
        `integral(y)`, `maximum(y)`, `minimum(y)` and `first_time(condition)`, which is the final
        time if the condition never holds. An average or an integral also takes a start and an end.
        A variable outside of these gives its path, at level 0's times.
    steps
        On level 0. By default at least 32, and more if the drift is fast at the start, or a
        formula changes quickly in time.
    scheme
        By default Milstein's where the noises commute and its terms stay finite, and otherwise
        Euler's.
    spring
        For chaos: pulls two levels together at this rate, and weights them so that no mean changes.
    weak_order
        The power of the step that the error of a mean falls as, if it is not 1.

    Examples
    --------
    >>> import pyuq
    >>> from pyuq.equations import SDE
    >>> model = SDE(drift={"x": "-x"}, diffusion={"x": 1}, initial={"x": 0}, final_time=1,
    ...             outputs="final(x**2)")
    >>> round(pyuq.estimate(model, rmse=1e-3, seed=1).mean, 2)  # (1 - exp(-2))/2
    0.43
    """

    def __init__(
        self,
        *,
        drift: Formulas,
        diffusion: Formulas | None = None,
        initial: Formulas,
        inputs: Mapping[str, Any] | None = None,
        final_time: float,
        outputs: Formula | Formulas,
        steps: int | None = None,
        scheme: Literal["euler", "milstein"] | None = None,
        spring: float = 0,
        weak_order: float | None = None,
    ) -> None:
        super().__init__(("drift", drift), inputs, final_time, is_noisy=bool(diffusion))
        if scheme not in (None, "euler", "milstein"):
            raise ValueError(f"scheme must be 'euler' or 'milstein', not {scheme!r}")
        self._spring = positive("spring", spring) if spring != 0 else 0.0
        states, rates = self._symbols, self._parsed("drift", drift)
        matrix = self._noise_matrix("diffusion", diffusion)
        start = self._parsed("initial", initial, without=["t", *self._states])
        self._noises = len(matrix[0])

        entries = [*rates, *(one for row in matrix for one in row)]
        matrix = [list(map(delayed, row)) for row in matrix]
        after, terms = sde_scheme.euler_step(states, list(map(delayed, rates)), matrix), None
        if scheme != "euler" and (terms := sde_scheme.milstein_terms(states, matrix, bool(scheme))):
            after = [a + b for a, b in zip(after, terms, strict=True)]
        kept = PathOutputs(states, after, matrix, self._time)
        scope = Scope(self._known, kept.functions)
        self._outputs = program(self._parsed_outputs(outputs, scope, ["t", *self._states]))
        self._scheme = sde_scheme.scheme(states, rates, matrix, after, start, kept, bool(spring))
        self._records = any(name in self._states for name in self._outputs.names)
        self._source = self._scheme.fortran(len(states), self._records)

        most = _LONGEST_PATH if any(self._is_field) else 2**32
        first = self._default_steps(rates, start) if steps is None else steps
        first = whole("steps", first, 1, most)
        self._steps = self._follow_time([*entries, *kept.integrands], first, steps is None)
        is_regular = is_smooth(entries, [*states, T]) and not kept.is_rough
        order = None if kept.is_rough else 1
        self._traits = self._declared(weak_order, order, 0.75 if is_regular else 0.5)
        if self._spring:
            self._check_spring()
        self._record(
            {"drift": drift, "diffusion": diffusion, "initial": initial, "outputs": outputs},
            steps=self._steps,
            scheme="milstein" if terms else "euler",
            spring=self._spring or None,
        )

    def _default_steps(self, drift: list[Expr], start: list[Expr]) -> int:
        values = self._inputs.typical().numbers | {"t": np.linspace(0, self._time, 9)[None]}
        values |= dict(zip(self._states, program(start)(values), strict=True))
        rates = np.ravel(program([fastest_rate(drift, self._symbols)])(values)[0])
        rate = max(rates[np.isfinite(rates)].max(initial=0), self._spring)
        wanted = min(max(_STEPS_PER_RATE * rate * self._time, _FEWEST_STEPS), _MOST_STEPS)
        steps = 1 << math.ceil(math.log2(wanted) - 1e-9)
        growth = partial(self._scheme.false_growth, values, self._time)
        while steps < _MOST_STEPS and growth(steps).max() > sde_scheme.HARMLESS_GROWTH:
            steps *= 2
        return steps

    def _check_spring(self) -> None:
        if not self._scheme.pull.names:
            raise ValueError("a spring pulls by shifting the noise, so it needs a diffusion")
        if 2 * self._spring * self._time > self._steps:
            raise ValueError(
                f"spring={self._spring:g} overshoots in one step: weaken it, or take at least "
                f"{math.ceil(2 * self._spring * self._time)} steps"
            )
        lacks = {
            Feature.LAWS: "this model's spring weights its samples, which keeps only the mean",
            Feature.ANY_LEVELS: "this model's spring couples only neighbouring levels",
            Feature.APART: "this model's spring acts only on levels that are solved together",
        }
        self._traits = replace(self._traits, lacks=lacks)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        (values,), steered = self._inputs.values([0], draws), is_steered(draws)
        pulled = bool(self._spring) and len(levels) > 1
        if pulled and list(levels) != [levels[0], levels[0] + 1]:
            self.traits.require(Feature.ANY_LEVELS, "solve two of those")
        found = []
        for level, solved in zip(levels, self._solve(levels, values, steered, pulled), strict=True):
            outputs = self._with_retries(level, values, steered, solved)
            self._check_finite(level, values, outputs, "an output", _CHECK_OUTPUT)
            if pulled:
                # A weight has mean 1, so any constant may be left out of the weighting. The mean
                # is the one that leaves least of the weights' noise.
                centre, weights = self._pilot[0], np.exp(solved.log_weights)
                outputs = centre + (weights * (outputs - centre).T).T
            found.append(outputs)
        return found

    def _with_retries(
        self, level: int, values: Values, steered: bool, solved: _Solved
    ) -> np.ndarray:
        """The outputs, with those of unstable paths taken from shorter steps."""
        outputs, rows = solved.outputs, np.arange(values.samples)
        for finer in () if self._spring else _RETRIES:
            if not len(rows := rows[~solved.is_finite | (solved.unstable > 0)]):
                return outputs
            (solved,) = self._solve([level + finer], values.subset(rows), steered, False)
            outputs[rows] = solved.outputs
        failed = ~solved.is_finite | (solved.unstable > _SINGULAR_SHARE * self._scheme.is_singular)
        if failed.any():
            first = int(np.argmax(failed))
            cause = "its step is unstable. Take more steps"
            if not solved.is_finite[first]:
                cause = f"its solution is not finite. {NOT_FINITE}"
            raise self._failure(level, values, rows[first], cause)
        return outputs

    def _solve(
        self, levels: Sequence[int], values: Values, steered: bool, pulled: bool
    ) -> list[_Solved]:
        scheme, count, states = self._scheme, values.samples, len(self._states)
        known = [self._known_on(level, values) for level in levels]
        growth = scheme.false_growth(known[0], self._time, self._steps << levels[0])
        unstable = np.ravel(scheme.always_unstable(known[0])[0]) > 0
        if (unstable := unstable | (growth > sde_scheme.UNSTABLE_GROWTH)).any():
            cause = "its step is unstable: the equation is too fast for it. Take more steps"
            raise self._failure(levels[0], values, int(np.argmax(unstable)), cause)
        carry = np.array([scheme.start.stacked(one, count, 1)[..., 0] for one in known])
        start = carry[0, :states].copy()
        self._check_finite(levels[0], values, start.T, "its initial state", "Check its formula")
        forced, turns = _turns(self._noises * steered, self._steps)
        noise = Noise.of(values.noise if values.noise.size else np.zeros((count, 1)), len(forced))
        size = count + -count % kernels.LANES
        given = sde_twin.Arguments(
            indices=calling.padded(noise.indices),
            keys=np.array([key(level) for level in range(levels[-1] + 1)]),
            grids=len(levels),
            levels=np.array(levels, np.int64),
            steps=self._steps,
            final_time=self._time,
            directions=len(forced),
            forced=forced,
            turns=turns,
            leading=calling.padded(noise.leading),
            pulled=pulled,
            constants=calling.padded(
                np.array([scheme.fixed.stacked(one, count, 1)[..., 0] for one in known])
            ),
            carry=calling.padded(carry),
            paths=np.empty((len(levels), self._steps * self._records, states, size)),
            log_weights=np.zeros((max(len(levels), 2), size)),
        )
        if code := library(self._source).code:
            space = kernels.LANES * len(scheme.normals) * scheme.tile * (levels[-1] + 2)
            calling.run(code, size, kernels.LANES, space, *given)
        else:
            sde_twin.solve(scheme, given)
        found = []
        for k, level in enumerate(levels):
            end = given.carry[k, :, :count]
            outputs = self._reduced(level, known[k], start, end, given.paths[k, ..., :count])
            tests = -(-(self._steps << level) // sde_scheme.WATCHED)
            finite = np.isfinite(end[:states]).all(axis=0)
            found.append(_Solved(outputs, finite, end[-1] / tests, given.log_weights[k, :count]))
        return found

    def _known_on(self, level: int, values: Values) -> dict[str, Any]:
        own = {"#dt": self._time / (self._steps << level), "#end": self._time, "t": 0}
        own["#spring"] = self._spring
        return values.numbers | {name: np.full((1, 1), x, float) for name, x in own.items()}

    def _reduced(
        self, level: int, known: dict, start: np.ndarray, end: np.ndarray, paths: np.ndarray
    ) -> np.ndarray:
        """The outputs, from the first states, all that was carried to the end, and the paths."""
        known = known | dict(zip(self._scheme.carried, end[..., None], strict=True))
        known |= {f"#final {name}": known[name] for name in self._states}
        if any(self._is_field):
            known["t"] = np.linspace(0, self._time, self._steps + 1)[None]
            series = np.concatenate([start[None], paths]).transpose(1, 2, 0).copy()
            known |= dict(zip(self._states, series, strict=True))
        return self._gathered(level, end.shape[1], self._outputs(known))

    @cached_property
    def _pilot(self) -> tuple[np.ndarray, float]:
        """Rough means of the outputs, and the variance of level 1's log-weights."""
        values = self._inputs.typical()
        (alone,) = self._solve([2], values, True, False)
        pair = self._solve([0, 1], values, True, True)
        sound = alone.outputs[alone.is_finite & (alone.unstable == 0)]
        spread = np.var([one.log_weights for one in pair], axis=1).mean()
        return sound.sum(axis=0) / max(len(sound), 1), float(np.nan_to_num(spread, nan=1e6))

    def _counts(self, level: int) -> dict[str, int]:
        return {"steps": self._steps << level}

    def caveats(self, level: int) -> list[str]:
        if not self._spring or level == 0:
            return super().caveats(level)
        return super().caveats(level) + spring_caveats(self._pilot[1], self._steps, "time")

    def _grid(self, level: int) -> Layout:
        return Layout.nodes(t=np.linspace(0, self._time, self._steps + 1))

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        return values

    def work(self, level: int) -> float:
        return float(self._steps << level)

    @property
    def finest_level(self) -> int:
        return min((_MOST_STEPS // self._steps).bit_length() - 1, 24)

    def hints(self, level: int) -> Hints:
        kept = len(self._states) * self._steps * self._records
        values = 4 * kept + 4 * len(self._scheme.carried) + 2 * len(self._scheme.constants)
        return Hints(kernels.LANES, memory_per_sample=16.0 * values)


@lru_cache(maxsize=8)
def _turns(noises: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise that each direction steers, counted from 1, and its cosines and sines.

    The directions are the first Karhunen–Loève modes of the first Brownian motions.
    """
    noises = min(noises, DIRECTIONS) if steps <= steering.MOST_STEPS else 0
    modes = min(DIRECTIONS // max(noises, 1), steps)
    times = np.pi * (np.arange(steps) + 0.5) / steps
    sums = [(np.ones(1), np.cos(k * times)) for k in range(modes)]
    sines = np.repeat(steering.directions(sums).sines, noises, 0) if noises else np.empty((0, 0))
    turns = np.ascontiguousarray(np.stack([np.sqrt(1 - sines**2), sines], -1))
    return np.tile(np.arange(1, noises + 1), modes), turns
