"""Failure problems whose probabilities are known. Each fails where its output is below zero.

The problems named RP are those of the TNO reliability challenge, as otbenchmark lists them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

import pyuq
from pyuq.models.protocol import Model

_NORMAL = stats.norm()
_ROOT2 = math.sqrt(2)


class Case(NamedTuple):
    limit_state: Callable[[int, Any], np.ndarray]  # of the level and the inputs
    inputs: Any
    probability: float
    levels: int = 0  # the finest. A solve on level l costs 8^l.
    weak_order: float | None = None

    def model(self) -> Model:
        work = [8.0**level for level in range(self.levels + 1)]
        return pyuq.FunctionModel(
            self.limit_state, inputs=self.inputs, work=work, weak_order=self.weak_order
        )


def _exact(g: Callable[[Any], np.ndarray], inputs: int | Sequence[Any], chance: float) -> Case:
    """On one level. `g` takes the inputs as the rows of an array."""
    laws = [_NORMAL] * inputs if isinstance(inputs, int) else inputs
    return Case(lambda _, x: g(x.T), laws, float(chance))


def lognormal(mean: float, deviation: float) -> Any:
    spread = math.sqrt(math.log1p((deviation / mean) ** 2))
    return stats.lognorm(spread, scale=mean * math.exp(-(spread**2) / 2))


def _over(law: Any, chance: Callable[[float], float]) -> float:
    """The mean of a conditional probability over one input."""
    ends = law.ppf(1e-14), law.isf(1e-14)
    return integrate.quad(lambda t: law.pdf(t) * chance(t), *ends, epsabs=0, limit=200)[0]


def _either(*distances: float) -> float:
    """Of half-spaces at right angles."""
    return float(1 - np.prod(ndtr(np.array(distances))))


def _mean(x: np.ndarray) -> np.ndarray:
    """Of standard normals, scaled to be one too."""
    return x.sum(axis=0) / math.sqrt(len(x))


def _on_grid(margin: np.ndarray, level: int, x: np.ndarray, order: float = 2) -> np.ndarray:
    """With an error of half a standard deviation on level 0, which is smooth but for remeshing."""
    h, rough = 2.0**-level, np.sin(977 * (level + 1) * (x[0] + 1.7 * x[-1]))
    return margin - h**order * (0.5 + 0.15 * np.tanh(x[0]) + 0.04 * rough) - 0.1 * h ** (order + 1)


def with_levels(distance: float, order: float = 2, declared: float | None = 2) -> Case:
    def g(level: int, x: np.ndarray) -> np.ndarray:
        return _on_grid(distance - _mean(x.T), level, x.T, order)

    return Case(g, [_NORMAL] * 4, float(ndtr(-distance)), 8, declared)


def _absent(first: int, size: int) -> Case:
    """A second region, which the levels under `first` lack."""

    def g(level: int, x: np.ndarray) -> np.ndarray:
        margin = np.minimum(3.8 - x[:, 0], 3 * (3.7 + x[:, 1]) if level >= first else np.inf)
        return _on_grid(margin, level, x.T)

    return Case(g, [_NORMAL] * size, _either(3.8, 3.7), 8, 2)


def _shock(level: int, x: np.ndarray) -> np.ndarray:
    """The output jumps at an edge whose place converges at first order."""
    return 2 + 0.3 * x[:, 1] - 20 * (x[:, 0] > 3.5 - 0.3 * 2.0**-level)


def _notch(level: int, x: np.ndarray) -> np.ndarray:
    """Coarse grids see little of the second mode, as with the stress at a notch."""
    return 4.5 - np.maximum(x[:, 0] + 0.02 / 4**level, (x[:, 1] + 0.5) * (1 - 0.9 / 2**level))


def _weld(level: int, x: np.ndarray) -> np.ndarray:
    """The second mode's stress converges from below, and is 15% of its limit on level 0."""
    z = x.T
    peak = (6 + _mean(z[2:])) * (1 - 0.85 / 3**level)
    return np.minimum(4 - _mean(z[:2]) - 0.1 / 4**level, 9.9 - peak)


def _front(level: int, x: np.ndarray) -> np.ndarray:
    """A front of width h, which is half of h ahead of its place."""
    return -0.6 - np.tanh((x[:, 0] - 3.6) * 2**level)


def _growth(limit: float) -> Case:
    """Euler's method for u' = k u, with bounded inputs. Levels 0 to 2 never reach the limit."""
    start, rate = stats.uniform(0.9, 0.2), stats.uniform(0.5, 1)

    def g(level: int, x: np.ndarray) -> np.ndarray:
        return limit - x[:, 0] * (1 + x[:, 1] / (4 * 2**level)) ** (4 * 2**level)

    chance = integrate.quad(lambda k: start.sf(limit * np.exp(-k)), 1.3, 1.5)[0]
    return Case(g, [start, rate], chance, 10, 1)


def fitted() -> dict[str, Case]:
    """The cases that the rules of `probability` were developed on."""
    rp8 = [lognormal(120, 12)] * 4 + [lognormal(50, 10), lognormal(40, 8)]
    return {
        "RP53": _exact(
            lambda x: np.sin(2.5 * x[0]) + 2 - (x[0] ** 2 + 4) * (x[1] - 1) / 20,
            [stats.norm(1.5), stats.norm(2.5)],
            _over(stats.norm(1.5), lambda t: ndtr(1.5 - 20 * (np.sin(2.5 * t) + 2) / (t * t + 4))),
        ),
        "RP22": _exact(lambda x: 2.5 - _mean(x) + 0.1 * (x[0] - x[1]) ** 2, 2, 4.2073e-3),
        "four branches": _exact(
            lambda x: np.minimum(
                3 + 0.1 * (x[0] - x[1]) ** 2 - abs(_mean(x)), 7 / _ROOT2 - abs(x[0] - x[1])
            ),
            2,
            2.2228e-3,
        ),
        "RP8": _exact(
            lambda x: x[0] + 2 * x[1] + 2 * x[2] + x[3] - 5 * x[4] - 5 * x[5], rp8, 7.8979e-4
        ),
        "RP25": _exact(
            lambda x: np.maximum(x[0] ** 2 - 8 * x[1] + 16, -16 * x[0] + x[1] + 32), 2, 4.1486e-5
        ),
        "RP107": _exact(lambda x: 5 * math.sqrt(10) - x.sum(axis=0), 10, ndtr(-5)),
        "steep second region": _exact(
            lambda x: np.minimum(4 - x[0], 50 * (3.9 + x[1])), 2, _either(4, 3.9)
        ),
        "50 inputs": _exact(
            lambda x: 4 - _mean(x[1:]) + 0.1 * x[0] ** 2,
            50,
            _over(_NORMAL, lambda t: ndtr(-4 - 0.1 * t * t)),
        ),
        "50 inputs, steep second region": _exact(
            lambda x: np.minimum(4 - _mean(x[:25]), 50 * (4 + _mean(x[25:]))), 50, _either(4, 4)
        ),
        "50 lognormal inputs": _exact(
            lambda x: math.exp(0.2 * 4.5 * math.sqrt(50)) - x.prod(axis=0),
            [stats.lognorm(0.2)] * 50,
            ndtr(-4.5),
        ),
        "largest of 20": _exact(lambda x: 4.3 - x.max(axis=0), 20, _either(*[4.3] * 20)),
        "outside a sphere": _exact(lambda x: 60 - np.sum(x**2, axis=0), 20, stats.chi2(20).sf(60)),
        "concave": _exact(
            lambda x: 4.5 - x[0] - 0.08 * np.sum(x[1:] ** 2, axis=0),
            10,
            _over(stats.chi2(9), lambda t: ndtr(0.08 * t - 4.5)),
        ),
        "yes or no": _exact(lambda x: 0.5 - (_mean(x) > 3.7), 10, ndtr(-3.7)),
        "hidden cliff": _exact(
            lambda x: 4 - x[0] - 100 * (_mean(x[1:]) > 3.8), 30, _either(4, 3.8)
        ),
        "corner": _exact(
            lambda x: np.maximum(2.5 - x[0], 3 * (2.8 - x[1])), 20, ndtr(-2.5) * ndtr(-2.8)
        ),
        "discrete": _exact(
            lambda x: 5.5 - 4 * x[0] - x[1] - 0.3 * x[2],
            [stats.bernoulli(1e-3), _NORMAL, stats.poisson(2)],
            sum(
                share * stats.poisson(2).pmf(k) * ndtr(4 * event + 0.3 * k - 5.5)
                for event, share in enumerate((0.999, 1e-3))
                for k in range(40)
            ),
        ),
        "island": _exact(
            lambda x: np.minimum(4.2 - x[0], np.hypot(x[0] + 2.4, x[1] - 2.4) - 0.6),
            2,
            ndtr(-4.2) + stats.ncx2(2, 2 * 2.4**2).cdf(0.36),
        ),
        "inside a sphere": _exact(lambda x: np.sum(x**2, axis=0) - 12, 40, stats.chi2(40).cdf(12)),
        "ridge": _exact(
            lambda x: 4.8 - np.sqrt(np.sum(x[:3] ** 2, axis=0)), 15, stats.chi(3).sf(4.8)
        ),
        "bounded": _exact(
            lambda x: x.sum(axis=0) - 1, [stats.uniform()] * 8, 1 / math.factorial(8)
        ),
        "strip": _exact(
            lambda x: np.maximum(3 - x[0], 20 * (abs(x[1] - 1) - 0.1)),
            3,
            ndtr(-3) * (ndtr(1.1) - ndtr(0.9)),
        ),
        "two of six": _exact(
            lambda x: 1.5 - x.sum(axis=0), [stats.bernoulli(1e-3)] * 6, stats.binom(6, 1e-3).sf(1)
        ),
        "weak batch": _exact(
            lambda x: 5 - x[0] - 2 * (x[1] == 1),
            [_NORMAL, stats.rv_discrete(values=([0, 1, 2], [0.6, 0.01, 0.39]))],
            0.99 * ndtr(-5) + 0.01 * ndtr(-3),
        ),
        "20 exponential inputs": _exact(
            lambda x: stats.gamma.isf(1e-7, 20) - x.sum(axis=0), [stats.expon()] * 20, 1e-7
        ),
        "1e-11": _exact(lambda x: 6.7 - _mean(x), 3, ndtr(-6.7)),
        "common": _exact(lambda x: 0.5 - _mean(x), 5, ndtr(-0.5)),
        "levels, 1e-4": with_levels(3.719),
        "levels, 1e-6": with_levels(4.7534),
        "levels, order not declared": with_levels(3.719, 1.5, None),
        "absent on level 0": _absent(1, 3),
        "absent on levels 0 and 1": _absent(2, 10),
        "notch": Case(_notch, [_NORMAL] * 2, _either(4.5, 4), 12, 1),
        "weld": Case(_weld, [_NORMAL] * 6, _either(4, 3.9), 9),
        "sharpening front": Case(_front, [_NORMAL], float(ndtr(-3.6)), 9, 1),
        "safe on coarse grids": _growth(4.7),
        "moving jump": Case(_shock, [_NORMAL] * 2, float(ndtr(-3.5)), 8, 1),
    }


def _deflection(z: Any) -> np.ndarray:
    """Of a cantilever's tip, from the scores of its modulus, its two loads and its thickness."""
    modulus, thickness, width = 2.9e7 * np.exp(0.05 * z[0]), 3.9 * np.exp(0.02 * z[3]), 2.45
    loads = np.hypot((1000 + 100 * z[2]) / thickness**2, (500 + 100 * z[1]) / width**2)
    return 4e6 * loads / (modulus * width * thickness)


def beam(limit: float) -> Case:
    """The deflection is 5% too large on level 0, with a little noise from remeshing."""

    def g(level: int, x: np.ndarray) -> np.ndarray:
        z, h = x.T, 2.0**-level
        rough = _ROOT2 * np.sin(613 * (level + 2) * z.sum(axis=0))
        error = h**2 * (0.05 * (1 + 0.3 * np.tanh(z[1] + z[0] * z[2] / 2)) + 0.003 * rough)
        return limit - _deflection(z) * (1 + error + 0.012 * h**3 * (1 + z[3] / 2))

    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    others = np.meshgrid(nodes, nodes, nodes, indexing="ij")
    chances = ndtr(np.log(_deflection([0, *others]) / limit) / 0.05)
    chance = chances @ weights @ weights @ weights / (2 * math.pi) ** 1.5
    return Case(g, [_NORMAL] * 4, float(chance), 6, 2)


def _rp38(x: np.ndarray) -> np.ndarray:
    top = x[3] ** 2 - 4 * x[4] * x[5] * x[6] ** 2 + x[3] * (x[5] + 4 * x[4] + 2 * x[5] * x[6])
    return 15.59e4 - x[0] * x[1] ** 3 / (2 * x[2] ** 3) * top / (
        x[3] * x[4] * (x[3] + x[5] + 2 * x[5] * x[6])
    )


def _rp55(x: np.ndarray) -> np.ndarray:
    gap = abs(x[0] - x[1])
    return np.minimum(0.2 + 0.6 * gap**4 - gap / _ROOT2, 5 / _ROOT2 - 2.2 - gap)


def _rp57(x: np.ndarray) -> np.ndarray:
    both = np.maximum(3 - x[0] ** 2 + x[1] ** 3, 2 - x[0] - 8 * x[1])
    return np.minimum(both, (x[0] + 3) ** 2 + (x[1] + 3) ** 2 - 4)


def _rp60(x: np.ndarray) -> np.ndarray:
    halves = x[1:4].min(axis=0) - x[4] / 2
    wholes = np.maximum(x[3], np.minimum(x[1], x[2])) - x[4]
    return np.minimum(x[0] - x[4], np.maximum(halves, wholes))


def _rp91(x: np.ndarray) -> np.ndarray:
    a, b, c, d, e = x
    first = 0.847 + 0.96 * b + 0.986 * c - 0.216 * d + 0.077 * b**2 + 0.11 * c**2 + d**2 / 54
    first -= b * c + 0.106 * b * d + 0.11 * c * d
    stress = np.maximum(np.sqrt(c**2 + d**2 - c * d + 3 * e**2), abs(d))
    return np.minimum(first, 84_000 * a / stress - 1)


def _rp77() -> Case:
    def chance(t: float) -> float:
        return float(ndtr((t - 10) / math.sqrt(1.25) if t <= 5 else -t))

    pieces = ((-4, 5), (5, 12))
    exact = sum(
        integrate.quad(lambda t: _NORMAL.pdf(t - 4) * chance(t), *x, epsabs=0)[0] for x in pieces
    )
    laws = [stats.norm(10, 0.5), _NORMAL, stats.norm(4, 1)]
    return _exact(lambda x: np.where(x[2] <= 5, x[0] - x[1] - x[2], x[2] - x[1]), laws, exact)


def _hot_spot(level: int, x: np.ndarray) -> np.ndarray:
    """Coarse grids spread a hot spot out. Its temperature is 40% of its limit on level 0."""
    z = x.T
    hot = (8 + _mean(z[3:])) * (1 - 0.6 / 2.5**level)
    return np.minimum(2 * (4.1 - _mean(z[:3])) + 0.2 / 4**level, 11.95 - hot)


def _flood_wave(level: int, x: np.ndarray) -> np.ndarray:
    """The depth at a gauge, behind a bore that is smeared over a few cells."""
    return 0.3 - ndtr((_mean(x.T) - 3.8) * 1.5 * 2**level) * (1 + 0.05 * np.tanh(x[:, 0]))


def _fatigue(level: int, x: np.ndarray) -> np.ndarray:
    """Damage that coarse grids underestimate, so that levels 0 and 1 never fail."""
    return 2.88 - x.sum(axis=1) * (1 - 0.2 / 4**level)


def _grades() -> Case:
    """The third of five grades is weak, and so is a part that lacks either of two bolts."""
    shares, losses = [0.3, 0.3, 0.004, 0.2, 0.196], np.array([0, 0.2, 1.8, 0.1, 0])
    laws = [_NORMAL, stats.rv_discrete(values=(range(5), shares)), *[stats.bernoulli(2e-3)] * 2]
    exact = sum(
        share * stats.binom(2, 2e-3).pmf(k) * ndtr(loss + 1.5 * k - 4.6)
        for share, loss in zip(shares, losses, strict=True)
        for k in range(3)
    )
    return _exact(
        lambda x: 4.6 - x[0] - losses[x[1].astype(int)] - 1.5 * (x[2] + x[3]), laws, exact
    )


def _rp110(x: np.ndarray) -> np.ndarray:
    first = np.where(x[0] <= 3.5, 0.85 - 0.1 * x[0], 4 - x[0])
    return np.minimum(first, np.where(x[1] <= 2, 2.3 - x[1], 0.5 - 0.1 * x[1]))


def _late_mode(level: int, x: np.ndarray) -> np.ndarray:
    """Of 50 lognormal inputs. Level 0 lacks the second mode, which is steep."""
    z = np.log(x.T) / 0.1
    second = np.expm1(4 * (4.1 - _mean(z[30:])).clip(max=5)) if level else np.inf
    return np.minimum(4.2 + _mean(z[:30]), second) + 0.3 * 3.0**-level * (1 + 0.2 * z[0])


def held_out() -> dict[str, Case]:
    """No rule was chosen for these.

    Whoever changes a rule because of one of them must move it to `fitted`.
    """
    norm, gumbel = stats.norm, 350 * math.sqrt(6) / math.pi
    rp14 = [
        stats.uniform(70, 10),
        norm(39, 0.1),
        stats.gumbel_r(1500 - np.euler_gamma * gumbel, gumbel),
    ]
    rp14 += [norm(400, 0.1), norm(250_000, 35_000)]
    rp28 = [norm(78064, 11710), norm(0.0104, 0.00156)]
    rp38 = [norm(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]
    rp60 = [*(lognormal(x, x / 10) for x in (2200, 2100, 2300, 2000)), lognormal(1200, 480)]
    rp91 = [norm(0.07433, 0.005), norm(0.1, 0.01), norm(13, 60), norm(4751, 48), norm(-684, 11)]
    return {
        "RP14": _exact(
            lambda x: x[0] - 32 / (np.pi * x[1] ** 3) * np.hypot(x[2] * x[3] / 4, x[4]),
            rp14,
            7.7285e-4,
        ),
        "RP24": _exact(
            lambda x: 2.5 - 0.2357 * (x[0] - x[1]) + 0.00463 * (x[0] + x[1] - 20) ** 4,
            [norm(10, 3)] * 2,
            2.86e-3,
        ),
        "RP28": _exact(lambda x: x[0] * x[1] - 146.14, rp28, 1.4533e-7),
        "RP31": _exact(lambda x: 2 - x[1] + 256 * x[0] ** 4, 2, 3.2267e-3),
        "RP33": _exact(
            lambda x: np.minimum(3 * math.sqrt(3) - x.sum(axis=0), 3 - x[2]), 3, 2.57e-3
        ),
        "RP35": _exact(
            lambda x: np.minimum(
                2 - x[1] + np.exp(-0.1 * x[0] ** 2) + (0.2 * x[0]) ** 4, 4.5 - x[0] * x[1]
            ),
            2,
            3.4789e-3,
        ),
        "RP38": _exact(_rp38, rp38, 8.1e-3),
        "RP54": _exact(
            lambda x: x.sum(axis=0) - 8.951, [stats.expon()] * 20, stats.gamma(20).cdf(8.951)
        ),
        "RP55": _exact(_rp55, [stats.uniform(-1, 2)] * 2, 0.56001),
        "RP57": _exact(_rp57, 2, 2.84e-2),
        "RP60": _exact(_rp60, rp60, 4.49e-2),  # from 3e6 samples; otbenchmark lists 4.56e-2
        "RP63": _exact(
            lambda x: 0.1 * np.sum(x[1:] ** 2, axis=0) - 4.5 - x[0],
            100,
            _over(stats.chi2(99), lambda t: ndtr(4.5 - 0.1 * t)),
        ),
        "RP75": _exact(lambda x: 3 - x[0] * x[1], 2, 9.8193e-3),
        "RP77": _rp77(),
        "RP89": _exact(lambda x: np.minimum(8 - x[0] ** 2 - x[1], 6 - x[0] / 5 - x[1]), 2, 5.43e-3),
        "RP91": _exact(_rp91, rp91, 6.97e-4),
        "RP110": _exact(_rp110, 2, _either(4, 5)),
        "RP111": _exact(
            lambda x: 12.5 - abs(x[0] * x[1]),
            2,
            _over(_NORMAL, lambda t: 2 * ndtr(-12.5 / (abs(t) + 1e-9))),
        ),
        "axial stressed beam": _exact(
            lambda x: x[0] - x[1] / (100 * np.pi),
            [lognormal(300, 30), norm(75_000, 5000)],
            _over(norm(75_000, 5000), lambda t: lognormal(300, 30).cdf(t / (100 * np.pi))),
        ),
        "R-S": _exact(lambda x: x[0] - x[1], [norm(4), norm(2)], ndtr(-_ROOT2)),
        "grades and bolts": _grades(),
        "hot spot": Case(_hot_spot, [_NORMAL] * 5, _either(4.1, 3.95), 9),
        "flood wave": Case(_flood_wave, [_NORMAL] * 3, float(ndtr(-3.8)), 9, 1),
        "bounded fatigue": Case(_fatigue, [stats.uniform()] * 3, 0.12**3 / 6, 9, 2),
        "beam, 1e-4": beam(2.458),
        "beam, 1e-6": beam(2.755),
        "50 inputs, steep and absent on level 0": Case(
            _late_mode, [stats.lognorm(0.1)] * 50, _either(4.2, 4.1), 6
        ),
    }
