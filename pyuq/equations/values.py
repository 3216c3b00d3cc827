"""An equation's inputs, and their values for a block of samples."""

import math
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sympy import Symbol

from pyuq.equations.noise import NoiseInput
from pyuq.equations.parsing import NAME
from pyuq.equations.symbolic import TIME_OFFSET
from pyuq.inputs import WhiteNoise
from pyuq.inputs.base import Input
from pyuq.inputs.fields import GaussianField, LognormalField
from pyuq.inputs.laws import inverse
from pyuq.inputs.stated import stated_law
from pyuq.interface.arguments import suggest
from pyuq.models.own.inputs import Inputs
from pyuq.models.protocol import WHITE_NOISE
from pyuq.random.draws import Draws

_FIELDS = {"gaussian": GaussianField, "lognormal": LognormalField}


class Profile(NamedTuple):
    """A field that is linear between its ascending points."""

    points: np.ndarray
    values: np.ndarray  # shape (samples, points)

    def at(self, x: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """`x` has one row, or one for each of the samples `rows`, which by default are all."""
        rows = np.arange(len(self.values)) if rows is None else rows
        left = np.clip(np.searchsorted(self.points, x, "right") - 1, 0, len(self.points) - 2)
        share = np.clip((x - self.points[left]) / np.diff(self.points)[left], 0, 1)
        below, above = self.values[rows[:, None], left], self.values[rows[:, None], left + 1]
        return below + share * (above - below)


class Values(NamedTuple):
    """A number has shape (samples, 1), or (1, 1) if it is not random."""

    samples: int
    numbers: dict[str, np.ndarray]
    fields: dict[str, Profile]
    noise: np.ndarray  # the values of a NoiseInput

    def of_rows(self, rows: np.ndarray | slice) -> dict[str, np.ndarray]:
        return {name: x[rows] if len(x) > 1 else x for name, x in self.numbers.items()}

    def subset(self, rows: np.ndarray | slice) -> "Values":
        fields = {name: Profile(x.points, x.values[rows]) for name, x in self.fields.items()}
        return Values(len(noise := self.noise[rows]), self.of_rows(rows), fields, noise)

    def at(
        self, x: np.ndarray, names: Collection[str], rows: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """What a program that uses `names` needs at the places `x`. See `Profile.at`."""
        fields = {name: one.at(x, rows) for name, one in self.fields.items() if name in names}
        return (self.numbers if rows is None else self.of_rows(rows)) | fields | {"x": x}

    def shown(self, row: int) -> list[str]:
        """One sample's numbers, for a message."""
        numbers = self.of_rows(np.array([row])).items()
        return [f"{name}={x[0, 0]:.6g}" for name, x in numbers if name != TIME_OFFSET]


def by_name(subject: str, given: Any, taken: Mapping[str, str]) -> dict[str, Any]:
    """Keys may be SymPy's symbols. `taken` says what each name that is not free stands for."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{subject} must be a dict by name, not {given!r}")
    found = {key.name if isinstance(key, Symbol) else key: one for key, one in given.items()}
    if len(found) < len(given):
        raise ValueError(f"{subject} has one name twice")
    for name in found:
        if not (isinstance(name, str) and NAME.fullmatch(name)):
            raise ValueError(
                f"{subject} has the name {name!r}: a name is text, made of letters, digits and _"
            )
        if name in taken:
            raise ValueError(f"{subject} has the name {name!r}, which is {taken[name]}: rename it")
    return found


def stated_input(name: str, statement: Mapping[str, Any]) -> Any:
    """As a YAML file gives it: {"law": "normal", ...}, or {"field": "gaussian", ...}."""
    try:
        if "field" not in statement:
            return stated_law(statement)
        settings = {key: value for key, value in statement.items() if key != "field"}
        if str(kind := statement["field"]) not in _FIELDS:
            raise ValueError(f"there is no field {kind!r}; {suggest(kind, _FIELDS)}")
        return _FIELDS[kind](**settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the input {name}: {error}") from None


class EquationInputs:
    """Numbers, laws and members of pyuq.inputs. Fields need `edges(level)`, the equation's grid."""

    def __init__(
        self, given: Mapping[str, Any], is_noisy: bool, edges: Callable[[int], np.ndarray] | None
    ) -> None:
        self.constants, self._edges = dict[str, float](), edges
        laws: dict[str, Any] = {}
        for name, law in given.items():
            law = stated_input(name, law) if isinstance(law, Mapping) else law
            if isinstance(law, Real):
                if not math.isfinite(law):
                    raise ValueError(f"the input {name} must be finite, not {law!r}")
                self.constants[name] = float(law)
            elif isinstance(law, WhiteNoise):
                raise ValueError(
                    f"the input {name} is a WhiteNoise, which is for a solver of your own: give an "
                    "SDE a diffusion, or a ReactionDiffusion a noise"
                )
            elif isinstance(law, Input) and law._is_field:
                if not edges:
                    raise ValueError(
                        f"the input {name} is a field, and an SDE has no x: for a random "
                        "function of time, add a state such as an Ornstein–Uhlenbeck process"
                    )
                laws[name] = law._placed(edges)
            else:
                laws[name] = law
        self._laws = laws | ({WHITE_NOISE: NoiseInput()} if is_noisy else {})
        self.random = Inputs(self._laws, optional=True)
        self.fields = [k for k, law in laws.items() if isinstance(law, Input) and law._is_field]
        self.lengths: dict[str, int | None] = dict.fromkeys(given)
        for name, law in self.random.laws(0).items():
            if name in self.fields:
                self._points(name, 0)
            elif name != WHITE_NOISE and isinstance(law, Input) and (shape := law._shape(0)):
                if len(shape) > 1 or law._grows:
                    raise ValueError(
                        f"the input {name} must be a number, a field or a vector of one length"
                    )
                self.lengths[name] = shape[0]

    def add_time_offset(self, given: Any = None) -> None:
        """A user may have `given` its law, so that two models have the same inputs."""
        from scipy.stats import uniform

        if given is not None:
            law = stated_input(TIME_OFFSET, given) if isinstance(given, Mapping) else given
            chances = np.linspace(0.1, 0.9, 5)
            if not (inverse(law) and np.allclose(inverse(law)(chances), chances)):
                raise ValueError(f"the input {TIME_OFFSET} must be uniform between 0 and 1")
        self.random = Inputs(self._laws | {TIME_OFFSET: uniform()})

    def _points(self, name: str, level: int) -> np.ndarray:
        assert self._edges
        points, (left, right) = self.random.laws(0)[name]._line(level), self._edges(0)[[0, -1]]
        if points is None or len(points) < 2 or not np.all(np.diff(points) > 0):
            raise ValueError(
                f"the input {name} must be one function on a line, at ascending points: leave "
                "out its `at`, and it is put on the equation's grid"
            )
        if 2 * points[0] - points[1] > left or 2 * points[-1] - points[-2] < right:
            raise ValueError(
                f"the input {name} is known from {points[0]:g} to {points[-1]:g}, which does not "
                f"cover the domain from {left:g} to {right:g}"
            )
        return points

    def values(self, levels: list[int], draws: Draws) -> list[Values]:
        """For each level. They differ only in their fields."""
        own = levels if self.fields else levels[-1:]
        drawn = self.random.sample(own, draws)
        found = [self._named(level, rows) for level, rows in zip(own, drawn, strict=True)]
        return found if self.fields else found * len(levels)

    def _named(self, level: int, rows: np.ndarray) -> Values:
        numbers, fields, noise = {TIME_OFFSET: np.zeros((1, 1))}, {}, rows[:, :0]
        for name, place in self.random.places(level).items():
            own = rows[:, place.values]
            if name == WHITE_NOISE:
                noise = own
            elif name in self.fields:
                fields[name] = Profile(self._points(name, level), own)
            else:
                for k in range(own.shape[1]):
                    numbers[f"{name}[{k}]" if place.shape else name] = own[:, k : k + 1].copy()
        numbers |= {name: np.full((1, 1), value) for name, value in self.constants.items()}
        return Values(len(rows), numbers, fields, noise)

    def typical(self) -> Values:
        """Of a few fixed samples on level 0, from which steps and work are chosen."""
        return self.values([0], Draws(0, (), 0, 32, replicate=0))[0]
