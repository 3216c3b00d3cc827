"""Lorenz's system."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np

from pyuq import kernels
from pyuq.models.declaration import Positive, declare
from pyuq.models.oscillators.base import NonNegative, Oscillator, Real, Steps
from pyuq.models.springs import spring_caveats
from pyuq.models.traits import Feature, Traits
from pyuq.random.draws import Draws

_PULLED_STEP = 1.5  # plain steps, in time


@declare
class Lorenz(Oscillator):
    """The time average of Lorenz's chaotic system, forced by white noise.

    x' = σ(y - x), y' = x(ρ - z) - y and z' = xy - βz, each with its own τ dW/dt, by the
    Euler–Maruyama scheme. Level l takes `steps` × 2^l steps. Levels drift apart, so over a long
    window the corrections' variance does not decay.

    Parameters
    ----------
    noise
        τ. With no noise the equations are deterministic.
    final_time, steps
        The length of a path, burn-in included, and level 0's steps over that length.
    component
        What is averaged. The means of x and y are near zero, by symmetry.
    spring
        Pulls the levels together at this rate, and weights them so that no mean changes. About 10
        restores the decay, on steps that are short enough for the window.
    burn_in
        The time at the start that is left out of the average.
    burn_in_step
        If given, the burn-in is taken once with this step, and every level goes on from its end.
    start, start_spread
        (x, y, z) at time 0, and the standard deviation of a normal offset to each.
    sigma, rho, beta
        σ, ρ and β.
    """

    components: ClassVar[tuple[str, ...]] = ("x", "y", "z")

    noise: NonNegative = 1.0
    final_time: Positive = 400.0
    steps: Steps = 40_000
    component: Literal["x", "y", "z"] = "x"
    spring: NonNegative = 0.0
    burn_in: NonNegative = 0.0
    burn_in_step: Positive | None = None
    start: tuple[Real, Real, Real] = (1.0, 1.0, 20.0)
    start_spread: NonNegative = 0.0
    sigma: Positive = 10.0
    rho: Positive = 28.0
    beta: Positive = 8 / 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spring and not self.noise:
            raise ValueError("a spring's pull is paid for by reweighting the noise: set noise > 0")
        if self.spring * self.step(0) > 0.5:
            raise ValueError(
                f"spring={self.spring:g} overshoots in one step: weaken it, or take at least "
                f"{2 * self.spring * self.final_time:.0f} steps"
            )

    def _system(self) -> tuple[Any, tuple[float, float, float]]:
        return kernels.compiled.lorenz, (self.sigma, self.rho, self.beta)

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        if not self.spring or len(levels) == 1:
            return super().solve(levels, draws)
        averages, log_weights, _ = self._integrate(levels, draws, spring=self.spring)
        # A weight has mean 1, so any constant may be left out of the weighting. The mean is the
        # one that leaves least of the weights' noise. math.exp rounds alike wherever a sample lies.
        centre, weights = _pilot(self)[0], np.vectorize(math.exp)(log_weights)
        return list(centre + weights * (averages - centre))

    def joint_work(self, levels: Sequence[int]) -> float:
        plain = super().joint_work(levels)
        pulled = plain - self.shared_steps if self.spring and len(levels) > 1 else 0
        return plain + (_PULLED_STEP - 1) * pulled

    @property
    def traits(self) -> Traits:
        reason = "this model's coupling weights its samples, which keeps only the mean"
        return replace(super().traits, lacks={Feature.LAWS: reason} if self.spring else {})

    def caveats(self, level: int) -> list[str]:
        if not self.spring or level == 0:
            return []
        return spring_caveats(_pilot(self)[1], self.steps, "window")


@lru_cache(maxsize=64)
def _pilot(model: Lorenz) -> tuple[float, float]:
    """A rough mean of the output, and the variance of level 1's log-weights, from fixed draws."""
    (averages,) = model.solve((3,), Draws(0, (), 0, 16))
    log_weights = model._integrate((0, 1), Draws(0, (), 0, 64), spring=model.spring).log_weights
    return float(averages.mean()), float(np.var(log_weights, axis=1).mean())
