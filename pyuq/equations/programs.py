"""Formulas as lists of operations, which NumPy evaluates and which are printed as Fortran.

No text of the user's reaches the Fortran: every name there is made here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


def _special(name: str) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return function


def _test(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: compare(a, b).astype(float)


# A condition is a number, which is 1 where it holds and 0 elsewhere.
OPERATIONS: dict[str, tuple[Callable[..., Any], str]] = {
    "add": (np.add, "{0} + {1}"),
    "subtract": (np.subtract, "{0} - {1}"),
    "multiply": (np.multiply, "{0}*{1}"),
    "divide": (np.divide, "{0}/{1}"),
    "negate": (np.negative, "-{0}"),
    "power": (np.power, "{0}**{1}"),
    "less": (_test(np.less), "merge(1d0, 0d0, {0} < {1})"),
    "at_most": (_test(np.less_equal), "merge(1d0, 0d0, {0} <= {1})"),
    "equal": (_test(np.equal), "merge(1d0, 0d0, {0} == {1})"),
    "both": (np.multiply, "{0}*{1}"),
    "either": (np.maximum, "max({0}, {1})"),
    "where": (lambda c, a, b: np.where(c != 0, a, b), "merge({1}, {2}, {0} /= 0)"),
    # Fortran's own max and min may drop a NaN, which would hide a failure.
    "max": (np.maximum, "merge({0}, merge({0}, {1}, {0} > {1}), {0} /= {0})"),
    "min": (np.minimum, "merge({0}, merge({0}, {1}, {0} < {1}), {0} /= {0})"),
    "quick_max": (np.maximum, "max({0}, {1})"),
    "quick_min": (np.minimum, "min({0}, {1})"),
    "sign": (np.sign, "merge(sign(1d0, {0}), {0}, abs({0}) > 0)"),
    "floor": (np.floor, "aint({0}) - merge(1d0, 0d0, aint({0}) > {0})"),
    "atan2": (np.atan2, "atan2({0}, {1})"),
    **{name: (_special(name), name + "({0})") for name in ("erf", "erfc")},
    **{
        name: (getattr(np, name), name + "({0})")
        for names in ("abs sqrt exp log", "sin cos tan asin acos atan", "sinh cosh tanh asinh")
        for name in names.split()
    },
}


class Program(NamedTuple):
    """A step is ("name", text), ("number", value), or an operation and earlier steps' indices."""

    steps: tuple[tuple[Any, ...], ...]
    results: tuple[int, ...]

    @property
    def names(self) -> list[str]:
        return [step[1] for step in self.steps if step[0] == "name"]

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """The results, which may be numbers or have the shape of any of the `values`."""
        found: list[Any] = []
        with np.errstate(all="ignore"):
            for kind, *given in self.steps:
                if kind == "name":
                    found.append(values[given[0]])
                elif kind == "number":
                    found.append(np.float64(given[0]))
                else:
                    found.append(OPERATIONS[kind][0](*[found[k] for k in given]))
        return [found[k] for k in self.results]

    def stacked(self, values: Mapping[str, Any], *shape: int) -> np.ndarray:
        """The results in one new array, whose first axis counts them."""
        stack = np.empty((len(self.results), *shape))
        for k, result in enumerate(self(values)):
            stack[k] = result
        return stack


def _literal(value: float) -> str:
    return f"({value:.17e})".replace("e", "d")


def routine(
    name: str,
    program: Program,
    arguments: Mapping[str, Sequence[str] | str],
    result: str,
    places: Sequence[int] | None = None,
    *,
    width: str = "lanes",
    shared: Sequence[str] = (),
) -> str:
    """A Fortran routine that evaluates `program` for `width` samples or cells at once.

    Each of the `arguments` is one number, with its name in the program, or an array with a column
    for each of a list of names. Those that are `shared` have one row for all. The results go into
    the columns `places` of the array `result`, which comes last unless it is among the arguments.
    """
    lines, known = [], {}
    for argument, names in arguments.items():
        if isinstance(names, str):
            known[names], shape = argument, ""
        else:
            row, rows = ("", "") if argument in shared else ("lane, ", f"{width}, ")
            known |= {one: f"{argument}({row}{k + 1})" for k, one in enumerate(names)}
            shape = f"({rows}{len(names)})"
        intent = "inout" if argument == result else "in"
        lines.append(f"real(real64), intent({intent}) :: {argument}{shape}")
    if result not in arguments:
        lines.append(f"real(real64), intent(out) :: {result}({width}, {len(program.results)})")
    lines += ["integer :: lane", *(f"real(real64) :: v{k}" for k in range(len(program.steps)))]
    lines += ["", "!$omp simd", f"do lane = 1, {width}"]
    for k, (kind, *given) in enumerate(program.steps):
        if kind == "name":
            value = known[given[0]]
        elif kind == "number":
            value = _literal(given[0])
        else:
            value = OPERATIONS[kind][1].format(*(f"v{index}" for index in given))
        lines.append(f"    v{k} = {value}")
    columns = range(len(program.results)) if places is None else places
    pairs = zip(columns, program.results, strict=True)
    lines += [*(f"    {result}(lane, {place + 1}) = v{k}" for place, k in pairs), "end do"]
    listed = ", ".join(dict.fromkeys([*arguments, result]))
    body = "".join(f"    {line}\n" for line in lines)
    return f"pure subroutine {name}({listed})\n{body}end subroutine {name}\n"


def module(settings: Mapping[str, int | bool], routines: Sequence[str]) -> str:
    """The module `formulas`, which a solver in fkernels/equations/ uses."""
    lines = [
        "module formulas",
        "use, intrinsic :: iso_fortran_env, only: real64",
        "use borrowing, only: lanes",
        "implicit none (type, external)",
    ]
    for name, value in settings.items():
        kind, text = ("logical", f".{value}.") if isinstance(value, bool) else ("integer", value)
        lines.append(f"{kind}, parameter :: {name} = {text}")
    return "\n".join([*lines, "contains", *routines, "end module formulas\n"])
