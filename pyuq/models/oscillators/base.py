"""What the oscillators share: Euler–Maruyama steps that halve on each level, and a time average."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from pyuq import kernels
from pyuq.interface.arguments import SEED_LIMIT, whole
from pyuq.models.declaration import NOT_BOOL, Count
from pyuq.models.protocol import Model
from pyuq.models.traits import Hints, Traits
from pyuq.random.draws import Draws
from pyuq.random.normals import to_normals
from pyuq.random.steering import MOST_STEPS, NONE, Directions, directions, noise_arguments
from pyuq.system.machine import usable_memory

if TYPE_CHECKING:
    import xarray as xr

Real = Annotated[float, NOT_BOOL, Field(ge=-1e6, le=1e6)]
NonNegative = Annotated[float, NOT_BOOL, Field(ge=0, le=1e9)]
Steps = Annotated[Count, Field(le=2**32)]

_MOST_STEPS = 2**40  # in one solve, which then takes hours


class Solution(NamedTuple):
    """The first axis of each is the level, coarsest first."""

    averages: np.ndarray  # shape (levels, samples)
    log_weights: np.ndarray  # the same
    paths: np.ndarray  # shape (levels, samples, times, components)


class Oscillator(Model):
    components: ClassVar[tuple[str, ...]]
    noise: float
    final_time: float
    steps: int
    burn_in: float
    burn_in_step: float | None
    start_spread: float

    if TYPE_CHECKING:  # Each subclass narrows these.
        component: Any
        start: Any

    @abstractmethod
    def _system(self) -> tuple[Any, tuple[float, float, float]]:
        """The compiled module, and the coefficients of its drift."""

    def __post_init__(self) -> None:
        if self._burnt_steps >= self.steps:
            raise ValueError(
                f"burn_in={self.burn_in:g} leaves no step to average: it is a part of "
                f"final_time={self.final_time:g}, so lengthen that"
            )
        if self.burn_in and not self._burnt_steps:
            raise ValueError(
                f"burn_in={self.burn_in:g} is under half of level 0's step, {self.step(0):g}: "
                "make it 0, or take more steps"
            )
        if self.burn_in_step is not None and not self.burn_in:
            raise ValueError("burn_in_step has no burn-in to step through: set burn_in too")
        if self.burn_in_step is not None and self.burn_in > self.burn_in_step * _MOST_STEPS:
            raise ValueError("burn_in_step makes over 2^40 steps: lengthen it")

    def step(self, level: int) -> float:
        """The time step."""
        return self.final_time / (self.steps << level)

    @property
    def _burnt_steps(self) -> int:
        """Of level 0. Rounding to these gives every level the same window."""
        return round(min(self.burn_in / self.final_time, 1) * self.steps)

    @property
    def shared_steps(self) -> int:
        """Of a burn-in that all levels share."""
        if self.burn_in_step is None:
            return 0
        return math.ceil(self._burnt_steps * self.step(0) / self.burn_in_step * (1 - 1e-12))

    @property
    def _own_steps(self) -> int:
        """Those that level 0 takes at its own length."""
        return self.steps - (self._burnt_steps if self.shared_steps else 0)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        return list(self._integrate(levels, draws).averages)

    def _integrate(
        self, levels: Sequence[int], draws: Draws, *, every: int = 0, spring: float = 0.0
    ) -> Solution:
        """`every` is the number of level 0's steps between recorded states, or 0 for none."""
        module, coefficients = self._system()
        finest, shared = levels[-1], self.shared_steps
        start = np.tile(np.array(self.start, float), (draws.count, 1))
        noise = noise_arguments(draws, lambda: _directions(self, finest))
        del noise["shapes"]
        if self.start_spread:
            steered = len(noise["sines"])
            offsets = to_normals(draws.uniforms(steered + len(self.components))[:, steered:])
            start += self.start_spread * offsets
        averages, log_weights, paths, status = module.solve_oscillator(
            control=kernels.control(),
            **noise,
            records=self._own_steps // every + 1 if every else 0,
            c=coefficients,
            sigma=self.noise,
            spring=spring,
            start=start,
            lead_steps=shared,
            lead_dt=self._burnt_steps * self.step(0) / max(shared, 1),
            steps=self._own_steps << finest,
            dt=self.step(finest),
            skipped=0 if shared else self._burnt_steps << finest,
            ratios=[1 << (finest - level) for level in reversed(levels)],
            stride=every << finest,
        )
        kernels.check(status)
        chosen = averages[:, self.components.index(self.component)]
        return Solution(chosen.T[::-1], log_weights.T[::-1], paths.transpose(3, 0, 2, 1)[::-1])

    def trajectories(
        self, levels: Sequence[int] = (0,), *, samples: int = 1, every: int = 1, seed: int = 0
    ) -> "xr.DataArray":
        """The states along paths, with dimensions (level, sample, time, component).

        A sample's levels share one Brownian path, and no spring acts on them. A state is kept
        after `every` steps of level 0, from time 0 or from the end of a shared burn-in.
        """
        import xarray as xr

        listed = list(levels) if np.ndim(levels) else [levels]
        chosen = [whole("a level", level, 0, self.finest_level) for level in listed]
        if not chosen or chosen != sorted(set(chosen)):
            raise ValueError(f"levels must ascend, as [0, 4] does, not {levels!r}")
        samples = whole("samples", samples, 1, 2**31 - 1)
        every = whole("every", every, 1, self._own_steps)
        seed = whole("seed", seed, 0, SEED_LIMIT - 1)
        records = self._own_steps // every + 1
        needed = 8.0 * len(chosen) * samples * records * len(self.components)
        if needed > usable_memory() / 2 or records >= 2**31:
            raise ValueError(
                f"these trajectories need {needed / 2**30:.3g} GiB, and there are "
                f"{usable_memory() / 2**30:.3g} GiB: raise every, or take fewer samples"
            )
        draws = Draws(seed, (), 0, samples)
        try:
            paths = kernels.interruptibly(lambda: self._integrate(chosen, draws, every=every)).paths
        except kernels.KernelFailure as failure:
            raise ValueError(
                f"sample {failure.offset} failed, since {failure.cause}: take more steps"
            ) from None
        times = (self.steps - self._own_steps + every * np.arange(records)) * self.step(0)
        coordinates = {"level": chosen, "sample": np.arange(samples), "time": times}
        coordinates |= {"component": list(self.components)}
        return xr.DataArray(paths, coordinates, list(coordinates), name="state")

    def work(self, level: int) -> float:
        return float(self.shared_steps + (self._own_steps << level))

    def joint_work(self, levels: Sequence[int]) -> float:
        return super().joint_work(levels) - (len(levels) - 1) * self.shared_steps

    @property
    def finest_level(self) -> int:
        return min((_MOST_STEPS // self._own_steps).bit_length() - 1, 24)

    def hints(self, level: int) -> Hints:
        return Hints(kernels.LANES)

    @property
    def traits(self) -> Traits:
        return Traits(slowest_decay=0.75, weak_order=1)  # Lorenz's system approaches it from below.

    def input_count(self, level: int) -> int | None:
        return None if self.noise else len(self.components)


@lru_cache(maxsize=16)
def _directions(model: Oscillator, level: int) -> Directions:
    """The noise's sum over the averaging window. It is for a system with one forced component."""
    steps = int(model.work(level))
    if not model.noise or steps > MOST_STEPS:
        return NONE
    window = (model.steps - model._burnt_steps) << level
    return directions([(np.ones(1), 1.0 * (np.arange(steps) >= steps - window))])
