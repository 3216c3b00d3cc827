"""Draws discrete inputs by their values.

Normal laws in the scores suit those badly. A rare value between two common ones is a thin sliver,
and "any two of these six parts fail" is fifteen corners. So some of a density's components give
each discrete input its own probabilities for its values.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyuq.models.protocol import Model
from pyuq.random.placed import Cells, Mixture, rounded
from pyuq.reliability import density, tuning
from pyuq.reliability.density import Component
from pyuq.reliability.descent import length
from pyuq.reliability.values import by_column

_REACH = 6.5  # the largest score at which a change of value is sought
_GRID, _CUTS, _REFINEMENTS = 129, 8, 4  # They place a change to within 3e-5.
_TURNS = 8  # changes of direction over that grid, above which values have no order
_CORES = 3  # that the values are tried with


def cells_of(model: Model, level: int, size: int) -> Cells | None:
    """The scores at which each discrete input changes its value, or None if there is none."""
    grids = dict.fromkeys(range(size), np.linspace(-_REACH, _REACH, _GRID))
    for _ in range(_REFINEMENTS + 1):
        scores = np.zeros((max(map(len, grids.values())), size))
        for column, grid in grids.items():
            scores[:, column] = np.pad(grid, (0, len(scores) - len(grid)), "edge")
        values, steps = by_column(model, level, scores), {}
        for column in sorted(grids.keys() & values.keys()):
            rows = np.flatnonzero((values[column][1:] != values[column][:-1]).any(axis=1))
            if 0 < len(rows) < tuning.MOST_VALUES:
                steps[column] = scores[rows, column], scores[rows + 1, column]
        if not steps:
            return None
        grids = {k: np.linspace(*ends, _CUTS + 1, axis=1).ravel() for k, ends in steps.items()}
    edges = np.full((len(steps), max(len(low) for low, _ in steps.values())), np.inf)
    for row, (low, _) in zip(edges, steps.values(), strict=True):
        row[: len(low)] = low
    return Cells(np.array(list(steps)), rounded(edges))


def unordered(model: Model, level: int, size: int, cells: Cells | None) -> list[str]:
    """The inputs whose values go up and down with their score, as the rows of a long table do."""
    values = by_column(model, level, np.outer(np.linspace(-3, 3, _GRID), np.ones(size)))
    steps = {column: np.diff(own, axis=0) for column, own in values.items()}
    erratic = {k for k, x in steps.items() if np.sum(x[1:] * x[:-1] < 0, axis=0).max() > _TURNS}
    erratic -= set(cells.columns.tolist() if cells else ())
    return [name for name, own in model.input_columns(level).items() if erratic & set(own.tolist())]


def nearest_alike(cells: Cells, point: np.ndarray) -> np.ndarray:
    """The point nearest to the origin whose discrete inputs have the same values as here."""
    ends = np.pad(cells.edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    rows, (own,), found = np.arange(len(ends)), cells.located(point[None]), point.copy()
    edge = np.clip(0, ends[rows, own], ends[rows, own + 1])
    # The edges have been rounded, so the point stays a little way inside.
    found[cells.columns] = edge + np.clip(point[cells.columns] - edge, -0.005, 0.005)
    return found


def first_samples(cells: Cells) -> int:
    """So many that each value which is a sliver in the scores is tried several times."""
    with np.errstate(invalid="ignore"):
        has_sliver = (np.diff(cells.edges) < tuning.SLIVER).any(axis=1)
    values = np.count_nonzero(cells.chances[has_sliver], axis=1).max(initial=0)
    return int(values) * tuning.SAMPLES_PER_VALUE


def _along(cells: Cells, cores: Sequence[Component]) -> list[Component]:
    """For the other inputs. With an unlucky value, they need not go as far as a core to fail."""
    found = []
    for core in sorted(cores, key=lambda one: -one.share)[:_CORES]:
        centre = core.centre.copy()
        centre[cells.columns] = 0
        if (distance := length(centre)) > 1:
            axes = ((centre / distance, max(0.3 * distance, 1.2)),)
            found.append(Component(core.share, 0.65 * centre, 1.2, axes))
    return found or [Component(1, 0 * cores[0].centre, 1.5)]


def fitted(cells: Cells, scores: np.ndarray, log_weights: np.ndarray) -> Component:
    """The cross-entropy method's update, for weighted failures."""
    weights = density.tempered(log_weights, min(len(scores) / 3, 10 + len(cells.columns)))
    seen = np.zeros(cells.chances.shape)
    for row, own in zip(seen, cells.located(scores).T, strict=True):
        row += np.bincount(own, weights, len(row))
    # Few failures cannot tell like inputs apart, so those lend each other their counts.
    alike = (cells.edges[:, None] == cells.edges).all(axis=2)
    shared = np.einsum("ij,jc->ic", alike / alike.sum(axis=1, keepdims=True), seen)
    others = np.delete(np.arange(scores.shape[1]), cells.columns)
    centre, axes, scale = np.zeros(scores.shape[1]), [], 1.0
    if len(others):
        core = density.refitted(Component(1, centre[others]), scores[:, others], weights)
        centre[others], scale = core.centre, max(core.scale, 1.0)
        for axis, width in core.axes:
            axes.append((np.zeros(len(centre)), max(width, 0.8)))
            axes[-1][0][others] = axis
    tilts = 0.6 * seen + 0.3 * shared + 0.1 * cells.chances
    return Component(1, centre, scale, tuple(axes), tilts)


def guarded(
    cells: Cells | None, cores: Sequence[Component], chance: float, fit: Component | None = None
) -> Mixture:
    """As `density.guarded`, with components that try every value, and with one that was `fit`."""
    parts = density.guards(cores, chance)
    if not cells:
        return density.mixture(parts)
    even = cells.chances > tuning.CUT_SHARE * chance
    even = even / even.sum(axis=1, keepdims=True)
    # About one input, three inputs, or all of them, take each of their values equally often.
    rates = sorted({min(count / len(cells.columns), 1.0) for count in (1, 3, math.inf)})
    others = _along(cells, cores)
    unit = tuning.VALUES_SHARE / (len(rates) * sum(one.share for one in others))
    added = [
        one._replace(share=unit * one.share, tilts=rate * even + (1 - rate) * cells.chances)
        for one in others
        for rate in rates
    ]
    added += [fit._replace(share=tuning.FITTED_VALUES_SHARE)] if fit else []
    left = 1 - sum(one.share for one in added)
    parts = [one._replace(share=left * one.share) for one in parts]
    return density.mixture([*added, *parts], cells)


def hoped(
    cells: Cells, cores: Sequence[Component], scores: np.ndarray, log_weights: np.ndarray
) -> float:
    """As the variance of `density.fitted`, for a density with fitted values."""
    chance, found = min(float(np.exp(log_weights).sum()), 0.5), np.empty(len(scores))
    for one, other in (density.HALVES, density.HALVES[::-1]):
        fit = fitted(cells, scores[one], log_weights[one])
        found[other] = guarded(cells, cores, chance, fit).log_weights(scores[other])
    return density.relative_variance(log_weights, found)
