"""Small models whose means are known, for testing the estimators apart from the kernels."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints


@dataclass(frozen=True)
class Gaussian(Model):
    """Level l has mean Σ c 2^(-αl) over `terms` (c, α), so the limit is `offset`."""

    terms: tuple = ((0.05, 1.0),)
    beta: float = 2.0
    gamma: float = 1.0
    beta0: float = 0.0
    spread: float = 0.07  # of level 1's correction
    offset: float = 0.0
    unit: float = 1.0
    cost_unit: float = 1.0
    coarse_shift: float = 0.0  # breaks the telescoping sum
    finest_level = 30

    def work(self, level):
        return self.cost_unit * 2.0 ** (self.gamma * level)

    def input_count(self, level):
        return 2

    def hints(self, level):
        return Hints(block_size=4096)

    def level_mean(self, level):
        return sum(c * 2.0 ** (-alpha * level) for c, alpha in self.terms)

    def solve(self, levels, draws):
        z, level = ndtri(draws.uniforms(2)), levels[-1]
        outputs = [self.level_mean(level) + 0.07 * 2 ** (-self.beta0 * level / 2) * z[:, 0]]
        if len(levels) == 2:
            # A rotation, so that the coarse output has its own level's law exactly.
            angle = min(self.spread / 0.07 * 2 ** (-(self.beta - self.beta0) * level / 2), 1.5)
            turned = math.cos(angle) * z[:, 0] + math.sin(angle) * z[:, 1]
            noise = 0.07 * 2 ** (-self.beta0 * (level - 1) / 2) * turned
            outputs.insert(0, self.level_mean(level - 1) + self.coarse_shift + noise)
        return [self.offset + self.unit * output for output in outputs]


@dataclass(frozen=True)
class Function(Model):
    """`f(level, u)` of one uniform."""

    f: object
    names: tuple = ()
    finest_level = 30

    def work(self, level):
        return 2.0**level

    def input_count(self, level):
        return 2

    def hints(self, level):
        return Hints(block_size=4096)

    def layout(self, level):
        return Layout.vector(self.names) if self.names else Layout.scalar()

    def solve(self, levels, draws):
        return [self.f(level, draws.uniforms(1)[:, 0]) for level in levels]


class Breaking(ThreadPoolExecutor):
    """Fails after a number of blocks, as a node might."""

    def __init__(self, blocks):
        super().__init__(1)
        self.left = blocks

    def submit(self, *args, **kwargs):
        self.left -= 1
        return super().submit(*args, **kwargs) if self.left >= 0 else super().submit(divmod, 1, 0)


def same_bits(one, other):
    """Whether two results agree in all but their timings."""
    tables = [result.levels.drop(columns="seconds") for result in (one, other)]
    names = ("mean", "variance", "standard_error", "bias", "work")
    return tables[0].equals(tables[1]) and all(
        np.array_equal(getattr(one, name, 0), getattr(other, name, 0), equal_nan=True)
        for name in names
    )
