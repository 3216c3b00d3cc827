"""The values that are filled into a program's commands and templates for one solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.interface.arguments import whole
from pyuq.interface.places import at
from pyuq.models.own.inputs import Inputs
from pyuq.models.own.templates import Placeholder, Values
from pyuq.random.chosen import medians
from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key

_PROBES = 256  # samples of the inputs that formats are checked on; fewer if the inputs are large
_FEWEST_PROBES, _PROBE_VALUES = 32, 2**18


def seed_of(draws: Draws, offset: int) -> int:
    """The seed that a program gets for one sample, which is the same on each level."""
    replicate, index = draws.replicate or 0, draws.index(offset)
    key = derive_key(draws.seed, Purpose.NOISE, replicate, index, *draws.stream)
    return 1 + int(key[0]) % (2**31 - 1)


class ProgramValues:
    """The random inputs, the values of each level, and `level`, `seed` and `ranks`."""

    def __init__(self, inputs: Inputs, levels: list[dict[str, Any]], ranks: Any) -> None:
        self._inputs, self.levels, self._ranks = inputs, levels, ranks
        self.placeholders: Sequence[Placeholder] = ()  # of the commands and the templates
        self._checked_levels: set[int] = set()

    def ranks_on(self, level: int) -> int:
        ranks = 1 if self._ranks is None else self._ranks
        if isinstance(ranks, list | tuple):
            if level >= len(ranks):
                raise ValueError(f"ranks lists no number for level {level}")
            ranks = ranks[level]
        return whole("ranks", ranks(level) if callable(ranks) else ranks, 1)

    def of_level(self, level: int, seed: int = 1) -> dict[str, Any]:
        """All the values but the random inputs."""
        ranks = {} if self._ranks is None else {"ranks": self.ranks_on(level)}
        return {"level": level, "seed": seed} | ranks | (self.levels[level] if self.levels else {})

    def of_sample(self, level: int, x: np.ndarray, draws: Draws, offset: int) -> Values:
        return self.of_level(level, seed_of(draws, offset)) | self._inputs.named(level, x)

    def at_medians(self, level: int) -> Values:
        draws = medians(self._inputs.count(level))
        return self.of_sample(level, self._inputs.sample([level], draws)[0][0], draws, 0)

    def example(self) -> Values:
        """Every name, with a value of the right shape. A name that is used twice is refused."""
        inputs, fixed = self._inputs.named(0, np.ones(self._inputs.size(0))), self.of_level(0)
        reserved = ["level", "seed", *["ranks"] * (self._ranks is not None)]
        for name in [*inputs, *(self.levels or [{}])[0]]:
            with at("inputs", name) if name in inputs else at("levels", 0, name):
                if name in reserved:
                    raise ValueError(f"{{{name}}} is filled in by pyuq, so use another name")
                if name in inputs and name in fixed:
                    raise ValueError(f"{name} is both an input and a value of the levels")
        return inputs | fixed

    def check_formats(self, level: int) -> None:
        """Try the placeholders' formats on typical inputs of `level`, before any solve there."""
        formatted = [placeholder for placeholder in self.placeholders if placeholder.form]
        if not formatted or level in self._checked_levels:
            return
        fitting = max(_PROBE_VALUES // max(self._inputs.size(level), 1), _FEWEST_PROBES)
        draws = Draws(0, (), 0, min(fitting, _PROBES), replicate=0)
        (rows,) = self._inputs.sample([level], draws)
        samples = [self.of_sample(level, x, draws, offset) for offset, x in enumerate(rows)]
        for placeholder in formatted:
            if placeholder.name in samples[0]:
                placeholder.check_format(samples)
        self._checked_levels.add(level)
