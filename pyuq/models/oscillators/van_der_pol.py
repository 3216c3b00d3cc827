"""Van der Pol's oscillator."""

from typing import Any, ClassVar, Literal

from pyuq import kernels
from pyuq.models.declaration import Positive, declare
from pyuq.models.oscillators.base import NonNegative, Oscillator, Real, Steps


@declare
class VanDerPol(Oscillator):
    """The time average of Van der Pol's oscillator, forced by white noise.

    x'' - μ(1 - x²)x' + x = τ dW/dt, by the Euler–Maruyama scheme. Level l takes `steps` × 2^l
    steps. Levels stay close on a limit cycle, so multilevel sampling pays.

    Parameters
    ----------
    mu, noise
        μ and τ. With no noise the equation is deterministic.
    final_time, steps
        The length of a path, burn-in included, and level 0's steps over that length.
    component
        What is averaged: "x", or "y", which is x'.
    burn_in
        The time at the start that is left out of the average.
    burn_in_step
        If given, the burn-in is taken once with this step, and every level goes on from its end.
    start, start_spread
        (x, y) at time 0, and the standard deviation of a normal offset to each.
    """

    components: ClassVar[tuple[str, ...]] = ("x", "y")

    mu: NonNegative = 1.0
    noise: NonNegative = 1.0
    final_time: Positive = 100.0
    steps: Steps = 16_000
    component: Literal["x", "y"] = "x"
    burn_in: NonNegative = 0.0
    burn_in_step: Positive | None = None
    start: tuple[Real, Real] = (1.0, 1.0)
    start_spread: NonNegative = 0.0

    def _system(self) -> tuple[Any, tuple[float, float, float]]:
        return kernels.compiled.van_der_pol, (self.mu, 0.0, 0.0)

    def sobol_count(self, level: int) -> int:
        """By the equation, the integral of x is that of the noise, but for terms at the ends."""
        return 1 + len(self.components)
