"""Public test functions of uncertainty quantification, each on five levels with a mesh error.

Most are listed in Surjanovic and Bingham's Virtual Library of Simulation Experiments.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import pyuq

Array = np.ndarray


class Function(NamedTuple):
    of: Callable[..., Array]  # with an argument for each input
    laws: Sequence[Any]
    growth: int  # of the work, from level to level


def _ranges(*ends: tuple[float, float]) -> list[Any]:
    return [stats.uniform(low, high - low) for low, high in ends]


def _beam(*z: Array) -> Array:
    """A cantilever's displacement under two loads."""
    modulus, thickness, width = 2.9e7 * np.exp(0.05 * z[0]), 3.9 * np.exp(0.02 * z[3]), 2.45
    loads = (1000 + 100 * z[2]) / thickness**2, (500 + 100 * z[1]) / width**2
    return 4e6 * np.hypot(*loads) / (modulus * width * thickness)


def _wing(*x: Array) -> Array:
    """The weight of a light aircraft's wing (Forrester, Sóbester and Keane)."""
    area, fuel, aspect, sweep, pressure, taper, ratio, load, gross, paint = x
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * ratio / cosine) ** -0.3
    rest = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * rest + area * paint


def _borehole(*x: Array) -> Array:
    """The flow of water between two aquifers (Harper and Gupta)."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    logarithm = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (logarithm * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (logarithm * resistance)


def _circuit(*x: Array) -> Array:
    """The midpoint voltage of a push-pull circuit with no transformer (Ben-Ari and Steinberg)."""
    base_1, base_2, feedback, collector_1, collector_2, gain = x
    base, load = 12 * base_2 / (base_1 + base_2), gain * (collector_2 + 9)
    summed = (base + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector_1
    return summed / (load + feedback)


def _piston(*x: Array) -> Array:
    """The time of a piston's cycle (Kenett and Zacks)."""
    mass, area, volume, spring, pressure, ambient, filling = x
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    final = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / final**2))


def _friedman(*x: Array) -> Array:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def _flood(*x: Array) -> Array:
    """A river's depth in its yearly flood (Iooss and Lemaître)."""
    flow, friction, downstream, upstream, length, width = x
    return (flow / (width * friction * np.sqrt((upstream - downstream) / length))) ** 0.6


def _arm(*x: Array) -> Array:
    """The reach of a robot's arm with four segments (An and Owen)."""
    return np.abs(np.sum(np.array(x[4:]) * np.exp(1j * np.cumsum(x[:4], axis=0)), axis=0))


_WING = [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18), (2.5, 6)]
_BOREHOLE = [(0.05, 0.15), (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116), (700, 820)]
_PISTON = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
_CIRCUIT = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]
_RIVER = [stats.triang(0.5, *place) for place in ((49, 2), (54, 2), (4990, 20), (295, 10))]
_FLOOD = [stats.gumbel_r(1013, 558), stats.truncnorm(-15 / 8, np.inf, 30, 8), *_RIVER]


class _Cut(stats.rv_continuous):
    """The flood's flow, which is limited to the range from 500 to 3,000."""

    def _ppf(self, share: Array) -> Array:
        low, high = _FLOOD[0].cdf([500, 3000])
        return _FLOOD[0].ppf(low + share * (high - low))


# No rule was tuned on those from "circuit" on.
FUNCTIONS = {
    "beam": Function(_beam, [stats.norm()] * 4, 8),
    "wing": Function(_wing, _ranges(*_WING, (1700, 2500), (0.025, 0.08)), 16),
    "borehole": Function(_borehole, _ranges(*_BOREHOLE, (1120, 1680), (9855, 12045)), 8),
    "circuit": Function(_circuit, _ranges(*_CIRCUIT), 8),
    "piston": Function(_piston, _ranges(*_PISTON), 16),
    "Friedman": Function(_friedman, [stats.uniform()] * 5, 8),
    "flood": Function(_flood, [_Cut(a=500, b=3000)(), *_FLOOD[1:]], 16),
    "robot arm": Function(_arm, _ranges(*[(0, 2 * np.pi)] * 4, *[(0, 1)] * 4), 8),
}


@cache
def exact_values(name: str) -> Array:
    """At so many Sobol points that they stand for the function's distribution."""
    function, laws, _ = FUNCTIONS[name]
    points = pyuq.Sobol(len(laws), seed=0).points(2**20).T
    return function(*(law.ppf(column) for law, column in zip(laws, points, strict=True)))


def on_meshes(name: str) -> pyuq.FunctionModel:
    """The error is of the second order, with a part of the third."""
    function, laws, growth = FUNCTIONS[name]
    ends = np.array([(-1, 1) if np.isinf(law.support()[0]) else law.ppf([0, 1]) for law in laws])
    ends = np.where(np.isinf(ends), 3 * ends[:, :1], ends)

    def solve(level: int, x: Array) -> Array:
        z, h = ((2 * x - ends.sum(axis=1)) / np.ptp(ends, axis=1)).T, 2.0**-level
        # Remeshing adds an error that is rough in the inputs, and differs between levels.
        rough = np.sqrt(2) * np.sin((1 + level) * 977 * z[0] + 613 * z[1] + 389 * z[2] + level)
        second = 0.05 * (1 + 0.3 * np.tanh(z[1] + z[0] * z[2] / 2)) + 0.003 * rough
        return function(*x.T) * (1 + h**2 * second + 0.012 * h**3 * (1 + z[3] / 2))

    work = [growth**level for level in range(5)]
    return pyuq.FunctionModel(solve, inputs=list(laws), work=work, weak_order=2)
