"""White noise whose most telling directions come from Sobol points, and the rest at random.

fkernels/random/steering.f90 has the method. The noise has the same law whatever directions are
chosen, so a poor choice only forgoes a gain.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key
from pyuq.random.normals import to_normals
from pyuq.random.sobol import POINT_LIMIT

MOST_STEPS = 2**22  # that are steered, since each has its entries in a table
_NEGLIGIBLE = 1e-9
_OVERLAP = 0.1  # of a shape with an earlier one, from which on it is steered along that too

Sum = tuple[np.ndarray, np.ndarray]  # of the noise, weighted by a shape in space and one in time


class Directions(NamedTuple):
    shapes: np.ndarray  # (nodes, directions)
    sines: np.ndarray  # (directions, steps)


NONE = Directions(np.empty((0, 0)), np.empty((0, 0)))


def _remaining(values: np.ndarray) -> np.ndarray:
    return np.cumsum(values[::-1])[::-1]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, np.zeros_like(top), where=bottom > 0)


def _sines(weights: np.ndarray) -> np.ndarray:
    sines = _ratio(weights, np.sqrt(_remaining(weights**2))).clip(-1, 1)
    return np.where(np.abs(sines) > _NEGLIGIBLE, sines, 0)


def _before(steered: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What a sum with `weights` makes of the noise before it is steered along `steered`."""
    later, norms = (np.append(_remaining(steered * x)[1:], 0) for x in (weights, steered))
    return np.sqrt(1 - _sines(steered) ** 2) * (weights - steered * _ratio(later, norms))


def directions(sums: Sequence[Sum]) -> Directions:
    """Orthogonal ones that fix these sums. The first sum has the first direction to itself."""
    shapes: list[np.ndarray] = []
    times: list[list[np.ndarray]] = []
    found = []
    for shape, weights in sums:
        rest = shape / np.sqrt(np.sum(shape**2))
        for earlier, steered in zip(shapes, times, strict=True):
            rest = rest - (overlap := np.sum(rest * earlier)) * earlier
            if abs(overlap) > _OVERLAP:
                own = weights
                for one in steered:
                    own = _before(one, own)
                steered.append(own)
                found.append((earlier, _sines(own)))
        if (size := np.sqrt(np.sum(rest**2))) > _NEGLIGIBLE:
            shapes.append(rest / size)
            times.append([weights])
            found.append((shapes[-1], _sines(weights)))
    if not found:
        return NONE
    columns, rows = zip(*found, strict=True)
    return Directions(np.array(columns).T, np.asfortranarray(rows))


def noise_arguments(draws: Draws, steered: Callable[[], Directions]) -> dict[str, Any]:
    """Those of a kernel that draws white noise. Only Sobol points have it `steered`."""
    if draws.replicate is None:
        key, indices = draws.key, np.arange(draws.start, draws.start + draws.count)
        along, leading = NONE, np.empty((draws.count, 0))
    else:
        key, along = derive_key(draws.seed, Purpose.STEERED, *draws.stream), steered()
        replicates = draws.replicate + np.arange(draws.replicates)
        each = draws.start + np.arange(draws.count // draws.replicates)
        indices = np.add.outer(replicates * POINT_LIMIT, each).ravel()
        leading = to_normals(draws.uniforms(len(along.sines) or 1))[:, : len(along.sines)]
    return {"key": key, "indices": indices, "leading": leading, **along._asdict()}
