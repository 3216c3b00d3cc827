"""Seeded families of signals whose true mean is known, on which `time_average` is judged.

`python tests/helpers/signal_families.py` prints the tables of docs/time-averages.md. The rules were
tuned on the draws FITTED of the families that are not `apart`. Whoever changes a rule after seeing
the others must give HELD_OUT a new number.
"""

import math
import sys
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import pyuq

FITTED, HELD_OUT = 0, 2
N = 4000
STEPS = np.arange(N)


class Family(NamedTuple):
    """`make` gives a signal or `time_average`'s arguments. The true mean is 0, if there is one."""

    make: Callable
    kind: (
        str  # "settled", "slow", or "broken" for a signal that has no mean and must draw a warning
    )
    apart: bool = False


def autoregressive(rng, coefficients, shape=(N,)):
    """Stationary, with mean 0 and variance 1."""
    denominator = np.r_[1, -np.array(coefficients)]
    response = lfilter([1], denominator, np.eye(1, 2000)[0])
    noise = rng.normal(size=(*shape[:-1], shape[-1] + 1000))
    return lfilter([1], denominator, noise)[..., 1000:] / np.linalg.norm(response)


def red(rng, low=0.0, high=0.9, shape=(N,)):
    return autoregressive(rng, [rng.uniform(low, high)], shape)


def transient(length, height, decay):
    return height * np.exp(-np.arange(length) / decay)


def fractional(rng, hurst, length=N):
    """Fractional Gaussian noise of variance 1, exactly, by embedding its covariance in a circle."""
    powers = np.abs(np.arange(-1, length + 2)) ** (2 * hurst)
    covariance = np.diff(powers, 2) / 2
    spectrum = np.fft.rfft(np.r_[covariance, covariance[-2:0:-1]]).real
    return np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.normal(size=2 * length)))[:length]


def shedding(rng):
    """Of amplitude 1, with a harmonic, a phase that may wander, and noise."""
    wander = rng.choice([0, 0.003, 0.02]) * rng.normal(size=N).cumsum()
    phase = 2 * np.pi * (STEPS / rng.uniform(15, 120) + rng.random()) + wander
    noise = 10 ** rng.uniform(-2, -0.5) * red(rng, 0, 0.8)
    return np.sin(phase) + rng.uniform(0, 0.3) * np.sin(2 * phase + 1) + noise


def beating(rng):
    phases = 2 * np.pi * (STEPS / rng.uniform(12, 90, (2, 1)) + rng.random((2, 1)))
    swell = 1 + 0.3 * autoregressive(rng, [0.98])
    return swell * np.sin(phases[0]) + 0.5 * np.sin(phases[1]) + 0.1 * red(rng)


def lorenz(rng):
    """Its x, whose mean is 0 by symmetry."""
    model = pyuq.models.Lorenz(final_time=420, steps=84_000)
    paths = model.trajectories([0], every=20, seed=int(rng.integers(2**31)))
    return paths.sel(component="x").values.ravel()[-N:]


def uneven(rng):
    """An Ornstein–Uhlenbeck path, seen five times as often in its second half."""
    path = autoregressive(rng, [0.97], (12000,)) + transient(12000, 10, 150)
    seen = np.flatnonzero(rng.random(12000) < np.repeat([0.06, 0.3], 6000))
    return {"series": path[seen], "times": 0.01 * seen}


def after(rng, low, high):
    """The steps since a moment between these shares of the record, and 0 before it."""
    return np.maximum(STEPS - int(N * rng.uniform(low, high)), 0)


def blowing_up(rng, carrier=1.0):
    since = after(rng, 0.4, 0.995)
    return red(rng) + carrier * np.expm1(rng.uniform(5, 30) * since / since[-1])


def freezing(rng, thaws=False):
    signal, start = red(rng), int(N * rng.uniform(0.1, 0.8))
    signal[start : start + int(N * rng.uniform(0.05, 0.15)) if thaws else N] = signal[start]
    return signal


def odd_member(rng, late=False):
    runs = red(rng, shape=(rng.integers(3, 12), N))
    runs[rng.integers(len(runs))] += 2 * (after(rng, 0.3, 0.7) > 0) if late else 0.7
    return runs


def settled(make, apart=False):
    return Family(make, "settled", apart)


def slow(make, apart=False):
    return Family(make, "slow", apart)


def broken(make, apart=False):
    return Family(make, "broken", apart)


AR = autoregressive
FAMILIES = {
    "white": settled(lambda r: r.normal(size=N)),
    "AR(0.9)": settled(lambda r: AR(r, [0.9])),
    "AR(-0.7 to 0.95)": settled(lambda r: red(r, -0.7, 0.95)),
    "AR(0.97)": settled(lambda r: AR(r, [0.97])),
    "40 values": settled(lambda r: r.normal(size=40)),
    "200 values": settled(lambda r: red(r, 0, 0.5, (200,))),
    "100,000 values": settled(lambda r: red(r, 0.5, 0.995, (100_000,))),
    "oscillating": settled(lambda r: AR(r, [1.9, -0.98])),
    "shedding": settled(shedding),
    "two time scales": settled(lambda r: red(r, 0, 0.6) + r.uniform(0.3, 1) * red(r, 0.8, 0.95)),
    "heavy tails": settled(lambda r: lfilter([1], [1, -0.5], r.standard_t(3, N))),
    "rounded": settled(lambda r: np.round(red(r, 0.5, 0.95))),
    "white, fast start": settled(lambda r: r.normal(size=2000) + transient(2000, 10, 20)),
    "white, low start": settled(lambda r: r.normal(size=N) + transient(N, 3, 200)),
    "AR(0.9), start": settled(lambda r: AR(r, [0.9]) + transient(N, 10, 100)),
    "shedding, start": settled(lambda r: shedding(r) + transient(N, 3, r.uniform(20, 150))),
    "uneven times": settled(uneven),
    "8 runs": settled(lambda r: AR(r, [0.9], (8, 1000)) + transient(1000, 10, 30)),
    "2 to 4 runs": settled(lambda r: red(r, shape=(r.integers(2, 5), 2000))),
    "32 short runs": settled(lambda r: AR(r, [0.95], (32, 100))),
    "own means": settled(lambda r: AR(r, [0.9], (8, 300)) + 3 * r.normal(size=(8, 1))),
    "moving average": settled(
        lambda r: np.convolve(r.normal(size=N), np.ones(r.integers(2, 30)), "valid"), True
    ),
    "smooth": settled(lambda r: lfilter([1], [1, -0.8], red(r, 0.7, 0.9)), True),
    "beating": settled(beating, True),
    "Lorenz": settled(lorenz, True),
    "two states": settled(
        lambda r: (-1.0) ** np.cumsum(np.r_[r.random(N) * 20 < 1, 0]) * r.choice([-1, 1]), True
    ),
    "clipped": settled(lambda r: np.maximum(red(r), 0) - 1 / math.sqrt(2 * math.pi), True),
    "lognormal": settled(lambda r: np.exp(red(r)) - math.exp(0.5), True),
    "bursts": settled(lambda r: r.normal(size=N) * np.exp(0.7 * AR(r, [0.95])), True),
    "ringing start": settled(lambda r: red(r) + transient(N, 8, 120) * np.cos(STEPS / 25), True),
    "H = 0.7": slow(lambda r: fractional(r, 0.7)),
    "H = 0.9": slow(lambda r: fractional(r, 0.9)),
    "AR(0.9), slow start": slow(lambda r: AR(r, [0.9]) + transient(N, 0.5, 1000)),
    "white, slow start": slow(lambda r: r.normal(size=N) + transient(N, 0.5, 1000)),
    "any slow start": slow(
        lambda r: red(r) + transient(N, r.uniform(0.2, 2), r.uniform(300, 1500))
    ),
    "H = 0.6 to 0.95": slow(lambda r: fractional(r, r.uniform(0.6, 0.95)), True),
    "H = 0.8 under noise": slow(lambda r: fractional(r, 0.8) + r.normal(size=N), True),
    "H = 0.8, smoothed": slow(lambda r: lfilter([1], [1, -0.7], fractional(r, 0.8)), True),
    "start like 1/t": slow(lambda r: red(r) + 3 / (1 + STEPS / 100), True),
    "AR(0.9), drift": broken(lambda r: AR(r, [0.9]) + STEPS / N),
    "shedding, drift": broken(lambda r: shedding(r) + 0.3 * STEPS / N),
    "step": broken(lambda r: red(r) + 1.5 * (after(r, 0.55, 0.9) > 0)),
    "blow-up": broken(blowing_up),
    "frozen": broken(freezing),
    "odd run": broken(odd_member),
    "late ramp": broken(lambda r: red(r) + 2 * (since := after(r, 0.3, 0.8)) / since[-1], True),
    "random walk": broken(lambda r: r.normal(size=N).cumsum(), True),
    "swings that blow up": broken(lambda r: blowing_up(r, np.sin(STEPS / 3)), True),
    "frozen for a while": broken(lambda r: freezing(r, thaws=True), True),
    "run that departs": broken(lambda r: odd_member(r, late=True), True),
}


class Verdict(NamedTuple):
    covered: float
    warned: float
    either: float  # covered or warned
    ratio: float  # the stated error over the real one


def averages(name, part, runs, average=pyuq.time_average):
    with warnings.catch_warnings(action="ignore", category=pyuq.StatisticsWarning):
        for run in range(runs):
            made = FAMILIES[name].make(
                np.random.default_rng([zlib.crc32(name.encode()), part, run])
            )
            yield average(**made) if isinstance(made, dict) else average(made)


def judge(name, part, runs):
    found = list(averages(name, part, runs))
    has_mean = FAMILIES[name].kind != "broken"
    covered = np.array([has_mean and own.interval[0] < 0 < own.interval[1] for own in found])
    warned = np.array([bool(own.warnings) for own in found])
    stated, real = np.mean([(own.standard_error**2, own.mean**2) for own in found], axis=0)
    return Verdict(
        covered.mean(), warned.mean(), np.mean(covered | warned), math.sqrt(stated / real)
    )


if __name__ == "__main__":
    print(f"{'':32}covered  warned  either  stated/real")
    for name in sys.argv[1:] or FAMILIES:
        label = f"{FAMILIES[name].kind}: {name}" + " *" * FAMILIES[name].apart
        print("{:32}{:7.3f}{:8.3f}{:8.3f}{:8.2f}".format(label, *judge(name, HELD_OUT, 500)))
