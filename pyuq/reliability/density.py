"""The densities that samples are drawn from: mixtures of normal laws in the inputs' scores.

Each failure region has a fitted component, one of at least unit spread, and a broad one. The last
two keep the weights moderate where the fit is too narrow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from pyuq.random.placed import FARTHEST, Cells, Mixture
from pyuq.reliability import tuning
from pyuq.reliability.descent import Anchor, length, shrunk

_AXES = 3  # of a component
_MOST_FITTED = 1024  # failures
HALVES = slice(0, None, 2), slice(1, None, 2)  # of the failures, for a cross-validation
_LOW = 8  # Up to so many inputs, one sample says enough about where a region lies.


class Component(NamedTuple):
    share: float
    centre: np.ndarray
    scale: float = 1.0
    axes: tuple[tuple[np.ndarray, float], ...] = ()  # each with its width
    tilts: np.ndarray | None = None  # as in a `Mixture`


def mixture(components: Sequence[Component], cells: Cells | None = None) -> Mixture:
    """Components that have tilts must come first."""
    count, size = len(components), len(components[0].centre)
    most = max(len(one.axes) for one in components)
    axes, widths = np.zeros((count, most, size)), np.ones((count, most))
    for k, one in enumerate(components):
        for index, (axis, width) in enumerate(one.axes):
            axes[k, index], widths[k, index] = axis, width
    shares, centres, scales = (np.array([one[k] for one in components], float) for k in range(3))
    tilts = np.array([one.tilts for one in components if one.tilts is not None])
    return Mixture(shares / shares.sum(), centres, scales, axes, widths, cells, tilts)


def centred(size: int, scale: float = 1.0) -> Mixture:
    return mixture([Component(1, np.zeros(size), scale)])


def distance_of(chance: float) -> float:
    """From the origin, of a half-space with this probability."""
    return float(np.clip(-ndtri(min(chance, 0.5)), 0, FARTHEST))


def limit_for(chance: float, size: int) -> float:
    """The score beyond which all inputs together have a negligible share of this probability."""
    return max(distance_of(tuning.CUT_SHARE * chance / (2 * size)), tuning.PILOT_LIMIT)


def log_chances(anchors: Sequence[Anchor]) -> np.ndarray:
    return log_ndtr(-np.array([one.distance for one in anchors]))


def at_anchors(anchors: Sequence[Anchor]) -> list[Component]:
    """Each has about the mean and the spread of the inputs that lie beyond its plane."""
    chances = log_chances(anchors)
    found = []
    for one, share in zip(anchors, np.exp(chances - logsumexp(chances)), strict=True):
        axis, depth = np.array(one.direction), 1 / (one.distance + 1.25)
        width = 1.0 if one.is_rough else 0.12 + depth
        found.append(Component(share, axis * (one.distance + depth), 1.0, ((axis, width),)))
    return found


def guarded(cores: Sequence[Component], chance: float) -> Mixture:
    """The density for regions that are like these `cores`, and have this probability in all."""
    return mixture(guards(cores, chance))


def guards(cores: Sequence[Component], chance: float) -> list[Component]:
    """Its components. The last two are the inputs' own law and a wide one."""
    size, total = len(cores[0].centre), sum(one.share for one in cores)
    cores = [one for one in cores if one.share > 1e-4 * total]
    # A small region gets more than its share, since that share is only a guess.
    shares = np.array([one.share for one in cores]) ** 0.7
    plain = max(tuning.PLAIN_SHARE, chance)
    shares *= (1 - plain - tuning.WIDE_SHARE) / shares.sum()
    broader, parts = 1 + 1.1 / math.sqrt(size + 1), []
    for core, share in zip(cores, shares, strict=True):
        fitted, unit, broad = share * np.array(tuning.COMPONENT_SHARES)
        scale = max(core.scale, 1.0) if size <= _LOW else core.scale
        wide = tuple((axis, width) for axis, width in core.axes if width > scale)
        wider = tuple((axis, 1.5 * width) for axis, width in wide)
        parts += [
            core._replace(share=fitted),
            Component(unit, core.centre, scale, wide),
            Component(broad, core.centre, scale * broader, wider),
        ]
    spread = max(distance_of(chance * tuning.SOUGHT_SHARE) / tuning.SWEEP_REACH, 1.5)
    origin = np.zeros(size)
    return [*parts, Component(plain, origin), Component(tuning.WIDE_SHARE, origin, spread)]


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """The weights to the largest power, up to 1, that leaves so many effective samples."""
    for power in 0.8 ** np.arange(30):
        if _effective(weights := np.exp(power * (log_weights - log_weights.max()))) >= least:
            break
    return weights / weights.sum()


def refitted(core: Component, scores: np.ndarray, weights: np.ndarray) -> Component:
    """Moves `core` to its weighted samples, as far as they stand out of their noise."""
    if (share := float(weights.sum())) < 1e-6:
        return core._replace(share=share)
    is_own, size = weights > 1e-3 * weights.max(), scores.shape[1]
    scores, weights = scores[is_own], weights[is_own] / weights[is_own].sum()
    count, mean = _effective(weights), np.einsum("n,nd->d", weights, scores)
    noise, axis = core.scale / math.sqrt(count), core.centre / (length(core.centre) or 1.0)
    centre = mean
    if size > _LOW:  # What is new is either a few inputs, or a small change in many.
        along = float(np.sum(mean * axis)) * axis * (length(core.centre) > 1)
        change = mean - along
        is_noise = length(change) ** 2 < noise**2 * (size + 2 * math.sqrt(2 * size))
        is_noise &= bool(np.abs(change).max() < 3.5 * noise)
        centre = along if is_noise else along + shrunk(change, noise)
    offsets = scores - centre
    axes = []

    def width(squares: np.ndarray, prior: float, worth: float) -> float:
        return math.sqrt(
            (count * float(np.sum(weights * squares)) + worth * prior**2) / (count + worth)
        )

    def take(axis: np.ndarray, least: float) -> None:
        nonlocal offsets
        along = np.einsum("nd,d->n", offsets, axis)
        axes.append((axis, max(1.15 * width(along**2, 0.7, 2), least)))
        offsets = offsets - np.outer(along, axis)

    if length(centre) > 0.5:
        take(centre / length(centre), 0.2)
    if count > 4 + size / 8 and size <= 256:
        # Eigenvalues inside Marchenko and Pastur's limits are noise.
        values, vectors = np.linalg.eigh((weights * offsets.T) @ offsets)
        values, vectors = values[len(axes) :], vectors[:, len(axes) :]
        typical, ratio = values.mean() if size > _LOW else 1.0, math.sqrt(size / count)
        above, below = values / (1.1 + ratio) ** 2, max(0.9 - ratio, 0) ** 2 / (values + 1e-9)
        clear = np.maximum(above / (typical or 1.0), below * typical)
        for k in np.argsort(-clear, kind="stable")[: _AXES - len(axes)]:
            if clear[k] > 1:
                take(vectors[:, k] * np.sign(vectors[np.abs(vectors[:, k]).argmax(), k]), 0.1)
    scale, left = 1.0, size - len(axes)
    if left:
        measured = width(np.sum(offsets**2, axis=1) / left, 1.0, 2 / left)
        scale = measured if abs(math.log(measured)) > 1.5 / math.sqrt(2 * count * left) else 1.0
    return Component(share, centre, max(scale, 0.3), tuple(axes))


def _iterated(
    start: Sequence[Component], scores: np.ndarray, weights: np.ndarray, moves: bool
) -> list[Component]:
    """A few steps of expectation and maximisation. Unless it `moves` them, only shares change."""
    found, weights = list(start), weights / weights.sum()
    for _ in range(3 if len(found) > 1 else 1):
        parts = mixture(found).log_parts(scores)
        owned = weights[:, None] * np.exp(parts - logsumexp(parts, axis=1, keepdims=True))
        found = [
            refitted(one, scores, own) if moves else one._replace(share=own.sum() + one.share / 4)
            for one, own in zip(found, owned.T, strict=True)
        ]
        found = [one for one in found if one.share > 2e-3]
    return found


def _seeded(cores: Sequence[Component], scores: np.ndarray, weights: np.ndarray) -> list[Component]:
    """With few inputs, each heavy sample that the `cores` leave out starts another."""
    found, size = [one._replace(axes=()) for one in cores], scores.shape[1]
    for _ in range(6 * (size <= _LOW)):
        gaps = [np.sum((scores - one.centre) ** 2, axis=1) for one in found]
        outside = weights * (np.min(gaps, axis=0) > size + 1.5 * math.sqrt(2 * size))
        if outside.sum() < 0.03 * weights.sum():
            break
        found.append(Component(0.1, scores[np.argmax(outside)]))
    return found


def fitted(
    cores: Sequence[Component], scores: np.ndarray, log_weights: np.ndarray
) -> tuple[list[Component], float]:
    """Cores for these weighted failures, and one sample's variance over the squared probability.

    This is the cross-entropy method's update. Many components would follow the noise, so a few
    forms are tried: one component, the `cores` with new shares, and the `cores` moved. Each is
    fitted to half of the failures and judged on the other half.
    """
    size, step = scores.shape[1], -(-len(scores) // _MOST_FITTED)
    scores, log_weights = scores[::step], log_weights[::step] + math.log(step)
    weights = tempered(log_weights, min(len(scores) / 3, 10 + size / 2))
    chance = min(float(np.exp(logsumexp(log_weights))), 0.5)
    spread = math.sqrt(float(np.sum(weights * np.mean(scores**2, axis=1))))
    central, total = Component(0.2, np.zeros(size), spread), sum(one.share for one in cores)
    given = [one._replace(share=one.share / total + 0.02 / len(cores)) for one in cores]
    both = [*given, central] if size > _LOW or not given else given

    def fit(form: int, rows: slice) -> list[Component]:
        own = scores[rows], weights[rows]
        start = _seeded(both, *own) if form == 0 else [central] if form == 1 else [*given, central]
        return _iterated(start, *own, moves=form < 2)

    if len(scores) < 8:
        return fit(0, slice(None)), math.inf
    found = np.empty((2 + bool(given), len(scores)))
    for form, own in enumerate(found):
        for one, other in (HALVES, HALVES[::-1]):
            own[other] = guarded(fit(form, one), chance).log_weights(scores[other])
    best = int(np.argmin(np.sum(weights * found, axis=1)))
    return fit(best, slice(None)), relative_variance(log_weights, found[best])


def relative_variance(log_weights: np.ndarray, others: np.ndarray) -> float:
    """Of one sample of a new density, from failures' log(weights) and their `others` under it."""
    return math.exp(min(logsumexp(log_weights + others) - 2 * logsumexp(log_weights), 700)) - 1
