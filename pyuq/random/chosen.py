"""Draws whose uniforms are given, for a model that is solved at points of another's choice."""

from dataclasses import dataclass, field, fields

import numpy as np

from pyuq.random.draws import Draws


@dataclass(frozen=True)
class Chosen(Draws):
    given: np.ndarray = field(kw_only=True, compare=False)

    def uniforms(self, columns: int) -> np.ndarray:
        return np.array(self.given[:, :columns], order="F")

    @classmethod
    def of(cls, draws: Draws, given: np.ndarray) -> "Chosen":
        same = {one.name: getattr(draws, one.name) for one in fields(Draws)}
        same.update(count=len(given), inputs=None)
        return cls(**same, given=given)


def medians(columns: int) -> Chosen:
    """One sample, with each input at its median."""
    return Chosen.of(Draws(0, (), 0, 1), np.full((1, columns), 0.5))
